//! Running the fusion for patterns.

use crate::bytecode::Shape;
use crate::compute::operands::{Registers, Window};
use crate::read::without_brackets;
use crate::value::{Repr, Value, order};

const NIL: &Value = &Value::NIL;

impl<W: Window + ?Sized> Registers<'_, W> {
    /// Whether a variable fits a shape. It declines to make a list of the rest of a vector, and to
    /// search a map literal.
    #[inline(never)]
    pub fn fit(self, to: u8, from: u8, binds: bool, shape: &Shape) -> Option<bool> {
        let (variables, free) = self.own.values_mut().split_at_mut_checked(to.into())?;
        let mut binder = Binder {
            registers: if binds { free } else { &mut [] },
            bound: 0,
        };
        let fits = binder.collection(shape, variables.get(usize::from(from))?);
        if fits != Some(true) && binder.bound > 0 {
            let written = binder.registers.iter_mut().take(binder.bound);
            written.for_each(|register| register.set(Value::NIL));
        }
        fits
    }
}

struct Binder<'a> {
    /// Where the parts go. There are none if only the answer is wanted.
    registers: &'a mut [Value],
    bound: usize,
}

impl Binder<'_> {
    #[inline(always)]
    fn fits(&mut self, shape: &Shape, value: &Value) -> Option<bool> {
        if let Shape::Bind = shape {
            if let Some(register) = self.registers.get_mut(self.bound) {
                register.set(value.copy());
                self.bound += 1;
            }
            return Some(true);
        }
        if let Shape::Symbol(name) = shape {
            return Some(value.to_symbol() == Some(*name));
        }
        self.any_other(shape, value)
    }

    #[inline(never)]
    fn any_other(&mut self, shape: &Shape, value: &Value) -> Option<bool> {
        match shape {
            Shape::Anything => Some(true),
            Shape::Constant(constant) => Some(order(constant, value).is_eq()),
            _ => self.collection(shape, value),
        }
    }

    #[inline(always)]
    fn collection(&mut self, shape: &Shape, value: &Value) -> Option<bool> {
        let (shapes, required, rest) = match shape {
            Shape::Sequence {
                items,
                required,
                rest,
            } => (items, *required, rest.as_deref()),
            Shape::Map(entries) => return self.map(entries, value),
            _ => return None,
        };
        if let Repr::Vector(vector) = &value.0 {
            let is_longer = vector.len() > shapes.len();
            if vector.len() < required || is_longer && rest.is_none() {
                return Some(false);
            }
            for (index, shape) in shapes.iter().enumerate() {
                if !self.fits(shape, vector.get(index).unwrap_or(NIL))? {
                    return Some(false);
                }
            }
            return match rest {
                Some(Shape::Bind) if is_longer && !self.registers.is_empty() => None,
                _ => rest.map_or(Some(true), |rest| self.fits(rest, NIL)),
            };
        }
        if !matches!(value.0, Repr::Pair(_) | Repr::Nil(_)) {
            return Some(false);
        }
        let mut items = without_brackets(value).items();
        for (index, shape) in shapes.iter().enumerate() {
            let item = items.next().or((index >= required).then_some(NIL));
            match item {
                Some(item) if self.fits(shape, item)? => {}
                _ => return Some(false),
            }
        }
        rest.map_or(Some(items.rest.is_nil()), |rest| {
            self.fits(rest, items.rest)
        })
    }

    #[inline(always)]
    fn map(&mut self, entries: &[(Value, Shape)], value: &Value) -> Option<bool> {
        let record = value.as_record();
        let Some(map) = value.as_map() else {
            let is_literal = value
                .as_pair()
                .is_some_and(|(head, _)| head.builtin().is_some());
            return (!is_literal).then_some(false);
        };
        for (key, shape) in entries {
            let part = match (record, key.to_symbol()) {
                (Some(record), Some(name)) => record.get(name),
                _ => map.get(key),
            };
            match part {
                Some(part) if self.fits(shape, part)? => {}
                _ => return Some(false),
            }
        }
        Some(true)
    }
}

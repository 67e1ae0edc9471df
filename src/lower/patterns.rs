//! Fusing the calls that the parser makes of a pattern.
//!
//! A clause of a `match` first tests its pattern and then binds its names, and each has a fusion.
//! Where the second comes straight after the first, the first does the work of both.

use super::branches::Label;
use super::calls::pure_builtin;
use super::{Destination, Lowerer};
use crate::bytecode::{Instruction, Shape};
use crate::expr::pattern::{PARTS_PER_STEP, datum, is_free, unwrapped};
use crate::expr::{Kind, Node};
use crate::read::{LIST_LITERAL, MAP_LITERAL};
use crate::value::{Primitive, Symbol, Value};

/// A call of one of the builtins for patterns.
struct Fitting<'a> {
    subject: &'a Node,
    pattern: &'a Value,
    index: Option<usize>,
}

impl<'a> Fitting<'a> {
    fn of(node: &'a Node, wanted: Primitive) -> Option<Self> {
        let Kind::Call(nodes) = &node.kind else {
            return None;
        };
        let [subject, pattern, index @ .., operator] = &nodes[..] else {
            return None;
        };
        pure_builtin(operator).filter(|builtin| builtin.primitive == Some(wanted))?;
        Some(Self {
            subject,
            pattern: unwrapped(pattern.constant()?),
            index: index.first().and_then(|index| index.constant()?.as_index()),
        })
    }

    fn is_like(&self, other: &Self) -> bool {
        self.subject.variable() == other.subject.variable() && self.pattern.is(other.pattern)
    }
}

/// Makes the shape of a pattern. It gives up on one that the builtins would charge a step for.
#[derive(Default)]
struct Shaper {
    parts: usize,
    names: usize,
}

impl Shaper {
    fn shape(&mut self, pattern: &Value) -> Option<Shape> {
        self.parts = Some(self.parts + 1).filter(|parts| *parts < PARTS_PER_STEP)?;
        Some(match (pattern.to_symbol(), pattern.as_pair()) {
            (Some(Symbol::WILDCARD), _) => Shape::Anything,
            (Some(name), _) if !name.is_keyword() => {
                self.names += 1;
                Shape::Bind
            }
            (_, Some((head, items))) if head.is_builtin(&LIST_LITERAL) => self.sequence(items)?,
            (_, Some((head, entries))) if head.is_builtin(&MAP_LITERAL) => self.map(entries)?,
            _ => {
                let datum = Some(datum(pattern)).filter(|datum| is_free(datum))?;
                datum
                    .to_symbol()
                    .map_or_else(|| Shape::Constant(datum.clone()), Shape::Symbol)
            }
        })
    }

    fn sequence(&mut self, patterns: &Value) -> Option<Shape> {
        let mut items = Vec::new();
        let mut required = None;
        let mut rest = None;
        let mut patterns = patterns.items();
        while let Some(pattern) = patterns.next() {
            match pattern.to_symbol() {
                Some(Symbol::OPTIONAL) => required = required.or(Some(items.len())),
                Some(Symbol::REST) => rest = Some(self.shape(patterns.next()?)?.into()),
                _ => items.push(self.shape(pattern)?),
            }
        }
        Some(Shape::Sequence {
            required: required.unwrap_or(items.len()),
            items: items.into(),
            rest,
        })
    }

    fn map(&mut self, parts: &Value) -> Option<Shape> {
        let mut entries = Vec::new();
        let mut parts = parts.items();
        while let Some(key) = parts.next().map(datum) {
            key.is_small_key().then_some(())?;
            entries.push((key.clone(), self.shape(parts.next()?)?));
        }
        Some(Shape::Map(entries.into()))
    }
}

impl<'a> Lowerer<'a> {
    fn fit(&mut self, call: &Fitting<'_>, shape: Shape, binds: bool) -> Option<Instruction> {
        let fusion = Instruction::Fit {
            to: self.next().try_into().ok()?,
            from: self
                .register_of(call.subject.variable()?)?
                .try_into()
                .ok()?,
            binds,
            is_moved: matches!(call.subject.kind, Kind::Take(_)),
            skip: 0,
            shape: self.code.shapes.len().try_into().ok()?,
            target: 0,
        };
        self.code.shapes.push(shape);
        Some(fusion).filter(|_| self.fuses())
    }

    /// Lowers a test that jumps unless a variable fits a pattern, if the node is one that has a
    /// fusion. Returns whether it did.
    pub(super) fn test_fit(&mut self, test: &'a Node, label: &mut Label) -> bool {
        let fusion = Fitting::of(test, Primitive::Fits)
            .filter(|call| !matches!(call.subject.kind, Kind::Take(_)))
            .and_then(|call| self.fit(&call, Shaper::default().shape(call.pattern)?, false));
        if fusion.is_none() {
            return false;
        }
        let at = self.code.instructions.len();
        self.fused(fusion, |this| {
            this.jump_last_to(label);
            let a = this.next();
            this.node(test, Destination::Next);
            this.emit(Instruction::IfTrue {
                a,
                when: false,
                target: 0,
            });
            this.jump_last_to(label);
        });
        self.fit_test = Some((at, self.here()));
        true
    }

    /// The fusion for the first few values, and their number, if they are all parts of a pattern.
    fn fit_parts(&mut self, values: &[Node]) -> Option<(Instruction, usize)> {
        let first = Fitting::of(&values[0], Primitive::PatternPart)?;
        let mut shaper = Shaper::default();
        let shape = shaper.shape(first.pattern)?;
        let mut last = None;
        for (index, value) in values.get(..shaper.names)?.iter().enumerate() {
            let call = Fitting::of(value, Primitive::PatternPart);
            last = Some(call.filter(|call| call.is_like(&first) && call.index == Some(index))?);
        }
        Some((self.fit(&last?, shape, true)?, shaper.names))
    }

    /// Computes the values of a group.
    pub(super) fn push_values(&mut self, mut values: &'a [Node]) {
        while !values.is_empty() {
            let at = self.here();
            let (fusion, count) = self.fit_parts(values).unzip();
            let first;
            (first, values) = values.split_at(count.unwrap_or(1));
            self.fused(fusion, |this| {
                first.iter().for_each(|value| _ = this.push(value));
            });
            if let Some((test, _)) = self
                .fit_test
                .filter(|(_, end)| *end == at && count.is_some())
            {
                self.bind_in_test(test, at as usize);
            }
        }
    }

    /// Lets the fusion at `test` do the work of the one at `binding` too, if they are for the same
    /// variable and shape.
    fn bind_in_test(&mut self, test: usize, binding: usize) {
        let whole = u8::try_from(self.code.instructions.len() - test - 1);
        let Ok(
            [
                Instruction::Fit {
                    from: tested,
                    shape: tested_shape,
                    target,
                    ..
                },
                &mut Instruction::Fit {
                    to,
                    from,
                    is_moved,
                    shape,
                    ..
                },
            ],
        ) = self.code.instructions.get_disjoint_mut([test, binding])
        else {
            return;
        };
        let shapes = &self.code.shapes;
        let is_same =
            *tested == from && shapes[usize::from(*tested_shape)] == shapes[usize::from(shape)];
        if let (true, Ok(skip)) = (is_same, whole) {
            let target = *target;
            self.code.instructions[test] = Instruction::Fit {
                to,
                from,
                binds: true,
                is_moved,
                skip,
                shape,
                target,
            };
        }
    }
}

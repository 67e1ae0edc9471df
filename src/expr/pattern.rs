//! Fitting a value to a pattern such as `[a {:x x} &rest more]`.
//!
//! A pattern needs no node of its own. The parser checks it, and leaves it in the tree as it was
//! written, as a constant argument of the builtins here. `(let (([a b] v)) ...)` becomes:
//!
//! ```text
//! (let ((a (pattern-part v PATTERN 0))
//!       (b (pattern-part v PATTERN 1))) ...)
//! ```
//!
//! Each of those calls walks the whole pattern, and a fusion does them all in one walk.

use crate::error::{Result, bail};
use crate::limits::{Meter, with_stack};
use crate::read::{MAP_LITERAL, without_brackets};
use crate::value::{
    Builtin, Nested, Object, Primitive, Repr, SequenceKind, Symbol, Value, Vector, equal, order,
};

/// A walk is charged a step for so many of a pattern's parts.
const PARTS_PER_STEP: usize = 48;

pub(crate) static PART: Builtin = Builtin::pure(
    "pattern-part value pattern index",
    "What the name with that index stands for. It is an error if the value does not fit.",
    part,
)
.primitive(Primitive::PatternPart)
.helper();

pub(crate) static FITS: Builtin = Builtin::pure(
    "pattern-fits? value pattern",
    "Whether the value fits.",
    |a, m| fit(unwrapped(&a[1]), &a[0], m, |_| {}).map(Value::from),
)
.primitive(Primitive::Fits)
.helper();

/// A pattern as a constant, which stands for itself wherever a form is evaluated.
pub(crate) fn wrapped(pattern: Value) -> Value {
    Object::Tagged("pattern".into(), Nested(pattern)).into()
}

pub(crate) fn unwrapped(pattern: &Value) -> &Value {
    match pattern.object() {
        Some(Object::Tagged(_, pattern)) => pattern,
        _ => pattern,
    }
}

/// What a name stands for.
pub(crate) enum Part<'a> {
    Value(&'a Value),
    /// The list of a vector's items from an index on, which has yet to be made.
    Rest(&'a Vector, usize),
}

fn part(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let value = &arguments[0];
    let pattern = unwrapped(&arguments[1]);
    let mut parts = Vec::new();
    if !fit(pattern, value, meter, |part| parts.push(part))? {
        bail!(
            Type,
            "{} does not fit the pattern {}",
            value.brief(),
            pattern.brief()
        );
    }
    match arguments[2].as_index().and_then(|index| parts.get(index)) {
        Some(Part::Value(part)) => Ok(part.copy()),
        Some(&Part::Rest(vector, from)) => {
            let items = (from..vector.len()).filter_map(|index| vector.get(index));
            SequenceKind::List.build(items.cloned().collect(), meter)
        }
        None => Ok(Value::NIL),
    }
}

/// The datum of a constant or a key, without its quote.
#[inline(always)]
pub(crate) fn datum(constant: &Value) -> &Value {
    match constant.as_pair() {
        Some((_, rest)) => rest.as_pair().map_or(rest, |(datum, _)| datum),
        None => constant,
    }
}

/// The number of names in a pattern, if fitting a value to it can cost no step and cannot fail.
pub(crate) fn names_if_free(pattern: &Value) -> Option<usize> {
    let mut pending = vec![pattern];
    let mut names = 0;
    for _ in 0..PARTS_PER_STEP {
        let Some(pattern) = pending.pop() else {
            return Some(names);
        };
        match (&pattern.0, pattern.as_pair()) {
            (Repr::Symbol(Symbol::WILDCARD | Symbol::OPTIONAL | Symbol::REST), _) => {}
            (Repr::Symbol(name), _) if !name.is_keyword() => names += 1,
            (_, Some((head, parts))) if head.builtin().is_some() => {
                pending.extend(parts.items().take(PARTS_PER_STEP));
            }
            _ if datum(pattern).is_small_key() || pattern.is_nil() => {}
            _ => return None,
        }
    }
    None
}

/// Whether a value fits a pattern. What each name stands for goes to `bind`, in written order.
#[inline(always)]
pub(crate) fn fit<'a>(
    pattern: &Value,
    value: &'a Value,
    meter: &mut Meter,
    bind: impl FnMut(Part<'a>),
) -> Result<bool> {
    let mut walk = Walk {
        meter,
        bind,
        parts: 0,
    };
    match pattern.as_pair() {
        Some((head, parts)) if head.builtin().is_some() => walk.collection(head, parts, value),
        _ => walk.pattern(pattern, value),
    }
}

struct Walk<'m, F> {
    meter: &'m mut Meter,
    bind: F,
    /// How many parts of the pattern have been passed since a step was charged.
    parts: usize,
}

impl<'a, F: FnMut(Part<'a>)> Walk<'_, F> {
    #[inline(always)]
    fn pattern(&mut self, pattern: &Value, value: &'a Value) -> Result<bool> {
        self.parts += 1;
        match pattern.0 {
            Repr::Symbol(Symbol::WILDCARD) => Ok(true),
            Repr::Symbol(name) if !name.is_keyword() => {
                (self.bind)(Part::Value(value));
                Ok(true)
            }
            _ => match (pattern.as_pair(), &datum(pattern).0) {
                (Some((head, parts)), _) if head.builtin().is_some() => {
                    self.nested(head, parts, value)
                }
                (_, Repr::Symbol(name)) => Ok(value.to_symbol() == Some(*name)),
                _ => self.constant(datum(pattern), value),
            },
        }
    }

    #[inline(never)]
    fn constant(&mut self, datum: &Value, value: &Value) -> Result<bool> {
        if datum.is_small_key() || datum.is_nil() {
            Ok(order(datum, value).is_eq())
        } else {
            equal(datum, value, self.meter)
        }
    }

    #[inline(never)]
    fn nested(&mut self, head: &Value, parts: &Value, value: &'a Value) -> Result<bool> {
        with_stack(|| self.collection(head, parts, value))
    }

    #[inline(always)]
    fn collection(&mut self, head: &Value, parts: &Value, value: &'a Value) -> Result<bool> {
        let fits = match &value.0 {
            _ if head.is_builtin(&MAP_LITERAL) => self.map(parts, value)?,
            Repr::Vector(vector) => self.sequence(parts, (vector, 0))?,
            // A macro is given `[a b]` as a list that starts with the brackets.
            Repr::Nil(_) | Repr::Pair(_) => self.sequence(parts, without_brackets(value))?,
            _ => false,
        };
        if self.parts >= PARTS_PER_STEP {
            self.meter
                .charge(std::mem::take(&mut self.parts) / PARTS_PER_STEP)?;
        }
        Ok(fits)
    }

    #[inline(always)]
    fn map(&mut self, parts: &Value, value: &'a Value) -> Result<bool> {
        let Some(map) = value.as_map() else {
            return Ok(false);
        };
        let mut parts = parts.items();
        while let (Some(key), Some(pattern)) = (parts.next().map(datum), parts.next()) {
            let part = match (value.as_record(), key.to_symbol()) {
                (Some(record), Some(name)) => record.get(name),
                _ => map.check_key(key, self.meter).map(|()| map.get(key))?,
            };
            if !part.map_or(Ok(false), |part| self.pattern(pattern, part))? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    #[inline(always)]
    fn sequence(&mut self, parts: &Value, mut items: impl Cursor<'a>) -> Result<bool> {
        const NIL: &Value = &Value::NIL;
        let mut is_optional = false;
        let mut patterns = parts.items();
        while let Some(pattern) = patterns.next() {
            let item = match pattern.0 {
                Repr::Symbol(Symbol::OPTIONAL) => {
                    is_optional = true;
                    continue;
                }
                Repr::Symbol(Symbol::REST) => {
                    if patterns.next().and_then(Value::to_symbol) != Some(Symbol::WILDCARD) {
                        (self.bind)(items.rest());
                    }
                    return Ok(true);
                }
                _ => match items.next() {
                    Some(item) => item,
                    None if is_optional => NIL,
                    None => return Ok(false),
                },
            };
            if !self.pattern(pattern, item)? {
                return Ok(false);
            }
        }
        Ok(matches!(items.rest(), Part::Value(rest) if rest.is_nil()))
    }
}

/// A position in a sequence.
trait Cursor<'a> {
    fn next(&mut self) -> Option<&'a Value>;

    fn rest(&self) -> Part<'a>;
}

impl<'a> Cursor<'a> for &'a Value {
    #[inline(always)]
    fn next(&mut self) -> Option<&'a Value> {
        let item;
        (item, *self) = self.as_pair()?;
        Some(item)
    }

    #[inline(always)]
    fn rest(&self) -> Part<'a> {
        Part::Value(self)
    }
}

impl<'a> Cursor<'a> for (&'a Vector, usize) {
    #[inline(always)]
    fn next(&mut self) -> Option<&'a Value> {
        self.0.get(self.1).inspect(|_| self.1 += 1)
    }

    #[inline(always)]
    fn rest(&self) -> Part<'a> {
        const NIL: &Value = &Value::NIL;
        match *self {
            (vector, index) if index < vector.len() => Part::Rest(vector, index),
            _ => Part::Value(NIL),
        }
    }
}

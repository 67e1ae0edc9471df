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
use crate::read::{LIST_LITERAL, MAP_LITERAL, without_brackets};
use crate::value::{
    Builtin, Nested, Object, Primitive, SequenceKind, Symbol, Value, Vector, equal, order,
};

/// A walk is charged a step for so many of a pattern's parts.
pub(crate) const PARTS_PER_STEP: usize = 48;
const NIL: &Value = &Value::NIL;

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
    |a, m| Ok(fit(unwrapped(&a[1]), &a[0], m)?.is_some().into()),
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
enum Part<'a> {
    Value(&'a Value),
    /// The list of a vector's items from an index on, which has yet to be made.
    Rest(&'a Vector, usize),
}

fn part(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let value = &arguments[0];
    let pattern = unwrapped(&arguments[1]);
    let Some(parts) = fit(pattern, value, meter)? else {
        bail!(
            Type,
            "{} does not fit the pattern {}",
            value.brief(),
            pattern.brief()
        )
    };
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
pub(crate) fn datum(constant: &Value) -> &Value {
    match constant.as_pair() {
        Some((_, rest)) => rest.as_pair().map_or(rest, |(datum, _)| datum),
        None => constant,
    }
}

/// What the names of a pattern stand for, in written order, if the value fits it.
fn fit<'a>(pattern: &Value, value: &'a Value, meter: &mut Meter) -> Result<Option<Vec<Part<'a>>>> {
    let mut walk = Walk {
        meter,
        parts: Vec::new(),
        passed: 0,
    };
    Ok(walk.fits(pattern, value)?.then_some(walk.parts))
}

struct Walk<'a, 'm> {
    meter: &'m mut Meter,
    parts: Vec<Part<'a>>,
    passed: usize,
}

impl<'a> Walk<'a, '_> {
    fn fits(&mut self, pattern: &Value, value: &'a Value) -> Result<bool> {
        self.passed += 1;
        if self.passed.is_multiple_of(PARTS_PER_STEP) {
            self.meter.charge(1)?;
        }
        match (pattern.to_symbol(), pattern.as_pair()) {
            (Some(Symbol::WILDCARD), _) => Ok(true),
            (Some(name), _) if !name.is_keyword() => {
                self.parts.push(Part::Value(value));
                Ok(true)
            }
            (_, Some((head, entries))) if head.is_builtin(&MAP_LITERAL) => {
                with_stack(|| self.map(entries, value))
            }
            (_, Some((head, items))) if head.is_builtin(&LIST_LITERAL) => {
                Ok(value.sequence().is_ok() && with_stack(|| self.sequence(items, value))?)
            }
            _ if is_free(datum(pattern)) => Ok(order(datum(pattern), value).is_eq()),
            _ => equal(datum(pattern), value, self.meter),
        }
    }

    fn map(&mut self, entries: &Value, value: &'a Value) -> Result<bool> {
        let literal = value
            .as_pair()
            .filter(|(head, _)| head.is_builtin(&MAP_LITERAL));
        if value.as_map().is_none() && literal.is_none() {
            return Ok(false);
        }
        let mut entries = entries.items();
        while let (Some(key), Some(pattern)) = (entries.next().map(datum), entries.next()) {
            let part = match literal {
                Some((_, written)) => self.written_under(key, written)?,
                None => value
                    .entries()
                    .and_then(|map| map.check_key(key, self.meter).map(|()| map.get(key)))?,
            };
            match part {
                Some(part) if self.fits(pattern, part)? => {}
                _ => return Ok(false),
            }
        }
        Ok(true)
    }

    /// The last form under a key in the keys and forms of a `{ }` that a macro was given.
    fn written_under(&mut self, key: &Value, written: &'a Value) -> Result<Option<&'a Value>> {
        let mut found = None;
        let mut parts = written.items();
        while let (Some(own), form @ Some(_)) = (parts.next(), parts.next()) {
            self.meter.charge(1)?;
            if equal(own, key, self.meter)? {
                found = form;
            }
        }
        Ok(found)
    }

    fn sequence(&mut self, patterns: &Value, value: &'a Value) -> Result<bool> {
        // A macro is given `[a b]` as a list that starts with the brackets.
        let mut rest = match value.as_vector() {
            Some(vector) => Part::Rest(vector, 0),
            None => Part::Value(without_brackets(value)),
        };
        let mut is_optional = false;
        let mut patterns = patterns.items();
        while let Some(pattern) = patterns.next() {
            match pattern.to_symbol() {
                Some(Symbol::OPTIONAL) => is_optional = true,
                Some(Symbol::REST) => {
                    if patterns.next().and_then(Value::to_symbol) != Some(Symbol::WILDCARD) {
                        self.parts.push(rest);
                    }
                    return Ok(true);
                }
                _ => match rest.take_first().or(is_optional.then_some(NIL)) {
                    Some(item) if self.fits(pattern, item)? => {}
                    _ => return Ok(false),
                },
            }
        }
        Ok(matches!(rest, Part::Value(rest) if rest.is_nil()))
    }
}

impl<'a> Part<'a> {
    /// Takes the first item off the rest of a sequence.
    fn take_first(&mut self) -> Option<&'a Value> {
        let item;
        (item, *self) = match *self {
            Self::Value(list) => list
                .as_pair()
                .map(|(item, rest)| (item, Self::Value(rest)))?,
            Self::Rest(vector, at) if at + 1 == vector.len() => (vector.get(at)?, Self::Value(NIL)),
            Self::Rest(vector, at) => (vector.get(at)?, Self::Rest(vector, at + 1)),
        };
        Some(item)
    }
}

/// Whether comparing this constant with anything costs no step.
pub(crate) fn is_free(datum: &Value) -> bool {
    datum.is_small_key() || datum.is_nil()
}

//! The `[ ]` and `{ }` in a macro's templates.
//!
//! As data, `` `[a ,b] `` is a list and `` `{:k ,v} `` is a map, and macros may use them as such.
//! But where one ends up being evaluated, it is meant as a literal. So while a form is parsed, each
//! list and map that a template makes is remembered with its literal, which the parser then uses in
//! its place. Data that was made in any other way is left as it is.

use super::Machine;
use crate::error::{ErrorKind, Result};
use crate::limits::{Meter, with_stack};
use crate::read::MAP_LITERAL;
use crate::value::{Builtin, IdMap, Pair, Symbol, Value};

pub(crate) static TEMPLATE_LITERAL: Builtin = Builtin::effect(
    "template-literal operator parts",
    "The list or the map for a literal in a template.",
    make,
)
.helper();

/// Data with the literal that it was made from, by its address. Holding the data keeps the address
/// from being used again, and the data from being changed in place.
#[derive(Clone, Default)]
pub(super) struct Literals(IdMap<usize, [Value; 2]>);

fn make(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    let (operator, parts) = (&arguments[0], &arguments[1]);
    let meter = &mut machine.meter;
    meter.reserve(3 * Pair::BYTES)?;
    let literal = Value::cons(operator, parts);
    let data = if operator.is_builtin(&MAP_LITERAL) {
        match Value::map_of_alternating(&mut parts.to_vec(meter)?, meter) {
            // A key that is code need not be data, and then there is only the literal.
            Err(error) if error.kind() == ErrorKind::Type && machine.literals.is_some() => {
                return Ok(literal);
            }
            map => map?,
        }
    } else {
        // A list that was spliced in whole must not be taken for a literal elsewhere.
        parts
            .as_pair()
            .map_or_else(|| parts.clone(), |(first, rest)| Value::cons(first, rest))
    };
    if let Some(literals) = machine.literals.as_mut().filter(|_| data.has_identity()) {
        literals.0.insert(data.address(), [data.clone(), literal]);
    }
    Ok(data)
}

impl Literals {
    /// For measuring memory.
    pub fn values(&self) -> impl Iterator<Item = &Value> {
        self.0.values().flatten()
    }

    /// The literal that a list or a map was made from.
    pub fn of(&self, data: &Value) -> Option<&Value> {
        if self.0.is_empty() {
            return None;
        }
        self.0.get(&data.address()).map(|[_, literal]| literal)
    }

    /// The expansion with the literals back in the place of their data.
    pub fn restore(&self, expansion: Value, meter: &mut Meter) -> Result<Value> {
        if self.0.is_empty() {
            return Ok(expansion);
        }
        self.restored(&expansion, meter)
    }

    fn restored(&self, form: &Value, meter: &mut Meter) -> Result<Value> {
        let form = self.of(form).unwrap_or(form);
        if form
            .as_pair()
            .is_none_or(|(head, _)| head.to_symbol() == Some(Symbol::QUOTE))
        {
            return Ok(form.clone());
        }
        meter.enter()?;
        let mut items = form.items();
        let restored = items.by_ref().map(|item| {
            meter.reserve(Pair::BYTES)?;
            meter.charge(1)?;
            with_stack(|| self.restored(item, meter))
        });
        let restored = restored.collect::<Result<Vec<_>>>();
        meter.leave();
        let restored = restored?;
        if restored
            .iter()
            .zip(form.items())
            .all(|(new, old)| new.is(old))
        {
            return Ok(form.clone());
        }
        Ok(Value::list_onto(restored, items.rest.clone()).written_at(form.origin().cloned()))
    }
}

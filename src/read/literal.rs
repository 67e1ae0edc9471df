//! List and map literals.
//!
//! `[a b]` and `{k v}` are read as calls. The operator of the call is the builtin itself and not
//! its name, so no rebinding can change what a literal means. Under `quote` the call never runs, so
//! [`literal_data`] builds the list or the map instead.

use crate::error::Result;
use crate::limits::{Meter, with_stack};
use crate::value::{Builtin, IdSet, Pair, Value};

pub(crate) static LIST_LITERAL: Builtin =
    Builtin::pure("[] item...", "The list of the items.", |items, meter| {
        meter.reserve_each(items.len(), Pair::BYTES)?;
        Ok(Value::list_onto(
            items.iter_mut().map(Value::take),
            Value::NIL,
        ))
    });

pub(crate) static MAP_LITERAL: Builtin = Builtin::pure(
    "{} key-or-value...",
    "The map of the entries.",
    Value::map_of_alternating,
);

pub(crate) fn is_literal(head: &Value) -> bool {
    head.is_builtin(&LIST_LITERAL) || head.is_builtin(&MAP_LITERAL)
}

/// The items of a form as they were written, whether in round brackets or in square ones.
#[inline]
pub(crate) fn without_brackets(form: &Value) -> &Value {
    match form.as_pair() {
        Some((head, items)) if head.is_builtin(&LIST_LITERAL) => items,
        _ => form,
    }
}

/// The value of a form under `quote`: the form with each literal in it turned into the list or map
/// of its parts. For example, `'(a [b c])` is `(a (b c))`.
pub(crate) fn literal_data(form: &Value, meter: &mut Meter) -> Result<Value> {
    if contains_literal(form, meter)? {
        rebuild(form, meter)
    } else {
        Ok(form.clone())
    }
}

/// Whether there is a literal anywhere in the form. Quoted data may be deep or heavily shared, so
/// this neither recurses nor visits a pair twice.
fn contains_literal(form: &Value, meter: &mut Meter) -> Result<bool> {
    let mut pending = Vec::new();
    let mut seen = IdSet::default();
    let mut next = Some(form);
    while let Some(form) = next.take().or_else(|| pending.pop()) {
        let (Some((head, rest)), Some(link)) = (form.as_pair(), form.link()) else {
            continue;
        };
        if link.owners > 1 && !seen.insert(link.address) {
            continue;
        }
        if is_literal(head) {
            return Ok(true);
        }
        meter.charge(1)?;
        pending.extend(head.as_pair().map(|_| head));
        next = Some(rest);
    }
    Ok(false)
}

fn rebuild(form: &Value, meter: &mut Meter) -> Result<Value> {
    let Some((head, parts)) = form.as_pair() else {
        return Ok(form.clone());
    };
    meter.enter()?;
    let list = with_stack(|| rebuild_items(if is_literal(head) { parts } else { form }, meter));
    meter.leave();
    if head.is_builtin(&MAP_LITERAL) {
        return Value::map_of_alternating(&mut list?.to_vec(meter)?, meter);
    }
    Ok(list?.written_at(form.origin().filter(|_| !is_literal(head)).cloned()))
}

fn rebuild_items(mut list: &Value, meter: &mut Meter) -> Result<Value> {
    let mut items = Vec::new();
    // A literal after a dot shows up as a head in the middle of the list.
    while let Some((item, rest)) = list.as_pair().filter(|(item, _)| !is_literal(item)) {
        meter.reserve(Pair::BYTES)?;
        meter.charge(1)?;
        items.push(rebuild(item, meter)?);
        list = rest;
    }
    Ok(Value::list_onto(items, rebuild(list, meter)?))
}

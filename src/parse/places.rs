//! Assignment, to a variable or to a place inside the data that a variable holds.

use super::{Parser, Subform};
use crate::error::Result;
use crate::expr::{Kind, PartRef};
use crate::value::Accessor;

const PLACE: &str =
    "a name, or (nth place index), (map-get place key), (:key place) or (get-in place path)";

pub(super) fn assignment(parser: &mut Parser<'_>, parts: &[Subform<'_>]) -> Result<Kind> {
    let mut place = parts[0];
    let mut steps = Vec::new();
    while place.value.as_pair().is_some() {
        let (inner, step) = outermost_step(parser, place)?;
        steps.push(step);
        place = inner;
    }
    let name = place
        .value
        .to_symbol()
        .ok_or_else(|| place.refuse(if steps.is_empty() { "a name" } else { PLACE }))?;
    let found = parser.meaning(name)?;
    let variable = parser.var_ref(name, found.as_ref());
    if steps.is_empty() {
        return Ok(Kind::Set(variable, parser.node(parts[1])?.into()));
    }
    let (accessors, mut operands): (Vec<_>, Vec<_>) = steps.into_iter().rev().unzip();
    operands.push(parts[1]);
    Ok(Kind::SetPart(
        Box::new(PartRef {
            variable,
            accessors,
        }),
        parser.nodes(&operands)?,
    ))
}

/// Splits a place into the place that it is a part of, and how it gets from there to the part.
fn outermost_step<'a>(
    parser: &mut Parser<'_>,
    place: Subform<'a>,
) -> Result<(Subform<'a>, (Accessor, Subform<'a>))> {
    parser.meter().charge(1)?;
    let named = |head: Subform<'_>| {
        let name = head
            .value
            .as_symbol()
            .or(head.value.builtin().map(|builtin| builtin.name()));
        Accessor::ALL
            .into_iter()
            .find(|accessor| Some(accessor.name()) == name)
    };
    match parser.subforms(place, PLACE)?[..] {
        [keyword, inner] if keyword.value.is_keyword() => Ok((inner, (Accessor::MapGet, keyword))),
        [head, inner, key] if let Some(accessor) = named(head) => Ok((inner, (accessor, key))),
        _ => Err(place.refuse(PLACE)),
    }
}

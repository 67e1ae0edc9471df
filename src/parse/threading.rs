//! The special form `->`, which rewrites `(-> x (f 1) g)` as `(g (f x 1))`.

use super::{Parser, Subform};
use crate::error::{Location, Result};
use crate::expr::Kind;
use crate::read::is_literal;
use crate::value::{Builtin, Origin, Pair, Value};

const STEP: &str = "a call, a name or a keyword";

pub(crate) static THREAD: Builtin = Builtin::special(
    "-> value form...",
    "Passes the value as the first argument of each form in turn. A name or a keyword is called \
     on it.",
    parse,
);

fn parse(parser: &mut Parser<'_>, parts: &[Subform<'_>]) -> Result<Kind> {
    let mut form = (parts[0].value.clone(), parts[0].location());
    for step in &parts[1..] {
        let items = match step.value.as_pair() {
            Some((head, _)) if is_literal(head) => return Err(step.refuse(STEP)),
            Some(_) => parser.subforms(*step, "a form without a dot")?,
            None if step.value.to_symbol().is_some() || step.value.role().is_some() => vec![*step],
            None => return Err(step.refuse(STEP)),
        };
        parser.meter().hold((items.len() + 1) * Pair::BYTES)?;
        let located = |item: &Subform<'_>| (item.value.clone(), item.location());
        let mut items: Vec<_> = items.iter().map(located).collect();
        items.insert(1, form);
        form = (list_at(items, step.location()), step.location());
    }
    let subform = match parts {
        [only] => *only,
        _ => Subform::loose(&form.0),
    };
    Ok(Kind::Begin(vec![parser.node(subform)?]))
}

/// A list that counts as written at a location. An item from another source counts as the whole.
fn list_at(items: Vec<(Value, Option<Location>)>, location: Option<Location>) -> Value {
    let origin = location.map(|list| {
        let is_near = |item: &&Location| item.source().address() == list.source().address();
        let range = |(_, item): &(_, Option<Location>)| {
            let range = item.as_ref().filter(is_near).unwrap_or(&list).range();
            (range.start as u32, range.end as u32)
        };
        let ranges: Vec<_> = items.iter().map(range).collect();
        Origin::new(list, &ranges)
    });
    Value::list(items.into_iter().map(|(item, _)| item)).written_at(origin)
}

//! The macros that the sx language predefines.

use super::{form, quoted};
use crate::error::{Result, bail};
use crate::limits::Meter;
use crate::read::{MAP_LITERAL, without_brackets};
use crate::value::{Builtin, Pair, PureFn, Role, Symbol, Value};

const fn expander(usage: &'static str, doc: &'static str, expand: PureFn) -> Builtin {
    Builtin::pure(usage, doc, expand)
        .acting_as(Role::Macro)
        .sx()
}

pub(super) static MACROS: &[Builtin] = &[
    expander(
        "cond (test body...)...",
        "Evaluates the body of the first true test, or gives (). else is a true test.",
        cond,
    ),
    expander(
        "boolean value",
        "T if the value is true, and otherwise ().",
        |a, _| Ok(form("if", [a[0].take(), quoted(Value::TRUE), Value::NIL])),
    ),
    expander("not= a b more...", "The opposite of =.", |a, _| {
        Ok(form("not", [form("=", a.to_vec())]))
    }),
    expander("not== a b more...", "The opposite of ==.", |a, _| {
        Ok(form("not", [form("==", a.to_vec())]))
    }),
];

fn cond(clauses: &mut [Value], meter: &mut Meter) -> Result<Value> {
    meter.reserve_each(clauses.len(), 5 * Pair::BYTES)?;
    clauses.iter().try_rfold(Value::NIL, |otherwise, clause| {
        let is_map = clause
            .as_pair()
            .is_some_and(|(head, _)| head.is_builtin(&MAP_LITERAL));
        let items = without_brackets(clause);
        let Some((test, body)) = items.as_pair().filter(|_| !is_map) else {
            bail!(
                Syntax,
                "expected a clause (test body...), got {}",
                clause.brief()
            )
        };
        let test = if test.to_symbol() == Some(Symbol::ELSE) {
            quoted(Value::TRUE)
        } else {
            test.clone()
        };
        // `begin` takes the place of the test, so each form of the body keeps its index and the
        // source positions of the clause are right for the new list too.
        // Square brackets count as one more item, which a `()` stands in for.
        let filler = (!std::ptr::eq(items, clause)).then_some(Value::NIL);
        let body = Value::list_onto(
            [Value::core("begin")].into_iter().chain(filler),
            body.clone(),
        )
        .written_at(clause.origin().cloned());
        Ok(form("if", [test, body, otherwise]))
    })
}

//! ChrysaLisp's control forms and basic functions, whose names a program may take for itself.

use super::{HELPERS, IS_TRUE, sequence, truth};
use crate::builtins::form;
use crate::compute::{Machine, Next};
use crate::dialect::call;
use crate::error::Result;
use crate::limits::Meter;
use crate::value::{Builtin, Pair, Printer, PureFn, Role, Symbol, Value};

const fn special(usage: &'static str, doc: &'static str, expand: PureFn) -> Builtin {
    Builtin::pure(usage, doc, expand).acting_as(Role::Special)
}

/// It is an array and not a slice, because builtins are told apart by their addresses, and the
/// compiler may copy an unnamed array for each module that uses it.
pub(super) static CONTROL: [Builtin; 12] = [
    special(
        "cond (test body...)...",
        "The body of the first true test, or that test if it has no body.",
        cond,
    ),
    special(
        "while test body...",
        "Evaluates the body for as long as the test is true, and gives :nil.",
        |a, _| {
            let repeat = form("while", [is_true(&a[0]), sequence(&a[1..])]);
            Ok(form("begin", [repeat, truth(false)]))
        },
    ),
    special(
        "and form...",
        "Gives :nil at the first that is :nil, or else the last value.",
        |a, m| {
            chain(a, truth(true), m, |first, rest| {
                form("if", [is_true(first), rest, truth(false)])
            })
        },
    ),
    special(
        "or form...",
        "Gives the first value that is not :nil.",
        |a, m| chain(a, truth(false), m, or_else),
    ),
    special(
        "when test body...",
        "Evaluates the body unless the test is :nil.",
        |a, _| {
            Ok(form(
                "if",
                [is_true(&a[0]), sequence(&a[1..]), truth(false)],
            ))
        },
    ),
    special(
        "unless test body...",
        "Evaluates the body if the test is :nil.",
        |a, _| {
            Ok(form(
                "if",
                [is_true(&a[0]), truth(false), sequence(&a[1..])],
            ))
        },
    ),
    Builtin::pure("not value", "Whether the value is :nil.", |a, _| {
        Ok(truth(a[0].is(&truth(false))))
    }),
    Builtin::control(
        "apply function list",
        "Calls the function on the items of the list.",
        |m, a| Ok(Next::Call(a[0].clone(), a[1].to_vec(&mut m.meter)?)),
    ),
    Builtin::pure("first list", "The first item, or :nil.", |a, _| {
        Ok(halves(&a[0])?.map_or_else(|| truth(false), |(first, _)| first.clone()))
    }),
    Builtin::pure("rest list", "The list without its first item.", |a, _| {
        Ok(halves(&a[0])?.map(|(_, rest)| rest).into())
    }),
    Builtin::pure(
        "length list",
        "The number of items, or of a string's characters.",
        |a, m| match a[0].as_text() {
            Some(text) => Ok(text.char_count().into()),
            None => a[0].proper_length(m).map(Value::from),
        },
    ),
    Builtin::effect(
        "print value...",
        "Writes the values with nothing between them, and a newline.",
        print,
    ),
];

fn is_true(test: &Value) -> Value {
    call(&HELPERS[IS_TRUE], [test.clone()])
}

/// The form for the value of `first`, or for `otherwise` if that is `:nil`.
fn or_else(first: &Value, otherwise: Value) -> Value {
    let value = Value::from(Symbol::TEMPORARY);
    form(
        "let-temporary",
        [
            first.clone(),
            form("if", [is_true(&value), value, otherwise]),
        ],
    )
}

/// Joins forms from the right.
fn chain(
    forms: &[Value],
    if_none: Value,
    meter: &mut Meter,
    join: fn(&Value, Value) -> Value,
) -> Result<Value> {
    meter.reserve_each(forms.len(), 9 * Pair::BYTES)?;
    Ok(forms.split_last().map_or(if_none, |(last, others)| {
        others
            .iter()
            .rfold(last.clone(), |rest, first| join(first, rest))
    }))
}

fn cond(clauses: &mut [Value], meter: &mut Meter) -> Result<Value> {
    meter.reserve_each(clauses.len(), 9 * Pair::BYTES)?;
    clauses.iter().try_rfold(truth(false), |otherwise, clause| {
        Ok(match &clause.to_vec(meter)?[..] {
            [] => return Err(clause.unexpected("a clause (test body...)")),
            [test] => or_else(test, otherwise),
            [test, body @ ..] => form("if", [is_true(test), sequence(body), otherwise]),
        })
    })
}

fn halves(list: &Value) -> Result<Option<(&Value, &Value)>> {
    match list.as_pair() {
        None if !list.is_nil() => Err(list.unexpected("a list")),
        halves => Ok(halves),
    }
}

fn print(machine: &mut Machine, values: &[Value]) -> Result<Value> {
    let notation = machine.settings.language.notation;
    let mut line = String::new();
    for value in values {
        match value.as_text() {
            Some(text) => {
                machine.meter.reserve(text.len())?;
                line.extend(text.pieces());
            }
            None => {
                line += &Printer::print(value, notation, Some(&machine.state), &mut machine.meter)?;
            }
        }
    }
    line.push('\n');
    machine.output(&line).map(|()| truth(false))
}

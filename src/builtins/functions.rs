//! Builtins that call a function, such as `map` and `fold`.
//!
//! They only describe the calls. The machine makes them, so a run can pause between two calls.

use super::lists::{new_list, sort_by_keys};
use crate::compute::{Finish, Iteration, Machine, Next};
use crate::error::Result;
use crate::value::{Builtin, Pair, Primitive, Value};

pub(super) static FUNCTIONS: &[Builtin] = &[
    Builtin::control(
        "apply function list",
        "Calls the function with the items as its arguments.",
        apply,
    )
    .sx(),
    Builtin::control(
        "map function list",
        "The list of the function's results. A dotted tail is mapped too.",
        map,
    )
    .sx()
    .primitive(Primitive::Iterating),
    Builtin::control(
        "fold function initial list",
        "Calls (function item result) on each item from the left.",
        |m, a| fold(m, a, false),
    )
    .sx()
    .primitive(Primitive::Iterating),
    Builtin::control(
        "fold-reverse function initial list",
        "The same as fold, from the right.",
        |m, a| fold(m, a, true),
    )
    .sx()
    .primitive(Primitive::Iterating),
    Builtin::control(
        "filter function list",
        "The items for which the function is true.",
        |m, a| iterate(m, a, |items| Iteration::classify(items, &FILTER)),
    ),
    Builtin::control(
        "for-each function list",
        "Calls the function on each item, and gives the undefined value.",
        |m, a| iterate(m, a, Iteration::for_effect),
    ),
    Builtin::control(
        "sort-by function list",
        "The items in the key order of the function's results. Equal ones keep their order.",
        |m, a| iterate(m, a, |items| Iteration::classify(items, &SORT_BY)),
    ),
];

/// Every way to finish an iteration, for loading one.
pub(crate) static FINISHES: [&Finish; 3] = [&FILTER, &SORT_BY, &MAP_DOTTED];

static FILTER: Finish = Finish {
    name: "filter",
    make: |verdicts, mut items, meter| {
        let mut verdicts = verdicts.iter();
        items.retain(|_| verdicts.next().is_some_and(Value::is_true));
        new_list(items, meter)
    },
};

static SORT_BY: Finish = Finish {
    name: "sort-by",
    make: sort_by_keys,
};

static MAP_DOTTED: Finish = Finish {
    name: "map-dotted",
    make: |mut results, _, meter| {
        let tail = results.pop().unwrap_or_default();
        meter.reserve_each(results.len(), Pair::BYTES)?;
        Ok(Value::list_onto(results, tail))
    },
};

fn apply(machine: &mut Machine, arguments: &[Value]) -> Result<Next> {
    Ok(Next::Call(
        arguments[0].function()?.clone(),
        arguments[1].to_vec(&mut machine.meter)?,
    ))
}

/// Starts an iteration that calls the first argument on each item of the last argument.
fn iterate(
    machine: &mut Machine,
    arguments: &[Value],
    start: impl FnOnce(Vec<Value>) -> Iteration,
) -> Result<Next> {
    let function = arguments[0].function()?.clone();
    Ok(Next::Iteration(
        function,
        start(arguments[arguments.len() - 1].to_vec(&mut machine.meter)?),
    ))
}

fn map(machine: &mut Machine, arguments: &[Value]) -> Result<Next> {
    let function = arguments[0].function()?.clone();
    let (mut items, end) = arguments[1].unpack(&mut machine.meter)?;
    if end.is_nil() {
        return Ok(Next::Iteration(function, Iteration::list(items)));
    }
    items.push(end.clone());
    Ok(Next::Iteration(
        function,
        Iteration::transform(items, &MAP_DOTTED),
    ))
}

fn fold(machine: &mut Machine, arguments: &[Value], is_reversed: bool) -> Result<Next> {
    iterate(machine, arguments, |mut items| {
        if is_reversed {
            items.reverse();
        }
        Iteration::fold(items, arguments[1].clone())
    })
}

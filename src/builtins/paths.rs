//! Reading and changing the part of nested data that a path leads to.

use crate::compute::{Machine, Next};
use crate::error::Result;
use crate::limits::Meter;
use crate::value::{Builtin, Value};

pub(super) static PATHS: &[Builtin] = &[
    Builtin::control(
        "update-in data path function argument...",
        "The same as set-in with (function old argument...), where old is () for a missing key.",
        update_in,
    ),
    Builtin::pure(
        "remove-in data path",
        "The data without the last key or index of the path.",
        |a, m| {
            let path = a[1].take();
            a[0].remove_in(&path, m)
        },
    ),
    Builtin::pure(
        "get-in data path [default]",
        "The part at a path of keys and indexes, or else the default, or ().",
        get_in,
    ),
];

fn get_in(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let part = arguments[0].get_in(&arguments[1], meter)?;
    Ok(part.or(arguments.get(2)).into())
}

fn update_in(machine: &mut Machine, arguments: &[Value]) -> Result<Next> {
    let function = arguments[2].function()?.clone();
    let old = arguments[0].part_to_replace(&arguments[1], &mut machine.meter)?;
    Ok(Next::Update {
        data_and_path: [arguments[0].clone(), arguments[1].clone()],
        function,
        arguments: [&[old.into()], &arguments[3..]].concat(),
    })
}

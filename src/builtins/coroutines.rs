//! Builtins for coroutines.

use crate::compute::CoroutineStatus;
use crate::value::{Builtin, Switch, Value};

pub(super) static COROUTINES: &[Builtin] = &[
    Builtin::effect(
        "coroutine function",
        "A coroutine that has not started.",
        |m, a| m.new_coroutine(&a[0]),
    ),
    Builtin::switch(
        "resume coroutine value...",
        "Runs it until it yields or ends, and gives that value. The values are its function's \
         arguments at first, and later the one result of yield.",
        Switch::Resume,
    ),
    Builtin::switch(
        "yield [value]",
        "Makes the running coroutine wait, and gives the value or () to whoever resumed it.",
        Switch::Yield,
    ),
    Builtin::effect(
        "coroutine-status coroutine",
        "One of :waiting, :running, :done and :failed.",
        |m, a| {
            let status = CoroutineStatus::of(m.state.content(a[0].coroutine()?))?;
            Ok(Value::symbol(status.keyword()))
        },
    ),
];

//! Builtins that parse and run forms, expand macros and inspect frames.

use super::lists::new_list;
use super::strings::reserve_text;
use crate::bytecode::Code;
use crate::compute::{Machine, Next};
use crate::error::{Result, error};
use crate::value::forward::EffectFn;

use crate::parse::OuterFrame;
use crate::value::{Builtin, Cell, Object, Role, Slot, Table, Value};

/// A row for a builtin that looks at its caller's frame.
const fn reader(usage: &'static str, doc: &'static str, effect: EffectFn) -> Builtin {
    Builtin::effect(usage, doc, effect).reading_frames()
}

pub(super) static EVALUATION: &[Builtin] = &[
    Builtin::control(
        "eval form [frame]",
        "Evaluates a form in a frame or an environment, by default the caller's frame.",
        eval,
    )
    .reading_frames()
    .sx(),
    reader(
        "parse-expression form [frame]",
        "Parses a form, to be executed any number of times.",
        parse,
    )
    .sx(),
    Builtin::control(
        "execute-expression expression [frame]",
        "Runs a parsed expression in a frame or an environment.",
        execute,
    )
    .reading_frames()
    .sx(),
    Builtin::pure(
        "unparse-expression expression",
        "A form for a parsed expression, with its macros expanded.",
        |a, m| {
            m.reserve(2 * parsed(&a[0])?.total_bytes())?;
            Ok(parsed(&a[0])?
                .definition
                .as_ref()
                .map(|function| function.unparse())
                .into())
        },
    )
    .sx(),
    reader(
        "macroexpand-0 form",
        "Expands a list once if its head names a macro.",
        |m, a| m.lasting_expansion(|m| expand_once(m, a)),
    )
    .sx(),
    reader(
        "macroexpand form",
        "Expands a form until its head names no macro.",
        |m, a| m.lasting_expansion(|m| expand_fully(m, a)),
    ),
    reader(
        "current-frame",
        "The caller's frame, which is () at top level.",
        |m, _| Ok(m.frame()),
    )
    .sx(),
    Builtin::effect(
        "parent-frame frame",
        "The frame's parent, or ().",
        parent_frame,
    )
    .sx(),
    Builtin::effect(
        "bindings frame",
        "One frame's variables as (name . value) pairs, in order of first binding.",
        bindings,
    )
    .sx(),
    reader(
        "frame-lookup symbol [frame]",
        "The symbol's value in that one frame, or the undefined value.",
        frame_lookup,
    )
    .sx(),
    reader(
        "resolve-symbol symbol [frame]",
        "The symbol's value, searching from a frame, or the undefined value.",
        resolve,
    )
    .sx(),
    reader(
        "symbol-bound? symbol",
        "Whether the symbol has a value where the caller is.",
        is_bound,
    )
    .sx(),
    reader("bound? symbol", "Another name for symbol-bound?.", is_bound),
    Builtin::pure(
        "doc function",
        "The string that stands before the rest of a function's or a macro's body, a builtin's \
         help, or ().",
        |a, m| {
            if a[0].role().is_none() {
                return Err(a[0].unexpected("a function or a macro"));
            }
            let help = a[0].help();
            reserve_text(help.map_or(0, str::len), m).map(|()| help.into())
        },
    ),
];

/// The `execute-expression` builtin. A unit test checks that the index is right.
pub(crate) static EXECUTOR: &Builtin = &EVALUATION[2];

pub(super) fn frame(value: &Value) -> Result<Value> {
    if value.is_nil() || value.is_frame() {
        Ok(value.clone())
    } else {
        Err(value.unexpected("a frame"))
    }
}

/// The frame that is the second argument, or else the caller's.
fn chosen_frame(machine: &Machine, arguments: &[Value]) -> Result<Value> {
    arguments.get(1).map_or_else(|| Ok(machine.frame()), frame)
}

fn parsed(value: &Value) -> Result<&triomphe::Arc<Code>> {
    if let Some(Object::Parsed(code)) = value.object() {
        Ok(code)
    } else {
        Err(value.unexpected("a parsed expression"))
    }
}

fn code_for(
    machine: &mut Machine,
    form: &Value,
    outer_frame: &OuterFrame,
) -> Result<triomphe::Arc<Code>> {
    if let Some(Object::Parsed(code)) = form.object() {
        return Ok(code.clone());
    }
    let location = machine.location().cloned();
    machine.compile(form, location.as_ref(), outer_frame)
}

fn eval(machine: &mut Machine, arguments: &[Value]) -> Result<Next> {
    if let Some(environment) = arguments
        .get(1)
        .filter(|scope| scope.is_scope() && !scope.is_frame())
    {
        return evaluate_in(machine, &arguments[0], environment);
    }
    let frame = chosen_frame(machine, arguments)?;
    Ok(Next::Run {
        code: code_for(machine, &arguments[0], &OuterFrame::Known(frame.clone()))?,
        frame,
        restore: None,
    })
}

/// Starts to evaluate a form with `environment` as the current environment. The previous one is
/// restored when the evaluation ends.
pub(crate) fn evaluate_in(
    machine: &mut Machine,
    form: &Value,
    environment: &Value,
) -> Result<Next> {
    let previous = machine.state.set_current(environment.clone());
    match code_for(machine, form, &OuterFrame::Known(Value::NIL)) {
        Ok(code) => Ok(Next::Run {
            code,
            frame: Value::NIL,
            restore: Some(previous),
        }),
        Err(error) => {
            machine.state.set_current(previous);
            Err(error)
        }
    }
}

fn parse(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    let outer_frame = OuterFrame::Any(chosen_frame(machine, arguments)?);
    Ok(Object::Parsed(code_for(machine, &arguments[0], &outer_frame)?).into())
}

fn execute(machine: &mut Machine, arguments: &[Value]) -> Result<Next> {
    parsed(&arguments[0])?;
    eval(machine, arguments)
}

fn expansion(machine: &mut Machine, form: &Value) -> Result<Option<Value>> {
    let Some((head, arguments)) = form.as_pair() else {
        return Ok(None);
    };
    let meaning = match head.to_symbol() {
        Some(name) => machine.lookup(name, &machine.frame())?,
        None => Some(head.clone()),
    };
    let Some(expander) = meaning.filter(|value| value.role() == Some(Role::Macro)) else {
        return Ok(None);
    };
    if !arguments
        .spine(&mut machine.meter)
        .is_ok_and(|(_, end)| end.is_nil())
    {
        machine.meter.charge(0)?;
        return Err(error!(
            Syntax,
            "expected a form without a dot, got {}",
            form.brief()
        ));
    }
    let arguments = arguments.to_vec(&mut machine.meter)?;
    machine.expand(&expander, arguments).map(Some)
}

fn expand_once(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    arguments[0].spine(&mut machine.meter)?;
    Ok(expansion(machine, &arguments[0])?.unwrap_or_else(|| arguments[0].clone()))
}

fn expand_fully(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    let mut form = arguments[0].clone();
    for _ in 0..machine.meter.limits.nesting {
        let Some(expanded) = expansion(machine, &form)? else {
            return Ok(form);
        };
        form = expanded;
    }
    Err(machine.meter.limits.too_nested())
}

/// The cells that make up one frame, latest first. A `let*` has a cell for each name, but programs
/// see them as a single frame.
fn parts(machine: &mut Machine, frame: &Value) -> Result<Vec<triomphe::Arc<Cell>>> {
    let continued = |cell: &triomphe::Arc<Cell>| {
        machine
            .state
            .scope(cell)
            .filter(|scope| scope.continues)?
            .parent
            .scope_cell()
            .cloned()
    };
    let parts: Vec<_> = std::iter::successors(frame.scope_cell().cloned(), continued).collect();
    machine.meter.charge(parts.len() / 4)?;
    Ok(parts)
}

fn parent_frame(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    let first = parts(machine, &frame(&arguments[0])?)?.pop();
    Ok(first
        .as_ref()
        .and_then(|cell| machine.state.scope(cell))
        .map(|scope| &*scope.parent)
        .filter(|parent| parent.is_frame())
        .into())
}

fn bindings(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    let mut all = Table::default();
    for cell in parts(machine, &frame(&arguments[0])?)?.iter().rev() {
        let names = machine
            .state
            .scope(cell)
            .map(|scope| scope.table.ordered())
            .unwrap_or_default();
        machine.meter.reserve_each(names.len(), Slot::BYTES)?;
        for (name, _) in names.into_iter().filter(|(name, _)| !name.is_hidden()) {
            if let Some(found) = machine.state.find_in(cell, name)? {
                all.bind(name, found.value, found.access);
            }
        }
    }
    new_list(
        all.ordered()
            .into_iter()
            .map(|(name, slot)| Value::cons(name, &slot.value)),
        &mut machine.meter,
    )
}

fn frame_lookup(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    let name = arguments[0].name()?;
    let frame = chosen_frame(machine, arguments)?;
    let found = parts(machine, &frame)?
        .iter()
        .find_map(|cell| machine.state.find_in(cell, name).transpose())
        .transpose()?;
    Ok(found.map_or(Value::UNDEFINED, |found| found.value))
}

fn resolve(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    let name = arguments[0].name()?;
    let frame = chosen_frame(machine, arguments)?;
    Ok(machine.lookup(name, &frame)?.unwrap_or(Value::UNDEFINED))
}

fn is_bound(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    Ok(machine
        .lookup(arguments[0].name()?, &machine.frame())?
        .is_some()
        .into())
}

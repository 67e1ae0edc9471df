//! Applications whose operator is evaluated first, and may turn out to be a special form.

use super::call;
use crate::builtins::{current_environment, evaluate_in, form, quoted};
use crate::bytecode::FunctionKind;
use crate::compute::{Machine, Next};
use crate::error::{ErrorKind, Result, bail};
use crate::limits::Meter;
use crate::value::{Builtin, Nested, Object, Pair, Role, Symbol, Value};

pub(super) static HELPERS: [Builtin; 2] = [
    Builtin::pure(
        "is-function? operator",
        "Whether the operator wants its arguments evaluated.",
        |a, _| Ok(is_function(&a[0]).into()),
    )
    .helper(),
    Builtin::control(
        "application operator forms",
        "Parses and runs an application now that its operator is known.",
        apply_late,
    )
    .helper(),
];

/// The tag of a dialect's macro value, which wraps the function that expands the macro.
pub(super) const MACRO: &str = "macro";

pub(super) fn macro_function(value: &Value) -> Option<&Value> {
    match value.object()? {
        Object::Tagged(tag, function)
            if **tag == *MACRO
                && function
                    .closure()
                    .is_some_and(|closure| closure.code.kind == FunctionKind::Dynamic) =>
        {
            Some(function)
        }
        _ => None,
    }
}

fn is_function(operator: &Value) -> bool {
    operator.is_callable() || operator.is_scope()
}

/// What the head of a form stands for in the current environment.
pub(super) fn meaning(machine: &mut Machine, head: &Value) -> Result<Option<Value>> {
    match head.to_symbol() {
        Some(name) if !name.is_keyword() => machine.lookup(name, &current_environment(machine)),
        _ => Ok(Some(head.clone())),
    }
}

/// Expands an application into code that evaluates the operator and then checks a guess about it.
///
/// If the operator names a special form now, the guess is that it still will, and the form is
/// expanded ahead of time. Otherwise the guess is that it is a function. When the guess is wrong,
/// [`apply_late`] parses the application again at run time.
pub(super) fn operator_first(
    machine: &mut Machine,
    operator: &Value,
    arguments: &Value,
) -> Result<Value> {
    let parts = parts(arguments, &mut machine.meter)?;
    let value = || Value::from(Symbol::TEMPORARY);
    let special =
        meaning(machine, operator)?.filter(|meaning| meaning.role() == Some(Role::Special));
    let (test, likely) = match special {
        Some(special) if special.is(operator) => {
            return expansion(machine, &special, arguments, parts);
        }
        Some(special) => match expansion(machine, &special, arguments, parts) {
            Ok(expansion) => (form("==", [value(), special]), expansion),
            Err(error) if error.kind() == ErrorKind::Limit => return Err(error),
            // The name may mean something else by the time that the code runs, and the form may be
            // valid then. A test that is always false leaves the decision until run time.
            Err(_) => (Value::from(0), Value::from(0)),
        },
        None => (
            call(&HELPERS[0], [value()]),
            form("call", [value()].into_iter().chain(parts)),
        ),
    };
    let late = call(
        &HELPERS[1],
        [
            value(),
            Object::Tagged("forms".into(), Nested(arguments.clone())).into(),
        ],
    );
    Ok(form(
        "let-temporary",
        [operator.clone(), form("if", [test, likely, late])],
    ))
}

pub(super) fn parts(arguments: &Value, meter: &mut Meter) -> Result<Vec<Value>> {
    let mut items = arguments.items();
    let parts: Vec<_> = items.by_ref().cloned().collect();
    meter.reserve_each(parts.len() + 16, Pair::BYTES)?;
    if !items.rest.is_nil() {
        bail!(Syntax, "a form cannot have a dot");
    }
    Ok(parts)
}

fn expansion(
    machine: &mut Machine,
    special: &Value,
    arguments: &Value,
    parts: Vec<Value>,
) -> Result<Value> {
    match special.builtin() {
        Some(builtin) if !builtin.arity.admits(parts.len()) => {
            bail!(
                Syntax,
                "malformed {}: expected ({})",
                builtin.name(),
                builtin.usage
            )
        }
        // These are special forms of the main language, which only the parser can expand.
        Some(builtin) if matches!(builtin.name(), "quote" | "quasiquote") => {
            Ok(Value::cons(special, arguments))
        }
        _ => machine.expand(special, parts),
    }
}

fn apply_late(machine: &mut Machine, arguments: &[Value]) -> Result<Next> {
    let operator = &arguments[0];
    let forms = arguments[1]
        .parts()
        .and_then(|mut parts| parts.next())
        .cloned()
        .unwrap_or_default();
    let application = match operator.role() {
        _ if is_function(operator) => {
            Value::cons(Value::core("call"), Value::cons(quoted(operator), forms))
        }
        None if macro_function(operator).is_none() => {
            bail!(
                Type,
                "{} is not a function",
                machine.settings.language.brief(operator)
            )
        }
        _ => Value::cons(operator, forms),
    };
    evaluate_in(machine, &application, &current_environment(machine))
}

//! The lisp-rs dialect, in which the meaning of a list depends on how its first item is written.

use triomphe::Arc;

use super::application::parts;
use super::{Definition, arithmetic, boolean, by_name, call, integers, only_boolean};
use crate::builtins::form;
use crate::compute::{Language, Machine, Next};
use crate::error::{Result, bail};
use crate::limits::Meter;
use crate::state::State;
use crate::value::{Builtin, Notation, Pair, Role, Symbol, Value};

pub(super) static DEFINITION: Definition = Definition {
    name: "lisp-rs",
    language: || Language {
        notation: Notation {
            undefined: "Void",
            ..Notation::STANDARD
        },
        ..by_name(&HELPERS[LIST_RULE])
    },
    state: || State::new(Arc::default()),
    builtins: &[OPERATORS, &HELPERS],
};

/// The operators are reserved words and not variables, so the root layer is empty.
static OPERATORS: &[Builtin] = &[
    Builtin::pure("+ a b", "The sum.", |a, _| arithmetic(a, i64::checked_add)),
    Builtin::pure("- a b", "The difference.", |a, _| {
        arithmetic(a, i64::checked_sub)
    }),
    Builtin::pure("* a b", "The product.", |a, _| {
        arithmetic(a, i64::checked_mul)
    }),
    Builtin::pure("/ a b", "The quotient, truncated towards zero.", |a, _| {
        arithmetic(a, i64::checked_div)
    }),
    Builtin::pure("< a b", "Whether the first is smaller.", |a, _| {
        comparison(a, i64::lt)
    }),
    Builtin::pure("> a b", "Whether the first is greater.", |a, _| {
        comparison(a, i64::gt)
    }),
    Builtin::pure("= a b", "Whether the integers are equal.", |a, _| {
        comparison(a, i64::eq)
    }),
    Builtin::pure("!= a b", "Whether the integers differ.", |a, _| {
        comparison(a, i64::ne)
    }),
];

const LIST_RULE: usize = 0;
const SEQUENCE: usize = 1;
const TEST: usize = 2;
const ARITY: usize = 3;
const INVOKE: usize = 4;

static HELPERS: [Builtin; 5] = [
    Builtin::pure(
        "list-rule form",
        "Tells built-in forms, calls and sequences apart.",
        list_rule,
    )
    .acting_as(Role::Special)
    .helper(),
    Builtin::pure(
        "sequence value...",
        "The list of the values, without each Void.",
        |a, m| {
            m.reserve_each(a.len(), Pair::BYTES)
                .map(|()| Value::list(a.iter().filter(|value| !value.is_undefined())))
        },
    )
    .helper(),
    Builtin::pure("if test", "Refuses anything but a boolean.", |a, _| {
        only_boolean(&a[0])
    }),
    Builtin::pure(
        "call function",
        "How many arguments the function wants.",
        |a, _| most_arguments(&a[0]).map(Value::from),
    )
    .helper(),
    Builtin::control(
        "invoke function argument...",
        "Calls the function without the surplus arguments.",
        invoke,
    )
    .helper(),
];

fn comparison(operands: &[Value], holds: fn(&i64, &i64) -> bool) -> Result<Value> {
    Ok(boolean(integers(operands)?.is_sorted_by(holds)))
}

fn list_rule(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let items = parts(&arguments[0], meter)?;
    let Some((head, rest)) = items.split_first() else {
        return Ok(form("error", ["() is not an expression".into()]));
    };
    let is_list = |form: &Value| form.is_nil() || form.as_pair().is_some();
    Ok(match (head.as_symbol(), rest) {
        (None, _) => call(&HELPERS[SEQUENCE], items),
        (Some("if"), [test, then, otherwise]) => form(
            "if",
            [
                call(&HELPERS[TEST], [test.clone()]),
                then.clone(),
                otherwise.clone(),
            ],
        ),
        (Some("if"), _) => bail!(Syntax, "malformed if: expected (if test then else)"),
        (Some("define"), [name, _]) if name.to_symbol().is_some() => {
            form("begin", [form("define", rest.to_vec()), Value::UNDEFINED])
        }
        (Some("define"), _) => bail!(Syntax, "malformed define: expected (define name value)"),
        (Some("lambda"), [parameters, body, ..]) if is_list(parameters) && is_list(body) => form(
            "dyn-lambda",
            [Value::list(parts(parameters, meter)?), body.clone()],
        ),
        (Some("lambda"), _) => bail!(
            Syntax,
            "malformed lambda: expected (lambda (parameter...) (body))"
        ),
        (Some(name), _) => match OPERATORS.iter().find(|operator| operator.name() == name) {
            Some(operator) => call(operator, rest.to_vec()),
            None => function_call(head, rest, meter)?,
        },
    })
}

/// Expands a call so that each argument is evaluated only if the function has a parameter for it.
fn function_call(name: &Value, arguments: &[Value], meter: &mut Meter) -> Result<Value> {
    meter.reserve_each(arguments.len(), 8 * Pair::BYTES)?;
    let function = || Value::from(Symbol::TEMPORARY);
    let is_wanted = |index: usize| form("<", [index.into(), call(&HELPERS[ARITY], [function()])]);
    let arguments = arguments
        .iter()
        .enumerate()
        .map(|(index, argument)| form("if", [is_wanted(index), argument.clone()]));
    Ok(form(
        "let-temporary",
        [
            name.clone(),
            call(&HELPERS[INVOKE], [function()].into_iter().chain(arguments)),
        ],
    ))
}

fn most_arguments(function: &Value) -> Result<u32> {
    let host = function.function()?.host_function().map(|host| host.arity);
    let arity = function
        .closure()
        .map(|closure| closure.code.arity())
        .or(host)
        .or(function.builtin().map(|builtin| builtin.arity));
    Ok(arity
        .and_then(|arity| u32::try_from(arity.max).ok())
        .unwrap_or(u32::MAX))
}

fn invoke(_: &mut Machine, arguments: &[Value]) -> Result<Next> {
    let wanted = most_arguments(&arguments[0])? as usize;
    Ok(Next::Call(
        arguments[0].clone(),
        arguments[1..].iter().take(wanted).cloned().collect(),
    ))
}

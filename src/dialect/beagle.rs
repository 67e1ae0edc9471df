//! The Beagle dialect, in which round brackets always apply and square ones always make a list.

use triomphe::Arc;

use super::application::operator_first;
use super::{Definition, boolean, by_name, call, only_boolean, open_root};
use crate::builtins::{current_environment, form, quoted};
use crate::compute::{Language, Machine};
use crate::error::{Result, bail, error};
use crate::limits::Meter;
use crate::read::LIST_LITERAL;
use crate::state::{Fallback, State};
use crate::value::number::float;
use crate::value::{Access, Builtin, IdSet, Nested, Notation, Object, Pair, Role, Symbol, Value};

pub(super) static DEFINITION: Definition = Definition {
    name: "beagle",
    language: || Language {
        notation: Notation {
            minimal: true,
            is_chrysalisp: false,
            undefined: "<null>",
        },
        ..by_name(&HELPERS[LIST_RULE])
    },
    state,
    builtins: &[ROOT, &HELPERS],
};

const TYPE_NAMES: [&str; 7] = [
    "number",
    "boolean",
    "char",
    "list",
    "function",
    "specialform",
    "null",
];

static ROOT: &[Builtin] = &[
    Builtin::pure(
        "define name value",
        "Binds a new name in the innermost scope.",
        |a, _| binding(DEFINE, a),
    )
    .acting_as(Role::Special),
    Builtin::pure(
        "set! name value",
        "Changes the nearest binding of the name.",
        |a, _| binding(ASSIGN, a),
    )
    .acting_as(Role::Special),
    Builtin::pure(
        "lambda parameters body more...",
        "A closure. The parameters are in square brackets.",
        lambda,
    )
    .acting_as(Role::Special),
    Builtin::pure(
        "cond clause...",
        "The result of the first [test result] whose test is true.",
        cond,
    )
    .acting_as(Role::Special),
    Builtin::pure(
        "cons item list",
        "The list with the item in front.",
        |a, m| {
            m.reserve(Pair::BYTES)
                .and_then(|()| Ok(Value::cons(&a[0], list(&a[1])?)))
        },
    ),
    Builtin::pure("car list", "The first item.", |a, _| {
        Ok(halves(&a[0])?.0.clone())
    }),
    Builtin::pure("cdr list", "The items after the first.", |a, _| {
        Ok(halves(&a[0])?.1.clone())
    }),
    Builtin::pure("null? list", "Whether the list is empty.", |a, _| {
        Ok(boolean(list(&a[0])?.is_nil()))
    }),
    Builtin::pure("+ a b", "The sum.", |a, _| {
        float(a[0].to::<f64>()? + a[1].to::<f64>()?)
    }),
    Builtin::pure("neg number", "The negation.", |a, _| {
        float(-a[0].to::<f64>()?)
    }),
    Builtin::pure(
        "number-< a b",
        "Whether the first number is smaller.",
        |a, _| Ok(boolean(a[0].to::<f64>()? < a[1].to::<f64>()?)),
    ),
    Builtin::pure(
        "eq? a b",
        "Whether two numbers, characters or booleans are equal.",
        equal,
    ),
    Builtin::pure("type value", "The name of the value's type.", |a, m| {
        m.reserve_each(type_name(&a[0]).len(), Pair::BYTES)
            .map(|()| Value::list(type_name(&a[0]).chars()))
    }),
    Builtin::pure(
        "datum name value",
        "The value wrapped in a type of that name.",
        datum,
    ),
    Builtin::pure("value datum", "What a datum wraps.", |a, _| {
        match a[0].object() {
            Some(Object::Tagged(_, content)) => Ok(content.0.clone()),
            _ => Err(a[0].unexpected("a datum")),
        }
    }),
];

const LIST_RULE: usize = 0;
const DEFINE: usize = 1;
const ASSIGN: usize = 2;
const TEST: usize = 3;
const NO_CLAUSE: usize = 4;

static HELPERS: [Builtin; 5] = [
    Builtin::effect(
        "list-rule form",
        "Every list is an application.",
        application,
    )
    .acting_as(Role::Special)
    .helper(),
    Builtin::effect("definition symbol value", "Does what define says.", define).helper(),
    Builtin::effect("assignment symbol value", "Does what set! says.", assign).helper(),
    Builtin::pure(
        "cond-test value",
        "Refuses anything but a boolean.",
        |a, _| only_boolean(&a[0]),
    )
    .helper(),
    Builtin::pure(
        "no-clause",
        "Ends a cond in which no test was true.",
        |_, _| bail!(User, "no test of this cond is true"),
    )
    .helper(),
];

/// There is no layer above the root: programs run in the scope that holds the built-in names.
fn state() -> State {
    let mut root = open_root(ROOT);
    root.table
        .bind(Symbol::new("true"), boolean(true), Access::Variable);
    root.table
        .bind(Symbol::new("false"), boolean(false), Access::Variable);
    State::new(Arc::new(root))
}

fn application(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    match arguments[0].as_pair() {
        Some((operator, arguments)) => operator_first(machine, operator, arguments),
        None => Ok(quoted(Value::NIL)),
    }
}

/// The items of a list literal.
fn bracketed<'a>(form: &'a Value, wanted: &str) -> Result<&'a Value> {
    let literal = form
        .as_pair()
        .filter(|(head, _)| head.is_builtin(&LIST_LITERAL));
    literal
        .map(|(_, items)| items)
        .ok_or_else(|| error!(Syntax, "expected {wanted}, got {}", form.brief()))
}

fn binding(helper: usize, parts: &mut [Value]) -> Result<Value> {
    let Some(name) = parts[0].to_symbol() else {
        bail!(Syntax, "expected a name, got {}", parts[0].brief())
    };
    Ok(call(&HELPERS[helper], [quoted(name), parts[1].take()]))
}

fn lambda(parts: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let parameters = bracketed(&parts[0], "parameters in square brackets")?;
    let names = parameters
        .to_vec(meter)?
        .iter()
        .map(Value::to_symbol)
        .collect::<Option<IdSet<_>>>();
    if names.is_none_or(|names| names.len() < parameters.items().count()) {
        bail!(Syntax, "the parameters must be distinct names");
    }
    Ok(form(
        "lambda",
        [parameters.clone()]
            .into_iter()
            .chain(parts[1..].iter().cloned()),
    ))
}

fn cond(clauses: &mut [Value], meter: &mut Meter) -> Result<Value> {
    meter.reserve_each(clauses.len(), 6 * Pair::BYTES)?;
    clauses
        .iter()
        .try_rfold(call(&HELPERS[NO_CLAUSE], []), |otherwise, clause| {
            let Ok((test, result)) = bracketed(clause, "[test result]")?.to() else {
                bail!(Syntax, "expected [test result], got {}", clause.brief())
            };
            Ok(form(
                "if",
                [call(&HELPERS[TEST], [test]), result, otherwise],
            ))
        })
}

fn define(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    let name = arguments[0].name()?;
    let scope = current_environment(machine);
    if machine
        .state
        .stale_table(&scope)
        .is_some_and(|table| table.get(name).is_some())
    {
        bail!(
            Constant,
            "this scope already has {name}; change it with set!"
        );
    }
    machine
        .state
        .define(
            &scope,
            name,
            arguments[1].clone(),
            Access::Variable,
            &mut machine.meter,
        )
        .map(|()| Value::UNDEFINED)
}

fn assign(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    let name = arguments[0].name()?;
    let scope = current_environment(machine);
    machine
        .state
        .assign(
            name,
            arguments[1].clone(),
            &scope,
            Fallback::Parents,
            &mut machine.meter,
        )
        .map(|()| Value::UNDEFINED)
}

fn list(value: &Value) -> Result<&Value> {
    value.list_items().map(|_| value)
}

fn halves(value: &Value) -> Result<(&Value, &Value)> {
    list(value)?
        .as_pair()
        .ok_or_else(|| error!(Range, "the list is empty"))
}

fn type_name(value: &Value) -> &str {
    match (value.object(), value.type_name()) {
        (Some(Object::Tagged(name, _)), _) => name,
        (_, "integer" | "float") => "number",
        (_, "special") => "specialform",
        (_, "undefined") => "null",
        (_, name) => name,
    }
}

fn equal(values: &mut [Value], _: &mut Meter) -> Result<Value> {
    let a = type_name(&values[0]);
    let b = type_name(&values[1]);
    if a != b || !matches!(a, "number" | "char" | "boolean") {
        bail!(
            Type,
            "expected two numbers, characters or booleans, got a {a:.60} and a {b:.60}"
        );
    }
    Ok(boolean(values[0] == values[1]))
}

fn datum(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let name = arguments[0]
        .to_vec(meter)?
        .iter()
        .map(Value::character)
        .collect::<Result<String>>()?;
    if name.is_empty() || TYPE_NAMES.contains(&name.as_str()) {
        bail!(Range, "{name:?} cannot be the name of a new type");
    }
    meter.reserve(Object::BYTES)?;
    Ok(Object::Tagged(name.into(), Nested(arguments[1].take())).into())
}

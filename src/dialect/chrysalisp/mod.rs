//! The ChrysaLisp dialect, in which every call gets an environment whose parent is the caller's,
//! and top-level forms are prebound.

mod control;

use triomphe::Arc;

use super::application::{MACRO, macro_function, meaning, operator_first, parts};
use super::{Definition, arithmetic, by_name, call, integers, open_root};
use crate::builtins::{self, current_environment, evaluate_in, expand_all, form, prebind, quoted};
use crate::compute::{Language, Machine, Next};
use crate::error::{Result, bail};
use crate::limits::Meter;
use crate::read::new_symbol;
use crate::state::{Layer, State};
use crate::value::{
    Access, Builtin, IdSet, Nested, Notation, Object, Pair, Role, Symbol, Value, equal,
};

use control::CONTROL;

pub(super) static DEFINITION: Definition = Definition {
    name: "chrysalisp",
    language,
    state,
    builtins: &[ROOT, &HELPERS, &CONTROL],
};

/// The builtins that ChrysaLisp takes unchanged from the main language.
const SHARED: [&str; 20] = [
    "quote",
    "quasiquote",
    "list",
    "sym",
    "defq",
    "setq",
    "def",
    "set",
    "get",
    "undef",
    "env",
    "env-resize",
    "penv",
    "tolist",
    "env-push",
    "env-pop",
    "bind",
    "prebind",
    "export",
    "export-symbols",
];

static ROOT: &[Builtin] = &[
    Builtin::pure(
        "if test then [else]",
        "Evaluates then unless the test is :nil.",
        conditional,
    )
    .acting_as(Role::Special),
    Builtin::pure(
        "progn form...",
        "Evaluates the forms and gives the last value, or :nil.",
        |a, _| Ok(sequence(a)),
    )
    .acting_as(Role::Special),
    Builtin::pure(
        "lambda pattern body...",
        "A function that runs under its caller's environment.",
        |a, m| function("lambda", a, m),
    )
    .acting_as(Role::Special),
    Builtin::pure(
        "defun name pattern body...",
        "Binds a new name to a function.",
        |a, m| definition(a, m, |function| function),
    )
    .acting_as(Role::Special),
    Builtin::pure(
        "defmacro name pattern body...",
        "Binds a new name to a macro.",
        |a, m| definition(a, m, |function| call(&HELPERS[AS_MACRO], [function])),
    )
    .acting_as(Role::Special),
    Builtin::control(
        "eval form [environment]",
        "Evaluates the form with the environment current, without prebinding it.",
        eval,
    ),
    Builtin::control(
        "export-classes names",
        "Exports N, *class_N* and N? for each name N.",
        export_classes,
    ),
    Builtin::control(
        "import path [environment]",
        "Runs a file, unless it has been imported. After a first ./ each further one goes up a \
         folder.",
        import,
    ),
    Builtin::pure("+ a b more...", "The sum.", |a, _| {
        arithmetic(a, i64::checked_add)
    }),
    Builtin::pure("- a b more...", "The first minus the others.", |a, _| {
        arithmetic(a, i64::checked_sub)
    }),
    Builtin::pure("* a b more...", "The product.", |a, _| {
        arithmetic(a, i64::checked_mul)
    }),
    Builtin::pure(
        "/ a b more...",
        "The quotient, truncated towards zero.",
        |a, _| arithmetic(a, i64::checked_div),
    ),
    Builtin::pure(
        "% a b more...",
        "The remainder, with the sign of the dividend.",
        |a, _| arithmetic(a, i64::checked_rem),
    ),
    Builtin::pure(
        "= a b more...",
        "Whether the integers are all equal.",
        |a, _| neighbours(a, i64::eq),
    ),
    Builtin::pure("< a b more...", "Whether the integers rise.", |a, _| {
        neighbours(a, i64::lt)
    }),
    Builtin::pure("> a b more...", "Whether the integers fall.", |a, _| {
        neighbours(a, i64::gt)
    }),
    Builtin::pure(
        "<= a b more...",
        "Whether the integers never fall.",
        |a, _| neighbours(a, i64::le),
    ),
    Builtin::pure(
        ">= a b more...",
        "Whether the integers never rise.",
        |a, _| neighbours(a, i64::ge),
    ),
    Builtin::pure(
        "/= a b more...",
        "Whether the integers all differ.",
        |a, _| {
            Ok(truth(
                integers(a)?
                    .into_iter()
                    .collect::<std::collections::BTreeSet<_>>()
                    .len()
                    == a.len(),
            ))
        },
    ),
    Builtin::pure(
        "eql a b",
        "Whether two values are the same: data by content, anything else by identity.",
        |a, m| equal(&a[0], &a[1], m).map(truth),
    ),
];

const LIST_RULE: usize = 0;
const TOP_RULE: usize = 1;
const IS_TRUE: usize = 2;
const DEFINE_NEW: usize = 3;
const AS_MACRO: usize = 4;

static HELPERS: [Builtin; 5] = [
    Builtin::effect(
        "list-rule form",
        "Tells macro uses from applications.",
        list_rule,
    )
    .acting_as(Role::Special)
    .helper(),
    Builtin::effect(
        "top-rule form",
        "Expands all macros, then prebinds.",
        top_rule,
    )
    .acting_as(Role::Special)
    .helper(),
    Builtin::pure(
        "true? value",
        "Whether the value is anything but :nil.",
        |a, _| Ok((a[0].as_symbol() != Some(":nil")).into()),
    )
    .helper(),
    Builtin::effect(
        "definition symbol value",
        "Binds a name that has no value yet.",
        define_new,
    )
    .helper(),
    Builtin::pure(
        "as-macro function",
        "Marks a function as a macro.",
        |a, m| {
            m.reserve(Object::BYTES)
                .map(|()| Object::Tagged(MACRO.into(), Nested(a[0].take())).into())
        },
    )
    .helper(),
];

fn language() -> Language {
    let mut language = by_name(&HELPERS[LIST_RULE]);
    language.grammar.top_rule = Some(HELPERS[TOP_RULE].value());
    Language {
        notation: Notation {
            is_chrysalisp: true,
            ..Notation::STANDARD
        },
        nothing: truth(false),
        replaceable: &CONTROL,
        ..language
    }
}

fn state() -> State {
    State::new(Layer::child(&Arc::new(open_root(
        SHARED
            .into_iter()
            .filter_map(builtins::find)
            .chain(ROOT)
            .chain(&CONTROL),
    ))))
}

fn truth(truth: bool) -> Value {
    Value::symbol(if truth { ":t" } else { ":nil" })
}

fn top_rule(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    let expanded = expand_all(machine, &arguments[0], expansion)?;
    prebind(machine, &expanded)
}

fn expansion(machine: &mut Machine, form: &Value, meaning: &Value) -> Result<Option<Value>> {
    let Some(function) = macro_function(meaning) else {
        return Ok(None);
    };
    let arguments = parts(form.pair()?.1, &mut machine.meter)?;
    machine.expand_into_form(function, arguments).map(Some)
}

fn list_rule(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    let Some((operator, operands)) = arguments[0].as_pair() else {
        return Ok(form("error", ["() is not an expression".into()]));
    };
    let meaning = meaning(machine, operator)?.unwrap_or_default();
    match expansion(machine, &arguments[0], &meaning)? {
        Some(expansion) => Ok(expansion),
        None if operator.is_callable() => Ok(Value::cons(Value::core("call"), &arguments[0])),
        None => operator_first(machine, operator, operands),
    }
}

fn conditional(parts: &mut [Value], _: &mut Meter) -> Result<Value> {
    let otherwise = parts.get(2).cloned().unwrap_or_else(|| truth(false));
    Ok(form(
        "if",
        [
            call(&HELPERS[IS_TRUE], [parts[0].take()]),
            parts[1].take(),
            otherwise,
        ],
    ))
}

fn sequence(forms: &[Value]) -> Value {
    if forms.is_empty() {
        truth(false)
    } else {
        form("begin", forms.to_vec())
    }
}

/// Expands a function into a `dyn-lambda`. A pattern of distinct plain names serves as the
/// parameter list. For any other, the function takes all its arguments as a list and passes them to
/// `bind`.
fn function(name: &str, parts: &[Value], meter: &mut Meter) -> Result<Value> {
    let pattern = &parts[0];
    let body = sequence(&parts[1..]);
    let plain = |item: &Value| {
        item.to_symbol().filter(|_| {
            item.as_symbol()
                .is_some_and(|name| !name.starts_with(['&', ':']))
        })
    };
    let length = pattern.proper_length(meter)?;
    if pattern
        .items()
        .filter_map(plain)
        .collect::<IdSet<_>>()
        .len()
        == length
    {
        return Ok(form("dyn-lambda", [name.into(), pattern.clone(), body]));
    }
    let arguments = Value::symbol("\0arguments");
    Ok(form(
        "dyn-lambda",
        [
            name.into(),
            arguments.clone(),
            form("bind", [quoted(pattern), arguments]),
            body,
        ],
    ))
}

fn definition(parts: &[Value], meter: &mut Meter, wrap: fn(Value) -> Value) -> Result<Value> {
    let Some(name) = parts[0].to_symbol() else {
        bail!(Syntax, "expected a name, got {}", parts[0].brief())
    };
    Ok(call(
        &HELPERS[DEFINE_NEW],
        [
            quoted(name),
            wrap(function(&name.name(), &parts[1..], meter)?),
        ],
    ))
}

fn define_new(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    let name = arguments[0].name()?;
    let environment = current_environment(machine);
    if machine.lookup(name, &environment)?.is_some_and(|value| {
        !value.is(&truth(false)) && !machine.settings.language.is_replaceable(name, &value)
    }) {
        bail!(Constant, "{name} is defined already");
    }
    machine
        .state
        .define(
            &environment,
            name,
            arguments[1].clone(),
            Access::Variable,
            &mut machine.meter,
        )
        .map(|()| arguments[1].clone())
}

fn eval(machine: &mut Machine, arguments: &[Value]) -> Result<Next> {
    match arguments.get(1) {
        Some(other) if !other.is_scope() => Err(other.unexpected("an environment")),
        given => evaluate_in(
            machine,
            &arguments[0],
            &given
                .cloned()
                .unwrap_or_else(|| current_environment(machine)),
        ),
    }
}

fn import(machine: &mut Machine, arguments: &[Value]) -> Result<Next> {
    let mut arguments = arguments.to_vec();
    let path = arguments[0].text()?;
    machine.meter.reserve(2 * path.len())?;
    let path = path.to_str();
    let file = path.trim_start_matches("./");
    if let folders @ 2.. = (path.len() - file.len()) / "./".len() {
        arguments[0] = ("../".repeat(folders - 1) + file).into();
    }
    Ok(Next::Call(Value::core("import"), arguments))
}

fn export_classes(machine: &mut Machine, arguments: &[Value]) -> Result<Next> {
    let mut names: Vec<Symbol> = Vec::new();
    for class in arguments[0].to_vec(&mut machine.meter)? {
        let class = class.name()?;
        let meter = &mut machine.meter;
        meter.reserve(3 * Pair::BYTES)?;
        names.extend([
            class,
            new_symbol(&format!("*class_{class}*"), meter)?,
            new_symbol(&format!("{class}?"), meter)?,
        ]);
    }
    Ok(Next::Call(
        Value::core("export-symbols"),
        vec![names.into()],
    ))
}

fn neighbours(values: &[Value], holds: fn(&i64, &i64) -> bool) -> Result<Value> {
    Ok(truth(integers(values)?.is_sorted_by(holds)))
}

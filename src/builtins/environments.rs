//! Builtins for first-class environments.
//!
//! In the main language, the current environment is the innermost pushed environment or global
//! layer. In a dialect whose scopes are all frames, it is the caller's frame.

use super::lists::new_list;
use super::{form, quoted};
use crate::compute::Machine;
use crate::error::{Result, bail};
use crate::state::{BoundIn, Fallback};
use crate::value::{Access, Builtin, Pair, Repr, Role, Scope, Symbol, Table, Value};

pub(super) static ENVIRONMENTS: &[Builtin] = &[
    Builtin::effect(
        "env [size]",
        "The current environment. With a size, a new empty one with no parent: a property set.",
        environment,
    ),
    Builtin::effect(
        "penv [environment]",
        "The parent of an environment, by default the current one, or ().",
        parent,
    ),
    Builtin::effect(
        "defq name value more...",
        "Binds each name to its value in the current environment.",
        define_quoted,
    )
    .acting_as(Role::Special),
    Builtin::effect(
        "setq name value more...",
        "Assigns each value to the nearest environment that has its name.",
        set_quoted,
    )
    .acting_as(Role::Special),
    Builtin::effect(
        "def environment symbol value more...",
        "Binds each symbol to its value in the environment.",
        |m, a| each_pair(m, a, define),
    ),
    Builtin::effect(
        "set environment symbol value more...",
        "Assigns each value, searching from the environment.",
        |m, a| each_pair(m, a, assign),
    ),
    Builtin::effect(
        "get symbol [environment]",
        "The nearest binding, searching from the environment or the current one, or ().",
        get,
    ),
    Builtin::effect(
        "undef environment symbol...",
        "Removes the symbols from that environment alone, and gives it.",
        undefine,
    ),
    Builtin::effect(
        "tolist environment",
        "The environment's own bindings as (symbol value) lists, in order of first binding.",
        to_list,
    ),
    Builtin::effect(
        "env-push [environment]",
        "A new child of the environment. Without one, a child of the current one, \
         which becomes current.",
        push,
    ),
    Builtin::effect(
        "env-pop [environment]",
        "Cuts the environment off from its parent and gives that. Without one, undoes a push.",
        pop,
    ),
    Builtin::effect(
        "env-resize size [environment]",
        "Gives the environment. The size is only a hint.",
        |m, a| size(&a[0]).and(chosen(m, a.get(1))),
    ),
];

fn has_frames_only(machine: &Machine) -> bool {
    machine.settings.language.grammar.scopes_by_name
}

pub(crate) fn current_environment(machine: &Machine) -> Value {
    if has_frames_only(machine) {
        machine.calling_frame()
    } else {
        machine.state.base().current.clone()
    }
}

/// Checks an optional environment argument, which defaults to the current environment.
pub(super) fn chosen(machine: &Machine, given: Option<&Value>) -> Result<Value> {
    match given {
        Some(value) if value.is_scope() && (!value.is_frame() || has_frames_only(machine)) => {
            Ok(value.clone())
        }
        Some(other) => Err(other.unexpected("an environment")),
        None => Ok(current_environment(machine)),
    }
}

/// Looks a name up in an environment and its ancestors. The symbol's own value does not count.
pub(super) fn search(
    machine: &mut Machine,
    name: Symbol,
    environment: &Value,
) -> Result<Option<Value>> {
    let found = machine
        .state
        .lookup(name, environment, Fallback::Parents, &mut machine.meter)?;
    Ok(found
        .filter(|found| !matches!(found.bound_in, BoundIn::Own))
        .map(|found| found.value))
}

pub(super) fn define(
    machine: &mut Machine,
    environment: &Value,
    name: Symbol,
    value: Value,
) -> Result<()> {
    machine.meter.charge(1)?;
    machine.state.define(
        environment,
        name,
        value,
        Access::Variable,
        &mut machine.meter,
    )
}

/// Whether a name is spelled like `+limit`, which marks it as a constant: `prebind` replaces it by
/// its value, and `set` refuses to assign it.
pub(super) fn is_constant(name: Symbol) -> bool {
    name.interned_name()
        .is_some_and(|name| name.len() > 1 && name.starts_with('+'))
}

fn assign(machine: &mut Machine, environment: &Value, name: Symbol, value: Value) -> Result<()> {
    if is_constant(name) {
        bail!(Constant, "{name} is a constant and cannot be assigned");
    }
    machine.meter.charge(1)?;
    machine.state.assign(
        name,
        value,
        environment,
        Fallback::Parents,
        &mut machine.meter,
    )
}

fn each_pair(
    machine: &mut Machine,
    arguments: &[Value],
    act: fn(&mut Machine, &Value, Symbol, Value) -> Result<()>,
) -> Result<Value> {
    let (pairs, []) = arguments[1..].as_chunks() else {
        bail!(Arity, "each symbol needs a value")
    };
    let environment = chosen(machine, arguments.first())?;
    pairs
        .iter()
        .try_for_each(|[name, value]| act(machine, &environment, name.name()?, value.clone()))?;
    Ok(arguments[arguments.len() - 1].clone())
}

/// Expands `name value ...` into a `begin` with the form that `expand` makes for each pair.
fn each_quoted(
    machine: &mut Machine,
    parts: &[Value],
    expand: impl Fn(Symbol, Value) -> Value,
) -> Result<Value> {
    let (pairs, []) = parts.as_chunks() else {
        bail!(Syntax, "each name needs a value")
    };
    machine.meter.reserve_each(pairs.len(), 8 * Pair::BYTES)?;
    let step = |[name, value]: &[Value; 2]| match name.to_symbol() {
        Some(name) => Ok(expand(name, value.clone())),
        None => bail!(Syntax, "expected a name, got {}", name.brief()),
    };
    Ok(form(
        "begin",
        pairs.iter().map(step).collect::<Result<Vec<_>>>()?,
    ))
}

fn define_quoted(machine: &mut Machine, parts: &[Value]) -> Result<Value> {
    let definer = if has_frames_only(machine) {
        "define"
    } else {
        "defvar"
    };
    each_quoted(machine, parts, |name, value| match name.is_keyword() {
        true => form("def", [form("env", []), name.into(), value]),
        false => form(definer, [name.into(), value]),
    })
}

fn set_quoted(machine: &mut Machine, parts: &[Value]) -> Result<Value> {
    each_quoted(machine, parts, |name, value| {
        form("set", [form("env", []), quoted(name), value])
    })
}

fn size(hint: &Value) -> Result<()> {
    if hint.clamped_integer()? < 1 {
        bail!(Range, "the size must be at least 1, not {}", hint.brief());
    }
    Ok(())
}

fn environment(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    let Some(hint) = arguments.first() else {
        return Ok(current_environment(machine));
    };
    size(hint).map(|()| {
        machine.state.new_scope(
            Symbol::ENVIRONMENT,
            Scope::new(Table::default(), Value::UNDEFINED),
            &mut machine.meter,
        )
    })
}

fn parent_of(machine: &Machine, environment: &Value) -> Option<Value> {
    match machine.state.level(environment) {
        Some(level) => level.checked_sub(1).map(|level| Value(Repr::Layer(level))),
        None => Some(machine.state.parent(environment))
            .filter(|parent| parent.is_scope())
            .cloned(),
    }
}

/// The value if there is one, and otherwise the language's value for "nothing", such as `()` in the
/// main language or `:nil` in ChrysaLisp.
pub(super) fn or_nothing(machine: &Machine, value: Option<Value>) -> Value {
    value.unwrap_or_else(|| machine.settings.language.nothing.clone())
}

fn parent(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    Ok(or_nothing(
        machine,
        parent_of(machine, &chosen(machine, arguments.first())?),
    ))
}

/// The parent of the current environment.
pub(super) fn outer_environment(machine: &Machine) -> Result<Value> {
    let Some(parent) = parent_of(machine, &current_environment(machine)) else {
        bail!(Range, "the current environment has no parent")
    };
    Ok(parent)
}

fn get(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    let name = arguments[0].name()?;
    let environment = chosen(machine, arguments.get(1))?;
    search(machine, name, &environment).map(|value| or_nothing(machine, value))
}

fn undefine(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    let environment = chosen(machine, arguments.first())?;
    arguments[1..]
        .iter()
        .try_for_each(|name| machine.state.undefine(&environment, name.name()?))?;
    Ok(environment)
}

fn to_list(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    let environment = chosen(machine, arguments.first())?;
    let Some(table) = machine.state.table(&environment) else {
        return Ok(Value::NIL);
    };
    machine.meter.reserve_each(table.len(), 3 * Pair::BYTES)?;
    let visible = table
        .ordered()
        .into_iter()
        .filter(|(name, slot)| !name.is_hidden() && !matches!(slot.value.0, Repr::Absent(_)));
    new_list(
        visible
            .map(|(name, slot)| (name, &slot.value).into())
            .collect::<Vec<_>>(),
        &mut machine.meter,
    )
}

fn push(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    let scope = Scope::new(Table::default(), chosen(machine, arguments.first())?);
    if !arguments.is_empty() {
        return Ok(machine
            .state
            .new_scope(Symbol::ENVIRONMENT, scope, &mut machine.meter));
    }
    let pushed = machine
        .state
        .new_scope(Symbol::PUSHED, scope, &mut machine.meter);
    Ok(make_current(machine, pushed))
}

fn pop(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    let environment = chosen(machine, arguments.first())?;
    match (environment.scope_cell(), parent_of(machine, &environment)) {
        (Some(cell), Some(parent)) if arguments.is_empty() && cell.name == Symbol::PUSHED => {
            Ok(make_current(machine, parent))
        }
        _ if arguments.is_empty() => bail!(Range, "there is no push to undo"),
        (None, Some(_)) => bail!(Constant, "a global layer cannot be cut off from its parent"),
        (cell, parent) => {
            if let Some(cell) = cell {
                machine.state.orphan(cell);
            }
            Ok(or_nothing(machine, parent))
        }
    }
}

fn make_current(machine: &mut Machine, environment: Value) -> Value {
    if has_frames_only(machine) {
        machine.set_caller_frame(environment.clone());
    } else {
        machine.state.set_current(environment.clone());
    }
    environment
}

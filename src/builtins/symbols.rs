//! Builtins for symbols, their own values and packages.

use super::lists::new_list;
use super::strings::whole;
use crate::compute::Machine;
use crate::error::{Result, bail};
use crate::limits::Meter;
use crate::read::new_symbol;
use crate::value::{Absence, Access, Builtin, Object, Repr, Slot, Symbol, Value};

const PACKAGES: [&str; 2] = ["INIT", "KEYWORD"];

pub(super) static SYMBOLS: &[Builtin] = &[
    Builtin::pure(
        "sym name",
        "The symbol or keyword that a string spells. A symbol gives itself.",
        intern,
    ),
    Builtin::effect(
        "gensym",
        "A new symbol that is equal to no other.",
        generate,
    ),
    Builtin::effect(
        "symbol-value symbol",
        "The symbol's own value, or the undefined value.",
        own_value,
    )
    .sx(),
    Builtin::effect(
        "set-symbol-value symbol value",
        "Sets the symbol's own value, which is the last place that a lookup tries.",
        set_own_value,
    )
    .sx(),
    Builtin::effect(
        "freeze-symbol-value symbol",
        "Makes the symbol's own value constant.",
        freeze,
    )
    .sx(),
    Builtin::effect(
        "frozen-symbol-value symbol",
        "Whether the symbol's own value is frozen.",
        |m, a| Ok(is_frozen(m, a[0].name()?).into()),
    )
    .sx(),
    Builtin::pure("symbol-package symbol", "The symbol's package.", |a, _| {
        Ok(package(PACKAGES[usize::from(a[0].name()?.is_keyword())]))
    })
    .sx(),
    Builtin::pure(
        "find-package name",
        "The package of that name, or ().",
        |a, m| Ok(find_package(&whole(&a[0], m)?).into()),
    )
    .sx(),
    Builtin::pure("current-package", "The package INIT.", |_, _| {
        Ok(package(PACKAGES[0]))
    })
    .sx(),
    Builtin::pure("package-list", "All packages.", |_, m| {
        new_list(PACKAGES.map(package), m)
    })
    .sx(),
    Builtin::effect(
        "package-symbols [package]",
        "The package's symbols that have a binding or an own value, by name.",
        package_symbols,
    )
    .sx(),
];

fn intern(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    match &arguments[0].0 {
        Repr::Symbol(symbol) => Ok((*symbol).into()),
        Repr::Text(name)
            if name
                .pieces()
                .next()
                .is_some_and(|start| start.starts_with('\0')) =>
        {
            bail!(Range, "a name cannot start with a NUL character")
        }
        _ => new_symbol(&whole(&arguments[0], meter)?, meter).map(Value::from),
    }
}

fn generate(machine: &mut Machine, _: &[Value]) -> Result<Value> {
    let count = &mut machine.state.base_mut().gensyms;
    *count = count.wrapping_add(1);
    Ok(Symbol::generated(*count).into())
}

fn own_value(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    let value = machine
        .state
        .base()
        .own_value(arguments[0].name()?)
        .map(|slot| slot.value);
    Ok(value
        .filter(|value| !matches!(value.0, Repr::Absent(_)))
        .unwrap_or(Value::UNDEFINED))
}

fn is_frozen(machine: &Machine, name: Symbol) -> bool {
    machine
        .state
        .base()
        .own_value(name)
        .is_some_and(|slot| slot.access == Access::Constant)
}

fn bind_own(machine: &mut Machine, name: Symbol, value: Value, access: Access) {
    machine.meter.count(Slot::BYTES);
    machine.state.evict(name);
    machine
        .state
        .base_mut()
        .own_mut(name)
        .bind(name, value, access);
}

fn set_own_value(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    let name = arguments[0].name()?;
    if is_frozen(machine, name) {
        bail!(Constant, "the value of {name} is frozen");
    }
    bind_own(machine, name, arguments[1].clone(), Access::Variable);
    Ok(arguments[1].clone())
}

fn freeze(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    let name = arguments[0].name()?;
    if !is_frozen(machine, name) {
        let value = machine
            .state
            .base()
            .own_value(name)
            .map_or(Value::absent(Absence::Undefined), |slot| slot.value);
        bind_own(machine, name, value, Access::Constant);
    }
    Ok(Value::NIL)
}

fn package(name: &'static str) -> Value {
    Object::Package(name).into()
}

pub(crate) fn find_package(name: &str) -> Option<Value> {
    PACKAGES.into_iter().find(|own| *own == name).map(package)
}

fn package_symbols(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    let wants_keywords = match arguments
        .first()
        .map(|argument| (argument, argument.object()))
    {
        None => false,
        Some((_, Some(Object::Package(name)))) => *name == PACKAGES[1],
        Some((other, _)) => return Err(other.unexpected("a package")),
    };
    let mut names: Vec<_> = machine.state.visible_names().collect();
    machine.meter.charge(4 * names.len())?;
    names.retain(|name| name.is_keyword() == wants_keywords);
    names.sort_by(|a, b| a.by_name(*b));
    names.dedup();
    new_list(names.into_iter().map(Value::from), &mut machine.meter)
}

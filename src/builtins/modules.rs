//! Builtins for modules: importing files, exporting names and prebinding forms.

use super::environments::{
    chosen, current_environment, define, or_nothing, outer_environment, search,
};
use super::strings::whole;
use super::{SYNTAX, prebind};
use crate::compute::{Import, Machine, Next};
use crate::error::{Result, bail};
use crate::read::new_symbol;
use crate::value::{Builtin, Symbol, Value};

pub(super) static MODULES: &[Builtin] = &[
    Builtin::effect(
        "prebind form",
        "The form with functions in front position, and +constants elsewhere, \
         replaced by their values.",
        |m, a| prebind(m, &a[0]),
    ),
    Builtin::effect(
        "export environment symbols",
        "Binds each symbol in the environment to what get finds now.",
        |m, a| export(m, &chosen(m, a.first())?, &a[1]),
    ),
    Builtin::effect(
        "export-symbols symbols",
        "Exports the symbols to the parent of the current environment.",
        |m, a| export(m, &outer_environment(m)?, &a[0]),
    ),
    Builtin::control(
        "import path [environment]",
        "Runs a file in the environment or the current one, unless that or an \
         ancestor has imported it. The path :syntax binds match, for and ->.",
        import,
    ),
];

fn export(machine: &mut Machine, target: &Value, names: &Value) -> Result<Value> {
    let current = current_environment(machine);
    for name in names.to_vec(&mut machine.meter)? {
        let value = search(machine, name.name()?, &current)?;
        define(machine, target, name.name()?, or_nothing(machine, value))?;
    }
    Ok(names.clone())
}

fn import(machine: &mut Machine, arguments: &[Value]) -> Result<Next> {
    let is_main_language = machine.settings.language.grammar.list_rule.is_none();
    if arguments[0].is_keyword() && is_main_language {
        return import_syntax(machine, arguments).map(|()| Next::Value(Value::UNDEFINED));
    }
    let path = whole(&arguments[0], &mut machine.meter)?;
    let environment = chosen(machine, arguments.get(1))?;
    let source = machine.load_source(&path)?;
    let cycle: Vec<_> = machine
        .loading()
        .map(|source| source.name())
        .skip_while(|name| *name != source.name())
        .collect();
    if !cycle.is_empty() {
        bail!(
            Host,
            "these files import each other: {} -> {}",
            cycle.join(" -> "),
            source.name()
        );
    }
    // An import is recorded as a hidden binding in the importing environment. The record is
    // therefore part of the state, and a rollback undoes it along with the file's definitions.
    let mark = new_symbol(&format!("\0imported {}", source.name()), &mut machine.meter)?;
    if search(machine, mark, &environment)?.is_some() {
        return Ok(Next::Value(Value::UNDEFINED));
    }
    let is_elsewhere = !environment.is(&machine.state.base().current);
    Ok(Next::Import(Import {
        load: machine.read(&source)?,
        environment,
        is_elsewhere,
        mark,
    }))
}

fn import_syntax(machine: &mut Machine, arguments: &[Value]) -> Result<()> {
    if arguments[0].as_symbol() != Some(":syntax") {
        return Err(arguments[0].unexpected("a path or :syntax"));
    }
    let environment = chosen(machine, arguments.get(1))?;
    for form in SYNTAX {
        define(
            machine,
            &environment,
            Symbol::new(form.name()),
            form.value(),
        )?;
    }
    Ok(())
}

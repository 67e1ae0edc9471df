//! Prebinding, which replaces names in a form by their current values, and full macro expansion.
//!
//! Both rebuild a form while telling its code from its data, so they share one traversal.

use super::environments::{current_environment, is_constant, search};
use crate::compute::Machine;
use crate::error::Result;
use crate::limits::with_stack;
use crate::value::{Pair, Role, Symbol, Value};

/// Takes a form and the value of its head. Returns the expansion if that value is a macro.
type Expand = fn(&mut Machine, &Value, &Value) -> Result<Option<Value>>;

struct Prebinder<'a> {
    machine: &'a mut Machine,
    environment: Value,
    pass: Pass,
}

#[derive(Clone, Copy)]
enum Pass {
    Expand(Expand),
    Bind,
}

/// What a piece of a form is, which decides whether names and macros in it are replaced.
#[derive(Clone, Copy)]
enum Part {
    Code,
    Data,
    /// Part of a quasiquoted template, at this depth of nesting.
    Template(usize),
    /// A list of `(name code)`.
    Bindings,
    /// One `(name code)` of such a list.
    Binding,
}

pub(crate) fn prebind(machine: &mut Machine, form: &Value) -> Result<Value> {
    run_pass(machine, form, Pass::Bind)
}

/// Expands the macros at every depth of a form, except in quoted data and parameter lists.
pub(crate) fn expand_all(machine: &mut Machine, form: &Value, expand: Expand) -> Result<Value> {
    run_pass(machine, form, Pass::Expand(expand))
}

fn run_pass(machine: &mut Machine, form: &Value, pass: Pass) -> Result<Value> {
    machine.building(form, |machine| {
        Prebinder {
            environment: current_environment(machine),
            machine,
            pass,
        }
        .part(form, Part::Code)
    })
}

impl Prebinder<'_> {
    fn meaning(&mut self, form: &Value) -> Result<Option<Value>> {
        match form.to_symbol() {
            Some(name) if !name.is_keyword() => search(self.machine, name, &self.environment),
            _ => Ok(Some(form.clone())),
        }
    }

    fn part(&mut self, form: &Value, part: Part) -> Result<Value> {
        match (form.as_pair(), part, self.pass) {
            (_, Part::Data, _) => Ok(form.clone()),
            (Some((head, _)), ..) => {
                self.machine.meter.enter()?;
                let rebuilt = with_stack(|| self.list(form, head, part));
                self.machine.meter.leave();
                rebuilt.map_err(|error| error.at(form.origin().map(|origin| origin.list())))
            }
            (None, Part::Code, Pass::Bind) if form.to_symbol().is_some_and(is_constant) => {
                Ok(self.meaning(form)?.map_or_else(|| form.clone(), literal))
            }
            _ => Ok(form.clone()),
        }
    }

    fn list(&mut self, form: &Value, head: &Value, part: Part) -> Result<Value> {
        match (part, head.to_symbol()) {
            (Part::Template(1), Some(Symbol::UNQUOTE | Symbol::UNQUOTE_SPLICING))
            | (Part::Binding, _) => self.rebuild(form, Some(head), |_| Part::Code),
            (Part::Template(level), Some(Symbol::UNQUOTE | Symbol::UNQUOTE_SPLICING)) => {
                self.rebuild(form, None, |_| Part::Template(level - 1))
            }
            (Part::Template(level), Some(Symbol::QUASIQUOTE)) => {
                self.rebuild(form, None, |_| Part::Template(level + 1))
            }
            (Part::Template(_), _) => self.rebuild(form, None, |_| part),
            (Part::Bindings, _) => self.rebuild(form, None, |_| Part::Binding),
            _ => self.code(form, head),
        }
    }

    fn code(&mut self, form: &Value, head: &Value) -> Result<Value> {
        let meaning = self.meaning(head)?.unwrap_or_default();
        if let Pass::Expand(expand) = self.pass
            && let Some(expansion) = expand(self.machine, form, &meaning)?
        {
            return self.part(&expansion, Part::Code);
        }
        let is_replaced = matches!(self.pass, Pass::Bind)
            && matches!(meaning.role(), Some(Role::Function | Role::Special))
            && !head.to_symbol().is_some_and(|name| {
                self.machine
                    .settings
                    .language
                    .is_replaceable(name, &meaning)
            });
        let head = if is_replaced {
            Some(&meaning)
        } else {
            head.to_symbol().map(|_| head)
        };
        let special = meaning
            .builtin()
            .filter(|builtin| builtin.role != Role::Function)
            .map(|builtin| builtin.name());
        // A string label, or the name of a named `let`, moves the parameters one place right.
        let shift = usize::from(form.items().nth(1).is_some_and(|first| {
            first.type_name() == "string" || special == Some("let") && first.to_symbol().is_some()
        }));
        self.rebuild(form, head, |index| {
            match (special.unwrap_or_default(), index) {
                ("quote", _)
                | ("defun" | "defdyn" | "defmacro", ..=2)
                | ("define" | "defvar" | "defconst" | "set!", 1) => Part::Data,
                ("lambda" | "dyn-lambda", _) if index <= 1 + shift => Part::Data,
                ("let" | "let*" | "letrec", _) if index == 1 + shift => Part::Bindings,
                ("for", 1) => Part::Bindings,
                ("match", 2..) => Part::Binding,
                ("quasiquote", _) => Part::Template(1),
                _ => Part::Code,
            }
        })
    }

    /// Copies a list with its source position, and processes each item as `part` says for its
    /// index. If `head` is given, it replaces the first item and is not processed.
    fn rebuild(
        &mut self,
        list: &Value,
        head: Option<&Value>,
        part: impl Fn(usize) -> Part,
    ) -> Result<Value> {
        let (length, end) = list.spine(&mut self.machine.meter)?;
        self.machine.meter.hold(length * Pair::BYTES)?;
        self.machine.meter.charge(length)?;
        let item = |(index, item)| {
            head.filter(|_| index == 0)
                .map_or_else(|| self.part(item, part(index)), |head| Ok(head.clone()))
        };
        let items = list
            .items()
            .enumerate()
            .map(item)
            .collect::<Result<Vec<_>>>()?;
        Ok(Value::list_onto(items, end.clone()).written_at(list.origin().cloned()))
    }
}

/// A form that evaluates to the value.
fn literal(value: Value) -> Value {
    let is_code = value.is_nil()
        || value.as_pair().is_some()
        || value.to_symbol().is_some_and(|name| !name.is_keyword());
    if is_code { super::quoted(value) } else { value }
}

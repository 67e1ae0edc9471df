//! Forms that a debugger evaluates again and again: conditions, and what it watches.
//!
//! Compiling a form and running it beside the program takes microseconds, which is far too long for
//! something that happens at each turn of a hot loop. But most such forms only apply pure builtins
//! to variables, as `(map-get stock :tea)` does, and those are worked out directly.

use super::Machine;
use crate::error::{Error, ErrorDetail, ErrorKind, Result, Source, bail};
use crate::limits::Meter;
use crate::read::{Author, Form, read_all};
use crate::state::unbound;
use crate::value::{Access, Action, Builtin, Scope, Symbol, Table, Value};

const MOST_ARGUMENTS: usize = 4;

#[derive(Clone)]
pub(crate) struct Probe {
    form: Form,
    /// Every symbol in the form.
    pub names: Vec<Symbol>,
    /// The form as a term, if it is that simple, and the names of the builtins in that.
    term: Option<Term>,
    operators: Vec<Symbol>,
}

#[derive(Clone)]
enum Term {
    Constant(Value),
    Variable(Symbol),
    Field(Value, Box<Term>),
    Call(&'static Builtin, Vec<Term>),
    /// An `and` or an `or`, which ends at the first value with this truth.
    Until(bool, Vec<Term>),
}

/// What the names in a probe mean.
pub(crate) struct Surroundings<'a> {
    /// Gives `None` for a name that is no local variable, and `Some(None)` for one that does not
    /// exist at this moment.
    pub local: &'a dyn Fn(Symbol) -> Option<Option<Value>>,
    pub home: &'a Value,
}

impl Probe {
    pub fn new(machine: &Machine, source: &Source) -> Result<Self> {
        let mut meter = Meter::new(machine.meter.limits, None);
        let forms = read_all(
            source,
            machine.settings.language.notation,
            Author::Host,
            &mut meter,
        )?;
        let Ok([form]) = <[Form; 1]>::try_from(forms) else {
            bail!(Syntax, "expected one form, got {}", source.text())
        };
        let mut names = Vec::new();
        let mut pending = vec![&form.value];
        while let Some(part) = pending.pop() {
            names.extend(
                part.to_symbol()
                    .filter(|name| !name.is_keyword() && !names.contains(name)),
            );
            pending.extend(part.as_pair().into_iter().flat_map(<[_; 2]>::from));
        }
        let mut operators = Vec::new();
        let is_plain =
            form.value.to_symbol().is_some() || machine.settings.language.name == "everlisp";
        let term = Term::of(&form.value, machine, &mut operators, 16).filter(|_| is_plain);
        Ok(Self {
            form,
            names,
            term,
            operators,
        })
    }

    /// The form's value. If that needs a machine, the names that it may have read are added to
    /// `reads`, which is then never left empty.
    pub fn value(
        &self,
        machine: &Machine,
        around: &Surroundings<'_>,
        reads: &mut Vec<Symbol>,
    ) -> Result<Value> {
        let is_hidden = |name: &Symbol| {
            (around.local)(*name).is_some()
                || !around.home.is_nil()
                    && machine
                        .state
                        .global_from(around.home, *name)
                        .is_none_or(|value| value.builtin().is_none())
        };
        if let Some(term) = &self.term
            && !self.operators.iter().any(is_hidden)
        {
            match term.value(machine, around, &mut Meter::new(machine.meter.limits, None)) {
                Err(error) if matches!(error.detail(), ErrorDetail::NeedsState) => {}
                outcome => return outcome.map_err(|error| error.at(Some(&self.form.location))),
            }
        }
        let mut table = Table::default();
        for name in &self.names {
            if let Some(value) = (around.local)(*name) {
                table.bind(
                    *name,
                    value.ok_or_else(|| unbound(*name))?,
                    Access::Variable,
                );
            }
        }
        let mut aside = machine.beside();
        let frame = aside.state.new_scope(
            Symbol::FRAME,
            Scope::new(table, around.home.clone()),
            &mut aside.meter,
        );
        let outcome = aside.evaluate_form(&self.form, &frame);
        let activity = aside.take_activity();
        reads.push(Symbol::FRAME);
        reads.extend(activity.codes().iter().flat_map(|code| code.names_read()));
        outcome
    }
}

impl Machine {
    /// An idle machine with a copy of this one's state, whose output goes nowhere.
    fn beside(&self) -> Self {
        let mut settings = self.settings.clone();
        if settings.output.is_some() {
            triomphe::Arc::make_mut(&mut settings).output = None;
        }
        let mut machine = Self::new(self.start.clone(), settings);
        machine.state = self.state.clone();
        machine.state.ids.abandon_range();
        machine.take_activity();
        machine
    }
}

impl Term {
    fn of(
        form: &Value,
        machine: &Machine,
        operators: &mut Vec<Symbol>,
        depth: usize,
    ) -> Option<Self> {
        let Some((head, rest)) = form.as_pair() else {
            let name = form.to_symbol().filter(|name| !name.is_keyword());
            return Some(name.map_or_else(|| Self::Constant(form.clone()), Self::Variable));
        };
        let arguments = rest.to::<Vec<Value>>().ok()?;
        let name = head.to_symbol().filter(|name| !name.is_keyword());
        operators.extend(name);
        let builtin = name.map_or_else(
            || head.builtin(),
            |name| machine.state.global(name)?.builtin(),
        );
        if let (Some("quote"), [datum]) = (builtin.map(Builtin::name), &*arguments) {
            return Some(Self::Constant(datum.clone()));
        }
        let terms = arguments
            .iter()
            .map(|argument| Self::of(argument, machine, operators, depth.checked_sub(1)?));
        let mut terms = terms.collect::<Option<Vec<_>>>()?;
        match (builtin, terms.len()) {
            (None, 1) if head.is_keyword() => Some(Self::Field(head.clone(), terms.pop()?.into())),
            (Some(builtin), 1..) if matches!(builtin.name(), "and" | "or") => {
                Some(Self::Until(builtin.name() == "or", terms))
            }
            (Some(builtin), count @ ..=MOST_ARGUMENTS) if builtin.is_pure_function_of(count) => {
                Some(Self::Call(builtin, terms))
            }
            _ => None,
        }
    }

    fn value(
        &self,
        machine: &Machine,
        around: &Surroundings<'_>,
        meter: &mut Meter,
    ) -> Result<Value> {
        let needs_machine = || Error::new(ErrorKind::Host, "").with_detail(ErrorDetail::NeedsState);
        match self {
            Self::Constant(value) => Ok(value.clone()),
            Self::Variable(name) => {
                let value = (around.local)(*name)
                    .unwrap_or_else(|| machine.state.global_from(around.home, *name));
                value.ok_or_else(|| unbound(*name))
            }
            Self::Field(keyword, record) => match record.value(machine, around, meter)? {
                object if object.object_cell().is_some() => Err(needs_machine()),
                record => keyword.call_keyword(&[record], meter),
            },
            Self::Call(builtin, terms) => {
                let Action::Pure(function) = builtin.action else {
                    return Err(needs_machine());
                };
                let mut arguments = [const { Value::NIL }; MOST_ARGUMENTS];
                for (argument, term) in arguments.iter_mut().zip(terms) {
                    *argument = term.value(machine, around, meter)?;
                }
                function(&mut arguments[..terms.len()], meter).map_err(|error| builtin.blame(error))
            }
            Self::Until(truth, terms) => {
                let mut value = Value::NIL;
                for term in terms {
                    value = term.value(machine, around, meter)?;
                    if value.is_true() == *truth {
                        break;
                    }
                }
                Ok(value)
            }
        }
    }
}

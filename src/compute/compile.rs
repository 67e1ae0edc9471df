//! Takes source text and forms through reading, parsing, reworking and lowering.
//!
//! The machine drives these stages because they and it need each other: parsing runs macros,
//! reworking calls pure functions, and `eval` and `import` compile code in the middle of a run.

use std::sync::Arc;

use super::calls::CallKind;
use super::guards::Guard;
use super::literals::{Literals, TEMPLATE_LITERAL};
use super::routines::Routine;
use super::{Machine, internal_error};
use crate::bytecode::Code;
use crate::error::{Location, Result, Source};
use crate::expr::{Expr, Function};
use crate::limits::Meter;
use crate::lower::lower;
use crate::parse::{self, OuterFrame};
use crate::read::{Author, Form, read_all};
use crate::rework;
use crate::state::{Fallback, Resolved};
use crate::value::{Notation, Symbol, Value};

/// A source whose forms are being run, one after the other.
#[derive(Clone)]
pub(crate) struct Load {
    forms: Arc<Vec<Form>>,
    pub(super) next: usize,
    pub(super) source: Source,
}

impl Load {
    pub(super) fn new(source: &Source, notation: Notation, meter: &mut Meter) -> Result<Self> {
        Ok(Self {
            forms: Arc::new(read_all(source, notation, Author::Host, meter)?),
            next: 0,
            source: source.clone(),
        })
    }
}

impl Machine {
    pub fn read(&mut self, source: &Source) -> Result<Load> {
        Load::new(source, self.settings.language.notation, &mut self.meter)
    }

    /// Prepares to [`run`](Self::run) a program. Its value is that of its last form.
    pub fn start(&mut self, source: &Source) -> Result<()> {
        let load = self.read(source)?;
        self.enter_routine(Routine::Program, 0)
            .map(|()| self.start_load(load))
    }

    /// Runs a program to its end, inside whatever is running now.
    pub fn evaluate(&mut self, source: &Source) -> Result<Value> {
        let load = self.read(source)?;
        self.run_to_end(Routine::Program, |this| {
            this.start_load(load);
            Ok(())
        })
    }

    /// Gives the `Program` or `Import` routine that has just been entered the forms to run.
    pub(super) fn start_load(&mut self, load: Load) {
        self.guards.push(Guard::Load(load), &mut self.meter);
        self.calls.register(0).set(Value::UNDEFINED);
    }

    /// The sources whose forms are being run, outermost first.
    pub fn loading(&self) -> impl Iterator<Item = &Source> {
        self.guards.all().iter().filter_map(|guard| {
            if let Guard::Load(load) = guard {
                Some(&load.source)
            } else {
                None
            }
        })
    }

    /// Runs the `Load` instruction: compiles and starts the next form, or jumps to `done` if there
    /// is none.
    pub(super) fn load_next(&mut self, done: u32) -> Result<()> {
        let Some(Guard::Load(load)) = self.guards.innermost() else {
            return Err(internal_error("no source is being loaded"));
        };
        let Some(Form { value, location }) = load.forms.get(load.next).cloned() else {
            self.guards.pop();
            self.calls.jump(done);
            return Ok(());
        };
        // Drop each form once it is taken, so that a long program need not stay in memory. This is
        // skipped if a clone of the run shares the forms.
        if let Some(forms) = Arc::get_mut(&mut load.forms) {
            forms[load.next].value = Value::NIL;
        }
        load.next += 1;
        self.calls.register(0).set(Value::NIL);
        let form = self
            .top_level(value)
            .map_err(|error| error.at(Some(&location)))?;
        let code = self
            .compile(&form, Some(&location), &OuterFrame::Known(Value::NIL))
            .map_err(|error| error.at(Some(&location)))?;
        self.enter_form(&code, 0, Value::NIL)?;
        self.housekeep()
    }

    /// Applies the language's rule for top-level forms, if it has one, before a form is parsed.
    pub fn top_level(&mut self, form: Value) -> Result<Value> {
        match self.settings.language.grammar.top_rule.clone() {
            Some(rule) => self.call_as(CallKind::Expansion, &rule, [form]),
            None => Ok(form),
        }
    }

    /// Parses, reworks and lowers.
    pub fn compile(
        &mut self,
        form: &Value,
        location: Option<&Location>,
        outer_frame: &OuterFrame,
    ) -> Result<triomphe::Arc<Code>> {
        let mut function = self.parse(form, location, outer_frame)?;
        if self.settings.reworks {
            function = self.rework(function)?;
        }
        Ok(lower(&function, self.settings.lowering()))
    }

    /// Runs `build`, which makes something from `form` in Rust, out of sight of the registers.
    /// Until it returns, the memory limit also counts the form, the bytes that are
    /// [held](Meter::hold), and any [expansions](Self::expand_into_form).
    pub fn building<T>(&mut self, form: &Value, build: impl FnOnce(&mut Self) -> T) -> T {
        let held = self.meter.held;
        let expansions = self.expansions.len();
        self.expansions.push(form.clone());
        let built = build(self);
        self.meter.held = held;
        self.expansions.truncate(expansions);
        built
    }

    /// Runs a macro whose expansion becomes part of what is being built.
    pub fn expand_into_form(&mut self, expander: &Value, arguments: Vec<Value>) -> Result<Value> {
        let expansion = self.expand(expander, arguments)?;
        self.expansions.push(expansion.clone());
        self.housekeep().map(|()| expansion)
    }

    pub fn parse(
        &mut self,
        form: &Value,
        location: Option<&Location>,
        outer_frame: &OuterFrame,
    ) -> Result<Arc<Function>> {
        let settings = self.settings.clone();
        let replacement = settings
            .hooks
            .as_ref()
            .map(|hooks| hooks.parse(form))
            .transpose()?
            .flatten();
        let replaced = replacement.as_ref().unwrap_or(form);
        let grammar = &settings.language.grammar;
        let (parsed, _) = self.remembering_literals(|this| {
            this.building(replaced, |this| {
                parse::parse(replaced, location, outer_frame, grammar, this)
            })
        });
        let function = Arc::new(parsed?);
        settings
            .hooks
            .iter()
            .try_for_each(|hooks| hooks.parsed(form, &Expr::new(function.clone())))?;
        Ok(function)
    }

    pub fn rework(&mut self, mut function: Arc<Function>) -> Result<Arc<Function>> {
        let watcher = self
            .settings
            .hooks
            .clone()
            .map(|hooks| (hooks, Expr::new(function.clone())));
        rework::rework(Arc::make_mut(&mut function), self)?;
        watcher
            .iter()
            .try_for_each(|(hooks, before)| hooks.reworked(before, &Expr::new(function.clone())))?;
        Ok(function)
    }

    /// Runs top-level code to its end.
    pub fn compute(&mut self, code: &triomphe::Arc<Code>) -> Result<Value> {
        self.run_to_end(Routine::Halt, |this| this.enter_form(code, 0, Value::NIL))
    }

    /// Runs a macro, or a special form that is an expansion, on unevaluated arguments.
    pub fn expand(&mut self, expander: &Value, arguments: Vec<Value>) -> Result<Value> {
        self.call_as(CallKind::Expansion, expander, arguments)
    }

    /// Runs `expand`, and remembers the literals of the templates that are filled in meanwhile.
    fn remembering_literals<T>(&mut self, expand: impl FnOnce(&mut Self) -> T) -> (T, Literals) {
        let outer = self.literals.replace(Literals::default());
        let outcome = expand(self);
        (
            outcome,
            std::mem::replace(&mut self.literals, outer).unwrap_or_default(),
        )
    }

    /// Runs `expand`, and gives its expansion in a form that can be evaluated later.
    pub fn lasting_expansion(
        &mut self,
        expand: impl FnOnce(&mut Self) -> Result<Value>,
    ) -> Result<Value> {
        let (expansion, literals) = self.remembering_literals(expand);
        literals.restore(expansion?, &mut self.meter)
    }
}

impl parse::Evaluator for Machine {
    fn meter(&mut self) -> &mut Meter {
        &mut self.meter
    }

    fn meaning(&mut self, name: Symbol, frame: &Value) -> Result<Option<Resolved>> {
        self.state
            .lookup(name, frame, Fallback::Globals(&Value::NIL), &mut self.meter)
    }

    fn expand(&mut self, expander: &Value, arguments: Vec<Value>) -> Result<Value> {
        self.expand_into_form(expander, arguments)
    }

    fn executor(&self) -> Value {
        self.settings.language.executor.clone()
    }

    fn literal_maker(&self) -> Value {
        TEMPLATE_LITERAL.value()
    }

    fn literal_of(&self, data: &Value) -> Option<Value> {
        self.literals.as_ref()?.of(data).cloned()
    }
}

impl rework::Evaluator for Machine {
    fn meter(&mut self) -> &mut Meter {
        &mut self.meter
    }

    fn call_pure(&mut self, function: &Value, arguments: Vec<Value>) -> Result<Value> {
        self.call_as(CallKind::Expansion, function, arguments)
    }
}

//! [`Environment`], the public interface that joins reading, parsing, reworking and computing.

mod bindings;
mod coroutines;
mod host;
mod library;
mod objects;
mod root;

use std::fmt;

use triomphe::Arc;

pub use library::Library;
pub(crate) use root::{standard_language, standard_state};

use crate::bytecode::{Code, Lowering, listing};
use crate::compute::{Language, Machine, Settings};
use crate::error::{Result, Source};
use crate::expr::Expr;
use crate::limits::Meter;
use crate::lower::lower;
use crate::parse::OuterFrame;
use crate::read::{Author, read_all};
use crate::state::{Debt, State};
use crate::value::{Printer, Value, lay_out};

/// The whole state of a Lisp program, as a value, with the host's settings for evaluating in it.
///
/// A clone is a snapshot: nothing done later to either changes what the other computes. An
/// operation that fails leaves the environment as it was. What a snapshot cannot cover is outside
/// Lisp: output that was written, and whatever host functions and opaque objects keep behind their
/// own locks.
///
/// | Operation | Cost |
/// |---|---|
/// | [`new`](Self::new), [`snapshot`](Self::snapshot), [`child`](Self::child) | O(1) |
/// | [`bind`](Self::bind), [`get`](Self::get) | O(log n) per layer |
pub struct Environment {
    pub(crate) state: Arc<State>,
    pub(crate) settings: Arc<Settings>,
    /// Counts towards the next collection of cells. It carries over between evaluations, so that
    /// many short ones add up.
    pub(crate) debt: Debt,
    /// The machine of the last evaluation, kept so that the next finds its caches warm. It is valid
    /// only for this state and these settings, so changing either from outside drops it.
    idle: Option<Box<Machine>>,
}

impl Environment {
    /// An environment for the main language: an empty layer over the frozen root that holds the
    /// builtins.
    pub fn new() -> Self {
        root::standard()
    }

    pub(crate) fn from_parts(state: Arc<State>, settings: Arc<Settings>) -> Self {
        Self {
            state,
            settings,
            debt: Debt::default(),
            idle: None,
        }
    }

    pub(crate) fn speaking(language: Language, state: State) -> Self {
        Self::from_parts(Arc::new(state), Arc::new(Settings::new(language)))
    }

    /// A copy to come back to. It is the same as `clone`.
    #[must_use]
    pub fn snapshot(&self) -> Self {
        self.clone()
    }

    /// Runs the forms of a source in order, and gives the last value.
    pub fn eval(&mut self, source: impl Into<Source>) -> Result<Value> {
        let source = source.into();
        self.with_machine(|machine| machine.evaluate(&source))
    }

    /// Calls a Lisp function.
    pub fn call<T: Into<Value>>(
        &mut self,
        function: &Value,
        arguments: impl IntoIterator<Item = T>,
    ) -> Result<Value> {
        self.with_machine(|machine| machine.call(function, arguments.into_iter().map(T::into)))
    }

    /// The first stage: text to forms, which remember where they were written.
    pub fn read(&self, source: impl Into<Source>) -> Result<Vec<Value>> {
        let forms = read_all(
            &source.into(),
            self.settings.language.notation,
            Author::Host,
            &mut self.meter(),
        )?;
        Ok(forms.into_iter().map(|form| form.value).collect())
    }

    /// The second stage: expands a form's macros, which may change the state, and settles what its
    /// names mean.
    pub fn parse(&mut self, form: &Value) -> Result<Expr> {
        self.with_machine(|machine| {
            let form = machine.top_level(form.clone())?;
            machine
                .parse(&form, None, &OuterFrame::Known(Value::NIL))
                .map(Expr::new)
        })
    }

    /// The third stage, which is optional: puts in the values of constants, folds pure calls and
    /// prunes dead branches. It changes no result, effect or error.
    pub fn rework(&self, expr: &Expr) -> Result<Expr> {
        self.machine().rework(expr.function.clone()).map(Expr::new)
    }

    /// The last stage: runs an expression. Its global names are looked up here, wherever it was
    /// parsed.
    pub fn compute(&mut self, expr: &Expr) -> Result<Value> {
        self.with_machine(|machine| machine.compute(expr.code()))
    }

    /// A value as this environment's language prints it, in full or not at all: text that would
    /// pass the limits is an error.
    pub fn print(&self, value: &Value) -> Result<String> {
        Printer::print(
            value,
            self.settings.language.notation,
            Some(&self.state.store),
            &mut self.meter(),
        )
    }

    /// A value for a person to look at: cut short after `most_bytes`, and broken into lines if it
    /// is long.
    pub fn show(&self, value: &Value, most_bytes: usize) -> String {
        lay_out(&Printer::shortened(
            value,
            self.settings.language.notation,
            Some(&self.state.store),
            most_bytes,
        ))
    }

    pub(crate) fn meter(&self) -> Meter {
        Meter::new(self.settings.limits, self.settings.interrupt.clone())
    }

    pub(crate) fn machine(&self) -> Box<Machine> {
        let mut machine = Box::new(Machine::new(self.state.clone(), self.settings.clone()));
        machine.state.debt = self.debt;
        machine
    }

    /// Runs one evaluation on a machine. The state is replaced only at the end, so a failure or a
    /// panic changes nothing.
    #[inline]
    pub(crate) fn with_machine<T>(
        &mut self,
        evaluate: impl FnOnce(&mut Machine) -> Result<T>,
    ) -> Result<T> {
        let mut machine = self.idle.take().unwrap_or_else(|| self.machine());
        let outcome = evaluate(&mut machine)?;
        let state = machine.finish();
        if !Arc::ptr_eq(state, &self.state) {
            self.state = state.clone();
        }
        self.debt = machine.state.debt;
        self.idle = Some(machine);
        Ok(outcome)
    }

    /// Drops the idle machine, and with it the cell identities that it had reserved. Cells made
    /// afterwards get identities above all earlier ones.
    pub(crate) fn rest(&mut self) {
        self.idle = None;
    }

    pub(crate) fn state_mut(&mut self) -> &mut State {
        self.rest();
        Arc::make_mut(&mut self.state)
    }

    pub(crate) fn set_state(&mut self, state: Arc<State>) {
        self.idle = None;
        self.state = state;
    }

    pub(crate) fn settings_mut(&mut self) -> &mut Settings {
        self.rest();
        Arc::make_mut(&mut self.settings)
    }
}

impl Clone for Environment {
    fn clone(&self) -> Self {
        Self {
            state: self.state.clone(),
            settings: self.settings.clone(),
            debt: self.debt,
            idle: None,
        }
    }
}

impl Default for Environment {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Environment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let layers = self.state.globals.level + 1;
        let bindings = self.state.globals.table.len();
        f.debug_struct("Environment")
            .field("layers", &layers)
            .field("bindings", &bindings)
            .finish_non_exhaustive()
    }
}

impl Expr {
    fn code(&self) -> &Arc<Code> {
        self.code
            .get_or_init(|| lower(&self.function, Lowering::Fused))
    }

    /// The instructions that it is lowered to, for a person to read. Their form may change with any
    /// release.
    pub fn instructions(&self) -> String {
        listing(self.code())
    }
}

impl Value {
    /// How to use a function, a macro or a special form: a line of usage, and then its help if it
    /// has any.
    pub fn documentation(&self) -> Option<String> {
        let plain = || {
            let arity = self.host_function()?.arity;
            Some(format!("Supplied by the host. It takes {arity}."))
        };
        let usage = self.usage()?;
        Some(match self.help().map(String::from).or_else(plain) {
            Some(help) => format!("{usage}\n{help}"),
            None => usage,
        })
    }
}

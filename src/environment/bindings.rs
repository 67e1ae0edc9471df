//! Global names and their layers, as the host sees them.

use triomphe::Arc;

use super::Environment;
use crate::error::Result;
use crate::state::{Layer, State, WorkingState};
use crate::value::{Access, Symbol, Value};

impl Environment {
    /// Binds or rebinds a global name, as `defvar` does.
    pub fn bind(&mut self, name: &str, value: impl Into<Value>) -> Result<()> {
        self.define(name, value.into(), Access::Variable)
    }

    /// Binds a global name for good, as `defconst` does. Code that is parsed afterwards keeps the
    /// value.
    pub fn bind_constant(&mut self, name: &str, value: impl Into<Value>) -> Result<()> {
        self.define(name, value.into(), Access::Constant)
    }

    fn define(&mut self, name: &str, value: Value, access: Access) -> Result<()> {
        let name = Symbol::variable(name)?;
        if self.state.current.scope_cell().is_some() {
            let current = self.state.current.clone();
            return self.with_machine(|machine| {
                machine
                    .state
                    .define(&current, name, value, access, &mut machine.meter)
            });
        }
        self.state.globals.check_open(name)?;
        let level = self.state.globals.level;
        self.state_mut()
            .layer_mut(level, name)
            .bind(name, value, access);
        Ok(())
    }

    /// The value of a global name.
    pub fn get(&self, name: &str) -> Option<Value> {
        self.global(Symbol::existing(name)?)
    }

    pub(crate) fn global(&self, name: Symbol) -> Option<Value> {
        WorkingState::new(self.state.clone()).global(name)
    }

    /// The names that [`get`](Self::get) finds, builtins included, in alphabetical order.
    pub fn names(&self) -> Vec<String> {
        let mut names: Vec<_> = WorkingState::new(self.state.clone())
            .visible_names()
            .filter_map(Symbol::interned_name)
            .collect();
        names.sort_unstable();
        names.dedup();
        names.into_iter().map(String::from).collect()
    }

    /// The names and values of the innermost global layer alone, in order of first binding.
    pub fn bindings(&self) -> Vec<(String, Value)> {
        let visible = self
            .state
            .globals
            .table
            .ordered()
            .into_iter()
            .filter(|(name, _)| !name.is_hidden());
        visible
            .map(|(name, slot)| (name.to_string(), slot.value.clone()))
            .collect()
    }

    /// A copy with a new, empty global layer. Definitions go there and shadow those further out,
    /// and nothing done in the child is seen here.
    #[must_use]
    pub fn child(&self) -> Self {
        self.with_state(self.state.with_globals(Layer::child(&self.state.globals)))
    }

    /// A copy without the innermost global layer, unless that is the root.
    #[must_use]
    pub fn parent(&self) -> Option<Self> {
        let globals = self.state.globals.parent()?.clone();
        Some(self.with_state(State {
            journal: None,
            ..self.state.with_globals(globals)
        }))
    }

    /// Makes every name of the innermost global layer a constant, and refuses new ones there.
    /// Programs that define names then need a [`child`](Self::child).
    pub fn freeze(&mut self) {
        Arc::make_mut(&mut self.state_mut().globals).frozen = true;
    }

    /// Seeds `random`, which otherwise starts from 0. The seed is part of the state, so it rewinds
    /// and is saved, and one seed gives the same numbers on every platform.
    pub fn set_seed(&mut self, seed: u64) {
        self.state_mut().seed = seed;
    }

    fn with_state(&self, state: State) -> Self {
        Self {
            debt: self.debt,
            ..Self::from_parts(Arc::new(state), self.settings.clone())
        }
    }
}

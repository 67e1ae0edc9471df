//! Changing which names an environment has, and how environments are linked.

use triomphe::Arc;

use super::WorkingState;
use super::errors::{constant_again, out_of_reach};
use crate::error::Result;
use crate::limits::Meter;
use crate::value::{Access, Cell, Repr, Slot, Symbol, Table, Value};

impl WorkingState {
    /// The level that an environment stands for, if it is a global layer.
    pub fn level(&self, environment: &Value) -> Option<usize> {
        match environment.0 {
            Repr::Scope(_) => None,
            Repr::Layer(level) => Some(level.min(self.base().globals.level)),
            _ => Some(self.base().globals.level),
        }
    }

    /// The bindings of one environment or frame, without those of its parents. Cached globals are
    /// written back first, so that their values are current.
    pub fn table<'a>(&'a mut self, environment: &'a Value) -> Option<&'a Table> {
        self.write_back_globals();
        self.stale_table(environment)
    }

    /// The bindings of one environment or frame, without writing the cache of globals back. The
    /// names are right, but a value is out of date if it has been assigned in the cache.
    pub fn stale_table<'a>(&'a self, environment: &'a Value) -> Option<&'a Table> {
        match environment.scope_cell() {
            Some(cell) => self.scope(cell).map(|scope| &*scope.table),
            None => self
                .level(environment)
                .map(|level| &self.base().globals.layer(level).table),
        }
    }

    /// Binds a name in one environment or frame.
    pub fn define(
        &mut self,
        environment: &Value,
        name: Symbol,
        value: Value,
        access: Access,
        meter: &mut Meter,
    ) -> Result<()> {
        match self.replaceable_slot(environment, name)? {
            Some(Slot {
                value: Value(Repr::Cell(variable)),
                ..
            }) => {
                self.cells.set(&variable, value);
            }
            existing => {
                if existing.is_none() {
                    meter.count(Slot::BYTES);
                }
                self.change_table(environment, name, |table| table.bind(name, value, access));
            }
        }
        Ok(())
    }

    /// Removes a name from one environment.
    pub fn undefine(&mut self, environment: &Value, name: Symbol) -> Result<()> {
        if self.replaceable_slot(environment, name)?.is_some() {
            self.change_table(environment, name, |table| table.remove(name));
        }
        Ok(())
    }

    /// Prepares to define or remove a name: drops it from the caches, and fails if its binding may
    /// not be replaced. Gives the existing slot, if there is one.
    fn replaceable_slot(&mut self, environment: &Value, name: Symbol) -> Result<Option<Slot>> {
        if let Some(level) = self.level(environment) {
            self.base().globals.layer(level).check_open(name)?;
        }
        self.evict(name);
        self.shortcuts.forget(name);
        let slot = self
            .stale_table(environment)
            .and_then(|table| table.get(name))
            .cloned();
        match slot.as_ref().map(|slot| slot.access) {
            None | Some(Access::Variable) => Ok(slot),
            Some(Access::Copied) => Err(out_of_reach(
                name,
                "it was copied into a closure, so it cannot be defined again",
            )),
            Some(_) => Err(constant_again(name)),
        }
    }

    fn change_table(&mut self, environment: &Value, name: Symbol, change: impl FnOnce(&mut Table)) {
        match (environment.scope_cell(), self.level(environment)) {
            (Some(cell), _) => self.change_scope(cell, name, |scope| change(&mut scope.table)),
            (None, level) => change(self.base_mut().layer_mut(level.unwrap_or_default(), name)),
        }
    }

    /// Cuts a stored environment off from its parent.
    pub fn orphan(&mut self, cell: &Arc<Cell>) {
        self.write_back_globals();
        self.shortcuts.clear();
        self.change_scope(cell, Symbol::ENVIRONMENT, |scope| {
            *scope.parent = Value::UNDEFINED;
        });
    }

    /// Makes an environment the innermost one for globals, and returns the previous one.
    pub fn set_current(&mut self, environment: Value) -> Value {
        self.write_back_globals();
        std::mem::replace(&mut self.base_mut().current, environment)
    }
}

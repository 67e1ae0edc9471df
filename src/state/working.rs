//! The state as a run sees it.
//!
//! Updating a persistent map costs tens of nanoseconds at best, so a run keeps the globals and cells that it
//! uses in private tables, writes them there in place, and brings the state up to date only when someone
//! needs it whole: at the end, at a transaction, or for a snapshot.

use triomphe::Arc;

use super::cells::CachedCell;
use super::globals::CachedGlobal;
use super::names::Shortcuts;
use super::{IdTable, Journal, State};
use crate::value::{CellId, CellIds, Value};

#[derive(Clone)]
pub(crate) struct WorkingState {
    /// Out of date where a cache has been written.
    pub(super) base: Arc<State>,
    pub(super) globals: IdTable<CachedGlobal>,
    pub(super) has_written_globals: bool,
    pub(super) cells: IdTable<CachedCell>,
    pub(super) shortcuts: Shortcuts,
    pub(super) has_searched_far: bool,
    pub ids: CellIds,
    pub debt: Debt,
}

/// When cells are next collected. It carries over from one evaluation to the next.
#[derive(Clone, Copy, Default)]
pub(crate) struct Debt {
    /// Bytes allocated since the last collection.
    pub allocated: u64,
    /// What that collection cost. The next waits for allocation in proportion.
    pub(super) work: u64,
}

/// The state at the start of a transaction.
#[derive(Clone)]
pub(crate) struct Savepoint {
    pub state: Arc<State>,
    first_new_cell: CellId,
}

impl WorkingState {
    pub fn new(state: Arc<State>) -> Self {
        let (globals, cells, shortcuts, ids, debt) = Default::default();
        Self { base: state, globals, has_written_globals: false, cells, shortcuts, has_searched_far: false, ids, debt }
    }

    /// Exchanges the state for another, and forgets whatever has not been written back.
    pub fn replace(&mut self, state: Arc<State>) -> Arc<State> {
        self.globals.clear();
        self.cells.clear();
        self.shortcuts.clear();
        std::mem::replace(&mut self.base, state)
    }

    /// The state, for its counters, its outline and its own values, which no cache holds changes to.
    pub fn base(&self) -> &State {
        &self.base
    }

    pub fn base_mut(&mut self) -> &mut State {
        Arc::make_mut(&mut self.base)
    }

    /// The state, up to date.
    pub fn flush(&mut self) -> &Arc<State> {
        if self.has_written_globals {
            self.write_back_globals();
        }
        self.write_back_cells();
        &self.base
    }

    /// The values that the caches keep alive, apart from the contents of cells.
    pub fn cached_globals(&self) -> impl Iterator<Item = &Value> {
        self.globals.values().map(|cached| &cached.found.value)
    }

    pub fn begin(&mut self) -> Savepoint {
        let savepoint = Savepoint { state: self.flush().clone(), first_new_cell: self.ids.upcoming() };
        if self.base.journal.is_none() {
            self.base_mut().journal = Some(Journal::default());
        }
        savepoint
    }

    pub fn commit(&mut self, savepoint: &Savepoint) {
        if savepoint.state.journal.is_none() {
            self.base_mut().journal = None;
        }
    }

    /// Undoes everything since the savepoint. Cells made since then keep their contents: nothing from before
    /// reaches them, but a closure that is the result of a speculation does.
    pub fn roll_back(&mut self, savepoint: Savepoint) {
        self.globals.clear();
        self.write_back_cells();
        let abandoned = self.replace(savepoint.state);
        for (id, change) in abandoned.journal.iter().flat_map(|journal| journal.cells_from(savepoint.first_new_cell)) {
            if let Some(entry) = abandoned.store.entry(id).filter(|_| id < self.ids.upcoming()) {
                let state = self.base_mut();
                state.store.set(entry.cell.clone(), entry.content.clone());
                state.note(change);
            }
        }
    }
}

//! Reading, writing and reclaiming cells during a run.

use triomphe::Arc;

use super::collect::garbage;
use super::{Change, WorkingState};
use crate::limits::Meter;
use crate::value::{Cell, CellId, IdSet, Repr, Scope, Symbol, Value};

/// No collection is worth starting for less allocation than this.
const LEAST_DEBT: u64 = 256 << 10;
/// Allocation that pays for visiting one block in a collection.
const BYTES_PER_VISIT: u64 = 256;

/// A cell that the run has written.
#[derive(Clone)]
pub(super) struct CachedCell {
    cell: Arc<Cell>,
    content: Value,
    /// If it is a large environment and only these names were written, a diff need look at no others.
    members: Option<Box<IdSet<Symbol>>>,
}

impl WorkingState {
    /// A cell for a local variable.
    #[inline(never)]
    pub fn new_variable(&mut self, name: Symbol, value: Value, meter: &mut Meter) -> Value {
        meter.count(Cell::BYTES);
        Value(Repr::Cell(self.ids.cell(name, value)))
    }

    #[inline(always)]
    pub fn content<'a>(&'a self, cell: &'a Cell) -> &'a Value {
        match self.cells.get(cell.id) {
            Some(cached) => &cached.content,
            None => self.stored_content(cell),
        }
    }

    #[inline(never)]
    fn stored_content<'a>(&'a self, cell: &'a Cell) -> &'a Value {
        self.base.store.content(cell)
    }

    /// The content of the cell with this identity, if it has been assigned.
    pub fn assigned_content(&self, id: CellId) -> Option<&Value> {
        let stored = || self.base.store.entry(id).map(|entry| &entry.content);
        self.cells.get(id).map(|cached| &cached.content).or_else(stored)
    }

    #[inline(always)]
    pub fn set_content(&mut self, cell: &Arc<Cell>, content: Value) {
        match self.cells.get_mut(cell.id) {
            Some(cached) => cached.content.set(content),
            None => self.cache_cell(cell, content, None),
        }
    }

    /// The content of a cell that this run has already written.
    #[inline(always)]
    pub fn written_content(&mut self, cell: &Cell) -> Option<&mut Value> {
        self.cells.get_mut(cell.id).map(|cached| &mut cached.content)
    }

    #[inline(never)]
    fn cache_cell(&mut self, cell: &Arc<Cell>, content: Value, members: Option<Box<IdSet<Symbol>>>) {
        self.cells.insert(cell.id, CachedCell { cell: cell.clone(), content, members });
    }

    /// Changes what a frame or an environment has under `name`, or its parent.
    pub(super) fn change_scope(&mut self, cell: &Arc<Cell>, name: Symbol, change: impl FnOnce(&mut Scope)) {
        if self.cells.get(cell.id).is_none() {
            let content = self.base.store.content(cell).clone();
            let is_large = content.as_scope().is_some_and(|scope| scope.table.family().is_some());
            self.cache_cell(cell, content, is_large.then(Box::default));
        }
        let Some(cached) = self.cells.get_mut(cell.id) else { return };
        if let Some(members) = &mut cached.members {
            members.insert(name);
        }
        cached.content.scope_mut().map(change);
    }

    pub fn write_back_cells(&mut self) {
        if self.cells.len() == 0 {
            return;
        }
        // Most cells die young, with the cache as their last owner.
        for (id, cached) in self.cells.drain().filter(|(_, cached)| !cached.cell.is_unique()) {
            let state = Arc::make_mut(&mut self.base);
            match cached.members {
                Some(members) => members.into_iter().for_each(|name| state.note(Change::Stored(id, Some(name)))),
                None => state.note(Change::Stored(id, None)),
            }
            state.store.set(cached.cell, cached.content);
        }
    }

    /// Drops those cells in the cache that nothing reaches, at a cost in proportion to `allocated` bytes.
    fn collect_young(&mut self, allocated: u64) -> usize {
        let count = self.cells.len();
        if count == 0 {
            return 0;
        }
        self.cells.retain(|_, cached| !cached.cell.is_unique());
        let budget = usize::try_from(allocated / 16).unwrap_or(usize::MAX);
        let found = garbage(self.cells.values().map(|cached| (&cached.cell, &cached.content)), budget);
        if !found.cells.is_empty() {
            self.cells.retain(|id, _| !found.cells.contains(&id));
        }
        found.work + self.cells.len()
    }

    /// Notes an allocation, and collects if enough has been allocated to pay for it.
    pub fn collect_if_due(&mut self, allocated: u64) {
        self.debt.allocated += allocated;
        if self.debt.allocated >= LEAST_DEBT.max(self.debt.work * BYTES_PER_VISIT) {
            self.collect();
        }
    }

    /// The same at the end of a run, when the cells that it leaves behind would otherwise enter the store.
    #[inline]
    pub fn collect_after(&mut self, allocated: u64) {
        if self.cells.len() > 0 {
            // A global that was overwritten in the cache still holds its old value in the state.
            self.write_back_globals();
            self.collect_young(allocated + self.debt.allocated.min(LEAST_DEBT / 16));
        }
        self.collect_if_due(allocated);
    }

    /// Drops every cell that nothing reaches.
    pub fn collect(&mut self) {
        let mut work = self.collect_young(u64::MAX);
        if !self.base.store.is_empty() {
            self.write_back_cells();
            let found = garbage(self.base.store.entries().map(|entry| (&entry.cell, &entry.content)), usize::MAX);
            work += found.work;
            for id in found.cells {
                let state = self.base_mut();
                state.store.remove(id);
                if let Some(journal) = &mut state.journal {
                    journal.forget_cell(id);
                }
            }
        }
        self.debt = super::Debt { allocated: 0, work: work as u64 };
    }
}

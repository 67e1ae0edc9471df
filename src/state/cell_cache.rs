//! The contents of the cells that a run has assigned.
//!
//! An entry here hides the one in the state's store. Most cells die before the run ends, and so
//! never cost an update of that persistent map.

use triomphe::Arc;

use super::collect::garbage;
use super::{Change, IdTable, State, Store};
use crate::value::{Cell, CellId, IdSet, Scope, Symbol, Value};

#[derive(Clone, Default)]
pub(crate) struct CellCache {
    entries: IdTable<Entry>,
}

#[derive(Clone)]
struct Entry {
    cell: Arc<Cell>,
    content: Value,
    /// For a large environment, the names that were written. A diff need look at no others.
    members: Option<Box<IdSet<Symbol>>>,
}

impl CellCache {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.entries.len() == 0
    }

    #[inline(always)]
    pub(super) fn get(&self, id: CellId) -> Option<&Value> {
        self.entries.get(id).map(|entry| &entry.content)
    }

    /// The content of a cell that this run has already assigned, to change in place.
    #[inline(always)]
    pub fn get_mut(&mut self, cell: &Cell) -> Option<&mut Value> {
        self.entries
            .get_mut(cell.id)
            .map(|entry| &mut entry.content)
    }

    #[inline(always)]
    pub fn set(&mut self, cell: &Arc<Cell>, content: Value) {
        match self.get_mut(cell) {
            Some(cached) => cached.set(content),
            None => self.insert(cell, content, None),
        }
    }

    #[inline(never)]
    fn insert(&mut self, cell: &Arc<Cell>, content: Value, members: Option<Box<IdSet<Symbol>>>) {
        self.entries.insert(
            cell.id,
            Entry {
                cell: cell.clone(),
                content,
                members,
            },
        );
    }

    /// The content of a frame or an environment, for the caller to change `name` in, and nothing
    /// else. To change the parent, pass [`Symbol::ENVIRONMENT`] as the name.
    pub(super) fn scope_mut(
        &mut self,
        cell: &Arc<Cell>,
        name: Symbol,
        store: &Store,
    ) -> Option<&mut Scope> {
        if self.get(cell.id).is_none() {
            let content = store.content(cell).clone();
            let is_large = content
                .as_scope()
                .is_some_and(|scope| scope.table.family().is_some());
            self.insert(cell, content, is_large.then(Box::default));
        }
        let entry = self.entries.get_mut(cell.id)?;
        if let Some(members) = &mut entry.members {
            members.insert(name);
        }
        entry.content.scope_mut()
    }

    /// Moves every entry to the state's store, except those whose cell nothing else holds.
    #[inline(never)]
    pub(super) fn write_back(&mut self, state: &mut Arc<State>) {
        for (id, entry) in self
            .entries
            .drain()
            .filter(|(_, entry)| !entry.cell.is_unique())
        {
            let state = Arc::make_mut(state);
            match entry.members {
                Some(members) => members
                    .into_iter()
                    .for_each(|name| state.note(Change::Stored(id, Some(name)))),
                None => state.note(Change::Stored(id, None)),
            }
            state.store.set(entry.cell, entry.content);
        }
    }

    /// Drops the entries that nothing reaches, visiting at most `budget` blocks to find them.
    /// Gives the work that the survivors will cost the next collection.
    pub(super) fn collect(&mut self, budget: usize) -> usize {
        if self.entries.values().any(|entry| entry.cell.is_unique()) {
            self.entries.retain(|_, entry| !entry.cell.is_unique());
        }
        // A cell that has been in a store is most likely still held by that.
        let new = self
            .entries
            .values()
            .filter(|entry| !entry.cell.was_ever_assigned());
        let found = garbage(new.map(|entry| (&entry.cell, &entry.content)), budget);
        if !found.cells.is_empty() {
            self.entries.retain(|id, _| !found.cells.contains(&id));
        }
        found.work + self.entries.len()
    }
}

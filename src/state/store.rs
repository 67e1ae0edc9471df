//! The store: a persistent map from the identity of a cell to its content in one state.

use triomphe::Arc;

use super::cell_map::CellMap;
use super::collect::{garbage, garbage_despite};
use crate::value::{Cell, CellId, Contents, IdSet, Link, Value};

/// The contents of the cells that have been assigned.
#[derive(Clone, Default)]
pub(crate) struct Store(CellMap<Arc<Entry>>);

/// A cell and its content. Each entry is behind its own `Arc`, so that copying a node of the map
/// does not change how many owners the cell and its content have. The collector reads those counts.
#[derive(Clone)]
pub(crate) struct Entry {
    pub cell: Arc<Cell>,
    pub content: Value,
}

impl Store {
    pub fn entry(&self, id: CellId) -> Option<&Entry> {
        self.0.get(id).map(|entry| &**entry)
    }

    /// What a cell holds in this store: its entry's content, or else its initial content.
    #[inline]
    pub fn content<'a>(&'a self, cell: &'a Cell) -> &'a Value {
        let entry = if cell.was_ever_assigned() {
            cell.note_read();
            self.entry(cell.id)
        } else {
            None
        };
        entry.map_or(&cell.initial, |entry| &entry.content)
    }

    pub fn set(&mut self, cell: Arc<Cell>, content: Value) {
        cell.note_assignment();
        self.0.insert(cell.id, Arc::new(Entry { cell, content }));
    }

    /// What a cell holds in this store, to change in place, if it has an entry.
    pub fn content_mut(&mut self, cell: &Cell) -> Option<&mut Value> {
        cell.note_read();
        self.0
            .get_mut(cell.id)
            .map(|entry| &mut Arc::make_mut(entry).content)
    }

    pub fn remove(&mut self, id: CellId) {
        self.0.remove(id);
    }

    /// Whether any of these distinct cells has an entry, and is held by more than these entries.
    pub fn is_any_alive(&self, ids: &[CellId]) -> bool {
        let entries = || ids.iter().filter_map(|id| self.entry(*id));
        let dead = garbage(
            entries().map(|entry| (&entry.cell, &entry.content)),
            usize::MAX,
        );
        dead.cells.len() < entries().count()
    }

    /// The cells that nothing reaches, except through the references in `weak`.
    pub fn dead_cells<'a, W: Iterator<Item = Link<'a>>>(
        &'a self,
        weak: impl Fn() -> W,
    ) -> IdSet<CellId> {
        let entries = self.entries().map(|entry| (&entry.cell, &entry.content));
        garbage_despite(weak, entries, usize::MAX).cells
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The entries, in an order that must not show in any result.
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.0.values().map(|entry| &**entry)
    }
}

impl Contents for Store {
    fn of<'a>(&'a self, cell: &'a Cell) -> &'a Value {
        self.content(cell)
    }
}

//! The journal of the places in a state that have been written.
//!
//! Comparing two states entry by entry takes time proportional to their size. A state that keeps a
//! journal lists every place written since some earlier state, so a diff need look only at those.
//! [`State::changes_from`] does the full comparison when there is no such journal.

use std::sync::atomic::{AtomicU64, Ordering};

use rpds::RedBlackTreeSetSync;

use super::State;
use crate::value::{CellId, Symbol, Table, Value};

/// A place in the state that may have been written.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Change {
    /// A name in the global layer at a level.
    Global(usize, Symbol),
    /// A symbol's own value.
    Own(Symbol),
    /// A cell; or one name in it, if it is a large environment.
    Stored(CellId, Option<Symbol>),
}

/// The places written since some earlier state.
#[derive(Clone, Default)]
pub(crate) struct Journal {
    changes: RedBlackTreeSetSync<Change>,
    /// Identifies that earlier state.
    origin: u64,
}

impl Journal {
    /// An empty journal with an origin that no other has.
    pub fn unique() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        Self {
            origin: NEXT.fetch_add(1, Ordering::Relaxed),
            ..Self::default()
        }
    }

    pub fn note(&mut self, change: Change) {
        if !self.changes.contains(&change) {
            self.changes.insert_mut(change);
        }
    }

    pub fn changes(&self) -> impl Iterator<Item = Change> {
        self.changes.iter().copied()
    }

    /// The changes to cells whose identity is `first` or later.
    pub fn cells_from(&self, first: CellId) -> impl Iterator<Item = (CellId, Change)> {
        let changes = self.changes.range(Change::Stored(first, None)..);
        changes.filter_map(|&change| {
            if let Change::Stored(id, _) = change {
                Some((id, change))
            } else {
                None
            }
        })
    }

    /// Forgets the changes to globals and to symbols' own values, and keeps those to cells.
    pub fn forget_names(&mut self) {
        self.forget(
            self.changes()
                .take_while(|change| !matches!(change, Change::Stored(..)))
                .collect(),
        );
    }

    pub fn forget_cell(&mut self, id: CellId) {
        self.forget(
            self.cells_from(id)
                .take_while(|(own, _)| *own == id)
                .map(|(_, change)| change)
                .collect(),
        );
    }

    fn forget(&mut self, changes: Vec<Change>) {
        for change in changes {
            self.changes.remove_mut(&change);
        }
    }
}

impl State {
    /// This state's journal, if it starts where that of `earlier` does.
    pub fn journal_since(&self, earlier: &Self) -> Option<&Journal> {
        let origin = earlier.journal.as_ref()?.origin;
        self.journal
            .as_ref()
            .filter(|journal| journal.origin == origin)
    }

    /// Every place where two states may differ, found without a journal, in O(size).
    pub fn changes_from(&self, earlier: &Self) -> Vec<Change> {
        let mut changes = Vec::new();
        let empty = Table::default();
        let (now, before) = (self.tables(), earlier.tables());
        for level in 0..now.len().max(before.len()) {
            let [now, before] =
                [&now, &before].map(|tables| tables.get(level).copied().unwrap_or(&empty));
            if !std::ptr::eq(now, before) {
                changes.extend(
                    now.differences(before)
                        .map(|name| Change::Global(level, name)),
                );
            }
        }
        changes.extend(self.own.differences(&earlier.own).map(Change::Own));
        for (one, other) in [(self, earlier), (earlier, self)] {
            let differing = one
                .store
                .entries()
                .filter(|entry| !other.store.content(&entry.cell).is(&entry.content));
            changes.extend(differing.map(|entry| Change::Stored(entry.cell.id, None)));
        }
        changes.sort_unstable();
        changes.dedup();
        changes
    }

    /// The tables of the global layers, the root's first.
    fn tables(&self) -> Vec<&Table> {
        let mut tables: Vec<_> = self.globals.layers().map(|layer| &layer.table).collect();
        tables.reverse();
        tables
    }

    /// The table that holds the name that `change` refers to. For a cell, the content is found as
    /// in [`content_by_id`](Self::content_by_id).
    pub fn table_for<'a>(&'a self, change: Change, other: &'a Self) -> Option<&'a Table> {
        match change {
            Change::Global(level, _) => {
                (level <= self.globals.level).then(|| &self.globals.layer(level).table)
            }
            Change::Own(_) => Some(&self.own),
            Change::Stored(id, _) => self
                .content_by_id(id, other)?
                .as_scope()
                .map(|scope| &*scope.table),
        }
    }

    /// The content of a cell in this state. If only `other` has an entry for the cell, that entry
    /// supplies its initial content, which is what this state sees.
    pub fn content_by_id<'a>(&'a self, id: CellId, other: &'a Self) -> Option<&'a Value> {
        self.store
            .entry(id)
            .map(|entry| &entry.content)
            .or_else(|| other.store.entry(id).map(|entry| &*entry.cell.initial))
    }
}

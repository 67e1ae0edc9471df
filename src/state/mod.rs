//! Everything that a program can change.
//!
//! A [`State`] is one persistent value, so a snapshot is a clone of it. A run uses it through a
//! [`WorkingState`], which adds private caches.

mod cell_cache;
mod cell_map;
mod collect;
mod confirm;
mod debt;
mod definitions;
mod errors;
mod global_cache;
mod id_table;
mod journal;
mod layer;
mod names;
mod objects;
mod resolved;
mod shortcuts;
mod store;
mod touched;
mod working;

pub(crate) use debt::Debt;
pub(crate) use errors::{absence_error, unbound};
pub(crate) use id_table::IdTable;
pub(crate) use journal::{Change, Journal};
pub(crate) use layer::Layer;
pub(crate) use names::Fallback;
pub(crate) use resolved::{BoundIn, Resolved};
pub(crate) use store::Store;
pub(crate) use touched::{Marks, Touched};
pub(crate) use working::{Savepoint, WorkingState};

use triomphe::Arc;

use crate::value::{Access, CellId, Repr, Slot, Symbol, Table, Value};

/// The whole state. Nothing outside it affects what a program computes, except the host.
///
/// | Operation | Cost |
/// |---|---|
/// | Clone, child | O(1) |
/// | Look up, bind | O(log n) per layer |
#[derive(Clone)]
pub(crate) struct State {
    /// The innermost global layer.
    pub globals: Arc<Layer>,
    /// The symbols' own values, which `set-symbol-value` sets and a lookup tries last.
    pub own: Arc<Table>,
    pub store: Store,
    /// The innermost pushed layer, or [`Repr::Globals`].
    pub current: Value,
    pub gensyms: u64,
    pub seed: u64,
    /// What has been written, while a timeline or a transaction wants to know.
    pub journal: Option<Journal>,
}

impl State {
    pub fn new(globals: Arc<Layer>) -> Self {
        let current = Value(Repr::Globals);
        Self {
            globals,
            own: Arc::default(),
            store: Store::default(),
            current,
            gensyms: 0,
            seed: 0,
            journal: None,
        }
    }

    /// A copy of this state that has other global layers.
    pub fn with_globals(&self, globals: Arc<Layer>) -> Self {
        let Self {
            own,
            store,
            current,
            gensyms,
            seed,
            journal,
            globals: _,
        } = self;
        Self {
            globals,
            own: own.clone(),
            store: store.clone(),
            current: current.copy(),
            gensyms: *gensyms,
            seed: *seed,
            journal: journal.clone(),
        }
    }

    /// Records a write in the journal, if one is being kept.
    pub fn note(&mut self, change: Change) {
        if let Some(journal) = &mut self.journal {
            journal.note(change);
        }
    }

    /// Forgets a cell that nothing reaches. That is no change, so it leaves the journal too.
    pub fn drop_cell(&mut self, id: CellId) {
        self.store.remove(id);
        if let Some(journal) = &mut self.journal {
            journal.forget_cell(id);
        }
    }

    /// The table of a global layer, for the caller to change `name` in. The change is recorded in
    /// the journal.
    pub fn layer_mut(&mut self, level: usize, name: Symbol) -> &mut Table {
        self.note(Change::Global(level, name));
        &mut Layer::layer_mut(&mut self.globals, level).table
    }

    pub fn own_mut(&mut self, name: Symbol) -> &mut Table {
        self.note(Change::Own(name));
        Arc::make_mut(&mut self.own)
    }

    /// A symbol's own value. That of a keyword is the keyword itself, and is constant.
    pub fn own_value(&self, name: Symbol) -> Option<Slot> {
        if name.is_keyword() {
            return Some(Slot {
                value: name.into(),
                access: Access::Constant,
                rank: 0,
            });
        }
        self.own.get(name).cloned()
    }

    /// Whether the parts that no journal covers are the same in both.
    pub fn has_same_unjournaled_parts(&self, other: &Self) -> bool {
        (self.gensyms, self.seed) == (other.gensyms, other.seed)
            && self.current.is(&other.current)
            && self
                .globals
                .layers()
                .map(|layer| layer.frozen)
                .eq(other.globals.layers().map(|layer| layer.frozen))
    }
}

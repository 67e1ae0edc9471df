//! The state as a run sees it.
//!
//! Updating a persistent map costs tens of nanoseconds at best, so a run keeps the globals and
//! cells that it uses in caches and writes them there in place. It brings the state up to date only
//! when something needs it whole: at the end, at a transaction, or for a snapshot.

use triomphe::Arc;

use super::cell_cache::CellCache;
use super::collect::garbage;
use super::global_cache::GlobalCache;
use super::objects::TransactionObjects;
use super::shortcuts::Shortcuts;
use super::{BoundIn, Change, Debt, Journal, Marks, State, Touched};
use crate::limits::Meter;
use crate::value::{
    Access, Cell, CellId, CellIds, Contents, Object, Repr, Scope, Slot, Symbol, Value,
};

#[derive(Clone)]
pub(crate) struct WorkingState {
    /// The state under the caches. It is out of date wherever they have been written.
    base: Arc<State>,
    pub globals: GlobalCache,
    pub cells: CellCache,
    pub(super) shortcuts: Shortcuts,
    pub ids: CellIds,
    pub debt: Debt,
    pub touched: Touched,
    /// One for each open transaction, innermost last.
    pub(super) transactions: Vec<TransactionObjects>,
}

/// The state at the start of a transaction.
#[derive(Clone)]
pub(crate) struct Savepoint {
    pub state: Arc<State>,
    /// The identity of the first cell that the transaction makes.
    pub first_new_cell: CellId,
}

impl WorkingState {
    pub fn new(base: Arc<State>) -> Self {
        Self {
            base,
            globals: GlobalCache::default(),
            cells: CellCache::default(),
            shortcuts: Shortcuts::default(),
            ids: CellIds::default(),
            debt: Debt::default(),
            touched: Touched::default(),
            transactions: Vec::new(),
        }
    }

    /// Makes a new working state go on from `base`, inside so many transactions.
    pub fn restore(&mut self, base: Arc<State>, transactions: usize) {
        self.base = base;
        self.transactions = vec![TransactionObjects::default(); transactions];
    }

    /// The state under the caches. The values of globals and cells in it may be out of date, but
    /// nothing else is: its counters, its layers, which names they bind, and symbols' own values.
    #[inline(always)]
    pub fn base(&self) -> &State {
        &self.base
    }

    /// Mutable access to the state under the caches. Before changing a name's binding, the caller
    /// must [`evict`](Self::evict) the name.
    pub fn base_mut(&mut self) -> &mut State {
        Arc::make_mut(&mut self.base)
    }

    /// Writes both caches back, and gives the state, which is then up to date.
    #[inline]
    pub fn flush(&mut self) -> &Arc<State> {
        if self.globals.is_dirty() {
            self.write_back_globals();
        }
        self.write_back_cells();
        &self.base
    }

    /// Takes a name out of the cache of globals, before its binding is read or changed directly.
    pub fn evict(&mut self, name: Symbol) {
        self.touched.mark(Marks::of(name));
        if let Some(binding) = self.globals.evict(name) {
            self.write(name, binding.bound_in, binding.value);
        }
    }

    pub(super) fn write_back_globals(&mut self) {
        self.touched.mark(Marks::SCOPES);
        for (name, binding) in self.globals.evict_all() {
            self.write(name, binding.bound_in, binding.value);
        }
    }

    #[inline]
    pub fn write_back_cells(&mut self) {
        if !self.cells.is_empty() {
            self.cells.write_back(&mut self.base);
        }
    }

    /// Assigns to a binding that a lookup found, without going through the cache of globals.
    pub(super) fn write(&mut self, name: Symbol, bound_in: BoundIn, value: Value) {
        match bound_in {
            BoundIn::Layer(level) => {
                self.base_mut()
                    .layer_mut(level, name)
                    .bind(name, value, Access::Variable);
            }
            BoundIn::Scope(cell) => {
                self.change_scope(&cell, name, |scope| {
                    scope.table.bind(name, value, Access::Variable);
                });
            }
            BoundIn::Variable(cell) => {
                self.touched.mark(Marks::of(name));
                self.cells.set(&cell, value);
            }
            BoundIn::Own => {}
        }
    }

    /// Changes what a frame or an environment has under `name`, or its parent.
    pub(super) fn change_scope(
        &mut self,
        cell: &Arc<Cell>,
        name: Symbol,
        change: impl FnOnce(&mut Scope),
    ) {
        self.touched.mark(Marks::of(name));
        self.cells
            .scope_mut(cell, name, &self.base.store)
            .map(change);
    }

    /// Makes a cell for a local variable.
    #[inline(never)]
    pub fn new_variable(&mut self, name: Symbol, value: Value, meter: &mut Meter) -> Value {
        meter.count(Cell::BYTES);
        Value(Repr::Cell(self.ids.cell(name, value)))
    }

    /// Makes a frame or an environment. `kind` becomes the name of its cell and says which it is,
    /// for example [`Symbol::FRAME`].
    pub fn new_scope(&mut self, kind: Symbol, scope: Scope, meter: &mut Meter) -> Value {
        meter.count(Cell::BYTES + Object::BYTES + scope.table.len() * Slot::BYTES);
        Value(Repr::Scope(
            self.ids.cell(kind, Object::Scope(scope).into()),
        ))
    }

    /// What a cell holds now.
    #[inline(always)]
    pub fn content<'a>(&'a self, cell: &'a Cell) -> &'a Value {
        match self.cells.get(cell.id) {
            Some(content) => content,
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
        self.cells.get(id).or_else(stored)
    }

    /// Begins a transaction. From here on the state keeps a journal, which tells a rollback what
    /// has been written.
    pub fn begin(&mut self) -> Savepoint {
        let savepoint = Savepoint {
            state: self.flush().clone(),
            first_new_cell: self.ids.upcoming(),
        };
        if self.base.journal.is_none() {
            self.base_mut().journal = Some(Journal::default());
        }
        self.transactions.push(TransactionObjects::default());
        savepoint
    }

    /// Ends a transaction and keeps its writes. The journal is dropped if it was started only for
    /// this transaction.
    pub fn commit(&mut self, savepoint: &Savepoint) {
        self.close_transaction();
        if savepoint.state.journal.is_none() {
            self.base_mut().journal = None;
        }
    }

    /// Undoes everything since the savepoint, except that cells made since then keep their
    /// contents. Nothing in the restored state reaches those cells, but a closure that is the
    /// result of a speculation may.
    pub fn roll_back(&mut self, savepoint: Savepoint) {
        self.touched.mark(Marks::SCOPES);
        for (name, binding) in self.globals.evict_all() {
            if !matches!(binding.bound_in, BoundIn::Layer(_)) {
                self.write(name, binding.bound_in, binding.value);
            }
        }
        self.write_back_cells();
        self.shortcuts.clear();
        let abandoned = std::mem::replace(&mut self.base, savepoint.state);
        let objects = self.close_transaction().into_iter();
        let mut new: Vec<_> = objects.map(|id| (id, Change::Stored(id, None))).collect();
        if let Some(journal) = &abandoned.journal {
            let written = journal.cells_from(savepoint.first_new_cell);
            new.extend(written.filter(|(id, _)| self.ids.has_handed_out(*id)));
        }
        for (id, change) in new {
            if let Some(entry) = abandoned.store.entry(id) {
                let state = self.base_mut();
                state.store.set(entry.cell.clone(), entry.content.clone());
                state.note(change);
            }
        }
    }

    /// Notes an allocation, and collects if enough has been allocated to pay for it.
    #[inline]
    pub fn collect_if_due(&mut self, allocated: u64) {
        self.debt.add(allocated);
        if self.debt.is_due() {
            self.collect();
        }
    }

    /// Collects at the end of a run, before the cells that it leaves behind enter the store.
    #[inline]
    pub fn collect_after(&mut self, allocated: u64) {
        if !self.cells.is_empty() {
            // A global that was overwritten in the cache still holds its old value in the state.
            self.write_back_globals();
            self.cells.collect(self.debt.young_budget(allocated));
        }
        self.collect_if_due(allocated);
    }

    /// Drops every cell that nothing reaches.
    pub fn collect(&mut self) {
        let mut work = self.cells.collect(usize::MAX);
        if !self.base.store.is_empty() {
            self.write_back_cells();
            let found = garbage(
                self.base
                    .store
                    .entries()
                    .map(|entry| (&entry.cell, &entry.content)),
                usize::MAX,
            );
            work += found.work;
            found
                .cells
                .into_iter()
                .for_each(|id| self.base_mut().drop_cell(id));
        }
        self.debt = Debt::after_collection(work);
    }

    /// Ends an evaluation. A long search costs steps, so the shortcuts and cached globals that it
    /// left are forgotten. Otherwise the next evaluation would take fewer steps here than in a
    /// snapshot, which has no caches.
    #[inline]
    pub fn end_evaluation(&mut self) {
        self.ids.forget_earlier();
        if self.shortcuts.take_was_used() {
            self.write_back_globals();
            self.shortcuts.clear();
        }
    }

    pub fn forget_shortcuts(&mut self) {
        self.shortcuts.clear();
    }

    /// Leaves nothing cached, so that the next use of any name or cell goes to the state.
    pub fn empty_caches(&mut self) {
        self.write_back_globals();
        self.write_back_cells();
        self.shortcuts.clear();
    }
}

impl Contents for WorkingState {
    fn of<'a>(&'a self, cell: &'a Cell) -> &'a Value {
        self.content(cell)
    }
}

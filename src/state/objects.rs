//! A host's objects in the state, and what the open transactions must know about them.

use std::collections::hash_map::Entry;

use triomphe::Arc;

use super::{Change, State, WorkingState};
use crate::error::{Result, error};
use crate::limits::Meter;
use crate::value::{Absence, Access, Cell, CellId, HostObject, IdMap, Instance, Symbol, Value};

/// What has happened to a host's objects in one open transaction.
#[derive(Clone, Default)]
pub(super) struct TransactionObjects {
    /// The objects that host functions have made, whose cells are not from the run's own range.
    pub new: Vec<CellId>,
    /// The sizes of the objects that were cloned. The savepoint keeps each original alive.
    cloned: IdMap<CellId, usize>,
}

impl State {
    /// The cell of the singleton of a type.
    pub fn singleton<T: HostObject>(&self) -> Result<&Arc<Cell>> {
        const {
            assert!(
                T::IS_SINGLETON,
                "the type must set `HostObject::IS_SINGLETON`"
            );
        };
        self.singleton_named(T::type_name())
    }

    pub fn singleton_named(&self, name: &str) -> Result<&Arc<Cell>> {
        let slot = self.own.get(Symbol::of_singleton(name));
        slot.and_then(|slot| slot.value.object_cell())
            .ok_or_else(|| {
                error!(
                    Host,
                    "this environment has no {name}; the host gives it one with set_singleton"
                )
            })
    }

    /// A singleton's handle never leaves the state, so its cell needs no initial content, and the
    /// first version of the object is freed like any other.
    pub fn set_singleton<T: HostObject>(&mut self, object: T) {
        if self.singleton::<T>().is_err() {
            let name = Symbol::of_singleton(T::type_name());
            let handle = Value::handle::<T>(Value::absent(Absence::Undefined));
            self.own_mut(name).bind(name, handle, Access::Constant);
        }
        if let Ok(cell) = self.singleton::<T>().cloned() {
            self.note(Change::Stored(cell.id, None));
            self.store.set(cell, Instance::value(object));
        }
    }

    /// The object in a cell, to change.
    pub fn object_mut<T: HostObject>(&mut self, cell: &Arc<Cell>) -> Result<&mut T> {
        self.store.content(cell).instance_of::<T>()?;
        self.note(Change::Stored(cell.id, None));
        if self.store.entry(cell.id).is_none() {
            self.store.set(cell.clone(), cell.initial.0.clone());
        }
        let content = self.store.content_mut(cell);
        content
            .ok_or_else(|| Value::NIL.is_no_instance(T::type_name()))?
            .instance_mut()
    }
}

impl WorkingState {
    /// The content of the cell of a `T`, for a run to change.
    ///
    /// The limit counts a clone only in a transaction. Outside one, the clone takes the place of
    /// the original, and counting it would make each small edit of a large object measure the
    /// state.
    pub fn object_content_mut<T: HostObject>(
        &mut self,
        cell: &Arc<Cell>,
        meter: &mut Meter,
    ) -> Result<&mut Value> {
        self.content(cell).instance_of::<T>()?;
        self.touched.mark(super::Marks::OBJECTS);
        if self.cells.get(cell.id).is_none() {
            // A collection writes the cache back. Moving the content out of the store again leaves
            // it with one owner, unless a snapshot has been taken since.
            let stored = self.base_mut().store.content_mut(cell).map(Value::take);
            let content = stored.unwrap_or_else(|| cell.initial.0.clone());
            if let Some(transaction) = self.transactions.last_mut()
                && let Entry::Vacant(first) = transaction.cloned.entry(cell.id)
            {
                meter.count_copy(*first.insert(content.instance_bytes()));
            }
            self.cells.set(cell, content);
        }
        let content = self.cells.get_mut(cell);
        content.ok_or_else(|| Value::NIL.is_no_instance(T::type_name()))
    }

    /// Notes objects that a host function has just made. If a speculation gives one as its result,
    /// it keeps its changes, as a new closure keeps its variables. Says whether any was noted.
    pub fn adopt(&mut self, objects: &[CellId]) -> bool {
        let transaction = self.transactions.last_mut().filter(|_| !objects.is_empty());
        transaction
            .map(|transaction| transaction.new.extend(objects))
            .is_some()
    }

    /// Forgets the innermost transaction, and gives the objects that were made in it. They are new
    /// to the one around it too.
    pub(super) fn close_transaction(&mut self) -> Vec<CellId> {
        let new = self.transactions.pop().unwrap_or_default().new;
        self.adopt(&new);
        new
    }

    /// The bytes that the open transactions keep alive for a host's objects.
    pub fn transaction_bytes(&self) -> usize {
        let sizes = self.transactions.iter().flat_map(|transaction| {
            let list = size_of_val(&*transaction.new);
            transaction.cloned.values().copied().chain([list])
        });
        sizes.fold(0, usize::saturating_add)
    }
}

//! Choosing what a file holds of cells, so that it has nothing that no saved state can reach.
//!
//! A cell is written when a version first reaches it, and a change to it is left out until then. If
//! that version has already overwritten its first value, the cell gets a stand-in for that, and its
//! content is written as a change. This is right for that version and all its descendants.
//!
//! A version on another branch can reach the cell only if the host carries a value over. It then
//! refers to an object of the first branch, and is given its own contents for all such cells.

use triomphe::Arc;

use super::encode::Encoder;
use super::object_table::{FileObject, Identity};
use crate::error::Result;
use crate::state::{Change, State, Store};
use crate::value::{Absence, Cell, CellId, IdMap, IdSet, Object, Scope, Table, Value};

/// What is known about cells while one version is written.
#[derive(Default)]
pub(super) struct Cells {
    store: Store,
    /// The cells that have just been given numbers.
    new: Vec<CellId>,
    /// A cell is tried again once its parts have numbers, and must then have the same stand-in.
    stand_ins: IdMap<CellId, Value>,
    has_met_foreign: bool,
}

impl Cells {
    pub fn initial_to_save(&mut self, cell: &Cell) -> Value {
        match (self.store.entry(cell.id), cell.initial.as_scope()) {
            (None, _) => cell.initial.0.clone(),
            (Some(_), None) => Value::absent(Absence::Undefined),
            (Some(_), Some(scope)) => {
                let empty = || {
                    Object::Scope(Scope {
                        continues: scope.continues,
                        ..Scope::new(Table::default(), scope.parent.0.clone())
                    })
                    .into()
                };
                self.stand_ins.entry(cell.id).or_insert_with(empty).clone()
            }
        }
    }
}

impl Encoder<'_> {
    pub fn begin_version(&mut self, number: usize, parent: Option<usize>, state: &State) {
        self.table.lineage.begin(number, parent, self.table.count());
        self.cells = Cells {
            store: state.store.clone(),
            ..Cells::default()
        };
    }

    /// [Defines](Self::define_parts) objects as they were in an earlier store. A cell that had not
    /// been assigned then keeps its first value, which is what a replay starts from.
    pub fn define_as_in(&mut self, store: &Store, write: impl FnOnce(&mut Self)) -> Result<()> {
        let later = std::mem::replace(&mut self.cells.store, store.clone());
        let defined = self.define_parts(write);
        self.cells.store = later;
        defined
    }

    /// Lets `define` define objects that belong to no version, and so are foreign to each.
    pub fn define_outside_versions(
        &mut self,
        define: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let first = self.table.count();
        define(self)?;
        self.table.lineage.add_strays(first..self.table.count());
        Ok(())
    }

    /// Notes an object that is about to get the next number.
    pub(super) fn note_new(&mut self, object: &FileObject) {
        if let FileObject::Value(handle) = object
            && let Some(cell) = handle.any_cell()
            && cell.was_ever_assigned()
        {
            self.cells.new.push(cell.id);
            self.table.assigned_early.push(self.table.count());
        }
    }

    /// Notes a reference to an object that was written for another branch.
    pub(super) fn note_foreign(&mut self, object: &FileObject) {
        let is_foreign = |identity| {
            self.table
                .number(identity)
                .is_some_and(|number| self.table.lineage.is_foreign(number))
        };
        self.cells.has_met_foreign |= match object {
            FileObject::Value(value) => value.has_identity(),
            FileObject::Function(_) => true,
            FileObject::Source(_) => false,
            // Any branch may be the first to make a closure of a function that all of them have.
            FileObject::Code(code) => {
                let mut functions = code.definition.iter().cloned().map(FileObject::Function);
                functions.any(|function| is_foreign(function.identity()))
                    || is_foreign(Identity::of(&code.home))
            }
        };
    }

    /// Defines the objects for a version's changes, and gives the changes to write. `absent` has
    /// the changed cells that the state has no entry for, and may gain more.
    pub fn define_changes(
        &mut self,
        changes: impl Iterator<Item = Change>,
        state: &State,
        absent: &mut IdMap<CellId, Arc<Cell>>,
    ) -> Result<Vec<Change>> {
        let mut pending = Vec::new();
        let mut unreached = IdMap::<CellId, Vec<Change>>::default();
        let mut covered = IdSet::default();
        for change in changes {
            match change {
                Change::Stored(id, _) if self.table.number(Identity::Cell(id)).is_none() => {
                    unreached.entry(id).or_default().push(change);
                }
                Change::Stored(id, _) => {
                    covered.insert(id);
                    pending.push(change);
                }
                _ => pending.push(change),
            }
        }
        let mut saved = Vec::new();
        loop {
            self.define_parts(|this| {
                pending
                    .iter()
                    .for_each(|change| this.change(*change, state, absent));
            })?;
            saved.append(&mut pending);
            let mut reached = std::mem::take(&mut self.cells.new);
            reached.retain(|id| state.store.entry(*id).is_some());
            if std::mem::take(&mut self.cells.has_met_foreign) {
                for cell in self.table.foreign_cells() {
                    reached.push(cell.id);
                    absent.insert(cell.id, cell.clone());
                }
            }
            for id in reached.into_iter().filter(|id| covered.insert(*id)) {
                pending.extend(
                    unreached
                        .remove(&id)
                        .unwrap_or_else(|| vec![Change::Stored(id, None)]),
                );
            }
            if pending.is_empty() {
                return Ok(saved);
            }
        }
    }
}

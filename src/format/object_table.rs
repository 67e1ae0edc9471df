//! The table of the objects that a file already holds, so that sharing is kept and nothing is
//! written twice.
//!
//! Most objects are recognised by their address. A freed address could be reused by another object,
//! so the table keeps each object alive. To stop that from being a leak, [`ObjectTable::sweep`]
//! drops the objects that only the table still holds: nothing can ask to write those again.

use std::sync::Arc;

use super::bases::Bases;
use super::lineage::Lineage;
use crate::bytecode::Code;
use crate::error::Source;
use crate::expr::Function;
use crate::value::{Cell, IdMap, Link, Repr, Value};

/// Anything that has a number in the file's table of objects.
#[derive(Clone)]
pub(crate) enum FileObject {
    Value(Value),
    Source(Source),
    Function(Arc<Function>),
    Code(triomphe::Arc<Code>),
}

/// The key by which an object is recognised when it is met again.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Identity {
    Address(usize),
    Symbol(u64),
    Cell(u64),
}

impl Identity {
    pub fn of(value: &Value) -> Self {
        match &value.0 {
            Repr::Symbol(symbol) => Self::Symbol(symbol.id()),
            Repr::Cell(cell) | Repr::Scope(cell) | Repr::Coroutine(cell) => Self::Cell(cell.id),
            Repr::Builtin(builtin) => Self::Address(std::ptr::from_ref(*builtin).addr()),
            _ => Self::Address(value.address()),
        }
    }
}

impl FileObject {
    pub fn identity(&self) -> Identity {
        match self {
            Self::Value(value) => Identity::of(value),
            Self::Source(source) => Identity::Address(source.address()),
            Self::Function(function) => Identity::Address(Arc::as_ptr(function).addr()),
            Self::Code(code) => Identity::Address(triomphe::Arc::as_ptr(code).addr()),
        }
    }

    fn is_held_elsewhere(&self) -> bool {
        match self {
            Self::Value(value) => value.link().is_none_or(|link| link.owners > 1),
            Self::Source(source) => source.owners() > 1,
            Self::Function(function) => Arc::strong_count(function) > 1,
            Self::Code(code) => !code.is_unique(),
        }
    }
}

#[derive(Default)]
pub(crate) struct ObjectTable {
    /// The objects with their numbers, in rising order. Parts come before what holds them.
    objects: Vec<(usize, FileObject)>,
    numbers: IdMap<Identity, usize>,
    bases: Bases,
    pub(super) lineage: Lineage,
    /// The numbers of the cells that some state had assigned before they were written. The file has
    /// their contents only for the version that they were written for, and its descendants.
    pub(super) assigned_early: Vec<usize>,
    count: usize,
    /// An estimate of how many objects have been added or let go since the last sweep.
    churn: usize,
    /// How many objects the last sweep kept. The next is due when `churn` exceeds this.
    survivors: usize,
}

impl ObjectTable {
    pub fn number(&self, identity: Identity) -> Option<usize> {
        self.numbers.get(&identity).copied()
    }

    /// How many numbers have been given out.
    pub fn count(&self) -> usize {
        self.count
    }

    pub fn add(&mut self, object: FileObject) {
        if let FileObject::Value(value) = &object {
            let known = self.bases.len();
            self.bases.add(value, self.count);
            self.churn += self.bases.len() - known;
        }
        self.numbers.insert(object.identity(), self.count);
        self.objects.push((self.count, object));
        self.count += 1;
        self.churn += 1;
    }

    fn value(&self, number: usize) -> Option<&Value> {
        let index = self
            .objects
            .binary_search_by_key(&number, |(own, _)| *own)
            .ok()?;
        if let FileObject::Value(value) = &self.objects[index].1 {
            Some(value)
        } else {
            None
        }
    }

    /// The cells that the file has no right content for in the version that is being written.
    pub(super) fn foreign_cells(&self) -> impl Iterator<Item = &triomphe::Arc<Cell>> {
        let foreign = self
            .assigned_early
            .iter()
            .filter(|number| self.lineage.is_foreign(**number));
        foreign
            .filter_map(|number| self.value(*number))
            .filter_map(Value::any_cell)
    }

    /// The written values that `value` may be a small change to, with their numbers.
    pub fn bases_for(&self, value: &Value) -> Vec<(usize, Value)> {
        // The parts that a value has from its base are not visited, and must hide no foreign cell.
        let is_safe = |number: &usize| {
            value.as_text().is_some()
                || !self.lineage.is_foreign(*number)
                || self.foreign_cells().next().is_none()
        };
        let candidates = self
            .bases
            .candidates(value)
            .into_iter()
            .flatten()
            .filter(is_safe);
        candidates
            .filter_map(|number| Some((number, self.value(number)?.clone())))
            .collect()
    }

    /// Forgets the objects numbered `count` and above, because their record could not be written.
    pub fn truncate(&mut self, count: usize) {
        while let Some((_, object)) = self.objects.pop_if(|(number, _)| *number >= count) {
            self.numbers.remove(&object.identity());
        }
        self.assigned_early.retain(|number| *number < count);
        self.lineage.truncate_strays(count);
        self.count = count;
    }

    /// The references that the table holds to anything that could lead to a cell.
    pub fn links(&self) -> impl Iterator<Item = Link<'_>> {
        let objects = self.objects.iter().filter_map(|(_, object)| match object {
            FileObject::Value(value) => value.link(),
            FileObject::Source(_) => None,
            FileObject::Function(function) => Some(Link::to_std(function)),
            FileObject::Code(code) => Some(Link::to(code)),
        });
        objects.chain(self.bases.links())
    }

    /// Drops the objects that nothing else holds, if enough has changed to pay for the scan. It
    /// goes from newest to oldest, so dropping an object frees its parts in the same scan. Says
    /// whether it has scanned.
    pub fn sweep(&mut self, dropped_versions: usize) -> bool {
        self.churn += 64 * dropped_versions;
        if self.churn <= self.survivors {
            return false;
        }
        let mut kept = Vec::new();
        while let Some((number, object)) = self.objects.pop() {
            if object.is_held_elsewhere() {
                kept.push((number, object));
            } else {
                self.numbers.remove(&object.identity());
            }
        }
        kept.reverse();
        let is_kept = |number| kept.binary_search_by_key(&number, |(own, _)| *own).is_ok();
        self.bases.sweep(is_kept);
        self.assigned_early.retain(|number| is_kept(*number));
        self.churn = 0;
        self.survivors = kept.len() + self.bases.len();
        self.objects = kept;
        true
    }
}

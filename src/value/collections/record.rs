//! Records: the small maps whose keys are all symbols or keywords.
//!
//! The fields lie side by side in one node, in key order. A field is found by its symbol's number,
//! so names are compared only when a field is added.

use std::mem::ManuallyDrop;

use super::node::Node;
use crate::value::{Held, Link, Links, Repr, Symbol, Traced, Value, order};

#[derive(Clone)]
pub(crate) struct Record(Node<Hints, Field, 8>);

#[derive(Default)]
struct Field {
    /// Always a symbol, and so with nothing to drop. It is stored as a value so that it can be
    /// borrowed as one.
    key: ManuallyDrop<Value>,
    value: Held,
}

impl Field {
    #[inline(always)]
    fn new(key: &Value, value: Value) -> Self {
        debug_assert!(key.to_symbol().is_some());
        Self {
            key: ManuallyDrop::new(key.copy()),
            value: value.into(),
        }
    }
}

impl Clone for Field {
    #[inline(always)]
    fn clone(&self) -> Self {
        Self::new(&self.key, self.value.copy())
    }
}

/// For each value of the low four bits of a symbol's number, four bits that say where a field with
/// such a name is. The names of one record are mostly interned one after another, so the hint is
/// mostly right, and when it is wrong the fields are scanned.
#[derive(Clone, Copy, Default)]
struct Hints(u64);

impl Hints {
    fn of(fields: &[Field]) -> Self {
        let names = fields.iter().filter_map(|field| field.key.to_symbol());
        Self(names.zip(0..).fold(0, |hints, (name, position)| {
            hints & !(15 << Self::offset(name)) | position << Self::offset(name)
        }))
    }

    #[inline(always)]
    fn offset(name: Symbol) -> u64 {
        name.id() % 16 * 4
    }

    #[inline(always)]
    fn position(self, name: Symbol) -> usize {
        (self.0 >> Self::offset(name)) as usize % 16
    }
}

impl Record {
    /// A map with more entries is a trie.
    pub const MOST_FIELDS: usize = 16;

    pub fn empty() -> Self {
        Self(Node::new(Hints::default(), std::iter::empty()))
    }

    /// A record of these fields, whose keys are distinct symbols in key order.
    pub(super) fn of_sorted(fields: impl ExactSizeIterator<Item = (Value, Value)>) -> Self {
        let fields = fields.map(|(key, value)| Field::new(&key, value));
        let mut record = Self(Node::new(Hints::default(), fields));
        record.update_hints();
        record
    }

    /// A record with the same names, whose values are what `value_at` makes of the values here.
    #[inline]
    pub fn with_values(&self, mut value_at: impl FnMut(&Value) -> Value) -> Self {
        let fields = self
            .0
            .slots()
            .iter()
            .map(|field| Field::new(&field.key, value_at(&field.value)));
        Self(Node::new(*self.0.header(), fields))
    }

    fn update_hints(&mut self) {
        self.0
            .edit(|node| *node.header_mut() = Hints::of(node.slice()));
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.0.slots().len()
    }

    #[inline(always)]
    fn find(&self, name: Symbol) -> Option<(usize, &Field)> {
        let is_named = |field: &Field| field.key.to_symbol() == Some(name);
        let hint = self.0.header().position(name);
        match self.0.slots().get(hint) {
            Some(field) if is_named(field) => Some((hint, field)),
            _ => {
                std::hint::cold_path();
                self.0
                    .slots()
                    .iter()
                    .enumerate()
                    .find(|(_, field)| is_named(field))
            }
        }
    }

    #[inline(always)]
    pub fn get(&self, name: Symbol) -> Option<&Value> {
        self.find(name).map(|(_, field)| &*field.value)
    }

    /// Replaces a value that is not counted by a copy of another such, if the record has one owner.
    /// Gives what [`update`](Self::update) would add to `copied`.
    #[inline(always)]
    pub fn overwrite(&mut self, name: Symbol, value: &Value) -> Option<usize> {
        let (position, _) = self.find(name)?;
        let bytes = self.0.bytes();
        self.0.edit_in_place(
            #[inline(always)]
            |fields| {
                fields
                    .get_mut(position)?
                    .value
                    .overwrite(value)
                    .map(|()| bytes)
            },
        )
    }

    /// Gives `change` the value of a field, or gives `None` if there is no such field. The record's
    /// size is added to `copied`, whether or not it had to be copied.
    #[inline(always)]
    pub fn update<R>(
        &mut self,
        name: Symbol,
        copied: &mut usize,
        change: impl FnOnce(&mut Value, &mut usize) -> R,
    ) -> Option<R> {
        let (position, _) = self.find(name)?;
        *copied += self.0.bytes();
        self.0.edit(
            #[inline(always)]
            |node| {
                Some(change(
                    &mut node.slice_mut().get_mut(position)?.value,
                    copied,
                ))
            },
        )
    }

    /// Adds a field that the record does not have, and has room for.
    pub(super) fn add(&mut self, name: Symbol, value: Value) {
        debug_assert!(self.len() < Self::MOST_FIELDS && self.get(name).is_none());
        let key = Value::from(name);
        let position = self
            .0
            .slots()
            .partition_point(|field| order(&field.key, &key).is_lt());
        self.0.insert_slot(position);
        self.0
            .edit(|node| node.slice_mut()[position] = Field::new(&key, value));
        self.update_hints();
    }

    pub(super) fn remove(&mut self, name: Symbol) {
        if let Some((position, _)) = self.find(name) {
            self.0.remove_slot(position);
            self.update_hints();
        }
    }

    pub(super) fn unshare(&mut self) {
        self.0.edit(|_| ());
    }

    /// The entries in key order.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&Value, &Value)> {
        self.0
            .slots()
            .iter()
            .map(|field| (&*field.key, &*field.value))
    }

    #[inline]
    pub fn link(&self) -> Link<'_> {
        self.0.link(self)
    }
}

impl Traced for Record {
    #[inline]
    fn bytes(&self) -> usize {
        self.0.bytes()
    }

    fn trace<'a>(&'a self, links: &mut Links<'a>) {
        links.values(self.iter().map(|(_, value)| value));
    }
}

impl From<Record> for Value {
    #[inline]
    fn from(record: Record) -> Self {
        Self(Repr::Record(record))
    }
}

impl Value {
    #[inline(always)]
    pub(crate) fn as_record(&self) -> Option<&Record> {
        if let Repr::Record(record) = &self.0 {
            Some(record)
        } else {
            None
        }
    }
}

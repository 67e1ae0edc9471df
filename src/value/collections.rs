//! Persistent vectors and maps.
//!
//! | Operation | Vector | Map |
//! |---|---|---|
//! | Clone, length | O(1) | O(1) |
//! | Get, set, add | O(log n) | O(log n) comparisons |
//!
//! A collection that only one value holds is changed in place.

use std::cmp::Ordering;

use rpds::{RedBlackTreeMapSync, VectorSync};

use super::{Family, Nested, Object, Repr, Value, order, weigh};
use crate::error::{Result, bail};
use crate::limits::Meter;

/// `rpds` boxes each element, so an element here is this many items.
const CHUNK: usize = 16;

#[derive(Clone, Default)]
pub(crate) struct Vector {
    /// `None` while it is empty or being dropped, where an `rpds` vector would have to allocate.
    chunks: Nested<Option<VectorSync<[Value; CHUNK]>>>,
    length: usize,
    pub family: Family,
}

impl Vector {
    /// What one item takes on the heap.
    pub const ITEM_BYTES: usize = 18;
    /// What the smallest vector takes, and what a change allocates at most in one of ordinary size.
    pub const CHANGE_BYTES: usize = 512;

    pub fn len(&self) -> usize {
        self.length
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<&Value> {
        self.chunks.as_ref().filter(|_| index < self.length)?.get(index / CHUNK).map(|chunk| &chunk[index % CHUNK])
    }

    pub fn iter(&self) -> impl Iterator<Item = &Value> {
        self.chunks.iter().flatten().flatten().take(self.length)
    }

    /// Replaces an item, or adds one if `index` is past the end.
    pub fn put(&mut self, index: usize, item: Value) {
        let (chunks, index) = (self.chunks.get_or_insert_with(VectorSync::new_sync), index.min(self.length));
        match chunks.get_mut(index / CHUNK) {
            Some(chunk) => chunk[index % CHUNK].set(item),
            None => chunks.push_back_mut(chunk(&mut std::iter::once(item))),
        }
        self.length = self.length.max(index + 1);
    }
}

fn chunk(items: &mut impl Iterator<Item = Value>) -> [Value; CHUNK] {
    std::array::from_fn(|_| items.next().unwrap_or_default())
}

/// A value that is known to be data all the way down, and so has a place in the order of keys.
#[derive(Clone)]
#[repr(transparent)]
pub(crate) struct Key(pub Value);

impl Key {
    /// Checks a value, and pays for comparing it with `comparisons` others.
    #[inline]
    pub fn check(value: &Value, comparisons: usize, meter: &mut Meter) -> Result<()> {
        match &value.0 {
            Repr::Int(_) | Repr::Float(_) | Repr::Char(_) => return Ok(()),
            Repr::Text(_) | Repr::Symbol(_) => return meter.scan(value.comparison_bytes().saturating_mul(comparisons)),
            _ => {}
        }
        let weight = weigh(value, meter)?;
        meter.charge((weight.bytes / 8).saturating_mul(comparisons))?;
        if let Some(part) = weight.first_without_order {
            bail!(Type, "{} is not data, so it cannot be a key or be sorted", part.brief());
        }
        Ok(())
    }
}

impl Ord for Key {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        order(&self.0, &other.0)
    }
}

impl PartialOrd for Key {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Key {}

#[derive(Clone, Default)]
pub(crate) struct Map {
    entries: Nested<RedBlackTreeMapSync<Key, Value>>,
    pub family: Family,
}

impl Map {
    /// What one entry takes on the heap.
    pub const ENTRY_BYTES: usize = 96;
    /// What a change allocates at most, in a map of ordinary size.
    pub const CHANGE_BYTES: usize = 768;

    /// A map of alternating keys and values. Of equal keys the last value wins.
    pub fn from_alternating(items: &[Value], meter: &mut Meter) -> Result<Self> {
        if !items.len().is_multiple_of(2) {
            bail!(Syntax, "a map needs a value for each key");
        }
        meter.reserve_each(items.len() / 2 + 1, Self::ENTRY_BYTES)?;
        let mut map = Self::default();
        for entry in items.chunks_exact(2) {
            map.insert(map.key(entry[0].clone(), meter)?, entry[1].clone());
        }
        Ok(map)
    }

    /// Checks a key, and pays for finding it in this map.
    #[inline]
    pub fn key(&self, value: Value, meter: &mut Meter) -> Result<Key> {
        Key::check(&value, (self.len() + 1).ilog2() as usize + 1, meter)?;
        Ok(Key(value))
    }

    pub fn len(&self) -> usize {
        self.entries.size()
    }

    pub fn get(&self, key: &Key) -> Option<&Value> {
        self.entries.get(key)
    }

    pub fn insert(&mut self, key: Key, value: Value) {
        self.entries.insert_mut(key, value);
    }

    pub fn remove(&mut self, key: &Key) {
        self.entries.remove_mut(key);
    }

    /// The entries in key order.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&Value, &Value)> {
        self.entries.iter().map(|(key, value)| (&key.0, value))
    }
}

impl From<Map> for Value {
    fn from(map: Map) -> Self {
        Object::Map(map).into()
    }
}

impl Value {
    /// A vector, or `()` if there are no items.
    pub fn vector<T: Into<Self>>(items: impl IntoIterator<Item = T>) -> Self {
        let (mut vector, mut length) = (Vector::default(), 0);
        let mut items = items.into_iter().map(T::into).inspect(|_| length += 1).fuse().peekable();
        while items.peek().is_some() {
            vector.chunks.get_or_insert_with(VectorSync::new_sync).push_back_mut(chunk(&mut items));
        }
        drop(items);
        if length == 0 { Self::NIL } else { Object::Vector(Vector { length, ..vector }).into() }
    }

    /// A map. It is a type error if a key holds a function or anything else that is not data.
    pub fn map<K: Into<Self>, V: Into<Self>>(entries: impl IntoIterator<Item = (K, V)>) -> Result<Self> {
        let items: Vec<Self> = entries.into_iter().flat_map(|(key, value)| [key.into(), value.into()]).collect();
        Ok(Map::from_alternating(&items, &mut Meter::new(Default::default(), None))?.into())
    }

    #[inline]
    pub(crate) fn as_vector(&self) -> Option<&Vector> {
        if let Object::Vector(vector) = self.object()? { Some(vector) } else { None }
    }

    /// The item at an index, if this is a vector that has one.
    #[inline(never)]
    pub(crate) fn vector_item(&self, index: &Self) -> Option<&Self> {
        let Repr::Int(index) = index.0 else { return None };
        self.as_vector()?.get(usize::try_from(index).ok()?)
    }

    pub(crate) fn as_map(&self) -> Option<&Map> {
        if let Object::Map(map) = self.object()? { Some(map) } else { None }
    }

    pub(crate) fn vector_mut(&mut self) -> Option<&mut Vector> {
        let copy =
            |object: &Object| if let Object::Vector(v) = object { Some(Object::Vector(v.clone())) } else { None };
        if let Object::Vector(vector) = self.object_mut(copy)? { Some(vector) } else { None }
    }

    pub(crate) fn map_mut(&mut self) -> Option<&mut Map> {
        let copy = |object: &Object| if let Object::Map(map) = object { Some(Object::Map(map.clone())) } else { None };
        if let Object::Map(map) = self.object_mut(copy)? { Some(map) } else { None }
    }

    /// What a vector, a map or a tagged value holds, in printed order.
    pub(crate) fn parts(&self) -> Option<Box<dyn Iterator<Item = &Self> + '_>> {
        match self.object()? {
            Object::Vector(vector) => Some(Box::new(vector.iter())),
            Object::Map(map) => Some(Box::new(map.iter().flat_map(|(key, value)| [key, value]))),
            Object::Tagged(_, content) => Some(Box::new(std::iter::once(&**content))),
            _ => None,
        }
    }
}

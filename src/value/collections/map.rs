//! Persistent maps and their keys.

use std::cmp::Ordering;

use rpds::RedBlackTreeMapSync;

use crate::error::{Result, bail};
use crate::limits::Meter;
use crate::value::{Family, Nested, Object, Repr, Value, order, weigh};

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
            Repr::Text(_) | Repr::Symbol(_) => {
                return meter.scan(value.comparison_bytes().saturating_mul(comparisons));
            }
            _ => {}
        }
        let weight = weigh(value, meter)?;
        meter.charge((weight.bytes / 8).saturating_mul(comparisons))?;
        if let Some(part) = weight.first_without_order {
            bail!(
                Type,
                "{} is not data, so it cannot be a key or be sorted",
                part.brief()
            );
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
    /// A map. It is a type error if a key holds a function or anything else that is not data.
    pub fn map<K: Into<Self>, V: Into<Self>>(
        entries: impl IntoIterator<Item = (K, V)>,
    ) -> Result<Self> {
        let items: Vec<Self> = entries
            .into_iter()
            .flat_map(|(key, value)| [key.into(), value.into()])
            .collect();
        Ok(Map::from_alternating(&items, &mut Meter::new(Default::default(), None))?.into())
    }

    pub(crate) fn as_map(&self) -> Option<&Map> {
        if let Object::Map(map) = self.object()? {
            Some(map)
        } else {
            None
        }
    }

    pub(crate) fn map_mut(&mut self) -> Option<&mut Map> {
        let copy = |object: &Object| {
            if let Object::Map(map) = object {
                Some(Object::Map(map.clone()))
            } else {
                None
            }
        };
        if let Object::Map(map) = self.object_mut(copy)? {
            Some(map)
        } else {
            None
        }
    }
}

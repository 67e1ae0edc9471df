//! Persistent maps. Each is a [`Record`] or a [`Trie`], and no program can tell which.
//!
//! A map starts as a record, and becomes a trie for good when it gets a key that is no symbol, or
//! one key too many.

use std::mem::ManuallyDrop;

use super::record::Record;
use super::trie::{Slot, Trie};
use crate::error::{Result, bail};
use crate::limits::Meter;
use crate::value::{Repr, Symbol, Traced, Value, order};

/// A value that is known to be a map.
#[derive(Clone, Copy)]
pub(crate) enum Map<'a> {
    Record(&'a Record),
    Trie(&'a Trie),
}

type Entries<'a> = Box<dyn Iterator<Item = (&'a Value, &'a Value)> + 'a>;

/// A key that two maps do not have in common with the very same value, and its value in each.
pub(crate) type EntryChange<'a> = (&'a Value, Option<&'a Value>, Option<&'a Value>);

impl<'a> Map<'a> {
    pub fn len(self) -> usize {
        match self {
            Self::Record(record) => record.len(),
            Self::Trie(trie) => trie.len(),
        }
    }

    /// The value under a key, which must have been [checked](Value::check_key).
    #[inline(always)]
    pub fn get(self, key: &Value) -> Option<&'a Value> {
        match self {
            Self::Record(record) => record.get(key.to_symbol()?),
            Self::Trie(trie) => trie.entry(key).map(|(_, value)| value),
        }
    }

    /// The map's own key that is equal to this one.
    pub fn own_key(self, key: &'a Value) -> Option<&'a Value> {
        match self {
            Self::Record(_) => self.get(key).map(|_| key),
            Self::Trie(trie) => trie.entry(key).map(|(key, _)| key),
        }
    }

    /// Checks a key and pays for finding it. A symbol costs nothing in a record, which never reads
    /// its name.
    #[inline]
    pub fn check_key(self, key: &Value, meter: &mut Meter) -> Result<()> {
        if self.is_free_key(key) {
            Ok(())
        } else {
            key.check_key(meter)
        }
    }

    /// Whether [`check_key`](Self::check_key) has nothing to do.
    #[inline(always)]
    pub fn is_free_key(self, key: &Value) -> bool {
        matches!((self, &key.0), (Self::Record(_), Repr::Symbol(_))) || key.is_small_key()
    }

    /// The entries in key order. A trie has to sort them, which a builtin must
    /// [pay for](Self::charge_sorting).
    pub fn iter(self) -> Entries<'a> {
        match self {
            Self::Record(record) => Box::new(record.iter()),
            Self::Trie(trie) => Box::new(trie.sorted().map(Slot::parts)),
        }
    }

    pub fn charge_sorting(self, meter: &mut Meter) -> Result<()> {
        match self {
            Self::Record(_) => Ok(()),
            Self::Trie(trie) => meter.scan(trie.sorting_bytes()),
        }
    }

    /// The entries in key order, for a caller that wants only the first few.
    pub fn first_entries(self) -> Entries<'a> {
        match self {
            Self::Record(record) => Box::new(record.iter()),
            Self::Trie(trie) => Box::new(trie.ascending().map(Slot::parts)),
        }
    }

    /// The entries that are not in a node which the other map has too, in no useful order.
    fn not_shared_with(self, other: Self) -> Entries<'a> {
        let other = if let Self::Trie(other) = other {
            Some(other)
        } else {
            None
        };
        match self {
            Self::Record(record) => Box::new(record.iter()),
            Self::Trie(trie) => Box::new(trie.entries_not_shared_with(other).map(Slot::parts)),
        }
    }

    /// How a later map differs from this one, in no useful order. Shared nodes cost nothing. A key
    /// that was replaced by an equal one, as `1` by `1.0`, counts as changed.
    pub fn changes(self, later: Self) -> impl Iterator<Item = EntryChange<'a>> {
        let added_or_changed = later.not_shared_with(self).filter_map(move |(key, new)| {
            let old = match self {
                Self::Record(_) => self.get(key).map(|old| (key, old)),
                Self::Trie(trie) => trie.entry(key),
            };
            let is_same = old.is_some_and(|(old_key, old)| old_key.is(key) && old.is(new));
            (!is_same).then_some((key, old.map(|(_, old)| old), Some(new)))
        });
        let removed = self
            .not_shared_with(later)
            .filter(move |(key, _)| later.get(key).is_none());
        added_or_changed.chain(removed.map(|(key, old)| (key, Some(old), None)))
    }
}

impl Value {
    /// A map whose keys are these keywords.
    pub(crate) fn record<const N: usize>(fields: [(&str, Self); N]) -> Self {
        let mut record = Self::empty_map();
        for (name, value) in fields {
            record.map_insert(&Self::symbol(name), value, &mut 0);
        }
        record
    }

    /// A map. It is a type error if a key holds a function or anything else that is not data.
    pub fn map<K: Into<Self>, V: Into<Self>>(
        entries: impl IntoIterator<Item = (K, V)>,
    ) -> Result<Self> {
        let mut items: Vec<Self> = entries
            .into_iter()
            .flat_map(|(key, value)| [key.into(), value.into()])
            .collect();
        Self::map_of_alternating(&mut items, &mut Meter::new(Default::default(), None))
    }

    pub(crate) fn empty_map() -> Self {
        Record::empty().into()
    }

    /// A map of keys and values in turn, which it moves out. Of equal keys the last wins.
    pub(crate) fn map_of_alternating(items: &mut [Self], meter: &mut Meter) -> Result<Self> {
        let (entries, []) = items.as_chunks_mut() else {
            bail!(Syntax, "a map needs a value for each key");
        };
        if let Some(record) = record_of(entries) {
            meter.count(record.bytes());
            return Ok(record.into());
        }
        meter.reserve_each(entries.len() + 1, Trie::ENTRY_BYTES)?;
        entries
            .iter()
            .try_for_each(|[key, _]| key.check_key(meter))?;
        let mut map = Self::empty_map();
        entries
            .iter_mut()
            .for_each(|[key, value]| map.map_insert(key, value.take(), &mut 0));
        Ok(map)
    }

    #[inline(always)]
    pub(crate) fn as_map(&self) -> Option<Map<'_>> {
        match &self.0 {
            Repr::Record(record) => Some(Map::Record(record)),
            Repr::Trie(trie) => Some(Map::Trie(trie)),
            _ => None,
        }
    }

    pub(crate) fn is_keyword(&self) -> bool {
        self.to_symbol().is_some_and(Symbol::is_keyword)
    }

    /// Calls this keyword: `(:key map [default])` is `(map-get map :key [default])`.
    pub(crate) fn call_keyword(&self, arguments: &[Self], meter: &mut Meter) -> Result<Self> {
        let (map, default) = match arguments {
            [map] => (map, None),
            [map, default] => (map, Some(default)),
            _ => bail!(
                Arity,
                "{} takes a map and perhaps a default, but got {} arguments",
                self.brief(),
                arguments.len()
            ),
        };
        let map = map.entries().map_err(|error| error.within(&self.brief()))?;
        map.check_key(self, meter)?;
        Ok(map.get(self).or(default).into())
    }

    /// Gives `change` the value under a checked key, or gives `None` if this is no map with that
    /// key. The size of what a shared map would have to copy is added to `copied`.
    #[inline(always)]
    pub(crate) fn map_update<R>(
        &mut self,
        key: &Self,
        copied: &mut usize,
        change: impl FnOnce(&mut Self, &mut usize) -> R,
    ) -> Option<R> {
        match &mut self.0 {
            Repr::Record(record) => record.update(key.to_symbol()?, copied, change),
            Repr::Trie(trie) => trie.update(key, copied, change),
            _ => None,
        }
    }

    /// Puts a value under a checked key in this map, adding to `copied` as an update does.
    #[inline]
    pub(crate) fn map_insert(&mut self, key: &Self, value: Self, copied: &mut usize) {
        let before = *copied;
        let mut value = ManuallyDrop::new(value);
        if self
            .map_update(key, copied, |old, _| old.set(value.take()))
            .is_none()
        {
            *copied = before;
            self.map_add(key, value.take(), copied);
        }
    }

    #[inline(never)]
    fn map_add(&mut self, key: &Self, value: Self, copied: &mut usize) {
        match (&mut self.0, key.to_symbol()) {
            (Repr::Record(record), Some(name)) if record.len() < Record::MOST_FIELDS => {
                record.add(name, value);
                *copied += record.bytes();
            }
            (Repr::Record(record), _) => {
                let mut trie = Trie::empty();
                record
                    .iter()
                    .for_each(|(key, value)| trie.add(key.clone(), value.clone(), &mut 0));
                *copied += trie.len() * Trie::ENTRY_BYTES;
                trie.add(key.clone(), value, copied);
                *self = trie.into();
            }
            (Repr::Trie(trie), _) => trie.add(key.clone(), value, copied),
            _ => debug_assert!(false, "only a map has entries"),
        }
    }

    /// Takes a checked key out of this map, adding to `copied` as an update does.
    pub(crate) fn map_remove(&mut self, key: &Self, copied: &mut usize) {
        self.unshare(copied);
        match (&mut self.0, key.to_symbol()) {
            (Repr::Record(record), Some(name)) => record.remove(name),
            (Repr::Trie(trie), _) => trie.remove(key, copied),
            _ => {}
        }
    }
}

/// The record of these entries, if they are few and their keys are distinct symbols. Otherwise the
/// entries are left in an order that gives the same map.
fn record_of(entries: &mut [[Value; 2]]) -> Option<Record> {
    if entries.len() > Record::MOST_FIELDS
        || entries.iter().any(|[key, _]| key.to_symbol().is_none())
    {
        return None;
    }
    entries.sort_by(|a, b| order(&a[0], &b[0]));
    let is_distinct = entries.is_sorted_by(|a, b| !a[0].is(&b[0]));
    is_distinct.then(|| {
        Record::of_sorted(
            entries
                .iter_mut()
                .map(|[key, value]| (key.take(), value.take())),
        )
    })
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::super::key::{colliding_key, quick_hash};
    use super::*;

    /// A map beside its model. The model's keys are numbers, which `key_of` keeps in order.
    #[derive(Clone)]
    struct Twin {
        map: Value,
        model: BTreeMap<usize, usize>,
        key_of: fn(usize) -> Value,
    }

    impl Twin {
        fn check(&self, keys: usize) {
            let map = self.map.as_map().unwrap();
            let wanted: Vec<_> = self
                .model
                .iter()
                .map(|(key, value)| ((self.key_of)(*key), Value::from(*value)))
                .collect();
            for entries in [map.first_entries(), map.iter()] {
                assert!(entries.eq(wanted.iter().map(|(key, value)| (key, value))));
            }
            assert_eq!(map.len(), wanted.len());
            for key in 0..keys {
                assert_eq!(
                    map.get(&(self.key_of)(key)).cloned(),
                    self.model.get(&key).map(|value| Value::from(*value))
                );
            }
            assert_eq!(self.map, Value::map(wanted).unwrap());
        }

        fn check_changes_from(&self, earlier: &Self, keys: usize) {
            let changes = earlier
                .map
                .as_map()
                .unwrap()
                .changes(self.map.as_map().unwrap());
            let mut changed: Vec<_> = changes
                .filter(|(_, old, new)| old != new)
                .map(|(key, ..)| key.clone())
                .collect();
            changed.sort_by(order);
            let wanted = (0..keys).filter(|key| self.model.get(key) != earlier.model.get(key));
            assert_eq!(changed, wanted.map(self.key_of).collect::<Vec<_>>());
        }
    }

    /// Grows a map to most of so many keys and shrinks it to none, with snapshots all along.
    fn grow_and_shrink(keys: usize, key_of: fn(usize) -> Value) {
        let mut twin = Twin {
            map: Value::empty_map(),
            model: BTreeMap::new(),
            key_of,
        };
        let mut snapshots = vec![twin.clone()];
        for turn in 0..4 * keys {
            let key = if turn < 3 * keys {
                (turn * turn / 7 + turn * 31) % keys
            } else {
                turn % keys
            };
            if turn % 5 == 0 || turn >= 3 * keys {
                twin.map.map_remove(&key_of(key), &mut 0);
                twin.model.remove(&key);
            } else {
                twin.map.map_insert(&key_of(key), turn.into(), &mut 0);
                twin.model.insert(key, turn);
            }
            if turn % (keys / 20 + 1) == 0 {
                twin.check(keys);
                snapshots.extend((turn % 3 == 0).then(|| twin.clone()));
            }
        }
        assert_eq!(twin.map, Value::empty_map());
        for pair in snapshots.windows(2) {
            pair[1].check(keys);
            pair[1].check_changes_from(&pair[0], keys);
        }
    }

    #[test]
    fn it_agrees_with_a_tree_across_its_changes_of_size() {
        for keys in [3, 16, 19, 40, 1_500] {
            grow_and_shrink(keys, |key| Value::symbol(&format!(":k{key:04}")));
            grow_and_shrink(keys, |key| (key * 7919).into());
            grow_and_shrink(keys, |key| format!("{key:04}").into());
            grow_and_shrink(keys, |key| (key / 9, key % 9).into());
        }
    }

    #[test]
    fn keys_whose_hashes_all_collide_make_no_long_chain() {
        assert_eq!(quick_hash(&colliding_key(1)), quick_hash(&colliding_key(2)));
        grow_and_shrink(300, colliding_key);
        let map = Value::map((0..5_000).map(|number| (colliding_key(number), 0))).unwrap();
        let levels = std::iter::successors(Some(vec![&map]), |nodes| {
            Some(
                nodes
                    .iter()
                    .flat_map(|node| node.child_nodes())
                    .collect::<Vec<_>>(),
            )
            .filter(|below| !below.is_empty())
        });
        assert!(levels.count() < 22);
    }
}

//! A small hash table for the caches on the machine's hot path.

use std::hash::{BuildHasher, RandomState};

use crate::value::IdHasher;

/// The key of a slot that has never been used. No symbol, cell or code has this number.
const VACANT: u64 = u64::MAX;
const FIRST_BITS: u32 = 4;
/// A new key that lands further than this from its first probe makes the table change its hash.
const MOST_PROBES: usize = 48;

/// A table keyed by numbers. A hit is usually one multiplication and one comparison, and clearing
/// or cloning it costs what is in use, not what was allocated.
pub(crate) struct IdTable<T> {
    /// Probing is linear and does not wrap around: the last slots overflow into new ones. A removed
    /// entry leaves its key behind, so that a probe for a later key does not stop short.
    slots: Vec<(u64, Option<T>)>,
    /// The slots that have a key, in order of insertion.
    used: Vec<usize>,
    /// How far a hash is shifted right to give an index. The capacity follows from it.
    shift: u32,
    /// What a key is multiplied by to give its hash. It is odd.
    spread: u64,
}

impl<T> Default for IdTable<T> {
    fn default() -> Self {
        Self {
            slots: Vec::new(),
            used: Vec::new(),
            shift: u64::BITS - FIRST_BITS,
            spread: IdHasher::SPREAD,
        }
    }
}

impl<T: Clone> Clone for IdTable<T> {
    fn clone(&self) -> Self {
        let mut clone = Self::default();
        for (key, value) in self.used.iter().map(|&at| &self.slots[at]) {
            if let Some(value) = value {
                clone.insert(*key, value.clone());
            }
        }
        clone
    }
}

impl<T> IdTable<T> {
    #[inline(always)]
    fn first_probe(&self, key: u64) -> usize {
        (key.wrapping_mul(self.spread) >> (self.shift % u64::BITS)) as usize
    }

    #[inline(always)]
    fn position(&self, key: u64) -> Option<usize> {
        let mut at = self.first_probe(key);
        while self.slots.get(at)?.0 != key {
            std::hint::cold_path();
            if self.slots[at].0 == VACANT {
                return None;
            }
            at += 1;
        }
        Some(at)
    }

    #[inline(always)]
    pub fn get(&self, key: u64) -> Option<&T> {
        self.slots.get(self.position(key)?)?.1.as_ref()
    }

    #[inline(always)]
    pub fn get_mut(&mut self, key: u64) -> Option<&mut T> {
        let at = self.position(key)?;
        self.slots.get_mut(at)?.1.as_mut()
    }

    pub fn insert(&mut self, key: u64, value: T) -> &mut T {
        let at = self.position(key).unwrap_or_else(|| self.claim(key));
        self.slots[at].1.insert(value)
    }

    pub fn remove(&mut self, key: u64) -> Option<T> {
        let at = self.position(key)?;
        self.slots[at].1.take()
    }

    fn claim(&mut self, key: u64) -> usize {
        if self.used.len() * 2 >= self.capacity() {
            self.shift -= 1;
            self.rehash();
        }
        if self.slots.len() < self.capacity() {
            self.slots.resize_with(self.capacity(), || (VACANT, None));
            self.used.reserve(self.capacity() / 2);
        }
        let vacancy =
            (self.first_probe(key)..self.slots.len()).find(|&at| self.slots[at].0 == VACANT);
        if vacancy.unwrap_or(self.slots.len()) > self.first_probe(key) + MOST_PROBES {
            // A program can choose generated symbols that collide, but not under a secret hash.
            self.spread = RandomState::new().hash_one(key) | 1;
            self.rehash();
            return self.claim(key);
        }
        let at = vacancy.unwrap_or_else(|| {
            self.slots.push((VACANT, None));
            self.slots.len() - 1
        });
        self.slots[at].0 = key;
        self.used.push(at);
        at
    }

    /// Puts every key where it now belongs. Those of removed entries stay, so that nothing which a
    /// program can observe depends on when this happens.
    #[cold]
    fn rehash(&mut self) {
        let take = |at: usize| std::mem::replace(&mut self.slots[at], (VACANT, None));
        let entries: Vec<_> = self.used.drain(..).map(take).collect();
        for (key, value) in entries {
            let at = self.claim(key);
            self.slots[at].1 = value;
        }
    }

    fn capacity(&self) -> usize {
        1 << (u64::BITS - self.shift)
    }

    /// How many keys have been inserted since the table was last empty.
    #[inline]
    pub fn len(&self) -> usize {
        self.used.len()
    }

    /// The values in order of insertion.
    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.used.iter().filter_map(|&at| self.slots[at].1.as_ref())
    }

    /// Empties the table, in order of insertion. The iterator must be run to its end.
    pub fn drain(&mut self) -> impl Iterator<Item = (u64, T)> {
        self.used.drain(..).filter_map(|at| {
            let (key, value) = std::mem::replace(&mut self.slots[at], (VACANT, None));
            Some((key, value?))
        })
    }

    pub fn clear(&mut self) {
        self.drain().for_each(drop);
    }

    pub fn retain(&mut self, mut keep: impl FnMut(u64, &T) -> bool) {
        let kept: Vec<_> = self
            .drain()
            .filter(|(key, value)| keep(*key, value))
            .collect();
        kept.into_iter()
            .for_each(|(key, value)| _ = self.insert(key, value));
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    /// Keys that all start probing at the last slot of a new table.
    fn keys_for_the_last_slot(count: usize) -> Vec<u64> {
        let table = IdTable::<()>::default();
        (0..)
            .filter(|key| table.first_probe(*key) == table.capacity() - 1)
            .take(count)
            .collect()
    }

    #[test]
    fn it_agrees_with_a_map_as_it_grows() {
        let mut table = IdTable::default();
        let mut model = BTreeMap::new();
        for turn in 0..5_000_u64 {
            let key = turn * turn % 701;
            if turn % 3 == 0 {
                assert_eq!(table.remove(key), model.remove(&key));
            } else {
                table.insert(key, turn);
                model.insert(key, turn);
            }
        }
        let clone = table.clone();
        for key in 0..701 {
            assert_eq!(table.get(key), model.get(&key));
            assert_eq!(clone.get(key), model.get(&key));
        }
    }

    #[test]
    fn collisions_overflow_the_end_and_survive_a_removal() {
        let keys = keys_for_the_last_slot(4);
        let mut table = IdTable::default();
        for key in &keys[..3] {
            table.insert(*key, *key);
        }
        assert_eq!(table.remove(keys[0]), Some(keys[0]));
        let found: Vec<_> = keys.iter().map(|key| table.get(*key).copied()).collect();
        assert_eq!(found, [None, Some(keys[1]), Some(keys[2]), None]);
    }

    #[test]
    fn keys_that_were_chosen_to_collide_are_spread() {
        let keys = (0..).filter(|key: &u64| key.wrapping_mul(IdHasher::SPREAD) >> 53 == 0);
        let keys: Vec<_> = keys.take(1_000).collect();
        let mut table = IdTable::default();
        keys.iter().for_each(|key| _ = table.insert(*key, *key));
        assert!(table.values().eq(&keys));
        let probes = |key: &u64| table.position(*key).unwrap() - table.first_probe(*key);
        assert!(keys.iter().all(|key| probes(key) <= MOST_PROBES));
    }

    #[test]
    fn entries_come_out_in_order_of_insertion() {
        let mut table = IdTable::default();
        (0..100).rev().for_each(|key| _ = table.insert(key, key));
        table.retain(|key, _| key % 40 == 0);
        assert_eq!(
            table.drain().collect::<Vec<_>>(),
            [(80, 80), (40, 40), (0, 0)]
        );
        assert_eq!((table.len(), table.get(40)), (0, None));
    }
}

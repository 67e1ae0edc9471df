//! A persistent map from the identities of cells.
//!
//! Identities are handed out in order, and cells that are made together are mostly changed
//! together. A hash would scatter them. This trie reads the number itself, as digits in base 32
//! from the highest, so neighbours share a node. It has a node only where two keys first differ. In
//! base 10:
//!
//! ```text
//!   keys 17, 4021 and 4025        [ 0: 17 | 4: * ]              the thousands
//!                                              |
//!                                     [ 1: 4021 | 5: 4025 ]     the ones, of 402_
//! ```
//!
//! | Operation | Cost |
//! |---|---|
//! | Clone | O(1) |
//! | Get, change, remove | O(log n), and at most 13 nodes |

use triomphe::Arc;

use crate::value::CellId;

const BITS: u32 = 5;

#[derive(Clone)]
pub(super) struct CellMap<T>(Option<Slot<T>>);

#[derive(Clone)]
enum Slot<T> {
    Entry(CellId, T),
    Node(Arc<Node<T>>),
}

/// It has at least two slots.
#[derive(Clone)]
struct Node<T> {
    /// A key with the digits above this node's that all its keys have.
    prefix: CellId,
    /// Where this node's digit is in a key.
    shift: u32,
    /// A bit for each digit that has a slot.
    digits: u32,
    slots: Vec<Slot<T>>,
}

impl<T> Node<T> {
    fn covers(&self, key: CellId) -> bool {
        (key ^ self.prefix) >> self.shift >> BITS == 0
    }

    #[inline]
    fn bit(&self, key: CellId) -> u32 {
        1 << ((key >> self.shift) % (1 << BITS))
    }

    /// The index of the slot for a key's digit, or else of where that would go.
    #[inline]
    fn index(&self, key: CellId) -> Result<usize, usize> {
        let index = (self.digits & (self.bit(key) - 1)).count_ones() as usize;
        if self.digits & self.bit(key) == 0 {
            Err(index)
        } else {
            Ok(index)
        }
    }
}

impl<T> Default for CellMap<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T: Clone> CellMap<T> {
    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    #[inline]
    pub fn get(&self, key: CellId) -> Option<&T> {
        let mut slot = self.0.as_ref()?;
        loop {
            match slot {
                Slot::Entry(own, value) => return (*own == key).then_some(value),
                Slot::Node(node) => slot = node.slots.get(node.index(key).ok()?)?,
            }
        }
    }

    pub fn insert(&mut self, key: CellId, value: T) {
        let Some(mut slot) = self.0.as_mut() else {
            self.0 = Some(Slot::Entry(key, value));
            return;
        };
        loop {
            match slot {
                Slot::Entry(own, old) if *own == key => return *old = value,
                Slot::Entry(own, _) => return Self::fork(*own, slot, key, value),
                Slot::Node(node) if !node.covers(key) => {
                    return Self::fork(node.prefix, slot, key, value);
                }
                Slot::Node(node) => {
                    let node = Arc::make_mut(node);
                    match node.index(key) {
                        Ok(index) => slot = &mut node.slots[index],
                        Err(index) => {
                            node.digits |= node.bit(key);
                            return node.slots.insert(index, Slot::Entry(key, value));
                        }
                    }
                }
            }
        }
    }

    /// Replaces a slot, whose keys are like `prefix`, by a node of it and a new entry.
    fn fork(prefix: CellId, slot: &mut Slot<T>, key: CellId, value: T) {
        let mut node = Node {
            prefix,
            shift: (prefix ^ key).ilog2() / BITS * BITS,
            digits: 0,
            slots: vec![slot.clone(), Slot::Entry(key, value)],
        };
        node.digits = node.bit(prefix) | node.bit(key);
        if node.bit(key) < node.bit(prefix) {
            node.slots.reverse();
        }
        *slot = Slot::Node(Arc::new(node));
    }

    /// The value under a key, after the shared nodes on the way to it have been copied.
    pub fn get_mut(&mut self, key: CellId) -> Option<&mut T> {
        let mut slot = self.0.as_mut()?;
        loop {
            match slot {
                Slot::Entry(own, value) => return (*own == key).then_some(value),
                Slot::Node(node) => {
                    let index = node.index(key).ok()?;
                    slot = &mut Arc::make_mut(node).slots[index];
                }
            }
        }
    }

    pub fn remove(&mut self, key: CellId) {
        if self.get(key).is_some()
            && self
                .0
                .as_mut()
                .is_some_and(|root| Self::remove_below(root, key))
        {
            self.0 = None;
        }
    }

    /// Removes a key that the slot has. Says whether the slot is its entry, which the caller must
    /// drop.
    fn remove_below(slot: &mut Slot<T>, key: CellId) -> bool {
        let Slot::Node(node) = slot else {
            return true;
        };
        let node = Arc::make_mut(node);
        if let Ok(index) = node.index(key)
            && Self::remove_below(&mut node.slots[index], key)
        {
            node.digits &= !node.bit(key);
            node.slots.remove(index);
            if let [only] = &node.slots[..] {
                *slot = only.clone();
            }
        }
        false
    }

    /// The values in the order of their keys.
    pub fn values(&self) -> impl Iterator<Item = &T> {
        let mut pending = Vec::from_iter(&self.0);
        std::iter::from_fn(move || {
            loop {
                match pending.pop()? {
                    Slot::Entry(_, value) => return Some(value),
                    Slot::Node(node) => pending.extend(node.slots.iter().rev()),
                }
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::value::IdHasher;

    #[test]
    fn every_version_agrees_with_an_ordinary_map() {
        let mut map = CellMap::default();
        let mut model = BTreeMap::new();
        let mut versions = Vec::new();
        let key = |turn: u64| {
            let random = turn.wrapping_mul(IdHasher::SPREAD) >> 20;
            [0, 4090, 1 << 34, u64::MAX - 99][random as usize % 4] + random / 4 % 100
        };
        for turn in 0..6_000 {
            match (turn % 3, turn / 1_000 % 2) {
                (0 | 1, 0) => {
                    map.insert(key(turn), turn);
                    model.insert(key(turn), turn);
                }
                (0, _) => {
                    let values = [map.get_mut(key(turn)), model.get_mut(&key(turn))];
                    values.into_iter().flatten().for_each(|value| *value += 1);
                }
                _ => {
                    map.remove(key(turn));
                    model.remove(&key(turn));
                }
            }
            versions.extend((turn % 50 == 0).then(|| (map.clone(), model.clone())));
        }
        for (map, model) in versions {
            assert!(map.values().eq(model.values()));
            assert!((0..500).all(|turn| map.get(key(turn)) == model.get(&key(turn))));
            assert_eq!(map.is_empty(), model.is_empty());
        }
    }
}

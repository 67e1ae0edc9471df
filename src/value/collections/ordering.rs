//! The entries of a hash trie in key order, which only those who ask for it pay for.
//!
//! There are two ways. Whoever wants all entries sorts them. Whoever may stop after a few, as the
//! printer of a message does, takes them from a heap of subtries ordered by their least keys.
//!
//! Each node remembers what was found out about it until one of its keys changes. So the first few
//! entries of a large map are cheap to show after each change, and a map that is part of a key is
//! sorted once, not at every comparison.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use triomphe::ThinArc;

use super::key::size_of_key;
use super::trie::{Slot, Trie};
use crate::limits::with_stack;
use crate::value::order;

/// What is known about the order of the keys in a node and below it. No program can observe it.
#[derive(Default)]
pub(super) struct KnownOrder {
    /// One more than the position of the slot that leads to the least key, or 0 if it is unknown.
    least: AtomicU8,
    /// For each entry in key order, its number in the order of [`Trie::entries`].
    sorted: OnceLock<ThinArc<(), u32>>,
}

impl Clone for KnownOrder {
    fn clone(&self) -> Self {
        Self {
            least: self.least.load(Relaxed).into(),
            sorted: self.sorted.clone(),
        }
    }
}

impl Trie {
    pub(super) fn sorted(&self) -> impl DoubleEndedIterator<Item = &Slot> {
        let mut entries = Vec::with_capacity(self.len());
        entries.extend(self.entries());
        let sorted = self.known_order().sorted.get_or_init(|| {
            // Copies of the keys lie side by side, where most can be compared without a cache miss.
            let mut keys: Vec<_> = entries
                .iter()
                .map(|entry| entry.key.copy())
                .zip(0..)
                .collect();
            // Comparing keys that hold maps comes back here.
            with_stack(|| keys.sort_unstable_by(|a, b| order(&a.0, &b.0)));
            ThinArc::from_header_and_iter((), keys.into_iter().map(|(_, number)| number))
        });
        sorted
            .slice
            .iter()
            .map(move |&number| entries[number as usize])
    }

    /// The bytes that sorting is charged for, whether or not the order is known already. Each key
    /// counts once, so that listing a map costs steps in proportion to its size.
    pub(super) fn sorting_bytes(&self) -> usize {
        self.entries()
            .map(|entry| size_of_key(entry.hash))
            .fold(0, usize::saturating_add)
    }

    /// The entries in key order, each found only when it is asked for.
    pub(super) fn ascending(&self) -> impl Iterator<Item = &Slot> {
        let mut heap: BinaryHeap<_> = self.slots().iter().map(Candidate::of).collect();
        std::iter::from_fn(move || {
            loop {
                let slot = heap.pop()?.slot;
                let Some(child) = slot.child() else {
                    return Some(slot);
                };
                heap.extend(child.slots().iter().map(Candidate::of));
            }
        })
    }
}

/// The entry with the least key that a slot leads to.
fn least(slot: &Slot) -> &Slot {
    let Some(child) = slot.child() else {
        return slot;
    };
    let known = &child.known_order().least;
    if known.load(Relaxed) == 0 {
        let candidates = child.slots().iter().map(Candidate::of).zip(1..);
        known.store(candidates.max().map_or(1, |(_, number)| number), Relaxed);
    }
    least(&child.slots()[usize::from(known.load(Relaxed)) - 1])
}

/// A slot in the heap. The one with the least key counts as the greatest, and so comes out first.
struct Candidate<'a> {
    slot: &'a Slot,
    least: &'a Slot,
}

impl<'a> Candidate<'a> {
    fn of(slot: &'a Slot) -> Self {
        Self {
            slot,
            least: least(slot),
        }
    }
}

impl Ord for Candidate<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        order(&other.least.key, &self.least.key)
    }
}

impl PartialOrd for Candidate<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Candidate<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Candidate<'_> {}

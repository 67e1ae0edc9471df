//! Hash tries: the maps that are too large to be records, or have other keys than symbols.
//!
//! A key's hash is read as digits in base 32, and each digit chooses a slot on the way down. A slot
//! holds one entry, or a smaller trie if several keys have the same digits so far. A node has slots
//! for the digits that are in use, and a few spare ones, so that it is seldom moved as it grows.
//!
//! ```text
//!   digits in use   3       17      30
//!                 [ a: 1  |  *  |  d: 4 ]
//!                            |
//!                     [ b: 2 | c: 3 ]          b and c both start with 17
//! ```
//!
//! Removing an entry undoes what adding it did, so the same keys always give the same shape.
//! Programs see a map in key order, which [`super::ordering`] works out when it is asked for.

use super::key::{HASH_BITS, quick_hash, strong_hash};
use super::node::Node;
use super::ordering::KnownOrder;
use crate::value::{Absence, Held, Link, Links, Repr, Traced, Value, order};

const BITS: u32 = 5;
const WIDTH: usize = 1 << BITS;
const UNUSED: u8 = u8::MAX;
/// What a slot that holds a smaller trie has for its key. No program can get hold of it.
const CHILD: Value = Value::absent(Absence::Undefined);

#[derive(Clone)]
pub(crate) struct Trie(Node<Header, Slot, 72>);

#[derive(Clone)]
struct Header {
    /// For each digit, the position of its slot. Slots are in the order of their digits.
    positions: [u8; WIDTH],
    /// The number of entries in this node and below it.
    len: usize,
    /// How many slots are in use. The number of spare ones follows from it.
    used: u8,
    order: KnownOrder,
}

#[derive(Clone, Default)]
pub(super) struct Slot {
    pub hash: u64,
    pub key: Held,
    pub value: Held,
}

impl Slot {
    #[inline(always)]
    pub fn parts(&self) -> (&Value, &Value) {
        (&self.key, &self.value)
    }

    #[inline(always)]
    pub fn child(&self) -> Option<&Trie> {
        match (&(*self.key).0, &(*self.value).0) {
            (Repr::Absent(_), Repr::Trie(child)) => Some(child),
            _ => None,
        }
    }

    #[inline(always)]
    fn child_mut(&mut self) -> Option<&mut Trie> {
        match (&(*self.key).0, &mut (*self.value).0) {
            (Repr::Absent(_), Repr::Trie(child)) => Some(child),
            _ => None,
        }
    }
}

/// A key on its way down a trie.
#[derive(Clone, Copy)]
struct Probe<'a> {
    key: &'a Value,
    hash: u64,
    /// How many bits of the hash the levels above have used.
    used: u32,
}

impl<'a> Probe<'a> {
    #[inline(always)]
    fn new(key: &'a Value) -> Self {
        Self {
            key,
            hash: quick_hash(key),
            used: 0,
        }
    }

    #[inline(always)]
    fn digit(self) -> usize {
        let bits = if self.used < HASH_BITS {
            self.hash >> self.used
        } else {
            strong_hash(self.key, self.used)
        };
        bits as usize % WIDTH
    }

    #[inline(always)]
    fn descend(self) -> Self {
        Self {
            used: self.used + BITS,
            ..self
        }
    }

    #[inline(always)]
    fn matches(self, entry: &Slot) -> bool {
        match (&(*entry.key).0, &self.key.0) {
            (Repr::Int(a), Repr::Int(b)) => a == b,
            (Repr::Text(a), Repr::Text(b)) if let Some(short) = a.as_short() => {
                Some(short) == b.as_short()
            }
            _ => entry.hash == self.hash && order(&entry.key, self.key).is_eq(),
        }
    }
}

impl Trie {
    /// What one entry takes on the heap, with its share of the nodes.
    pub const ENTRY_BYTES: usize = 104;

    pub(super) fn empty() -> Self {
        let header = Header {
            positions: [UNUSED; WIDTH],
            len: 0,
            used: 0,
            order: KnownOrder::default(),
        };
        Self(Node::new(header, std::iter::empty()))
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.0.header().len
    }

    pub(super) fn slots(&self) -> &[Slot] {
        &self.0.slots()[..self.0.header().used.into()]
    }

    pub(super) fn known_order(&self) -> &KnownOrder {
        &self.0.header().order
    }

    #[inline(always)]
    fn position(&self, digit: usize) -> usize {
        self.0.header().positions[digit].into()
    }

    #[inline(always)]
    fn find(&self, mut probe: Probe<'_>) -> Option<&Slot> {
        let mut node = self;
        loop {
            let slot = node.0.slots().get(node.position(probe.digit()))?;
            let Some(child) = slot.child() else {
                return probe.matches(slot).then_some(slot);
            };
            node = child;
            probe = probe.descend();
        }
    }

    /// The entry whose key is equal to this one.
    #[inline(always)]
    pub fn entry(&self, key: &Value) -> Option<(&Value, &Value)> {
        self.find(Probe::new(key)).map(Slot::parts)
    }

    /// Gives `change` the value under a key, or gives `None` if there is none. The key takes the
    /// place of the equal one that was there. The size of the path is added to `copied`, whether or
    /// not the path had to be copied.
    #[inline]
    pub fn update<R>(
        &mut self,
        key: &Value,
        copied: &mut usize,
        change: impl FnOnce(&mut Value, &mut usize) -> R,
    ) -> Option<R> {
        let mut change = Some(change);
        let mut outcome = None;
        self.update_within(&mut Probe::new(key), copied, &mut |value, copied| {
            outcome = change.take().map(|change| change(value, copied));
        });
        outcome
    }

    /// It recurses because a node lends its slots only to a closure. All that it passes down are
    /// references, so that a level costs little.
    fn update_within(
        &mut self,
        probe: &mut Probe<'_>,
        copied: &mut usize,
        change: &mut impl FnMut(&mut Value, &mut usize),
    ) {
        let position = self.position(probe.digit());
        *copied += self.0.bytes();
        self.0.edit(
            #[inline(always)]
            |node| {
                let Some(slot) = node.slice_mut().get_mut(position) else {
                    return;
                };
                if let Some(child) = slot.child_mut() {
                    *probe = probe.descend();
                    child.update_within(probe, copied, change);
                } else if probe.matches(slot) {
                    // Equal strings cannot be told apart, but `1` and `1.0` can.
                    if !matches!(probe.key.0, Repr::Text(_)) {
                        slot.key.set(probe.key.copy());
                    }
                    change(&mut slot.value, copied);
                }
            },
        );
    }

    /// Adds an entry whose key the trie does not have.
    pub(super) fn add(&mut self, key: Value, value: Value, copied: &mut usize) {
        self.add_within(
            Slot {
                hash: quick_hash(&key),
                key: key.into(),
                value: value.into(),
            },
            0,
            copied,
        );
    }

    fn add_within(&mut self, entry: Slot, used: u32, copied: &mut usize) {
        let digit = Probe {
            key: &entry.key,
            hash: entry.hash,
            used,
        }
        .digit();
        let is_free = self.position(digit) == UNUSED.into();
        if is_free {
            self.open_slot(digit);
        }
        let position = self.position(digit);
        *copied += self.0.bytes();
        self.0.edit(|node| {
            node.header_mut().len += 1;
            node.header_mut().order = KnownOrder::default();
            let slot = &mut node.slice_mut()[position];
            if is_free {
                *slot = entry;
            } else if let Some(child) = slot.child_mut() {
                child.add_within(entry, used + BITS, copied);
            } else {
                let mut child = Self::empty();
                child.add_within(std::mem::take(slot), used + BITS, copied);
                child.add_within(entry, used + BITS, copied);
                *slot = Slot {
                    hash: 0,
                    key: CHILD.into(),
                    value: Value::from(child).into(),
                };
            }
        });
    }

    fn open_slot(&mut self, digit: usize) {
        let earlier = &self.0.header().positions[..digit];
        let position = earlier
            .iter()
            .filter(|position| **position != UNUSED)
            .count();
        let used = self.slots().len();
        self.make_room_for(used + 1);
        self.0.edit(|node| {
            node.slice_mut()[position..=used].rotate_right(1);
            node.header_mut().used += 1;
            let positions = &mut node.header_mut().positions;
            positions[digit..]
                .iter_mut()
                .for_each(|later| *later = later.saturating_add(1));
            positions[digit] = position as u8;
        });
    }

    fn close_slot(&mut self, digit: usize) {
        let (position, used) = (self.position(digit), self.slots().len());
        self.0.edit(|node| {
            node.slice_mut()[position] = Slot::default();
            node.slice_mut()[position..used].rotate_left(1);
            node.header_mut().used -= 1;
            let positions = &mut node.header_mut().positions;
            positions[digit] = UNUSED;
            positions[digit..]
                .iter_mut()
                .for_each(|later| *later -= u8::from(*later != UNUSED));
        });
        self.make_room_for(used - 1);
    }

    /// Gives the node as many slots as one has when it uses so many.
    fn make_room_for(&mut self, used: usize) {
        let room = used.next_multiple_of(if used <= 4 { 2 } else { 4 });
        if room != self.0.slots().len() {
            let kept = self.slots().len();
            self.0.rearrange(room, |at| (at < kept).then_some(at));
        }
    }

    pub(super) fn remove(&mut self, key: &Value, copied: &mut usize) {
        let probe = Probe::new(key);
        if self.find(probe).is_some() {
            self.remove_within(probe, copied);
        }
    }

    fn remove_within(&mut self, probe: Probe<'_>, copied: &mut usize) {
        let digit = probe.digit();
        let position = self.position(digit);
        *copied += self.0.bytes();
        let is_here = self.0.edit(|node| {
            node.header_mut().len -= 1;
            node.header_mut().order = KnownOrder::default();
            let slot = &mut node.slice_mut()[position];
            let Some(child) = slot.child_mut() else {
                return true;
            };
            child.remove_within(probe.descend(), copied);
            if child.len() == 1 {
                *slot = child.slots()[0].clone();
            }
            false
        });
        if is_here {
            self.close_slot(digit);
        }
    }

    pub(super) fn unshare(&mut self) {
        self.0.edit(|_| ());
    }

    /// The entries in the order of their hashes, which must not show in any result.
    pub(super) fn entries(&self) -> impl Iterator<Item = &Slot> {
        self.entries_not_shared_with(None)
    }

    /// The entries of those nodes that `other` does not have too, in the order of their hashes.
    pub(super) fn entries_not_shared_with<'a>(
        &'a self,
        other: Option<&'a Self>,
    ) -> impl Iterator<Item = &'a Slot> {
        let mut nodes = vec![(self, other)];
        let unshared = std::iter::from_fn(move || {
            loop {
                let (node, other) = nodes.pop()?;
                if other.is_some_and(|other| other.0.address() == node.0.address()) {
                    continue;
                }
                let child_at =
                    |node: &'a Self, digit| node.slots().get(node.position(digit))?.child();
                for digit in (0..WIDTH).filter(|_| node.len() > node.slots().len()) {
                    nodes.extend(
                        child_at(node, digit)
                            .map(|child| (child, other.and_then(|other| child_at(other, digit)))),
                    );
                }
                return Some(node);
            }
        });
        unshared
            .flat_map(Self::slots)
            .filter(|slot| slot.child().is_none())
    }

    /// The keys and values of two nodes, or their smaller tries, side by side. It is `None` if the
    /// nodes differ in shape, and then the tries cannot have the same keys.
    pub fn side_by_side<'a>(
        &'a self,
        other: &'a Self,
    ) -> Option<impl Iterator<Item = (&'a Value, &'a Value)>> {
        let is_alike =
            self.len() == other.len() && self.0.header().positions == other.0.header().positions;
        let slots = self.slots().iter().zip(other.slots());
        is_alike.then(|| slots.flat_map(|(a, b)| [(&*a.key, &*b.key), (&*a.value, &*b.value)]))
    }

    /// The nodes directly below this one.
    pub(super) fn children(&self) -> impl Iterator<Item = &Value> {
        self.slots()
            .iter()
            .filter(|slot| slot.child().is_some())
            .map(|slot| &*slot.value)
    }

    #[inline]
    pub fn link(&self) -> Link<'_> {
        self.0.link(self)
    }
}

impl Traced for Trie {
    fn bytes(&self) -> usize {
        self.0.bytes()
    }

    fn trace<'a>(&'a self, links: &mut Links<'a>) {
        links.values(
            self.slots()
                .iter()
                .flat_map(|slot| [&*slot.key, &slot.value]),
        );
    }
}

impl From<Trie> for Value {
    fn from(trie: Trie) -> Self {
        Self(Repr::Trie(trie))
    }
}

//! The persistent map from symbols to values that every layer and scope is made of.
//!
//! A small table is a plain list, which a clone copies. A large one is a persistent hash map, whose
//! clones share nodes.

use std::hash::BuildHasherDefault;

use triomphe::Arc;

use super::{Family, IdHasher, Symbol, Value};

/// Up to this many names are kept in a plain list. A hash map's first node alone takes a kilobyte,
/// and most frames and per-request layers are small.
const FEW: usize = 32;

/// What a program may do with a binding.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    Variable,
    /// It cannot be assigned or defined again, and code that is parsed now keeps its value.
    Constant,
    /// It cannot be assigned, but is looked up when the code runs.
    ReadOnly,
    /// A copy of a local variable that closures have copies of too, so assigning it would reach
    /// only one.
    Copied,
}

/// What a table holds for one name.
#[derive(Clone)]
pub(crate) struct Slot {
    pub value: Value,
    pub access: Access,
    /// Orders the slots of a table by when their names were first bound.
    pub rank: u32,
}

impl Slot {
    /// What a slot takes in a large table.
    pub const BYTES: usize = 80;

    /// Whether two slots bind a name alike, wherever it stands among the others.
    pub fn binds_as(&self, other: &Self) -> bool {
        self.access == other.access && self.value.is(&other.value)
    }

    pub fn is(&self, other: &Self) -> bool {
        self.rank == other.rank && self.binds_as(other)
    }
}

#[derive(Clone, Default)]
pub(crate) struct Table {
    slots: Slots,
    next_rank: u32,
    /// A one-word Bloom filter: binding a name sets bit `id % 64`. If a name's bit is clear, the
    /// name is not here, and no search is needed.
    filter_bits: u64,
}

#[derive(Clone)]
enum Slots {
    Few(Vec<(Symbol, Slot)>),
    /// Slots are boxed because an update copies whole nodes of the map.
    Many(
        im::GenericHashMap<
            Symbol,
            Arc<Slot>,
            BuildHasherDefault<IdHasher>,
            im::shared_ptr::DefaultSharedPtr,
        >,
        Family,
    ),
}

impl Default for Slots {
    fn default() -> Self {
        Self::Few(Vec::new())
    }
}

fn bit(name: Symbol) -> u64 {
    1 << (name.id() % 64)
}

impl Table {
    #[inline]
    pub fn get(&self, name: Symbol) -> Option<&Slot> {
        if self.filter_bits & bit(name) == 0 {
            return None;
        }
        match &self.slots {
            Slots::Few(slots) => slots
                .iter()
                .find(|(own, _)| *own == name)
                .map(|(_, slot)| slot),
            Slots::Many(slots, _) => slots.get(&name).map(|slot| &**slot),
        }
    }

    /// Binds or rebinds a name, whatever its access was.
    #[inline]
    pub fn bind(&mut self, name: Symbol, value: Value, access: Access) {
        let rank = self.get(name).map_or(self.next_rank, |slot| slot.rank);
        self.put(
            name,
            Slot {
                value,
                access,
                rank,
            },
        );
    }

    /// Puts a slot back as it was saved, or removes the name if there was none.
    pub fn restore(&mut self, name: Symbol, slot: Option<Slot>) {
        match slot {
            Some(slot) => self.put(name, slot),
            None => self.remove(name),
        }
    }

    #[inline]
    fn put(&mut self, name: Symbol, slot: Slot) {
        let may_exist = self.filter_bits & bit(name) != 0;
        self.filter_bits |= bit(name);
        self.next_rank = self.next_rank.max(slot.rank.saturating_add(1));
        match &mut self.slots {
            Slots::Many(slots, _) => drop(slots.insert(name, Arc::new(slot))),
            Slots::Few(slots) => match may_exist
                .then(|| slots.iter().position(|(own, _)| *own == name))
                .flatten()
            {
                Some(index) => slots[index].1 = slot,
                None if slots.len() < FEW => {
                    // Grow to 4 slots and then straight to `FEW`, which reallocates less often than
                    // doubling.
                    if slots.len() == slots.capacity() {
                        slots.reserve_exact(if slots.len() < 4 { 4 } else { FEW } - slots.len());
                    }
                    slots.push((name, slot));
                }
                None => {
                    let all = slots
                        .drain(..)
                        .chain([(name, slot)])
                        .map(|(name, slot)| (name, Arc::new(slot)));
                    self.slots = Slots::Many(all.collect(), Family::default());
                }
            },
        }
    }

    pub fn remove(&mut self, name: Symbol) {
        match &mut self.slots {
            Slots::Few(slots) => slots.retain(|(own, _)| *own != name),
            Slots::Many(slots, _) => drop(slots.remove(&name)),
        }
    }

    pub fn len(&self) -> usize {
        match &self.slots {
            Slots::Few(slots) => slots.len(),
            Slots::Many(slots, _) => slots.len(),
        }
    }

    /// The slots in an order that must not show in any result.
    pub fn unordered(&self) -> impl Iterator<Item = (Symbol, &Slot)> {
        let (few, many) = match &self.slots {
            Slots::Few(slots) => (slots.as_slice(), None),
            Slots::Many(slots, _) => (&[][..], Some(slots)),
        };
        let many = many
            .into_iter()
            .flatten()
            .map(|(name, slot)| (*name, &**slot));
        few.iter().map(|(name, slot)| (*name, slot)).chain(many)
    }

    /// The slots in order of first binding.
    pub fn ordered(&self) -> Vec<(Symbol, &Slot)> {
        let mut slots: Vec<_> = self.unordered().collect();
        slots.sort_by(|a, b| a.1.rank.cmp(&b.1.rank).then_with(|| a.0.by_name(b.0)));
        slots
    }

    /// The names that the two tables bind differently, in O(size).
    pub fn differences<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = Symbol> + 'a {
        let changed = self
            .unordered()
            .filter(|(name, slot)| !other.get(*name).is_some_and(|other| other.is(slot)));
        changed
            .chain(
                other
                    .unordered()
                    .filter(|(name, _)| self.get(*name).is_none()),
            )
            .map(|(name, _)| name)
    }

    /// The token that the copies of a large table share. A small table shares no structure, so it
    /// has none.
    pub fn family(&self) -> Option<&Family> {
        if let Slots::Many(_, family) = &self.slots {
            Some(family)
        } else {
            None
        }
    }
}

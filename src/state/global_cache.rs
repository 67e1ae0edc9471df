//! The cache of the globals that a run uses.
//!
//! Finding a global means searching several persistent maps, and assigning it means copying a path
//! in one. So the first use of a name puts its binding here. Later reads and assignments touch only
//! this table, and the assignments are written back when something needs the state itself.
//!
//! An entry is right for as long as a fresh search would find the same binding. These are all the
//! events that can end that, and each has a method here:
//!
//! | Event | Method |
//! |---|---|
//! | The name is defined, removed or assigned by another route, in any scope. | [`evict`] |
//! | Code with another home uses the name, and so may mean another binding. | [`evict`] |
//! | Every search changes: a layer is pushed, popped or loses its parent. | [`evict_all`] |
//! | Something needs the whole state, or the cache is full. | [`evict_all`] |
//! | The state is exchanged for another, as in a rollback. | [`evict_all`] |
//!
//! [`evict`]: GlobalCache::evict
//! [`evict_all`]: GlobalCache::evict_all

use super::{IdTable, Resolved};
use crate::value::{Access, CellId, Symbol, Value};

/// The cache is emptied at this size, so that it does not grow into a second copy of the state.
const CAPACITY: usize = 1 << 16;

/// There is at most one entry for a name. Two functions with different homes therefore never hold
/// two copies of one variable, of which one would go stale.
#[derive(Clone, Default)]
pub(crate) struct GlobalCache {
    entries: IdTable<Entry>,
    has_dirty_entries: bool,
    /// The [`Symbol::library_bit`] of each name whose entry is the library's own function.
    library: u16,
    /// Those of them whose entry is for code without a home.
    library_without_home: u64,
}

#[derive(Clone)]
struct Entry {
    /// The home of the code that looked the name up, or 0 if it has none.
    home: CellId,
    /// Whether the binding may be assigned here, and so must be written back.
    is_dirty: bool,
    binding: Resolved,
}

impl GlobalCache {
    /// The value of a name for code with this home.
    #[inline(always)]
    pub fn get(&self, name: Symbol, home: CellId) -> Option<&Value> {
        self.binding_for(name, home).map(|binding| &binding.value)
    }

    /// The value to assign to, if [`mark_dirty`](Self::mark_dirty) has allowed that.
    #[inline(always)]
    pub fn get_mut(&mut self, name: Symbol, home: CellId) -> Option<&mut Value> {
        let entry = self.entries.get_mut(name.id())?;
        (entry.home == home && entry.is_dirty).then_some(&mut entry.binding.value)
    }

    /// Whether the names with these [`Symbol::library_bit`]s are known to mean the library's own
    /// functions, for code with this home.
    #[inline(always)]
    pub fn has_library_meanings(&self, names: u16, home: CellId) -> bool {
        home | (u64::from(names) & !self.library_without_home) == 0
            || self.has_library_meanings_at_home(names, home)
    }

    #[cold]
    fn has_library_meanings_at_home(&self, names: u16, home: CellId) -> bool {
        names & !self.library == 0
            && Symbol::with_library_bits(names).all(|name| self.get(name, home).is_some())
    }

    #[inline(always)]
    pub(super) fn binding_for(&self, name: Symbol, home: CellId) -> Option<&Resolved> {
        let entry = self.entries.get(name.id())?;
        (entry.home == home).then_some(&entry.binding)
    }

    /// The cached binding of a name, whichever home it was found from.
    #[inline]
    pub(super) fn any_binding(&self, name: Symbol) -> Option<&Resolved> {
        self.entries.get(name.id()).map(|entry| &entry.binding)
    }

    /// The values that the cache keeps alive.
    pub fn values(&self) -> impl Iterator<Item = &Value> {
        self.entries.values().map(|entry| &entry.binding.value)
    }

    #[inline]
    pub(super) fn is_full(&self) -> bool {
        self.entries.len() >= CAPACITY
    }

    /// Whether the state is behind the cache.
    pub(super) fn is_dirty(&self) -> bool {
        self.has_dirty_entries
    }

    /// Adds a name that has no entry.
    #[inline]
    pub(super) fn insert(&mut self, name: Symbol, home: CellId, binding: Resolved) -> &Resolved {
        debug_assert!(
            self.any_binding(name).is_none(),
            "an assignment to {name} could be lost"
        );
        if name.library_bit() != 0 && is_library_function(name, &binding) {
            self.library |= name.library_bit();
            self.library_without_home |= u64::from(if home == 0 { name.library_bit() } else { 0 });
        }
        &self
            .entries
            .insert(
                name.id(),
                Entry {
                    home,
                    is_dirty: false,
                    binding,
                },
            )
            .binding
    }

    /// Lets a cached name be assigned. The caller has checked that its binding allows it.
    pub(super) fn mark_dirty(&mut self, name: Symbol) {
        if let Some(entry) = self.entries.get_mut(name.id()) {
            entry.is_dirty = true;
            self.has_dirty_entries = true;
        }
    }

    /// Forgets one name, and gives its binding if that must be written back.
    #[must_use]
    pub(super) fn evict(&mut self, name: Symbol) -> Option<Resolved> {
        let entry = self.entries.remove(name.id())?;
        self.forget_library(name.library_bit());
        entry.is_dirty.then_some(entry.binding)
    }

    /// Forgets all names, and gives the bindings that must be written back.
    #[must_use]
    pub(super) fn evict_all(&mut self) -> Vec<(Symbol, Resolved)> {
        self.has_dirty_entries = false;
        self.forget_library(u16::MAX);
        let dirty = self.entries.drain().filter(|(_, entry)| entry.is_dirty);
        dirty
            .map(|(id, entry)| (Symbol::from_id(id), entry.binding))
            .collect()
    }

    fn forget_library(&mut self, names: u16) {
        self.library &= !names;
        self.library_without_home &= !u64::from(names);
    }
}

/// Whether a binding is the builtin of that name, and cannot be assigned.
fn is_library_function(name: Symbol, binding: &Resolved) -> bool {
    let builtin = binding
        .value
        .builtin()
        .filter(|_| binding.access == Access::ReadOnly);
    builtin.is_some_and(|builtin| Some(builtin.name()) == name.interned_name())
}

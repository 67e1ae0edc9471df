//! The cache of the globals that a run uses.

use super::names::Search;
use super::{BoundIn, Fallback, Resolved, WorkingState};
use crate::error::Result;
use crate::limits::Meter;
use crate::value::{CellId, Repr, Symbol, Value};

/// More cached globals than this are written back, so that the cache does not become a second state.
const MOST_CACHED: usize = 1 << 16;

/// The cache has one entry per name, so that two functions with different homes never hold two copies of one
/// variable.
#[derive(Clone)]
pub(super) struct CachedGlobal {
    home: CellId,
    pub is_written: bool,
    pub found: Resolved,
}

impl WorkingState {
    /// A global's value, if the cache has it.
    #[inline(always)]
    pub fn cached(&self, name: Symbol, home: CellId) -> Option<&Value> {
        self.globals.get(name.id()).filter(|cached| cached.home == home).map(|cached| &cached.found.value)
    }

    /// A global's value, if the cache has it and it is ready to be assigned.
    #[inline(always)]
    pub fn cached_mut(&mut self, name: Symbol, home: CellId) -> Option<&mut Value> {
        let cached = self.globals.get_mut(name.id()).filter(|cached| cached.home == home && cached.is_written);
        cached.map(|cached| &mut cached.found.value)
    }

    /// Brings a global into the cache, if it is bound.
    pub(super) fn cache(&mut self, name: Symbol, home: &Value, meter: &mut Meter) -> Result<Option<&mut CachedGlobal>> {
        let home_id = home.scope_cell().map_or(0, |cell| cell.id);
        if self.cached(name, home_id).is_some() {
            return Ok(self.globals.get_mut(name.id()));
        }
        self.evict(name);
        if self.globals.len() >= MOST_CACHED {
            self.write_back_globals();
        }
        let found = match self.search(name, home, meter)? {
            Search::Found(found) => Some(found),
            Search::Ended(_) => self.lookup(name, &self.base.current.clone(), Fallback::Parents, meter)?,
        };
        Ok(found.map(|found| self.globals.insert(name.id(), CachedGlobal { home: home_id, is_written: false, found })))
    }

    /// Writes a name's cached value back and forgets it, before the state is read or changed directly.
    pub fn evict(&mut self, name: Symbol) {
        if let Some(cached) = self.globals.remove(name.id()).filter(|cached| cached.is_written) {
            self.write(name, cached.found.bound_in, cached.found.value);
        }
    }

    pub(super) fn write_back_globals(&mut self) {
        self.has_written_globals = false;
        let written: Vec<_> = self.globals.drain().filter(|(_, cached)| cached.is_written).collect();
        for (id, cached) in written {
            self.write(Symbol::from_id(id), cached.found.bound_in, cached.found.value);
        }
    }

    /// The same as a lookup, for the common case: no pushed layer is involved, and a global layer has the name.
    #[inline]
    pub fn cache_plain(&mut self, name: Symbol, home: CellId) -> Option<&Value> {
        let is_plain = home == 0 && matches!(self.base.current.0, Repr::Globals);
        if !is_plain || self.globals.len() >= MOST_CACHED || self.globals.get(name.id()).is_some() {
            return None;
        }
        let (level, value, access) = self.base.globals.find(name)?;
        let found = Resolved { value: value.copy(), access, bound_in: BoundIn::Layer(level) };
        Some(&self.globals.insert(name.id(), CachedGlobal { home, is_written: false, found }).found.value)
    }
}

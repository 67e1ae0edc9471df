//! Finding and assigning names.
//!
//! A search starts at a frame or an environment and follows its parents. If running code does not
//! find the name there, it goes on through these places, in order:
//!
//! - Its function's *home*, which is the pushed layer that the function was defined in, if any.
//! - The layers that are pushed now, innermost first.
//! - The global layers, innermost first.
//! - The symbol's own value.
//!
//! What that second part finds is kept in the cache of globals. Frames and pushed layers are
//! *stored scopes*: each is a cell whose content is a [`Scope`].

use triomphe::Arc;

use super::errors::{absence_error, unbound};
use super::{BoundIn, Resolved, WorkingState, shortcuts};

use crate::error::{Result, bail};
use crate::limits::Meter;
use crate::value::{Absence, Access, Cell, CellId, Repr, Scope, Symbol, Table, Value};

/// Where a search goes when it comes to the end of the frames.
#[derive(Clone, Copy)]
pub(crate) enum Fallback<'a> {
    /// Go only where the parents lead, skipping the home and any other pushed layers.
    Parents,
    /// Go on to look the name up as a global, for a function with this home.
    Globals(&'a Value),
}

enum Search {
    Found(Resolved),
    /// No stored scope has the name. This is the first parent that is not a stored scope.
    Ended(Value),
}

impl WorkingState {
    /// The nearest binding of a name, searching from a frame or an environment.
    pub fn lookup(
        &mut self,
        name: Symbol,
        start: &Value,
        fallback: Fallback<'_>,
        meter: &mut Meter,
    ) -> Result<Option<Resolved>> {
        let end = match self.search(name, start, meter)? {
            Search::Found(resolved) => return Ok(Some(resolved)),
            Search::Ended(end) => end,
        };
        let level = match (end.0, fallback) {
            (Repr::Nil(_) | Repr::Globals, Fallback::Globals(home)) => {
                return Ok(self.cached_lookup(name, home, meter)?.cloned());
            }
            (Repr::Layer(level), _) => level,
            (Repr::Nil(_) | Repr::Globals, _) => usize::MAX,
            _ => return Ok(None),
        };
        self.evict(name);
        if let Some((level, value, access)) = self.base().globals.layer(level).find(name) {
            return Ok(Some(Resolved {
                value: value.clone(),
                access,
                bound_in: BoundIn::Layer(level),
            }));
        }
        let own = self
            .base()
            .own_value(name)
            .filter(|slot| !matches!(slot.value.0, Repr::Absent(_)));
        Ok(own.map(|slot| Resolved {
            value: slot.value,
            access: Access::Variable,
            bound_in: BoundIn::Own,
        }))
    }

    /// The binding of a global for code with this home. It is in the cache afterwards.
    fn cached_lookup(
        &mut self,
        name: Symbol,
        home: &Value,
        meter: &mut Meter,
    ) -> Result<Option<&Resolved>> {
        let home_id = home.scope_cell().map_or(0, |cell| cell.id);
        if self.globals.get(name, home_id).is_some() {
            return Ok(self.globals.binding_for(name, home_id));
        }
        self.evict(name);
        if self.globals.is_full() {
            self.write_back_globals();
        }
        let resolved = match self.search(name, home, meter)? {
            Search::Found(resolved) => Some(resolved),
            Search::Ended(_) => {
                self.lookup(name, &self.base().current.clone(), Fallback::Parents, meter)?
            }
        };
        Ok(resolved.map(|resolved| self.globals.insert(name, home_id, resolved)))
    }

    /// Caches a global and gives its value, in the common case that no pushed layer is involved and
    /// a global layer has the name. After `None`, the caller must use [`lookup`](Self::lookup).
    #[inline]
    pub fn cache_plain(&mut self, name: Symbol, home: CellId) -> Option<&Value> {
        let is_plain = home == 0 && matches!(self.base().current.0, Repr::Globals);
        if !is_plain || self.globals.is_full() || self.globals.any_binding(name).is_some() {
            return None;
        }
        let (level, value, access) = self.base().globals.find(name)?;
        let resolved = Resolved {
            value: value.copy(),
            access,
            bound_in: BoundIn::Layer(level),
        };
        Some(&self.globals.insert(name, home, resolved).value)
    }

    /// The value of a name at top level, found without changing a cache or spending a step.
    pub fn global(&self, name: Symbol) -> Option<Value> {
        self.search_quietly(&self.base().current, name)
    }

    /// Does what [`global`](Self::global) does, for code with this home.
    pub fn global_from(&self, home: &Value, name: Symbol) -> Option<Value> {
        let home_id = home.scope_cell().map(|cell| cell.id);
        let cached = self.globals.get(name, home_id.unwrap_or(0)).cloned();
        cached
            .or_else(|| home_id.and_then(|_| self.search_quietly(home, name)))
            .or_else(|| self.global(name))
    }

    fn search_quietly<'a>(&'a self, mut at: &'a Value, name: Symbol) -> Option<Value> {
        let cached = |is_wanted: &dyn Fn(&BoundIn) -> bool| {
            self.globals
                .any_binding(name)
                .filter(|cached| is_wanted(&cached.bound_in))
                .map(|cached| cached.value.clone())
        };
        while let Some(cell) = at.scope_cell() {
            if let Some(resolved) = self.find_in(cell, name).ok()? {
                return cached(
                    &|bound_in| matches!(bound_in, BoundIn::Scope(own) if own.id == cell.id),
                )
                .or(Some(resolved.value));
            }
            at = self.parent(at);
        }
        let layers = at.is_scope().then(|| {
            self.base()
                .globals
                .layer(self.level(at).unwrap_or(usize::MAX))
        })?;
        match layers.find(name) {
            Some((level, value, _)) => {
                cached(&|bound_in| matches!(bound_in, BoundIn::Layer(own) if *own == level))
                    .or_else(|| Some(value.clone()))
            }
            None => self
                .base()
                .own_value(name)
                .map(|slot| slot.value)
                .filter(|value| !matches!(value.0, Repr::Absent(_))),
        }
    }

    /// Searches `start` and its parents for as long as they are stored scopes. A long search uses
    /// shortcuts, and leaves new ones for the next.
    fn search(&mut self, name: Symbol, start: &Value, meter: &mut Meter) -> Result<Search> {
        let mut at = start;
        let mut hops = 0;
        let mut passed = Vec::new();
        // The first scope whose variable of this name awaits its `define`, which can run without
        // the shortcuts hearing of it. None may lead past that scope.
        let mut awaiting = None;
        let resolved = loop {
            let Some(cell) = at.scope_cell() else {
                break None;
            };
            if let Some(resolved) = self.find_in(cell, name)? {
                break Some(resolved);
            }
            if awaiting.is_none()
                && self
                    .scope(cell)
                    .is_some_and(|scope| scope.table.get(name).is_some())
            {
                awaiting = Some(at.clone());
            }
            hops += 1;
            if hops % shortcuts::SPACING == 0 && awaiting.is_none() {
                passed.push(cell.id);
            }
            let shortcut = (hops >= shortcuts::SPACING)
                .then(|| self.shortcuts.get(name, cell.id))
                .flatten();
            at = shortcut.unwrap_or_else(|| self.parent(at));
        };
        let end = at.clone();
        if hops >= 2 * shortcuts::SPACING {
            meter.charge(hops / shortcuts::SPACING)?;
            meter.count(passed.len() * size_of::<(CellId, Value)>());
            self.shortcuts
                .add(name, passed, awaiting.as_ref().unwrap_or(&end));
        }
        Ok(match resolved {
            Some(resolved) => Search::Found(self.up_to_date(name, resolved)),
            None => Search::Ended(end),
        })
    }

    /// Replaces a binding found in a stored scope by the cache's copy of it, if there is one,
    /// because that may have been assigned since.
    fn up_to_date(&mut self, name: Symbol, resolved: Resolved) -> Resolved {
        let is_same = |cached: &&Resolved| match (&cached.bound_in, &resolved.bound_in) {
            (BoundIn::Scope(a), BoundIn::Scope(b)) => a.id == b.id,
            _ => false,
        };
        self.globals
            .any_binding(name)
            .filter(is_same)
            .unwrap_or(&resolved)
            .clone()
    }

    /// The binding of a name in one stored scope.
    pub fn find_in(&self, cell: &Arc<Cell>, name: Symbol) -> Result<Option<Resolved>> {
        let Some(slot) = self.scope(cell).and_then(|scope| scope.table.get(name)) else {
            return Ok(None);
        };
        let (value, bound_in) = match &slot.value.0 {
            Repr::Cell(variable) => (self.content(variable), BoundIn::Variable(variable.clone())),
            _ => (&slot.value, BoundIn::Scope(cell.clone())),
        };
        match value.0 {
            Repr::Absent(Absence::Undefined) => Ok(None),
            Repr::Absent(why) => Err(absence_error(name, why)),
            _ => Ok(Some(Resolved {
                value: value.clone(),
                access: slot.access,
                bound_in,
            })),
        }
    }

    pub fn scope<'a>(&'a self, cell: &'a Cell) -> Option<&'a Scope> {
        self.content(cell).as_scope()
    }

    /// The parent of a stored scope.
    pub fn parent<'a>(&'a self, scope: &'a Value) -> &'a Value {
        const NONE: &Value = &Value::UNDEFINED;
        scope
            .scope_cell()
            .and_then(|cell| self.scope(cell))
            .map_or(NONE, |scope| &scope.parent)
    }

    /// Checks that a name can be assigned, and says where it is bound. If `start` is `()`, the
    /// cached global is also marked dirty, so that it can then be assigned in the cache.
    pub fn prepare_assignment(
        &mut self,
        name: Symbol,
        start: &Value,
        fallback: Fallback<'_>,
        meter: &mut Meter,
    ) -> Result<BoundIn> {
        if name.is_keyword() && matches!(fallback, Fallback::Globals(_)) {
            bail!(Constant, "{name} is a keyword and cannot be assigned");
        }
        let resolved = self
            .lookup(name, start, fallback, meter)?
            .ok_or_else(|| unbound(name))?;
        resolved.check_assignable(name)?;
        if start.is_nil() {
            self.globals.mark_dirty(name);
        }
        Ok(resolved.bound_in)
    }

    /// Assigns to the nearest binding.
    pub fn assign(
        &mut self,
        name: Symbol,
        value: Value,
        start: &Value,
        fallback: Fallback<'_>,
        meter: &mut Meter,
    ) -> Result<()> {
        let bound_in = self.prepare_assignment(name, start, fallback, meter)?;
        if !matches!(bound_in, BoundIn::Variable(_)) {
            self.evict(name);
        }
        self.write(name, bound_in, value);
        Ok(())
    }

    /// The names that a global lookup can find, in an order that must not show in any result.
    pub fn visible_names(&self) -> impl Iterator<Item = Symbol> {
        let pushed = std::iter::successors(Some(&self.base().current), |scope| {
            scope.scope_cell().map(|_| self.parent(scope))
        });
        let pushed = pushed
            .filter_map(|scope| self.scope(scope.scope_cell()?))
            .map(|scope| &*scope.table);
        let tables = pushed
            .chain(self.base().globals.layers().map(|layer| &layer.table))
            .chain([&*self.base().own]);
        tables
            .flat_map(Table::unordered)
            .map(|(name, _)| name)
            .filter(|name| !name.is_hidden())
    }
}

//! Finding and assigning names.
//!
//! A search starts at a frame or an environment and follows parents. Running code then goes on to the layer
//! that its function was defined in, the pushed layers, the global layers, and the symbol's own value.

use triomphe::Arc;

use super::WorkingState;
use super::errors::{absence_error, out_of_reach, unbound};
use super::globals::CachedGlobal;
use crate::error::{Result, bail};
use crate::limits::Meter;
use crate::value::{Absence, Access, Cell, CellId, IdMap, Repr, Scope, Symbol, Table, Value};

/// A long search leaves a shortcut at every so many scopes.
const SHORTCUT_SPACING: usize = 8;

#[derive(Clone)]
pub(crate) struct Resolved {
    pub value: Value,
    pub access: Access,
    pub bound_in: BoundIn,
}

#[derive(Clone)]
pub(crate) enum BoundIn {
    /// The global layer at a level.
    Layer(usize),
    Scope(Arc<Cell>),
    /// A local variable that a frame shares with compiled code.
    Variable(Arc<Cell>),
    Own,
}

/// Where a search goes when it comes to the end of the frames.
#[derive(Clone, Copy)]
pub(crate) enum Fallback<'a> {
    /// Only where the parents lead.
    Parents,
    /// On as for a global, in a function with this home.
    Globals(&'a Value),
}

/// For a name and a scope, a scope further out with no binding of the name in between. Under dynamic scope
/// the chain is as long as the call stack, and without these a recursion would take quadratic time.
pub(super) type Shortcuts = IdMap<Symbol, IdMap<CellId, Value>>;

pub(super) enum Search {
    Found(Resolved),
    /// The first parent that is not a stored scope.
    Ended(Value),
}

impl Resolved {
    fn check_assignable(&self, name: Symbol) -> Result<()> {
        match (self.access, &self.bound_in) {
            (Access::Constant | Access::ReadOnly, _) => bail!(Constant, "{name} is a constant and cannot be assigned"),
            (_, BoundIn::Own) => Err(unbound(name)),
            (Access::Copied, _) => Err(out_of_reach(name, "it was copied into a closure, so it cannot be assigned")),
            (Access::Variable, _) => Ok(()),
        }
    }
}

impl WorkingState {
    pub(super) fn write(&mut self, name: Symbol, bound_in: BoundIn, value: Value) {
        match bound_in {
            BoundIn::Layer(level) => self.base_mut().layer_mut(level, name).bind(name, value, Access::Variable),
            BoundIn::Scope(cell) => {
                self.change_scope(&cell, name, |scope| scope.table.bind(name, value, Access::Variable));
            }
            BoundIn::Variable(cell) => self.set_content(&cell, value),
            BoundIn::Own => {}
        }
    }

    /// The nearest binding of a name, searching from a frame or an environment.
    pub fn lookup(
        &mut self,
        name: Symbol,
        start: &Value,
        fallback: Fallback<'_>,
        meter: &mut Meter,
    ) -> Result<Option<Resolved>> {
        let end = match self.search(name, start, meter)? {
            Search::Found(found) => return Ok(Some(found)),
            Search::Ended(end) => end,
        };
        let level = match (end.0, fallback) {
            (Repr::Nil | Repr::Globals, Fallback::Globals(home)) => {
                return Ok(self.cache(name, home, meter)?.map(|cached| cached.found.clone()));
            }
            (Repr::Layer(level), _) => level,
            (Repr::Nil | Repr::Globals, _) => usize::MAX,
            _ => return Ok(None),
        };
        self.evict(name);
        if let Some((level, value, access)) = self.base.globals.layer(level).find(name) {
            return Ok(Some(Resolved { value: value.clone(), access, bound_in: BoundIn::Layer(level) }));
        }
        let own = self.base.own_value(name).filter(|slot| !matches!(slot.value.0, Repr::Absent(_)));
        Ok(own.map(|slot| Resolved { value: slot.value, access: Access::Variable, bound_in: BoundIn::Own }))
    }

    /// The value of a name at top level, found without changing a cache or spending a step.
    pub fn global(&self, name: Symbol) -> Option<Value> {
        let mut at = &self.base.current;
        let cached = |holds: &dyn Fn(&BoundIn) -> bool| {
            self.globals
                .get(name.id())
                .filter(|cached| holds(&cached.found.bound_in))
                .map(|cached| cached.found.value.clone())
        };
        while let Some(cell) = at.scope_cell() {
            if let Some(found) = self.find_in(cell, name).ok()? {
                return cached(&|bound_in| matches!(bound_in, BoundIn::Scope(own) if own.id == cell.id))
                    .or(Some(found.value));
            }
            at = self.parent(at);
        }
        let layers = at.is_scope().then(|| self.base.globals.layer(self.level(at).unwrap_or(usize::MAX)))?;
        match layers.find(name) {
            Some((level, value, _)) => cached(&|bound_in| matches!(bound_in, BoundIn::Layer(own) if *own == level))
                .or_else(|| Some(value.clone())),
            None => {
                self.base.own_value(name).map(|slot| slot.value).filter(|value| !matches!(value.0, Repr::Absent(_)))
            }
        }
    }

    /// Follows stored scopes only.
    pub(super) fn search(&mut self, name: Symbol, start: &Value, meter: &mut Meter) -> Result<Search> {
        let (mut at, mut hops, mut passed) = (start, 0, Vec::new());
        let found = loop {
            let Some(cell) = at.scope_cell() else { break None };
            if let Some(found) = self.find_in(cell, name)? {
                break Some(found);
            }
            hops += 1;
            if hops % SHORTCUT_SPACING == 0 {
                passed.push(cell.id);
            }
            let shortcut = (hops >= SHORTCUT_SPACING).then(|| self.shortcuts.get(&name)?.get(&cell.id)).flatten();
            at = shortcut.unwrap_or_else(|| self.parent(at));
        };
        let end = at.clone();
        if passed.len() > 1 {
            self.has_searched_far = true;
            meter.charge(passed.len())?;
            meter.count(passed.len() * size_of::<(CellId, Value)>());
            self.shortcuts.entry(name).or_default().extend(passed.into_iter().map(|id| (id, end.clone())));
        }
        Ok(match found {
            Some(found) => Search::Found(self.up_to_date(name, found)),
            None => Search::Ended(end),
        })
    }

    /// A variable of an environment may have a newer value in the cache.
    fn up_to_date(&mut self, name: Symbol, found: Resolved) -> Resolved {
        let is_same = |cached: &&CachedGlobal| match (&cached.found.bound_in, &found.bound_in) {
            (BoundIn::Scope(a), BoundIn::Scope(b)) => a.id == b.id,
            _ => false,
        };
        self.globals.get(name.id()).filter(is_same).map_or(found.clone(), |cached| cached.found.clone())
    }

    /// The binding of a name in one stored scope.
    pub fn find_in(&self, cell: &Arc<Cell>, name: Symbol) -> Result<Option<Resolved>> {
        let Some(slot) = self.scope(cell).and_then(|scope| scope.table.get(name)) else { return Ok(None) };
        let (value, bound_in) = match &slot.value.0 {
            Repr::Cell(variable) => (self.content(variable), BoundIn::Variable(variable.clone())),
            _ => (&slot.value, BoundIn::Scope(cell.clone())),
        };
        match value.0 {
            Repr::Absent(Absence::Undefined) => Ok(None),
            Repr::Absent(why) => Err(absence_error(name, why)),
            _ => Ok(Some(Resolved { value: value.clone(), access: slot.access, bound_in })),
        }
    }

    pub fn scope<'a>(&'a self, cell: &'a Cell) -> Option<&'a Scope> {
        self.content(cell).as_scope()
    }

    /// The parent of a stored scope.
    pub fn parent<'a>(&'a self, scope: &'a Value) -> &'a Value {
        const NONE: &Value = &Value::UNDEFINED;
        scope.scope_cell().and_then(|cell| self.scope(cell)).map_or(NONE, |scope| &scope.parent)
    }

    /// Fails as assigning the name would. Otherwise a global is left ready for [`cached_mut`](Self::cached_mut).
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
        let found = self.lookup(name, start, fallback, meter)?.ok_or_else(|| unbound(name))?;
        found.check_assignable(name)?;
        if let Some(cached) = self.globals.get_mut(name.id()).filter(|_| start.is_nil()) {
            (cached.is_written, self.has_written_globals) = (true, true);
        }
        Ok(found.bound_in)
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
        let pushed =
            std::iter::successors(Some(&self.base.current), |scope| scope.scope_cell().map(|_| self.parent(scope)));
        let pushed = pushed.filter_map(|scope| self.scope(scope.scope_cell()?)).map(|scope| &*scope.table);
        let tables = pushed.chain(self.base.globals.layers().map(|layer| &layer.table)).chain([&*self.base.own]);
        tables.flat_map(Table::unordered).map(|(name, _)| name).filter(|name| !name.is_hidden())
    }

    /// Between evaluations. A long search costs steps, and a warm cache must not make the next one cheaper than it
    /// would be in a snapshot.
    pub fn rest(&mut self) {
        if std::mem::take(&mut self.has_searched_far) {
            self.write_back_globals();
            self.shortcuts.clear();
        }
    }

    pub fn forget_shortcuts(&mut self) {
        self.shortcuts.clear();
    }
}

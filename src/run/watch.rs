//! A form whose value a search follows through time.

use std::fmt;

use super::Moment;
use crate::compute::{Machine, Probe, Surroundings, Watched};
use crate::difference::{Difference, Place};
use crate::error::{Result, Source};
use crate::limits::Meter;
use crate::value::{Symbol, Value, equal};

/// A form to [watch](crate::Search::watch), whose local variables are those of one call. It has no
/// value at moments when one of those does not exist, or when it fails. It should have no effects.
#[derive(Clone)]
pub struct Watch {
    pub(super) probe: Probe,
    pub(super) locals: Vec<(Symbol, Watched)>,
    home: Value,
}

impl Moment<'_> {
    /// Prepares to watch a form, whose names mean what they do here. A name that is unbound here
    /// may be a module's own.
    pub fn watch(self, form: impl Into<Source>) -> Result<Watch> {
        let probe = Probe::new(self.machine, &form.into())?;
        let call = self.call.visible_calls().next().unwrap_or(self.call);
        let locals = probe
            .names
            .iter()
            .filter_map(|name| Some((*name, call.watch(*name)?)));
        let locals: Vec<_> = locals.collect();
        let state = &self.machine.state;
        let own = [&*call.code().home, &state.base().current]
            .into_iter()
            .find(|scope| scope.scope_cell().is_some());
        let own = own.cloned().unwrap_or_default();
        let is_unbound = |name: &&Symbol| {
            state.global_from(&own, **name).is_none()
                && locals.iter().all(|(local, _)| local != *name)
        };
        let home = probe
            .names
            .iter()
            .filter(is_unbound)
            .find_map(|name| module_of(self.machine, *name));
        Ok(Watch {
            locals,
            home: home.unwrap_or(own),
            probe,
        })
    }
}

/// The module that keeps a name to itself, if it has exported a function.
fn module_of(machine: &Machine, name: Symbol) -> Option<Value> {
    let state = &machine.state;
    let mut names: Vec<_> = state.visible_names().collect();
    names.sort_by_cached_key(Symbol::to_string);
    let mut homes = names
        .into_iter()
        .filter_map(|name| Some(state.global(name)?.closure()?.code.home.0.clone()));
    homes.find(|home| !home.is_nil() && state.global_from(home, name).is_some())
}

impl Watch {
    /// Whether it has variables that end with their call. A later call at the same depth has new
    /// ones, which it then follows.
    pub fn is_local(&self) -> bool {
        self.locals
            .iter()
            .any(|(_, variable)| matches!(variable, Watched::Local { .. }))
    }

    /// Whether it has a value at a moment.
    pub fn has_value(&self, moment: Moment<'_>) -> bool {
        self.value(moment.machine, &mut Vec::new()).is_some()
    }

    /// The value at a moment. See [`Probe::value`] for `reads`.
    pub(super) fn value(&self, machine: &Machine, reads: &mut Vec<Symbol>) -> Option<Value> {
        let local = |name: Symbol| {
            let (_, variable) = self.locals.iter().find(|(own, _)| *own == name)?;
            Some(machine.inspect().watched(variable))
        };
        self.probe
            .value(
                machine,
                &Surroundings {
                    local: &local,
                    home: &self.home,
                },
                reads,
            )
            .ok()
    }

    pub(super) fn place(&self) -> Place {
        match self.locals.first() {
            None => Place::Global,
            Some((_, Watched::Cell(..))) => Place::Captured,
            Some((_, Watched::Local { .. })) => Place::Local,
        }
    }
}

/// Whether no program could tell two values apart by their contents. Unlike `=`, this tells `1`
/// from `1.0`.
pub(super) fn is_unchanged(before: &Value, after: &Value) -> bool {
    let has_no_changed_part = || {
        let difference = Difference {
            name: String::new(),
            place: Place::Global,
            before: Some(before.clone()),
            after: Some(after.clone()),
        };
        difference.parts().next().is_none()
    };
    before.is(after)
        || equal(before, after, &mut Meter::new(Default::default(), None)).unwrap_or(false)
            && has_no_changed_part()
}

impl fmt::Debug for Watch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Watch").finish_non_exhaustive()
    }
}

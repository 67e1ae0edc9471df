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
    /// Prepares to watch a form, whose names mean what they do here.
    pub fn watch(self, form: impl Into<Source>) -> Result<Watch> {
        let probe = Probe::new(self.machine, &form.into())?;
        let call = self.call.visible_calls().next().unwrap_or(self.call);
        let locals = probe
            .names
            .iter()
            .filter_map(|name| Some((*name, call.watch(*name)?)));
        Ok(Watch {
            locals: locals.collect(),
            home: call.code().home.0.clone(),
            probe,
        })
    }
}

impl Watch {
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

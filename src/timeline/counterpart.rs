//! What the function and the arguments of a call stand for when an amendment makes it again.
//!
//! Data stands for itself. But a closure or an object may come from an input that has just been run
//! again, and has made another:
//!
//! ```text
//!   old branch:  (defvar f (counter 1))     call the closure in f     f's count is 2
//!   new branch:  (defvar f (counter 500))   call ... which closure?
//! ```
//!
//! Calling the old closure would leave the new one untouched, without a word. So a value that the
//! old state reached and the new one does not is replaced by what its global name holds now. If it
//! had no name, that is an error. A value that the old state did not reach is the host's own.

use super::input::{Callee, Input};
use crate::environment::Environment;
use crate::error::{Result, bail};
use crate::state::{State, WorkingState};
use crate::value::{CellId, IdMap, IdSet, Link, Links, Symbol, Value};

pub(super) struct Counterparts {
    /// Cells below this are older than the amendment, and so common to both branches.
    horizon: CellId,
    /// The addresses of the values that are known to stand for themselves. The old inputs keep
    /// them alive.
    settled: IdSet<usize>,
    /// The name that each replaced value was last found under.
    names: IdMap<usize, Symbol>,
}

impl Counterparts {
    pub fn new(horizon: CellId) -> Self {
        Self {
            horizon,
            settled: IdSet::default(),
            names: IdMap::default(),
        }
    }

    /// The input to apply in `new`, for one that was applied in `old`.
    pub fn of(&mut self, input: &Input, old: &Environment, new: &Environment) -> Result<Input> {
        let Input::Call(call) = input else {
            return Ok(input.clone());
        };
        let callee = match &call.callee {
            Callee::Function(function) => Callee::Function(self.value(function, old, new)?),
            command @ Callee::Command(_) => command.clone(),
        };
        let arguments = call
            .arguments
            .iter()
            .map(|argument| self.value(argument, old, new));
        let arguments = arguments.collect::<Result<Vec<_>>>()?;
        Ok(Input::call(callee, arguments, &new.state.store))
    }

    fn value(&mut self, value: &Value, old: &Environment, new: &Environment) -> Result<Value> {
        let is_bound_to = |name: &Symbol| old.global(*name).is_some_and(|bound| bound.is(value));
        let known = self
            .names
            .get(&value.address())
            .copied()
            .filter(is_bound_to);
        let name = match known {
            Some(name) => Some(name),
            None if !self.is_left_behind(value, &old.state, &new.state) => return Ok(value.clone()),
            None => {
                let state = WorkingState::new(old.state.clone());
                state
                    .visible_names()
                    .filter(is_bound_to)
                    .min_by(|a, b| a.by_name(*b))
            }
        };
        let Some((name, now)) = name.and_then(|name| Some((name, new.global(name)?))) else {
            bail!(
                Host,
                "the host called with {}, which the amended inputs no longer make; give it a \
                 global name, or pass a key by which to find it",
                value.brief()
            );
        };
        self.names.insert(value.address(), name);
        Ok(now)
    }

    /// Whether a value is or holds a closure, an environment or an object that only `old` reaches.
    fn is_left_behind(&mut self, value: &Value, old: &State, new: &State) -> bool {
        let mut doubtful = self.unsettled_parts(value);
        if doubtful.is_empty() {
            return false;
        }
        let parts = doubtful.clone();
        remove_reached(&mut doubtful, new);
        let absent = doubtful.len();
        remove_reached(&mut doubtful, old);
        let is_left_behind = doubtful.len() < absent;
        if !is_left_behind {
            self.settled.extend(parts);
        }
        is_left_behind
    }

    /// The addresses of the parts of a value that are not data, and may differ between branches.
    fn unsettled_parts(&self, value: &Value) -> IdSet<usize> {
        let mut parts = IdSet::default();
        let mut seen = IdSet::default();
        let mut pending = vec![value];
        while let Some(part) = pending.pop() {
            let address = part.address();
            if !part.has_identity() || self.settled.contains(&address) || !seen.insert(address) {
                continue;
            }
            let cell = part.any_cell().or(part.object_cell());
            if cell.map_or(part.closure().is_some(), |cell| cell.id >= self.horizon) {
                parts.insert(address);
            }
            pending.extend(part.as_pair().into_iter().flat_map(<[_; 2]>::from));
            pending.extend(part.parts().into_iter().flatten());
        }
        parts
    }
}

/// Removes the addresses that a state reaches from a set, in O(size of the state).
fn remove_reached(addresses: &mut IdSet<usize>, state: &State) {
    let mut links = Links::default();
    links.own.push(Link::to(&state.globals));
    links.values(state.own.unordered().map(|(_, slot)| &slot.value));
    links.value(&state.current);
    let mut seen = IdSet::default();
    while !addresses.is_empty()
        && let Some(link) = links.own.pop()
    {
        if !seen.insert(link.address) {
            continue;
        }
        addresses.remove(&link.address);
        link.target.trace(&mut links);
        let items = links
            .items
            .take()
            .into_iter()
            .flat_map(|items| items.values);
        let content = link.target.as_cell().map(|cell| state.store.content(cell));
        let in_object = std::mem::take(&mut links.in_object);
        links.values(items.chain(content).chain(in_object));
    }
}

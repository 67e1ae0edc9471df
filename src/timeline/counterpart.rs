//! What the values that the host passed in stand for when an amendment uses them again.
//!
//! Data stands for itself. But a closure or an object may come from an input that has just been run
//! again, and has made another:
//!
//! ```text
//!   old branch:  (defvar f (counter 1))     call the closure in f     f's count is 2
//!   new branch:  (defvar f (counter 500))   call ... which closure?
//! ```
//!
//! Calling the old closure would leave the new one untouched, without a word. Such a value is *left
//! behind*: the new state does not reach it, although the old one did or a run in the old branch
//! made it. It is replaced by what its global name holds now. If it had no name, that is an error.

use super::input::{Callee, Input};
use crate::environment::Environment;
use crate::error::{Result, bail};
use crate::limits::with_stack;
use crate::state::{State, Store, WorkingState};
use crate::value::{Cell, CellId, IdMap, IdSet, Link, Links, Repr, Symbol, Value, sequence};

/// The two branches, each as it is just before the input.
#[derive(Clone, Copy)]
pub(super) struct Sides<'a> {
    pub old: &'a Environment,
    pub new: &'a Environment,
}

pub(super) struct Counterparts {
    /// Cells below this are older than the amendment, and so common to both branches.
    horizon: CellId,
    /// The name that each value was last found under. The old inputs keep the addresses in use.
    names: IdMap<usize, Symbol>,
}

/// What a value is being used for.
#[derive(Clone, Copy)]
enum Use<'a> {
    Call,
    /// A commit has bound it, and brings the contents of its own cells along in this store.
    Binding(&'a Store),
}

impl Counterparts {
    pub fn new(horizon: CellId) -> Self {
        let names = IdMap::default();
        Self { horizon, names }
    }

    /// The input to apply in the new branch.
    pub fn of_input(&mut self, input: &Input, sides: Sides<'_>) -> Result<Input> {
        let Input::Call(call) = input else {
            return Ok(input.clone());
        };
        let mut counterpart = |value| self.of(value, Use::Call, sides);
        let callee = match &call.callee {
            Callee::Function(function) => Callee::Function(counterpart(function)?),
            command @ Callee::Command(_) => command.clone(),
        };
        let arguments = call
            .arguments
            .iter()
            .map(counterpart)
            .collect::<Result<Vec<_>>>()?;
        Ok(Input::call(callee, arguments, &sides.new.state.store))
    }

    /// The value to bind in the new branch, for one that a commit with this store bound.
    pub fn of_binding(&mut self, value: &Value, store: &Store, sides: Sides<'_>) -> Result<Value> {
        self.of(value, Use::Binding(store), sides)
    }

    fn of(&mut self, value: &Value, purpose: Use<'_>, sides: Sides<'_>) -> Result<Value> {
        let Sides { old, new } = sides;
        let is_bound_to = |name: &Symbol| old.global(*name).is_some_and(|bound| bound.is(value));
        let known = self
            .names
            .get(&value.address())
            .copied()
            .filter(is_bound_to);
        if let Some(now) = known.and_then(|name| new.global(name)) {
            return Ok(now);
        }
        if !self.holds_anything_left_behind(value, purpose, sides) {
            return Ok(value.clone());
        }
        if let Ok(items) = sequence(value) {
            let items = items
                .into_iter()
                .map(|item| with_stack(|| self.of(item, purpose, sides)));
            let items = items.collect::<Result<Vec<_>>>()?;
            return Ok(if value.as_vector().is_some() {
                Value::vector(items)
            } else {
                items.into()
            });
        }
        let state = WorkingState::new(old.state.clone());
        let name = state
            .visible_names()
            .filter(is_bound_to)
            .min_by(|a, b| a.by_name(*b));
        let Some((name, now)) = name.and_then(|name| Some((name, new.global(name)?))) else {
            bail!(
                Host,
                "the host passed {}, which is or holds something that the amended inputs no longer \
                 make; give that a global name, or pass a key by which to find it",
                value.brief()
            );
        };
        self.names.insert(value.address(), name);
        Ok(now)
    }

    /// It takes time in proportion to the states, unless the value is plain data.
    fn holds_anything_left_behind(
        &self,
        value: &Value,
        purpose: Use<'_>,
        sides: Sides<'_>,
    ) -> bool {
        let (store, is_call) = match purpose {
            Use::Call => (&sides.old.state.store, true),
            Use::Binding(store) => (store, false),
        };
        // The closures and cells in the value, and whether each is lost even if no state reached
        // it.
        let mut doubtful = IdMap::default();
        let mut links = Links::default();
        links.value(value);
        walk(links, store, |link| {
            match link.target.as_cell() {
                Some(cell) => {
                    _ = doubtful.insert(link.address, is_call && self.is_lost(cell, sides));
                }
                None if link.target.is_closure() => _ = doubtful.insert(link.address, false),
                None => {}
            }
            true
        });
        // If the new state has the value, it also has its own version of all that the value holds.
        let whole = value
            .object_cell()
            .map_or(value.address(), |cell| Link::to(cell).address);
        let was_doubtful = doubtful.contains_key(&whole);
        remove_reached(&mut doubtful, &sides.new.state);
        if was_doubtful && !doubtful.contains_key(&whole) {
            return false;
        }
        let unreached = doubtful.len();
        doubtful.values().any(|is_lost| *is_lost) || {
            remove_reached(&mut doubtful, &sides.old.state);
            doubtful.len() < unreached
        }
    }

    /// Whether a run in the old branch made a cell, or the file had no content to give it here.
    fn is_lost(&self, cell: &Cell, Sides { old, new }: Sides<'_>) -> bool {
        let is_absent =
            |side: &Environment| matches!(side.state.store.content(cell).0, Repr::Absent(_));
        let is_from_old_branch = cell.id >= self.horizon && !cell.is_the_hosts();
        is_from_old_branch || is_absent(new) && (cell.is_the_hosts() || !is_absent(old))
    }
}

/// Removes the addresses that a state reaches.
fn remove_reached(addresses: &mut IdMap<usize, bool>, state: &State) {
    let mut roots = Links::default();
    roots.own.push(Link::to(&state.globals));
    roots.values(state.own.unordered().map(|(_, slot)| &slot.value));
    roots.value(&state.current);
    walk(roots, &state.store, |link| {
        addresses.remove(&link.address);
        !addresses.is_empty()
    });
}

/// Visits each block that some links lead to, for as long as `visit` says to go on. A cell leads to
/// its content in the store, and not to a first value that has been overwritten.
fn walk<'a>(mut links: Links<'a>, store: &'a Store, mut visit: impl FnMut(Link<'a>) -> bool) {
    let mut seen = IdSet::default();
    while let Some(link) = links.own.pop() {
        if !seen.insert(link.address) {
            continue;
        }
        if !visit(link) {
            return;
        }
        match link.target.as_cell() {
            Some(cell) => links.value(store.content(cell)),
            None => link.target.trace(&mut links),
        }
        let items = links
            .items
            .take()
            .into_iter()
            .flat_map(|items| items.values);
        let in_object = std::mem::take(&mut links.in_object);
        links.values(items.chain(in_object));
    }
}

//! The record of what the host did, so that a replay need not ask it again.
//!
//! Evaluation is deterministic except for its *effects*: output, loading, and calls of impure host
//! functions. The first time that a recorded run reaches an effect, the host acts and the result
//! goes on the tape. A replay that reaches the same effect reads the tape instead.

use super::Machine;
use super::host::Request;
use crate::error::{Error, Result};
use crate::state::Marks;
use crate::value::{CellId, Instance, Object, Repr, Text, Traced, Value};

/// The effects of one run, in order. Those that gave the undefined value, such as output, take no
/// room.
#[derive(Default)]
pub(crate) struct Tape {
    length: u64,
    entries: Vec<Entry>,
}

impl Tape {
    /// Replaces the last effect, which suspended the run, by the result that it was waiting for.
    pub fn supply(&mut self, result: Result<Value>) {
        if let Some(entry) = self.entries.last_mut() {
            if let (Some(machine), Ok(value)) = (&mut entry.machine, &result) {
                machine.count_foreign(value);
            }
            entry.result = result;
        }
    }
}

#[derive(Clone)]
struct Entry {
    index: u64,
    result: Result<Value>,
    allocated: usize,
    /// The whole machine after the effect, if the host called back or returned something that the
    /// run holds too. A replay makes its own copies of the run's lists and closures, so a result
    /// that refers to the originals fits only the original machine.
    machine: Option<Box<Machine>>,
}

/// A machine's place on a tape. A clone keeps the place and leaves the tape behind.
#[derive(Default)]
pub(crate) struct TapeCursor {
    position: u64,
    pub tape: Option<Tape>,
}

impl Clone for TapeCursor {
    fn clone(&self) -> Self {
        Self {
            position: self.position,
            tape: None,
        }
    }
}

impl TapeCursor {
    pub fn is_loaded(&self) -> bool {
        self.tape.is_some()
    }
}

impl Machine {
    /// How many effects on the tape are still to come.
    pub fn effects_ahead(&self) -> u64 {
        self.tape
            .tape
            .as_ref()
            .map_or(0, |tape| tape.length - self.tape.position)
    }

    /// A copy of the tape without those.
    pub fn tape_so_far(&self) -> Option<Tape> {
        let length = self.tape.position;
        let entries = self
            .tape
            .tape
            .as_ref()?
            .entries
            .iter()
            .take_while(|entry| entry.index < length);
        Some(Tape {
            length,
            entries: entries.cloned().collect(),
        })
    }

    /// Performs an effect through `act`, or replays its result if it is already on the tape.
    pub(super) fn effect(&mut self, act: impl FnOnce(&mut Self) -> Result<Value>) -> Result<Value> {
        let Some(mut tape) = self.tape.tape.take() else {
            return act(self);
        };
        let index = self.tape.position;
        self.tape.position += 1;
        let result = if index < tape.length {
            self.replay(&tape, index)
        } else {
            self.record(&mut tape, act)
        };
        self.tape.tape = Some(tape);
        result
    }

    fn record(
        &mut self,
        tape: &mut Tape,
        act: impl FnOnce(&mut Self) -> Result<Value>,
    ) -> Result<Value> {
        let callbacks = self.host.callbacks();
        let allocated = self.meter.allocated();
        // While the host calls back, the run still must not be suspended.
        self.native_depth += 1;
        let result = act(self);
        self.native_depth -= 1;
        // The result that is supplied later may be a part of the request.
        let is_suspension = result
            .as_ref()
            .is_err_and(|error| error.payload::<Request>().is_some());
        let is_entangled = is_suspension
            || self.host.callbacks() != callbacks
            || result
                .as_ref()
                .map_or_else(Error::data, Some)
                .is_some_and(|value| ownership_of(value).shares_identity);
        if is_entangled || !result.as_ref().is_ok_and(Value::is_undefined) {
            let allocated = (self.meter.allocated() - allocated) as usize;
            let machine = is_entangled.then(|| Box::new(self.clone()));
            tape.entries.push(Entry {
                index: tape.length,
                result: result.clone(),
                allocated,
                machine,
            });
        }
        tape.length += 1;
        result
    }

    fn replay(&mut self, tape: &Tape, index: u64) -> Result<Value> {
        let Ok(found) = tape
            .entries
            .binary_search_by_key(&index, |entry| entry.index)
        else {
            return Ok(Value::UNDEFINED);
        };
        let entry = &tape.entries[found];
        match &entry.machine {
            Some(machine) => {
                let traps = self.calls.traps();
                *self = Self::clone(machine);
                self.calls.set_traps(traps.as_ref());
                self.state.touched.since_look = Marks::ALL;
                self.caught = None;
                self.meter.end_slice();
            }
            None => self.meter.count(entry.allocated),
        }
        entry.result.clone()
    }
}

/// How much of a value from the host is new, and whether the run may share the rest.
#[derive(Default)]
pub(super) struct Ownership {
    /// The size of the blocks that nothing else holds.
    pub fresh_bytes: usize,
    /// The cells of the host's objects among those.
    pub new_objects: Vec<CellId>,
    /// Whether it may hold a list, a closure or the like that the run holds too.
    shares_identity: bool,
}

/// Looks through the data that nothing else holds, and stops wherever something else does. The
/// objects in it count from now on as made by a run.
pub(super) fn ownership_of(value: &Value) -> Ownership {
    let mut ownership = Ownership::default();
    let mut pending = vec![value];
    while let Some(value) = pending.pop() {
        let Some(link) = value.link() else { continue };
        if link.owners > 1 || value.closure().is_some() {
            ownership.shares_identity |= value.has_identity()
                && !matches!(value.object(), Some(Object::Opaque(..) | Object::Host(_)));
            continue;
        }
        ownership.fresh_bytes += match &value.0 {
            Repr::Text(text) => Text::bytes_for(text.len()),
            _ => link.target.bytes(),
        };
        pending.extend(value.as_pair().into_iter().flat_map(<[_; 2]>::from));
        if let Some(cell) = value.object_cell() {
            cell.set_is_the_hosts(false);
            ownership.new_objects.push(cell.id);
            ownership.fresh_bytes += cell.bytes();
            pending.push(&cell.initial);
        }
        pending.extend(value.instance().into_iter().flat_map(Instance::values));
        pending.extend(value.in_node());
    }
    ownership
}

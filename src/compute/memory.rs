//! Housekeeping: reclaiming cells and code, and measuring live memory for the limit.
//!
//! The limit should count neither garbage nor the data that the run was given. So a measurement
//! traces twice. The first pass marks all that the starting state can reach, and its count is
//! thrown away. The second counts what the run can reach and is not yet marked. The result depends
//! on the shape of the data alone, so it is the same whatever other threads hold.

use super::Machine;
use super::call_stack::FIRST_REGISTERS;
use super::guards::Guard;
use super::literals::Literals;
use crate::error::Result;
use crate::limits::Meter;
use crate::state::State;
use crate::value::{Cell, IdSet, Link, Links, Slot, Value};

impl Machine {
    #[inline]
    pub(super) fn housekeep(&mut self) -> Result<()> {
        if self.meter.needs_housekeeping() {
            self.do_housekeeping()
        } else {
            Ok(())
        }
    }

    #[cold]
    fn do_housekeeping(&mut self) -> Result<()> {
        if self.meter.needs_measuring() {
            self.calls.trim();
            self.state.forget_shortcuts();
            self.calls.unpin();
            self.state.collect();
            let (live, repeated) = self.measure()?;
            self.meter.charge(repeated / 8)?;
            self.meter.measured(live)?;
        } else if self.calls.has_many_pins() {
            self.calls.unpin();
        }
        self.state.collect_if_due(self.meter.take_allocation());
        self.meter.housekeeping_done();
        Ok(())
    }

    /// The live bytes, and how many items of collections were looked at more than once.
    fn measure(&self) -> Result<(usize, usize)> {
        let mut measurement = Measurement::default();
        measurement.state(&self.start);
        measurement.run(&self.meter, usize::MAX, |cell| {
            self.start.store.content(cell)
        })?;
        measurement.bytes = self.footprint() - FIRST_REGISTERS * size_of::<Value>();
        measurement.repeated = 0;

        measurement.values(
            self.calls
                .values()
                .iter()
                .chain(&self.expansions)
                .chain(self.literals.iter().flat_map(Literals::values))
                .chain(self.state.globals.values()),
        );
        measurement.pending.extend(
            self.calls
                .positions()
                .map(|position| Link::to(self.calls.code_at(position))),
        );
        measurement.state(self.state.base());
        self.guards
            .all()
            .iter()
            .for_each(|guard| measurement.guard(guard));
        // The run may have given old cells new contents. Of a host's object that it has changed,
        // only the growth counts, since there is no telling how much the two versions share.
        let mut given = 0_usize;
        for cell in std::mem::take(&mut measurement.cells) {
            let before = self.start.store.content(cell);
            let now = self.state.content(cell);
            if before.address() != now.address() {
                measurement.shared(now);
                given = given.saturating_add(before.instance_bytes().min(now.instance_bytes()));
            }
        }
        let most = self.meter.limits.memory.saturating_add(given);
        measurement.run(&self.meter, most, |cell| self.state.content(cell))?;
        let live = measurement.bytes.saturating_sub(given);
        Ok((
            live.saturating_add(self.state.transaction_bytes()),
            measurement.repeated,
        ))
    }

    /// The bytes that the run's variables reach, counted no further than `most`.
    pub fn reach(&self, most: usize) -> usize {
        let mut measurement = Measurement::default();
        measurement.values(
            self.calls
                .values()
                .iter()
                .chain(self.state.globals.values()),
        );
        self.guards
            .all()
            .iter()
            .filter(|guard| matches!(guard, Guard::Iteration(_)))
            .for_each(|guard| measurement.guard(guard));
        measurement
            .run(&self.meter, most, |cell| self.state.content(cell))
            .map_or(most, |()| measurement.bytes)
    }

    /// The size of the machine's own stacks, which is also what a clone of it costs.
    pub fn footprint(&self) -> usize {
        let guards = self.guards.all().iter().map(Guard::bytes);
        self.calls.bytes() + size_of_val(self.guards.all()) + guards.sum::<usize>()
    }
}

/// A trace in progress, which counts each block that it reaches once.
#[derive(Default)]
struct Measurement<'a> {
    bytes: usize,
    repeated: usize,
    pending: Vec<Link<'a>>,
    /// The addresses of the visited blocks that have several owners.
    seen: IdSet<usize>,
    /// The addresses of the visited slots that several collections or stores may share.
    seen_places: IdSet<usize>,
    cells: Vec<&'a Cell>,
}

impl<'a> Measurement<'a> {
    fn values(&mut self, values: impl IntoIterator<Item = &'a Value>) {
        self.pending
            .extend(values.into_iter().filter_map(Value::link));
    }

    /// Follows a value in a slot that may be reached again, unless it has been followed already.
    /// Returns whether the slot was new.
    fn shared(&mut self, value: &'a Value) -> bool {
        let is_new = self.seen_places.insert(std::ptr::from_ref(value).addr());
        self.values(is_new.then_some(value));
        is_new
    }

    fn state(&mut self, state: &'a State) {
        if self
            .seen_places
            .insert(std::ptr::from_ref(state).addr() + 1)
        {
            self.pending.push(Link::to(&state.globals));
            self.values([&state.current]);
            state.own.unordered().for_each(|(_, slot)| {
                self.bytes += usize::from(self.shared(&slot.value)) * size_of_val(slot);
            });
        }
    }

    fn guard(&mut self, guard: &'a Guard) {
        let mut links = Links::default();
        guard.trace(&mut links);
        self.pending.append(&mut links.own);
        if let Guard::Transaction(transaction) = guard {
            self.state(&transaction.savepoint.state);
        }
    }

    /// Traces what is pending, and stops early once more than `most` bytes are counted. `content`
    /// says what a cell holds in the state being measured.
    fn run(
        &mut self,
        meter: &Meter,
        most: usize,
        content: impl Fn(&'a Cell) -> &'a Value,
    ) -> Result<()> {
        let mut links = Links::default();
        while self.bytes <= most
            && let Some(link) = self.pending.pop()
        {
            if link.owners > 1 && !self.seen.insert(link.address) {
                continue;
            }
            meter.poll()?;
            self.bytes = self.bytes.saturating_add(link.target.bytes());
            link.target.trace(&mut links);
            self.pending.append(&mut links.own);
            links
                .in_object
                .drain(..)
                .for_each(|value| _ = self.shared(value));
            if let Some(cell) = link.target.as_cell() {
                self.cells.push(cell);
                let content = content(cell);
                if !std::ptr::eq(content, &*cell.initial) {
                    self.shared(content);
                }
            }
            let Some(items) = links.items.take() else {
                continue;
            };
            let is_alone = items.family.link().owners == 1;
            for item in items.values {
                let is_new = is_alone || self.shared(item);
                self.values(is_alone.then_some(item));
                self.bytes += if is_new { Slot::BYTES } else { 0 };
                self.repeated += usize::from(!is_new);
            }
        }
        Ok(())
    }
}

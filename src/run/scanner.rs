//! Judging moments for a search, and working out the traps that bring it to all that matter.

use triomphe::Arc;

use super::search::Target;
use super::watch::is_unchanged;
use super::{Found, Moment, Search};
use crate::bytecode::Instruction;
use crate::compute::{Machine, Pace, Probe, Surroundings, Traps, Watched};
use crate::error::{Location, Result};
use crate::state::{IdTable, Marks};
use crate::value::{Symbol, Value};

pub(super) type Filter<'a> = &'a mut dyn FnMut(Moment<'_>) -> bool;

/// Sees runs of consecutive moments, or just those at traps and after the general path.
pub(super) struct Scanner<'a> {
    search: &'a Search,
    /// Narrows down the expressions that the search stops at.
    filter: Option<Filter<'a>>,
    conditions: Vec<Option<Probe>>,
    /// The traps only ever grow, as the search learns what its watches read, which closures its
    /// breakpoints mean, and where calls return to.
    pub traps: Arc<Traps>,
    /// What concerns the watches and breakpoints, besides the traps.
    pub marks: Marks,
    /// For each code, the instructions that a breakpoint may stop at, each with its number.
    stops: IdTable<Vec<(usize, usize)>>,
    /// The value of each watch at the last look.
    values: Vec<Option<Value>>,
    has_locals: bool,
    /// The expression that was next at the last look, and what it was about to return.
    location: Option<Location>,
    returning: Option<Value>,
}

impl<'a> Scanner<'a> {
    pub fn new(search: &'a Search, filter: Option<Filter<'a>>, machine: &Machine) -> Result<Self> {
        let mut traps = Traps::default();
        let mut conditions = Vec::new();
        for breakpoint in &search.breakpoints {
            conditions.push(
                breakpoint
                    .condition
                    .as_ref()
                    .map(|form| Probe::new(machine, form))
                    .transpose()?,
            );
            match &breakpoint.target {
                Target::Line(line) => traps.lines.push(line.clone()),
                Target::Function(name) => traps.functions.push(*name),
            }
        }
        for (name, variable) in search.watches.iter().flat_map(|watch| &watch.locals) {
            if let Watched::Local { function, .. } = variable {
                traps.locals.push((function.clone(), *name));
            }
        }
        let watched = search.watches.iter().flat_map(|watch| &watch.probe.names);
        let names: Vec<_> = watched.chain(&traps.functions).copied().collect();
        let mut scanner = Self {
            search,
            filter,
            conditions,
            has_locals: !traps.locals.is_empty(),
            traps: Arc::new(traps),
            marks: if search.catches {
                Marks::CAUGHT
            } else {
                Marks::default()
            },
            stops: IdTable::default(),
            values: vec![None; search.watches.len()],
            location: None,
            returning: None,
        };
        scanner.depend_on(&names);
        Ok(scanner)
    }

    fn depend_on(&mut self, names: &[Symbol]) {
        for name in names {
            if !self.traps.assigned.contains(name) {
                Arc::make_mut(&mut self.traps).assigned.push(*name);
                self.marks.add(Marks::of(*name));
            }
        }
    }

    /// Whether checkpoints can tell that an interval has nothing for the search.
    pub fn can_skip(&self) -> bool {
        self.search.depth == 0
    }

    /// Starts on a run of moments, with nothing to compare the first with.
    pub fn begin(&mut self, machine: &Machine) {
        self.compare(machine);
        self.location = None;
        self.returning = None;
    }

    /// Brings the watches up to date, and gives the first that has changed.
    pub fn compare(&mut self, machine: &Machine) -> Option<Found> {
        for index in 0..self.traps.functions.len() {
            let held = machine
                .state
                .global_from(&Value::NIL, self.traps.functions[index]);
            if let Some(closure) = held.as_ref().and_then(Value::closure) {
                let definition = closure.code.location().map(Location::range);
                if !self.traps.definitions.contains(&definition) {
                    Arc::make_mut(&mut self.traps).definitions.push(definition);
                    self.stops.clear();
                }
            }
        }
        let mut found = None;
        for (index, watch) in self.search.watches.iter().enumerate() {
            let mut reads = Vec::new();
            let after = watch.value(machine, &mut reads);
            if !reads.is_empty() {
                self.marks.add(Marks::OBJECTS);
                self.depend_on(&reads);
            }
            let before = std::mem::replace(&mut self.values[index], after);
            let after = &self.values[index];
            let is_same = match (&before, after) {
                (Some(before), Some(after)) => is_unchanged(before, after),
                (before, after) => before.is_none() && after.is_none(),
            };
            if !is_same && found.is_none() {
                found = Some(Found::Change {
                    watch: index,
                    before,
                    after: after.clone(),
                    location: self.location.clone(),
                });
            }
        }
        found
    }

    /// What has happened since the last look. Unless `is_due`, the watches are only looked at if a
    /// mark concerns them.
    pub fn look_back(&mut self, machine: &mut Machine, is_due: bool) -> Option<Found> {
        let marks = std::mem::take(&mut machine.state.touched.since_look);
        let is_due = is_due
            || self.has_locals
            || marks.overlaps(self.marks)
            || marks.overlaps(Marks::SCOPES);
        let change = is_due.then(|| self.compare(machine)).flatten();
        let caught = machine.caught.take().filter(|_| self.search.catches);
        change.or(caught.map(Found::Caught))
    }

    /// What there is to stop for before the next instruction.
    pub fn look_here(&mut self, machine: &Machine, may_be_breakpoint: bool) -> Option<Found> {
        let call = machine.inspect();
        let returned = self.returning.take();
        if self.search.leaves && call.depth() < self.search.depth {
            return Some(Found::Left(returned));
        }
        if may_be_breakpoint && let Some(found) = self.breakpoint(machine) {
            return Some(found);
        }
        let is_wanted = call.depth() < self.search.depth
            && call.is_at_stop()
            && self
                .filter
                .as_mut()
                .is_none_or(|is_wanted| is_wanted(Moment::of(machine)));
        is_wanted.then_some(Found::Expression)
    }

    /// Notes what the next instruction does, for a look that will come right after it.
    pub fn look_ahead(&mut self, machine: &Machine) {
        self.location = machine.inspect().upcoming_location().cloned();
        self.returning = machine.inspect().returning();
    }

    fn breakpoint(&mut self, machine: &Machine) -> Option<Found> {
        if self.search.breakpoints.is_empty() {
            return None;
        }
        let call = machine.inspect();
        let code = call.code();
        if self.stops.get(code.id).is_none() {
            let stops =
                self.search
                    .breakpoints
                    .iter()
                    .enumerate()
                    .flat_map(|(number, breakpoint)| {
                        let stops = match &breakpoint.target {
                            Target::Line(line) => code.line_stops(line),
                            Target::Function(_) => code.entry_stops(),
                        };
                        stops.into_iter().map(move |pc| (pc, number))
                    });
            self.stops.insert(code.id, stops.collect());
        }
        let mut here = self
            .stops
            .get(code.id)?
            .iter()
            .filter(|(pc, _)| *pc == call.pc());
        here.find_map(|&(_, number)| {
            if let Target::Function(name) = self.search.breakpoints[number].target {
                let is_held = || {
                    machine
                        .state
                        .global_from(&Value::NIL, name)
                        .is_some_and(|held| call.is_call_of(&held))
                };
                (code.name.as_deref() == name.interned_name() || is_held()).then_some(())?;
            }
            let Some(condition) = &self.conditions[number] else {
                return Some(Found::Breakpoint(number));
            };
            let around = Surroundings {
                local: &|name| call.local(name).map(Some),
                home: &code.home,
            };
            match condition.value(machine, &around, &mut Vec::new()) {
                Ok(value) => value.is_true().then_some(Found::Breakpoint(number)),
                Err(error) => Some(Found::BadCondition(number, error)),
            }
        })
    }

    /// How the machine may go on without passing anything. This gives it the traps for that.
    pub fn pace(&mut self, machine: &mut Machine) -> Pace {
        let call = machine.inspect();
        // A local variable may end with the next instruction, and no trap is sure to follow that.
        let may_end =
            |next: Instruction| next.is_tail_call() || matches!(next, Instruction::Return { .. });
        let is_ending = self.has_locals && call.instruction().is_some_and(may_end);
        if call.depth() < self.search.depth || is_ending {
            return Pace::OneInstruction;
        }
        if let Some(depth) = self.search.depth.checked_sub(1) {
            let address = call.at_depth(depth).return_address();
            if !self.traps.returns.contains(&address) {
                Arc::make_mut(&mut self.traps).returns.push(address);
            }
        }
        machine.set_traps(Some(&self.traps));
        Pace::Fast
    }
}

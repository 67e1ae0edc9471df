//! The register machine.
//!
//! The machine's whole state is data. Calls push onto a stack of its own, and `map`, `eval` and their like are
//! tiny routines of instructions, so a run can stop between any two steps, be cloned, and go on elsewhere.
//!
//! [`dispatch`] is the hot loop, and handles the common case of each instruction. For anything else it returns,
//! and [`general`] finishes the instruction with the whole machine at hand.

mod calls;
mod compile;
mod context;
mod dispatch;
mod frames;
mod general;
mod guards;
mod host;
mod inspect;

mod iteration;
mod memory;
mod operands;
mod report;
mod routines;
mod settings;
mod tape;

use std::cell::Cell;

use triomphe::Arc;

pub(crate) use calls::{Import, Next};
pub(crate) use compile::Load;
pub use context::Context;
pub use host::{HostFn, HostResult};
pub(crate) use host::{Purity, host_function};
pub(crate) use inspect::Watched;

pub(crate) use iteration::Iteration;
pub use settings::Hooks;
pub(crate) use settings::{Language, Settings};
pub(crate) use tape::Tape;

use crate::bytecode::{Code, NARROW, Register};
use crate::error::{Error, Result, error};
use crate::limits::{Meter, with_stack};
use crate::state::{IdTable, State, WorkingState};
use crate::value::Value;
use crate::value::forward::{Later, MachineTypes};
use dispatch::Exit;
use guards::Guard;
use operands::Narrow;
use routines::Routine;

/// The stack that a machine starts with, which is not counted as memory.
const FIRST_STACK: usize = NARROW as usize + 32;

/// How much code an idle machine keeps pinned, for the next evaluation to find at once.
const IDLE_PINS: usize = 32;

thread_local! {
    /// The stack of the last machine that was dropped at rest. Making one is much of a short evaluation's cost.
    static SPARE_STACK: Cell<Option<Vec<Value>>> = const { Cell::new(None) };
}

impl MachineTypes for Later {
    type EffectFn = fn(&mut Machine, &[Value]) -> Result<Value>;
    type ControlFn = fn(&mut Machine, &[Value]) -> Result<Next>;
    type HostBody = Box<dyn Fn(&mut Context<'_>, &[Value]) -> Result<Value> + Send + Sync>;
}

/// A place in running code.
#[derive(Clone, Copy, Default)]
struct Position {
    /// The [`Code::id`], whose code the machine has pinned.
    code: u64,
    /// The next instruction.
    pc: u32,
    /// Where register 0 is on the stack.
    base: u32,
}

#[derive(Clone)]
pub(crate) struct Machine {
    /// The registers of all calls in progress. Those past the running function's hold nothing on the heap.
    stack: Vec<Value>,
    /// The highest base that leaves room for [`NARROW`] registers.
    stack_room: usize,
    at: Position,
    /// Where each call in progress will return to.
    callers: Vec<Position>,
    /// How many callers there can be before the machine looks at its limits again.
    caller_room: usize,
    /// Keeps code alive while it runs, so that a call need not count a reference to it.
    pins: IdTable<Arc<Code>>,
    guards: Vec<Guard>,
    pub state: WorkingState,
    /// The state that the run started from, which the memory limit does not count.
    start: Arc<State>,
    pub meter: Meter,
    pub settings: Arc<Settings>,
    /// Whether variables are moved at their last use. A debugger wants to see them all.
    pub moves: bool,
    /// How many macros and host functions are in progress. A run does not pause inside them.
    native_depth: usize,
    /// Values that only the parser holds, for the memory limit to count.
    expansions: Vec<Value>,
    /// The caller's frame, during a builtin that reads frames.
    frame: Value,
    /// Spare room for the arguments of builtins and host functions.
    arguments: Vec<Value>,
    host: host::HostCalls,
    pub tape: tape::TapeCursor,
}

/// Why a run stopped without failing.
pub(crate) enum Outcome {
    Done(Value),
    Paused,
    /// A host function suspended the run with this request.
    Waiting(Value),
}

impl Machine {
    pub fn new(state: Arc<State>, settings: Arc<Settings>) -> Self {
        Self {
            stack: SPARE_STACK.try_with(Cell::take).ok().flatten().unwrap_or_else(|| vec![Value::NIL; FIRST_STACK]),
            stack_room: FIRST_STACK - NARROW as usize,
            at: Position::default(),
            callers: Vec::new(),
            caller_room: 0,
            pins: IdTable::default(),
            guards: Vec::new(),
            state: WorkingState::new(state.clone()),
            start: state,
            meter: Meter::new(settings.limits, settings.interrupt.clone()),
            settings,
            moves: true,
            native_depth: 0,
            expansions: Vec::new(),
            frame: Value::NIL,
            arguments: Vec::new(),
            host: host::HostCalls::default(),
            tape: tape::TapeCursor::default(),
        }
    }

    /// Ends an evaluation that succeeded, and gives its state. The machine is then ready for another.
    pub fn finish(&mut self) -> &Arc<State> {
        self.rest();
        self.state.collect_after(self.meter.take_allocation());
        self.meter.restart();
        if !Arc::ptr_eq(&self.start, self.state.flush()) {
            self.start = self.state.flush().clone();
            // The new state may have let go of code that is pinned.
            self.pins.clear();
        } else if self.pins.len() > IDLE_PINS {
            self.pins.clear();
        }
        &self.start
    }

    /// Lets go of what the evaluation was holding.
    fn rest(&mut self) {
        if self.stack.len() != FIRST_STACK {
            self.resize_stack(FIRST_STACK);
            self.stack.shrink_to_fit();
        }
        self.callers.shrink_to(1024);
        self.caller_room = 0;
        self.at = Position::default();
        self.state.end_evaluation();
    }

    /// Runs until the program ends, or until step `until` is next.
    pub fn run(&mut self, until: u64) -> Result<Outcome> {
        self.run_above(0, until)
    }

    /// Runs one instruction. `None` says that the run goes on.
    pub fn step(&mut self) -> Result<Option<Outcome>> {
        loop {
            let exit = self.dispatch::<[Value], true>();
            let was_out_of_fuel = matches!(exit, Exit::OutOfFuel);
            let outcome = self.handle_exit(exit, u64::MAX).or_else(|error| self.recover(error, 0).map(|()| None))?;
            if !was_out_of_fuel {
                return Ok(outcome);
            }
        }
    }

    /// Runs without touching the first `floor` guards, which belong to a run further out.
    fn run_above(&mut self, floor: usize, until: u64) -> Result<Outcome> {
        self.meter.end_slice();
        let is_hooked = self.settings.hooks.is_some();
        loop {
            let is_fast = !is_hooked && self.code().registers <= NARROW;
            let exit = if is_fast { self.dispatch::<Narrow, false>() } else { self.dispatch::<[Value], true>() };
            match self.handle_exit(exit, until) {
                Ok(None) => {}
                Ok(Some(outcome)) => return Ok(outcome),
                Err(error) => self.recover(error, floor)?,
            }
        }
    }

    fn handle_exit(&mut self, exit: Exit, until: u64) -> Result<Option<Outcome>> {
        match exit {
            Exit::Halted => return Ok(Some(Outcome::Done(self.register(0).take()))),
            Exit::Failed(error) => return Err(error),
            Exit::Uncommon => self.general()?,
            Exit::OutOfFuel if self.meter.steps() >= until => return Ok(Some(Outcome::Paused)),
            Exit::OutOfFuel => {
                self.housekeep()?;
                self.meter.refuel(until)?;
            }
            Exit::Allocated => self.housekeep()?,
            Exit::Stepped => {}
        }
        Ok(self.host.take_request().map(Outcome::Waiting))
    }

    /// Enters a routine that halts, above whatever is running now, and runs what `start` begins there to its end.
    fn run_to_end(&mut self, routine: Routine, start: impl FnOnce(&mut Self) -> Result<()>) -> Result<Value> {
        let (at, depth, floor, steps) = (self.at, self.callers.len(), self.guards.len(), self.meter.steps());
        let is_outermost = self.pins.get(at.code).is_none();
        let first = self.pins.get(at.code).map_or(0, |code| code.registers);
        // The host's own call is no nesting.
        let is_nested = !is_outermost || self.native_depth > 0;
        if is_nested {
            self.meter.enter()?;
        }
        self.native_depth += 1;
        let run = |this: &mut Self| {
            let started = this.enter_routine(routine, first).and_then(|()| start(this));
            started.or_else(|error| this.recover(error, floor)).and_then(|()| this.run_above(floor, u64::MAX))
        };
        let outcome = if is_nested { with_stack(|| run(self)) } else { run(self) };
        self.native_depth -= 1;
        if is_nested {
            self.meter.leave();
        }
        self.meter.rebook_since(steps);
        if outcome.is_err() {
            self.clear_stack_from(at.base + first);
        }
        self.callers.truncate(depth);
        self.at = at;
        outcome.map(|outcome| if let Outcome::Done(value) = outcome { value } else { Value::UNDEFINED })
    }

    fn resize_stack(&mut self, length: usize) {
        self.stack.resize_with(length, Value::default);
        self.stack_room = length - NARROW as usize;
    }

    /// Drops what calls that have been abandoned hold, up to the one that is running.
    fn clear_stack_from(&mut self, start: u32) {
        let end = self.at.base + self.code().registers.max(NARROW);
        self.stack.iter_mut().take(end as usize).skip(start as usize).for_each(|register| register.set(Value::NIL));
    }

    /// The code at a position.
    fn code_at(&self, position: Position) -> &Arc<Code> {
        self.pins.get(position.code).unwrap_or_else(|| Routine::Halt.code())
    }

    fn code(&self) -> &Arc<Code> {
        self.code_at(self.at)
    }

    fn register(&mut self, register: Register) -> &mut Value {
        &mut self.stack[(self.at.base + register) as usize]
    }

    /// The current position and those of all callers, innermost first.
    fn positions(&self) -> impl DoubleEndedIterator<Item = Position> {
        std::iter::once(self.at).chain(self.callers.iter().rev().copied())
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        if self.at.code == 0 && self.stack.len() == FIRST_STACK {
            // While a thread ends there is nowhere to keep it.
            let _ = SPARE_STACK.try_with(|spare| spare.set(Some(std::mem::take(&mut self.stack))));
        }
    }
}

/// The error for a state of the machine that only a forged file can bring about.
fn corrupt() -> Error {
    error!(Host, "this function was loaded from a damaged file")
}

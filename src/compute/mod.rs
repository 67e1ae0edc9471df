//! The register machine, which runs compiled code.
//!
//! A run must be able to stop between any two steps, be cloned, and go on elsewhere. That is
//! impossible while its progress is on the Rust stack, so the machine keeps all of it as data.
//! Calls push onto a stack of its own, and builtins that run more code, such as `map` and `eval`,
//! hand that work to the machine instead of calling back into it. Only callers written in Rust,
//! such as the parser and host functions, nest one run inside another.
//!
//! Instructions run in two tiers. [`dispatch`] is the hot loop, and handles the common case of each
//! instruction. For anything else it returns, and [`general`] finishes the instruction with the
//! whole machine at hand.

mod access;
mod arithmetic;
mod async_fn;
mod call_stack;
mod calls;
#[cfg_attr(
    not(feature = "testing"),
    allow(dead_code, reason = "only `testing` starts a case")
)]
mod case;
mod compile;
mod context;
mod coroutine;
mod debugging;
mod dispatch;
#[cfg_attr(
    not(feature = "testing"),
    allow(dead_code, reason = "only `testing` starts a case")
)]
mod explore;
mod frames;
mod general;
mod guards;
mod host;
mod host_fn;
mod inspect;
mod iteration;
mod likeness;
mod literals;
mod memory;
mod merge;
#[cfg_attr(
    not(feature = "testing"),
    allow(dead_code, reason = "only `testing` starts a case")
)]
mod observe;
mod operands;
mod parameter;
mod probe;
mod recursion;
mod report;
mod routines;
mod saved;
mod settings;
mod stack;
mod tape;
mod traps;

use triomphe::Arc;

pub use async_fn::AsyncHostFn;
pub(crate) use async_fn::answer;
pub(crate) use calls::{Import, Next};
pub(crate) use case::{Case, Drawing};
pub(crate) use compile::Load;
pub use context::Context;
pub use coroutine::CoroutineStatus;
pub(crate) use explore::Exploration;
pub use host_fn::{HostFn, HostResult};
pub(crate) use host_fn::{Purity, host_function, sealed::Erased};
pub(crate) use inspect::{Inspector, Watched};
pub(crate) use iteration::{Finish, Iteration, Style};
pub(crate) use literals::TEMPLATE_LITERAL;
pub(crate) use probe::{Probe, Surroundings};
pub(crate) use saved::{PointCache, Rebuilder, Start};
pub use settings::Hooks;
pub(crate) use settings::{Language, Settings};
pub(crate) use stack::Stack;
pub(crate) use tape::Tape;
pub(crate) use traps::{Activity, Pace, Traps};
#[cfg(feature = "testing")]
pub(crate) use {
    host::{panicked, take_panic},
    observe::{Feature, Observations, Tally, mix},
};

use crate::bytecode::NARROW;
use crate::error::{Error, ErrorDetail, ErrorKind, Location, Result, error};
use crate::limits::{Meter, with_stack};
use crate::state::{Marks, State, WorkingState};
use crate::value::forward::{Later, MachineTypes};
use crate::value::{Text, Value};
use call_stack::CallStack;
use dispatch::Exit;
use guards::{Guard, Guards};
use operands::Narrow;
use parameter::Caller;
use routines::Routine;

impl MachineTypes for Later {
    type EffectFn = fn(&mut Machine, &[Value]) -> Result<Value>;
    type ControlFn = fn(&mut Machine, &[Value]) -> Result<Next>;
    type HostBody = Box<dyn Fn(Caller<'_>, &[Value]) -> Result<Value> + Send + Sync>;
    type Stack = Stack;
}

#[derive(Clone)]
pub(crate) struct Machine {
    calls: CallStack,
    guards: Guards,
    pub state: WorkingState,
    /// The state that the run started from, which the memory limit does not count.
    start: Arc<State>,
    pub meter: Meter,
    pub settings: Arc<Settings>,
    /// Whether variables are moved at their last use. A debugger turns this off, so that it can
    /// show every variable in scope.
    pub moves: bool,
    /// How many macros and host functions are in progress. A run does not pause inside them.
    native_depth: usize,
    /// Values that only the parser holds, for the memory limit to count.
    expansions: Vec<Value>,
    /// What the templates of macros have made, while a form is being parsed or expanded.
    literals: Option<literals::Literals>,
    /// The caller's frame, during a builtin that reads frames.
    frame: Value,
    /// Spare room for the arguments of builtins and host functions.
    arguments: Vec<Value>,
    host: host::HostCalls,
    tape: tape::TapeCursor,
    /// The case of a test, if that is what is running.
    pub case: Option<Box<Case>>,
    /// In a recording, the last error that a handler got.
    pub caught: Option<Error>,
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
            calls: CallStack::new(),
            guards: Guards::default(),
            state: WorkingState::new(state.clone()),
            start: state,
            meter: Meter::new(settings.limits, settings.interrupt.clone()),
            settings,
            moves: true,
            native_depth: 0,
            expansions: Vec::new(),
            literals: None,
            frame: Value::NIL,
            arguments: Vec::new(),
            host: host::HostCalls::default(),
            tape: tape::TapeCursor::default(),
            case: None,
            caught: None,
        }
    }

    /// Ends an evaluation that succeeded, and gives its state. The machine is then ready for
    /// another.
    pub fn finish(&mut self) -> &Arc<State> {
        debug_assert!(self.guards.len() == 0, "an evaluation ended inside a guard");
        self.calls.end_evaluation();
        self.state.end_evaluation();
        self.state.collect_after(self.meter.take_allocation());
        self.meter.restart();
        let state = self.state.flush();
        if !Arc::ptr_eq(&self.start, state) {
            self.start = state.clone();
            // The new state may have let go of code that is pinned.
            self.calls.unpin();
        }
        &self.start
    }

    /// Runs until the program ends, or until step `until` is next.
    pub fn run(&mut self, until: u64) -> Result<Outcome> {
        self.run_above(0, until)
    }

    /// Runs one instruction. Returns `None` if the run has more to do.
    pub fn step(&mut self) -> Result<Option<Outcome>> {
        loop {
            let exit = self.dispatch::<[Value], true>();
            let was_out_of_fuel = matches!(exit, Exit::OutOfFuel);
            let outcome = self
                .handle_exit(exit, u64::MAX)
                .or_else(|error| self.recover(error, 0).map(|()| None))?;
            if !was_out_of_fuel {
                return Ok(outcome);
            }
        }
    }

    /// Runs without touching the first `floor` guards, which belong to a run further out.
    fn run_above(&mut self, floor: usize, until: u64) -> Result<Outcome> {
        self.meter.end_slice();
        if self.is_observed() {
            return self.run_observed(floor, until);
        }
        let is_plain = self.settings.is_plain();
        loop {
            let is_fast = !is_plain && self.calls.code().registers <= NARROW;
            let exit = if is_fast {
                self.dispatch::<Narrow, false>()
            } else {
                self.dispatch_one()
            };
            match self.handle_exit(exit, until) {
                Ok(None) => {}
                Ok(Some(outcome)) => return Ok(outcome),
                Err(error) => self.recover(error, floor)?,
            }
        }
    }

    /// Dispatches one instruction, without any fusion.
    fn dispatch_one(&mut self) -> Exit {
        if !self.settings.optimises {
            self.state.empty_caches();
        }
        self.dispatch::<[Value], true>()
    }

    /// Deals with the reason that the hot loop stopped. Returns `None` if it should be resumed.
    #[inline(always)]
    fn handle_exit(&mut self, exit: Exit, until: u64) -> Result<Option<Outcome>> {
        match exit {
            Exit::Halted => return Ok(Some(Outcome::Done(self.calls.register(0).take()))),
            Exit::Failed(error) if matches!(error.detail(), ErrorDetail::NeedsState) => {
                self.general()?;
            }
            Exit::Failed(error) => return Err(error),
            Exit::Uncommon => self.general()?,
            Exit::Switch(switch, first, count) => self.switch(switch, first, count)?,
            Exit::OutOfFuel if self.meter.steps() >= until => return Ok(Some(Outcome::Paused)),
            Exit::OutOfFuel => {
                self.housekeep()?;
                self.meter.refuel(until)?;
            }
            Exit::Allocated => self.housekeep()?,
            Exit::Stepped => {}
            Exit::Trapped => return self.pass_trap(until),
        }
        Ok(self.host.take_request().map(Outcome::Waiting))
    }

    /// Unwinds the guards above `floor` for an error. If one of them is a handler that may catch
    /// it, the run goes on there. Otherwise the error is given back, ready to be shown.
    fn recover(&mut self, error: Error, floor: usize) -> Result<()> {
        if matches!(error.detail(), ErrorDetail::Rejected) && self.reject_action(floor) {
            return Ok(());
        }
        let ends_case = self
            .case
            .as_mut()
            .is_some_and(|case| case.is_ended_by(&error));
        let handler = self
            .guards
            .find_handler(floor)
            .filter(|_| error.kind() != ErrorKind::Limit && !ends_case);
        let Some(handler) = handler else {
            let error = self.annotate(error);
            self.guards.unwind(floor, &mut self.calls, &mut self.state);
            return Err(error);
        };
        let error = error.at(self.calls.location());
        if self.tape.is_loaded() && self.native_depth == 0 {
            self.state.touched.mark(Marks::CAUGHT);
            self.caught = Some(error.clone());
        }
        self.guards
            .unwind(handler + 1, &mut self.calls, &mut self.state);
        let Some(Guard::Catch(mark, register)) = self.guards.pop() else {
            return Err(internal_error("a handler has vanished"));
        };
        self.calls.unwind_to(mark, register);
        match self.describe(&error) {
            Ok(description) => self.calls.register(register).set(description),
            Err(limit) => self.recover(limit, floor)?,
        }
        Ok(())
    }

    /// Makes the map of `:kind`, `:message` and perhaps `:data` that a `try` handler receives for
    /// an error.
    fn describe(&mut self, error: &Error) -> Result<Value> {
        self.meter.reserve(Text::OVERHEAD + error.message().len())?;
        let kind = Value::symbol(&format!(":{}", error.kind()));
        let mut entries = vec![
            Value::symbol(":kind"),
            kind,
            Value::symbol(":message"),
            Text::message(error.message(), error.location().cloned()).into(),
        ];
        if let Some(data) = error.data() {
            self.count_foreign(data);
            entries.extend([Value::symbol(":data"), data.clone()]);
        }
        Value::map_of_alternating(&mut entries, &mut self.meter)
    }

    /// The innermost expression in progress that has a place in the source.
    pub fn location(&self) -> Option<&Location> {
        self.calls.location()
    }

    /// A view of the calls in progress and their variables.
    pub fn inspect(&self) -> Inspector<'_> {
        Inspector::new(&self.calls, self.guards.all(), &self.state)
    }

    /// Where the host's effects are recorded and replayed, while a recording has put a tape in.
    pub fn tape(&mut self) -> &mut Option<Tape> {
        &mut self.tape.tape
    }

    /// Runs Lisp code for a caller in Rust, and waits for its value.
    ///
    /// `routine`, which must end in `Halt`, is entered above whatever is running now, and `start`
    /// then sets up the work. Whether that succeeds or fails, the call stack is back where it was
    /// afterwards.
    fn run_to_end(
        &mut self,
        routine: Routine,
        start: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<Value> {
        let mark = self.calls.mark();
        let floor = self.guards.len();
        let steps = self.meter.steps();
        let is_outermost = self.calls.is_idle();
        let first = if is_outermost {
            0
        } else {
            self.calls.code().registers
        };
        // The host's outermost call does not count against the nesting limit.
        let is_nested = !is_outermost || self.native_depth > 0;
        if is_nested {
            self.meter.enter()?;
        }
        self.native_depth += 1;
        // No debugger sees what happens in there, so it must look as soon as it can.
        self.state.touched.since_look = Marks::ALL;
        let run = |this: &mut Self| {
            let started = this
                .enter_routine(routine, first)
                .and_then(|()| start(this));
            started
                .or_else(|error| this.recover(error, floor))
                .and_then(|()| this.run_above(floor, u64::MAX))
        };
        let outcome = if is_nested {
            with_stack(|| run(self))
        } else {
            run(self)
        };
        self.native_depth -= 1;
        if is_nested {
            self.meter.leave();
        }
        self.meter.rebook_since(steps);
        // A replay may have exchanged the machine for one whose code has other identities.
        let mark = self.calls.same_call(mark);
        if outcome.is_err() {
            self.calls.unwind_to(mark, first);
        } else {
            self.calls.return_to(mark);
        }
        outcome.map(|outcome| {
            if let Outcome::Done(value) = outcome {
                value
            } else {
                Value::UNDEFINED
            }
        })
    }
}

/// The error for a broken assumption of the machine. Parsing and lowering never make code that
/// breaks one, so the cause is a fault in this crate, or a function in a file that was forged.
#[cold]
fn internal_error(fault: &str) -> Error {
    error!(
        Host,
        "internal error: {fault}; this is a fault in everlisp, not in the program"
    )
}

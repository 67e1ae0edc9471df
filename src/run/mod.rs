//! Evaluations under the host's control: runs that pause and fork, and recordings that step
//! backwards.

mod awaiting;
mod checkpoints;
mod moment;
mod recording;
mod saved;
mod scanner;
mod search;
mod searching;
mod trace;
mod watch;

use std::fmt;

pub use moment::Moment;
pub use recording::{Direction, Recording};
pub(crate) use saved::LoadedStage;
pub(crate) use saved::Stage;
pub use search::{Breakpoint, Found, Search};
pub use trace::{Ending, TracedCall};
pub use watch::Watch;

use crate::compute::{Machine, Outcome};
use crate::environment::Environment;
use crate::error::{Result, Source, bail};
use crate::limits::Interrupt;
use crate::value::Value;

/// An evaluation that goes only as far as it is told to.
///
/// It can pause between any two steps, inside `map`, `sort-by` and `eval` too, though not inside a
/// macro or a host function. A clone is an independent fork that can go to another thread; it costs
/// a copy of the call stack. The environment that the run started from is never changed.
///
/// ```
/// # use everlisp::{Environment, Run, Status};
/// let mut run = Run::new(&Environment::new(), "(fold + 0 (range 1000))")?;
/// assert_eq!(run.resume(100)?, Status::Paused);
/// let mut fork = run.clone();
/// assert_eq!(run.resume(u64::MAX)?, Status::Done(499_500.into()));
/// assert_eq!(fork.resume(u64::MAX)?, Status::Done(499_500.into()));
/// # Ok::<(), everlisp::Error>(())
/// ```
pub struct Run {
    machine: Box<Machine>,
    pub(crate) start: Environment,
    pub(crate) source: Source,
    status: Result<Status>,
}

/// Where a [`Run`] stands.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// It has used its budget of steps.
    Paused,
    /// A host function has [suspended](crate::Context::suspend) it with this request.
    Waiting(Value),
    /// It has ended with this value.
    Done(Value),
}

impl From<Outcome> for Status {
    fn from(outcome: Outcome) -> Self {
        match outcome {
            Outcome::Paused => Self::Paused,
            Outcome::Waiting(request) => Self::Waiting(request),
            Outcome::Done(value) => Self::Done(value),
        }
    }
}

impl Run {
    /// Reads a source, and prepares to evaluate it in a snapshot of the environment.
    pub fn new(environment: &Environment, source: impl Into<Source>) -> Result<Self> {
        let source = source.into();
        let mut machine = environment.machine();
        machine.start(&source)?;
        Ok(Self {
            machine,
            start: environment.clone(),
            source,
            status: Ok(Status::Paused),
        })
    }

    /// Goes on for at most so many steps. A step is a call, a turn of a loop or the start of a
    /// top-level form.
    ///
    /// A run that is waiting, done or failed stays so, and says so again.
    pub fn resume(&mut self, steps: u64) -> Result<Status> {
        if let Ok(Status::Paused) = self.status {
            self.status = self
                .machine
                .run(self.steps().saturating_add(steps))
                .map(Status::from);
        }
        self.status.clone()
    }

    /// Gives a waiting run the result of the host function that suspended it. It is then paused.
    pub fn supply(&mut self, result: Result<Value>) -> Result<()> {
        let Ok(Status::Waiting(_)) = self.status else {
            bail!(Host, "this run is not waiting for a result")
        };
        self.status = self.machine.supply(result).map(|()| Status::Paused);
        Ok(())
    }

    /// The steps taken so far.
    pub fn steps(&self) -> u64 {
        self.machine.meter.steps()
    }

    /// Gives the run its whole [step limit](crate::Limits::steps) again, from here on. A run that
    /// serves for days can so be bounded for each event, and not for its life. One that has failed
    /// stays failed.
    pub fn renew_budget(&mut self) {
        self.machine.meter.renew();
    }

    /// A snapshot of the state so far. For a run that has failed, it is the state that the run
    /// started from.
    pub fn environment(&self) -> Environment {
        if self.status.is_ok() {
            snapshot(&self.machine)
        } else {
            self.start.clone()
        }
    }

    /// Gives an environment the state that the run has ended in, and gives the run's value.
    pub(crate) fn finish_into(mut self, environment: &mut Environment) -> Result<Value> {
        let Status::Done(value) = self.status? else {
            bail!(Host, "the run has not finished");
        };
        environment.set_state(self.machine.finish().clone());
        environment.debt = self.machine.state.debt;
        Ok(value)
    }

    /// Makes this run watch another switch than its environment's, so that one fork can be stopped
    /// alone.
    pub fn set_interrupt(&mut self, interrupt: Interrupt) {
        self.machine.meter.interrupt = Some(interrupt);
    }
}

/// Copies the state of a machine into an environment. The caches are flushed in the copy, so the
/// machine is not disturbed.
fn snapshot(machine: &Machine) -> Environment {
    let mut environment = Environment::from_parts(
        machine.state.clone().flush().clone(),
        machine.settings.clone(),
    );
    environment.debt = machine.state.debt;
    environment
}

impl Clone for Run {
    fn clone(&self) -> Self {
        let mut machine = self.machine.clone();
        // The fork reserves identities of its own, so that the two runs never give the same one to
        // different cells.
        machine.state.ids.abandon_range();
        Self {
            machine,
            start: self.start.clone(),
            source: self.source.clone(),
            status: self.status.clone(),
        }
    }
}

impl fmt::Debug for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run")
            .field("steps", &self.steps())
            .field("status", &self.status)
            .finish_non_exhaustive()
    }
}

//! Recordings, which can step backwards through an evaluation.
//!
//! Evaluation is deterministic, so the past need not be stored: it is computed again, at full
//! speed, from the nearest checkpoint. Only what the host did is kept, on a tape.
//!
//! A search looks at every instruction, and the machine only runs forwards. So a backward search
//! replays a window of the past and takes the last match in it. If there is none, it tries a larger
//! window further back:
//!
//! ```text
//! start ... |------- third -------|-- second --|first| now
//! ```

use std::fmt;

use super::Moment;
use super::checkpoints::{Checkpoints, FIRST_SPACING};
use crate::compute::{Machine, Outcome, Tape, Watched};
use crate::difference::{Difference, Place};
use crate::environment::Environment;
use crate::error::{Location, Result, Source, bail};
use crate::value::{CellIds, Symbol, Value};

/// How many cell identities a recording reserves. With a range of its own, every replay gives each
/// cell the identity that it had the first time.
const CELL_IDS: u64 = 1 << 34;
/// The number of steps in the first window of a backward search.
const FIRST_WINDOW: u64 = 16;

/// An evaluation that can go backwards as well as forwards.
///
/// Host functions, the loader and output act once, when the recording first gets that far. Memory
/// stays bounded on a long run, apart from the results of effectful host functions, which are all
/// kept.
///
/// If a host function [suspends](crate::Context::suspend) it, it goes no further than just before
/// that call, and has a [`request`](Self::request), until the result is [supplied](Self::supply).
///
/// The methods that move it fail only if it is [interrupted](crate::Interrupt). An error in the
/// program is its [outcome](Self::outcome): the recording stops just before the expression that
/// fails.
///
/// ```
/// # use everlisp::{Direction, Environment, Recording};
/// let program = "(defun countdown (n) (div 6 n) (countdown (- n 1))) (countdown 3)";
/// let mut recording = Recording::new(&Environment::new(), program)?;
/// recording.seek(u64::MAX)?;
/// assert!(recording.outcome().is_some_and(|outcome| outcome.is_err()));
/// assert_eq!(recording.moment().eval("n")?, 0);
/// recording.find(Direction::Backward, |moment| moment.starts_function())?;
/// assert_eq!(recording.moment().eval("n")?, 1);
/// # Ok::<(), everlisp::Error>(())
/// ```
pub struct Recording {
    machine: Machine,
    /// The instructions run since the current step began.
    offset: u64,
    checkpoints: Checkpoints,
    /// The time of the last instruction that can be run so far, and what it leads to, once they are
    /// known. The recording stops before that instruction.
    end: Option<(Time, End)>,
}

enum End {
    Outcome(Result<Value>),
    /// The run is suspended with this request.
    Request(Value),
}

/// Which way to go through a [`Recording`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(clippy::exhaustive_enums, reason = "time has two directions")]
pub enum Direction {
    /// Towards the end.
    Forward,
    /// Towards the start.
    Backward,
}

/// A step, and a number of instructions into it.
type Time = (u64, u64);

/// Whether one moment is what a search is looking for.
#[derive(PartialEq)]
enum Verdict {
    No,
    Here,
    /// The instruction that led to this moment is the match. A forward search stops after that
    /// instruction, and a backward search before it.
    JustBefore,
}

impl Recording {
    /// Reads a source, and stands at its start in a snapshot of the environment.
    pub fn new(environment: &Environment, source: impl Into<Source>) -> Result<Self> {
        Self::starting(environment, |machine| machine.start(&source.into()))
    }

    /// A recording of whatever `start` prepares a machine to run.
    pub(crate) fn starting(
        environment: &Environment,
        start: impl FnOnce(&mut Machine) -> Result<()>,
    ) -> Result<Self> {
        let mut machine = *environment.machine();
        machine.moves = false;
        machine.state.ids = CellIds::reserve(CELL_IDS);
        *machine.tape() = Some(Tape::default());
        start(&mut machine)?;
        Ok(Self {
            checkpoints: Checkpoints::new(&machine),
            machine,
            offset: 0,
            end: None,
        })
    }

    /// Where the recording stands.
    pub fn moment(&self) -> Moment<'_> {
        Moment(&self.machine)
    }

    /// The program's value or error, if the recording stands at its end.
    pub fn outcome(&self) -> Option<&Result<Value>> {
        match self.end_if_reached()? {
            End::Outcome(outcome) => Some(outcome),
            End::Request(_) => None,
        }
    }

    /// The request of a host function, if the recording stands at a call that waits for its result.
    pub fn request(&self) -> Option<&Value> {
        match self.end_if_reached()? {
            End::Request(request) => Some(request),
            End::Outcome(_) => None,
        }
    }

    /// Gives the result that the [`request`](Self::request) waits for, so that the recording can go
    /// further. It is kept, and going over the call again does not ask for it again.
    pub fn supply(&mut self, result: Result<Value>) -> Result<()> {
        if self.request().is_none() {
            bail!(Host, "this recording does not stand at a request");
        }
        self.end = None;
        if let Some(tape) = self.machine.tape() {
            tape.supply(result);
        }
        Ok(())
    }

    fn end_if_reached(&self) -> Option<&End> {
        let (time, end) = self.end.as_ref()?;
        (self.time() >= *time).then_some(end)
    }

    /// Goes to where a [`Run`](crate::Run) would be paused after so many steps, or to the end if
    /// that comes first.
    pub fn seek(&mut self, step: u64) -> Result<()> {
        self.go_to((step, 0))?;
        while !self.machine.inspect().is_at_step() && self.advance()? {}
        Ok(())
    }

    /// Goes to the nearest moment in that direction that is wanted, and says whether there was one.
    /// If not, the recording is left at its end or its start. `is_wanted` is asked about moments in
    /// no particular order.
    pub fn find(
        &mut self,
        direction: Direction,
        mut is_wanted: impl FnMut(Moment<'_>) -> bool,
    ) -> Result<bool> {
        self.search(direction, |machine, _| {
            if machine.inspect().is_at_stop() && is_wanted(Moment(machine)) {
                Verdict::Here
            } else {
                Verdict::No
            }
        })
    }

    /// Goes to the nearest change of the variable that `name` means now: forwards to just after it,
    /// backwards to just before. Gives the change and the expression that made it.
    pub fn watch(
        &mut self,
        direction: Direction,
        name: &str,
    ) -> Result<Option<(Difference, Option<Location>)>> {
        let variable = self.machine.inspect().watch(Symbol::new(name));
        let place = match variable {
            Watched::Global(_) => Place::Global,
            Watched::Cell(..) => Place::Captured,
            Watched::Local { .. } => Place::Local,
        };
        let mut before = None::<Value>;
        let mut location = None;
        let mut latest = None;
        self.search(direction, |machine, is_first| {
            let after = machine.inspect().watched(&variable);
            let is_change = !is_first
                && after
                    .as_ref()
                    .is_some_and(|after| !before.as_ref().is_some_and(|before| before.is(after)));
            if is_change {
                latest = Some((
                    Difference {
                        name: name.to_owned(),
                        place,
                        before: before.take(),
                        after: after.clone(),
                    },
                    location.take(),
                ));
            }
            before = after;
            location = machine.inspect().upcoming_location().cloned();
            if is_change {
                Verdict::JustBefore
            } else {
                Verdict::No
            }
        })?;
        Ok(latest)
    }

    fn time(&self) -> Time {
        (self.machine.meter.steps(), self.offset)
    }

    /// Moves to the nearest match, and says whether there was one. `judge` sees runs of consecutive
    /// moments. Its second argument is true at the start of each run, where there is no previous
    /// moment to compare with.
    fn search(
        &mut self,
        direction: Direction,
        mut judge: impl FnMut(&Machine, bool) -> Verdict,
    ) -> Result<bool> {
        if direction == Direction::Backward {
            return self.search_back(judge);
        }
        judge(&self.machine, true);
        while self.advance()? {
            if judge(&self.machine, false) != Verdict::No {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn search_back(&mut self, mut judge: impl FnMut(&Machine, bool) -> Verdict) -> Result<bool> {
        let mut until = self.time();
        let mut window = FIRST_WINDOW;
        while until > (0, 0) {
            let start = (until.0.saturating_sub(window), 0);
            self.go_to(start)?;
            let base = self.machine.clone();
            let mut found = None;
            let mut previous = start;
            loop {
                let now = self.time();
                match judge(&self.machine, now == start) {
                    Verdict::Here if now < until => found = Some(now),
                    Verdict::JustBefore => found = Some(previous),
                    _ => {}
                }
                previous = now;
                if now >= until || !self.advance()? {
                    break;
                }
            }
            self.restore(base);
            if let Some(found) = found {
                return self.go_to(found).map(|()| true);
            }
            until = start;
            window = (8 * window).min(4 * self.checkpoints.spacing());
        }
        Ok(false)
    }

    /// Continues from a machine that stands at the beginning of a step. The current tape moves to
    /// it, so that nothing that the host did is forgotten.
    fn restore(&mut self, mut machine: Machine) {
        *machine.tape() = self.machine.tape().take();
        self.machine = machine;
        self.offset = 0;
    }

    fn go_to(&mut self, time: Time) -> Result<()> {
        let time = self.end.as_ref().map_or(time, |(end, _)| time.min(*end));
        let checkpoint = self.checkpoints.before(time.0);
        if time < self.time() || checkpoint.meter.steps() > self.time().0 {
            self.restore(checkpoint.clone());
        }
        let near = time.0.saturating_sub(FIRST_SPACING);
        while self.time().0 < time.0 {
            let goal = if self.time().0 < near { near } else { time.0 };
            // The instruction that begins the step is run singly, so that the offset is known.
            let pause = goal
                .min(self.checkpoints.due())
                .saturating_sub(1)
                .max(self.time().0);
            match self.machine.run(pause) {
                Ok(Outcome::Paused) => self.offset = u64::MAX - 1,
                outcome => return self.conclude(outcome),
            }
            if !self.run_instruction()? {
                return Ok(());
            }
            if self.time().0 == near {
                self.checkpoints.keep_near(&self.machine);
            }
        }
        while self.time() < time && self.advance()? {}
        Ok(())
    }

    /// Runs one instruction, unless the recording is at its end. Says whether there was one to run.
    fn advance(&mut self) -> Result<bool> {
        if self.end_if_reached().is_some() {
            Ok(false)
        } else {
            self.run_instruction()
        }
    }

    fn run_instruction(&mut self) -> Result<bool> {
        match self.step().transpose() {
            Some(outcome) => self.conclude(outcome).map(|()| false),
            None => {
                if self.offset == 0 && self.time().0 >= self.checkpoints.due() {
                    // Checkpoints share the store, but each would copy the cache of cells, so write
                    // the cells back first.
                    self.machine.state.write_back_cells();
                    self.checkpoints.take(&self.machine);
                }
                Ok(true)
            }
        }
    }

    fn step(&mut self) -> Result<Option<Outcome>> {
        let steps = self.machine.meter.steps();
        let outcome = self.machine.step()?;
        self.offset = if self.machine.meter.steps() == steps {
            self.offset + 1
        } else {
            0
        };
        Ok(outcome)
    }

    /// Handles the end of the run, or a request. By then the machine has gone past the place that
    /// is of interest. So this replays the last steps to find the last instruction, and stands
    /// just before it.
    fn conclude(&mut self, outcome: Result<Outcome>) -> Result<()> {
        let last_step = self.machine.meter.steps();
        let interruption = self.machine.meter.poll();
        let outcome = match outcome {
            Ok(Outcome::Waiting(request)) => End::Request(request),
            Ok(Outcome::Done(value)) => End::Outcome(Ok(value)),
            other => End::Outcome(other.map(|_| Value::UNDEFINED)),
        };
        let near_end = (last_step.saturating_sub(1), 0);
        self.restore(self.checkpoints.before(near_end.0).clone());
        interruption?;
        self.go_to(near_end)?;
        // A hook that is not deterministic can make a replay end sooner, and then it has concluded
        // already.
        if self.end_if_reached().is_some() {
            return Ok(());
        }
        let base = self.machine.clone();
        let mut end = near_end;
        while matches!(self.step(), Ok(None)) && self.time().0 <= last_step {
            end = self.time();
        }
        let interruption = self.machine.meter.poll();
        self.restore(base);
        interruption?;
        self.end = Some((end, outcome));
        self.go_to(end)
    }
}

impl fmt::Debug for Recording {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recording")
            .field("moment", &self.moment())
            .field("outcome", &self.outcome())
            .finish_non_exhaustive()
    }
}

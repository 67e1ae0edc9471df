//! Recordings, which can step backwards through an evaluation.
//!
//! Evaluation is deterministic, so the past need not be stored: it is computed again, at full
//! speed, from the nearest checkpoint. Only what the host did is kept, on a tape.
//!
//! A [branch](Recording::branch) is a recording that was changed from outside at some moment, its
//! *seam*. No replay could cross that, so the changed machine is a checkpoint that is never
//! dropped, and it counts as the next step.

use std::fmt;

use super::Moment;
use super::checkpoints::{Checkpoints, FIRST_SPACING};
use crate::compute::{Machine, Outcome, Tape};
use crate::environment::Environment;
use crate::error::{Result, Source, bail};
use crate::value::{CellIds, Value};

/// How many cell identities a recording reserves. With a range of its own, every replay gives each
/// cell the identity that it had the first time.
const CELL_IDS: u64 = 1 << 34;

/// An evaluation that can go backwards as well as forwards.
///
/// Host functions, the loader and output act once, when the recording first gets that far. Memory
/// stays bounded on a long run, apart from the results of effectful host functions, which are all
/// kept.
///
/// If a host function [suspends](crate::Context::suspend) it, it goes no further than just before
/// that call, and has a [`request`](Self::request), until the result is [supplied](Self::supply).
///
/// An error in the program is its [outcome](Self::outcome): the recording stops just before the
/// expression that fails. If it is [interrupted](crate::Interrupt) on its way forwards, it stays
/// about where it has got to. On its way back, it stays where it was.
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
    pub(super) machine: Machine,
    /// The instructions run since the current step began.
    pub(super) offset: u64,
    pub(super) checkpoints: Checkpoints,
    /// The time of the last instruction that can be run so far, and what it leads to, once they are
    /// known. The recording stops before that instruction.
    end: Option<(Time, End)>,
    /// The latest time that it is known to have reached.
    pub(super) furthest: Time,
    seams: Vec<Time>,
}

/// Stands for an offset that is not known, after a run at full speed. It is later than any other.
pub(super) const LATE: u64 = u64::MAX - 1;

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
pub(super) type Time = (u64, u64);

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
            checkpoints: Checkpoints::new(&mut machine),
            machine,
            offset: 0,
            end: None,
            furthest: (0, 0),
            seams: Vec::new(),
        })
    }

    /// Where the recording stands.
    pub fn moment(&self) -> Moment<'_> {
        Moment::of(&self.machine)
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
        let direction = if (step, 0) < self.time() {
            Direction::Backward
        } else {
            Direction::Forward
        };
        self.travel(direction, |this| {
            this.go_to((step, 0))?;
            while !this.machine.inspect().is_at_step() && this.advance()? {}
            Ok(())
        })
    }

    /// A recording with the same past, in which source text has been evaluated at this moment, and
    /// its assignments kept. It is evaluated as the given view of this moment sees it. The change
    /// counts as a step.
    ///
    /// The branch has a future of its own, so any [effects ahead](Self::effects_ahead) are made
    /// again when it goes on.
    ///
    /// ```
    /// # use everlisp::{Environment, Recording};
    /// let mut failing = Recording::new(&Environment::new(), "(defun f (n) (div 6 n)) (f 0)")?;
    /// failing.seek(u64::MAX)?;
    /// let mut mended = failing.branch(failing.moment(), "(set! n 2)")?;
    /// mended.seek(u64::MAX)?;
    /// assert_eq!(mended.outcome().unwrap().as_ref().unwrap(), &3);
    /// # Ok::<(), everlisp::Error>(())
    /// ```
    pub fn branch(&self, view: Moment<'_>, source: impl Into<Source>) -> Result<Self> {
        if !std::ptr::eq(view.machine, &self.machine) {
            bail!(Host, "this moment belongs to another recording");
        }
        let mut machine = self.machine.clone();
        machine.state.ids.reserve_more(CELL_IDS);
        machine.change_here(view.depth(), &source.into())?;
        machine.meter.add_step();
        let checkpoints = self.checkpoints.branch(&mut machine);
        *machine.tape() = self.machine.tape_so_far();
        let earlier = self
            .seams
            .iter()
            .copied()
            .filter(|seam| *seam < self.time());
        Ok(Self {
            furthest: (machine.meter.steps(), 0),
            seams: earlier.chain([self.time()]).collect(),
            machine,
            offset: 0,
            checkpoints,
            end: None,
        })
    }

    /// How many effects the recording has made at later moments: output, loading, and calls of host
    /// functions.
    pub fn effects_ahead(&self) -> u64 {
        self.machine.effects_ahead()
    }

    /// Runs something that moves the recording. If that is interrupted, the recording goes back to
    /// where it was, unless it has made progress forwards.
    pub(super) fn travel<T>(
        &mut self,
        direction: Direction,
        go: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let origin = self.bookmark();
        let outcome = go(self).and_then(|found| self.machine.meter.poll().map(|()| found));
        let has_progressed =
            direction == Direction::Forward && self.time() > origin.1 && self.offset != LATE;
        if outcome.is_err() && !has_progressed {
            self.return_to(origin);
        }
        outcome
    }

    pub(super) fn bookmark(&self) -> (Machine, Time) {
        (self.machine.clone(), self.time())
    }

    pub(super) fn return_to(&mut self, (machine, (_, offset)): (Machine, Time)) {
        self.restore(machine);
        self.offset = offset;
    }

    /// The step up to whose beginning the machine may run at full speed. Only single instructions
    /// can find a seam or the end.
    pub(super) fn clear_until(&self) -> u64 {
        let seams = self.seams.iter().filter(|seam| **seam >= self.time());
        let obstacles = seams.chain(self.end.as_ref().map(|(end, _)| end));
        obstacles.map(|(step, _)| *step).min().unwrap_or(u64::MAX)
    }

    pub(super) fn is_at_end(&self) -> bool {
        self.end_if_reached().is_some()
    }

    pub(super) fn time(&self) -> Time {
        (self.machine.meter.steps(), self.offset)
    }

    /// Continues from a machine that stands at the beginning of a step. The current tape moves to
    /// it, so that nothing that the host did is forgotten.
    fn restore(&mut self, mut machine: Machine) {
        *machine.tape() = self.machine.tape().take();
        self.machine = machine;
        self.offset = 0;
    }

    pub(super) fn go_to(&mut self, time: Time) -> Result<()> {
        let time = self.end.as_ref().map_or(time, |(end, _)| time.min(*end));
        let checkpoint = self.checkpoints.before(time.0);
        if time < self.time() || checkpoint.meter.steps() > self.time().0 {
            self.restore(checkpoint.unpacked());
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
                Ok(Outcome::Paused) => self.offset = LATE,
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
    pub(super) fn advance(&mut self) -> Result<bool> {
        if self.is_at_end() {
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
                    self.checkpoints.take(&mut self.machine);
                }
                self.furthest = self.furthest.max(self.time());
                Ok(true)
            }
        }
    }

    fn step(&mut self) -> Result<Option<Outcome>> {
        let steps = self.machine.meter.steps();
        if self.seams.contains(&self.time()) {
            self.restore(self.checkpoints.before(steps + 1).unpacked());
            return Ok(None);
        }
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
    pub(super) fn conclude(&mut self, outcome: Result<Outcome>) -> Result<()> {
        let last_step = self.machine.meter.steps();
        let interruption = self.machine.meter.poll();
        let outcome = match outcome {
            Ok(Outcome::Waiting(request)) => End::Request(request),
            Ok(Outcome::Done(value)) => End::Outcome(Ok(value)),
            other => End::Outcome(other.map(|_| Value::UNDEFINED)),
        };
        let near_end = (last_step.saturating_sub(1), 0);
        self.restore(self.checkpoints.before(near_end.0).unpacked());
        interruption?;
        self.go_to(near_end)?;
        // A hook that is not deterministic can make a replay end sooner, and then it has concluded
        // already.
        if self.is_at_end() {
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

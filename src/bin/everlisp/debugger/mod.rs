//! The debugger that the terminal and the editors share: breakpoints, motions and branches on top
//! of a [`Recording`]. It prints nothing itself.

mod descriptions;
mod places;
mod terminal;
mod vocabulary;

use std::fmt;

use everlisp::Direction::{self, Backward, Forward};
use everlisp::{
    Environment, Error, ErrorKind, Found, Interrupt, Moment, Recording, Result, Search, Source,
    Value, Watch,
};

pub use descriptions::function_name;
pub use places::Place;
pub use terminal::Terminal;
pub use vocabulary::command_names;

use crate::commands::misuse;
use places::Sources;

/// The depth of a top-level form.
const TOP_LEVEL: usize = 1;

pub struct Debugger {
    /// The run as it was written, and then each what-if with the change that made it.
    branches: Vec<(Recording, String)>,
    branch: usize,
    pub sources: Sources,
    /// The state before the run. It prints values in the notation of the program's dialect.
    pub environment: Environment,
    interrupt: Interrupt,
    pub breakpoints: Vec<Breakpoint>,
    /// Forms whose changes stop any motion, each with its text.
    pub watches: Vec<(String, Watch)>,
    pub stops_at_caught_errors: bool,
}

pub struct Breakpoint {
    pub id: usize,
    pub place: Place,
    pub condition: Option<String>,
}

/// A way to move. Each number is that of a frame, where 0 is the innermost call.
#[derive(Clone)]
pub enum Motion {
    Step,
    Next(usize),
    Finish(usize),
    Continue,
    Watch(String, Watch),
}

/// Why a motion has ended.
pub enum Stop {
    /// It has got where it was going, or to the end of the program.
    Arrived,
    /// It has finished the function of this name, which gave this value.
    Returned(String, Value),
    Start,
    Breakpoint(usize),
    BadCondition(usize, Error),
    /// Holds the form and a [`Found::Change`].
    Change(String, Found),
    /// The watched form has no change that way, and nothing has moved.
    Unchanged(String),
    Caught(Error),
    Interrupted,
}

impl Debugger {
    /// A debugger with no program yet. `interrupt` is the one that the environment watches.
    pub fn new(environment: &Environment, interrupt: &Interrupt) -> Result<Self> {
        let mut environment = environment.snapshot();
        // Reworking would remove expressions that a user can see and may want to stop at.
        environment.set_rework(false);
        Ok(Self {
            branches: vec![(Recording::new(&environment, "")?, String::new())],
            branch: 0,
            sources: Sources::default(),
            environment,
            interrupt: interrupt.clone(),
            breakpoints: Vec::new(),
            watches: Vec::new(),
            stops_at_caught_errors: false,
        })
    }

    /// Stands before a program, where not even its first expression is next.
    pub fn load(&mut self, program: Source) -> Result<()> {
        self.open(Recording::new(&self.environment, program.clone())?, program);
        Ok(())
    }

    pub fn open(&mut self, recording: Recording, program: Source) {
        self.sources = Sources::of(program, &self.environment);
        self.branches = vec![(recording, "the run as written".into())];
        self.branch = 0;
    }

    pub fn recording(&self) -> &Recording {
        &self.branches[self.branch].0
    }

    pub fn recording_mut(&mut self) -> &mut Recording {
        &mut self.branches[self.branch].0
    }

    /// The calls in progress, innermost first.
    pub fn frames(&self) -> impl Iterator<Item = Moment<'_>> {
        std::iter::successors(Some(self.recording().moment()), |moment| moment.caller())
    }

    pub fn frame(&self, number: usize) -> Result<Moment<'_>> {
        let missing = || Error::new(ErrorKind::Range, format!("there is no frame {number}"));
        self.frames().nth(number).ok_or_else(missing)
    }

    /// Fails if a breakpoint could never stop, and otherwise says what it is pending on.
    pub fn check(&self, breakpoint: &Breakpoint) -> Result<Option<String>> {
        let moment = self.recording().moment();
        if let Some(condition) = &breakpoint.condition {
            let _ = moment.watch(condition)?;
        }
        self.sources.check(&breakpoint.place, &moment.environment())
    }

    /// Prepares to watch a form. It may fail for now, but not for a name that will never be bound.
    pub fn watch(&self, frame: usize, form: &str) -> Result<Watch> {
        let moment = self.frame(frame)?;
        let watch = moment.watch(form)?;
        let Some(Err(error)) = (!watch.has_value(moment)).then(|| moment.eval(form)) else {
            return Ok(watch);
        };
        let name = error.message().split(' ').next().unwrap_or_default();
        match (error.kind(), self.sources.hint(name)) {
            (ErrorKind::Unbound, _) if self.sources.defines(name) => Ok(watch),
            (ErrorKind::Unbound, hint) if !hint.is_empty() => Err(Error::new(
                ErrorKind::Unbound,
                format!("{name} is not bound{hint}"),
            )),
            (ErrorKind::Unbound | ErrorKind::Syntax | ErrorKind::Arity | ErrorKind::Limit, _) => {
                Err(error)
            }
            _ => Ok(watch),
        }
    }

    /// Makes a motion, unless something stops it on the way. `progress` is told of the steps that a
    /// long one reaches.
    pub fn travel(
        &mut self,
        motion: &Motion,
        direction: Direction,
        mut progress: impl FnMut(u64),
    ) -> Result<Stop> {
        match self.make(motion, direction, &mut progress) {
            Err(_) if self.interrupt.is_triggered() => self.settle(direction),
            stop => stop,
        }
    }

    /// Goes to a step, and also says which way that was.
    pub fn seek(&mut self, step: u64) -> Result<(Stop, Direction)> {
        let direction = if step < self.recording().moment().steps() {
            Backward
        } else {
            Forward
        };
        let stop = match self.recording_mut().seek(step) {
            Err(_) if self.interrupt.is_triggered() => self.settle(direction),
            sought => sought.map(|()| Stop::Arrived),
        };
        Ok((stop?, direction))
    }

    /// After an interruption on the way forwards, goes on to an expression that can be shown.
    fn settle(&mut self, direction: Direction) -> Result<Stop> {
        self.interrupt.reset();
        if direction == Forward && !self.recording().moment().is_before_expression() {
            self.recording_mut().find(Forward, |_| true)?;
        }
        Ok(Stop::Interrupted)
    }

    fn make(
        &mut self,
        motion: &Motion,
        direction: Direction,
        progress: &mut dyn FnMut(u64),
    ) -> Result<Stop> {
        let search = match motion {
            Motion::Step => self.search().expression_below(usize::MAX),
            Motion::Continue => self.search(),
            Motion::Next(frame) => {
                let here = self.frame(*frame)?;
                // A tail call replaces its caller, so stepping over it means leaving the function.
                let stays = direction == Backward || !here.is_tail_call();
                self.search()
                    .expression_below(here.depth().max(TOP_LEVEL) + usize::from(stays))
            }
            Motion::Finish(frame) => return self.finish(*frame, direction, progress),
            Motion::Watch(form, watch) => {
                let search = Search::new().watch(watch.clone()).or_stay();
                let found = self.recording_mut().search(direction, &search, progress)?;
                return Ok(found.map_or(Stop::Unchanged(form.clone()), |found| {
                    Stop::Change(form.clone(), found)
                }));
            }
        };
        let found = self.recording_mut().search(direction, &search, progress)?;
        self.stop_for(found, direction)
    }

    fn finish(
        &mut self,
        frame: usize,
        direction: Direction,
        progress: &mut dyn FnMut(u64),
    ) -> Result<Stop> {
        let here = self.frame(frame)?;
        let depth = here.depth();
        let function = here.function().map(function_name);
        let mut returned = None;
        if direction == Forward {
            let search = self.search().leaving(depth);
            match self
                .recording_mut()
                .search(direction, &search, &mut *progress)?
            {
                Some(Found::Left(value)) => returned = function.zip(value),
                found => return self.stop_for(found, direction),
            }
        }
        let moment = self.recording().moment();
        let stop = if direction == Forward && moment.is_before_expression() {
            Stop::Arrived
        } else {
            // Going forwards, the next expression may be in another call that `map` makes.
            let search = self.search().expression_below(if direction == Forward {
                usize::MAX
            } else {
                depth
            });
            let found = self.recording_mut().search(direction, &search, progress)?;
            self.stop_for(found, direction)?
        };
        Ok(match (stop, returned) {
            (Stop::Arrived | Stop::Breakpoint(_), Some((function, value))) => {
                Stop::Returned(function, value)
            }
            (stop, _) => stop,
        })
    }

    /// A search for everything that stops any motion.
    fn search(&self) -> Search {
        let breakpoints = self.breakpoints.iter().map(|breakpoint| {
            let conditions = breakpoint.condition.iter();
            conditions.fold(breakpoint.place.breakpoint(), everlisp::Breakpoint::when)
        });
        let search = breakpoints.fold(Search::new(), Search::breakpoint);
        let search = self
            .watches
            .iter()
            .fold(search, |search, (_, watch)| search.watch(watch.clone()));
        if self.stops_at_caught_errors {
            search.caught_errors()
        } else {
            search
        }
    }

    fn stop_for(&mut self, found: Option<Found>, direction: Direction) -> Result<Stop> {
        Ok(match found {
            None if direction == Backward => {
                self.recording_mut().find(Forward, |_| true)?;
                Stop::Start
            }
            Some(Found::Breakpoint(index)) => Stop::Breakpoint(self.breakpoints[index].id),
            Some(Found::BadCondition(index, error)) => {
                Stop::BadCondition(self.breakpoints[index].id, error)
            }
            Some(change @ Found::Change { watch, .. }) => {
                Stop::Change(self.watches[watch].0.clone(), change)
            }
            Some(Found::Caught(error)) => Stop::Caught(error),
            _ => Stop::Arrived,
        })
    }

    /// Makes a new branch in which a place has another value from here on, and goes to that. Gives
    /// a warning if going on will repeat effects.
    pub fn what_if(&mut self, frame: usize, place_and_value: &str) -> Result<Option<String>> {
        if self.environment.read(place_and_value)?.len() != 2 {
            return Err(misuse("expected set PLACE FORM"));
        }
        let end = if place_and_value.contains(';') {
            "\n"
        } else {
            ""
        };
        let assignment = format!("(set! {place_and_value}{end})");
        let original = self.recording();
        let branch = original.branch(self.frame(frame)?, assignment)?;
        let label = format!(
            "set {place_and_value} at step {} of branch {}",
            original.moment().steps(),
            self.branch
        );
        let warning = match original.effects_ahead() {
            0 => None,
            count => Some(format!(
                "warning: going on runs effects again, such as output and imports; branch {} made \
                 {count} after this",
                self.branch
            )),
        };
        self.branch = self.branches.len();
        self.branches.push((branch, label));
        Ok(warning)
    }
}

impl fmt::Display for Breakpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.place.fmt(f)?;
        self.condition
            .iter()
            .try_for_each(|condition| write!(f, " if {condition}"))
    }
}

//! The debugger's commands, as they are typed.

use super::vocabulary::{arguments_of, help, is_reversible, recognise};
use everlisp::Direction::{self, Backward, Forward};
use everlisp::{Error, ErrorKind, Found, Result, Watch};

use super::descriptions::function_of;
use super::{Breakpoint, Debugger, Motion, Stop};
use crate::commands::{lines, misuse, split};
use crate::console;

/// How many calls a backtrace shows at its two ends.
const INNERMOST: usize = 16;
const OUTERMOST: usize = 4;

pub struct Terminal {
    debugger: Debugger,
    /// The frame that commands look at. Each motion goes back to the innermost.
    frame: usize,
    /// The command that an empty line repeats.
    repeated: String,
    /// The last watch of local variables. Their call may no longer be the one that is looked at,
    /// and if they have ended, this says in which direction.
    watched: Option<(String, Watch, Option<Direction>)>,
}

impl Terminal {
    fn new(debugger: Debugger) -> Self {
        Self {
            debugger,
            frame: 0,
            repeated: String::new(),
            watched: None,
        }
    }

    /// Goes to the program's first expression, and describes that.
    pub fn start(debugger: Debugger) -> Result<(Self, String)> {
        let mut terminal = Self::new(debugger);
        let greeting = terminal.travel(&Motion::Step, Forward, 1)?;
        Ok((terminal, greeting))
    }

    /// Goes to where the case of a test fails, or else to its last expression.
    pub fn at_end(debugger: Debugger) -> Result<(Self, String)> {
        let mut terminal = Self::new(debugger);
        let mut greeting = terminal.travel(&Motion::Continue, Forward, 1)?;
        if let Some(Ok(value)) = terminal.debugger.recording().outcome() {
            let value = terminal.debugger.show(value);
            greeting = format!(
                "the test gives {value}\n{}",
                terminal.travel(&Motion::Step, Backward, 1)?
            );
        }
        Ok((terminal, greeting))
    }

    /// Runs a command and returns the text to show, or `None` if the command is `quit`.
    pub fn respond(&mut self, input: &str) -> Result<Option<String>> {
        let input = if input.trim().is_empty() {
            self.repeated.clone()
        } else {
            input.to_owned()
        };
        let (word, argument) = split(&input);
        let Some((name, direction)) = recognise(word) else {
            return match word {
                "" => Ok(Some(String::new())),
                _ => Err(misuse(format!(
                    "there is no command {word}; help lists them"
                ))),
            };
        };
        self.repeated = if is_reversible(name) || matches!(name, "up" | "down") {
            input.clone()
        } else {
            String::new()
        };
        let keeps_watch = matches!(
            name,
            "watch" | "print" | "locals" | "backtrace" | "list" | "calls" | "help"
        );
        self.watched.take_if(|_| !keeps_watch);
        let debugger = &mut self.debugger;
        Ok(Some(match (name, argument) {
            ("step", _) => self.travel(&Motion::Step, direction, number(argument, 1)?)?,
            ("next", _) => {
                self.travel(&Motion::Next(self.frame), direction, number(argument, 1)?)?
            }
            ("finish", "") => self.travel(&Motion::Finish(self.frame), direction, 1)?,
            ("continue", "") => self.travel(&Motion::Continue, direction, 1)?,
            ("watch", form) if !form.is_empty() => self.watch(form, direction)?,
            ("break", "") => lines(
                debugger.breakpoints.iter().map(ToString::to_string),
                "no breakpoints",
            ),
            ("break", _) => self.add_breakpoint(argument)?,
            ("delete", place) => self.delete(place)?,
            ("catch", "" | "on" | "off") => {
                debugger.stops_at_caught_errors = argument != "off";
                format!(
                    "{} at errors that are caught",
                    if argument == "off" {
                        "not stopping"
                    } else {
                        "stopping"
                    }
                )
            }
            ("seek", step) if let Ok(step) = step.parse() => {
                let (stop, direction) = debugger.seek(step)?;
                self.arrive(&stop, direction)
            }
            ("print", form) if !form.is_empty() => {
                debugger.show(&debugger.frame(self.frame)?.eval(form)?)
            }
            ("locals", "") => {
                let locals = debugger.frame(self.frame)?.locals();
                lines(
                    locals
                        .iter()
                        .map(|(name, value)| format!("{name} = {}", debugger.show(value))),
                    "no local variables",
                )
            }
            ("backtrace", "") => self.backtrace(),
            ("up", _) => self.select(self.frame.saturating_add(number(argument, 1)?))?,
            ("down", _) => {
                let innermost =
                    || Error::new(ErrorKind::Range, "there are not so many calls further in");
                self.select(
                    self.frame
                        .checked_sub(number(argument, 1)?)
                        .ok_or_else(innermost)?,
                )?
            }
            ("frame", _) => self.select(number(argument, self.frame)?)?,
            ("calls", _) => {
                let calls = debugger
                    .recording_mut()
                    .calls_around(number(argument, 20)?.min(10_000) as u64)?;
                lines(
                    calls.iter().map(|call| debugger.traced(call)),
                    "no function is called around here",
                )
            }
            ("list", "") => debugger.listing(debugger.frame(self.frame)?),
            ("set", _) => {
                let warning = debugger.what_if(self.frame, argument)?;
                let (_, label) = &debugger.branches[debugger.branch];
                let made = format!("branch {}: {label}", debugger.branch);
                lines([made].into_iter().chain(warning), "")
            }
            ("branch", "") => self.branches(),
            ("branch", _) => self.switch_to(number(argument, 0)?)?,
            ("help", "") => help(),
            ("quit", "") => return Ok(None),
            _ => {
                let arguments = arguments_of(name);
                return Err(misuse(format!("expected {name} {arguments}").trim_end()));
            }
        }))
    }

    fn watch(&mut self, form: &str, direction: Direction) -> Result<String> {
        let (watch, ended) = match self.watched.take().filter(|(own, ..)| own == form) {
            Some((_, watch, ended)) => (watch, ended),
            None => (self.debugger.watch(self.frame, form)?, None),
        };
        let motion = Motion::Watch(form.to_owned(), watch.clone());
        let stop = match ended == Some(direction) {
            true => Stop::Unchanged(form.to_owned()),
            false => self.debugger.travel(&motion, direction, progress())?,
        };
        let has_value = watch.has_value(self.debugger.recording().moment());
        let is_edge = matches!(stop, Stop::Change(..)) && !has_value && !form.starts_with('(');
        let ended = if matches!(stop, Stop::Change(..)) {
            is_edge.then_some(direction)
        } else {
            ended
        };
        self.watched = watch.is_local().then(|| (form.to_owned(), watch, ended));
        Ok(self.arrive(&stop, direction))
    }

    /// Makes a motion so many times, or until something else stops it.
    fn travel(&mut self, motion: &Motion, direction: Direction, count: usize) -> Result<String> {
        let mut progress = progress();
        let mut motion = motion.clone();
        let mut stop = Stop::Arrived;
        for _ in 0..count {
            stop = self.debugger.travel(&motion, direction, &mut progress)?;
            if !matches!(stop, Stop::Arrived) || self.debugger.recording().outcome().is_some() {
                break;
            }
            if let Motion::Next(frame) = &mut motion {
                *frame = 0;
            }
        }
        Ok(self.arrive(&stop, direction))
    }

    fn arrive(&mut self, stop: &Stop, direction: Direction) -> String {
        let has_moved = !matches!(
            (stop, direction),
            (Stop::Unchanged(_), _) | (Stop::Interrupted, Backward)
        );
        if has_moved {
            self.frame = 0;
        }
        let position = match stop {
            Stop::Change(
                _,
                Found::Change {
                    location: Some(location),
                    ..
                },
            ) if direction == Forward => location.excerpt(),
            _ => self.debugger.position(),
        };
        lines(
            self.debugger
                .reason(stop, direction)
                .into_iter()
                .chain([position]),
            "",
        )
    }

    fn add_breakpoint(&mut self, argument: &str) -> Result<String> {
        let (place, condition) = match argument.split_once(" if ") {
            Some((place, condition)) => (place.trim_end(), Some(condition.trim().to_owned())),
            None => (argument, None),
        };
        let place = self.debugger.sources.place(place)?;
        if matches!(&place, super::Place::Function(name) if name.contains(char::is_whitespace)) {
            return Err(misuse("expected break PLACE, or break PLACE if FORM"));
        }
        let id = self
            .debugger
            .breakpoints
            .last()
            .map_or(1, |last| last.id + 1);
        let breakpoint = Breakpoint {
            id,
            place,
            condition,
        };
        let pending = self.debugger.check(&breakpoint)?;
        let pending = pending.map_or(String::new(), |event| format!(", pending until {event}"));
        Ok(format!(
            "breakpoint at {}{pending}",
            self.debugger.breakpoints.push_mut(breakpoint)
        ))
    }

    fn delete(&mut self, place: &str) -> Result<String> {
        let debugger = &mut self.debugger;
        let doomed = (!place.is_empty())
            .then(|| debugger.sources.place(place))
            .transpose()?;
        let count = debugger.breakpoints.len();
        let stays = |own: &Breakpoint| {
            doomed
                .as_ref()
                .is_some_and(|doomed| doomed.to_string() != own.place.to_string())
        };
        debugger.breakpoints.retain(stays);
        Ok(format!(
            "deleted {} of {count} breakpoints",
            count - debugger.breakpoints.len()
        ))
    }

    fn select(&mut self, frame: usize) -> Result<String> {
        let moment = self.debugger.frame(frame)?;
        self.frame = frame;
        let heading = format!("frame {frame} {}", function_of(moment));
        Ok(lines(
            [heading]
                .into_iter()
                .chain(moment.location().map(|location| location.excerpt())),
            "",
        ))
    }

    fn backtrace(&self) -> String {
        let count = self.debugger.frames().count();
        let is_shown = |number: usize| {
            number < INNERMOST || number + OUTERMOST >= count || number == self.frame
        };
        let line = |(number, moment): (usize, everlisp::Moment<'_>)| match moment.location() {
            Some(location) if is_shown(number) => {
                let mark = if number == self.frame { "=>" } else { "  " };
                Some(format!(
                    "{mark} {number} {} ({location})",
                    function_of(moment)
                ))
            }
            _ => (number > 0 && is_shown(number - 1)).then(|| "   ...".into()),
        };
        lines(
            self.debugger.frames().enumerate().filter_map(line),
            "no calls are in progress",
        )
    }

    fn branches(&self) -> String {
        let line = |(number, (recording, label)): (usize, &(everlisp::Recording, String))| {
            let mark = if number == self.debugger.branch {
                "=>"
            } else {
                "  "
            };
            format!(
                "{mark} {number}: {label}, now at step {}",
                recording.moment().steps()
            )
        };
        lines(self.debugger.branches.iter().enumerate().map(line), "")
    }

    fn switch_to(&mut self, branch: usize) -> Result<String> {
        if branch >= self.debugger.branches.len() {
            return Err(Error::new(
                ErrorKind::Range,
                format!("there is no branch {branch}"),
            ));
        }
        self.debugger.branch = branch;
        Ok(self.arrive(&Stop::Arrived, Forward))
    }
}

/// Shows at a terminal how far a long search has got, until it is dropped.
fn progress() -> impl FnMut(u64) {
    let mut status = console::Status::new(None);
    move |step| status.show(format_args!("searching, at step {step}; Ctrl-C stops"))
}

fn number(text: &str, otherwise: usize) -> Result<usize> {
    match text {
        "" => Ok(otherwise),
        _ => text
            .parse()
            .map_err(|_| misuse(format!("expected a count, got {text}"))),
    }
}

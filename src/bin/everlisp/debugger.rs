//! The debugger's commands, on top of a [`Recording`].

use std::path::Path;

use everlisp::Direction::{self, Backward, Forward};
use everlisp::{Environment, Moment, Recording, Result, Source};

use crate::commands::{lines, misuse, split};

const SHOWN_BYTES: usize = 1_000;
/// The lines that `list` shows on each side of the current one.
const CONTEXT_LINES: usize = 4;

/// Each command's name, its short form, its argument and what it does. The first five also go in
/// reverse.
const COMMANDS: [(&str, &str, &str, &str); 14] = [
    ("step", "s", "[N]", "to the next expression, into calls"),
    ("next", "n", "[N]", "to the next expression, over calls"),
    ("finish", "f", "", "out of the running function"),
    ("continue", "c", "", "to a breakpoint, an error or the end"),
    ("watch", "w", "NAME", "to the next change of a variable"),
    (
        "break",
        "b",
        "[PLACE]",
        "stop at LINE, FILE:LINE or FUNCTION; without a place, list the breakpoints",
    ),
    ("delete", "d", "[PLACE]", "remove a breakpoint, or all"),
    ("seek", "", "STEP", "to a step by its number"),
    (
        "print",
        "p",
        "FORM",
        "the form's value here; changes nothing",
    ),
    ("locals", "", "", "the running function's variables"),
    ("backtrace", "bt", "", "the calls in progress"),
    ("list", "l", "", "the source around here"),
    ("help", "h", "", "this list"),
    ("quit", "q", "", "leave the debugger"),
];
const REVERSIBLE: usize = 5;

pub fn command_names() -> Vec<String> {
    let reversed = COMMANDS[..REVERSIBLE]
        .iter()
        .map(|(name, ..)| format!("reverse-{name}"));
    COMMANDS
        .iter()
        .map(|(name, ..)| (*name).to_owned())
        .chain(reversed)
        .collect()
}

#[derive(PartialEq)]
enum Breakpoint {
    Line(String, usize),
    Function(String),
}

impl Breakpoint {
    fn is_at(&self, moment: Moment<'_>) -> bool {
        match self {
            Self::Function(name) => moment.function() == Some(name) && moment.starts_function(),
            Self::Line(file, line) => {
                moment.location().is_some_and(|at| {
                    at.line() == *line && Path::new(at.source().name()).ends_with(file)
                }) && moment.starts_line()
            }
        }
    }
}

impl std::fmt::Display for Breakpoint {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Line(file, line) => write!(f, "{file}:{line}"),
            Self::Function(name) => f.write_str(name),
        }
    }
}

pub struct Debugger {
    recording: Recording,
    source: Source,
    /// Used to print values in the notation of the program's dialect.
    environment: Environment,
    breakpoints: Vec<Breakpoint>,
}

impl Debugger {
    /// Starts a debugger at the program's first expression, and returns it with a description of
    /// that position.
    pub fn start(environment: &Environment, source: Source) -> Result<(Self, String)> {
        let recording = Recording::new(environment, source.clone())?;
        let mut debugger = Self {
            recording,
            source,
            environment: environment.snapshot(),
            breakpoints: Vec::new(),
        };
        let greeting = debugger.travel(Forward, |_| true)?;
        Ok((debugger, greeting))
    }

    /// Starts a debugger where the case of a test fails, or else at its last expression.
    pub fn at_end(
        mut recording: Recording,
        environment: &Environment,
        source: Source,
    ) -> Result<(Self, String)> {
        recording.seek(u64::MAX)?;
        let mut greeting = String::new();
        if let Some(Ok(value)) = recording.outcome() {
            greeting = format!("the test gives {}\n", environment.show(value, SHOWN_BYTES));
            recording.find(Backward, |_| true)?;
        }
        let debugger = Self {
            recording,
            source,
            environment: environment.snapshot(),
            breakpoints: Vec::new(),
        };
        greeting += &debugger.describe();
        Ok((debugger, greeting))
    }

    /// Runs a command and returns the text to show, or `None` if the command is `quit`.
    pub fn respond(&mut self, input: &str) -> Result<Option<String>> {
        let (word, argument) = split(input);
        let Some((name, direction)) = recognise(word) else {
            return if word.is_empty() {
                Ok(Some(String::new()))
            } else {
                Err(misuse(format!(
                    "there is no command {word}; help lists them"
                )))
            };
        };
        let moment = self.recording.moment();
        Ok(Some(match (name, argument) {
            ("step" | "next", _) => self.repeat(direction, name == "next", argument)?,
            ("finish", "") => {
                let depth = moment.depth();
                self.travel(direction, |moment| moment.depth() < depth)?
            }
            ("continue", "") => self.resume(direction)?,
            ("watch", name) if !name.is_empty() => self.watch(direction, name)?,
            ("break", "") => lines(
                self.breakpoints.iter().map(ToString::to_string),
                "no breakpoints",
            ),
            ("break", place) => self.breakpoint(place).map(|breakpoint| {
                format!("breakpoint at {}", self.breakpoints.push_mut(breakpoint))
            })?,
            ("delete", place) => self.delete(place)?,
            ("seek", step) => self
                .recording
                .seek(step.parse().map_err(|_| misuse("expected seek STEP"))?)
                .map(|()| self.describe())?,
            ("print", form) if !form.is_empty() => {
                self.environment.show(&moment.eval(form)?, SHOWN_BYTES)
            }
            ("locals", "") => lines(
                moment.locals().iter().map(|(name, value)| {
                    format!("{name} = {}", self.environment.show(value, SHOWN_BYTES))
                }),
                "no local variables",
            ),
            ("backtrace", "") => lines(
                moment.backtrace().iter().map(ToString::to_string),
                "no calls are in progress",
            ),
            ("list", "") => self.list(),
            ("help", "") => help(),
            ("quit", "") => return Ok(None),
            _ => {
                return Err(misuse(
                    COMMANDS
                        .iter()
                        .filter(|command| command.0 == name)
                        .map(|command| format!("expected {name} {}", command.2))
                        .collect::<String>(),
                ));
            }
        }))
    }

    /// Goes to the nearest moment that is wanted or has a breakpoint.
    fn travel(
        &mut self,
        direction: Direction,
        is_wanted: impl Fn(Moment<'_>) -> bool,
    ) -> Result<String> {
        let is_found = self.recording.find(direction, |moment| {
            is_wanted(moment) || self.breakpoints.iter().any(|point| point.is_at(moment))
        })?;
        if !is_found && direction == Backward {
            self.recording.find(Forward, |_| true)?;
            return Ok(format!(
                "this is the start of the program\n{}",
                self.describe()
            ));
        }
        Ok(self.describe())
    }

    fn repeat(&mut self, direction: Direction, skips_calls: bool, count: &str) -> Result<String> {
        let count = if count.is_empty() {
            1
        } else {
            count
                .parse()
                .map_err(|_| misuse(format!("expected a count, got {count}")))?
        };
        let mut description = self.describe();
        for _ in 0_usize..count {
            let here = self.recording.moment();
            // A tail call replaces its caller, so stepping over it means leaving the function.
            let depth_limit = if skips_calls {
                here.depth() + usize::from(direction == Backward || !here.is_tail_call())
            } else {
                usize::MAX
            };
            let next = self.travel(direction, |moment| moment.depth() < depth_limit)?;
            if std::mem::replace(&mut description, next) == description {
                break;
            }
        }
        Ok(description)
    }

    /// Runs `continue`. Without breakpoints no moment needs checking, so it seeks straight to the
    /// end or the start.
    fn resume(&mut self, direction: Direction) -> Result<String> {
        if self.breakpoints.is_empty() {
            self.recording
                .seek(if direction == Forward { u64::MAX } else { 0 })?;
        }
        self.travel(direction, |_| false)
    }

    fn watch(&mut self, direction: Direction, name: &str) -> Result<String> {
        let Some((change, location)) = self.recording.watch(direction, name)? else {
            let side = if direction == Forward {
                "after"
            } else {
                "before"
            };
            return Ok(format!(
                "{name} does not change {side} that\n{}",
                self.travel(direction, |_| true)?
            ));
        };
        let show = |value: &Option<_>| {
            value
                .as_ref()
                .map(|value| self.environment.show(value, SHOWN_BYTES))
        };
        let before = show(&change.before);
        let after = show(&change.after).unwrap_or_default();
        let change = before.map_or_else(
            || format!("{name} gets its first value, {after}"),
            |before| format!("{name} changes from {before} to {after}"),
        );
        Ok(match location {
            Some(location) if direction == Forward => format!("{change}\n{}", location.excerpt()),
            _ => format!("{change}\n{}", self.describe()),
        })
    }

    fn breakpoint(&self, place: &str) -> Result<Breakpoint> {
        let (file, line) = place
            .rsplit_once(':')
            .unwrap_or((self.source.name(), place));
        match line.parse() {
            Ok(line)
                if file == self.source.name()
                    && !(1..=self.source.text().lines().count()).contains(&line) =>
            {
                Err(misuse(format!("{file} has no line {line}")))
            }
            Ok(line) => Ok(Breakpoint::Line(file.to_owned(), line)),
            Err(_) => Ok(Breakpoint::Function(place.to_owned())),
        }
    }

    fn delete(&mut self, place: &str) -> Result<String> {
        let doomed = (!place.is_empty())
            .then(|| self.breakpoint(place))
            .transpose()?;
        let count = self.breakpoints.len();
        self.breakpoints
            .retain(|breakpoint| doomed.as_ref().is_some_and(|doomed| doomed != breakpoint));
        Ok(format!(
            "deleted {} of {count} breakpoints",
            count - self.breakpoints.len()
        ))
    }

    fn describe(&self) -> String {
        let moment = self.recording.moment();
        let place = moment
            .function()
            .map_or("at top level".to_owned(), |function| {
                format!("in {function}")
            });
        match (self.recording.outcome(), moment.location()) {
            (Some(Ok(value)), _) => format!(
                "the program has ended with {}",
                self.environment.show(value, SHOWN_BYTES)
            ),
            (Some(Err(error)), _) => {
                format!(
                    "{error}\nstopped just before this error, at step {} {place}",
                    moment.steps()
                )
            }
            (None, Some(location)) => {
                format!("step {} {place}\n{}", moment.steps(), location.excerpt())
            }
            (None, None) => format!("step {}, between top-level forms", moment.steps()),
        }
    }

    fn list(&self) -> String {
        let Some(location) = self.recording.moment().location() else {
            return self.describe();
        };
        let current = location.line();
        let text = location.source().text();
        let shown = (1..)
            .zip(text.lines())
            .skip(current.saturating_sub(CONTEXT_LINES + 1))
            .take_while(|(number, _)| *number <= current + CONTEXT_LINES);
        lines(
            shown.map(|(number, line): (usize, _)| {
                format!(
                    "{} {number:3} | {line}",
                    if number == current { "=>" } else { "  " }
                )
            }),
            "",
        )
    }
}

/// A command's full name and its direction.
fn recognise(word: &str) -> Option<(&'static str, Direction)> {
    let among = |commands: &[(&'static str, &str, &str, &str)], word: &str| {
        commands
            .iter()
            .find(|(name, short, ..)| !word.is_empty() && (*name == word || *short == word))
            .map(|(name, ..)| *name)
    };
    let reversed = || {
        among(
            &COMMANDS[..REVERSIBLE],
            word.strip_prefix("reverse-")
                .or_else(|| word.strip_prefix('r'))?,
        )
    };
    among(&COMMANDS, word)
        .map(|name| (name, Forward))
        .or_else(|| Some((reversed()?, Backward)))
}

fn help() -> String {
    let rows = COMMANDS.map(|(name, short, argument, help)| {
        format!("{:16}{short:4}{help}", format!("{name} {argument}"))
    });
    let reverse = "reverse-step, reverse-next, reverse-finish, reverse-continue and reverse-watch \
                   (rs, rn, rf, rc, rw) go backwards";
    [
        &rows[..REVERSIBLE].join("\n"),
        reverse,
        &rows[REVERSIBLE..].join("\n"),
    ]
    .join("\n")
}

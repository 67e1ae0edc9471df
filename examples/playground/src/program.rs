//! A program's recording, which the slider moves through.

use everlisp::{Direction, Environment, Error, Location, Moment, Recording, Result, Source, Value};
use serde_json::{Value as Json, json};

use crate::stage::Log;

const SHOWN_BYTES: usize = 160;
const MOST_CALLS: usize = 40;
const MOST_GLOBALS: usize = 50;
const NAME: &str = "program";

pub struct Program {
    recording: Recording,
    environment: Environment,
    log: Log,
    /// The last step that it has reached.
    steps: u64,
    has_ended: bool,
}

impl Program {
    pub fn new(text: &str) -> Result<Self> {
        let log = Log::default();
        let mut environment = log.environment();
        log.add_shapes(&mut environment)?;
        environment.set_rework(false);
        let recording = Recording::new(&environment, Source::new(NAME, text))?;
        Ok(Self {
            recording,
            environment,
            log,
            steps: 0,
            has_ended: false,
        })
    }

    /// Runs so many steps further, and tells what has been printed and drawn on the way.
    pub fn run_on(&mut self, steps: u64) -> Result<Json> {
        self.recording.seek(self.steps.saturating_add(steps))?;
        self.steps = self.recording.moment().steps();
        let outcome = self.recording.outcome();
        self.has_ended = outcome.is_some();
        Ok(json!({
            "steps": self.steps,
            "events": self.log.take_unsent(),
            "ended": outcome.is_some(),
            "error": outcome.and_then(|outcome| outcome.as_ref().err()).map(describe_error),
        }))
    }

    pub fn seek(&mut self, step: u64) -> Result<Json> {
        // The last step of a program that has ended stands for its end.
        let is_end = step >= self.steps && self.has_ended;
        self.recording.seek(if is_end {
            u64::MAX
        } else {
            step.min(self.steps)
        })?;
        // A step that ends between two top-level forms is shown at its last expression.
        if !is_end && self.recording.moment().location().is_none() {
            let step = self.recording.moment().steps();
            self.recording.find(Direction::Backward, |_| true)?;
            if self.recording.moment().steps() != step {
                self.recording.seek(step)?;
            }
        }
        Ok(self.view())
    }

    /// Goes to the next or the previous expression.
    pub fn step(&mut self, goes_back: bool) -> Result<Json> {
        let direction = if goes_back {
            Direction::Backward
        } else {
            Direction::Forward
        };
        self.recording.find(direction, |_| true)?;
        self.steps = self.steps.max(self.recording.moment().steps());
        Ok(self.view())
    }

    fn view(&self) -> Json {
        let moment = self.recording.moment();
        let calls = std::iter::successors(Some(moment), |moment| moment.caller());
        let calls = calls.filter(|moment| moment.location().is_some());
        let mut globals = moment.environment().bindings();
        globals.retain(|(_, value)| !matches!(value.type_name(), "function" | "macro" | "special"));
        globals.truncate(MOST_GLOBALS);
        let outcome = self.recording.outcome().map(|outcome| match outcome {
            Ok(value) => json!({
                "value": (!value.is_undefined()).then(|| self.environment.show(value, 4_000)),
            }),
            Err(error) => json!({ "error": describe_error(error) }),
        });
        json!({
            "step": moment.steps(),
            "steps": self.steps,
            "events": self.log.take_unsent(),
            "happened": self.log.count() as u64 - self.recording.effects_ahead(),
            "calls": Vec::from_iter(calls.clone().take(MOST_CALLS).map(|call| self.call(call))),
            "depth": calls.count(),
            "globals": self.variables(globals),
            "outcome": outcome,
        })
    }

    fn call(&self, call: Moment<'_>) -> Json {
        let name = call.function().map(|name| {
            if name.starts_with('(') {
                "lambda"
            } else {
                name
            }
        });
        json!({
            "name": name.unwrap_or("top level"),
            "place": call.location().and_then(place),
            "locals": self.variables(call.locals()),
        })
    }

    fn variables(&self, variables: Vec<(String, Value)>) -> Json {
        let shown = |(name, value)| json!([name, self.environment.show(&value, SHOWN_BYTES)]);
        variables.into_iter().map(shown).collect()
    }
}

/// Where an expression is in the editor, which counts UTF-16 units.
fn place(location: &Location) -> Option<Json> {
    let source = Some(location.source()).filter(|source| source.name() == NAME)?;
    let units = |offset: usize| source.text()[..offset].encode_utf16().count();
    let range = location.range();
    Some(json!({ "from": units(range.start), "to": units(range.end), "line": location.line() }))
}

pub fn describe_error(error: &Error) -> Json {
    // The command's options are no help here.
    let message = error
        .message()
        .split("; raise it with")
        .next()
        .unwrap_or_default();
    json!({
        "kind": error.kind().name(),
        "message": message,
        "place": error.location().and_then(place),
    })
}

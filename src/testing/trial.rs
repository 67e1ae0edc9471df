//! Running one case of a test to its verdict.

use std::time::Instant;

use super::{Failure, Options, Test};
use crate::builtins::draw_shown;
use crate::compute::{Case, Machine, Outcome};
use crate::error::{Error, ErrorDetail, ErrorKind, Location, Result, bail, error};
use crate::value::Value;

/// How many steps a case takes between two looks at the clock.
const SLICE: u64 = 1 << 20;

/// A case that has ended.
pub(super) struct Trial {
    pub case: Box<Case>,
    pub verdict: Verdict,
    /// What it cost.
    pub steps: u64,
}

pub(super) enum Verdict {
    /// If it gave 0 or `""`, which are false anywhere else, this says where.
    Passed(Option<Location>),
    /// An `assume` failed, or the inputs could not be generated.
    Discarded(Error),
    Failed(Error),
    /// The host stopped it, which says nothing about the test.
    Interrupted(Error),
}

impl Test {
    /// Draws a case's inputs in a machine that has not begun, and starts the test's function.
    pub(super) fn begin(&self, machine: &mut Machine, case: Case) -> Result<()> {
        machine.case = Some(Box::new(case));
        let inputs = self
            .generators
            .iter()
            .map(|(name, generator)| draw_shown(machine, name.clone().into(), generator));
        let inputs = inputs.collect::<Result<_>>()?;
        machine.start_call(&self.function, inputs)
    }

    /// Runs a case from its start.
    pub(super) fn try_case(&self, case: Case, options: &Options) -> Trial {
        let mut machine = self.environment.machine();
        let outcome = self
            .begin(&mut machine, case)
            .and_then(|()| run(&mut machine, options, |_| ()));
        self.judge(&mut machine, outcome)
    }

    /// Takes the case out of a machine whose run has ended.
    pub(super) fn judge(&self, machine: &mut Machine, outcome: Result<Value>) -> Trial {
        let mut case = machine.case.take().expect("a case has begun");
        let verdict = match (outcome, case.panic.take()) {
            (Err(error), _) if machine.meter.poll().is_err() => Verdict::Interrupted(error),
            (Err(error), _) if matches!(error.detail(), ErrorDetail::Panic) => {
                Verdict::Failed(error)
            }
            (_, Some(panic)) => Verdict::Failed(panic),
            (Err(error), _) if error.detail().is_discard() => Verdict::Discarded(error),
            (Err(error), _) => Verdict::Failed(error),
            (Ok(value), _) if value.is_nil() => Verdict::Failed(self.falsehood()),
            (Ok(value), _) if value.is_true() || value.is_undefined() => Verdict::Passed(None),
            (Ok(_), _) => Verdict::Passed(self.falsehood().location().cloned()),
        };
        Trial {
            case,
            verdict,
            steps: machine.meter.spent(),
        }
    }

    /// The error for a test that gave `()`. It points at the last form of the body.
    fn falsehood(&self) -> Error {
        let last = self.function.result_location();
        error!(User, "this gave (), which is false").at(last)
    }
}

/// Runs a case that has begun to its end. If the fuzzer observes it, `after_action` sees the
/// machine between the actions of an `explore`.
pub(super) fn run(
    machine: &mut Machine,
    options: &Options,
    mut after_action: impl FnMut(&mut Machine),
) -> Result<Value> {
    let mut watch = options
        .slow_case
        .as_ref()
        .map(|slow_case| (Instant::now(), slow_case));
    let mut until = machine.meter.steps() + SLICE;
    loop {
        match machine.run(until)? {
            Outcome::Done(value) => return Ok(value),
            Outcome::Waiting(_) if machine.is_suspended() => {
                bail!(
                    Host,
                    "a host function suspended the test, but a test cannot wait"
                )
            }
            Outcome::Waiting(_) => after_action(machine),
            Outcome::Paused => {
                until += SLICE;
                let slow = watch.take_if(|(start, (patience, _))| start.elapsed() > *patience);
                if let Some((_, (_, report))) = slow {
                    report(&inputs_of(machine.case()?));
                }
            }
        }
    }
}

fn inputs_of(case: &Case) -> Vec<(String, Value)> {
    let shown = case.shown.iter();
    shown
        .map(|(name, value)| (name.to_string(), value.clone()))
        .collect()
}

impl Trial {
    pub fn error(&self) -> Option<&Error> {
        match &self.verdict {
            Verdict::Failed(error) => Some(error),
            _ => None,
        }
    }

    pub fn warning(&self) -> Option<String> {
        let (warning, location) = match (&self.verdict, &self.case.ignored_falsehood) {
            (Verdict::Passed(Some(location)), _) => {
                ("this gave 0 or \"\", but only () fails a test", location)
            }
            (_, location) => (
                "the body of this gave (), but a test passes whatever its last when or unless \
                 gives; to fail on it, write (assume TEST) and then the body",
                location.as_ref()?,
            ),
        };
        Some(format!("{warning}\n{}", location.excerpt()))
    }

    pub fn into_failure(self) -> Option<Failure> {
        Some(Failure {
            inputs: inputs_of(&self.case),
            error: self.error()?.clone(),
            choices: self.case.choices.trace.values(),
            output: self.case.output.unwrap_or_default(),
            gave_up_shrinking: false,
            saved_as: None,
        })
    }
}

/// Whether two errors come from the same fault. They do if they have the same kind, and are raised
/// at the same place. An assertion in a shared helper must also be reached from the same place in
/// the test. A limit is hit wherever the run happens to be, so there only the limit counts.
pub(super) fn is_same_fault(a: &Error, b: &Error) -> bool {
    fn place(location: Option<&Location>) -> Option<(&str, std::ops::Range<usize>)> {
        location.map(|location| (location.source().name(), location.range()))
    }
    fn caller(error: &Error) -> Option<&Location> {
        error.backtrace().last()?.location()
    }
    a.kind() == b.kind()
        && match a.kind() {
            ErrorKind::Limit => a.message() == b.message(),
            ErrorKind::User => {
                place(a.location()) == place(b.location()) && place(caller(a)) == place(caller(b))
            }
            _ => place(a.location()) == place(b.location()),
        }
}

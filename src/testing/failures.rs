//! Collecting the failures of a test, one for each fault, and shrinking them.

use super::folder::Folder;
use super::shrink::shrink;
use super::trial::{Trial, Verdict, is_same_fault};
use super::{Failure, Options, Test};
use crate::choices::Choices;
use crate::compute::Case;
use crate::error::{ErrorKind, Result};

const MOST_FAULTS: usize = 5;
/// What shrinking one failure may spend. Both are counts and not times, so that a seed always gives
/// the same report.
const SHRINK_ATTEMPTS: usize = 50_000;
const SHRINK_STEPS: u64 = 1_000_000_000;
/// Under no limit of the host's, a case that shrinking tries may take this many times the steps of
/// the one that it started from. Otherwise a simpler input that loops for ever would hang it.
const SHRINK_SLACK: u64 = 100;

/// The simplest failing case so far for each fault.
#[derive(Default)]
pub(super) struct Failures(Vec<Trial>);

impl Failures {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn into_first(self) -> Option<Failure> {
        self.0.into_iter().next()?.into_failure()
    }

    /// Whether it is worth running more cases to look for other faults.
    pub fn wants_more(&self) -> bool {
        let is_dear = |trial: &Trial| {
            trial
                .error()
                .is_some_and(|error| error.kind() == ErrorKind::Limit)
        };
        self.0.len() < MOST_FAULTS && !self.0.iter().any(is_dear)
    }

    /// Keeps a failing case if it is the first or the simplest for its fault, and gives the index
    /// of that fault.
    pub fn offer(&mut self, trial: Trial) -> Option<usize> {
        let error = trial.error()?;
        let is_same = |known: &Trial| known.error().is_some_and(|own| is_same_fault(own, error));
        let Some(index) = self.0.iter().position(is_same) else {
            return (self.0.len() < MOST_FAULTS).then(|| {
                self.0.push(trial);
                self.0.len() - 1
            });
        };
        let is_simpler = trial
            .case
            .choices
            .trace
            .is_simpler_than(&self.0[index].case.choices.trace);
        is_simpler.then(|| {
            self.0[index] = trial;
            index
        })
    }

    /// Shrinks each failure, and saves it if there is a corpus. A case that fails in another way
    /// than the one being shrunk does not replace it, but is reported besides.
    pub fn finish(mut self, test: &Test, options: &Options) -> Result<Vec<Failure>> {
        let mut gave_up = Vec::new();
        while gave_up.len() < self.0.len() {
            gave_up.push(!self.shrink(gave_up.len(), test, options));
        }
        let folder = Folder::of(test, options);
        let failures = self
            .0
            .into_iter()
            .filter_map(Trial::into_failure)
            .zip(gave_up);
        failures
            .map(|(failure, gave_up_shrinking)| {
                let folder = folder.as_ref().filter(|_| !failure.choices.is_empty());
                let saved_as = folder
                    .map(|folder| folder.save_failure(&failure.choices))
                    .transpose()?;
                Ok(Failure {
                    gave_up_shrinking,
                    saved_as,
                    ..failure
                })
            })
            .collect()
    }

    /// Says whether shrinking came to its end.
    fn shrink(&mut self, index: usize, test: &Test, options: &Options) -> bool {
        let start = self.0[index].case.choices.trace.clone();
        let own_limit = test.environment.limits().steps;
        let limit = self.0[index]
            .steps
            .saturating_mul(SHRINK_SLACK)
            .max(1 << 20);
        let test = test.within_steps(limit);
        let options = Options {
            slow_case: None,
            ..options.clone()
        };
        let mut attempts = 0;
        let mut steps = 0;
        shrink(start, |values, longest| {
            let mut case = options.case(Choices::given(values));
            case.most_choices = longest;
            let trial = test.try_case(case, &options);
            attempts += 1;
            steps += trial.steps;
            let is_cut_short = own_limit == u64::MAX && trial.steps >= limit;
            let is_spent = attempts > SHRINK_ATTEMPTS || steps > SHRINK_STEPS;
            if is_spent || matches!(trial.verdict, Verdict::Interrupted(_)) {
                return Err(());
            }
            let is_better = !is_cut_short && self.offer(trial) == Some(index);
            Ok(is_better.then(|| self.0[index].case.choices.trace.clone()))
        })
        .is_ok()
    }
}

impl Options {
    pub(super) fn case(&self, choices: Choices) -> Case {
        Case {
            output: self.captures_output.then(String::new),
            ..Case::new(choices)
        }
    }
}

//! How a test is run.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crate::value::Value;

type SlowCaseFn = dyn Fn(&[(String, Value)]) + Send + Sync;

/// Settings for [`Test::check`](super::Test::check) and for a [`Fuzzer`](super::Fuzzer).
#[derive(Clone)]
#[must_use]
pub struct Options {
    pub(super) seed: u64,
    pub(super) cases: Option<u64>,
    pub(super) jobs: Option<usize>,
    pub(super) corpus: Option<PathBuf>,
    pub(super) keeps_snapshots: bool,
    pub(super) captures_output: bool,
    pub(super) slow_case: Option<(Duration, Arc<SlowCaseFn>)>,
}

impl Options {
    /// The defaults, with the seed that all chance comes from.
    pub fn new(seed: u64) -> Self {
        Self {
            seed,
            cases: None,
            jobs: None,
            corpus: None,
            keeps_snapshots: true,
            captures_output: true,
            slow_case: None,
        }
    }

    /// How many cases to run. By default a check runs 100, and the fuzzer goes on while it may.
    pub fn cases(self, cases: u64) -> Self {
        Self {
            cases: Some(cases),
            ..self
        }
    }

    /// How many threads the fuzzer uses, by default one for each core. With one, the seed settles
    /// which cases it runs.
    pub fn jobs(self, jobs: usize) -> Self {
        Self {
            jobs: Some(jobs.max(1)),
            ..self
        }
    }

    /// A folder to save failures in, which are then tried first. The fuzzer also keeps its
    /// interesting cases there, and starts from them.
    pub fn corpus(self, folder: impl Into<PathBuf>) -> Self {
        Self {
            corpus: Some(folder.into()),
            ..self
        }
    }

    /// Makes the fuzzer replay each series of actions from its start, in place of going on from a
    /// snapshot. That is slower, but right for a host that keeps state where no snapshot reaches,
    /// and resets it when a case begins.
    pub fn without_snapshots(self) -> Self {
        Self {
            keeps_snapshots: false,
            ..self
        }
    }

    /// Tells `report` the inputs so far of a case that has run for longer than `patience`.
    pub fn on_slow_case(
        self,
        patience: Duration,
        report: impl Fn(&[(String, Value)]) + Send + Sync + 'static,
    ) -> Self {
        Self {
            slow_case: Some((patience, Arc::new(report))),
            ..self
        }
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options")
            .field("seed", &self.seed)
            .field("cases", &self.cases)
            .field("jobs", &self.jobs)
            .field("corpus", &self.corpus)
            .finish_non_exhaustive()
    }
}

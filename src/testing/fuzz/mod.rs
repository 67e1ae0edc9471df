//! The fuzzer: a search for failing cases that is guided by what the program does.
//!
//! Each case yields *features*: the ways that its branches went, how close the operands of its
//! comparisons were, and the values that it gave to `notice`. A case with a new feature joins the
//! corpus, and new cases are made by changing those in the corpus a little.
//!
//! Other fuzzers must then replay a long series of actions to get back to the state that it
//! reached. Here that state is a value. So when an action of an `explore` has a new feature, the
//! corpus keeps the paused machine, and later cases go on from a clone of it:
//!
//! ```text
//!   start --a--b--c--> [snapshot] --d--e-->
//!                          |-------f-->  [snapshot] --g-->
//!                          '-------a--a-->
//! ```

mod corpus;
mod mutate;
mod worker;

use std::fmt;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::declared::STEPS;
use super::failures::Failures;
use super::folder::Folder;
use super::{Options, Report, Test};
use crate::choices::Random;
use crate::error::Result;
use corpus::Corpus;
use worker::Worker;

/// The most cases that one run adds to the folder of a corpus.
const MOST_SAVED: usize = 1_000;

/// A search for failures of one [`Test`], which runs for as long at a time as it is told to.
///
/// Cases run under the environment's limits, and within 10,000,000 steps if that has no step limit.
/// The environment's [`Interrupt`](crate::Interrupt) ends the search.
pub struct Fuzzer {
    shared: Shared,
    workers: Vec<Worker>,
    /// How many entries of the corpus came from its folder.
    loaded: usize,
    elapsed: Duration,
}

/// What the workers have in common.
struct Shared {
    test: Test,
    options: Options,
    corpus: Mutex<Corpus>,
    failures: Mutex<Failures>,
    /// How many cases have been begun, if their number is limited.
    begun: AtomicU64,
    is_over: AtomicBool,
}

/// How far a [`Fuzzer`] has got.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// The cases so far, with those that were discarded.
    pub cases: u64,
    /// The time that they took.
    pub elapsed: Duration,
    /// How many functions, comparisons and ways through branches they have reached.
    pub coverage: usize,
    /// How many cases the search goes on from.
    pub corpus: usize,
    /// How many of those are snapshots.
    pub snapshots: usize,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Test {
    /// Fuzzes the test until it fails or the time is up.
    ///
    /// ```
    /// # use everlisp::{Environment, testing::{Options, Test}};
    /// # use std::time::Duration;
    /// let mut env = Environment::new();
    /// env.eval("(defproperty magic ((n (gen-integer))) (!= (+ n 7) 90210))")?;
    /// let report = Test::named(&env, "magic")?.fuzz(&Options::new(1), Duration::from_secs(60))?;
    /// assert_eq!(report.failures[0].inputs[0].1, 90203);
    /// # Ok::<(), everlisp::Error>(())
    /// ```
    pub fn fuzz(&self, options: &Options, time: Duration) -> Result<Report> {
        let mut fuzzer = Fuzzer::new(self, options)?;
        fuzzer.run(time);
        fuzzer.finish()
    }
}

impl Fuzzer {
    /// Prepares a search. If there is a corpus, it runs the failures and the cases in that.
    pub fn new(test: &Test, options: &Options) -> Result<Self> {
        let failures = test.replay_failures(options)?;
        let shared = Shared {
            test: test.within_steps(STEPS),
            options: options.clone(),
            corpus: Mutex::default(),
            begun: AtomicU64::new(0),
            is_over: AtomicBool::new(!failures.is_empty()),
            failures: Mutex::new(failures),
        };
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let mut random = Random(options.seed);
        let jobs = 0..options.jobs.unwrap_or_else(cores);
        let mut workers: Vec<_> = jobs.map(|_| Worker::new(random.next())).collect();
        let saved = Folder::of(test, options).map_or(Ok(Vec::new()), |folder| folder.cases())?;
        for choices in saved
            .into_iter()
            .take_while(|_| !shared.is_over.load(Relaxed))
        {
            workers[0].replay(&shared, choices);
        }
        let loaded = lock(&shared.corpus).added();
        Ok(Self {
            shared,
            workers,
            loaded,
            elapsed: Duration::ZERO,
        })
    }

    /// Searches on for about this long, or until it [is over](Self::is_over).
    pub fn run(&mut self, time: Duration) {
        let start = Instant::now();
        let shared = &self.shared;
        let work = move |worker: &mut Worker| {
            while !shared.is_over.load(Relaxed) {
                let has_room = |most| shared.begun.fetch_add(1, Relaxed) < most;
                if shared.options.cases.is_none_or(has_room) {
                    worker.try_next(shared);
                } else {
                    shared.is_over.store(true, Relaxed);
                }
                if start.elapsed() >= time {
                    break;
                }
            }
        };
        std::thread::scope(|scope| {
            let (own, others) = self.workers.split_at_mut(1);
            for worker in others {
                // Without threads to spare, the search goes on with fewer.
                let _ = std::thread::Builder::new().spawn_scoped(scope, move || work(worker));
            }
            work(&mut own[0]);
        });
        self.elapsed += start.elapsed();
    }

    /// Whether the search has found a failure, has run all its cases, or was interrupted. It is
    /// also over after one case if the test generates nothing.
    pub fn is_over(&self) -> bool {
        self.shared.is_over.load(Relaxed)
    }

    /// Whether the search has found a failure.
    pub fn has_failed(&self) -> bool {
        !lock(&self.shared.failures).is_empty()
    }

    /// How far the search has got.
    pub fn progress(&self) -> Progress {
        let corpus = lock(&self.shared.corpus);
        let reports = self.workers.iter().map(|worker| &worker.report);
        Progress {
            cases: reports.map(|report| report.cases + report.discarded).sum(),
            elapsed: self.elapsed,
            coverage: corpus.coverage(),
            corpus: corpus.entries().count(),
            snapshots: corpus
                .entries()
                .filter(|entry| entry.snapshot.is_some())
                .count(),
        }
    }

    /// Shrinks what has failed, and saves the corpus if it has a folder.
    pub fn finish(self) -> Result<Report> {
        let Shared {
            test,
            options,
            corpus,
            failures,
            ..
        } = &self.shared;
        if let Some(folder) = Folder::of(test, options) {
            let corpus = lock(corpus);
            let new = corpus
                .entries()
                .rev()
                .filter(|entry| entry.number >= self.loaded);
            for entry in new
                .filter(|entry| !entry.trace.choices.is_empty())
                .take(MOST_SAVED)
            {
                folder.save_case(&entry.trace.values())?;
            }
        }
        let failures = std::mem::take(&mut *lock(failures)).finish(test, options)?;
        let is_generated = failures.iter().any(|failure| !failure.choices.is_empty());
        let mut total = Report {
            failures,
            is_generated,
            ..Report::default()
        };
        let mut last_discard = None;
        for worker in self.workers {
            total.cases += worker.report.cases;
            total.discarded += worker.report.discarded;
            total.is_generated |= worker.report.is_generated;
            total.warning = total.warning.or(worker.report.warning);
            last_discard = last_discard.or(worker.last_discard);
        }
        if let Some(reason) = last_discard.filter(|_| total.cases == 0 && total.is_ok()) {
            total.fail_for_discards(&reason);
        }
        Ok(total)
    }
}

impl fmt::Debug for Fuzzer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Fuzzer").field(&self.progress()).finish()
    }
}

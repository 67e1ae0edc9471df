//! One thread of the fuzzer.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::corpus::{Entry, MOST_FEATURES};
use super::mutate::{choice_of, mutate, words_in};
use super::{Shared, lock};
use crate::choices::{Choice, Choices, Random};
use crate::compute::{Case, Feature, Machine, Observations};
use crate::error::{Error, Result};
use crate::testing::Report;
use crate::testing::trial::{self, Verdict};
use crate::value::{IdMap, Value};

/// How many cases are made from one entry before the next is picked.
const BATCH: usize = 32;
/// How many choices are made from snapshots for each that is made in a case from the start.
const SNAPSHOT_SHARE: i64 = 6;
const MOST_DEBT: i64 = 100_000;

pub(super) struct Worker {
    random: Random,
    /// The length of the shortest case in which this worker has seen each feature. Most cases have
    /// nothing new, and this tells so without a lock.
    shortest: IdMap<Feature, usize>,
    /// The entry that the batch is made from, and another to borrow parts from.
    parents: Option<(Arc<Entry>, Arc<Entry>)>,
    hints: Arc<[Choice]>,
    /// What the last case compared. The next one starts from the same entry, so the same values
    /// are likely to matter in it, even if they were nothing new.
    compared: Vec<(Value, Value)>,
    left_in_batch: usize,
    /// A case from the start costs many times what one from a snapshot does, so the two take turns
    /// by the choices that they make. While this is negative, it is the turn of the snapshots.
    credit: i64,
    has_snapshots: bool,
    pub report: Report,
    pub last_discard: Option<Error>,
}

impl Worker {
    pub fn new(seed: u64) -> Self {
        Self {
            random: Random(seed),
            shortest: IdMap::default(),
            parents: None,
            hints: Arc::default(),
            compared: Vec::new(),
            left_in_batch: 0,
            credit: 0,
            has_snapshots: false,
            report: Report::default(),
            last_discard: None,
        }
    }

    /// Makes one new case, and runs it.
    pub fn try_next(&mut self, shared: &Shared) {
        if self.left_in_batch == 0 {
            let mut corpus = lock(&shared.corpus);
            self.parents = corpus
                .pick(&mut self.random)
                .zip(corpus.pick(&mut self.random));
            self.hints = corpus.hints.clone();
            self.left_in_batch = BATCH;
        }
        self.left_in_batch -= 1;
        let hints = match self.compared.is_empty() || self.random.one_in(2) {
            true => self.hints.clone(),
            false => self
                .compared
                .iter()
                .flat_map(|(a, b)| [a, b])
                .filter_map(choice_of)
                .collect(),
        };
        let chance = Choices::hinted(self.random.next(), hints);
        let Some((parent, other)) = self.parents.clone() else {
            self.run_from_start(shared, chance);
            return;
        };
        match &parent.snapshot {
            Some(snapshot) if self.credit < 0 => {
                let length = match shared.options.keeps_snapshots {
                    true => self.go_on(shared, snapshot.clone(), chance),
                    false => self.replay_and_go_on(shared, &parent, chance),
                };
                self.credit += length.saturating_sub(parent.trace.choices.len()) as i64;
            }
            _ => {
                let choices = match self.random.one_in(8) {
                    true => chance,
                    false => Choices::given(mutate(&parent, &other, &self.hints, &mut self.random)),
                };
                let length = self.run_from_start(shared, choices) as i64;
                self.credit = (self.credit - SNAPSHOT_SHARE * length).max(-MOST_DEBT);
                // An entry without a snapshot must not use up the turns of those that have one.
                if parent.snapshot.is_none() && self.has_snapshots {
                    self.left_in_batch = 0;
                }
            }
        }
    }

    pub fn replay(&mut self, shared: &Shared, values: Vec<i128>) {
        self.run_from_start(shared, Choices::given(values));
    }

    fn run_from_start(&mut self, shared: &Shared, choices: Choices) -> usize {
        let mut machine = shared.test.environment.machine();
        let begun = shared.test.begin(&mut machine, observed(choices));
        self.run(shared, &mut machine, begun, |_| ())
    }

    fn go_on(&mut self, shared: &Shared, mut machine: Box<Machine>, chance: Choices) -> usize {
        // The clone must not give its new cells the identities that other clones give theirs.
        machine.state.ids.abandon_range();
        let begun = hand_over(&mut machine, chance);
        self.run(shared, &mut machine, begun, |_| ())
    }

    fn replay_and_go_on(&mut self, shared: &Shared, entry: &Entry, chance: Choices) -> usize {
        let mut machine = shared.test.environment.machine();
        let begun = shared
            .test
            .begin(&mut machine, observed(Choices::given(entry.trace.values())));
        let mut chance = Some(chance);
        self.run(shared, &mut machine, begun, |machine| {
            let has_arrived = machine
                .case()
                .is_ok_and(|case| case.choices.position() >= entry.trace.choices.len());
            if let Some(chance) = chance.take_if(|_| has_arrived) {
                let _ = hand_over(machine, chance);
            }
        })
    }

    /// Runs a case that has begun to its end, and learns from it. Gives the number of its choices.
    fn run(
        &mut self,
        shared: &Shared,
        machine: &mut Machine,
        begun: Result<()>,
        mut after_action: impl FnMut(&mut Machine),
    ) -> usize {
        let outcome = begun.and_then(|()| {
            trial::run(machine, &shared.options, |machine| {
                let has_room = machine.has_room_for_action();
                self.learn(shared, machine, has_room);
                after_action(machine);
            })
        });
        self.learn(shared, machine, false);
        let trial = shared.test.judge(machine, outcome);
        self.report.count(&trial);
        self.compared.clear();
        let comparisons = trial
            .case
            .observations
            .iter()
            .flat_map(|seen| &seen.comparisons);
        self.compared.extend(comparisons.take(16).cloned());
        let length = trial.case.choices.position();
        let mut is_over = length == 0;
        match trial.verdict {
            Verdict::Passed(_) => {}
            Verdict::Discarded(reason) => self.last_discard = Some(reason),
            Verdict::Interrupted(_) => is_over = true,
            Verdict::Failed(_) => {
                lock(&shared.failures).offer(trial);
                is_over = true;
            }
        }
        if is_over {
            shared.is_over.store(true, Relaxed);
        }
        length
    }

    /// Offers the case so far to the corpus, if it has done anything new since the last look.
    fn learn(&mut self, shared: &Shared, machine: &mut Machine, can_go_on: bool) {
        let Ok(case) = machine.case() else { return };
        let length = case.choices.position();
        let Some(mut seen) = case.observations.replace(Observations::default()) else {
            return;
        };
        let is_full = self.shortest.len() >= MOST_FEATURES;
        seen.features.retain(|feature| {
            let is_new = self
                .shortest
                .get(feature)
                .map_or(!is_full, |shortest| length < *shortest);
            if is_new {
                self.shortest.insert(*feature, length);
            }
            is_new
        });
        if !seen.features.is_empty() {
            self.has_snapshots |= can_go_on;
            let trace = case.choices.trace.clone();
            let both_ways = seen.comparisons.iter().flat_map(|(a, b)| [(a, b), (b, a)]);
            let comparisons = both_ways.filter_map(|(a, b)| Some((choice_of(a), choice_of(b)?)));
            lock(&shared.corpus).offer(&seen.features, &seen.branches, length, |number| Entry {
                number,
                trace,
                snapshot: can_go_on.then(|| Box::new(machine.clone())),
                comparisons: comparisons.collect(),
                words: words_in(seen.operands.iter()),
            });
        }
        seen.clear();
        if let Ok(case) = machine.case() {
            case.observations = Some(seen);
        }
    }
}

fn observed(choices: Choices) -> Case {
    Case {
        observations: Some(Observations::default()),
        ..Case::new(choices)
    }
}

/// Lets chance choose a few more actions for a machine that stands between two.
fn hand_over(machine: &mut Machine, chance: Choices) -> Result<()> {
    machine.case()?.choices.go_on_as(chance);
    machine.plan_actions(true)
}

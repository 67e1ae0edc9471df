//! The cases that the fuzzer goes on from.
//!
//! Each feature belongs to the shortest case that has it, and a case stays for as long as it owns a
//! feature. That keeps the corpus small, and leaves a series of actions room to grow.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::choices::{Choice, Random, Trace};
use crate::compute::{Feature, Machine};
use crate::value::{IdMap, IdSet};

/// When there are more entries than this, the oldest goes, so that memory stays bounded.
const MOST_ENTRIES: usize = 4_096;
/// Beyond this many features, no more are learned.
pub(super) const MOST_FEATURES: usize = 1 << 21;
const MOST_HINTS: usize = 256;

pub(super) struct Entry {
    /// Counts the entries in order of arrival.
    pub number: usize,
    pub trace: Trace,
    /// The machine after the last of those choices, if that was between two actions.
    pub snapshot: Option<Box<Machine>>,
    /// Pairs of values that the case compared and found different.
    pub comparisons: Vec<(Option<Choice>, Choice)>,
    /// The strings and names in what it compared, each as the choices of its characters.
    pub words: Vec<Vec<i128>>,
}

struct Held {
    entry: Arc<Entry>,
    features: usize,
    picks: u64,
}

#[derive(Default)]
pub(super) struct Corpus {
    held: BTreeMap<usize, Held>,
    added: usize,
    /// For each feature, the length and the number of the entry that owns it.
    owners: IdMap<Feature, (usize, usize)>,
    branches: IdSet<Feature>,
    /// Values that the program has compared something with.
    pub hints: Arc<[Choice]>,
}

impl Corpus {
    pub fn added(&self) -> usize {
        self.added
    }

    pub fn coverage(&self) -> usize {
        self.branches.len()
    }

    pub fn entries(&self) -> impl DoubleEndedIterator<Item = &Entry> {
        self.held.values().map(|held| &*held.entry)
    }

    /// Adds the entry that `make` makes from its number, if a case of this length is the first or
    /// the shortest with any of the features.
    pub fn offer(
        &mut self,
        features: &[Feature],
        branches: &[Feature],
        length: usize,
        make: impl FnOnce(usize) -> Entry,
    ) {
        self.branches.extend(branches);
        let number = self.added;
        let mut won = 0;
        for feature in features {
            let is_won = match self.owners.get(feature) {
                Some((shortest, _)) => length < *shortest,
                None => self.owners.len() < MOST_FEATURES,
            };
            if is_won {
                won += 1;
                if let Some((_, loser)) = self.owners.insert(*feature, (length, number)) {
                    self.take_feature_from(loser);
                }
            }
        }
        if won > 0 {
            let entry = Arc::new(make(number));
            self.learn_hints(&entry);
            self.held.insert(
                number,
                Held {
                    entry,
                    features: won,
                    picks: 0,
                },
            );
            self.added += 1;
            if self.held.len() > MOST_ENTRIES {
                self.held.pop_first();
            }
        }
    }

    fn take_feature_from(&mut self, number: usize) {
        if let Some(held) = self.held.get_mut(&number) {
            held.features -= 1;
            if held.features == 0 {
                self.held.remove(&number);
            }
        }
    }

    /// A value that one of the case's own choices had says nothing new.
    fn learn_hints(&mut self, entry: &Entry) {
        let mut hints = self.hints.to_vec();
        for (_, wanted) in &entry.comparisons {
            let is_wanted = |choice: &Choice| {
                choice.value == wanted.value && choice.domain.kind == wanted.domain.kind
            };
            if !hints.iter().chain(&entry.trace.choices).any(is_wanted) {
                hints.push(*wanted);
            }
        }
        self.hints = hints[hints.len().saturating_sub(MOST_HINTS)..].into();
    }

    /// Picks an entry to go on from. Those that have had the fewest turns are likeliest, so a new
    /// one gets most of the effort for a while.
    pub fn pick(&mut self, random: &mut Random) -> Option<Arc<Entry>> {
        let first = *self.held.keys().next()?;
        let mut candidate = || {
            let number = match random.one_in(3) {
                true => self.held.keys().nth_back(random.geometric(3)).copied(),
                false => None,
            };
            let number = number.unwrap_or_else(|| first + random.below(self.added - first));
            self.held
                .range(number..)
                .next()
                .map(|(number, held)| (held.picks, *number))
        };
        let (_, number) = candidate().min(candidate())?;
        let held = self.held.get_mut(&number)?;
        held.picks += 1;
        Some(held.entry.clone())
    }
}

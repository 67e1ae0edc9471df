//! Shrinking: finding the simplest series of choices that still fails.
//!
//! Each pass proposes edits to the best series so far, and an edit is kept if the case that it
//! generates fails in the same way and is [simpler](Trace::is_simpler_than). The passes that change
//! one thing run most often. Those that change several things at once have many more edits to try,
//! and mostly wait until the others no longer help.

mod numbers;
mod structure;

use std::hash::{DefaultHasher, Hash, Hasher};

use crate::choices::{Choice, Trace};
use crate::value::IdSet;

/// Shrinking ends early with this error when the caller's budget is spent.
type Step<T = ()> = Result<T, ()>;

type Attempt<'a> = dyn FnMut(Vec<i128>, usize) -> Step<Option<Trace>> + 'a;

struct Shrinker<'a> {
    best: Trace,
    attempt: &'a mut Attempt<'a>,
    /// The hashes of the series that have been tried.
    tried: IdSet<u64>,
    improvements: usize,
}

/// Shrinks a failing case. `attempt` runs a series, and may stop a case that makes more choices
/// than it is told. It gives the case's trace if that fails alike and is simpler than any before.
pub(super) fn shrink(
    start: Trace,
    mut attempt: impl FnMut(Vec<i128>, usize) -> Step<Option<Trace>>,
) -> Step {
    let mut shrinker = Shrinker {
        best: start,
        attempt: &mut attempt,
        tried: IdSet::default(),
        improvements: 0,
    };
    let mut round = 0;
    loop {
        round += 1;
        let before = shrinker.improvements;
        shrinker.drop_items()?;
        shrinker.zero_spans()?;
        shrinker.hoist_descendants()?;
        shrinker.lower_equal_numbers()?;
        shrinker.lower_numbers()?;
        // Two numbers that must stay close could otherwise creep down in turns for ever.
        if shrinker.improvements > before && round % 3 != 0 {
            continue;
        }
        shrinker.drop_runs()?;
        shrinker.sort_spans()?;
        shrinker.drop_and_renumber()?;
        shrinker.lower_pairs()?;
        shrinker.lower_neighbours()?;
        shrinker.switch_alternatives()?;
        if shrinker.improvements == before {
            return Ok(());
        }
    }
}

impl Shrinker<'_> {
    /// Tries a series, and says whether it has become the best.
    fn consider(&mut self, values: Vec<i128>) -> Step<bool> {
        let mut hasher = DefaultHasher::new();
        values.hash(&mut hasher);
        let is_same = self
            .best
            .choices
            .iter()
            .map(|choice| &choice.value)
            .eq(&values);
        if is_same || !self.tried.insert(hasher.finish()) {
            return Ok(false);
        }
        // The choices of an action that is rejected count for a while, so there is some slack.
        let Some(better) = (self.attempt)(values, 2 * self.best.choices.len() + 16)? else {
            return Ok(false);
        };
        self.best = better;
        self.improvements += 1;
        Ok(true)
    }

    /// Tries the best series with other values for some choices, if their domains have those.
    fn consider_changes(&mut self, changes: impl IntoIterator<Item = (usize, i128)>) -> Step<bool> {
        let mut values = self.best.values();
        for (index, value) in changes {
            match self.choice(index) {
                Some(choice) if choice.domain.contains(value) => values[index] = value,
                _ => return Ok(false),
            }
        }
        self.consider(values)
    }

    fn choice(&self, index: usize) -> Option<Choice> {
        self.best.choices.get(index).copied()
    }

    /// Finds the greatest amount up to `most` that `edit` succeeds with, as if all lesser ones did.
    /// An edit that fails with 1 costs two attempts.
    fn greatest(
        &mut self,
        most: i128,
        mut edit: impl FnMut(&mut Self, i128) -> Step<bool>,
    ) -> Step {
        if most < 1 || edit(self, most)? {
            return Ok(());
        }
        let mut good = 0;
        let mut bad = 1;
        while bad < most && edit(self, bad)? {
            good = bad;
            bad = bad.saturating_mul(bad.max(2));
        }
        bad = bad.min(most);
        while good + 1 < bad {
            let middle = good + (bad - good) / 2;
            *if edit(self, middle)? {
                &mut good
            } else {
                &mut bad
            } = middle;
        }
        Ok(())
    }
}

//! Generation as a series of numeric choices, and shrinking as editing that series.
//!
//! A generator builds a well-formed case from any series, so shrinking needs to know nothing about
//! the case: it edits the series and runs the generator again. Choice 0 is always the simplest, and
//! a series that has run out gives only zeros.

use std::ops::Range;

use crate::builtins::next_random;

pub(super) type Label = u8;

pub(super) struct Choices {
    source: Origin,
    /// While this is set, every choice is 0.
    pub is_forced: bool,
    trace: Trace,
}

enum Origin {
    Random(u64),
    Given(std::vec::IntoIter<u64>),
}

/// The choices that built something, and which stretches of them built its parts.
#[derive(Clone, Default)]
pub(super) struct Trace {
    choices: Vec<u64>,
    /// The label of each part and its range in `choices`. Shrinking may replace a part by one
    /// inside it that has the same label.
    parts: Vec<(Label, Range<usize>)>,
}

impl Choices {
    pub fn random(seed: u64) -> Self {
        Self {
            source: Origin::Random(seed),
            is_forced: false,
            trace: Trace::default(),
        }
    }

    pub fn given(choices: Vec<u64>) -> Self {
        Self {
            source: Origin::Given(choices.into_iter()),
            is_forced: false,
            trace: Trace::default(),
        }
    }

    /// A number from 0 to `most`.
    pub fn up_to(&mut self, most: u64) -> u64 {
        let raw = match &mut self.source {
            Origin::Random(seed) => next_random(seed),
            Origin::Given(choices) => choices.next().unwrap_or(0),
        };
        let raw = if self.is_forced { 0 } else { raw };
        *self
            .trace
            .choices
            .push_mut(most.checked_add(1).map_or(raw, |count| raw % count))
    }

    /// An index below `count`, which is not zero.
    pub fn below(&mut self, count: usize) -> usize {
        self.up_to(count as u64 - 1) as usize
    }

    pub fn pick<'a, T>(&mut self, options: &'a [T]) -> &'a T {
        &options[self.below(options.len())]
    }

    /// A number from 0 to `most`, whose number of digits is as likely to be small as large.
    pub fn skewed(&mut self, most: u64) -> u64 {
        let bits = self.up_to(u64::from(u64::BITS - most.leading_zeros()) * 5 / 4) as u32;
        self.up_to(
            most.min(
                1_u64
                    .checked_shl(bits.max(2))
                    .map_or(u64::MAX, |power| power - 1),
            ),
        )
    }

    /// Where a part begins, to be given to [`end_part`](Self::end_part).
    pub fn position(&self) -> usize {
        self.trace.choices.len()
    }

    pub fn end_part(&mut self, label: Label, start: usize) {
        self.trace.parts.push((label, start..self.position()));
    }

    /// Chooses whether a series with `average` items on average gets another. The caller should
    /// start each item's part with this choice, so that shrinking can drop any one item.
    pub fn goes_on(&mut self, average: u64) -> bool {
        self.up_to(average) != 0
    }

    pub fn into_trace(self) -> Trace {
        self.trace
    }
}

impl Trace {
    /// A shorter trace is simpler, and traces of equal length compare choice by choice. No chain of
    /// ever simpler traces is endless, so shrinking terminates.
    pub fn is_simpler_than(&self, other: &Self) -> bool {
        (self.choices.len(), &self.choices) < (other.choices.len(), &other.choices)
    }

    /// Edited series that may be simpler. The edits come in this order: replacing a part by a few
    /// zeros, replacing a part by one inside it, and lowering a single choice.
    pub fn edits(&self) -> impl Iterator<Item = Choices> + use<> {
        let mut parts = self.parts.clone();
        parts.sort_by_key(|(_, part)| std::cmp::Reverse(part.len()));
        let mut edits: Vec<(Range<usize>, Replacement)> = Vec::new();
        edits.extend(parts.iter().flat_map(|(_, part)| {
            [0, 1, 2, 3].map(|zeros| (part.clone(), Replacement::Zeros(zeros)))
        }));
        for (label, outer) in &parts {
            let inner = parts
                .iter()
                .filter(|(own, _)| own == label)
                .map(|(_, inner)| inner)
                .filter(|inner| {
                    *inner != outer && outer.start <= inner.start && inner.end <= outer.end
                });
            edits.extend(
                inner
                    .take(24)
                    .map(|inner| (outer.clone(), Replacement::Part(inner.clone()))),
            );
        }
        for (index, &choice) in self.choices.iter().enumerate() {
            let distances = std::iter::successors(Some(choice), |distance| Some(distance / 2))
                .take_while(|distance| *distance > 0);
            edits.extend(
                distances
                    .map(|distance| (index..index + 1, Replacement::Choice(choice - distance))),
            );
        }
        let choices = self.choices.clone();
        edits.into_iter().map(move |(stretch, replacement)| {
            let replacement = match replacement {
                Replacement::Zeros(count) => vec![0; count],
                Replacement::Part(part) => choices[part].to_vec(),
                Replacement::Choice(choice) => vec![choice],
            };
            Choices::given(
                [
                    &choices[..stretch.start],
                    &replacement,
                    &choices[stretch.end..],
                ]
                .concat(),
            )
        })
    }
}

enum Replacement {
    Zeros(usize),
    Part(Range<usize>),
    Choice(u64),
}

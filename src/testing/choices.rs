//! Generation as a series of choices, and shrinking as editing that series.
//!
//! Whatever is built from any series is well-formed, so shrinking needs to know nothing about it. Choice 0 is
//! always the simplest, and a series that has run out gives only zeros.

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
    /// Each with a label. Parts with the same label can stand in for each other.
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

    /// Whether a series that should have `average` items goes on. Each item is a part that starts with this
    /// choice, so that shrinking can drop any one.
    pub fn goes_on(&mut self, average: u64) -> bool {
        self.up_to(average) != 0
    }

    pub fn into_trace(self) -> Trace {
        self.trace
    }
}

impl Trace {
    /// Shorter is simpler, and then smaller. No chain of ever simpler traces is endless.
    pub fn is_simpler_than(&self, other: &Self) -> bool {
        (self.choices.len(), &self.choices) < (other.choices.len(), &other.choices)
    }

    /// Edits that may be simpler, the boldest first.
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

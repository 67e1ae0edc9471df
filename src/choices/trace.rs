//! The record of the choices that built a case.

use std::cmp::Ordering;
use std::ops::Range;

use super::choice::Choice;

/// Says what a span built. Spans with the same label can stand in for each other.
pub(crate) type Label = u8;

/// The label of an item of a series. Its span begins with the choice that there is one.
pub(crate) const ITEM: Label = Label::MAX;

/// A stretch of choices that built one part of a case.
#[derive(Clone)]
pub(crate) struct Span {
    pub label: Label,
    pub range: Range<usize>,
}

#[derive(Clone, Default)]
pub(crate) struct Trace {
    pub choices: Vec<Choice>,
    /// In the order in which they ended, so each comes after those inside it.
    pub spans: Vec<Span>,
}

impl Trace {
    /// The series that builds the case again.
    pub fn values(&self) -> Vec<i128> {
        self.choices.iter().map(|choice| choice.value).collect()
    }

    /// A shorter trace is simpler, and traces of equal length compare choice by choice. No chain of
    /// ever simpler traces is endless, so shrinking terminates.
    pub fn is_simpler_than(&self, other: &Self) -> bool {
        let by_choice = || {
            let mut orders = self
                .choices
                .iter()
                .zip(&other.choices)
                .map(|(a, b)| a.compare(*b));
            orders
                .find(|order| order.is_ne())
                .unwrap_or(Ordering::Equal)
        };
        self.choices
            .len()
            .cmp(&other.choices.len())
            .then_with(by_choice)
            .is_lt()
    }

    /// The series with a stretch replaced.
    pub fn spliced(&self, range: Range<usize>, replacement: &[i128]) -> Vec<i128> {
        let mut values = self.values();
        values.splice(range, replacement.iter().copied());
        values
    }

    pub fn values_in(&self, range: Range<usize>) -> Vec<i128> {
        self.choices[range]
            .iter()
            .map(|choice| choice.value)
            .collect()
    }
}

impl Span {
    /// Whether another span of the same label lies inside this one, as a subtree does in a tree.
    pub fn has_descendant(&self, other: &Self) -> bool {
        self.label == other.label
            && self.range != other.range
            && self.range.start <= other.range.start
            && other.range.end <= self.range.end
    }
}

//! Shrinking for quickcheck, which wants a list of candidates and says nothing of how they fared.

use std::ops::Range;

use crate::choices::{Choices, Trace};

/// How many of the spans inside a span are tried in its place.
const DESCENDANTS: usize = 24;

enum Replacement {
    Zeros(usize),
    Span(Range<usize>),
    Choice(i128),
}

/// Edited series that may be simpler. The edits come in this order: replacing a span by a few
/// zeros, replacing a span by one inside it, and lowering a single choice.
pub(super) fn edits(trace: &Trace) -> impl Iterator<Item = Choices> + use<> {
    let mut spans = trace.spans.clone();
    spans.sort_by_key(|span| std::cmp::Reverse(span.range.len()));
    let mut edits: Vec<(Range<usize>, Replacement)> = Vec::new();
    for span in &spans {
        edits.extend([0, 1, 2, 3].map(|zeros| (span.range.clone(), Replacement::Zeros(zeros))));
    }
    for outer in &spans {
        let inner = spans
            .iter()
            .filter(|inner| outer.has_descendant(inner))
            .take(DESCENDANTS);
        edits.extend(
            inner.map(|inner| (outer.range.clone(), Replacement::Span(inner.range.clone()))),
        );
    }
    for (index, choice) in trace.choices.iter().enumerate() {
        let distances = std::iter::successors(Some(choice.value), |distance| Some(distance / 2));
        let lower = distances.take_while(|distance| *distance != 0);
        edits.extend(lower.map(|by| (index..index + 1, Replacement::Choice(choice.value - by))));
    }
    let trace = trace.clone();
    edits.into_iter().map(move |(range, replacement)| {
        let replacement = match replacement {
            Replacement::Zeros(count) => vec![0; count],
            Replacement::Span(span) => trace.values_in(span),
            Replacement::Choice(value) => vec![value],
        };
        Choices::given(trace.spliced(range, &replacement))
    })
}

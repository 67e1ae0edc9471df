//! The passes that remove, merge and reorder the parts of a case.

use std::ops::Range;

use super::{Shrinker, Step};
use crate::choices::{ITEM, Kind, Span};

/// The longest run of choices that is dropped without regard to spans.
const LONGEST_RUN: usize = 8;
/// How many other spans or numbers are tried with each span.
const PARTNERS: usize = 16;

impl Shrinker<'_> {
    /// The spans from the outside in, and from the left.
    fn spans(&self) -> Vec<Span> {
        let mut spans = self.best.spans.clone();
        spans.retain(|span| !span.range.is_empty());
        spans.sort_by_key(|span| (span.range.start, std::cmp::Reverse(span.range.end)));
        spans
    }

    /// Calls `pass` with all the spans and the index of each in turn. They are worked out afresh
    /// after each improvement, and the same index is tried again.
    fn for_each_span(&mut self, mut pass: impl FnMut(&mut Self, &[Span], usize) -> Step) -> Step {
        let mut spans = self.spans();
        let mut index = 0;
        while index < spans.len() {
            let before = self.improvements;
            pass(self, &spans, index)?;
            if self.improvements == before {
                index += 1;
            } else {
                spans = self.spans();
            }
        }
        Ok(())
    }

    /// Drops each span, with as many of the items that follow it as will go.
    pub(super) fn drop_items(&mut self) -> Step {
        self.for_each_span(|this, spans, index| {
            let ends: Vec<_> = siblings(spans, index).map(|span| span.range.end).collect();
            let start = spans[index].range.start;
            let original = this.best.clone();
            this.greatest(ends.len() as i128, |this, count| {
                this.consider(original.spliced(start..ends[count as usize - 1], &[]))
            })
        })
    }

    /// Replaces each span by the simplest of its kind, or else by the simplest of its shape.
    pub(super) fn zero_spans(&mut self) -> Step {
        self.for_each_span(|this, spans, index| {
            let range = spans[index].range.clone();
            if range.len() < 2 {
                return Ok(());
            }
            let same_shape =
                this.best.choices[range.clone()]
                    .iter()
                    .map(|choice| match choice.domain.kind {
                        Kind::More => choice.value,
                        _ => choice.domain.simplest(),
                    });
            let same_shape = same_shape.collect();
            for replacement in [vec![0], vec![0; 2], same_shape] {
                if this.consider(this.best.spliced(range.clone(), &replacement))? {
                    break;
                }
            }
            Ok(())
        })
    }

    /// Replaces a tree by one of its subtrees.
    pub(super) fn hoist_descendants(&mut self) -> Step {
        self.for_each_span(|this, spans, index| {
            let outer = &spans[index];
            let inside = spans[index..]
                .iter()
                .take_while(|span| span.range.start < outer.range.end);
            let descendants =
                inside.filter(|span| outer.label != ITEM && outer.has_descendant(span));
            for inner in descendants.take(4 * PARTNERS) {
                let replacement = this.best.values_in(inner.range.clone());
                if this.consider(this.best.spliced(outer.range.clone(), &replacement))? {
                    break;
                }
            }
            Ok(())
        })
    }

    /// Drops short runs of choices wherever they lie. That merges two lists, by dropping the end of
    /// one and the start of the next, and prunes what a function has drawn without any spans. It
    /// also drops the start of the series, and its end.
    pub(super) fn drop_runs(&mut self) -> Step {
        for length in (1..=LONGEST_RUN).rev() {
            let mut start = 0;
            while start + length <= self.best.choices.len() {
                if !self.consider(self.best.spliced(start..start + length, &[]))? {
                    start += 1;
                }
            }
        }
        Ok(())
    }

    /// Sorts the items of each series, or else swaps two spans of one kind.
    pub(super) fn sort_spans(&mut self) -> Step {
        self.for_each_span(|this, spans, index| {
            let compare = |a: &Range<usize>, b: &Range<usize>| {
                let choices = &this.best.choices;
                let mut orders = a
                    .clone()
                    .zip(b.clone())
                    .map(|(a, b)| choices[a].compare(choices[b]));
                orders
                    .find(|order| order.is_ne())
                    .unwrap_or(a.len().cmp(&b.len()))
            };
            let first = spans[index].range.clone();
            let mut items: Vec<_> = siblings(spans, index)
                .map(|span| span.range.clone())
                .collect();
            let all = first.start..items.last().map_or(first.end, |last| last.end);
            items.sort_by_cached_key(|item| {
                Vec::from_iter(item.clone().map(|at| this.best.choices[at].value.abs()))
            });
            let sorted: Vec<_> = items
                .into_iter()
                .flat_map(|item| this.best.values_in(item))
                .collect();
            let mut edits = vec![this.best.spliced(all, &sorted)];

            let later = spans[index..]
                .iter()
                .filter(|span| span.label == spans[index].label && span.range.start >= first.end);
            let simpler = later
                .map(|span| span.range.clone())
                .filter(|other| compare(other, &first).is_lt());
            for second in simpler.take(PARTNERS) {
                let parts = [second.clone(), first.end..second.start, first.clone()];
                let swapped = parts.map(|part| this.best.values_in(part)).concat();
                edits.push(this.best.spliced(first.start..second.end, &swapped));
            }
            this.consider_any(edits)
        })
    }

    /// Drops a span, and lowers by one a number that may count it or point past it: a length, an
    /// index, or all such numbers after it.
    pub(super) fn drop_and_renumber(&mut self) -> Step {
        self.for_each_span(|this, spans, index| {
            let range = spans[index].range.clone();
            let choices = &this.best.choices;
            let is_count = |at: &usize| {
                let choice = choices[*at];
                matches!(choice.domain.kind, Kind::Integer | Kind::Index)
                    && choice.value > choice.domain.least.max(0)
            };
            let earlier = (0..range.start).filter(is_count);
            let later = (range.end..choices.len()).filter(is_count);
            let singly = (earlier
                .clone()
                .rev()
                .take(PARTNERS / 2)
                .chain(earlier.take(2)))
            .chain(
                later
                    .clone()
                    .take(PARTNERS / 2)
                    .chain(later.clone().rev().take(2)),
            );
            let lowered = |places: Vec<usize>| {
                let mut values = this.best.values();
                places.into_iter().for_each(|at| values[at] -= 1);
                values.drain(range.clone());
                values
            };
            let mut edits: Vec<_> = singly.map(|at| lowered(vec![at])).collect();
            edits.push(lowered(later.collect()));
            // Two items may cancel out, as a push and a pop do.
            for other in siblings(spans, index).skip(2).take(PARTNERS) {
                let between = this.best.values_in(range.end..other.range.start);
                edits.push(this.best.spliced(range.start..other.range.end, &between));
            }
            edits.extend(
                siblings(spans, index)
                    .nth(1)
                    .map(|next| this.best.spliced(range.start..next.range.end, &[])),
            );
            this.consider_any(edits)
        })
    }

    /// Takes an earlier alternative, which may need more or fewer of the choices after it.
    pub(super) fn switch_alternatives(&mut self) -> Step {
        let mut index = 0;
        while let Some(choice) = self.choice(index) {
            let is_alternative = choice.domain.kind != Kind::More && choice.domain.size() <= 16;
            let mut edits = Vec::new();
            for value in (choice.domain.least.max(0)..choice.value).take_while(|_| is_alternative) {
                let ends = (index + 2..=self.best.choices.len()).take(4);
                edits.extend(ends.map(|end| self.best.spliced(index..end, &[value])));
            }
            self.consider_any(edits)?;
            index += 1;
        }
        Ok(())
    }

    fn consider_any(&mut self, edits: Vec<Vec<i128>>) -> Step {
        for edit in edits {
            if self.consider(edit)? {
                break;
            }
        }
        Ok(())
    }
}

/// The span at an index, and those of its kind that follow it without a gap.
fn siblings(spans: &[Span], index: usize) -> impl Iterator<Item = &Span> {
    std::iter::successors(Some(&spans[index]), |span| {
        let next = &spans[spans.partition_point(|next| next.range.start < span.range.end)..];
        let mut adjacent = next
            .iter()
            .take_while(|next| next.range.start == span.range.end);
        adjacent.find(|next| next.label == span.label)
    })
}

//! A stable merge sort that stops at each comparison, so that a Lisp function can make it.
//!
//! Each pass merges neighbouring runs of `width` sorted items, and then the width doubles. In the
//! middle of a pass with a width of 2, where `_` is an item that has been moved:
//!
//! ```text
//! items    _ _ _ _ | _ 7 | 5 6      the next comparison is of 7, at `left`, with 5
//! merged   1 2 4 9   3
//! ```

use std::ops::Range;

use crate::value::Value;

#[derive(Clone)]
pub(crate) struct Merge {
    /// A power of two.
    pub width: usize,
    /// The index of the next item of the left run.
    pub left: usize,
    pub merged: Vec<Value>,
}

impl Merge {
    pub fn new() -> Self {
        Self {
            width: 1,
            left: 0,
            merged: Vec::new(),
        }
    }

    /// The indexes that are left of the two runs. What has been merged and did not come from the
    /// left run came from the right one.
    fn runs(&self, length: usize) -> [Range<usize>; 2] {
        let start = self.merged.len() & !(2 * self.width - 1);
        let middle = length.min(start + self.width);
        let end = length.min(middle + self.width);
        [
            self.left..middle,
            middle + self.merged.len() - self.left..end,
        ]
    }

    /// Whether a sort of so many items can be waiting for a comparison in this state.
    pub fn is_waiting(&self, length: usize) -> bool {
        self.width.is_power_of_two()
            && self.width < length
            && (self.merged.len() & !(2 * self.width - 1)..=self.merged.len()).contains(&self.left)
            && self.runs(length).iter().all(|run| !run.is_empty())
    }

    /// Takes the answer to the last comparison, if there was one, and gives the next two items to
    /// compare. `None` means that the items are sorted.
    pub fn advance(&mut self, items: &mut Vec<Value>, is_less: Option<bool>) -> Option<[Value; 2]> {
        if let Some(is_less) = is_less {
            self.take_from(is_less, items);
        }
        while self.width < items.len() {
            let [left, right] = self.runs(items.len());
            if !left.is_empty() && !right.is_empty() {
                // The right item goes first only if it is less, which keeps equal ones in order.
                return Some([items[right.start].copy(), items[left.start].copy()]);
            }
            self.take_from(left.is_empty(), items);
        }
        None
    }

    fn take_from(&mut self, is_right: bool, items: &mut Vec<Value>) {
        let index = self.runs(items.len())[usize::from(is_right)].start;
        self.merged.push(items[index].take());
        self.left += usize::from(!is_right);
        if self.merged.len() == items.len() {
            std::mem::swap(items, &mut self.merged);
            self.merged.clear();
            self.width *= 2;
        }
        if self.merged.len() & (2 * self.width - 1) == 0 {
            self.left = self.merged.len();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_sorts_stably_at_every_length() {
        let key = |item: &Value| item.as_index().unwrap() * 7919 % 11;
        for length in 0..70 {
            let mut items: Vec<_> = (0..length).map(Value::from).collect();
            let mut wanted = items.clone();
            wanted.sort_by_key(key);
            let mut merge = Merge::new();
            let mut answer = None;
            while let Some([a, b]) = merge.advance(&mut items, answer) {
                assert!(merge.is_waiting(length));
                answer = Some(key(&a) < key(&b));
            }
            assert_eq!(items, wanted);
        }
    }
}

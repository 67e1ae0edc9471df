//! The progress of `map` and the other builtins that call a function on each item of a list.

use super::guards::{Duty, Guard};
use crate::error::Result;
use crate::limits::Meter;
use crate::value::Value;

/// A walk's registers: the result at the end, the function, and the arguments of each call.
pub(super) const FUNCTION: u32 = 1;
pub(super) const FIRST_ARGUMENT: u32 = 2;

#[derive(Clone)]
pub(crate) struct Walk {
    items: Vec<Value>,
    next: usize,
    /// What the function gave for each item so far, unless it is folded or ignored.
    results: Vec<Value>,
    style: Style,
}

/// Makes the walk's value from the items and the results.
type Finish = fn(Vec<Value>, Vec<Value>, &mut Meter) -> Result<Value>;

#[derive(Clone)]
enum Style {
    /// The function takes an item and the result so far, which is this at first.
    Fold(Value),
    Collect {
        keeps_items: bool,
        finish: Finish,
    },
    Ignore,
}

/// Takes the last call's result from a walk's registers, and puts the next call's arguments there. Gives their
/// number, or `None` after the last item.
#[inline(never)]
pub(super) fn advance(guards: &mut [Guard], registers: &mut [Value]) -> Option<u32> {
    let Duty::Walk(walk) = &mut guards.last_mut()?.duty else { return None };
    walk.advance(registers.get_mut(FIRST_ARGUMENT as usize..)?.first_chunk_mut()?)
}

impl Walk {
    fn new(items: Vec<Value>, style: Style) -> Self {
        let results = Vec::with_capacity(if matches!(style, Style::Collect { .. }) { items.len() } else { 0 });
        Self { items, next: 0, results, style }
    }

    pub fn fold(items: Vec<Value>, initial: Value) -> Self {
        Self::new(items, Style::Fold(initial))
    }

    pub fn for_effect(items: Vec<Value>) -> Self {
        Self::new(items, Style::Ignore)
    }

    /// `finish` needs only the results.
    pub fn transform(items: Vec<Value>, finish: Finish) -> Self {
        Self::new(items, Style::Collect { keeps_items: false, finish })
    }

    /// `finish` needs the items too.
    pub fn classify(items: Vec<Value>, finish: Finish) -> Self {
        Self::new(items, Style::Collect { keeps_items: true, finish })
    }

    #[inline(always)]
    fn advance(&mut self, arguments: &mut [Value; 2]) -> Option<u32> {
        let result = arguments[0].take();
        let is_first = self.next == 0;
        let item = self.items.get_mut(self.next);
        self.next += 1;
        match &mut self.style {
            Style::Fold(initial) => {
                let so_far = if is_first { initial.take() } else { result };
                let Some(item) = item else {
                    *initial = so_far;
                    return None;
                };
                arguments[0].set(item.take());
                arguments[1].set(so_far);
                return Some(2);
            }
            Style::Collect { keeps_items, .. } => {
                if !is_first {
                    self.results.push(result);
                }
                arguments[0].set(if *keeps_items { item?.clone() } else { item?.take() });
            }
            Style::Ignore => arguments[0].set(item?.take()),
        }
        Some(1)
    }

    /// How many values it has room for.
    pub(super) fn len(&self) -> usize {
        self.items.len() + self.results.len()
    }

    pub(super) fn is_over(&self) -> bool {
        self.next > self.items.len()
    }

    pub(super) fn argument_count(&self) -> u32 {
        if matches!(self.style, Style::Fold(_)) { 2 } else { 1 }
    }

    pub(super) fn finish(self, meter: &mut Meter) -> Result<Value> {
        match self.style {
            Style::Fold(result) => Ok(result),
            Style::Collect { finish, .. } => finish(self.items, self.results, meter),
            Style::Ignore => Ok(Value::UNDEFINED),
        }
    }

    pub(super) fn values(&self) -> impl Iterator<Item = &Value> {
        let initial = if let Style::Fold(initial) = &self.style { Some(initial) } else { None };
        self.items.iter().chain(&self.results).chain(initial)
    }
}

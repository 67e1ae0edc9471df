//! The progress of `map` and the other builtins that call a function on each item of a list.

use super::guards::{Guard, Guards};
use crate::error::Result;
use crate::limits::Meter;
use crate::value::Value;

/// A walk's registers: the result at the end, the function, and the arguments of each call.
pub(super) const FUNCTION: u32 = 1;
pub(super) const FIRST_ARGUMENT: u32 = 2;

#[derive(Clone)]
pub(crate) struct Iteration {
    /// Each item is moved out for its call, and the result may take its place.
    items: Vec<Value>,
    /// How often the walk has advanced.
    next: usize,
    style: Style,
}

/// Makes the walk's value from the results and, if they were kept, the items.
type Finish = fn(Vec<Value>, Vec<Value>, &mut Meter) -> Result<Value>;

#[derive(Clone)]
enum Style {
    /// The function takes an item and the result so far, which is this at first.
    Fold(Value),
    Collect {
        originals: Vec<Value>,
        finish: Finish,
    },
    Ignore,
}

/// Takes the last call's result from a walk's registers, and puts the next call's arguments there. Gives their
/// number, or `None` after the last item.
#[inline(always)]
pub(super) fn advance(guards: &mut Guards, registers: &mut [Value]) -> Option<u32> {
    let Guard::Iteration(iteration) = guards.innermost()? else {
        return None;
    };
    let [first, second] = registers
        .get_mut(FIRST_ARGUMENT as usize..)?
        .first_chunk_mut()?;
    let index = iteration.next;
    let Iteration { items, style, .. } = &mut **iteration;
    let count = match style {
        Style::Fold(initial) => {
            second.set(if index == 0 { initial } else { &mut *first }.take_quickly());
            2
        }
        Style::Collect { .. } if index > 0 => {
            items.get_mut(index - 1)?.set(first.take_quickly());
            1
        }
        _ => 1,
    };
    let item = items.get_mut(index).map(Value::take_quickly);
    iteration.next += 1;
    first.set(item?);
    Some(count)
}

impl Iteration {
    pub fn fold(items: Vec<Value>, initial: Value) -> Self {
        Self {
            items,
            next: 0,
            style: Style::Fold(initial),
        }
    }

    pub fn for_effect(items: Vec<Value>) -> Self {
        Self {
            items,
            next: 0,
            style: Style::Ignore,
        }
    }

    /// `finish` needs only the results.
    pub fn transform(items: Vec<Value>, finish: Finish) -> Self {
        Self {
            items,
            next: 0,
            style: Style::Collect {
                originals: Vec::new(),
                finish,
            },
        }
    }

    /// `finish` needs the items too.
    pub fn classify(items: Vec<Value>, finish: Finish) -> Self {
        Self {
            style: Style::Collect {
                originals: items.clone(),
                finish,
            },
            items,
            next: 0,
        }
    }

    pub(super) fn is_over(&self) -> bool {
        self.next > self.items.len()
    }

    pub(super) fn argument_count(&self) -> u32 {
        if matches!(self.style, Style::Fold(_)) {
            2
        } else {
            1
        }
    }

    /// The walk's value. `second` is what the register of the second argument holds.
    pub(super) fn finish(self, second: Value, meter: &mut Meter) -> Result<Value> {
        match self.style {
            Style::Fold(_) => Ok(second),
            Style::Collect { originals, finish } => finish(self.items, originals, meter),
            Style::Ignore => Ok(Value::UNDEFINED),
        }
    }

    /// All that it holds.
    pub(super) fn values(&self) -> [&[Value]; 2] {
        match &self.style {
            Style::Fold(initial) => [&self.items, std::slice::from_ref(initial)],
            Style::Collect { originals, .. } => [&self.items, originals],
            Style::Ignore => [&self.items, &[]],
        }
    }
}

//! The progress of `map` and the other builtins that call a function on each item of a list.
//!
//! A Rust loop could not be paused or cloned halfway, so such a builtin returns an [`Iteration`]
//! instead. The machine keeps it among its guards and enters a routine whose `Iterate` instruction
//! makes one call each time it runs. The routine's registers are:
//!
//! ```text
//! 0        1          2                3
//! result | function | first argument | second argument, for a fold
//! ```
//!
//! Each call leaves its value in register 2, where [`advance`] picks it up. Mostly the hot loop
//! does not even go back to the routine: a function that would return to it starts again on the
//! next item.

use super::guards::{Guard, Guards};
use crate::error::Result;
use crate::limits::Meter;
use crate::value::{Pair, Value, Vector};

/// The register that holds the function to call.
pub(super) const FUNCTION: u32 = 1;
/// The register where each call's arguments begin, and where its result arrives.
pub(super) const FIRST_ARGUMENT: u32 = 2;

#[derive(Clone)]
pub(crate) struct Iteration {
    /// Each item is moved out for its call, and the result may take its place.
    items: Vec<Value>,
    /// How often the iteration has advanced.
    next: usize,
    style: Style,
}

/// A way to make an iteration's value.
pub(crate) struct Finish {
    /// What a file calls it.
    pub name: &'static str,
    /// Is given the results and, if they were kept, the items.
    pub make: fn(Vec<Value>, Vec<Value>, &mut Meter) -> Result<Value>,
}

#[derive(Clone)]
enum Style {
    /// The function takes an item and the result so far. This holds the initial value.
    Fold(Value),
    Collect {
        originals: Vec<Value>,
        finish: &'static Finish,
    },
    /// The results become a list.
    List,
    Ignore,
}

/// Takes the last call's result from an iteration's registers, and puts the next call's arguments
/// there. Gives their number, or `None` after the last item.
#[inline(always)]
pub(super) fn advance(guards: &mut Guards, registers: &mut [Value]) -> Option<u32> {
    let Guard::Iteration(iteration) = guards.innermost()? else {
        return None;
    };
    advance_in(iteration, registers.get_mut(FIRST_ARGUMENT as usize..)?)
}

/// Does what [`advance`] does from within the call that is ending, whose registers begin with the
/// arguments. It changes nothing if that was the last call.
#[cold]
#[inline(never)]
pub(super) fn advance_from_call(guards: &mut Guards, registers: &mut [Value]) -> Option<u32> {
    match guards.innermost()? {
        Guard::Iteration(iteration) if iteration.next < iteration.items.len() => {
            advance_in(iteration, registers)
        }
        _ => None,
    }
}

#[inline(always)]
fn advance_in(iteration: &mut Iteration, arguments: &mut [Value]) -> Option<u32> {
    let [first, second] = arguments.first_chunk_mut()?;
    let index = iteration.next;
    let Iteration { items, style, .. } = iteration;
    let count = match style {
        Style::Fold(initial) => {
            second.set(if index == 0 { initial } else { &mut *first }.take_quickly());
            2
        }
        Style::Collect { .. } | Style::List if index > 0 => {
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

    /// An iteration whose value is the list of its results.
    pub fn list(items: Vec<Value>) -> Self {
        Self {
            items,
            next: 0,
            style: Style::List,
        }
    }

    pub(super) fn gives_list(&self) -> bool {
        matches!(self.style, Style::List)
    }

    /// What `list->vector` would make of the list of results, paid for as that would be.
    pub(super) fn finish_as_vector(self, meter: &mut Meter) -> Result<Value> {
        let length = self.items.len();
        meter.reserve_each(length, Pair::BYTES)?;
        meter.charge(length / 4)?;
        meter.reserve(length * Vector::ITEM_BYTES + Vector::OVERHEAD)?;
        Ok(Value::vector(self.items))
    }

    /// Collects the result of each call for `finish`, without keeping the items.
    pub fn transform(items: Vec<Value>, finish: &'static Finish) -> Self {
        Self {
            items,
            next: 0,
            style: Style::Collect {
                originals: Vec::new(),
                finish,
            },
        }
    }

    /// Collects the result of each call, and keeps the items too, for a `finish` that needs both.
    pub fn classify(items: Vec<Value>, finish: &'static Finish) -> Self {
        Self {
            style: Style::Collect {
                originals: items.clone(),
                finish,
            },
            items,
            next: 0,
        }
    }

    /// How many items the function has been called on.
    pub(super) fn begun(&self) -> usize {
        self.next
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

    /// Makes the iteration's value. `second` is the content of the second argument's register,
    /// where a fold has its result so far.
    pub(super) fn finish(self, second: Value, meter: &mut Meter) -> Result<Value> {
        match self.style {
            Style::Fold(_) => Ok(second),
            Style::Collect { originals, finish } => (finish.make)(self.items, originals, meter),
            Style::List => {
                meter.reserve_each(self.items.len(), Pair::BYTES)?;
                Ok(Value::list_onto(self.items, Value::NIL))
            }
            Style::Ignore => Ok(Value::UNDEFINED),
        }
    }

    /// What a file holds: the style's name, how often it has advanced, and its
    /// [values](Self::values).
    pub(super) fn saved_parts(&self) -> [Value; 4] {
        let style = match self.style {
            Style::Fold(_) => "fold",
            Style::Collect { finish, .. } => finish.name,
            Style::List => "map",
            Style::Ignore => "for-each",
        };
        let [items, others] = self.values().map(Value::vector);
        [Value::symbol(style), self.next.into(), items, others]
    }

    /// The inverse of [`saved_parts`](Self::saved_parts). `None` means that they make no sense.
    pub(super) fn from_saved_parts(
        parts: [&Value; 4],
        finishes: &[&'static Finish],
    ) -> Option<Self> {
        let [style, next, items, others] = parts;
        let items: Vec<Value> = items.to().ok()?;
        let mut originals: Vec<Value> = others.to().ok()?;
        let style = match style.as_symbol()? {
            "fold" => Style::Fold(originals.pop()?),
            "map" => Style::List,
            "for-each" => Style::Ignore,
            name => Style::Collect {
                originals,
                finish: finishes.iter().find(|finish| finish.name == name)?,
            },
        };
        let next = next.as_index().filter(|next| *next <= items.len())?;
        Some(Self { items, next, style })
    }

    /// All the values that the iteration holds, for measuring memory.
    pub(super) fn values(&self) -> [&[Value]; 2] {
        match &self.style {
            Style::Fold(initial) => [&self.items, std::slice::from_ref(initial)],
            Style::Collect { originals, .. } => [&self.items, originals],
            Style::List | Style::Ignore => [&self.items, &[]],
        }
    }
}

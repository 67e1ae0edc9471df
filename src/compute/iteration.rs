//! The progress of `map` and the other builtins that call a function on each item of a sequence.
//!
//! A Rust loop could not be paused or cloned halfway, so such a builtin returns an [`Iteration`]
//! instead. The machine keeps it among its guards and enters a routine whose `Iterate` instruction
//! makes one call each time it runs. The routine's registers are:
//!
//! ```text
//! 0        1          2                3
//! result | function | first argument | second argument, for a fold or a sort
//! ```
//!
//! Each call leaves its value in register 2, where [`advance`] picks it up. Mostly the hot loop
//! does not even go back to the routine: a function that would return to it starts again on the
//! next item.

use super::guards::{Guard, Guards};
use super::merge::Merge;
use crate::error::{Result, bail};
use crate::limits::Meter;
use crate::value::{Pair, SequenceKind, Value, order};

/// The register that holds the function to call.
pub(super) const FUNCTION: u32 = 1;
/// The register where each call's arguments begin, and where its result arrives.
pub(super) const FIRST_ARGUMENT: u32 = 2;
/// Stands for the number of arguments where only the general path can put them all in place. No
/// function takes so many.
const TOO_MANY: u32 = u32::MAX - 1;

#[derive(Clone)]
pub(crate) struct Iteration {
    /// Each item is moved out for its call, and the result may take its place.
    items: Vec<Value>,
    /// The arguments that follow the item in each call, the same number for each.
    more: Vec<Value>,
    /// How often the iteration has advanced. It is past the number of items once it is over.
    next: usize,
    style: Style,
    /// The kind of sequence that it makes, if it makes one.
    kind: SequenceKind,
}

/// A way to make an iteration's value.
pub(crate) struct Finish {
    /// What a file calls it.
    pub name: &'static str,
    /// Is given the results and, if they were kept, the items.
    pub make: fn(Vec<Value>, Vec<Value>, SequenceKind, &mut Meter) -> Result<Value>,
}

/// Ends a sort by a function such as `compare`, whose -1 and 1 would both count as true.
static NEGATIVE_ANSWER: Finish = Finish {
    name: "negative-answer",
    make: |_, _, _, _| {
        bail!(
            Type,
            "sort: the function gave a negative number, but should say whether a < b"
        )
    },
};

/// What becomes of the results of the calls.
#[derive(Clone)]
pub(crate) enum Style {
    /// Each is the last argument of the next call. This holds the initial value.
    Fold(Value),
    /// They go to a [`Finish`], with a copy of the items if it needs those.
    Collect(&'static Finish, Vec<Value>),
    /// They become a sequence.
    Map,
    Ignore,
    /// The first that is true ends the iteration, whose value is then this item.
    Find(Value),
    /// Each says whether one item belongs before another.
    Sort(Merge),
}

/// Takes the last call's result from an iteration's registers, and puts the next call's arguments
/// there. Gives their number, or `None` after the last item.
#[inline(always)]
pub(super) fn advance(guards: &mut Guards, registers: &mut [Value]) -> Option<u32> {
    let Guard::Iteration(iteration) = guards.innermost()? else {
        return None;
    };
    iteration.advance(registers.get_mut(FIRST_ARGUMENT as usize..)?)
}

/// Does what [`advance`] does from within the call that is ending, whose registers begin with the
/// arguments. It changes nothing if that may have been the last call.
#[cold]
#[inline(never)]
pub(super) fn advance_from_call(guards: &mut Guards, registers: &mut [Value]) -> Option<u32> {
    match guards.innermost()? {
        Guard::Iteration(iteration)
            if iteration.next < iteration.items.len()
                && iteration.more.is_empty()
                && !matches!(iteration.style, Style::Find(_) | Style::Sort(_)) =>
        {
            iteration.advance(registers)
        }
        _ => None,
    }
}

impl Iteration {
    pub fn new(style: Style, items: Vec<Value>, kind: SequenceKind) -> Self {
        Self {
            items,
            more: Vec::new(),
            next: 0,
            style,
            kind,
        }
    }

    /// An iteration whose calls each take `width` of the items.
    pub fn in_rows(style: Style, rows: Vec<Value>, width: usize, kind: SequenceKind) -> Self {
        let mut iteration = Self::new(style, Vec::new(), kind);
        for (item, column) in rows.into_iter().zip((0..width).cycle()) {
            match column {
                0 => iteration.items.push(item),
                _ => iteration.more.push(item),
            }
        }
        iteration
    }

    pub fn sort(items: Vec<Value>, kind: SequenceKind) -> Self {
        Self::new(Style::Sort(Merge::new()), items, kind)
    }

    #[inline(always)]
    fn advance(&mut self, arguments: &mut [Value]) -> Option<u32> {
        let [first, second] = arguments.first_chunk_mut()?;
        let index = self.next;
        let count = match &mut self.style {
            Style::Fold(initial) => {
                second.set(if index == 0 { initial } else { &mut *first }.take_quickly());
                2
            }
            Style::Collect(..) | Style::Map if index > 0 => {
                self.items.get_mut(index - 1)?.set(first.take_quickly());
                1
            }
            Style::Find(_) | Style::Sort(_) => return self.advance_by_answer(first, second),
            _ => 1,
        };
        let item = self.items.get_mut(index).map(Value::take_quickly);
        self.next += 1;
        first.set(item?);
        Some(if self.more.is_empty() {
            count
        } else {
            TOO_MANY
        })
    }

    /// Advances an iteration whose next call depends on the result of the last.
    #[inline(never)]
    fn advance_by_answer(&mut self, first: &mut Value, second: &mut Value) -> Option<u32> {
        let index = std::mem::replace(&mut self.next, self.items.len() + 1);
        let answer = (index > 0).then(|| first.is_true());
        match &mut self.style {
            Style::Find(_) if answer == Some(true) => None,
            Style::Find(found) => {
                found.set(Value::NIL);
                found.set(self.items.get_mut(index)?.take());
                first.set(found.copy());
                self.next = index + 1;
                Some(1)
            }
            Style::Sort(_)
                if index > 0 && first.as_number().is_some() && order(first, &0.into()).is_lt() =>
            {
                self.style = Style::Collect(&NEGATIVE_ANSWER, Vec::new());
                None
            }
            Style::Sort(merge) => {
                [*first, *second] = merge.advance(&mut self.items, answer)?;
                self.next = merge.merged.len() + 1;
                Some(2)
            }
            _ => None,
        }
    }

    pub(super) fn gives_list(&self) -> bool {
        matches!(self.style, Style::Map) && self.kind == SequenceKind::List
    }

    /// What `list->vector` would make of the list of results, paid for as that would be.
    pub(super) fn finish_as_vector(self, meter: &mut Meter) -> Result<Value> {
        meter.reserve_each(self.items.len(), Pair::BYTES)?;
        meter.charge(self.items.len() / 4)?;
        SequenceKind::Vector.build(self.items, meter)
    }

    /// How many items the function has been called on.
    pub(super) fn begun(&self) -> usize {
        self.next
    }

    pub(super) fn is_over(&self) -> bool {
        self.next > self.items.len()
    }

    /// How many arguments [`advance`] has put in place.
    pub(super) fn placed(&self) -> u32 {
        1 + u32::from(matches!(self.style, Style::Fold(_) | Style::Sort(_)))
    }

    /// Takes the arguments that belong after the first, and that [`advance`] has not put in place.
    pub(super) fn take_more(&mut self) -> Vec<Value> {
        let width = self.more.len().checked_div(self.items.len()).unwrap_or(0);
        let more = self.more.iter_mut().skip((self.next - 1) * width);
        more.take(width).map(Value::take).collect()
    }

    /// Makes the iteration's value. `second` is the content of the second argument's register,
    /// where a fold has its result so far.
    pub(super) fn finish(self, second: Value, meter: &mut Meter) -> Result<Value> {
        match self.style {
            Style::Fold(_) => Ok(second),
            Style::Collect(finish, kept) => (finish.make)(self.items, kept, self.kind, meter),
            Style::Map | Style::Sort(_) => self.kind.build(self.items, meter),
            Style::Ignore => Ok(Value::UNDEFINED),
            Style::Find(found) => Ok(found),
        }
    }

    /// What a file holds: the style's name, how often it has advanced, its
    /// [values](Self::values), whether it makes a vector, and the position of a sort.
    pub(super) fn saved_parts(&self) -> Vec<Value> {
        let style = match self.style {
            Style::Fold(_) => "fold",
            Style::Collect(finish, _) => finish.name,
            Style::Map => "map",
            Style::Ignore => "for-each",
            Style::Find(_) => "find",
            Style::Sort(_) => "sort",
        };
        let mut parts = vec![Value::symbol(style), self.next.into()];
        parts.extend(self.values().map(Value::vector));
        parts.push((self.kind == SequenceKind::Vector).into());
        if let Style::Sort(merge) = &self.style {
            parts.extend([merge.width.into(), merge.left.into()]);
        }
        parts
    }

    /// The inverse of [`saved_parts`](Self::saved_parts). `None` means that they make no sense.
    pub(super) fn from_saved_parts(parts: &[&Value], finishes: &[&'static Finish]) -> Option<Self> {
        let part = |index: usize| Value::from(parts.get(index).copied());
        let items: Vec<Value> = part(2).to().ok()?;
        let mut others: Vec<Value> = part(3).to().ok()?;
        let style = match part(0).as_symbol()? {
            "fold" => Style::Fold(others.pop()?),
            "map" => Style::Map,
            "for-each" => Style::Ignore,
            "find" => Style::Find(others.pop()?),
            "sort" if part(1) == 0 => Style::Sort(Merge::new()),
            "sort" => Style::Sort(
                Some(Merge {
                    width: part(6).as_index()?,
                    left: part(7).as_index()?,
                    merged: others,
                })
                .filter(|merge| merge.is_waiting(items.len()))?,
            ),
            name => Style::Collect(finishes.iter().find(|finish| finish.name == name)?, others),
        };
        Some(Self {
            next: part(1).as_index().filter(|next| *next <= items.len())?,
            items,
            more: part(4).to().ok()?,
            style,
            kind: match part(5).is_true() {
                true => SequenceKind::Vector,
                false => SequenceKind::List,
            },
        })
    }

    /// All the values that the iteration holds, for measuring memory.
    pub(super) fn values(&self) -> [&[Value]; 3] {
        let others = match &self.style {
            Style::Fold(value) | Style::Find(value) => std::slice::from_ref(value),
            Style::Collect(_, kept) => kept,
            Style::Sort(merge) => &merge.merged,
            Style::Map | Style::Ignore => &[],
        };
        [&self.items, others, &self.more]
    }
}

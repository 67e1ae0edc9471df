//! Running the fusions that read, change and make collections.
//!
//! Each does exactly what the ordinary instructions after it would, down to the steps and the bytes
//! that it counts. Or it gives `None` having changed nothing, and leaves those instructions to deal
//! with whatever is unusual: an error, a list, a costly key, or a variable that is not cached yet.

mod patterns;
mod read;
mod write;

use std::mem::ManuallyDrop;

pub(super) use read::loop_item;

use super::operands::{Registers, Window};
use crate::bytecode::{Calls, Code, Operand, Register, Selector, Spent};
use crate::limits::Meter;
use crate::state::WorkingState;
use crate::value::{Absence, Object, Pair, Repr, Symbol, Traced, Value};

/// Whether a fusion may stand for these calls now. If so, it must go on to pay their steps.
#[inline(always)]
pub(super) fn may_fuse(calls: Calls, code: &Code, state: &WorkingState, meter: &Meter) -> bool {
    meter.fuel >= calls.steps.into()
        && state
            .globals
            .has_library_meanings(calls.names, code.home_id)
}

/// Finds the values of operands.
struct Operands<'a, W: ?Sized> {
    registers: &'a Registers<'a, W>,
    code: &'a Code,
    state: &'a WorkingState,
}

impl<'a, W: Window + ?Sized> Operands<'a, W> {
    #[inline(always)]
    fn get(&self, operand: Operand) -> Option<&'a Value> {
        if let Operand::Register(register) = operand {
            return Some(self.registers.get(register));
        }
        if let Operand::Capture(index) = operand {
            return self.registers.capture(self.code.closure_register(), index);
        }
        self.get_elsewhere(operand)
    }

    #[inline(always)]
    fn get_elsewhere(&self, operand: Operand) -> Option<&'a Value> {
        let cell = match operand {
            Operand::Constant(index) => return self.code.constants.get(index as usize),
            Operand::Global(name) => return self.state.globals.get(name, self.code.home_id),
            Operand::Cell(register) => self.registers.get(register).cell()?,
            Operand::CapturedCell(index) => self
                .registers
                .captured_cell(self.code.closure_register(), index)?,
            Operand::Register(_) | Operand::Capture(_) => return None,
        };
        Some(self.state.content(cell)).filter(|content| !matches!(content.0, Repr::Absent(_)))
    }

    #[inline(always)]
    fn index(&self, operand: Operand, offset: i32) -> Option<usize> {
        index_plus(self.get(operand)?, offset.into())
    }

    /// The part that a selector chooses. The inner `None` is a key that the map does not have.
    #[inline(always)]
    fn select<'v>(&self, collection: &'v Value, selector: &Selector) -> Option<Option<&'v Value>> {
        match *selector {
            Selector::Item(index, offset) => collection
                .as_vector()?
                .get(self.index(index, offset)?)
                .map(Some),
            Selector::Field(name) => match collection.as_record() {
                Some(record) => Some(record.get(name)),
                None => entry(collection, &key_of(name)),
            },
            Selector::Entry(key) => entry(collection, self.get(key)?),
        }
    }

    /// The collection at the end of a path. It has no loop, because the compiler would prepare for
    /// every kind of selector before entering one, and most paths are empty.
    #[inline(always)]
    fn follow<'v>(&self, root: &'v Value, path: &[Selector]) -> Option<&'v Value> {
        match path {
            [] => Some(root),
            [first, rest @ ..] => self.descend(root, first, rest),
        }
    }

    #[inline(never)]
    fn descend<'v>(
        &self,
        root: &'v Value,
        first: &Selector,
        rest: &[Selector],
    ) -> Option<&'v Value> {
        self.follow(self.select(root, first)??, rest)
    }
}

#[inline(never)]
fn entry<'v>(map: &'v Value, key: &Value) -> Option<Option<&'v Value>> {
    let map = map.as_map().filter(|map| map.is_free_key(key))?;
    Some(map.get(key))
}

/// A symbol as a key. Saying that it has nothing to drop saves a call.
#[inline(always)]
fn key_of(name: Symbol) -> ManuallyDrop<Value> {
    ManuallyDrop::new(name.into())
}

#[inline(always)]
fn index_plus(index: &Value, offset: i64) -> Option<usize> {
    let Repr::Int(index) = index.0 else {
        return None;
    };
    usize::try_from(index.wrapping_add(offset) as u64).ok()
}

impl<W: Window + ?Sized> Registers<'_, W> {
    #[inline(always)]
    fn operands<'s>(&'s self, code: &'s Code, state: &'s WorkingState) -> Operands<'s, W> {
        Operands {
            registers: self,
            code,
            state,
        }
    }

    /// Does what moving a variable and dropping its value would, if it is at its last use and the
    /// machine `moves` such variables.
    #[inline(always)]
    pub fn forget_if(&mut self, is_last_use: bool, moves: &bool, variable: Register) {
        if is_last_use && *moves && self.get(variable).is_counted() {
            self.set(variable, Value::absent(Absence::Moved));
        }
    }

    #[inline(always)]
    fn spend(&mut self, spent: &Spent, moves: bool) {
        spent
            .variables
            .iter()
            .for_each(|&variable| self.forget_if(true, &moves, variable));
        for temporary in spent.temporaries.clone() {
            if self.get(temporary).is_counted() {
                self.set(temporary, Value::NIL);
            }
        }
    }

    /// Makes a record from the registers that the template's values name, and gives its size.
    #[inline(never)]
    pub fn make_record(mut self, to: Register, template: &Value) -> Option<usize> {
        let take =
            |register: &Value| self.take(register.as_index().unwrap_or_default() as Register);
        let record = template.as_record()?.with_values(take);
        let bytes = record.bytes();
        self.set(to, record.into());
        Some(bytes)
    }

    /// Replaces the integer bounds at `first` by a range, and gives the bytes of the list that it
    /// stands for. It declines a range that is empty, or whose list would make a measurement due.
    #[inline(never)]
    pub fn range(mut self, first: Register, count: u8, meter: &Meter) -> Option<usize> {
        let bound = |register| {
            if let Repr::Int(bound) = self.get(register).0 {
                Some(bound)
            } else {
                None
            }
        };
        let range = if count == 1 {
            0..bound(first)?
        } else {
            bound(first)?..bound(first + 1)?
        };
        let length = u32::try_from(range.end.checked_sub(range.start)?)
            .ok()
            .filter(|length| *length > 0)?;
        let bytes = (u64::from(length) + 1) * Pair::BYTES as u64;
        let bytes = usize::try_from(bytes)
            .ok()
            .filter(|_| meter.is_far_from_measuring(bytes))?;
        self.set(first, Object::Range(range).into());
        Some(bytes)
    }
}

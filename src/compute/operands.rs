//! What single instructions do to registers, in the common case. `None` leaves the instruction to the general
//! path, and nothing has been changed then.

use triomphe::Arc;

use crate::error::Result;
use crate::limits::Meter;
use crate::state::Working;
use crate::value::number::{Number, Operation};
use crate::value::{Absence, Action, Builtin, Cell, Closure, Code, Float, Instruction, Register, Repr, Value};

/// The stack, split at the running function's register 0.
pub(super) struct Registers<'a> {
    pub below: &'a [Value],
    pub own: &'a mut [Value],
}

impl<'a> Registers<'a> {
    #[inline(always)]
    pub fn at(stack: &'a mut [Value], base: u32) -> Self {
        let (below, own) = stack.split_at_mut(base as usize);
        Self { below, own }
    }

    #[inline(always)]
    pub fn base(&self) -> u32 {
        self.below.len() as u32
    }

    #[inline(always)]
    pub fn get(&self, register: Register) -> &Value {
        &self.own[register as usize]
    }

    #[inline(always)]
    pub fn set(&mut self, register: Register, value: Value) {
        self.own[register as usize].set(value);
    }

    #[inline(always)]
    pub fn take(&mut self, register: Register) -> Value {
        self.own[register as usize].take()
    }

    #[inline(always)]
    pub fn take_if(&mut self, register: Register, take: bool) -> Value {
        if take { self.take(register) } else { self.get(register).copy() }
    }

    /// Moves a variable's value if that saves anything, and leaves word that it did.
    #[inline(always)]
    pub fn take_variable(&mut self, register: Register, moves: bool) -> Value {
        let variable = &mut self.own[register as usize];
        if moves && variable.is_counted() {
            std::mem::replace(variable, Value::absent(Absence::Moved))
        } else {
            variable.copy()
        }
    }

    #[inline(always)]
    pub fn clear(&mut self, registers: std::ops::Range<Register>) {
        for register in self.own.get_mut(registers.start as usize..registers.end as usize).unwrap_or_default() {
            if register.is_counted() {
                register.set(Value::NIL);
            }
        }
    }

    /// Makes the `count` values at `first` the only ones, as the parameters of a tail call.
    #[inline(always)]
    pub fn shift_down(&mut self, first: Register, count: u32) {
        for index in 0..count {
            let argument = self.take(first + index);
            self.set(index, argument);
        }
        self.clear(count..first);
    }

    /// The same for a function that calls itself, and so keeps its closure and the parameters in `kept`.
    #[inline(always)]
    pub fn repeat(&mut self, first: Register, count: u8, kept: u16, needs_closure: bool) {
        let mut changed = !u32::from(kept) & ((1 << (count % 32)) - 1);
        while changed != 0 {
            let index = changed.trailing_zeros();
            let argument = self.take(first + index);
            self.set(index, argument);
            changed &= changed - 1;
        }
        let variables = u32::from(count) + u32::from(needs_closure);
        if variables < first {
            self.clear(variables..first);
        }
    }

    /// The value of the running closure.
    #[inline(always)]
    pub fn itself(&self, closure: Register) -> Option<&Value> {
        match self.get(closure) {
            Value(Repr::Lent(index)) => self.below.get(*index),
            value => Some(value),
        }
    }

    /// What a callee needs in order to find the closure in one of these registers without a reference of its own.
    #[inline(always)]
    pub fn lend(&self, closure: Register) -> Value {
        match self.get(closure).0 {
            Repr::Lent(index) => Value(Repr::Lent(index)),
            _ => Value(Repr::Lent(self.below.len() + closure as usize)),
        }
    }

    #[inline(always)]
    pub fn capture(&self, closure: Register, index: u32) -> Option<&Value> {
        self.itself(closure)?.closure()?.captures.get(index as usize)
    }

    #[inline(always)]
    pub fn captured_cell(&self, closure: Register, index: u32) -> Option<&Arc<Cell>> {
        self.capture(closure, index)?.cell()
    }

    #[inline(always)]
    pub fn close(&mut self, first: Register, count: u32, code: &Arc<Code>, meter: &mut Meter) {
        meter.count(Closure::OVERHEAD + count as usize * size_of::<Value>());
        let captures = self.own[first as usize..][..count as usize].iter_mut().map(Value::take).collect();
        self.set(first, Closure::value(code.clone(), captures));
    }

    #[inline(always)]
    pub fn arithmetic(&mut self, operation: Operation, to: Register, a: Register, b: Register) -> Option<()> {
        match (&self.get(a).0, &self.get(b).0) {
            (Repr::Int(a), Repr::Int(b)) => self.set(to, operation.on_small(*a, *b)?.into()),
            _ => self.set(to, on_floats(operation, self.get(a), self.get(b))?),
        }
        Some(())
    }

    #[inline(always)]
    pub fn arithmetic_with(&mut self, operation: Operation, to: Register, a: Register, b: i32) -> Option<()> {
        match &self.get(a).0 {
            Repr::Int(a) => self.set(to, operation.on_small(*a, b.into())?.into()),
            _ => self.set(to, on_floats(operation, self.get(a), &b.into())?),
        }
        Some(())
    }

    /// The quotient and the remainder of a division by a power of two, truncating as `div` does.
    #[inline(always)]
    pub fn divided_by_power(&self, a: Register, shift: u8) -> Option<(i64, i64)> {
        let Repr::Int(a) = self.get(a).0 else { return None };
        let mask = (1_i64 << (shift % 64)).wrapping_sub(1);
        let rounded = a.wrapping_add((a >> 63) & mask);
        Some((rounded >> (shift % 64), a.wrapping_sub(rounded & !mask)))
    }

    /// Takes a pair out of a register, and gives one half. If nothing else holds the pair, no count changes.
    #[inline(always)]
    pub fn take_half(&mut self, from: Register, is_car: bool, may_take: bool) -> Option<Value> {
        let register = &mut self.own[from as usize];
        let Repr::Pair(pair) = &mut register.0 else { return None };
        let half = match Arc::get_mut(pair).filter(|_| may_take) {
            Some(pair) if is_car => pair.car.take(),
            Some(pair) => pair.cdr.take(),
            None if is_car => pair.car.copy(),
            None => pair.cdr.copy(),
        };
        if may_take {
            register.set(Value::absent(Absence::Moved));
        }
        Some(half)
    }

    /// Calls a pure builtin, and leaves the result in the first argument's place.
    #[inline(always)]
    pub fn call_pure(&mut self, builtin: &Builtin, first: Register, count: u32, meter: &mut Meter) -> Result<()> {
        let Action::Pure(function) = builtin.action else { return Err(super::corrupt()) };
        let arguments = &mut self.own[first as usize..][..count as usize];
        let result = function(arguments, meter).map_err(|error| error.within(builtin.name()))?;
        self.clear(first + 1..first + count);
        self.set(first, result);
        Ok(())
    }

    /// Exchanges the value of the variable that `store` is about to assign, if it is at hand and `is_wanted`.
    pub fn exchange(
        &mut self,
        store: Instruction,
        work: &mut Working,
        code: &Code,
        is_wanted: impl Fn(&Value) -> bool,
        value: Value,
    ) -> Option<Value> {
        let variable = match store {
            Instruction::Copy { to, .. } | Instruction::Move { to, .. } => &mut self.own[to as usize],
            Instruction::SetGlobal { name, .. } => work.cached_mut(name, code.home_id)?,
            Instruction::SetCell { cell, .. } => work.written_content(self.get(cell).cell()?)?,
            Instruction::SetCapturedCell { closure, index, .. } => {
                work.written_content(self.captured_cell(closure, index)?)?
            }
            _ => return None,
        };
        is_wanted(variable).then(|| std::mem::replace(variable, value))
    }
}

/// A number as a float, where that loses nothing.
#[inline(always)]
fn exact_float(value: &Value) -> Option<f64> {
    match value.as_number()? {
        Number::Float(number) => Some(number),
        Number::Int(number) if number.unsigned_abs() < 1 << 53 => Some(number as f64),
        _ => None,
    }
}

#[inline(always)]
fn on_floats(operation: Operation, a: &Value, b: &Value) -> Option<Value> {
    let (a, b) = match (&a.0, &b.0) {
        (Repr::Float(a), Repr::Float(b)) => (a.get(), b.get()),
        _ => mixed(a, b)?,
    };
    Float::new(operation.on_floats(a, b)).map(|result| Value(Repr::Float(result)))
}

#[inline(never)]
fn mixed(a: &Value, b: &Value) -> Option<(f64, f64)> {
    exact_float(a).zip(exact_float(b))
}

#[inline(always)]
pub(super) fn is_less(a: &Value, b: &Value) -> Option<bool> {
    match (&a.0, &b.0) {
        (Repr::Int(a), Repr::Int(b)) => Some(a < b),
        _ => mixed(a, b).map(|(a, b)| a < b),
    }
}

/// Whether a number of ordinary size compares with an integer as `wanted`.
#[inline(always)]
pub(super) fn compare_with(a: &Value, b: i32, wanted: std::cmp::Ordering) -> Option<bool> {
    match a.0 {
        Repr::Int(a) => Some(a.cmp(&b.into()) == wanted),
        Repr::Float(a) => Some(a.get().partial_cmp(&b.into()) == Some(wanted)),
        _ => None,
    }
}

/// The value of a variable in a cell, if it has one.
#[inline(always)]
pub(super) fn present(content: &Value) -> Option<Value> {
    (!matches!(content.0, Repr::Absent(_))).then(|| content.copy())
}

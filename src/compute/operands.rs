//! What single instructions do to registers, in the common case.
//!
//! An operation that returns `None` has changed nothing, and leaves its instruction to the general
//! path.
//!
//! Checking the bounds of every register access would slow the hot loop, and the crate has no
//! unsafe code. So most code sees its registers through a [`Narrow`] window, an array of 256 values
//! indexed by a byte, where the compiler can prove that no check is needed. Code with more
//! registers sees a plain slice.

use std::ops::Range;

use triomphe::Arc;

use crate::bytecode::{Code, Instruction, NARROW, Register};
use crate::error::Result;
use crate::limits::Meter;
use crate::state::WorkingState;

use crate::value::{Absence, Action, BorrowedClosure, Builtin, Cell, Closure, Pair, Repr, Value};

/// A view of the stack from the running function's register 0 on.
pub(super) trait Window {
    fn of(stack: &mut [Value]) -> Option<&mut Self>;
    fn values(&self) -> &[Value];
    fn values_mut(&mut self) -> &mut [Value];
    fn index(register: Register) -> usize;
}

/// The window for code with at most [`NARROW`] registers, whose accesses need no bounds check.
pub(super) type Narrow = [Value; NARROW as usize];

impl Window for Narrow {
    #[inline(always)]
    fn of(stack: &mut [Value]) -> Option<&mut Self> {
        stack.first_chunk_mut()
    }

    #[inline(always)]
    fn values(&self) -> &[Value] {
        self
    }

    #[inline(always)]
    fn values_mut(&mut self) -> &mut [Value] {
        self
    }

    #[inline(always)]
    fn index(register: Register) -> usize {
        debug_assert!(
            register < NARROW,
            "wide code is running in the narrow window"
        );
        usize::from(register as u8)
    }
}

impl Window for [Value] {
    fn of(stack: &mut [Value]) -> Option<&mut Self> {
        Some(stack)
    }

    fn values(&self) -> &[Value] {
        self
    }

    fn values_mut(&mut self) -> &mut [Value] {
        self
    }

    fn index(register: Register) -> usize {
        register as usize
    }
}

/// The stack, split at the running function's register 0.
pub(super) struct Registers<'a, W: ?Sized = [Value]> {
    below: &'a [Value],
    pub own: &'a mut W,
}

impl<'a> Registers<'a> {
    pub fn all(stack: &'a mut [Value], base: u32) -> Self {
        let (below, own) = stack.split_at_mut(base as usize);
        Self { below, own }
    }

    /// Calls a pure builtin, and leaves the result in the first argument's place.
    ///
    /// If the `next` instruction assigns the result to a variable that holds the first argument,
    /// that variable is emptied for the call. The builtin may then be the collection's only holder,
    /// and can change it in place. If the call fails, the variable gets its value back.
    #[inline(never)]
    pub fn call_before(
        mut self,
        next: Option<&Instruction>,
        builtin: &Builtin,
        arguments: Range<Register>,
        code: &Code,
        state: &mut WorkingState,
        meter: &mut Meter,
    ) -> Result<()> {
        let first = arguments.start;
        if arguments.is_empty() || !self.get(first).is_changeable_in_place() {
            return self.call_pure(builtin, arguments, meter);
        }
        let emptied = next.and_then(|next| self.unshare_from_assignee(next, first, code, state));
        self.call_pure(builtin, arguments, meter).inspect_err(|_| {
            let argument = self.get(first).clone();
            if let Some(variable) =
                emptied.and_then(|emptied| self.assignable(emptied, code, state))
            {
                *variable = argument;
            }
        })
    }

    #[inline(always)]
    pub fn call_pure(
        &mut self,
        builtin: &Builtin,
        arguments: Range<Register>,
        meter: &mut Meter,
    ) -> Result<()> {
        let Action::Pure(function) = builtin.action else {
            return Err(super::internal_error("a builtin is not pure"));
        };
        let result = function(
            &mut self.own[arguments.start as usize..arguments.end as usize],
            meter,
        );
        self.set(
            arguments.start,
            result.map_err(|error| builtin.blame(error))?,
        );
        self.clear(arguments.start + 1..arguments.end);
        Ok(())
    }
}

impl<'a, W: Window + ?Sized> Registers<'a, W> {
    #[inline(always)]
    pub fn at(stack: &'a mut [Value], base: usize) -> Option<Self> {
        let (below, own) = stack.split_at_mut_checked(base)?;
        Some(Self {
            below,
            own: W::of(own)?,
        })
    }

    #[inline(always)]
    pub fn span(&self, registers: Range<Register>) -> &[Value] {
        let range = registers.start as usize..registers.end as usize;
        self.own.values().get(range).unwrap_or_default()
    }

    #[inline(always)]
    pub fn widened(&mut self) -> Registers<'_> {
        Registers {
            below: self.below,
            own: self.own.values_mut(),
        }
    }

    /// A copy to give to a function that is not inlined. Giving it a reference to these registers
    /// would keep the hot loop from holding them in the processor's own.
    #[inline(always)]
    pub fn reborrow(&mut self) -> Registers<'_, W> {
        Registers {
            below: self.below,
            own: self.own,
        }
    }

    #[inline(always)]
    pub fn base(&self) -> usize {
        self.below.len()
    }

    #[inline(always)]
    pub fn get(&self, register: Register) -> &Value {
        &self.own.values()[W::index(register)]
    }

    #[inline(always)]
    pub fn slot(&mut self, register: Register) -> &mut Value {
        &mut self.own.values_mut()[W::index(register)]
    }

    #[inline(always)]
    pub fn set(&mut self, register: Register, value: Value) {
        self.slot(register).set(value);
    }

    #[inline(always)]
    pub fn take(&mut self, register: Register) -> Value {
        self.slot(register).take()
    }

    /// Moves a value from one register to another.
    #[inline(always)]
    pub fn shift(&mut self, to: Register, from: Register) {
        let value = self.slot(from).take_quickly();
        self.set(to, value);
    }

    #[inline(always)]
    pub fn take_if(&mut self, register: Register, take: bool) -> Value {
        if take {
            self.take(register)
        } else {
            self.get(register).copy_list()
        }
    }

    /// Moves a variable's value and marks the variable as moved. The value is copied instead if it
    /// has no reference count, or if `moves` is off.
    #[inline(always)]
    pub fn take_variable(&mut self, to: Register, from: Register, moves: bool) {
        let variable = self.slot(from);
        let value = if variable.is_counted() && moves {
            std::mem::replace(variable, Value::absent(Absence::Moved))
        } else {
            variable.copy()
        };
        self.set(to, value);
    }

    #[inline(always)]
    pub fn clear(&mut self, registers: Range<Register>) {
        let range = registers.start as usize..registers.end as usize;
        for register in self.own.values_mut().get_mut(range).unwrap_or_default() {
            if register.is_counted() {
                register.set(Value::NIL);
            }
        }
    }

    /// Clears a returning function's registers, except the result. Most functions have only a few,
    /// with nothing on the heap, and one combined test finds that out.
    #[inline(always)]
    pub fn clear_after_result(&mut self, used: u32) {
        const FEW: u32 = 6;
        if (1..FEW).fold(used > FEW, |any, register| {
            any | self.get(register).is_counted()
        }) {
            self.clear(1..used);
        }
    }

    /// Makes the `count` values at `first` the parameters of a tail call, and clears the rest of
    /// `used` registers.
    #[inline(always)]
    pub fn shift_down(&mut self, first: Register, count: u32, used: u32) {
        (0..count).for_each(|index| self.shift(index, first + index));
        self.clear(count..used);
    }

    /// Sets the parameters for a self tail call. Each argument whose bit is set in `changed` moves
    /// down from `first`. The other parameters and the closure stay where they are.
    #[inline(always)]
    pub fn repeat(&mut self, first: Register, mut changed: u16) {
        while changed != 0 {
            let index = changed.trailing_zeros();
            self.shift(index, first + index);
            changed &= changed - 1;
        }
    }

    /// The value of the running closure.
    #[inline(always)]
    pub fn own_closure(&self, closure: Register) -> Option<&Value> {
        match self.get(closure) {
            Value(Repr::BorrowedClosure(borrowed)) => borrowed.find(self.below),
            value => Some(value),
        }
    }

    /// Points at the closure in a register, so that a callee can find it without counting a
    /// reference. The register must keep the closure until the callee returns.
    #[inline(always)]
    pub fn borrow_closure(&self, closure: Register) -> BorrowedClosure {
        self.get(closure)
            .borrowed_closure()
            .unwrap_or(BorrowedClosure::at(self.below.len() + closure as usize))
    }

    #[inline(always)]
    pub fn capture(&self, closure: Register, index: u32) -> Option<&Value> {
        self.own_closure(closure)?
            .closure()?
            .captures
            .get(index as usize)
    }

    #[inline(always)]
    pub fn captured_cell(&self, closure: Register, index: u32) -> Option<&Arc<Cell>> {
        self.capture(closure, index)?.cell()
    }

    #[inline(always)]
    pub fn close(&mut self, first: Register, count: u32, code: &Arc<Code>, meter: &mut Meter) {
        let closure = new_closure(
            code,
            &mut self.own.values_mut()[first as usize..][..count as usize],
            meter,
        );
        self.set(first, closure);
    }

    #[inline(always)]
    pub fn cons(
        &mut self,
        to: Register,
        car: (Register, bool),
        cdr: (Register, bool),
        meter: &mut Meter,
    ) {
        meter.count(Pair::BYTES);
        let pair = Value::cons(self.take_if(car.0, car.1), self.take_if(cdr.0, cdr.1));
        self.set(to, pair);
    }

    /// Points at the closure in the register below this call's own, if it is one of this code, and
    /// every call of the code could be entered directly.
    #[inline(always)]
    pub fn closure_just_below(&self, code: &Code) -> Option<BorrowedClosure> {
        let closure = self.below.last()?.closure()?;
        let is_same =
            closure.code.id == code.id && code.direct_arity != u32::MAX && code.optional == 0;
        is_same.then(|| BorrowedClosure::at(self.base() - 1))
    }

    /// Puts the `car` or `cdr` of the pair in `from` into `to`. If `may_take`, the pair is given
    /// up, and if nothing else holds it, the half is moved out without touching its reference
    /// count.
    #[inline(always)]
    pub fn take_half(
        &mut self,
        to: Register,
        from: Register,
        is_car: bool,
        may_take: bool,
    ) -> Option<()> {
        let register = self.slot(from);
        let Repr::Pair(pair) = &mut register.0 else {
            return None;
        };
        let half = match Arc::get_mut(pair).filter(|_| may_take) {
            Some(pair) if is_car => pair.car.take(),
            Some(pair) => pair.cdr.take(),
            None if is_car => pair.car.copy_list(),
            None => pair.cdr.copy_list(),
        };
        if may_take {
            register.set(Value::absent(Absence::Moved));
        }
        self.set(to, half);
        Some(())
    }
}

#[inline(never)]
fn new_closure(code: &Arc<Code>, captures: &mut [Value], meter: &mut Meter) -> Value {
    meter.count(Closure::OVERHEAD + size_of_val(captures));
    Closure::value(code.clone(), captures.iter_mut().map(Value::take).collect())
}

/// The value of a variable in a cell, if it has one.
#[inline(always)]
pub(super) fn present(content: &Value) -> Option<Value> {
    match content.0 {
        Repr::Int(number) => Some(number.into()),
        Repr::Absent(_) => None,
        _ => Some(content.clone()),
    }
}

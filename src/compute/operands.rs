//! What single instructions do to registers, in the common case.
//!
//! An operation that returns `None` has changed nothing, and leaves its instruction to the general
//! path.
//!
//! Checking the bounds of every register access would slow the hot loop, and the crate has no
//! unsafe code. So most code sees its registers through a [`Narrow`] window, an array of 256 values
//! indexed by a byte, where the compiler can prove that no check is needed. Code with more
//! registers sees a plain slice.

use std::cmp::Ordering;
use std::ops::Range;

use triomphe::Arc;

use crate::bytecode::{Amount, Code, Instruction, NARROW, Numeric, Register};
use crate::error::Result;
use crate::limits::Meter;
use crate::state::WorkingState;
use crate::value::number::{Number, Operation};
use crate::value::{
    Absence, Action, BorrowedClosure, Builtin, Cell, Closure, Float, Pair, Repr, Value,
};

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
    pub fn amount(&self, amount: Amount) -> Option<i64> {
        match amount {
            Amount::Fixed(number) => Some(number.into()),
            Amount::In(register) => {
                if let Repr::Int(number) = self.get(register.into()).0 {
                    Some(number)
                } else {
                    None
                }
            }
        }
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

    #[inline(always)]
    pub fn arithmetic(
        &mut self,
        operation: Operation,
        to: Register,
        a: Register,
        b: Register,
    ) -> Option<()> {
        if let (Repr::Int(a), Repr::Int(b)) = (&self.get(a).0, &self.get(b).0) {
            self.set(to, operation.on_small(*a, *b)?.into());
        } else if let (Repr::Float(a), Repr::Float(b)) = (&self.get(a).0, &self.get(b).0) {
            self.set(to, finite(operation.on_floats(a.get(), b.get()))?);
        } else {
            std::hint::cold_path();
            self.set(to, on_floats(operation, self.get(a), self.get(b))?);
        }
        Some(())
    }

    #[inline(always)]
    pub fn arithmetic_with(
        &mut self,
        operation: Operation,
        to: Register,
        a: Register,
        b: i32,
    ) -> Option<()> {
        if let Repr::Int(a) = self.get(a).0 {
            self.set(to, operation.on_small(a, b.into())?.into());
        } else {
            std::hint::cold_path();
            self.set(
                to,
                finite(operation.on_floats(exact_float(self.get(a))?, b.into()))?,
            );
        }
        Some(())
    }

    #[inline(always)]
    pub fn increase(&mut self, register: Register, by: i32) -> Option<()> {
        increase(Some(self.slot(register)), Some(by.into()))
    }

    /// Points at the closure in the register below this call's own, if it is one of this code,
    /// and
    /// every call of the code could be entered directly.
    #[inline(always)]
    pub fn closure_just_below(&self, code: &Code) -> Option<BorrowedClosure> {
        let closure = self.below.last()?.closure()?;
        let is_same = std::ptr::eq(&*closure.code, code)
            && code.direct_arity != u32::MAX
            && code.optional == 0;
        is_same.then(|| BorrowedClosure::at(self.base() - 1))
    }

    /// Adds to a counter, and says whether it is still within its limit.
    #[inline(always)]
    pub fn count(
        &mut self,
        counter: u8,
        by: &Amount,
        limit: &Amount,
        is_inclusive: bool,
    ) -> Option<bool> {
        let by = self.amount(*by)?;
        let last = self.amount(*limit)?.checked_sub((!is_inclusive).into())?;
        let Repr::Int(count) = &mut self.slot(counter.into()).0 else {
            return None;
        };
        *count = count.checked_add(by)?;
        Some(*count <= last)
    }

    /// Adds `a` times `b` to `c`, or subtracts it, if the three are numbers of one kind.
    #[inline(always)]
    pub fn multiply_add(&mut self, to: u8, [a, b, c]: [u8; 3], subtracts: bool) -> Option<()> {
        match (
            &self.get(a.into()).0,
            &self.get(b.into()).0,
            &self.get(c.into()).0,
        ) {
            (Repr::Int(a), Repr::Int(b), Repr::Int(c)) => {
                let product = a.checked_mul(*b)?;
                let result = if subtracts {
                    c.checked_sub(product)?
                } else {
                    c.checked_add(product)?
                };
                self.set(to.into(), result.into());
            }
            (Repr::Float(a), Repr::Float(b), Repr::Float(c)) => {
                let product = a.get() * b.get();
                let result = if subtracts {
                    c.get() - product
                } else {
                    c.get() + product
                };
                self.set(to.into(), finite(result)?);
            }
            _ => return None,
        }
        Some(())
    }

    /// The quotient and the remainder of a division by a power of two, truncating as `div` does.
    #[inline(always)]
    pub fn divided_by_power(&self, a: Register, shift: u8) -> Option<(i64, i64)> {
        let Repr::Int(a) = self.get(a).0 else {
            return None;
        };
        let mask = (1_i64 << (shift % 64)).wrapping_sub(1);
        let rounded = a.wrapping_add((a >> 63) & mask);
        Some((rounded >> (shift % 64), a.wrapping_sub(rounded & !mask)))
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

/// A number as a float, where that loses nothing.
#[inline(always)]
fn exact_float(value: &Value) -> Option<f64> {
    match value.0 {
        Repr::Float(number) => Some(number.get()),
        Repr::Int(number) if Number::is_exact_as_float(number) => Some(number as f64),
        _ => None,
    }
}

#[inline(always)]
fn finite(number: f64) -> Option<Value> {
    Float::new(number).map(|number| Value(Repr::Float(number)))
}

#[inline(always)]
fn on_floats(operation: Operation, a: &Value, b: &Value) -> Option<Value> {
    finite(operation.on_floats(exact_float(a)?, exact_float(b)?))
}

#[inline(always)]
pub(super) fn is_less(a: &Value, b: &Value) -> Option<bool> {
    if let (Repr::Int(a), Repr::Int(b)) = (&a.0, &b.0) {
        return Some(a < b);
    }
    if let (Repr::Float(a), Repr::Float(b)) = (&a.0, &b.0) {
        return Some(a.get() < b.get());
    }
    std::hint::cold_path();
    Some(exact_float(a)? < exact_float(b)?)
}

/// One of the library's functions on numbers of ordinary size. `b` is `a` again if it takes one.
#[inline(always)]
pub(super) fn numeric(function: Numeric, a: &Value, b: &Value) -> Option<Value> {
    match (function, &a.0, &b.0) {
        (Numeric::Divide, Repr::Int(a), Repr::Int(b)) if a.checked_rem(*b)? == 0 => {
            Some((a / b).into())
        }
        (Numeric::Divide, ..) => finite(exact_float(a)? / exact_float(b)?),
        (Numeric::Min, ..) => Some(if is_less(b, a)? { b } else { a }.copy()),
        (Numeric::Max, ..) => Some(if is_less(a, b)? { b } else { a }.copy()),
        (Numeric::Sqrt, ..) => finite(exact_float(a)?.sqrt()),
        (Numeric::Abs, Repr::Int(a), _) => a.checked_abs().map(Value::from),
        (Numeric::Abs, ..) => finite(exact_float(a)?.abs()),
        (Numeric::Floor, ..) => exact_float(a)
            .filter(|a| a.abs() < 1e18)
            .map(|a| (a.floor() as i64).into()),
        (Numeric::IsEven, Repr::Int(a), _) => Some((a % 2 == 0).into()),
        (Numeric::IsOdd, Repr::Int(a), _) => Some((a % 2 != 0).into()),
        (Numeric::IsEven | Numeric::IsOdd, ..) => None,
        (Numeric::IsZero, ..) => compare_with(a, 0, Ordering::Equal).map(Value::from),
    }
}

/// Whether `a` compares with `b` as `wanted`, or `None` if `a` is neither a small integer nor a
/// float.
#[inline(always)]
pub(super) fn compare_with(a: &Value, b: i32, wanted: Ordering) -> Option<bool> {
    if let Repr::Int(a) = a.0 {
        return Some(a.cmp(&b.into()) == wanted);
    }
    std::hint::cold_path();
    Some(exact_float(a)?.partial_cmp(&b.into()) == Some(wanted))
}

#[inline(always)]
pub(super) fn is_multiple(a: &Value, divisor: u32) -> Option<bool> {
    let Repr::Int(a) = a.0 else { return None };
    let a = a.unsigned_abs();
    let divisor = u64::from(divisor);
    Some(
        if divisor & divisor.wrapping_sub(1) == 0 {
            a & divisor.wrapping_sub(1)
        } else {
            a % divisor
        } == 0,
    )
}

/// Adds to a small integer in place.
#[inline(always)]
pub(super) fn increase(variable: Option<&mut Value>, amount: Option<i64>) -> Option<()> {
    let Repr::Int(number) = &mut variable?.0 else {
        return None;
    };
    *number = number.checked_add(amount?)?;
    Some(())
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

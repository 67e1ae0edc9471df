//! The hot loop's arithmetic, on small integers and floats.
//!
//! An operation that returns `None` has changed nothing, and leaves its instruction to the general
//! path, which has large integers and the errors.

use std::cmp::Ordering;

use super::operands::{Registers, Window};
use crate::bytecode::{Amount, Numeric, Register};
use crate::value::number::{Number, Operation};
use crate::value::{Float, Repr, Value};

impl<W: Window + ?Sized> Registers<'_, W> {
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

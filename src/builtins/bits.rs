//! Builtins on the bits of integers. A negative integer has endlessly many leading ones, as in
//! two's complement.

use num_bigint::BigInt;

use crate::error::Result;
use crate::limits::Meter;
use crate::value::number::{Number, Operation, charge_product, integer};
use crate::value::{Builtin, Value};

pub(super) static BITS: &[Builtin] = &[
    Builtin::pure("bit-and integer...", "The bits that all have.", |a, m| {
        combine(a, -1, m, |a, b| a & b, |a, b| a & b)
    }),
    Builtin::pure("bit-or integer...", "The bits that any has.", |a, m| {
        combine(a, 0, m, |a, b| a | b, |a, b| a | b)
    }),
    Builtin::pure(
        "bit-xor integer...",
        "The bits that an odd number of them have.",
        |a, m| combine(a, 0, m, |a, b| a ^ b, |a, b| a ^ b),
    ),
    Builtin::pure(
        "bit-not integer",
        "All bits flipped, as in two's complement.",
        |a, m| {
            a[0].integer()?;
            Operation::Subtract.apply(&(-1).into(), &a[0], m)
        },
    ),
    Builtin::pure(
        "bit-shift integer by",
        "Shifted to the left, or if by is negative to the right, rounding down.",
        shift,
    ),
];

fn combine(
    integers: &[Value],
    identity: i64,
    meter: &mut Meter,
    on_small: fn(i64, i64) -> i64,
    on_big: fn(&BigInt, &BigInt) -> BigInt,
) -> Result<Value> {
    integers
        .iter()
        .try_fold(identity.into(), |result: Value, next| {
            match (result.integer()?, next.integer()?) {
                (Number::Int(a), Number::Int(b)) => Ok(on_small(a, b).into()),
                (a, b) => {
                    charge_product(a.words().max(b.words()), 1, meter)?;
                    Ok(integer(on_big(&a.to_big(), &b.to_big())))
                }
            }
        })
}

fn shift(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let number = arguments[0].integer()?;
    let by = arguments[1].clamped_integer()?;
    match (number, by) {
        (Number::Int(0), _) => return Ok(0.into()),
        (Number::Int(small), ..=0) => return Ok((small >> by.unsigned_abs().min(63)).into()),
        (Number::Int(small), ..64) if small << by >> by == small => return Ok((small << by).into()),
        _ => {}
    }
    let added_words = usize::try_from(by.max(0) / 64).unwrap_or(usize::MAX);
    charge_product(number.words().saturating_add(added_words), 1, meter)?;
    let number = &*number.to_big();
    Ok(integer(match by {
        ..0 => number >> by.unsigned_abs().min(number.bits()),
        _ => number << by,
    }))
}

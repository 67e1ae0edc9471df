//! Builtins for arithmetic and random numbers.

use num_bigint::BigInt;
use num_traits::{Signed, ToPrimitive};

use super::strings::whole;
use crate::choices::Random;
use crate::compute::Machine;
use crate::error::{ErrorKind, Result, bail};
use crate::limits::Meter;
use crate::value::number::Operation::{self, Add, Multiply, Quotient, Remainder, Subtract};
use crate::value::number::{self, Number, charge_product, float, integer};
use crate::value::{Builtin, Primitive, Value};

pub(super) static NUMBERS: &[Builtin] = &[
    Builtin::pure("+ number...", "The sum.", |a, m| reduce(Add, 0, a, m))
        .sx()
        .primitive(Primitive::Arithmetic(Add)),
    Builtin::pure(
        "- number others...",
        "The negation, or the first minus the others.",
        subtract,
    )
    .sx()
    .primitive(Primitive::Arithmetic(Subtract)),
    Builtin::pure("* number...", "The product.", |a, m| {
        reduce(Multiply, 1, a, m)
    })
    .sx()
    .primitive(Primitive::Arithmetic(Multiply)),
    Builtin::pure(
        "/ number divisors...",
        "The reciprocal, or the first divided by the others: an integer when exact, else a float.",
        divide,
    ),
    Builtin::pure(
        "div dividend divisor",
        "The quotient, truncated towards zero.",
        |a, m| reduce(Quotient, 0, a, m),
    )
    .sx()
    .primitive(Primitive::Arithmetic(Quotient)),
    Builtin::pure(
        "mod dividend divisor",
        "The remainder, with the sign of the dividend.",
        |a, m| reduce(Remainder, 0, a, m),
    )
    .sx()
    .primitive(Primitive::Arithmetic(Remainder)),
    Builtin::pure(
        "% dividend divisor more...",
        "The remainder as by mod, from the left.",
        |a, m| reduce(Remainder, 0, a, m),
    ),
    Builtin::pure(
        "modulo dividend divisor",
        "The remainder, with the sign of the divisor.",
        modulo,
    ),
    Builtin::pure("abs number", "The absolute value.", absolute),
    Builtin::pure(
        "floor number",
        "The greatest integer that is not above the number.",
        |a, m| rounded(&a[0], m, f64::floor),
    ),
    Builtin::pure(
        "ceiling number",
        "The least integer that is not below the number.",
        |a, m| rounded(&a[0], m, f64::ceil),
    ),
    Builtin::pure(
        "round number",
        "The nearest integer. Halves go away from zero.",
        |a, m| rounded(&a[0], m, f64::round),
    ),
    Builtin::pure("float number", "The nearest float.", |a, _| {
        float(a[0].to()?)
    }),
    Builtin::pure("sqrt number", "The square root, as a float.", |a, m| {
        let (mantissa, power) = scaled(&a[0], m)?;
        float(times_two_to(mantissa.sqrt(), power / 2.0))
    }),
    Builtin::pure(
        "expt base exponent",
        "The power: exact for an integer to a natural exponent, else a float.",
        power,
    ),
    Builtin::pure("exp number", "e to that power.", |a, m| {
        let (mantissa, power) = scaled(&a[0], m)?;
        float(libm::exp(times_two_to(mantissa, power)))
    }),
    Builtin::pure("log number", "The natural logarithm.", |a, m| {
        let (mantissa, power) = scaled(&a[0], m)?;
        float(libm::log(mantissa) + power * std::f64::consts::LN_2)
    }),
    Builtin::pure("sin radians", "The sine.", |a, _| {
        float(libm::sin(a[0].to()?))
    }),
    Builtin::pure("cos radians", "The cosine.", |a, _| {
        float(libm::cos(a[0].to()?))
    }),
    Builtin::pure("tan radians", "The tangent.", |a, _| {
        float(libm::tan(a[0].to()?))
    }),
    Builtin::pure("asin number", "The angle with this sine.", |a, _| {
        float(libm::asin(a[0].to()?))
    }),
    Builtin::pure("acos number", "The angle with this cosine.", |a, _| {
        float(libm::acos(a[0].to()?))
    }),
    Builtin::pure(
        "atan y [x]",
        "The angle with the tangent y, or that of the point (x, y), from -pi to pi.",
        |a, _| {
            let x = a.get(1).map_or(Ok(1.0), Value::to)?;
            float(libm::atan2(a[0].to()?, x))
        },
    ),
    Builtin::pure("zero? number", "Whether the number is zero.", |a, _| {
        Ok(a[0].number()?.is_zero().into())
    }),
    Builtin::pure("even? integer", "Whether the integer is even.", |a, _| {
        Ok((!is_odd(&a[0])?).into())
    }),
    Builtin::pure("odd? integer", "Whether the integer is odd.", |a, _| {
        Ok(is_odd(&a[0])?.into())
    }),
    Builtin::pure(
        "parse-number string",
        "The number that the string spells, or () if it spells none.",
        parse,
    ),
    Builtin::effect(
        "random limit",
        "A number from zero up to but not including the limit. The seed is part of the state.",
        random,
    ),
    Builtin::effect(
        "random-seed integer",
        "Starts the random numbers anew. The same seed gives the same numbers.",
        seed_random,
    ),
];

fn reduce(
    operation: Operation,
    identity: i64,
    numbers: &[Value],
    meter: &mut Meter,
) -> Result<Value> {
    let Some((first, others)) = numbers.split_first() else {
        return Ok(identity.into());
    };
    first.number()?;
    others.iter().try_fold(first.clone(), |result, number| {
        operation.apply(&result, number, meter)
    })
}

fn subtract(numbers: &mut [Value], meter: &mut Meter) -> Result<Value> {
    if let [number] = numbers {
        Multiply.apply(number, &(-1).into(), meter)
    } else {
        reduce(Subtract, 0, numbers, meter)
    }
}

fn divide(numbers: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let (dividend, divisors) = if numbers.len() == 1 {
        (1.into(), &*numbers)
    } else {
        (numbers[0].clone(), &numbers[1..])
    };
    divisors.iter().try_fold(dividend, |result, divisor| {
        number::divide(&result, divisor, meter)
    })
}

fn modulo(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let divisor = &arguments[1];
    let remainder = Remainder.apply(&arguments[0], divisor, meter)?;
    let sign = |number| number::compare(number, &0.into());
    if sign(&remainder)? != sign(divisor)?.reverse() {
        // Adding zero turns -0.0 into 0.0.
        return Add.apply(&remainder, &0.into(), meter);
    }
    Add.apply(&remainder, divisor, meter)
}

fn absolute(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    match arguments[0].number()? {
        Number::Float(number) => float(number.abs()),
        _ if number::compare(&arguments[0], &0.into())?.is_lt() => subtract(arguments, meter),
        _ => Ok(arguments[0].clone()),
    }
}

fn rounded(value: &Value, meter: &mut Meter, round: fn(f64) -> f64) -> Result<Value> {
    match value.number()? {
        Number::Float(number) if number.abs() < 1e18 => Ok((round(number) as i64).into()),
        huge @ Number::Float(_) => {
            charge_product(16, 1, meter).map(|()| integer(huge.to_big().into_owned()))
        }
        _ => Ok(value.clone()),
    }
}

fn is_odd(value: &Value) -> Result<bool> {
    match value.as_number() {
        Some(Number::Int(number)) => Ok(number % 2 != 0),
        Some(Number::Big(number)) => Ok(number.magnitude().bit(0)),
        _ => Err(value.unexpected("an integer")),
    }
}

/// A number of any size as a float and a power of two.
fn scaled(number: &Value, meter: &mut Meter) -> Result<(f64, f64)> {
    meter.scan(number.comparison_bytes())?;
    let (mantissa, power) = number.number()?.scaled();
    Ok((mantissa, power as f64))
}

fn times_two_to(number: f64, power: f64) -> f64 {
    let power = power.clamp(-4_000.0, 4_000.0);
    libm::scalbn(number * libm::exp2(power.fract()), power as i32)
}

fn float_power(base: &Value, exponent: &Value, meter: &mut Meter) -> Result<Value> {
    // Powers such as 10 to the -5 are expected to be the floats that their digits spell.
    if let (Some(whole), Number::Int(negative @ -1_100..0)) =
        (base.number()?.as_exact_f64(), exponent.number()?)
        && whole.fract() == 0.0
        && (2.0..1e9).contains(&whole.abs())
    {
        let divisor = power(&mut [(whole as i64).into(), (-negative).into()], meter)?;
        return number::divide(&1.into(), &divisor, meter);
    }
    let (mantissa, twos) = scaled(base, meter)?;
    let (near, scale) = scaled(exponent, meter)?;
    let rounded = times_two_to(near, scale).clamp(f64::MIN, f64::MAX);
    // Rounding a large integer makes it even, so the sign is settled before.
    let (mantissa, sign) = if exponent.number()?.is_float() {
        (mantissa, 1.0)
    } else {
        (
            mantissa.abs(),
            if is_odd(exponent)? {
                mantissa.signum()
            } else {
                1.0
            },
        )
    };
    float(sign * times_two_to(libm::pow(mantissa, rounded), twos * rounded))
}

fn power(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let base = arguments[0].number()?;
    let exponent = arguments[1].number()?;
    if base.is_float() || exponent.is_float() {
        return float_power(&arguments[0], &arguments[1], meter);
    }
    let exponent = exponent.to_big();
    match base {
        Number::Int(0) if exponent.is_negative() => bail!(Arithmetic, "division by zero"),
        Number::Int(0) => Ok(u8::from(exponent.bits() == 0).into()),
        Number::Int(unit @ (1 | -1)) => {
            Ok(if exponent.magnitude().bit(0) { unit } else { 1 }.into())
        }
        _ if exponent.is_negative() => float_power(&arguments[0], &arguments[1], meter),
        _ => {
            let exponent = exponent.to_u64().unwrap_or(u64::MAX);
            meter.afford(
                usize::try_from((base.to_big().bits() - 1).saturating_mul(exponent) / 8)
                    .unwrap_or(usize::MAX),
            )?;
            (0..u64::BITS - exponent.leading_zeros()).rev().try_fold(
                Value::from(1),
                |result, bit| {
                    let square = Multiply.apply(&result, &result, meter)?;
                    if exponent >> bit & 1 == 1 {
                        Multiply.apply(&square, &arguments[0], meter)
                    } else {
                        Ok(square)
                    }
                },
            )
        }
    }
}

fn parse(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let text = whole(&arguments[0], meter)?;
    match number::parse(text.trim(), meter) {
        Err(error) if error.kind() == ErrorKind::Limit => Err(error),
        parsed => parsed.map(Value::from),
    }
}

fn next_random(seed: &mut u64) -> u64 {
    let mut random = Random(*seed);
    let number = random.next();
    *seed = random.0;
    number
}

fn seed_random(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    let number = arguments[0].integer()?;
    machine.meter.charge(number.words())?;
    let big = number.to_big();
    let sign = u64::from(big.is_negative());
    let mix = |mut seed, word| next_random(&mut seed) ^ word;
    machine.state.base_mut().seed = big.iter_u64_digits().fold(sign, mix);
    Ok(Value::UNDEFINED)
}

fn random(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    let limit = arguments[0].number()?;
    if number::compare(&arguments[0], &0.into())?.is_le() {
        bail!(
            Range,
            "the limit must be above zero, not {}",
            arguments[0].brief()
        );
    }
    if let Number::Big(_) = limit {
        charge_product(limit.words(), limit.words(), &mut machine.meter)?;
    }
    let seed = &mut machine.state.base_mut().seed;
    match limit {
        Number::Int(limit) => {
            Ok((((u128::from(next_random(seed)) * limit as u128) >> 64) as i64).into())
        }
        Number::Float(limit) => float(
            ((next_random(seed) >> 11) as f64 / (1_u64 << 53) as f64 * limit)
                .min(limit.next_down()),
        ),
        Number::Big(big) => {
            let digits: Vec<_> = (0..2 * limit.words() + 2)
                .map(|_| next_random(seed) as u32)
                .collect();
            Ok(integer(BigInt::new(num_bigint::Sign::Plus, digits) % big))
        }
    }
}

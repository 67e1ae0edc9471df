//! Arithmetic on integers of any size and finite floats.

use std::borrow::Cow;
use std::cmp::Ordering;

use num_bigint::BigInt;
use num_traits::{FromPrimitive, Signed, ToPrimitive, Zero};

use super::{Float, Object, Repr, Value};
use crate::error::{Error, Result, bail, error};
use crate::limits::Meter;

/// A value that is known to be a number.
#[derive(Clone, Copy)]
pub(crate) enum Number<'a> {
    Int(i64),
    Big(&'a BigInt),
    Float(f64),
}

impl Value {
    #[inline]
    pub(crate) fn number(&self) -> Result<Number<'_>> {
        self.as_number().ok_or_else(|| self.unexpected("a number"))
    }

    #[inline]
    pub(crate) fn integer(&self) -> Result<Number<'_>> {
        let integer = self.as_number().filter(|number| !number.is_float());
        integer.ok_or_else(|| self.unexpected("an integer"))
    }

    #[inline]
    pub(crate) fn as_number(&self) -> Option<Number<'_>> {
        match (&self.0, self.object()) {
            (Repr::Int(number), _) => Some(Number::Int(*number)),
            (Repr::Float(number), _) => Some(Number::Float(number.get())),
            (_, Some(Object::Big(number))) => Some(Number::Big(number)),
            _ => None,
        }
    }
}

impl<'a> Number<'a> {
    #[inline(always)]
    pub fn is_exact_as_float(integer: i64) -> bool {
        integer.unsigned_abs() < 1 << f64::MANTISSA_DIGITS
    }

    pub fn to_f64(self) -> Result<f64> {
        match self {
            Self::Int(number) => Ok(number as f64),
            Self::Float(number) => Ok(number),
            Self::Big(number) if number.bits() > f64::MAX_EXP as u64 => Err(not_finite()),
            Self::Big(number) => number
                .to_f64()
                .filter(|float| float.is_finite())
                .ok_or_else(not_finite),
        }
    }

    /// The number as a float, if it is one or is small enough to lose nothing.
    pub fn as_exact_f64(self) -> Option<f64> {
        match self {
            Self::Float(number) => Some(number),
            Self::Int(number) => Self::is_exact_as_float(number).then_some(number as f64),
            Self::Big(_) => None,
        }
    }

    /// A float and an even power of two whose product is about this number, however large it is.
    pub fn scaled(self) -> (f64, u64) {
        match (self, self.to_f64()) {
            (Self::Big(number), Err(_)) => {
                let power = (number.bits() - 1) & !1;
                (ratio(number, &(BigInt::from(1) << power)), power)
            }
            (_, float) => (float.unwrap_or_default(), 0),
        }
    }

    /// The integer part.
    pub fn to_big(self) -> Cow<'a, BigInt> {
        match self {
            Self::Int(number) => Cow::Owned(number.into()),
            Self::Big(number) => Cow::Borrowed(number),
            Self::Float(number) => Cow::Owned(BigInt::from_f64(number).unwrap_or_default()),
        }
    }

    pub fn is_float(self) -> bool {
        matches!(self, Self::Float(_))
    }

    pub fn is_zero(self) -> bool {
        matches!(self, Self::Int(0) | Self::Float(0.0))
    }

    /// The size in 64-bit words, by which arithmetic on the number is charged.
    pub fn words(self) -> usize {
        if let Self::Big(number) = self {
            number.bits().div_ceil(64) as usize
        } else {
            1
        }
    }
}

/// Makes an integer value. One that fits in an `i64` is always stored as one.
pub(crate) fn integer(number: BigInt) -> Value {
    number
        .to_i64()
        .map_or_else(|| Object::Big(number).into(), Value::from)
}

/// Makes a float value, or fails if the number is infinite or NaN.
#[inline]
pub(crate) fn float(number: f64) -> Result<Value> {
    Float::new(number)
        .map(|number| Value(Repr::Float(number)))
        .ok_or_else(not_finite)
}

fn not_finite() -> Error {
    error!(Arithmetic, "the result is not a finite number")
}

/// Pays for an operation that is quadratic at worst, such as multiplying or converting to digits.
pub(crate) fn charge_product(
    left_words: usize,
    right_words: usize,
    meter: &mut Meter,
) -> Result<()> {
    meter.charge(left_words.saturating_mul(right_words) / 64)?;
    meter.reserve(
        Object::BYTES.saturating_add(left_words.saturating_add(right_words).saturating_mul(8)),
    )
}

/// Compares two numbers exactly. It is a type error if either is not one.
pub(crate) fn compare(a: &Value, b: &Value) -> Result<Ordering> {
    Ok(match (a.number()?, b.number()?) {
        (Number::Int(a), Number::Int(b)) => a.cmp(&b),
        (Number::Float(a), Number::Float(b)) => a.partial_cmp(&b).unwrap_or(Ordering::Equal),
        (Number::Float(a), b) => compare_with_float(b, a).reverse(),
        (a, Number::Float(b)) => compare_with_float(a, b),
        (a, b) => a.to_big().cmp(&b.to_big()),
    })
}

fn compare_with_float(integer: Number<'_>, float: f64) -> Ordering {
    let ordering = match integer {
        Number::Int(small) if Number::is_exact_as_float(small) => {
            (small as f64).partial_cmp(&float)
        }
        _ => Some(integer.to_big().cmp(&Number::Float(float).to_big())),
    };
    ordering.unwrap_or(Ordering::Equal)
}

/// The operations on two numbers that the machine has instructions for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Operation {
    Add,
    Subtract,
    Multiply,
    /// Division that truncates towards zero.
    Quotient,
    /// What `Quotient` leaves, with the sign of the dividend.
    Remainder,
}

impl Operation {
    /// The result, unless it overflows or the divisor is zero.
    #[inline(always)]
    pub fn on_small(self, a: i64, b: i64) -> Option<i64> {
        match self {
            Self::Add => a.checked_add(b),
            Self::Subtract => a.checked_sub(b),
            Self::Multiply => a.checked_mul(b),
            Self::Quotient => a.checked_div(b),
            Self::Remainder => a.checked_rem(b),
        }
    }

    #[inline(always)]
    pub fn on_floats(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Quotient => ((a - a % b) / b).round(),
            Self::Remainder => a % b,
        }
    }

    /// The float nearest to the exact result, for a float and an integer that is too large to
    /// be one.
    fn on_fractions(self, a: Number<'_>, b: Number<'_>, meter: &mut Meter) -> Result<f64> {
        let ([a, b], denominator) = over_one_denominator(a, b, meter)?;
        Ok(match self {
            Self::Add => ratio(&(a + b), &denominator),
            Self::Subtract => ratio(&(a - b), &denominator),
            Self::Multiply => ratio(&(a * b), &denominator.pow(2)),
            Self::Quotient => ratio(&(a / b), &BigInt::from(1)),
            Self::Remainder => ratio(&(a % b), &denominator),
        })
    }

    pub fn apply(self, a: &Value, b: &Value, meter: &mut Meter) -> Result<Value> {
        let (a, b) = (a.number()?, b.number()?);
        if let (Number::Int(a), Number::Int(b)) = (a, b)
            && let Some(result) = self.on_small(a, b)
        {
            return Ok(result.into());
        }
        if matches!(self, Self::Quotient | Self::Remainder) && b.is_zero() {
            bail!(Arithmetic, "division by zero");
        }
        if a.is_float() || b.is_float() {
            return float(match a.as_exact_f64().zip(b.as_exact_f64()) {
                Some((a, b)) => self.on_floats(a, b),
                None => self.on_fractions(a, b, meter)?,
            });
        }
        match self {
            Self::Add | Self::Subtract => charge_product(a.words().max(b.words()), 1, meter)?,
            _ => charge_product(a.words(), b.words(), meter)?,
        }
        let (a, b) = (&*a.to_big(), &*b.to_big());
        Ok(integer(match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Quotient => a / b,
            Self::Remainder => a % b,
        }))
    }
}

/// Division that gives an integer when it is exact, and a float otherwise.
pub(crate) fn divide(a: &Value, b: &Value, meter: &mut Meter) -> Result<Value> {
    let (dividend, divisor) = (a.number()?, b.number()?);
    if divisor.is_zero() {
        bail!(Arithmetic, "division by zero");
    }
    if dividend.is_float() || divisor.is_float() {
        return float(match dividend.as_exact_f64().zip(divisor.as_exact_f64()) {
            Some((dividend, divisor)) => dividend / divisor,
            None => {
                over_one_denominator(dividend, divisor, meter).map(|([a, b], _)| ratio(&a, &b))?
            }
        });
    }
    if Operation::Remainder.apply(a, b, meter)?.number()?.is_zero() {
        return Operation::Quotient.apply(a, b, meter);
    }
    match (dividend, divisor) {
        (Number::Int(a), Number::Int(b))
            if Number::is_exact_as_float(a) && Number::is_exact_as_float(b) =>
        {
            float(a as f64 / b as f64)
        }
        _ => float(ratio(&dividend.to_big(), &divisor.to_big())),
    }
}

/// The numerators of two numbers over one denominator, and that denominator, which is a power of
/// two.
fn over_one_denominator(
    a: Number<'_>,
    b: Number<'_>,
    meter: &mut Meter,
) -> Result<([BigInt; 2], BigInt)> {
    // A float has up to 1,074 binary places.
    const FLOAT_WORDS: usize = 17;
    charge_product(a.words().max(b.words()) + FLOAT_WORDS, FLOAT_WORDS, meter)?;
    let [a, b] = [a, b].map(|number| match number {
        Number::Float(float) => {
            let (mantissa, exponent, sign) = num_traits::float::FloatCore::integer_decode(float);
            (BigInt::from(mantissa) * sign, exponent)
        }
        integer => (integer.to_big().into_owned(), 0),
    });
    let places = -a.1.min(b.1).min(0);
    let numerators = [a, b].map(|(mantissa, exponent)| mantissa << (exponent + places));
    Ok((numerators, BigInt::from(1) << places))
}

/// The float nearest to a fraction whose parts may be too large to be floats themselves.
fn ratio(dividend: &BigInt, divisor: &BigInt) -> f64 {
    // Scale the fraction so that its integer quotient has at least 66 bits, well over the 53 that a
    // float keeps.
    let shift = 66 - (dividend.bits() as i64 - divisor.bits() as i64);
    let top = dividend.abs() << shift.max(0);
    let bottom = divisor.abs() << (-shift).max(0);
    // Set the lowest bit if the division left a remainder. Otherwise a quotient just above the
    // midpoint of two floats would look like a tie, and might be rounded down.
    let inexact = BigInt::from(u8::from(!(&top % &bottom).is_zero()));
    let scaled = ((top / bottom) | inexact).to_f64().unwrap_or(f64::INFINITY);
    let size = libm::scalbn(scaled, (-shift).clamp(-2_000, 2_000) as i32);
    if dividend.is_negative() == divisor.is_negative() {
        size
    } else {
        -size
    }
}

/// Reads a whole token as a number, if it is written like one.
pub(crate) fn parse(token: &str, meter: &mut Meter) -> Result<Option<Value>> {
    let unsigned = token.strip_prefix(['+', '-']).unwrap_or(token);
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    if !unsigned.starts_with(|first: char| first.is_ascii_digit() || first == '.') {
        return Ok(None);
    }
    if is_digits(unsigned) {
        if let Ok(small) = token.parse::<i64>() {
            return Ok(Some(small.into()));
        }
        charge_product(token.len() / 19, token.len() / 19, meter)?;
        return Ok(token.parse().ok().map(integer));
    }
    let mantissa = unsigned.split(['e', 'E']).next().unwrap_or_default();
    if mantissa
        .split_once('.')
        .is_some_and(|(_, fraction)| !is_digits(fraction))
    {
        return Ok(None);
    }
    token.parse().ok().map(float).transpose()
}

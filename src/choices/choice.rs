//! One choice: an integer within bounds, what it stands for, and how simple it is.

use std::cmp::Ordering;

/// No choice is further from zero than this, so the difference of any two fits in an `i128`.
pub(crate) const LARGEST: i128 = 1 << 125;

/// The ASCII characters that print, simplest first.
const PRINTING: &[u8; 95] = b"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789 \
                              !\"#$%&'()*+,-./:;<=>?@[\\]^_`{|}~";
const SURROGATES: std::ops::Range<i128> = 0xD800..0xE000;

/// What the integer of a choice stands for.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) enum Kind {
    /// Whether a series has another item: 1 if so.
    More,
    /// One of a few alternatives. Neighbours have nothing in common.
    Index,
    Integer,
    /// A float, as [`from_float`] gives it.
    Float,
    /// A character, as [`from_char`] gives it.
    Char,
}

/// What a choice can be. Both bounds are included.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) struct Domain {
    pub kind: Kind,
    pub least: i128,
    pub greatest: i128,
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) struct Choice {
    pub value: i128,
    pub domain: Domain,
}

impl Domain {
    pub const CHARS: Self = Self::new(Kind::Char, 0, char::MAX as i128 - 0x800);

    pub const fn new(kind: Kind, least: i128, greatest: i128) -> Self {
        Self {
            kind,
            least,
            greatest,
        }
    }

    /// The value that is nearest to zero.
    pub fn simplest(self) -> i128 {
        self.clamp(0)
    }

    pub fn clamp(self, value: i128) -> i128 {
        value.clamp(self.least, self.greatest)
    }

    pub fn contains(self, value: i128) -> bool {
        (self.least..=self.greatest).contains(&value)
    }

    /// How many values it has.
    pub fn size(self) -> u128 {
        self.greatest.abs_diff(self.least) + 1
    }

    /// What to take for a value that may have been chosen from another domain.
    pub fn adapt(self, value: i128) -> i128 {
        match self.kind {
            Kind::More | Kind::Index if !self.contains(value) => self.simplest(),
            _ => self.clamp(value),
        }
    }
}

impl Choice {
    /// Orders choices by simplicity: 0, 1, -1, 2 and so on. Among floats, the whole numbers come
    /// first, and then those with the fewest decimal digits.
    pub fn compare(self, other: Self) -> Ordering {
        let key = |choice: Self| {
            let digits = match choice.domain.kind {
                Kind::Float => awkwardness(to_float(choice.value)),
                _ => 0,
            };
            let magnitude = match choice.domain.kind {
                Kind::Float => from_float(to_float(choice.value).abs()),
                _ => choice.value.abs(),
            };
            (digits, magnitude, choice.value < 0)
        };
        if self.value == other.value {
            Ordering::Equal
        } else {
            key(self).cmp(&key(other))
        }
    }

    pub fn is_simplest(self) -> bool {
        self.value == self.domain.simplest()
    }
}

/// 0 for a whole number that is counted exactly, 1 for a half, and otherwise more with each digit.
fn awkwardness(number: f64) -> usize {
    if number.fract() == 0.0 && number.abs() <= (1_u64 << 53) as f64 {
        return 0;
    }
    if number.abs() == 0.5 {
        return 1;
    }
    let digits = format!("{:e}", number.abs()).find('e').unwrap_or(0);
    // Of 0.3 and 5e-324, which have one digit each, a reader prefers the first.
    1 + digits + (libm::log10(number.abs()).abs() as usize)
}

/// Numbers the floats in their order, with 0 for `0.0` and -1 for `-0.0`.
pub(crate) fn from_float(number: f64) -> i128 {
    let magnitude = i128::from(number.abs().to_bits());
    if number.is_sign_negative() {
        -magnitude - 1
    } else {
        magnitude
    }
}

pub(crate) fn to_float(value: i128) -> f64 {
    if value < 0 {
        -f64::from_bits((-value - 1) as u64)
    } else {
        f64::from_bits(value as u64)
    }
}

/// Numbers the characters by simplicity: letters, digits, other signs, controls, and then all that
/// lie beyond ASCII in their own order.
pub(crate) fn from_char(character: char) -> i128 {
    let code = i128::from(u32::from(character));
    match PRINTING.iter().position(|sign| i128::from(*sign) == code) {
        Some(position) => position as i128,
        None if code < 32 => code + PRINTING.len() as i128,
        None if code < SURROGATES.start => code,
        None => code - (SURROGATES.end - SURROGATES.start),
    }
}

pub(crate) fn to_char(value: i128) -> char {
    let code = match PRINTING.get(value as usize) {
        Some(sign) => i128::from(*sign),
        None if value < 127 => value - PRINTING.len() as i128,
        None if value < SURROGATES.start => value,
        None => value + (SURROGATES.end - SURROGATES.start),
    };
    char::from_u32(code as u32).unwrap_or(char::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_character_has_one_number() {
        let numbers = (char::MIN..=char::MAX).map(from_char);
        assert!(numbers.clone().all(|number| Domain::CHARS.contains(number)));
        assert!(numbers.map(to_char).eq(char::MIN..=char::MAX));
    }

    #[test]
    fn floats_keep_their_order_and_their_bits() {
        let floats = [f64::MIN, -1.5, -5e-324, -0.0, 0.0, 5e-324, 0.1, f64::MAX];
        let numbers = floats.map(from_float);
        assert!(numbers.is_sorted_by(|a, b| a < b));
        assert_eq!(
            numbers.map(to_float).map(f64::to_bits),
            floats.map(f64::to_bits)
        );
    }
}

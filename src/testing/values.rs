//! Generation and shrinking of arbitrary data values.

use num_bigint::BigInt;
use quickcheck::{Arbitrary, Gen};

use super::choices::Choices;
use crate::value::number::{self, Number};
use crate::value::{Repr, Value};

const DEPTH: usize = 3;

/// Data that has a literal: numbers, characters, strings, symbols, keywords, lists, dotted lists
/// and maps.
impl Arbitrary for Value {
    fn arbitrary(generator: &mut Gen) -> Self {
        data(&mut Choices::random(u64::arbitrary(generator)), DEPTH)
    }

    fn shrink(&self) -> Box<dyn Iterator<Item = Self>> {
        match (&self.0, self.as_number(), self.as_map()) {
            (Repr::Pair(pair), ..) => {
                let (car, cdr) = (pair.car.clone(), pair.cdr.clone());
                let halves = [car.clone(), cdr.clone()].into_iter();
                let cars = car.shrink();
                let cdrs = cdr.shrink();
                Box::new(
                    halves
                        .chain(cars.map(move |car| Self::cons(car, &cdr)))
                        .chain(cdrs.map(move |cdr| Self::cons(&car, cdr))),
                )
            }
            (Repr::Text(text), ..) => Box::new(text.to_str().into_owned().shrink().map(Self::from)),
            (_, Some(Number::Int(number)), _) => Box::new(number.shrink().map(Self::from)),
            (_, Some(Number::Big(big)), _) => {
                Box::new([0.into(), number::integer(big / 2)].into_iter())
            }
            (.., Some(map)) => {
                let entries: Vec<_> = map
                    .iter()
                    .map(|(key, value)| (key.clone(), value.clone()))
                    .collect();
                let parts: Vec<_> = entries.iter().cloned().flat_map(<[_; 2]>::from).collect();
                Box::new(
                    parts.into_iter().chain(
                        entries
                            .shrink()
                            .filter_map(|entries| Self::map(entries).ok()),
                    ),
                )
            }
            (Repr::Nil(_), ..) => quickcheck::empty_shrinker(),
            _ => quickcheck::single_shrinker(0.into()),
        }
    }
}

/// An integer within bounds. The simplest is the one nearest to zero.
pub(super) fn integer(choices: &mut Choices, least: i64, greatest: i64) -> i64 {
    let origin = 0.clamp(least, greatest);
    if origin == greatest || origin > least && choices.below(2) == 1 {
        origin.wrapping_sub_unsigned(choices.skewed(origin.abs_diff(least)))
    } else {
        origin.wrapping_add_unsigned(choices.skewed(greatest.abs_diff(origin)))
    }
}

pub(super) fn float(choices: &mut Choices) -> f64 {
    match choices.below(4) {
        0 => integer(choices, -1_000, 1_000) as f64,
        1 | 2 => integer(choices, -1 << 40, 1 << 40) as f64 / 1_000.0,
        _ => Some(f64::from_bits(choices.up_to(u64::MAX)))
            .filter(|number| number.is_finite())
            .unwrap_or(-0.0),
    }
}

fn character(choices: &mut Choices) -> char {
    match choices.below(8) {
        0..=3 => char::from(b'a' + choices.below(26) as u8),
        4 | 5 => char::from(b' ' + choices.below(95) as u8),
        6 => *choices.pick(&[
            '\n', '\t', '"', '\\', '\0', '\r', 'é', 'ß', '日', '🙂', '\u{200b}', '\u{a0}',
        ]),
        _ => char::from_u32(choices.skewed(char::MAX.into()) as u32).unwrap_or(char::MAX),
    }
}

/// Generates at most `longest` items. Each is recorded as a part, so that shrinking can drop it.
pub(super) fn series<T>(
    choices: &mut Choices,
    longest: usize,
    mut item: impl FnMut(&mut Choices) -> T,
) -> Vec<T> {
    let mut items = Vec::new();
    loop {
        let start = choices.position();
        if items.len() == longest || !choices.goes_on((longest as u64 / 3).max(2)) {
            return items;
        }
        items.push(item(choices));
        choices.end_part(1, start);
    }
}

pub(super) fn string(choices: &mut Choices, longest: usize) -> String {
    series(choices, longest, character).into_iter().collect()
}

fn data(choices: &mut Choices, depth: usize) -> Value {
    const NAMES: [&str; 12] = [
        "a", "quote", "T", "+", "-", "1+", "-7up", "e5", "x->y", "größe", "a|b\\", "@",
    ];
    match choices.below(if depth == 0 { 7 } else { 12 }) {
        0 => integer(choices, i64::MIN, i64::MAX).into(),
        1 => number::integer(
            BigInt::from(integer(choices, i64::MIN, i64::MAX)) << choices.below(200),
        ),
        2 => float(choices).into(),
        3 => character(choices).into(),
        4 => string(choices, 12).into(),
        5 => Value::symbol(NAMES[choices.below(NAMES.len())]),
        6 => Value::symbol(&format!(":{}", choices.pick(&NAMES))),
        7..=9 => Value::list(series(choices, 8, |choices| data(choices, depth - 1))),
        10 => Value::cons(data(choices, depth - 1), data(choices, depth - 1)),
        _ => Value::map(series(choices, 6, |choices| {
            (data(choices, depth - 1), data(choices, depth - 1))
        }))
        .unwrap_or_default(),
    }
}

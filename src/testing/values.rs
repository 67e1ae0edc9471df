//! Generation and shrinking of arbitrary data values.

use num_bigint::BigInt;
use quickcheck::{Arbitrary, Gen};

use crate::choices::choice::{from_float, to_float};
use crate::choices::{Choices, Domain, Kind};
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

fn data(choices: &mut Choices, depth: usize) -> Value {
    const NAMES: [&str; 12] = [
        "a", "quote", "T", "+", "-", "1+", "-7up", "e5", "x->y", "größe", "a|b\\", "@",
    ];
    match choices.below(if depth == 0 { 7 } else { 12 }) {
        0 => choices.integer(i64::MIN.into(), i64::MAX.into()).into(),
        1 => number::integer(
            BigInt::from(choices.integer(i64::MIN.into(), i64::MAX.into())) << choices.below(200),
        ),
        2 => {
            let floats = Domain::new(Kind::Float, from_float(f64::MIN), from_float(f64::MAX));
            to_float(choices.choose(floats)).into()
        }
        3 => choices.character().into(),
        4 => String::from_iter(choices.items(12, Choices::character)).into(),
        5 => Value::symbol(NAMES[choices.below(NAMES.len())]),
        6 => Value::symbol(&format!(":{}", choices.pick(&NAMES))),
        7..=9 => Value::list(choices.items(8, |choices| data(choices, depth - 1))),
        10 => Value::cons(data(choices, depth - 1), data(choices, depth - 1)),
        _ => Value::map(choices.items(6, |choices| {
            (data(choices, depth - 1), data(choices, depth - 1))
        }))
        .unwrap_or_default(),
    }
}

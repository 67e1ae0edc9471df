//! How alike two values are, which tells the fuzzer whether a comparison is getting warmer.

use super::observe::mix;
use crate::value::number::Number;
use crate::value::{Repr, Value};

/// How many items or characters are looked at, and how deep.
const MOST_ITEMS: usize = 256;
const MOST_DEPTH: usize = 4;

pub(super) struct Likeness {
    /// Changes when the values agree on one more item, or when the gap between two numbers halves.
    pub closeness: u64,
    /// The first two atoms that differ. Where one value ends early, its side is `()`.
    pub difference: Option<(Value, Value)>,
}

/// Gives `None` for values that have no degrees of likeness, such as two symbols.
pub(super) fn of(a: &Value, b: &Value) -> Option<Likeness> {
    within(a, b, MOST_DEPTH)
}

fn within(a: &Value, b: &Value, depth: usize) -> Option<Likeness> {
    let closeness = match (a.as_number(), b.as_number()) {
        (Some(Number::Int(a)), Some(Number::Int(b))) => {
            u64::from(a.abs_diff(b).leading_zeros()) * 2 + u64::from(a < b)
        }
        (Some(a), Some(b)) => (a.to_f64().ok()? - b.to_f64().ok()?).to_bits() >> 52,
        _ if matches!((&a.0, &b.0), (Repr::Char(_), Repr::Char(_))) => a.is(b).into(),
        _ => return of_collections(a, b, depth.checked_sub(1)?),
    };
    let difference = (!a.is(b)).then(|| (a.clone(), b.clone()));
    Some(Likeness {
        closeness,
        difference,
    })
}

fn of_collections(a: &Value, b: &Value, depth: usize) -> Option<Likeness> {
    let [left, right] = match (items(a), items(b)) {
        (Some(left), Some(right)) => [left, right],
        // One is looked for in the other, as by `member` or `map-get`.
        (Some(items), None) => return among(b, a, &items),
        (None, Some(items)) => return among(a, b, &items),
        (None, None) => return None,
    };
    for index in 0..left.len().max(right.len()) {
        let inner = match (left.get(index), right.get(index)) {
            (Some(a), Some(b)) if a.is(b) => continue,
            (Some(a), Some(b)) => match within(a, b, depth) {
                Some(Likeness {
                    difference: None, ..
                }) => continue,
                inner => inner,
            },
            (a, b) => Some(Likeness {
                closeness: u64::MAX,
                difference: Some((a.into(), b.into())),
            }),
        };
        return Some(Likeness {
            closeness: mix(
                index as u64,
                inner.as_ref().map_or(0, |inner| inner.closeness),
            ),
            difference: inner.and_then(|inner| inner.difference),
        });
    }
    Some(Likeness {
        closeness: 0,
        difference: None,
    })
}

/// The likeness of an atom to one of a collection's items. Which one depends on the atom, so that
/// each gets its turn.
fn among(atom: &Value, collection: &Value, items: &[Value]) -> Option<Likeness> {
    let item = items.get((hash(atom) % items.len().max(1) as u64) as usize)?;
    let difference = Some((atom.clone(), item.clone())).filter(|_| collection.as_text().is_none());
    Some(Likeness {
        closeness: 0,
        difference,
    })
}

/// The first items of a sequence, characters of a string, or keys of a map.
fn items(value: &Value) -> Option<Vec<Value>> {
    if let Some(text) = value.as_text() {
        return Some(
            text.pieces()
                .flat_map(str::chars)
                .take(MOST_ITEMS)
                .map(Value::from)
                .collect(),
        );
    }
    if let Some(map) = value.as_map() {
        let entries = (map.len() <= MOST_ITEMS).then(|| map.iter())?;
        return Some(entries.map(|(key, _)| key.clone()).collect());
    }
    Some(
        value
            .sequence_items()
            .ok()?
            .take(MOST_ITEMS)
            .cloned()
            .collect(),
    )
}

/// A hash of how the start of a value prints, which depends on no address.
pub(super) fn hash(value: &Value) -> u64 {
    match value.as_number() {
        Some(Number::Int(number)) => mix(0, number as u64),
        _ => format!("{value:.4096}")
            .bytes()
            .fold(1, |hash, byte| mix(hash, byte.into())),
    }
}

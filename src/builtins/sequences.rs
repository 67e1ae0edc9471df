//! Builtins that measure, search and take apart lists and vectors alike.

use std::cmp::Ordering;

use super::collections::items_in;
use super::lists::count;
use super::strings::position_in;
use crate::error::{ErrorKind, Result, bail, error};
use crate::limits::Meter;
use crate::value::{Builtin, Pair, Primitive, Repr, SequenceKind, Trie, Value, equal};

pub(super) static SEQUENCES: &[Builtin] = &[
    Builtin::pure(
        "length collection",
        "The number of items in a sequence, of entries in a map, or of characters or bytes.",
        length,
    )
    .sx(),
    Builtin::pure(
        "length< sequence n",
        "Whether the sequence has fewer than n items.",
        |a, m| has_length(a, m, Ordering::Less),
    )
    .sx(),
    Builtin::pure(
        "length= sequence n",
        "Whether the sequence has n items.",
        |a, m| has_length(a, m, Ordering::Equal),
    )
    .sx(),
    Builtin::pure(
        "length> sequence n",
        "Whether the sequence has more than n items.",
        |a, m| has_length(a, m, Ordering::Greater),
    )
    .sx(),
    Builtin::pure(
        "nth sequence index",
        "The item, the character or the byte at an index, from 0.",
        nth,
    )
    .sx()
    .primitive(Primitive::Nth),
    Builtin::pure("last sequence", "The last item.", last).sx(),
    Builtin::pure(
        "reverse sequence",
        "The items in the opposite order.",
        reverse,
    )
    .sx(),
    Builtin::pure("first sequence", "The first item.", |a, _| {
        first(&a[0]).cloned()
    }),
    Builtin::pure(
        "rest sequence",
        "All items but the first. A vector's are copied.",
        |a, m| {
            first(&a[0])?;
            without_first(&a[0], 1, m)
        },
    ),
    Builtin::pure(
        "empty? collection",
        "Whether a sequence, a map, a string or bytes have nothing in them.",
        |a, m| Ok((length_up_to(&a[0], 1, m)? == 0).into()),
    ),
    Builtin::pure("all sequence", "Whether all items are true.", |a, m| {
        Ok(with_tail(&a[0], m)?.all(Value::is_true).into())
    })
    .sx(),
    Builtin::pure("any sequence", "Whether any item is true.", |a, m| {
        Ok(with_tail(&a[0], m)?.any(Value::is_true).into())
    })
    .sx(),
    Builtin::pure(
        "take sequence n",
        "The first n items, or all if there are fewer.",
        take,
    ),
    Builtin::pure(
        "drop sequence n",
        "The sequence without its first n items.",
        |a, m| without_first(&a[0], count(&a[1])?, m),
    ),
    Builtin::pure(
        "zip sequence...",
        "Lists of the first items, of the second items, and so on, as far as the \
         shortest sequence goes.",
        zip,
    ),
    Builtin::pure(
        "distinct sequence",
        "The items that are not = to an earlier one.",
        distinct,
    ),
    Builtin::pure(
        "index-of sequence item",
        "The index of the first item that is = to this one, or (). In a string, it finds a part \
         or a character. Test the result with null?, since 0 is false.",
        index_of,
    ),
];

/// Iterates over the items of a sequence, followed by its tail if it is a dotted list.
fn with_tail<'a>(
    sequence: &'a Value,
    meter: &mut Meter,
) -> Result<impl Iterator<Item = &'a Value> + use<'a>> {
    let tail = match sequence.sequence()?.as_vector() {
        Some(vector) => meter.charge(vector.len() / 4).map(|()| None)?,
        None => Some(sequence.spine(meter)?.1).filter(|tail| !tail.is_nil()),
    };
    Ok(sequence.sequence_items()?.chain(tail))
}

/// Skips at most `most` items of a list. Returns the number skipped and the rest of the list.
fn advance<'a>(list: &'a Value, most: usize, meter: &mut Meter) -> Result<(usize, &'a Value)> {
    let mut items = list.sequence()?.items();
    let passed = items.by_ref().take(most).count();
    meter.charge(passed / 4)?;
    Ok((passed, items.rest))
}

/// The length of a collection, or `most` if a list is longer.
fn length_up_to(collection: &Value, most: usize, meter: &mut Meter) -> Result<usize> {
    match &collection.0 {
        Repr::Nil(_) | Repr::Pair(_) => Ok(advance(collection, most, meter)?.0),
        Repr::Vector(vector) => Ok(vector.len()),
        Repr::Text(text) => Ok(text.char_count()),
        _ if let Some(map) = collection.as_map() => Ok(map.len()),
        _ if let Some(bytes) = collection.as_bytes() => Ok(bytes.len()),
        _ => Err(collection.unexpected("a list, a vector, a map or a string")),
    }
}

fn length(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    length_up_to(&arguments[0], usize::MAX, meter).map(Value::from)
}

fn has_length(arguments: &[Value], meter: &mut Meter, wanted: Ordering) -> Result<Value> {
    let bound = arguments[1].clamped_integer()?;
    let length = length_up_to(
        &arguments[0],
        usize::try_from(bound.saturating_add(1).max(0)).unwrap_or(usize::MAX),
        meter,
    )?;
    Ok(((length as i64).cmp(&bound) == wanted).into())
}

fn nth(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let sequence = &arguments[0];
    let index = &arguments[1];
    if let Some(vector) = sequence.as_vector() {
        return Ok(vector
            .get(index.index(vector.len())?)
            .cloned()
            .unwrap_or_default());
    }
    if let Some(text) = sequence.as_text() {
        let index = index.index(text.char_count())?;
        return Ok(text.slice(index..index + 1).chars().next().into());
    }
    if let Some(bytes) = sequence.as_bytes() {
        return Ok(bytes[index.index(bytes.len())?].into());
    }
    let (length, rest) = advance(
        sequence,
        usize::try_from(index.clamped_integer()?).unwrap_or(usize::MAX),
        meter,
    )?;
    rest.as_pair().map_or_else(
        || index.index(length).map(Value::from),
        |(item, _)| Ok(item.clone()),
    )
}

fn first(sequence: &Value) -> Result<&Value> {
    let item = match sequence.sequence()?.as_vector() {
        Some(vector) => vector.get(0),
        None => sequence.items().next(),
    };
    item.ok_or_else(|| error!(Range, "the sequence is empty"))
}

fn last(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    if let Some(vector) = arguments[0].sequence()?.as_vector() {
        return Ok(vector.get(vector.len() - 1).into());
    }
    arguments[0].proper_length(meter)?;
    arguments[0]
        .items()
        .last()
        .cloned()
        .ok_or_else(|| arguments[0].unexpected("a sequence with items"))
}

fn reverse(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    if arguments[0].sequence()?.as_vector().is_some() {
        let mut items = arguments[0].sequence_to_vec(meter)?;
        items.reverse();
        return SequenceKind::Vector.build(items, meter);
    }
    let length = arguments[0].proper_length(meter)?;
    meter.reserve_each(length, Pair::BYTES)?;
    Ok(arguments[0].items().fold(Value::NIL, |reversed, item| {
        Value::cons(item.copy(), reversed)
    }))
}

fn take(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let most = count(&arguments[1])?;
    if let Some(vector) = arguments[0].as_vector() {
        return items_in(&arguments[0], 0..most.min(vector.len()), meter);
    }
    let (length, _) = advance(&arguments[0], most, meter)?;
    meter.reserve_each(length, Pair::BYTES)?;
    Ok(Value::list(arguments[0].items().take(length)))
}

fn without_first(sequence: &Value, count: usize, meter: &mut Meter) -> Result<Value> {
    match sequence.as_vector() {
        Some(vector) => items_in(sequence, count.min(vector.len())..vector.len(), meter),
        None => Ok(advance(sequence, count, meter)?.1.clone()),
    }
}

/// All first items of some sequences, then all second items, and so on, as far as the shortest
/// goes.
pub(super) fn side_by_side(sequences: &[Value], meter: &mut Meter) -> Result<Vec<Value>> {
    let columns = sequences
        .iter()
        .map(|sequence| sequence.sequence_to_vec(meter));
    let mut columns = columns.collect::<Result<Vec<_>>>()?;
    let length = columns.iter().map(Vec::len).min().unwrap_or(0);
    let mut items = Vec::with_capacity(length * columns.len());
    for index in 0..length {
        items.extend(columns.iter_mut().map(|column| column[index].take()));
    }
    Ok(items)
}

fn zip(sequences: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let Some(kind) = sequences.first().map(SequenceKind::of) else {
        return Ok(Value::NIL);
    };
    let mut items = side_by_side(sequences, meter)?;
    meter.reserve_each(items.len(), Pair::BYTES)?;
    let row = |row: &mut [Value]| Value::list_onto(row.iter_mut().map(Value::take), Value::NIL);
    kind.build(items.chunks_mut(sequences.len()).map(row).collect(), meter)
}

fn distinct(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let mut keys = Value::empty_map();
    // What is not data cannot be a key, and is compared with each of its like.
    let mut others = Vec::new();
    let mut kept = Vec::new();
    for item in arguments[0].sequence_to_vec(meter)? {
        meter.reserve(Trie::ENTRY_BYTES)?;
        match item.check_key(meter) {
            Ok(()) if keys.entries()?.get(&item).is_some() => continue,
            Ok(()) => keys.map_insert(&item, Value::NIL, &mut 0),
            Err(error) if error.kind() != ErrorKind::Type => return Err(error),
            Err(_) if position(others.iter(), &item, meter)?.is_some() => continue,
            Err(_) => others.push(item.clone()),
        }
        kept.push(item);
    }
    SequenceKind::of(&arguments[0]).build(kept, meter)
}

fn position<'a>(
    items: impl Iterator<Item = &'a Value>,
    wanted: &Value,
    meter: &mut Meter,
) -> Result<Option<usize>> {
    for (index, item) in items.enumerate() {
        meter.charge(1)?;
        if equal(item, wanted, meter)? {
            return Ok(Some(index));
        }
    }
    Ok(None)
}

fn index_of(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let [sequence, item] = &*arguments else {
        bail!(Arity, "expected a sequence and an item")
    };
    let index = match sequence.as_text() {
        Some(text) => position_in(text, item, meter)?,
        None => position(sequence.sequence_items()?, item, meter)?,
    };
    Ok(index.into())
}

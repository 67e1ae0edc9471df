//! Builtins for vectors and maps.
//!
//! A collection is changed in place when the argument is the only reference to it.

use std::ops::Range;

use super::lists::count;
use crate::error::{Result, bail};
use crate::limits::Meter;
use crate::value::{Builtin, Pair, Primitive, Trie, Value, Vector};

pub(super) static COLLECTIONS: &[Builtin] = &[
    Builtin::pure(
        "vector item...",
        "A vector. The empty one is ().",
        |a, m| new_vector(a.len(), a.iter_mut().map(Value::take), m),
    )
    .sx(),
    Builtin::pure(
        "make-vector n item",
        "A vector that has the item n times.",
        make_vector,
    ),
    Builtin::pure(
        "vset vector index item",
        "The vector with another item at the index.",
        vector_set,
    ),
    Builtin::pure(
        "vset! vector index item",
        "The same as vset. If the vector is written as a variable, also assigns the result to it.",
        vector_set,
    )
    .sx()
    .primitive(Primitive::Assigning),
    Builtin::pure(
        "vpush vector item",
        "The vector with one more item at its end.",
        vector_push,
    ),
    Builtin::pure(
        "vpop vector",
        "The vector without its last item.",
        vector_pop,
    ),
    Builtin::pure(
        "vappend vector...",
        "One vector with the items of all.",
        vector_append,
    ),
    Builtin::pure(
        "subvector vector from [to]",
        "The items from one index up to but not including another, or to the end.",
        |a, m| {
            let span = a[1].span_to(a.get(2), vector_length(&a[0])?)?;
            items_in(&a[0], span, m)
        },
    ),
    Builtin::pure(
        "list->vector list",
        "The vector of a list's items.",
        |a, m| new_vector(a[0].spine(m)?.0, a[0].items().cloned(), m),
    )
    .sx()
    .primitive(Primitive::ListToVector),
    Builtin::pure(
        "seq->list sequence",
        "The list of a vector's items. A list gives itself.",
        sequence_to_list,
    )
    .sx(),
    Builtin::pure(
        "map-get map key [default]",
        "The value under the key, or else the default, or ().",
        map_get,
    ),
    Builtin::pure(
        "map-has? map key",
        "Whether the map has the key.",
        |a, m| Ok(find(a, m)?.is_some().into()),
    ),
    Builtin::pure(
        "map-set map key value",
        "The map with the value under the key.",
        map_change,
    ),
    Builtin::pure("map-remove map key", "The map without the key.", map_change),
    Builtin::pure(
        "map-merge map...",
        "One map with the entries of all. Later ones win.",
        map_merge,
    ),
    Builtin::pure("map-keys map", "The keys, in order.", |a, m| {
        listed(&a[0], m, |key, _| key.clone())
    }),
    Builtin::pure(
        "map-values map",
        "The values, in the order of their keys.",
        |a, m| listed(&a[0], m, |_, value| value.clone()),
    ),
    Builtin::pure(
        "map->list map",
        "The entries as (key . value) pairs, in order.",
        |a, m| listed(&a[0], m, |key, value| Value::cons(key, value)),
    ),
    Builtin::pure(
        "list->map sequence",
        "The map of a sequence of (key . value) pairs. Later ones win.",
        list_to_map,
    ),
];

/// A vector of so many items, paid for first.
pub(super) fn new_vector(
    length: usize,
    items: impl Iterator<Item = Value>,
    meter: &mut Meter,
) -> Result<Value> {
    meter.reserve(
        length
            .saturating_mul(Vector::ITEM_BYTES)
            .saturating_add(Vector::OVERHEAD),
    )?;
    Ok(Value::vector(items))
}

fn make_vector(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let length = count(&arguments[0])?;
    new_vector(
        length,
        std::iter::repeat_n(arguments[1].take(), length),
        meter,
    )
}

fn vector_length(vector: &Value) -> Result<usize> {
    vector
        .as_vector()
        .map(Vector::len)
        .or(vector.is_nil().then_some(0))
        .ok_or_else(|| vector.unexpected("a vector"))
}

/// Changes a collection in a way that cannot fail, counts what that may have copied, and gives it.
fn changed(
    collection: &mut Value,
    meter: &mut Meter,
    change: impl FnOnce(&mut Value, &mut usize),
) -> Value {
    let mut copied = 0;
    change(collection, &mut copied);
    meter.count_copy(copied);
    collection.take()
}

fn vector_set(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let index = arguments[1].index(vector_length(&arguments[0])?)?;
    let item = arguments[2].take();
    Ok(changed(&mut arguments[0], meter, |vector, copied| {
        vector
            .vector_mut()
            .and_then(|vector| vector.update(index, copied, |old, _| old.set(item)));
    }))
}

fn vector_push(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    vector_length(&arguments[0])?;
    let item = arguments[1].take();
    Ok(changed(
        &mut arguments[0],
        meter,
        |vector, copied| match vector.vector_mut() {
            Some(vector) => vector.push(item, copied),
            None => {
                *copied += Vector::OVERHEAD + Vector::ITEM_BYTES;
                *vector = Vector::single(item).into();
            }
        },
    ))
}

fn vector_pop(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    match vector_length(&arguments[0])? {
        0 => bail!(Range, "the vector is empty"),
        1 => Ok(Value::NIL),
        _ => Ok(changed(&mut arguments[0], meter, |vector, copied| {
            if let Some(vector) = vector.vector_mut() {
                vector.pop(copied);
            }
        })),
    }
}

/// The result shares the first vector's nodes, so only the other items are copied and paid for.
fn vector_append(vectors: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let mut added = 0_usize;
    for (index, vector) in vectors.iter().enumerate() {
        let length = vector_length(vector)?;
        added = added.saturating_add(if index == 0 { 0 } else { length });
    }
    meter.reserve_each(added, Vector::ITEM_BYTES)?;
    let Some((first, others)) = vectors.split_first_mut() else {
        return Ok(Value::NIL);
    };
    let items = others.iter().filter_map(Value::as_vector);
    let items = items.flat_map(Vector::iter).cloned();
    Ok(changed(first, meter, |first, copied| {
        match first.vector_mut() {
            Some(vector) => {
                *copied += vector.path_bytes();
                items.for_each(|item| vector.push(item, &mut 0));
            }
            None => *first = Value::vector(items),
        }
    }))
}

/// The vector of another's items in a span of its indexes.
pub(super) fn items_in(vector: &Value, span: Range<usize>, meter: &mut Meter) -> Result<Value> {
    let length = span.len();
    let items = span.filter_map(|index| vector.as_vector()?.get(index));
    new_vector(length, items.cloned(), meter)
}

fn sequence_to_list(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    match arguments[0].as_vector() {
        Some(vector) => meter
            .reserve_each(vector.len(), Pair::BYTES)
            .map(|()| Value::list(vector.iter())),
        None if arguments[0].is_nil() || arguments[0].as_pair().is_some() => {
            Ok(arguments[0].take())
        }
        None => Err(arguments[0].unexpected("a list or a vector")),
    }
}

fn find<'a>(arguments: &'a [Value], meter: &mut Meter) -> Result<Option<&'a Value>> {
    let map = arguments[0].entries()?;
    map.check_key(&arguments[1], meter)?;
    Ok(map.get(&arguments[1]))
}

fn map_get(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let found = find(arguments, meter)?.map(Value::copy);
    Ok(found
        .or_else(|| arguments.get_mut(2).map(Value::take))
        .into())
}

/// Sets a key if there is a value for it, and otherwise removes it.
fn map_change(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let key = arguments[1].take();
    arguments[0].entries()?.check_key(&key, meter)?;
    let value = arguments.get_mut(2).map(Value::take);
    Ok(changed(
        &mut arguments[0],
        meter,
        |map, copied| match value {
            Some(value) => map.map_insert(&key, value, copied),
            None => map.map_remove(&key, copied),
        },
    ))
}

fn map_merge(maps: &mut [Value], meter: &mut Meter) -> Result<Value> {
    maps.iter().try_for_each(|map| map.entries().map(drop))?;
    let Some((first, others)) = maps.split_first_mut() else {
        return Ok(Value::empty_map());
    };
    let entries: Vec<_> = others
        .iter()
        .filter_map(Value::as_map)
        .map(|map| {
            meter.reserve_each(map.len(), 2 * Trie::ENTRY_BYTES)?;
            map.charge_sorting(meter)?;
            map.iter()
                .try_for_each(|(key, _)| key.check_key(meter))
                .map(|()| map.iter())
        })
        .collect::<Result<_>>()?;
    // However many paths are copied, no node of the first map is copied twice.
    let most_copied = first.entries()?.len() * Trie::ENTRY_BYTES;
    Ok(changed(first, meter, |merged, copied| {
        let mut paths = 0;
        entries
            .into_iter()
            .flatten()
            .for_each(|(key, value)| merged.map_insert(key, value.clone(), &mut paths));
        *copied = paths.min(most_copied);
        merged.unshare(copied);
    }))
}

/// The list of what `item` makes of each entry, in key order.
fn listed(map: &Value, meter: &mut Meter, item: fn(&Value, &Value) -> Value) -> Result<Value> {
    let map = map.entries()?;
    meter.reserve_each(map.len(), 2 * Pair::BYTES)?;
    map.charge_sorting(meter)?;
    Ok(Value::list(map.iter().map(|(key, value)| item(key, value))))
}

fn list_to_map(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let entries = arguments[0].sequence_to_vec(meter)?;
    let mut items = Vec::with_capacity(2 * entries.len());
    for entry in &entries {
        items.extend(<[_; 2]>::from(entry.pair()?).map(Value::copy));
    }
    Value::map_of_alternating(&mut items, meter)
}

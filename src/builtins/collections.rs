//! Builtins for vectors and maps.
//!
//! A collection is changed in place when the argument is the only reference to it.

use crate::error::Result;
use crate::limits::Meter;
use crate::value::{Builtin, Key, Map, Object, Pair, Primitive, Value, Vector};

pub(super) static COLLECTIONS: &[Builtin] = &[
    Builtin::pure(
        "vector item...",
        "A vector. The empty one is ().",
        |a, m| new_vector(a.len(), a.iter_mut().map(Value::take), m),
    )
    .sx(),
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
        "list->vector list",
        "The vector of a list's items.",
        |a, m| new_vector(a[0].spine(m)?.0, a[0].items().cloned(), m),
    )
    .sx(),
    Builtin::pure(
        "seq->list sequence",
        "The list of a vector's items. A list gives itself.",
        sequence_to_list,
    )
    .sx(),
    Builtin::pure(
        "map-get map key [default]",
        "The value under the key, or else the default, or ().",
        |a, m| Ok(find(a, m)?.or_else(|| a.get_mut(2).map(Value::take)).into()),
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
        "list->map list",
        "The map of a list of (key . value) pairs. Later ones win.",
        list_to_map,
    ),
];

fn new_vector(
    length: usize,
    items: impl Iterator<Item = Value>,
    meter: &mut Meter,
) -> Result<Value> {
    meter.reserve(Vector::CHANGE_BYTES + length * Vector::ITEM_BYTES)?;
    Ok(Value::vector(items))
}

fn vector_length(vector: &Value) -> Result<usize> {
    vector
        .as_vector()
        .map(Vector::len)
        .or(vector.is_nil().then_some(0))
        .ok_or_else(|| vector.unexpected("a vector"))
}

fn put(vector: &mut Value, index: usize, item: Value, meter: &mut Meter) -> Result<Value> {
    meter.count(Vector::CHANGE_BYTES);
    match vector.vector_mut() {
        Some(own) => own.put(index, item),
        None => *vector = Value::vector([item]),
    }
    Ok(vector.take())
}

fn vector_set(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let index = vector_length(&arguments[0]).and_then(|length| arguments[1].index(length))?;
    let item = arguments[2].take();
    put(&mut arguments[0], index, item, meter)
}

fn vector_push(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let index = vector_length(&arguments[0])?;
    let item = arguments[1].take();
    put(&mut arguments[0], index, item, meter)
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

fn key(arguments: &mut [Value], meter: &mut Meter) -> Result<Key> {
    let key = arguments[1].take();
    arguments[0].entries()?.key(key, meter)
}

fn find(arguments: &mut [Value], meter: &mut Meter) -> Result<Option<Value>> {
    let key = key(arguments, meter)?;
    Ok(arguments[0].entries()?.get(&key).map(Value::copy))
}

/// Implements `map-set` if there is a third argument, and `map-remove` if there is not.
fn map_change(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let key = key(arguments, meter)?;
    let value = arguments.get_mut(2).map(Value::take);
    meter.count(Map::CHANGE_BYTES);
    match (arguments[0].map_mut(), value) {
        (Some(map), Some(value)) => map.insert(key, value),
        (Some(map), None) => map.remove(&key),
        (None, _) => {}
    }
    Ok(arguments[0].take())
}

fn insert(map: &mut Map, (key, value): (&Value, &Value), meter: &mut Meter) -> Result<()> {
    meter.reserve(2 * Map::ENTRY_BYTES)?;
    map.insert(map.key(key.clone(), meter)?, value.clone());
    Ok(())
}

fn map_merge(maps: &mut [Value], meter: &mut Meter) -> Result<Value> {
    meter.reserve(Object::BYTES)?;
    let mut merged = maps
        .first()
        .map(Value::entries)
        .transpose()?
        .cloned()
        .unwrap_or_default();
    for map in maps.iter().skip(1) {
        map.entries()?
            .iter()
            .try_for_each(|entry| insert(&mut merged, entry, meter))?;
    }
    Ok(merged.into())
}

fn listed(map: &Value, meter: &mut Meter, item: fn(&Value, &Value) -> Value) -> Result<Value> {
    let map = map.entries()?;
    meter.reserve_each(map.len(), 2 * Pair::BYTES)?;
    Ok(Value::list_onto(
        map.iter().map(|(key, value)| item(key, value)),
        Value::NIL,
    ))
}

fn list_to_map(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    arguments[0].proper_length(meter)?;
    meter.reserve(Object::BYTES)?;
    let mut map = Map::default();
    arguments[0]
        .items()
        .try_for_each(|entry| insert(&mut map, entry.pair()?, meter))?;
    Ok(map.into())
}

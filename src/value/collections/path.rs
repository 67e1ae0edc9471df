//! Paths: the keys and indexes that lead to a part of nested maps, vectors and lists.
//!
//! A change first follows the path without touching anything, to check it and pay for it. Only then
//! does it take the containers apart, so a change that fails leaves the data whole.

use super::Vector;
use crate::error::{Result, bail};
use crate::limits::Meter;
use crate::value::convert::sequence;
use crate::value::{Builtin, Pair, Repr, Value};

/// How a place such as `(nth (:rows grid) 2)` gets from a container to its part.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Accessor {
    /// By an index into a list or a vector.
    Nth,
    /// By a key of a map.
    MapGet,
    /// By a whole path, in which each key suits whatever container it meets.
    GetIn,
}

impl Accessor {
    pub const ALL: [Self; 3] = [Self::Nth, Self::MapGet, Self::GetIn];

    /// The function that a place uses to write this accessor.
    pub fn name(self) -> &'static str {
        ["nth", "map-get", "get-in"][self as usize]
    }
}

/// One key, and the accessor that says which containers it may be used on.
type Step<'a> = (Accessor, &'a Value);

pub(crate) static SET_IN: Builtin = Builtin::pure(
    "set-in data path value",
    "The data with the part at the path replaced. A missing key on the way gets a map.",
    |arguments, meter| {
        let [data, path, value] = arguments else {
            bail!(Arity, "expected data, a path and a value")
        };
        set(data, &steps_of(path, meter)?, value, meter)
    },
);

/// What an assignment to a place calls. The accessors are a list of their numbers.
pub(crate) static SET_PART: Builtin = Builtin::pure(
    "set! data accessors key-or-value...",
    "The data with a part replaced.",
    |arguments, meter| {
        let [data, accessors, keys @ .., value] = arguments else {
            bail!(Arity, "expected data and a value")
        };
        let mut steps = Vec::with_capacity(keys.len());
        for (accessor, key) in accessors.items().zip(&*keys) {
            match Accessor::ALL[accessor.index(Accessor::ALL.len())?] {
                Accessor::GetIn => steps.append(&mut steps_of(key, meter)?),
                accessor => steps.push((accessor, key)),
            }
        }
        set(data, &steps, value, meter)
    },
);

fn steps_of<'a>(path: &'a Value, meter: &mut Meter) -> Result<Vec<Step<'a>>> {
    let keys = sequence(path).map_err(|_| path.unexpected("a path, which is a list of keys"))?;
    meter.charge(keys.len() / 4)?;
    Ok(keys.into_iter().map(|key| (Accessor::GetIn, key)).collect())
}

/// The item of a list at an index, paid for.
fn list_item<'a>(list: &'a Value, index: usize, meter: &mut Meter) -> Result<Option<&'a Value>> {
    let mut items = list.items();
    meter.charge(items.by_ref().take(index).count() / 4)?;
    Ok(items.next())
}

impl Value {
    /// The part at a path, or `None` if the path leads nowhere.
    pub(crate) fn get_in(&self, path: &Self, meter: &mut Meter) -> Result<Option<&Self>> {
        let mut data = self;
        for (_, key) in steps_of(path, meter)? {
            let part = match (data.as_map(), key.as_index()) {
                (Some(map), _) => map.check_key(key, meter).map(|()| map.get(key))?,
                (None, Some(index)) if data.as_pair().is_some() => list_item(data, index, meter)?,
                _ if data.object_cell().is_some() => {
                    bail!(
                        Type,
                        "a path cannot lead into {}; read its field with a keyword",
                        data.brief()
                    )
                }
                (None, _) => data.vector_item(key),
            };
            let Some(part) = part else { return Ok(None) };
            data = part;
        }
        Ok(Some(data))
    }

    /// The part that `set-in` would replace, or `None` for a missing key. It fails as that would.
    pub(crate) fn part_to_replace(&self, path: &Self, meter: &mut Meter) -> Result<Option<&Self>> {
        check(self, &steps_of(path, meter)?, meter)
    }

    /// This data without the last key of a path. The data is moved out, unless that fails.
    pub(crate) fn remove_in(&mut self, path: &Self, meter: &mut Meter) -> Result<Self> {
        let steps = steps_of(path, meter)?;
        let Some(((_, key), to_container)) = steps.split_last() else {
            bail!(Range, "the path is empty, so it has no key to remove");
        };
        if check(self, &steps, meter)?.is_none() {
            return Ok(self.take());
        }
        let vector = check(self, to_container, meter)?.and_then(Self::as_vector);
        meter.reserve_each(vector.map_or(0, Vector::len), Vector::ITEM_BYTES)?;
        Ok(change(
            self.take(),
            to_container,
            meter,
            |mut container, copied| {
                let index = key.as_index().unwrap_or_default();
                match &container.0 {
                    Repr::Vector(vector) => Self::vector(
                        vector
                            .iter()
                            .enumerate()
                            .filter(|(at, _)| *at != index)
                            .map(|(_, item)| item),
                    ),
                    Repr::Pair(_) => with_item(&container, index, None),
                    _ => {
                        container.map_remove(key, copied);
                        container
                    }
                }
            },
        ))
    }
}

/// Checks that the part at the end of some steps can be changed, and pays for that. Gives the part,
/// or `None` if a key is missing.
fn check<'a>(data: &'a Value, steps: &[Step<'_>], meter: &mut Meter) -> Result<Option<&'a Value>> {
    steps
        .iter()
        .try_fold(Some(data), |container, &(accessor, key)| match container {
            Some(container) => checked_part(container, accessor, key, meter),
            None if accessor == Accessor::Nth => key.index(0).map(|_| None),
            None => key.check_key(meter).map(|()| None),
        })
}

fn checked_part<'a>(
    container: &'a Value,
    accessor: Accessor,
    key: &Value,
    meter: &mut Meter,
) -> Result<Option<&'a Value>> {
    match (&container.0, container.as_map(), accessor) {
        (_, Some(map), Accessor::MapGet | Accessor::GetIn) => {
            map.check_key(key, meter).map(|()| map.get(key))
        }
        (.., Accessor::MapGet) => Err(container.unexpected("a map")),
        (Repr::Vector(vector), ..) => Ok(vector.get(key.index(vector.len())?)),
        (Repr::Nil(_) | Repr::Pair(_), ..) => {
            let index = usize::try_from(key.clamped_integer()?).unwrap_or(usize::MAX);
            let Some(item) = list_item(container, index, meter)? else {
                return key.index(container.items().count()).map(|_| None);
            };
            meter
                .reserve_each(index + 1, Pair::BYTES)
                .map(|()| Some(item))
        }
        (.., Accessor::Nth) => Err(container.unexpected("a list or a vector")),
        (.., Accessor::GetIn) => Err(container.unexpected("a map, a vector or a list")),
    }
}

/// Moves `data` out with `value` at the end of the steps, or fails and leaves both as they are.
fn set(
    data: &mut Value,
    steps: &[Step<'_>],
    value: &mut Value,
    meter: &mut Meter,
) -> Result<Value> {
    check(data, steps, meter)?;
    Ok(change(data.take(), steps, meter, |_, _| value.take()))
}

/// Replaces the part at the end of checked steps by what `replace` makes of it. Each part on the
/// way is taken out of its container, so that it has one owner if the container had.
fn change(
    mut data: Value,
    steps: &[Step<'_>],
    meter: &mut Meter,
    replace: impl FnOnce(Value, &mut usize) -> Value,
) -> Value {
    let mut containers = Vec::with_capacity(steps.len());
    for (_, key) in steps {
        let part = take_part(&mut data, key).unwrap_or_else(Value::empty_map);
        containers.push((std::mem::replace(&mut data, part), key));
    }
    let mut copied = 0;
    data = replace(data, &mut copied);
    for (container, key) in containers.into_iter().rev() {
        data = with_part(container, key, data, &mut copied);
    }
    meter.count_copy(copied);
    data
}

fn take_part(container: &mut Value, key: &Value) -> Option<Value> {
    let take = |part: &mut Value, _: &mut usize| part.take();
    match &mut container.0 {
        Repr::Vector(vector) => vector.update(key.as_index()?, &mut 0, take),
        Repr::Pair(_) => container.items().nth(key.as_index()?).cloned(),
        _ => container.map_update(key, &mut 0, take),
    }
}

fn with_part(mut container: Value, key: &Value, part: Value, copied: &mut usize) -> Value {
    let index = key.as_index().unwrap_or_default();
    match &mut container.0 {
        Repr::Vector(vector) => _ = vector.update(index, copied, |old, _| old.set(part)),
        Repr::Pair(_) => return with_item(&container, index, Some(part)),
        _ => container.map_insert(key, part, copied),
    }
    container
}

/// A list with another item at an index, or with none. It shares the items after that.
fn with_item(list: &Value, index: usize, item: Option<Value>) -> Value {
    let mut items = list.items();
    let before: Vec<_> = items.by_ref().take(index).cloned().chain(item).collect();
    items.next();
    Value::list_onto(before, items.rest.clone())
}

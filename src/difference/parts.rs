//! Finds the paths at which two values differ.
//!
//! The walk keeps its own stack, so that deep data cannot overflow the native one. It enters only
//! the nodes that the two values do not share.

use std::cmp::Ordering;

use crate::limits::with_stack;
use crate::value::{IdSet, Map, Object, Value, order};

/// A part of a value that was added, removed or replaced.
///
/// Vectors are compared index by index. If a list has only gained items or only lost some, those
/// are its changed parts, and the items that moved up or down are not. The index of a removed item
/// counts in the earlier list.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChangedPart {
    /// The keys and indexes that lead to the part, as `get-in` takes them.
    pub path: Vec<Value>,
    /// The part before, or `None` if it was added.
    pub before: Option<Value>,
    /// The part after, or `None` if it was removed.
    pub after: Option<Value>,
}

/// A part that may differ: its key, if it has one, and its value on each side.
type Candidate<'a> = (Option<Value>, Option<&'a Value>, Option<&'a Value>);
type Candidates<'a> = Box<dyn Iterator<Item = Candidate<'a>> + 'a>;

/// Two containers that are being compared.
struct Level<'a> {
    key: Option<Value>,
    addresses: (usize, usize),
    candidates: Candidates<'a>,
    /// How many parts the walk had found when it came here.
    found_before: usize,
}

pub(super) struct Walk<'a> {
    levels: Vec<Level<'a>>,
    found: usize,
    /// The containers that turned out to be equal. Structure that each side shares within itself
    /// would otherwise be compared once for every path that leads to it.
    equal: IdSet<(usize, usize)>,
}

impl<'a> Walk<'a> {
    pub fn new(before: Option<&'a Value>, after: Option<&'a Value>) -> Self {
        let whole = Level {
            key: None,
            addresses: (0, 0),
            candidates: Box::new(std::iter::once((None, before, after))),
            found_before: 0,
        };
        Self {
            levels: vec![whole],
            found: 0,
            equal: IdSet::default(),
        }
    }
}

impl Iterator for Walk<'_> {
    type Item = ChangedPart;

    fn next(&mut self) -> Option<ChangedPart> {
        loop {
            let Some((key, before, after)) = self.levels.last_mut()?.candidates.next() else {
                let level = self.levels.pop()?;
                if level.found_before == self.found {
                    self.equal.insert(level.addresses);
                }
                continue;
            };
            if let Some((before, after)) = before.zip(after) {
                let addresses = (before.address(), after.address());
                if before.is(after) || self.equal.contains(&addresses) {
                    continue;
                }
                if let Some(candidates) = candidates(before, after) {
                    self.levels.push(Level {
                        key,
                        addresses,
                        candidates,
                        found_before: self.found,
                    });
                    continue;
                }
            }
            self.found += 1;
            let outer_keys = self.levels.iter().filter_map(|level| level.key.clone());
            return Some(ChangedPart {
                path: outer_keys.chain(key).collect(),
                before: before.cloned(),
                after: after.cloned(),
            });
        }
    }
}

/// The parts in which two containers of one kind may differ, or `None` for any other values.
fn candidates<'a>(before: &'a Value, after: &'a Value) -> Option<Candidates<'a>> {
    if let Some((before, after)) = before.as_map().zip(after.as_map()) {
        return Some(entries(before, after));
    }
    if let Some((before, after)) = before.as_vector().zip(after.as_vector()) {
        let items = before.unshared(after);
        return Some(Box::new(
            items.map(|(index, old, new)| (Some(index.into()), old, new)),
        ));
    }
    if let (Some(Object::Tagged(old_tag, old)), Some(Object::Tagged(new_tag, new))) =
        (before.object(), after.object())
        && old_tag == new_tag
    {
        let content = (None, Some(&**old), Some(&**new));
        return Some(Box::new(std::iter::once(content)));
    }
    before.as_pair().and(after.as_pair())?;
    unshared_fronts(before, after).map(|[old, new]| aligned(old, new))
}

fn entries<'a>(before: Map<'a>, after: Map<'a>) -> Candidates<'a> {
    let mut changes: Vec<_> = before.changes(after).collect();
    changes.sort_by(|a, b| order(a.0, b.0));
    Box::new(changes.into_iter().flat_map(move |(key, old, new)| {
        // A key that was replaced by an equal one, as `1` by `1.0`, is removed and added.
        let differs =
            |old_key: &&Value| with_stack(|| Walk::new(Some(old_key), Some(key)).next().is_some());
        let replaced = before.own_key(key).filter(differs);
        let removal = replaced.map(|old_key| (Some(old_key.clone()), old, None));
        removal
            .into_iter()
            .chain([(Some(key.clone()), old.filter(|_| replaced.is_none()), new)])
    }))
}

/// The items of two lists before the tail that they share, or `None` if they end differently.
///
/// Both lists are walked in turn until one reaches a pair that the other has passed, so the shared
/// tail is read only as far as the longer front is long.
fn unshared_fronts<'a>(before: &'a Value, after: &'a Value) -> Option<[Vec<&'a Value>; 2]> {
    let mut rests = [before, after];
    let mut passed = IdSet::default();
    let mut side = 0;
    while rests.iter().any(|rest| rest.as_pair().is_some()) {
        if let Some((_, next)) = rests[side].as_pair() {
            if !passed.insert(rests[side].address()) {
                rests = [rests[side]; 2];
                break;
            }
            rests[side] = next;
        }
        side = 1 - side;
    }
    let front = |list: &'a Value| {
        let mut items = list.items();
        std::iter::from_fn(|| (!items.rest.is(rests[0])).then(|| items.next())?).collect()
    };
    rests[0].is(rests[1]).then(|| [before, after].map(front))
}

/// Pairs the items of two lists. If one has all the items of the other, in order, its surplus was
/// added or removed wherever it stands. Otherwise the items are paired by their indexes.
///
/// This is no shortest edit script. But it is linear, and exact for a list that has only gained
/// items, only lost some, or only had some replaced.
fn aligned<'a>(old: Vec<&'a Value>, new: Vec<&'a Value>) -> Candidates<'a> {
    let (mut from, mut to) = (0, 0);
    let (shorter, longer) = if old.len() < new.len() {
        (&old, &new)
    } else {
        (&new, &old)
    };
    let mut rest = longer.iter();
    let only_moved = shorter.iter().all(|item| rest.any(|other| other.is(item)));
    Box::new(std::iter::from_fn(move || {
        let (before, after) = (old.get(from).copied(), new.get(to).copied());
        let is_surplus = match before.zip(after) {
            Some((before, after)) => only_moved && !before.is(after),
            None => before.or(after).map(|_| true)?,
        };
        let candidate = match (old.len() - from).cmp(&(new.len() - to)) {
            Ordering::Greater if is_surplus => (Some(from.into()), before, None),
            Ordering::Less if is_surplus => (Some(to.into()), None, after),
            _ => (Some(to.into()), before, after),
        };
        from += usize::from(candidate.1.is_some());
        to += usize::from(candidate.2.is_some());
        Some(candidate)
    }))
}

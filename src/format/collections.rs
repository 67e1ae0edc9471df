//! Collections in a file. A large one is written as its changes to a base, which is an earlier
//! object of the same kind.

use super::decode::Decoder;
use super::encode::Encoder;
use super::functions::Writer;
use super::wire::{ByteReader, ObjectTag, ensure, malformed};
use crate::error::Result;
use crate::value::{Map, Object, Scope, Table, Text, Value, Vector};

/// The base that takes the fewest changes, with those. `changes_from` gives `None` for a base that
/// cannot be used. No later base is examined further than it takes to see that it is no better.
fn closest<'a, Changes: Iterator>(
    bases: &'a [(usize, Value)],
    changes_from: impl Fn(&'a Value) -> Option<Changes>,
) -> Option<(usize, Vec<Changes::Item>)> {
    let mut best: Option<(usize, Vec<_>)> = None;
    for (number, base) in bases {
        let Some(changes) = changes_from(base) else {
            continue;
        };
        let fewest = best
            .as_ref()
            .map_or(usize::MAX, |(_, changes)| changes.len());
        let changes: Vec<_> = changes.take(fewest).collect();
        if changes.len() < fewest {
            best = Some((*number, changes));
        }
    }
    best
}

impl Encoder<'_> {
    /// Writes a string, as the continuation of a base if it has grown from one.
    pub(super) fn text(&mut self, text: &Text, bases: &[(usize, Value)]) {
        let continued = bases.iter().find_map(|(number, base)| {
            let base = base.text().ok()?;
            let kept = base.common_prefix(text);
            base.can_end_with(kept, text.char_count() - kept)
                .then_some((*number, kept))
        });
        let Some((base, kept)) = continued else {
            self.out.tag(ObjectTag::Text);
            return self.out.text(&text.to_str());
        };
        self.out.tag(ObjectTag::Continuation);
        self.out.count(base);
        self.out.count(kept);
        self.out.text(&text.slice(kept..text.char_count()));
    }

    /// Writes the items that differ from those of a base, or all items if there is none.
    pub(super) fn vector(&mut self, vector: &Vector, bases: &[(usize, Value)]) {
        let (base, items) = closest(bases, |base| {
            let base = base.as_vector().filter(|base| base.len() <= vector.len())?;
            Some(base.unshared(vector).filter_map(|(index, old, new)| {
                new.filter(|new| !old.is_some_and(|old| old.is(new)))
                    .map(|new| (index, new))
            }))
        })
        .unzip();
        self.out.tag(ObjectTag::Vector);
        self.out.optional(base);
        let items = items.unwrap_or_else(|| vector.iter().enumerate().collect());
        self.many(items, |this, (index, item)| {
            this.out.count(index);
            this.value(item);
        });
    }

    /// Writes the keys that were removed from a base, and then the entries that are new or changed.
    pub(super) fn map(&mut self, map: Map<'_>, bases: &[(usize, Value)]) {
        let empty = Value::empty_map();
        let changes_from = |base| Some(Value::as_map(base)?.changes(map));
        let (base, changes) = closest(bases, changes_from)
            .filter(|(_, changes)| changes.len() < map.len())
            .unzip();
        let changes =
            changes.unwrap_or_else(|| changes_from(&empty).into_iter().flatten().collect());
        let (removed, set): (Vec<_>, Vec<_>) =
            changes.into_iter().partition(|(.., new)| new.is_none());
        self.out.tag(ObjectTag::Map);
        self.out.optional(base);
        for changes in [removed, set] {
            self.many(changes, |this, (key, _, new)| {
                [key]
                    .into_iter()
                    .chain(new)
                    .for_each(|part| this.value(part));
            });
        }
    }

    /// Writes the content of a frame or an environment.
    pub(super) fn scope(&mut self, scope: &Scope, bases: &[(usize, Value)]) {
        let base = bases
            .iter()
            .find_map(|(number, base)| Some((*number, base.as_scope()?)));
        self.out.tag(ObjectTag::Contents);
        self.out.optional(base.map(|(number, _)| number));
        self.value(&scope.parent);
        self.out.tag(scope.continues);
        let names: Vec<_> = match base {
            Some((_, base)) => scope.table.differences(&base.table).collect(),
            None => scope
                .table
                .ordered()
                .into_iter()
                .map(|(name, _)| name)
                .collect(),
        };
        self.many(names, |this, name| this.slot(name, scope.table.get(name)));
    }
}

impl Decoder {
    /// Reads the reference to the earlier collection, if any, that the following changes apply to.
    fn base(&self, input: &mut ByteReader<'_>) -> Result<Option<Value>> {
        input
            .optional()?
            .map(|number| self.numbered_value(number))
            .transpose()
    }

    pub(super) fn scope(&self, input: &mut ByteReader<'_>) -> Result<Value> {
        let mut table = self
            .base(input)?
            .map_or(Some(Table::default()), |base| {
                Some(base.as_scope()?.table.0.clone())
            })
            .ok_or_else(malformed)?;
        let parent = self.value(input)?;
        let continues = input.tag()?;
        input
            .many(|input| self.slot(input))?
            .into_iter()
            .for_each(|(name, slot)| table.restore(name, slot));
        Ok(Object::Scope(Scope {
            continues,
            ..Scope::new(table, parent)
        })
        .into())
    }

    pub(super) fn continuation(&self, input: &mut ByteReader<'_>) -> Result<Value> {
        let base = self.numbered_value(input.index()?)?;
        let base = base.text().map_err(|_| malformed())?;
        base.with_ending(input.index()?, input.text()?)
            .map(Value::from)
            .ok_or_else(malformed)
    }

    pub(super) fn vector(&self, input: &mut ByteReader<'_>) -> Result<Value> {
        let base = self.base(input)?;
        let changes = input.many(|input| Ok((input.index()?, self.value(input)?)))?;
        let Some(mut vector) = base else {
            ensure(!changes.is_empty())?;
            return Ok(Value::vector(changes.into_iter().map(|(_, item)| item)));
        };
        vector.unshare(&mut 0);
        let items = vector.vector_mut().ok_or_else(malformed)?;
        for (index, item) in changes {
            if index < items.len() {
                items.update(index, &mut 0, |old, _| *old = item);
            } else {
                items.push(item, &mut 0);
            }
        }
        Ok(vector)
    }

    pub(super) fn map(&mut self, input: &mut ByteReader<'_>) -> Result<Value> {
        let mut map = self.base(input)?.unwrap_or_else(Value::empty_map);
        ensure(map.as_map().is_some())?;
        map.unshare(&mut 0);
        for key in input.many(|input| self.value(input))? {
            key.check_key(&mut self.meter)?;
            map.map_remove(&key, &mut 0);
        }
        for (key, value) in input.many(|input| Ok((self.value(input)?, self.value(input)?)))? {
            key.check_key(&mut self.meter)?;
            map.map_insert(&key, value, &mut 0);
        }
        Ok(map)
    }
}

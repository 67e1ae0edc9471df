//! Finds what differs between two states, given the places where they may differ.

use crate::compute::{CoroutineStatus, Stack};
use crate::difference::{Difference, Place};
use crate::state::{Change, State};
use crate::value::{CellId, Repr, Slot, Symbol, Value};

/// Two states, and the first identity of the cells that were made after they parted.
pub(super) struct Comparison<'a> {
    pub before: &'a State,
    pub after: &'a State,
    pub horizon: CellId,
}

impl Comparison<'_> {
    /// The differences at these places, ordered by kind and name.
    pub fn differences(&self, changes: impl IntoIterator<Item = Change>) -> Vec<Difference> {
        let mut found = self.unjournaled_differences();
        changes
            .into_iter()
            .for_each(|change| self.examine(change, &mut found));
        found.sort_by(|a, b| (a.place, &a.name).cmp(&(b.place, &b.name)));
        found
    }

    /// Whether a program could tell the states apart at this place.
    pub fn matters(&self, change: Change) -> bool {
        let mut found = Vec::new();
        self.examine(change, &mut found);
        (!found.is_empty() || self.is_reordered(change))
            && !matches!(change, Change::Stored(id, _) if id >= self.horizon)
    }

    /// Whether a name at this place has been removed and bound again, which moves it to the end of
    /// its environment. A diff does not list that.
    fn is_reordered(&self, change: Change) -> bool {
        let before = self.before.table_for(change, self.after);
        let Some((before, after)) = before.zip(self.after.table_for(change, self.before)) else {
            return false;
        };
        match change {
            Change::Global(_, name) | Change::Stored(_, Some(name)) => {
                before.get(name).map(|slot| slot.rank) != after.get(name).map(|slot| slot.rank)
            }
            Change::Stored(_, None) => before.differences(after).next().is_some(),
            Change::Own(_) => false,
        }
    }

    /// Compares the parts of the states that the journal does not track, such as the random seed.
    fn unjournaled_differences(&self) -> Vec<Difference> {
        let parts = |state: &State| -> [(&str, Value); 5] {
            [
                ("gensym count", state.gensyms.into()),
                ("random seed", state.seed.into()),
                ("current environment", state.current.clone()),
                ("global layers", (state.globals.level + 1).into()),
                (
                    "frozen layers",
                    state
                        .globals
                        .layers()
                        .filter(|layer| layer.frozen)
                        .count()
                        .into(),
                ),
            ]
        };
        if self.before.has_same_unjournaled_parts(self.after) {
            return Vec::new();
        }
        let changed = parts(self.before)
            .into_iter()
            .zip(parts(self.after))
            .filter(|(before, after)| !before.1.is(&after.1));
        changed
            .map(|((name, before), (_, after))| Difference {
                name: name.into(),
                place: Place::Internal,
                before: Some(before),
                after: Some(after),
            })
            .collect()
    }

    fn examine(&self, change: Change, found: &mut Vec<Difference>) {
        match change {
            Change::Global(_, name) => found.extend(self.slot(change, name, Place::Global)),
            Change::Own(name) if name.is_singleton() => found.extend(self.singleton(name)),
            Change::Own(name) => found.extend(self.slot(change, name, Place::SymbolValue)),
            Change::Stored(id, member) => self.cell(id, member, found),
        }
    }

    fn slot(&self, change: Change, name: Symbol, place: Place) -> Option<Difference> {
        let before = self
            .before
            .table_for(change, self.after)
            .and_then(|table| table.get(name));
        let after = self
            .after
            .table_for(change, self.before)
            .and_then(|table| table.get(name));
        let value =
            |slot: Option<&Slot>| slot.map(|slot| visible(&slot.value).unwrap_or(Value::UNDEFINED));
        let is_same = before
            .zip(after)
            .map_or(before.is_none() && after.is_none(), |(before, after)| {
                before.binds_as(after)
            });
        (!is_same).then(|| difference(name, place, value(before), value(after)))
    }

    /// A singleton that only one side has, or that each side was given separately.
    fn singleton(&self, name: Symbol) -> Option<Difference> {
        let [before, after] = [self.before, self.after].map(|state| {
            let cell = state.own.get(name)?.value.object_cell()?;
            Some((cell, state.store.content(cell).clone()))
        });
        let [old, new] = [&before, &after].map(|side| side.as_ref().map(|(cell, _)| *cell));
        let type_name = old.or(new)?.name;
        let [before, after] = [before, after].map(|side| side.map(|(_, object)| object));
        (old.map(|cell| cell.id) != new.map(|cell| cell.id))
            .then(|| difference(type_name, Place::Object, before, after))
    }

    fn cell(&self, id: CellId, member: Option<Symbol>, found: &mut Vec<Difference>) {
        let Some(entry) = self
            .after
            .store
            .entry(id)
            .or_else(|| self.before.store.entry(id))
        else {
            return;
        };
        let cell = &entry.cell;
        let change = Change::Stored(id, member);
        // A cell that was made after the states parted exists on one side only. It is not listed,
        // because the closure or the environment that holds it already shows as a difference.
        if id >= self.horizon && cell.name != Symbol::PUSHED {
            return;
        }
        let before = self.before.store.content(cell);
        let after = self.after.store.content(cell);
        if cell.name == Symbol::COROUTINE {
            return found.extend((!before.is(after)).then(|| Difference {
                name: "coroutine".into(),
                place: Place::Coroutine,
                before: coroutine_summary(before),
                after: coroutine_summary(after),
            }));
        }
        let (Some(earlier), Some(later)) = (before.as_scope(), after.as_scope()) else {
            let is_object = before.instance().or(after.instance()).is_some();
            let place = if is_object {
                Place::Object
            } else {
                Place::Captured
            };
            return found.extend(
                (!before.is(after))
                    .then(|| difference(cell.name, place, visible(before), visible(after))),
            );
        };
        let place = if cell.name == Symbol::FRAME {
            Place::Captured
        } else {
            Place::Environment
        };
        match member {
            Some(name) => found.extend(self.slot(change, name, place)),
            None => {
                found.extend(
                    earlier
                        .table
                        .differences(&later.table)
                        .filter_map(|name| self.slot(change, name, place)),
                );
            }
        }
        if member.is_none_or(|name| name == Symbol::ENVIRONMENT)
            && !earlier.parent.is(&later.parent)
        {
            let (before, after) = (Some(earlier.parent.0.clone()), Some(later.parent.0.clone()));
            found.push(Difference {
                name: "parent of an environment".into(),
                place: Place::Internal,
                before,
                after,
            });
        }
    }
}

/// What a diff shows of the coroutine whose cell has this content.
fn coroutine_summary(content: &Value) -> Option<Value> {
    let status = Value::symbol(CoroutineStatus::of(content).ok()?.keyword());
    let calls = content.stack().map_or(Value::NIL, Stack::summary);
    Some(Value::record([(":status", status), (":calls", calls)]))
}

/// Gives the value, or `None` if it only marks that a variable has no value.
fn visible(value: &Value) -> Option<Value> {
    (!matches!(value.0, Repr::Absent(_))).then(|| value.clone())
}

fn difference(
    name: Symbol,
    place: Place,
    before: Option<Value>,
    after: Option<Value>,
) -> Difference {
    let place = if name.is_hidden() {
        Place::Internal
    } else {
        place
    };
    Difference {
        name: name.name().trim_start_matches('\0').to_owned(),
        place,
        before,
        after,
    }
}

//! Writes and reads the changes that turn one state into the next.

use triomphe::Arc;

use super::decode::Decoder;
use super::encode::Encoder;
use super::functions::Writer;
use super::wire::{ByteReader, ChangeTag, ensure, malformed};
use crate::error::Result;
use crate::state::{Change, Layer, State};
use crate::value::{Cell, CellId, IdMap, Repr, Scope, Symbol, Value};

impl Encoder<'_> {
    /// Writes what `state` holds at the place that `change` names. `absent` supplies the changed
    /// cells that the state's store has no entry for.
    pub fn change(&mut self, change: Change, state: &State, absent: &IdMap<CellId, Arc<Cell>>) {
        let slot = |name| {
            state
                .table_for(change, state)
                .and_then(|table| table.get(name))
        };
        match change {
            Change::Global(level, name) => {
                self.out.tag(ChangeTag::Global);
                self.out.count(level);
                self.slot(name, slot(name));
            }
            Change::Own(name) => {
                self.out.tag(ChangeTag::Own);
                self.slot(name, slot(name));
            }
            Change::Stored(id, member) => {
                let cell = state
                    .store
                    .entry(id)
                    .map(|entry| &entry.cell)
                    .or_else(|| absent.get(&id));
                let Some(cell) = cell else { return };
                self.out.tag(if member.is_some() {
                    ChangeTag::Member
                } else {
                    ChangeTag::Cell
                });
                self.value(&Value(if cell.initial.as_scope().is_some() {
                    Repr::Scope(cell.clone())
                } else if cell.name == Symbol::COROUTINE {
                    Repr::Coroutine(cell.clone())
                } else {
                    Repr::Cell(cell.clone())
                }));
                self.value(state.store.content(cell));
                if let Some(name) = member {
                    self.symbol(name);
                }
            }
        }
    }
}

impl Decoder {
    /// Reads one change, applies it to `state`, and gives the place that it changed.
    pub fn change(&self, input: &mut ByteReader<'_>, state: &mut State) -> Result<Change> {
        match input.tag()? {
            ChangeTag::Global => {
                let level = input.index()?;
                let (name, slot) = self.slot(input)?;
                ensure(level <= state.globals.level)?;
                state.layer_mut(level, name).restore(name, slot);
                Ok(Change::Global(level, name))
            }
            ChangeTag::Own => {
                let (name, slot) = self.slot(input)?;
                state.own_mut(name).restore(name, slot);
                Ok(Change::Own(name))
            }
            tag @ (ChangeTag::Cell | ChangeTag::Member) => {
                let handle = self.value(input)?;
                let content = self.value(input)?;
                let cell = handle.any_cell().ok_or_else(malformed)?;
                // A parent is older than its child and can only be cut off, so parents form no
                // cycle.
                let keeps_parent = |scope: &Scope| {
                    scope.parent.is_undefined()
                        || cell
                            .initial
                            .as_scope()
                            .is_some_and(|initial| initial.parent.is(&scope.parent))
                };
                ensure(content.as_scope().is_none_or(keeps_parent))?;
                state.store.set(cell.clone(), content);
                Ok(Change::Stored(
                    cell.id,
                    (tag == ChangeTag::Member)
                        .then(|| self.symbol(input))
                        .transpose()?,
                ))
            }
        }
    }
}

/// Gives a state one global layer for each flag, frozen as it says.
pub(crate) fn set_layers(state: &mut State, frozen: &[bool]) -> Result<()> {
    ensure(!frozen.is_empty())?;
    while let Some(parent) = state
        .globals
        .parent()
        .filter(|_| state.globals.level >= frozen.len())
    {
        state.globals = parent.clone();
    }
    while state.globals.level + 1 < frozen.len() {
        state.globals = Layer::child(&state.globals);
    }
    let differing: Vec<_> = state
        .globals
        .layers()
        .filter(|layer| layer.frozen != frozen[layer.level])
        .map(|layer| layer.level)
        .collect();
    differing
        .into_iter()
        .for_each(|level| Layer::layer_mut(&mut state.globals, level).frozen = frozen[level]);
    Ok(())
}

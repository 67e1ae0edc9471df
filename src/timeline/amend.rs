//! Changing a past input, and replaying what followed.

use super::tree::{Input, Version};
use super::{Timeline, changes_since};
use crate::environment::Environment;
use crate::error::{Result, Source, bail};
use crate::state::Change;
use crate::value::{CellIds, Value};

impl Timeline {
    /// Makes a new branch with `source` in place of the input of a version, and the inputs from
    /// there to the current version run again. Gives the last value. If any input fails, nothing
    /// changes.
    ///
    /// A [commit](Self::commit) is replayed by giving the names that it bound the same values
    /// again. One that did more, such as assigning to a captured variable, cannot be.
    pub fn amend(&mut self, version: usize, source: impl Into<Source>) -> Result<Value> {
        let Some(start) = self.tree.get(version)?.parent else {
            bail!(
                Range,
                "version {version} is the start, and has no input to amend"
            )
        };
        if self.tree.fork(version, self.tree.current) != version {
            bail!(
                Range,
                "version {version} does not lead to the current version; go to it or to one \
                 after it first"
            );
        }
        let mut later: Vec<_> = self
            .tree
            .lineage(self.tree.current)
            .take_while(|later| later.number != version)
            .collect();
        later.reverse();

        let mut environment = self.at(start)?;
        let mut branch = Vec::<Version>::new();
        let mut result = Value::UNDEFINED;
        let amended = Input::Source(source.into());
        for (input, original) in [(&amended, None)]
            .into_iter()
            .chain(later.iter().map(|later| (&later.input, Some(*later))))
        {
            let horizon = CellIds::horizon();
            environment.rest();
            result =
                self.replay(input, original, &mut environment)
                    .map_err(|error| match original {
                        Some(original) => error.reworded(|message| {
                            format!("{message} (replaying version {})", original.number)
                        }),
                        None => error,
                    })?;
            let parent = branch.last().map_or_else(|| self.tree.get(start), Ok)?;
            // An input that changes nothing on this branch is kept all the same, for the next
            // amendment.
            let changes = changes_since(parent, &environment, horizon)
                .unwrap_or_else(|| journaled(&environment));
            let version = Version::of(
                &mut environment,
                self.tree.next_number + branch.len(),
                Some(parent),
                input.clone(),
                result.clone(),
                changes,
            );
            branch.push(version);
        }
        self.grow(branch)?;
        self.environment = environment;
        Ok(result)
    }

    /// Applies one input to `environment`. Source text is evaluated again. A commit has no code to
    /// run, so the bindings that it made in `original` are copied.
    fn replay(
        &self,
        input: &Input,
        original: Option<&Version>,
        environment: &mut Environment,
    ) -> Result<Value> {
        let (original, step) = match (
            input,
            original.and_then(|original| Some((original, self.tree.step(original)?))),
        ) {
            (Input::Source(source), _) => return environment.eval(source.clone()),
            (Input::Host(_), Some(commit)) => commit,
            (Input::Host(_), None) => return Ok(Value::UNDEFINED),
        };
        let is_old_cell =
            |change: &Change| matches!(change, Change::Stored(..)) && step.matters(*change);
        if !step.before.has_same_unjournaled_parts(step.after)
            || original.changes.iter().any(is_old_cell)
        {
            bail!(
                Host,
                "the host's change {:?} did more than bind names, so it cannot be replayed",
                original.input()
            );
        }
        let state = environment.state_mut();
        let mut changes = original.changes.to_vec();
        let slot = |change, name| {
            step.after
                .table_for(change, step.before)
                .and_then(|table| table.get(name))
        };
        changes.sort_by_key(|&change| {
            if let Change::Global(_, name) = change {
                slot(change, name).map(|slot| slot.rank)
            } else {
                None
            }
        });
        for change in changes {
            let (table, name) = match change {
                Change::Global(level, name) => (state.layer_mut(level, name), name),
                Change::Own(name) => (state.own_mut(name), name),
                Change::Stored(id, _) => {
                    // An older cell was left as it was found, so it keeps what this branch has
                    // given it.
                    if let Some(entry) = step.after.store.entry(id).filter(|_| id >= step.horizon) {
                        state.store.set(entry.cell.clone(), entry.content.clone());
                        state.note(change);
                    }
                    continue;
                }
            };
            match slot(change, name) {
                Some(slot) => table.bind(name, slot.value.clone(), slot.access),
                None => table.remove(name),
            }
        }
        Ok(Value::UNDEFINED)
    }
}

/// Lists all the places that the environment's journal says were written.
fn journaled(environment: &Environment) -> Vec<Change> {
    environment
        .state
        .journal
        .iter()
        .flat_map(|journal| journal.changes())
        .collect()
}

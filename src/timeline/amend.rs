//! Changing a past input, and replaying what followed.

use super::counterpart::{Counterparts, Sides};
use super::input::{Callee, Input};
use super::tree::{Growth, Version};
use super::{Timeline, changes_since};
use crate::environment::Environment;
use crate::error::{Error, Result, Source, bail};
use crate::state::Change;
use crate::value::{CellId, CellIds, Value};

/// The branch that an amendment is building. It joins the tree only when it is complete.
struct Branch<'a> {
    timeline: &'a Timeline,
    /// The version of the tree that the branch starts from.
    start: &'a Version,
    environment: Environment,
    additions: Vec<Growth>,
    /// Where the latest version is among the additions.
    latest: Option<usize>,
    skipped: Vec<Error>,
    counterparts: Counterparts,
}

impl Branch<'_> {
    fn tip(&self) -> &Version {
        match self.latest.map(|index| &self.additions[index]) {
            Some(Growth::Version(version)) => version,
            _ => self.start,
        }
    }

    /// Applies the input of a version again.
    fn redo(&mut self, original: &Version, before: &Environment) -> Result<Value> {
        let horizon = self.fresh_horizon();
        let sides = Sides {
            old: before,
            new: &self.environment,
        };
        let input = self.counterparts.of_input(&original.input, sides)?;
        if let Input::Commit(_) = input {
            self.copy_bindings(original, before)?;
        }
        self.apply(input, horizon)
    }

    /// Applies an input that must succeed. It makes a version even if it changes nothing, so that
    /// the next amendment still requires that.
    fn apply(&mut self, input: Input, horizon: CellId) -> Result<Value> {
        let result = input.apply(&mut self.environment)?;
        let changes = changes_since(self.tip(), &self.environment, horizon)
            .unwrap_or_else(|| journaled(&self.environment));
        self.add_version(input, result.clone(), changes);
        Ok(result)
    }

    /// Replays a commit. It has no code to run, so the bindings that it made are copied.
    fn copy_bindings(&mut self, original: &Version, before: &Environment) -> Result<()> {
        let Some(step) = self.timeline.tree.step(original) else {
            return Ok(());
        };
        let is_old_cell =
            |change: &Change| matches!(change, Change::Stored(..)) && step.matters(*change);
        if !step.before.has_same_unjournaled_parts(step.after)
            || original.changes.iter().any(is_old_cell)
        {
            bail!(
                Host,
                "the host's change {:?} did more than bind names, so it cannot be replayed; \
                 a command could be",
                original.input()
            );
        }
        let new = self.environment.clone();
        let sides = Sides {
            old: before,
            new: &new,
        };
        let state = self.environment.state_mut();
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
                Some(slot) => {
                    let value =
                        self.counterparts
                            .of_binding(&slot.value, &step.after.store, sides)?;
                    table.bind(name, value, slot.access);
                }
                None => table.remove(name),
            }
        }
        Ok(())
    }

    /// Evaluates an input that made no version before. If it fails it is skipped, unless the
    /// amendment has been interrupted.
    fn retry(&mut self, input: &Input, before: &Environment) -> Result<()> {
        let sides = Sides {
            old: before,
            new: &self.environment,
        };
        let input = match self.counterparts.of_input(input, sides) {
            Ok(input) => input,
            Err(error) => {
                self.skipped.push(error);
                return Ok(());
            }
        };
        let horizon = self.fresh_horizon();
        match input.apply(&mut self.environment) {
            Ok(result) => match changes_since(self.tip(), &self.environment, horizon) {
                Some(changes) => {
                    self.add_version(input, result, changes);
                    return Ok(());
                }
                None => self.adopt_cells(),
            },
            Err(error) => {
                self.environment.meter().poll()?;
                self.skipped.push(error);
            }
        }
        self.additions.push(Growth::Idle(self.tip().number, input));
        Ok(())
    }

    /// Gives the latest version the cells that an idle input has made, as the timeline does.
    /// Otherwise the next input would seem to have changed them.
    fn adopt_cells(&mut self) {
        self.environment.forget_written_names();
        if let Some(Growth::Version(tip)) = self.latest.map(|index| &mut self.additions[index]) {
            tip.state = self.environment.state.clone();
            tip.horizon = CellIds::horizon();
        }
    }

    /// An identity below that of every cell that the next input makes, and above all others.
    fn fresh_horizon(&mut self) -> CellId {
        self.environment.rest();
        CellIds::horizon()
    }

    fn add_version(&mut self, input: Input, result: Value, changes: Vec<Change>) {
        let number = self.timeline.tree.next_number.max(self.tip().number + 1);
        let mut environment = self.environment.clone();
        let version = Version::of(
            &mut environment,
            number,
            Some(self.tip()),
            input,
            result,
            changes,
        );
        self.environment = environment;
        self.latest = Some(self.additions.len());
        self.additions.push(Growth::Version(version));
    }
}

impl Timeline {
    /// Makes a new branch with `source` in place of the input of a version, and the inputs from
    /// there to the current version run again, those that made no version too. Gives the value of
    /// the last that had made one. If such an input fails, nothing changes; any other that fails is
    /// [skipped](Self::skipped).
    ///
    /// A [commit](Self::commit) is replayed by giving the names that it bound the same values
    /// again. One that did more, such as changing a captured variable or a host's object, cannot
    /// be. Make such a change with a [command](Self::run).
    pub fn amend(&mut self, version: usize, source: impl Into<Source>) -> Result<Value> {
        self.replace_input(version, Input::Source(source.into()))
    }

    /// Does what [`amend`](Self::amend) does, with a [command](Self::run) for the new input.
    pub fn amend_with_command<T: Into<Value>>(
        &mut self,
        version: usize,
        command: &str,
        arguments: impl IntoIterator<Item = T>,
    ) -> Result<Value> {
        let start = self.tree.get(version)?.parent.unwrap_or(version);
        let store = &self.tree.get(start)?.state.store;
        self.replace_input(
            version,
            Input::call(Callee::Command(command.into()), arguments, store),
        )
    }

    fn replace_input(&mut self, version: usize, input: Input) -> Result<Value> {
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
        let mut branch = Branch {
            timeline: self,
            start: self.tree.get(start)?,
            environment: self.at(start)?,
            additions: Vec::new(),
            latest: None,
            skipped: Vec::new(),
            counterparts: Counterparts::new(self.tree.get(start)?.horizon),
        };
        let horizon = branch.fresh_horizon();
        let mut result = branch.apply(input, horizon)?;
        let mut lineage: Vec<_> = self
            .tree
            .lineage(self.tree.current)
            .take_while(|later| later.number >= version)
            .collect();
        lineage.reverse();
        for (index, reached) in lineage.iter().enumerate() {
            let next = lineage.get(index + 1);
            let idle = next.map_or(reached.idle_inputs.len(), |next| next.idle_before);
            let before = self.at(reached.number)?;
            for input in &reached.idle_inputs[..idle] {
                branch.retry(input, &before)?;
            }
            if let Some(next) = next {
                result = branch.redo(next, &before).map_err(|error| {
                    error.reworded(|message| {
                        format!("{message} (replaying version {})", next.number)
                    })
                })?;
            }
        }
        let Branch {
            environment,
            additions,
            skipped,
            ..
        } = branch;
        self.grow(additions)?;
        self.environment = environment;
        self.skipped = skipped;
        self.trim();
        Ok(result)
    }

    /// The errors of the inputs that the last [`amend`](Self::amend) skipped, in order.
    pub fn skipped(&self) -> &[Error] {
        &self.skipped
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

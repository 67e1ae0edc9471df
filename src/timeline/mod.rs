//! The undo tree, its diff and its file.

mod amend;
mod counterpart;
mod diff;
mod file;
mod history;
mod input;
mod runs;
mod tree;

use std::fmt;

pub use tree::Version;

use crate::difference::Difference;
use crate::environment::Environment;
use crate::error::{Error, ErrorKind, Result, Source, bail, error};
use crate::state::{Change, Journal};
use crate::value::{CellId, CellIds, Value};
use diff::Comparison;
use file::Log;
use history::{Entry, Event};
use input::{Callee, Input};
use tree::{Growth, Tree};

/// An undo tree of environments. Each input that changes the state makes a new [`Version`], as a
/// child of the current one, so undoing and then doing something else loses nothing.
///
/// A timeline that is [opened](Self::open) from a file has each change on disk before the method
/// that made it returns. If that fails, so does the method, and nothing has changed.
///
/// | Operation | Cost |
/// |---|---|
/// | [`eval`], [`commit`] | the evaluation, and O(log n) for each changed name |
/// | [`undo`], [`redo`], [`go_to`] | the distance in the tree |
/// | [`diff`] | the changes along the way, whatever the size of the state |
///
/// ```
/// # use everlisp::{Environment, Timeline};
/// let mut timeline = Timeline::new(Environment::new());
/// timeline.eval("(defvar x 1)")?;
/// timeline.eval("(set! x 2)")?;
/// timeline.undo(1)?;
/// assert_eq!(timeline.eval("x")?, 1);
/// assert_eq!(timeline.diff(1, 2)?[0].to_string(), "~ x = 1 -> 2");
/// # Ok::<(), everlisp::Error>(())
/// ```
///
/// [`eval`]: Self::eval
/// [`commit`]: Self::commit
/// [`undo`]: Self::undo
/// [`redo`]: Self::redo
/// [`go_to`]: Self::go_to
/// [`diff`]: Self::diff
pub struct Timeline {
    tree: Tree,
    /// The state of the current version, with the timeline's settings.
    environment: Environment,
    /// Cells with this identity or above were made since the last input. An input that changes
    /// only the cells that it made does not make a new version.
    horizon: CellId,
    capacity: usize,
    log: Option<Log>,
    notice: Option<String>,
    skipped: Vec<Error>,
}

impl Timeline {
    /// A timeline whose version 0 is the environment. The environment's settings apply to all
    /// versions.
    pub fn new(mut environment: Environment) -> Self {
        let mut tree = Tree::default();
        tree.add(Version::of(
            &mut environment,
            0,
            None,
            Input::Commit("".into()),
            Value::UNDEFINED,
            Vec::new(),
        ));
        Self::from_tree(tree, environment)
    }

    fn from_tree(tree: Tree, environment: Environment) -> Self {
        let mut timeline = Self {
            tree,
            environment,
            horizon: 0,
            capacity: usize::MAX,
            log: None,
            notice: None,
            skipped: Vec::new(),
        };
        timeline.check_out();
        timeline
    }

    /// The current state. To change it from Rust, change a snapshot of it and
    /// [`commit`](Self::commit) that.
    pub fn environment(&self) -> &Environment {
        &self.environment
    }

    /// A snapshot of any version, to look at or to evaluate in without changing the timeline.
    pub fn at(&self, version: usize) -> Result<Environment> {
        let mut environment = self.environment.clone();
        environment.set_state(self.tree.get(version)?.state.clone());
        Ok(environment)
    }

    /// The current version.
    pub fn current(&self) -> &Version {
        self.tree.current()
    }

    /// The version with that number.
    pub fn version(&self, number: usize) -> Result<&Version> {
        self.tree.get(number)
    }

    /// All versions, oldest first.
    pub fn versions(&self) -> impl Iterator<Item = &Version> {
        self.tree.versions.values()
    }

    /// Evaluates a source in the current version. If it changes anything that outlives it, that is
    /// a new version. If not, the source is still kept for [`amend`](Self::amend), so a host that
    /// only asks many questions should ask a snapshot of the [environment](Self::environment).
    pub fn eval(&mut self, source: impl Into<Source>) -> Result<Value> {
        self.apply(Input::Source(source.into()))
    }

    /// Calls a function, as an input like that of [`eval`](Self::eval). A symbol stands for the
    /// global function of that name, which an amendment looks up again.
    ///
    /// If the amended inputs make another closure or object in place of one in the call, it is
    /// found by the global name that it had. Without such a name the call cannot be made again.
    pub fn call<T: Into<Value>>(
        &mut self,
        function: &Value,
        arguments: impl IntoIterator<Item = T>,
    ) -> Result<Value> {
        self.apply_call(Callee::Function(function.clone()), arguments)
    }

    /// Runs one of the host's [commands](Environment::register_command), as an input like a
    /// [`call`](Self::call).
    ///
    /// ```
    /// # use everlisp::{Context, Environment, Result, Timeline};
    /// let mut env = Environment::new();
    /// env.register_command("add", |lisp: &mut Context, n: i64| -> Result<()> {
    ///     let total: i64 = lisp.get("total").unwrap_or_default().to()?;
    ///     lisp.set("total", total + n)
    /// })?;
    /// let mut timeline = Timeline::new(env);
    /// timeline.eval("(defvar total 1)")?;
    /// timeline.run("add", [10])?;
    /// timeline.amend(1, "(defvar total 500)")?;
    /// assert_eq!(timeline.eval("total")?, 510);
    /// # Ok::<(), everlisp::Error>(())
    /// ```
    pub fn run<T: Into<Value>>(
        &mut self,
        command: &str,
        arguments: impl IntoIterator<Item = T>,
    ) -> Result<Value> {
        self.environment.command(command)?;
        self.apply_call(Callee::Command(command.into()), arguments)
    }

    fn apply_call<T: Into<Value>>(
        &mut self,
        callee: Callee,
        arguments: impl IntoIterator<Item = T>,
    ) -> Result<Value> {
        let input = Input::call(callee, arguments, &self.environment.state.store);
        // The host holds what it passes, so a change to that outlives the call, however new it is.
        self.horizon = CellIds::horizon();
        self.apply(input)
    }

    fn apply(&mut self, input: Input) -> Result<Value> {
        let mut environment = self.environment.clone();
        match input.apply(&mut environment) {
            Ok(result) => self
                .absorb(environment, input, result.clone())
                .map(|()| result),
            // Running one of these again could take for ever.
            Err(error) if error.kind() == ErrorKind::Limit => Err(error),
            Err(error) => self.keep_idle(input).and(Err(error)),
        }
    }

    /// Keeps an input that made no version, unless it could not make one after any amendment.
    fn keep_idle(&mut self, input: Input) -> Result<()> {
        let is_literal = |form: &Value| {
            form.as_number().is_some() || form.as_text().is_some() || form.is_keyword()
        };
        let may_write = || match &input {
            Input::Source(source) => {
                let forms = self.environment.read(source.clone());
                forms.is_ok_and(|forms| !forms.iter().all(is_literal))
            }
            Input::Call(_) => true,
            Input::Commit(_) => false,
        };
        // Nothing comes before the oldest version, so no amendment replays what was typed at it.
        if self.tree.current().parent.is_none() || !may_write() {
            return Ok(());
        }
        self.grow(vec![Growth::Idle(self.tree.current, input)])
    }

    /// Makes an environment the next version, unless it is the same as the current one, and takes
    /// on its settings.
    ///
    /// This costs what has changed if the environment comes from the current version, and O(size)
    /// otherwise.
    pub fn commit(&mut self, label: &str, environment: Environment) -> Result<()> {
        if environment.dialect() != self.environment.dialect() {
            bail!(
                Host,
                "a timeline of {} cannot hold an environment of {}",
                self.environment.dialect().name(),
                environment.dialect().name()
            );
        }
        self.absorb(environment, Input::Commit(label.into()), Value::UNDEFINED)
    }

    /// Makes `environment` the current one. It becomes a new version only if a program could tell
    /// it from the current version.
    fn absorb(&mut self, mut environment: Environment, input: Input, result: Value) -> Result<()> {
        let current = self.tree.current();
        let changes = changes_since(current, &environment, self.horizon).or_else(|| {
            // A host can make a closure in one snapshot and call it in another.
            let is_held =
                matches!(input, Input::Commit(_)) && has_live_new_cells(&environment, self.horizon);
            is_held.then(|| changes_since(current, &environment, CellId::MAX))?
        });
        if let Some(changes) = changes {
            let number = self.tree.next_number;
            let version = Version::of(
                &mut environment,
                number,
                Some(current),
                input,
                result,
                changes,
            );
            self.grow(vec![Growth::Version(version)])?;
        } else {
            self.keep_idle(input)?;
            environment.rest();
            if environment
                .state
                .journal_since(&self.tree.current().state)
                .is_some()
            {
                environment.forget_written_names();
                self.tree.adopt_cells(&environment.state);
            }
            self.horizon = CellIds::horizon();
        }
        self.environment = environment;
        self.trim();
        Ok(())
    }

    /// Adds to the tree, all or nothing, and goes to the last version among the additions.
    fn grow(&mut self, additions: Vec<Growth>) -> Result<()> {
        let entries: Vec<_> = additions.iter().map(Entry::from).collect();
        self.write(&Event::Entries(&entries))?;
        additions
            .into_iter()
            .for_each(|growth| self.tree.grow(growth));
        self.horizon = CellIds::horizon();
        Ok(())
    }

    fn write(&mut self, event: &Event<'_>) -> Result<()> {
        self.log.as_mut().map_or(Ok(()), |log| log.append(event))
    }

    /// Resets the environment to the state of the tree's current version.
    fn check_out(&mut self) {
        self.environment
            .set_state(self.tree.current().state.clone());
        self.horizon = CellIds::horizon();
    }

    /// Goes to any version.
    pub fn go_to(&mut self, version: usize) -> Result<()> {
        self.tree.get(version)?;
        self.write(&Event::Visit(version))?;
        self.tree.visit(version);
        self.check_out();
        Ok(())
    }

    /// Goes back by so many versions. It is a range error if there are fewer.
    pub fn undo(&mut self, count: usize) -> Result<()> {
        self.travel(count, "undo", |version| version.parent)
    }

    /// Goes forward by so many versions, each time to the child that was visited last.
    pub fn redo(&mut self, count: usize) -> Result<()> {
        self.travel(count, "redo", |version| version.last_visited)
    }

    fn travel(
        &mut self,
        count: usize,
        verb: &str,
        next: fn(&Version) -> Option<usize>,
    ) -> Result<()> {
        let mut number = self.tree.current;
        for done in 0..count {
            number = next(self.tree.get(number)?).ok_or_else(|| match done {
                0 => error!(Range, "there is nothing to {verb}"),
                1 => error!(Range, "there is only 1 version to {verb}"),
                _ => error!(Range, "there are only {done} versions to {verb}"),
            })?;
        }
        self.go_to(number)
    }

    /// Names the current version. A name that is in use moves here.
    pub fn tag(&mut self, name: &str) -> Result<()> {
        self.write(&Event::Tag(name, self.tree.current))?;
        self.tree.tags.insert(name.to_owned(), self.tree.current);
        Ok(())
    }

    /// The tags and their versions, by name.
    pub fn tags(&self) -> impl Iterator<Item = (&str, usize)> {
        self.tree
            .tags
            .iter()
            .map(|(name, version)| (name.as_str(), *version))
    }

    /// What is added, removed and changed on the way from one version to another.
    pub fn diff(&self, from: usize, to: usize) -> Result<Vec<Difference>> {
        let (before, after) = (&self.tree.get(from)?.state, &self.tree.get(to)?.state);
        let fork = self.tree.get(self.tree.fork(from, to))?;
        let side = |end| {
            self.tree
                .lineage(end)
                .take_while(|version| version.number != fork.number)
        };
        let mut changes: Vec<_> = side(from)
            .chain(side(to))
            .flat_map(|version| &version.changes)
            .copied()
            .collect();
        changes.sort_unstable();
        // A change to a whole cell covers those to its members, which follow it.
        changes.dedup_by(|later, earlier| {
            later == earlier
                || matches!(
                    (*earlier, *later),
                    (Change::Stored(a, None), Change::Stored(b, _)) if a == b
                )
        });
        Ok(Comparison {
            before,
            after,
            horizon: fork.horizon,
        }
        .differences(changes))
    }

    /// The versions that changed a name on the way to the current one, oldest first, and how.
    pub fn blame(&self, name: &str) -> Vec<(usize, Difference)> {
        let mut found = Vec::new();
        for (version, comparison) in self
            .tree
            .lineage(self.tree.current)
            .filter_map(|version| Some((version, self.tree.step(version)?)))
        {
            let differences = comparison.differences(version.changes.iter().copied());
            found.extend(
                differences
                    .into_iter()
                    .filter(|difference| difference.name == name)
                    .map(|difference| (version.number, difference)),
            );
        }
        found.reverse();
        found
    }

    /// Keeps no more than so many versions in memory. The oldest go first, with their tags and the
    /// branches that start from them; the current one always stays. A file still holds them all.
    pub fn set_capacity(&mut self, versions: usize) {
        self.capacity = versions;
        self.trim();
    }

    fn trim(&mut self) {
        let dropped = self.tree.trim(self.capacity);
        if let Some(log) = &mut self.log {
            log.forget_dropped(dropped, &mut self.environment);
        }
    }
}

/// The places where an environment differs from a version, or `None` if no program could tell them
/// apart.
fn changes_since(
    version: &Version,
    environment: &Environment,
    horizon: CellId,
) -> Option<Vec<Change>> {
    let (before, after) = (&*version.state, &*environment.state);
    let journal = after.journal_since(before);
    let changes = journal.map_or_else(
        || after.changes_from(before),
        |journal| journal.changes().collect(),
    );
    let comparison = Comparison {
        before,
        after,
        horizon,
    };
    (!before.has_same_unjournaled_parts(after)
        || changes.iter().any(|change| comparison.matters(*change)))
    .then_some(changes)
}

/// Whether something outside the state's store holds a cell that was made at or after `horizon`,
/// and has been assigned.
fn has_live_new_cells(environment: &Environment, horizon: CellId) -> bool {
    let state = &environment.state;
    let written = state
        .journal
        .iter()
        .flat_map(|journal| journal.cells_from(horizon));
    let mut ids: Vec<_> = written.map(|(id, _)| id).collect();
    ids.dedup();
    state.store.is_any_alive(&ids)
}

impl Environment {
    /// Drops from the journal the names that an input wrote without changing anything. Otherwise a
    /// commit that comes next would seem to have bound them, and `amend` would bind them again.
    fn forget_written_names(&mut self) {
        if let Some(journal) = &mut self.state_mut().journal {
            journal.forget_names();
        }
    }
}

impl Version {
    /// Makes a version of the environment's state, and gives the environment a new journal, so that
    /// the next version records only what changes from here on.
    fn of(
        environment: &mut Environment,
        number: usize,
        parent: Option<&Self>,
        input: Input,
        result: Value,
        changes: Vec<Change>,
    ) -> Self {
        let forgotten = |change: &Change| match *change {
            Change::Stored(id, _) if environment.state.store.entry(id).is_none() => {
                Some(parent?.state.store.entry(id)?.cell.clone())
            }
            _ => None,
        };
        let forgotten = changes.iter().filter_map(forgotten).collect();
        let parent = parent.map(|parent| parent.number);
        environment.state_mut().journal = Some(Journal::unique());
        let state = environment.state.clone();
        let horizon = CellIds::horizon();
        Self {
            number,
            parent,
            children: Vec::new(),
            last_visited: None,
            input,
            result,
            state,
            changes: changes.into(),
            forgotten,
            horizon,
            idle_inputs: Vec::new(),
            idle_before: 0,
        }
    }
}

impl fmt::Debug for Timeline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Timeline")
            .field("versions", &self.tree.versions.len())
            .field("current", &self.tree.current)
            .finish_non_exhaustive()
    }
}

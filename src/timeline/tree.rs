//! The versions of a timeline and how they descend from each other.

use std::collections::BTreeMap;

use triomphe::Arc;

use super::diff::Comparison;
use super::input::Input;
use crate::error::Source;
use crate::error::{Result, error};
use crate::state::{Change, State};
use crate::value::{Cell, CellId, CellIds, Value};

/// One state in a [`Timeline`](crate::Timeline), and the input that led to it.
pub struct Version {
    pub(super) number: usize,
    pub(super) parent: Option<usize>,
    pub(super) children: Vec<usize>,
    /// The child that `redo` goes to. Following these from the root always passes through the
    /// current version.
    pub(super) last_visited: Option<usize>,
    pub(super) input: Input,
    pub(super) result: Value,
    pub(super) state: Arc<State>,
    /// The places where the state may differ from the parent's.
    pub(super) changes: Box<[Change]>,
    /// The cells among the changes that only the parent has an entry for.
    pub(super) forgotten: Box<[Arc<Cell>]>,
    /// Every cell that the state knows has an identity below this.
    pub(super) horizon: CellId,
    /// The inputs that were evaluated at this version and made none. An amendment runs them again.
    pub(super) idle_inputs: Vec<Input>,
    /// How many of the parent's idle inputs came before this version.
    pub(super) idle_before: usize,
}

/// One addition to a tree.
pub(super) enum Growth {
    Version(Version),
    /// An input that made no version, and the version that it was evaluated at.
    Idle(usize, Input),
}

impl Version {
    /// Versions are numbered in order of creation, from 0.
    pub fn number(&self) -> usize {
        self.number
    }

    /// The version that this was made from. The oldest has none.
    pub fn parent(&self) -> Option<usize> {
        self.parent
    }

    /// The versions that were made from this, oldest first.
    pub fn children(&self) -> &[usize] {
        &self.children
    }

    /// The text that was evaluated, or the label of a [commit](crate::Timeline::commit). For a
    /// [call](crate::Timeline::call) or a [command](crate::Timeline::run), it is a list of the
    /// callee and the arguments, for people to read.
    pub fn input(&self) -> &str {
        self.input.text()
    }

    /// The text that was evaluated, unless the host made the version in another way.
    pub fn source(&self) -> Option<&Source> {
        match &self.input {
            Input::Source(source) => Some(source),
            _ => None,
        }
    }

    /// The value of the input.
    pub fn result(&self) -> &Value {
        &self.result
    }
}

impl std::fmt::Debug for Version {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Version")
            .field("number", &self.number)
            .field("parent", &self.parent)
            .field("input", &self.input())
            .finish_non_exhaustive()
    }
}

#[derive(Default)]
pub(super) struct Tree {
    /// A parent's number is always below its children's.
    pub versions: BTreeMap<usize, Version>,
    pub tags: BTreeMap<String, usize>,
    pub current: usize,
    pub next_number: usize,
}

impl Tree {
    pub fn get(&self, number: usize) -> Result<&Version> {
        self.versions
            .get(&number)
            .ok_or_else(|| error!(Range, "there is no version {number}"))
    }

    pub fn current(&self) -> &Version {
        &self.versions[&self.current]
    }

    /// Adds a version whose parent exists, and goes there.
    pub fn add(&mut self, mut version: Version) {
        let number = version.number;
        if let Some(parent) = version
            .parent
            .and_then(|parent| self.versions.get_mut(&parent))
        {
            parent.children.push(number);
            version.idle_before = parent.idle_inputs.len();
        }
        self.versions.insert(number, version);
        self.next_number = number + 1;
        self.visit(number);
    }

    pub fn grow(&mut self, growth: Growth) {
        match growth {
            Growth::Version(version) => self.add(version),
            Growth::Idle(number, input) => {
                if let Some(version) = self.versions.get_mut(&number) {
                    version.idle_inputs.push(input);
                }
            }
        }
    }

    /// Gives the current version a state that differs from its own only in cells made since. The
    /// host may hold those, and going back to this version must find them as they are now.
    pub fn adopt_cells(&mut self, state: &Arc<State>) {
        let Some(current) = self.versions.get_mut(&self.current) else {
            return;
        };
        current.state = state.clone();
        // An older child's own cells must go on counting as new in a diff.
        if current.children.is_empty() {
            current.horizon = CellIds::horizon();
        }
    }

    /// A version and its ancestors, newest first.
    pub fn lineage(&self, number: usize) -> impl Iterator<Item = &Version> {
        std::iter::successors(self.versions.get(&number), |version| {
            self.versions.get(&version.parent?)
        })
    }

    /// The nearest ancestor that two versions have in common, which may be one of them.
    pub fn fork(&self, mut a: usize, mut b: usize) -> usize {
        while a != b {
            let later = if a > b { &mut a } else { &mut b };
            let Some(parent) = self.versions[later].parent else {
                return *later;
            };
            *later = parent;
        }
        a
    }

    /// Goes to a version that exists.
    pub fn visit(&mut self, number: usize) {
        let fork = self.fork(self.current, number);
        let mut child = number;
        while child != fork
            && let Some(parent) = self.versions[&child]
                .parent
                .and_then(|parent| self.versions.get_mut(&parent))
        {
            parent.last_visited = Some(child);
            child = parent.number;
        }
        self.current = number;
    }

    /// Compares a version with its parent.
    pub fn step<'a>(&'a self, version: &'a Version) -> Option<Comparison<'a>> {
        let parent = self.versions.get(&version.parent?)?;
        Some(Comparison {
            before: &parent.state,
            after: &version.state,
            horizon: parent.horizon,
        })
    }

    /// Drops the oldest versions until no more than `capacity` remain, and says how many went. A
    /// side branch is dropped before the version that it starts from, and the current version
    /// always stays.
    pub fn trim(&mut self, capacity: usize) -> usize {
        let count = self.versions.len();
        while self.versions.len() > capacity.max(1)
            && let Some((&oldest, root)) = self.versions.first_key_value()
        {
            let side_branch = root
                .children
                .iter()
                .copied()
                .find(|child| Some(*child) != root.last_visited);
            match (side_branch, self.versions.last_key_value()) {
                (Some(branch), _) => self.remove_branch(branch),
                (None, Some((&newest, _))) if oldest == self.current => self.remove_branch(newest),
                _ => {
                    self.versions.pop_first();
                    self.versions.values_mut().take(1).for_each(|root| {
                        root.parent = None;
                        root.changes = Box::default();
                    });
                }
            }
        }
        if self.versions.len() < count {
            self.tags
                .retain(|_, number| self.versions.contains_key(number));
        }
        count - self.versions.len()
    }

    fn remove_branch(&mut self, first: usize) {
        if let Some(parent) = self.versions[&first]
            .parent
            .and_then(|parent| self.versions.get_mut(&parent))
        {
            parent.children.retain(|child| *child != first);
            parent.last_visited = parent
                .last_visited
                .filter(|child| *child != first)
                .or(parent.children.last().copied());
        }
        let mut doomed = vec![first];
        while let Some(number) = doomed.pop() {
            doomed.extend(
                self.versions
                    .remove(&number)
                    .into_iter()
                    .flat_map(|version| version.children),
            );
        }
    }
}

//! The records of a timeline: its start, its versions as changes to their parents, the inputs that
//! made no version, its visits and its tags.

use triomphe::Arc;

use super::input::{Callee, Input};
use super::tree::{Growth, Tree, Version};
use crate::dialect::Dialect;
use crate::error::{Result, error};
use crate::format::{
    ByteReader, Decoder, Encoder, FileObject, InputTag, RecordTag, Writer, ensure, malformed,
    set_layers,
};
use crate::state::{Change, Journal, State, Store};
use crate::value::IdMap;

/// What one record of a timeline's file says.
pub(super) enum Event<'a> {
    /// The oldest version, which has no parent and is written as changes to [`base_state`].
    Start(Dialect, &'a Version),
    /// Additions to the tree, which share one record so that they are saved all or none.
    Entries(&'a [Entry<'a>]),
    Visit(usize),
    Tag(&'a str, usize),
    /// Says that the versions are the stages of a run, and gives the counters of its meter.
    Run([u64; 3]),
}

/// A borrowed [`Growth`].
pub(super) enum Entry<'a> {
    Version(&'a Version),
    Idle(usize, &'a Input),
}

impl<'a> From<&'a Growth> for Entry<'a> {
    fn from(growth: &'a Growth) -> Self {
        match growth {
            Growth::Version(version) => Self::Version(version),
            Growth::Idle(number, input) => Self::Idle(*number, input),
        }
    }
}

/// The state that the oldest version is written as changes to. Normally that is the dialect's own
/// root, so that an old file gains the builtins that a later release adds. A root with a chosen
/// subset of the builtins starts from an empty state instead, so that it gains none.
fn base_state(dialect: Dialect, is_standard: bool) -> State {
    if is_standard {
        State::clone(&dialect.environment().state)
    } else {
        State::new(Arc::default())
    }
}

impl Encoder<'_> {
    pub(super) fn event(&mut self, event: &Event<'_>) -> Result<()> {
        match event {
            Event::Start(dialect, version) => {
                let standard = base_state(*dialect, true);
                let root = &version.state.globals.layer(0).table;
                let is_standard = standard
                    .globals
                    .layer(0)
                    .table
                    .unordered()
                    .all(|(name, _)| root.get(name).is_some());
                self.out.tag(RecordTag::Start);
                self.out.text(dialect.name());
                self.out.tag(is_standard);
                self.version(
                    version,
                    &version
                        .state
                        .changes_from(&base_state(*dialect, is_standard)),
                )?;
            }
            Event::Entries(entries) => {
                self.out.tag(RecordTag::Entries);
                self.out.count(entries.len());
                entries.iter().try_for_each(|entry| self.entry(entry))?;
            }
            Event::Run(counters) => {
                self.out.tag(RecordTag::Run);
                counters.iter().for_each(|count| self.out.number(*count));
            }
            Event::Visit(number) => {
                self.out.tag(RecordTag::Visit);
                self.out.count(*number);
            }
            Event::Tag(name, number) => {
                self.out.tag(RecordTag::Tag);
                self.out.text(name);
                self.out.count(*number);
            }
        }
        Ok(())
    }

    fn entry(&mut self, entry: &Entry<'_>) -> Result<()> {
        self.out.tag(matches!(entry, Entry::Idle(..)));
        match *entry {
            Entry::Version(version) => self.version(version, &version.changes),
            Entry::Idle(number, input) => {
                self.define_outside_versions(|this| this.define_input(input))?;
                self.out.count(number);
                self.input(input);
                Ok(())
            }
        }
    }

    fn define_input(&mut self, input: &Input) -> Result<()> {
        match input {
            Input::Call(call) => self.define_as_in(&call.store, |this| this.input(input)),
            _ => self.define_parts(|this| this.input(input)),
        }
    }

    fn input(&mut self, input: &Input) {
        match input {
            Input::Commit(label) => self.named(InputTag::Commit, label),
            Input::Source(source) => {
                self.out.tag(InputTag::Source);
                self.object(FileObject::Source(source.clone()));
            }
            Input::Call(call) => {
                match &call.callee {
                    Callee::Function(function) => {
                        self.out.tag(InputTag::Call);
                        self.value(function);
                    }
                    Callee::Command(name) => self.named(InputTag::Command, name),
                }
                self.many(&call.arguments, Self::value);
            }
        }
    }

    pub(super) fn version(&mut self, version: &Version, changes: &[Change]) -> Result<()> {
        let state = &*version.state;
        let mut absent: IdMap<_, _> = version
            .forgotten
            .iter()
            .map(|cell| (cell.id, cell.clone()))
            .collect();
        let mut changes = changes.to_vec();
        changes.retain(|change| match *change {
            Change::Global(level, _) => level <= state.globals.level,
            Change::Own(_) => true,
            Change::Stored(id, _) => state.store.entry(id).is_some() || absent.contains_key(&id),
        });
        self.begin_version(version.number, version.parent, state);
        self.define_input(&version.input)?;
        self.define_parts(|this| this.version_without_changes(version))?;
        let changes = self.define_changes(changes.into_iter(), state, &mut absent)?;
        self.version_without_changes(version);
        self.many(changes, |this, change| this.change(change, state, &absent));
        Ok(())
    }

    fn version_without_changes(&mut self, version: &Version) {
        self.out.count(version.number);
        self.out.optional(version.parent);
        self.input(&version.input);
        self.value(&version.result);
        let state = &*version.state;
        self.out.number(state.gensyms);
        self.out.number(state.seed);
        self.value(&state.current);
        self.many(
            state.globals.layers().collect::<Vec<_>>().into_iter().rev(),
            |this, layer| this.out.tag(layer.frozen),
        );
    }
}

/// What the records of a file say.
pub(super) struct History {
    pub tree: Tree,
    pub dialect: Dialect,
    /// What [`Event::Run`] gave, if the file is that of a run.
    pub run: Option<[u64; 3]>,
}

pub(super) fn replay(payloads: &[&[u8]], decoder: &mut Decoder) -> Result<History> {
    let mut run = None;
    let mut tree = Tree::default();
    let mut dialect = Dialect::default();
    for (index, payload) in payloads.iter().enumerate() {
        let input = &mut ByteReader(payload);
        decoder.objects(input)?;
        let tag = input.tag()?;
        ensure((tag == RecordTag::Start) == (index == 0))?;
        match tag {
            RecordTag::Start => {
                let name = input.text()?;
                dialect = name.parse().map_err(|_| {
                    error!(
                        Host,
                        "it is in the dialect {name}, which this release does not have"
                    )
                })?;
                let start = base_state(dialect, input.tag()?);
                let mut version =
                    decoder.version(input, |parent| ensure(parent.is_none()).map(|()| start))?;
                decoder.add_host_functions(Arc::make_mut(&mut version.state));
                tree.current = version.number;
                tree.add(version);
            }
            RecordTag::Versions | RecordTag::Entries => (0..input.count()?).try_for_each(|_| {
                if tag == RecordTag::Entries && input.tag()? {
                    let number = existing(&tree, input)?;
                    let idle = decoder.input(input, &tree.get(number)?.state.store)?;
                    tree.grow(Growth::Idle(number, idle));
                    return Ok(());
                }
                let parent_state = |parent: Option<usize>| {
                    Ok(State::clone(
                        &parent
                            .and_then(|parent| tree.get(parent).ok())
                            .ok_or_else(malformed)?
                            .state,
                    ))
                };
                let version = decoder.version(input, parent_state)?;
                ensure(version.number >= tree.next_number).map(|()| tree.add(version))
            })?,
            RecordTag::Run => run = Some([input.number()?, input.number()?, input.number()?]),
            RecordTag::Visit => tree.visit(existing(&tree, input)?),
            RecordTag::Tag => drop(
                tree.tags
                    .insert(input.text()?.to_owned(), existing(&tree, input)?),
            ),
        }
        ensure(input.0.is_empty())?;
    }
    Ok(History { tree, dialect, run })
}

/// Reads the number of a version, which must be in the tree.
fn existing(tree: &Tree, input: &mut ByteReader<'_>) -> Result<usize> {
    Some(input.index()?)
        .filter(|number| tree.versions.contains_key(number))
        .ok_or_else(malformed)
}

impl Decoder {
    /// Reads an input that was applied in a state with this store.
    fn input(&self, bytes: &mut ByteReader<'_>, store: &Store) -> Result<Input> {
        let callee = match bytes.tag()? {
            InputTag::Commit => return Ok(Input::Commit(bytes.text()?.into())),
            InputTag::Source => return Ok(Input::Source(self.source(bytes)?.clone())),
            InputTag::Call => Callee::Function(self.value(bytes)?),
            InputTag::Command => Callee::Command(bytes.text()?.into()),
        };
        Ok(Input::call(
            callee,
            bytes.many(|bytes| self.value(bytes))?,
            store,
        ))
    }

    pub(super) fn version(
        &mut self,
        input: &mut ByteReader<'_>,
        parent_state: impl FnOnce(Option<usize>) -> Result<State>,
    ) -> Result<Version> {
        let number = input.index()?;
        let parent = input.optional()?;
        let mut state = parent_state(parent)?;
        let cause = self.input(input, &state.store)?;
        let result = self.value(input)?;
        state.gensyms = input.number()?;
        state.seed = input.number()?;
        state.current = self.value(input)?;
        ensure(state.current.is_scope())?;
        set_layers(&mut state, &input.many(ByteReader::tag)?)?;
        state.journal = None;
        let changes = input.many(|input| self.change(input, &mut state))?.into();
        state.journal = Some(Journal::unique());
        let state = Arc::new(state);
        let horizon = self.ids.upcoming();
        Ok(Version {
            number,
            parent,
            children: Vec::new(),
            last_visited: None,
            input: cause,
            result,
            state,
            changes,
            horizon,
            forgotten: Box::default(),
            idle_inputs: Vec::new(),
            idle_before: 0,
        })
    }
}

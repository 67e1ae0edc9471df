//! Runs as a timeline's versions, and runs in files, which are timelines of their [stages](Stage).

use triomphe::Arc;

use super::Timeline;
use super::file::record;
use super::history::{self, Event};
use super::input::Input;
use super::tree::Version;
use crate::environment::Environment;
use crate::error::{Error, Result, bail, error};
use crate::format::{
    ByteReader, Decoder, FileObject, ObjectTable, ensure, malformed, payload, records,
};
use crate::run::{LoadedStage, Run, Stage};
use crate::state::State;
use crate::value::{Repr, Value};

impl Timeline {
    /// Makes a finished run the next version, as if its source had been [evaluated](Self::eval),
    /// and gives its value. It must have started from the current version. If the timeline has
    /// moved on since, or the run has not succeeded, that is an error and nothing changes.
    ///
    /// A run that has been loaded from bytes knows its start only by its
    /// [fingerprint](Environment::fingerprint). Committing it takes time in proportion to the
    /// state.
    ///
    /// ```
    /// # use everlisp::{Environment, Run, Timeline};
    /// let mut timeline = Timeline::new(Environment::new());
    /// let mut run = Run::new(timeline.environment(), "(defvar x 1)")?;
    /// run.resume(u64::MAX)?;
    /// timeline.commit_run(&run)?;
    /// assert!(timeline.commit_run(&run).is_err());
    /// # Ok::<(), everlisp::Error>(())
    /// ```
    pub fn commit_run(&mut self, run: &Run) -> Result<Value> {
        let mut environment = self.environment.clone();
        let mut result = run.clone().finish_into(&mut environment)?;
        let input = Input::Source(run.source.clone());
        if run.start.state.journal.is_none() {
            let version = self.translate(&run.start, environment.clone(), input.clone(), result)?;
            environment.set_state(version.state);
            result = version.result;
        } else if !self.stands_at(&run.start.state) {
            return Err(moved_on());
        }
        self.absorb(environment, input, result.clone())?;
        Ok(result)
    }

    fn stands_at(&self, start: &Arc<State>) -> bool {
        let current = &self.environment.state;
        Arc::ptr_eq(current, start)
            || current.journal_since(start).is_some()
                && current.has_same_unjournaled_parts(start)
                && current.changes_from(start).is_empty()
    }

    /// Makes the changes from `start` to `end` in the current state, of which `start` is a copy.
    ///
    /// The copy has closures and cells of its own, where the host and the earlier versions have the
    /// originals. So the changes are written as if a file had the copy's, and read as if it had
    /// ours.
    fn translate(
        &self,
        start: &Environment,
        mut end: Environment,
        input: Input,
        result: Value,
    ) -> Result<Version> {
        let (their_hash, theirs) = start.fingerprint_and_identities()?;
        let (our_hash, ours) = self.environment.fingerprint_and_identities()?;
        if their_hash != our_hash {
            return Err(moved_on());
        }
        let mut table = ObjectTable::default();
        let mut decoder = Decoder::new(&self.environment);
        with_cells(theirs).for_each(|value| table.add(FileObject::Value(value)));
        with_cells(ours).for_each(|value| decoder.add(value));

        let changes = end.state.changes_from(&start.state);
        // Without a parent it leaves out the cells that the run has collected, which the host may
        // hold.
        let version = Version::of(&mut end, 0, None, input, result, changes);
        let bytes = payload(&mut table, |encoder| {
            encoder.version(&version, &version.changes)
        })?;
        let bytes = &mut ByteReader(&bytes);
        decoder.objects(bytes)?;
        decoder.version(bytes, |_| Ok(State::clone(&self.environment.state)))
    }
}

/// Some values, and the cell of each that is the handle of an object.
fn with_cells(values: Vec<Value>) -> impl Iterator<Item = Value> {
    values.into_iter().flat_map(|value| {
        let cell = value
            .object_cell()
            .map(|cell| Value(Repr::Cell(cell.clone())));
        cell.into_iter().chain([value])
    })
}

fn moved_on() -> Error {
    error!(
        Host,
        "the run did not start from the current version; the timeline has moved on"
    )
}

impl Run {
    /// The run as bytes, with its state, its calls and any request that it waits on. The same
    /// things can be saved as in an [environment](Environment::to_bytes), and a later release can
    /// go on from them. A run that has ended is saved too, but its error loses its place and its
    /// backtrace.
    ///
    /// ```
    /// # use everlisp::{Environment, Run, Status};
    /// let mut run = Run::new(&Environment::new(), "(fold + 0 (range 1000))")?;
    /// run.resume(100)?;
    /// let mut loaded = Run::from_bytes(&run.to_bytes()?, Environment::new())?;
    /// assert_eq!(loaded.resume(u64::MAX)?, Status::Done(499_500.into()));
    /// # Ok::<(), everlisp::Error>(())
    /// ```
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let (stages, counters) = self.stages()?;
        let mut timeline = Timeline::new(self.start.clone());
        for Stage { state, entries } in stages {
            let parent = timeline.tree.current();
            let changes = state.changes_from(&parent.state);
            let mut environment = Environment::from_parts(state, self.start.settings.clone());
            let input = Input::Source(self.source.clone());
            let version = Version::of(
                &mut environment,
                parent.number + 1,
                Some(parent),
                input,
                entries,
                changes,
            );
            timeline.tree.add(version);
        }
        let mut table = ObjectTable::default();
        let mut bytes = timeline.encode(&mut table)?;
        bytes.append(&mut record(&Event::Run(counters), &mut table)?);
        Ok(bytes)
    }

    /// Loads a run, with the settings and the host functions of `supplier`. Bytes that are damaged
    /// or cut short are an error.
    pub fn from_bytes(bytes: &[u8], supplier: Environment) -> Result<Self> {
        Self::decode(bytes, supplier).map_err(|error: Error| {
            error.reworded(|cause| format!("cannot load the saved run: {cause}"))
        })
    }

    fn decode(bytes: &[u8], supplier: Environment) -> Result<Self> {
        let records = records::records(bytes)?;
        let mut decoder = Decoder::new(&supplier);
        let history = history::replay(&records.payloads, &mut decoder)?;
        let Some(counters) = history.run.filter(|_| records.length == bytes.len()) else {
            bail!(Host, "it is cut short, or is a saved state and not a run");
        };
        let timeline = Timeline::from_history(history, supplier);
        let Input::Source(source) = &timeline.current().input else {
            return Err(malformed());
        };
        let mut stages = Vec::new();
        for (earlier, version) in timeline.versions().zip(timeline.versions().skip(1)) {
            ensure(version.parent == Some(earlier.number))?;
            let stage = Stage {
                state: version.state.clone(),
                entries: version.result.clone(),
            };
            stages.push(LoadedStage {
                stage,
                changes: &version.changes,
                horizon: version.horizon,
            });
        }
        Self::from_stages(
            timeline.at(0)?,
            source.clone(),
            &stages,
            counters,
            &mut decoder,
        )
    }
}

//! A run as a series of states with data beside each, which a timeline's file can hold.
//!
//! Each open transaction may still take the run back to the state that it began in, so those states
//! are saved too, oldest first. With each go the entries for the calls up to that transaction.
//!
//! ```text
//!   start      savepoint of a speculation         now
//!              (forms ...) (transaction ...)      (call ...) (call ...) (waiting request)
//! ```
//!
//! A file has a cell from the first state that reaches it on. So after loading, the cells that come
//! after a savepoint are those that its transaction has made, which is what a rollback needs to
//! know.

use triomphe::Arc;

use super::{Run, Status};
use crate::compute::{Machine, Outcome, PointCache, Start};
use crate::environment::Environment;
use crate::error::{Error, ErrorKind, Result, Source};
use crate::format::{Decoder, ensure, malformed};
use crate::state::{Change, Journal, Savepoint, State};
use crate::value::{CellId, Value};

/// A state, and the list of the entries that go with it.
pub(crate) struct Stage {
    pub state: Arc<State>,
    pub entries: Value,
}

/// A stage that has been read.
pub(crate) struct LoadedStage<'a> {
    pub stage: Stage,
    /// Where its state differs from that of the stage before.
    pub changes: &'a [Change],
    /// The identity of the first cell that the file has after it.
    pub horizon: CellId,
}

fn ending(word: &str, parts: impl IntoIterator<Item = Value>) -> Value {
    Value::cons(Value::symbol(word), Value::list(parts))
}

impl Run {
    /// The stages after the start, and the meter's counters.
    pub(crate) fn stages(&self) -> Result<(Vec<Stage>, [u64; 3])> {
        let mut points = PointCache::default();
        let Self {
            mut machine,
            mut status,
            ..
        } = self.clone();
        if let Ok(Status::Paused) = status {
            status = match machine.advance_to_point(&mut points) {
                // The run itself may yet be given more steps, or be no longer interrupted.
                Err(error) if error.kind() == ErrorKind::Limit => return Err(error),
                outcome => outcome.map(|outcome| outcome.unwrap_or(Outcome::Paused).into()),
            };
        }
        let state = if status.is_ok() {
            machine.state.flush()
        } else {
            &self.start.state
        }
        .clone();
        let (calls, last) = match status {
            Ok(Status::Done(value)) => (Vec::new(), ending("done", [value])),
            Ok(Status::Waiting(request)) => (
                machine.take_entries(&mut points)?.0,
                ending("waiting", [request]),
            ),
            Ok(Status::Paused) => match machine.take_entries(&mut points)? {
                (calls, Start::Return(value)) => (calls, ending("returning", [value])),
                (calls, _) => (calls, ending("paused", [])),
            },
            Err(error) => {
                let parts = [Value::symbol(error.kind().name()), error.message().into()];
                (
                    Vec::new(),
                    ending("failed", parts.into_iter().chain(error.data().cloned())),
                )
            }
        };
        let mut stages = Vec::new();
        let mut entries = Vec::new();
        for entry in calls {
            entries.push(entry.data);
            if let Some(Savepoint { state, .. }) = entry.savepoint {
                stages.push(Stage {
                    state,
                    entries: Value::list(entries.drain(..)),
                });
            }
        }
        entries.push(last);
        stages.push(Stage {
            state,
            entries: entries.into(),
        });
        Ok((stages, machine.meter.counters()))
    }

    pub(crate) fn from_stages(
        mut start: Environment,
        source: Source,
        stages: &[LoadedStage<'_>],
        counters: [u64; 3],
        decoder: &mut Decoder,
    ) -> Result<Self> {
        start.state_mut().journal = None;
        let mut savepoints = savepoints(stages);
        let state = savepoints.pop().ok_or_else(malformed)?.state;
        let mut entries: Vec<_> = stages
            .iter()
            .flat_map(|loaded| loaded.stage.entries.items())
            .collect();
        let (status, first) =
            status_of(entries.pop().ok_or_else(malformed)?).ok_or_else(malformed)?;
        let mut machine = start.machine();
        match first {
            Some(first) => {
                let mut rebuilder = decoder.rebuilder(start.settings.language.notation);
                let stack = rebuilder.stack(entries.into_iter(), savepoints, first.phase());
                ensure(machine.restore(state, stack.ok_or_else(malformed)?, first)?)?;
            }
            None => *machine = Machine::new(state, start.settings.clone()),
        }
        machine.state.ids = std::mem::take(&mut decoder.ids);
        machine.meter.set_counters(counters);
        Ok(Self {
            machine,
            start,
            source,
            status,
        })
    }
}

/// The state of each stage, with the journal that it would have had: one of all that was written
/// since the outermost transaction began.
fn savepoints(stages: &[LoadedStage<'_>]) -> Vec<Savepoint> {
    let mut journal = None::<Journal>;
    let mut savepoints = Vec::new();
    for LoadedStage {
        stage,
        changes,
        horizon,
    } in stages
    {
        if let Some(journal) = &mut journal {
            changes.iter().for_each(|change| journal.note(*change));
        }
        let state = Arc::new(State {
            journal: journal.clone(),
            ..State::clone(&stage.state)
        });
        savepoints.push(Savepoint {
            state,
            first_new_cell: *horizon,
        });
        journal.get_or_insert_default();
    }
    savepoints
}

/// What the last entry says: the run's status, and what its machine does first unless it has ended.
fn status_of(ending: &Value) -> Option<(Result<Status>, Option<Start>)> {
    let parts: Vec<Value> = ending.to().ok()?;
    Some(match (parts.first()?.as_symbol()?, &parts[1..]) {
        ("paused", []) => (Ok(Status::Paused), Some(Start::Step)),
        ("returning", [value]) => (Ok(Status::Paused), Some(Start::Return(value.clone()))),
        ("waiting", [request]) => (Ok(Status::Waiting(request.clone())), Some(Start::Wait)),
        ("done", [value]) => (Ok(Status::Done(value.clone())), None),
        ("failed", [kind, message, data @ ..]) => {
            let kind = ErrorKind::ALL
                .into_iter()
                .find(|own| Some(own.name()) == kind.as_symbol())?;
            (
                Err(data
                    .iter()
                    .fold(Error::new(kind, message.as_str()?), Error::with_data)),
                None,
            )
        }
        _ => return None,
    })
}

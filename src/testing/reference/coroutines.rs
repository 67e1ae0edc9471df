//! The reference evaluator's coroutines, which share nothing with the machine's.
//!
//! The evaluator recurses on the Rust stack, so it cannot keep a call waiting. `yield` unwinds like
//! an error instead, and leaves a log of how far each enclosing evaluation had got. Resuming calls
//! the function again from the start, and whatever had finished is answered from the log.

use super::Reference;
use crate::error::{Error, Result, bail, error};
use crate::value::Value;

#[derive(Clone)]
pub(super) struct Coroutine {
    function: Value,
    status: &'static str,
    arguments: Vec<Value>,
    log: Log,
}

struct Handle(usize);

/// The payload of the error by which `yield` unwinds.
struct Yielded(Value);

#[derive(Clone, Default)]
pub(super) struct Log {
    /// The outcome of each step that has finished, and `None` for one that has only begun.
    steps: Vec<Option<Result<Value>>>,
    position: usize,
    /// How many transactions, macros and hooks are in progress, from inside which it cannot yield.
    edges: usize,
}

fn yielded(outcome: &Result<Value>) -> Option<&Value> {
    let Yielded(value) = outcome.as_ref().err().and_then(Error::payload)?;
    Some(value)
}

impl Reference {
    /// Takes a step, unless the running coroutine finished it before it last yielded. Whatever
    /// reads or changes the world before another step must be one too.
    pub(super) fn logged(
        &mut self,
        step: impl FnOnce(&mut Self) -> Result<Value>,
    ) -> Result<Value> {
        let Some(log) = self.running.last_mut() else {
            return step(self);
        };
        let index = log.position;
        log.position += 1;
        match log.steps.get(index) {
            Some(Some(outcome)) => return outcome.clone(),
            Some(None) => {}
            None => log.steps.push(None),
        }
        let outcome = step(self);
        if let (Some(log), None) = (self.running.last_mut(), yielded(&outcome)) {
            log.steps.truncate(index);
            log.steps.push(Some(outcome.clone()));
            log.position = index + 1;
        }
        outcome
    }

    /// Runs something that the running coroutine cannot yield from.
    pub(super) fn without_yielding<T>(&mut self, act: impl FnOnce(&mut Self) -> T) -> T {
        self.running
            .last_mut()
            .into_iter()
            .for_each(|log| log.edges += 1);
        let outcome = act(self);
        self.running
            .last_mut()
            .into_iter()
            .for_each(|log| log.edges -= 1);
        outcome
    }

    /// The value of a builtin on coroutines, or `None` if the name is not that of one.
    pub(super) fn on_coroutines(
        &mut self,
        name: &str,
        arguments: &[Value],
    ) -> Option<Result<Value>> {
        let index = |handle: &Value| match handle.as_opaque() {
            Some(Handle(index)) => Ok(*index),
            None => Err(handle.unexpected("a coroutine")),
        };
        Some(match (name, arguments) {
            ("coroutine", [function]) => {
                self.world.coroutines.push(Coroutine {
                    function: function.clone(),
                    status: ":waiting",
                    arguments: Vec::new(),
                    log: Log::default(),
                });
                Ok(Value::opaque(Handle(self.world.coroutines.len() - 1)))
            }
            ("coroutine-status", [handle]) => {
                index(handle).map(|index| Value::symbol(self.world.coroutines[index].status))
            }
            ("resume", [handle, values @ ..]) => {
                index(handle).and_then(|index| self.resume(index, values))
            }
            ("yield", values) => match self.running.last() {
                // No `try` catches a limit error.
                Some(Log { edges: 0, .. }) => {
                    Err(error!(Limit, "yield").with_payload(Yielded(values.first().into())))
                }
                _ => Err(error!(Type, "nothing can yield here")),
            },
            _ => return None,
        })
    }

    fn resume(&mut self, index: usize, values: &[Value]) -> Result<Value> {
        let mut coroutine = self.world.coroutines[index].clone();
        if coroutine.status != ":waiting" {
            bail!(Type, "the coroutine is not waiting");
        }
        self.meter.charge(coroutine.log.steps.len())?;
        match coroutine.log.steps.last_mut() {
            None => coroutine.arguments = values.to_vec(),
            Some(_) if values.len() > 1 => bail!(Arity, "too many values"),
            Some(call_of_yield) => *call_of_yield = Some(Ok(values.first().into())),
        }
        self.world.coroutines[index].status = ":running";
        self.running.push(Log {
            position: 0,
            ..coroutine.log
        });
        let outcome = self.apply(&coroutine.function, coroutine.arguments.clone(), None);
        coroutine.log = self.running.pop().unwrap_or_default();
        coroutine.status = match (&outcome, yielded(&outcome)) {
            (_, Some(_)) => ":waiting",
            (Ok(_), _) => ":done",
            (Err(_), _) => ":failed",
        };
        self.world.coroutines[index] = coroutine;
        yielded(&outcome).cloned().map_or(outcome, Ok)
    }
}

//! Resuming and yielding.
//!
//! A coroutine is a cell, so each state has its own version of it. The content says where it
//! stands:
//!
//! | Content | Status |
//! |---|---|
//! | A function | Waiting to start |
//! | A [`Stack`] | Waiting in `yield` |
//! | The symbol `running`, `done` or `failed` | That |
//!
//! While it runs, a routine and a guard mark where its calls begin.

use triomphe::Arc;

use super::calls::CallKind;
use super::guards::Guard;
use super::routines::Routine;
use super::stack::{Shift, Stack};
use super::{Machine, internal_error};
use crate::bytecode::Register;
use crate::error::{Error, Result, bail, error};
use crate::limits::with_stack;
use crate::state::Marks;
use crate::value::{Cell, Nested, Object, Repr, Switch, Symbol, Value};

/// Where a coroutine stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CoroutineStatus {
    /// It has not started, or has yielded. Only such a one can be resumed.
    Waiting,
    /// It is running, or has resumed another that is.
    Running,
    /// Its function has returned.
    Done,
    /// Its function has failed.
    Failed,
}

impl CoroutineStatus {
    /// The status of the coroutine whose cell has this content.
    pub(crate) fn of(content: &Value) -> Result<Self> {
        Ok(match content.to_symbol() {
            Some(Symbol::RUNNING) => Self::Running,
            Some(Symbol::DONE) => Self::Done,
            Some(Symbol::FAILED) => Self::Failed,
            _ if content.stack().is_some() || content.is_callable() => Self::Waiting,
            _ => bail!(Type, "this coroutine belongs to another state"),
        })
    }

    pub(crate) fn keyword(self) -> &'static str {
        match self {
            Self::Waiting => ":waiting",
            Self::Running => ":running",
            Self::Done => ":done",
            Self::Failed => ":failed",
        }
    }
}

/// The guard of a coroutine that is running.
#[derive(Clone)]
pub(super) struct Resumed {
    pub cell: Arc<Cell>,
    /// The base of the routine under its calls, and how many callers the first of those has.
    pub base: u32,
    pub depth: u32,
    /// How many macros and host functions were in progress. It cannot yield from inside a further
    /// one.
    pub native_depth: u32,
    /// Its emptied stack, which the next `yield` fills again.
    pub spare: Option<Arc<Object>>,
}

impl Value {
    pub(crate) fn stack(&self) -> Option<&Stack> {
        match self.object()? {
            Object::Stack(stack) => Some(stack),
            _ => None,
        }
    }

    /// The stack in this value, which is copied first if anything else holds it.
    #[inline(always)]
    fn stack_mut(&mut self) -> Option<&mut Stack> {
        let copy = |object: &Object| match object {
            Object::Stack(stack) => Some(Object::Stack(stack.clone())),
            _ => None,
        };
        match self.object_mut(copy)? {
            Object::Stack(stack) => Some(stack),
            _ => None,
        }
    }
}

impl Machine {
    pub fn new_coroutine(&mut self, function: &Value) -> Result<Value> {
        if !function.is_callable() {
            return Err(function.unexpected("a function"));
        }
        self.meter.count(Cell::BYTES);
        let cell = self.state.ids.cell(Symbol::COROUTINE, function.clone());
        Ok(Value(Repr::Coroutine(cell)))
    }

    /// Runs `resume` or `yield` on the arguments from `first` on.
    #[inline]
    pub(super) fn switch(&mut self, switch: Switch, first: Register, count: u32) -> Result<()> {
        self.state.touched.mark(Marks::OBJECTS);
        if let Switch::Yield = switch {
            return self
                .yield_to_resumer(first, count)
                .map_err(|error| error.within("yield"));
        }
        let Some(function) = self
            .resume(first, count)
            .map_err(|error| error.within("resume"))?
        else {
            return Ok(());
        };
        // The function may be `resume` itself, and start another such coroutine.
        with_stack(|| self.invoke(function, 0, count - 1, CallKind::Nested))
    }

    /// If the coroutine has yet to start, this gives its function, to be called on the remaining
    /// arguments, which then begin at register 0.
    #[inline(never)]
    fn resume(&mut self, first: Register, count: u32) -> Result<Option<Value>> {
        let cell = match self.calls.register(first).take() {
            Value(Repr::Coroutine(cell)) => cell,
            other => return Err(other.unexpected("a coroutine")),
        };
        let mut content = self.start_running(&cell, count)?;
        self.enter_routine(Routine::Resume, first)?;
        let mut resumed = Resumed {
            cell,
            base: self.calls.at().base,
            depth: self.calls.callers().len() as u32 + 1,
            native_depth: self.native_depth as u32,
            spare: None,
        };
        if content.stack().is_none() {
            self.guards.extend([Guard::Coroutine(resumed)]);
            self.calls.range(0, count).rotate_left(1);
            return Ok(Some(content));
        }
        let value = if count > 1 {
            self.calls.register(1).take_quickly()
        } else {
            Value::NIL
        };
        let guard = self.guards.len();
        let stack = content
            .stack_mut()
            .ok_or_else(|| internal_error("a stack has vanished"))?;
        let awaiting = stack.give_to(self)?;
        self.calls.values_mut()[awaiting].set(value);
        if let Repr::Object(stack) = content.0 {
            resumed.spare = Some(stack);
        }
        self.guards.insert(guard, Guard::Coroutine(resumed));
        self.guards.enter_environments(guard, &mut self.state);
        Ok(None)
    }

    /// Marks a waiting coroutine as running, and gives what its cell held.
    #[inline(always)]
    fn start_running(&mut self, cell: &Arc<Cell>, count: u32) -> Result<Value> {
        let can_go_on = |content: &Value| match content.stack() {
            Some(_) => count <= 2,
            None => content.is_callable(),
        };
        if let Some(content) = self
            .state
            .cells
            .get_mut(cell)
            .filter(|content| can_go_on(content))
        {
            return Ok(std::mem::replace(content, Symbol::RUNNING.into()));
        }
        let content = self.state.content(cell).clone();
        if !can_go_on(&content) {
            return Err(refusal(&content, count));
        }
        self.state.cells.set(cell, Symbol::RUNNING.into());
        Ok(content)
    }

    #[inline(never)]
    fn yield_to_resumer(&mut self, first: Register, count: u32) -> Result<()> {
        let guard = self.innermost_coroutine()?;
        let value = if count > 0 {
            self.calls.register(first).take_quickly()
        } else {
            Value::NIL
        };
        self.guards.leave_environments(guard, &mut self.state);
        let Guard::Coroutine(resumed) = self.guards.remove(guard) else {
            return Err(internal_error("a coroutine has vanished"));
        };
        let new = || Object::Stack(Nested::default()).into();
        let mut content = resumed
            .spare
            .map_or_else(new, |stack| Value(Repr::Object(stack)));
        let stack = content
            .stack_mut()
            .ok_or_else(|| internal_error("a stack has vanished"))?;
        let start = Shift {
            registers: resumed.base,
            callers: resumed.depth as usize,
        };
        stack.take_from(self, start, self.calls.at().index_of(first), guard);
        self.meter.count_copy(stack.own_bytes());
        self.state.cells.set(&resumed.cell, content);
        self.calls.return_to_caller(start.callers - 2);
        self.calls.values_mut()[resumed.base as usize].set(value);
        Ok(())
    }

    /// Where the guard of the running coroutine is, if it can yield from here.
    #[inline(always)]
    fn innermost_coroutine(&self) -> Result<usize> {
        let mut edge = None;
        for (index, guard) in self.guards.all().iter().enumerate().rev() {
            match (guard, edge) {
                (Guard::Transaction(_), _) => {
                    edge = Some("a transaction, a speculation or an import");
                }
                (Guard::Exploration(_), _) => edge = Some("an explore"),
                (Guard::Coroutine(resumed), _)
                    if resumed.native_depth as usize != self.native_depth =>
                {
                    bail!(
                        Type,
                        "a coroutine cannot wait inside a macro, a resolver or a host function"
                    )
                }
                (Guard::Coroutine(_), Some(edge)) => {
                    bail!(Type, "a coroutine cannot wait inside {edge}")
                }
                (Guard::Coroutine(_), None) => return Ok(index),
                _ => {}
            }
        }
        bail!(Type, "no coroutine is running")
    }
}

/// Why the coroutine with this content cannot be resumed with so many arguments.
#[cold]
fn refusal(content: &Value, count: u32) -> Error {
    match CoroutineStatus::of(content) {
        Ok(CoroutineStatus::Waiting) => {
            error!(
                Arity,
                "a coroutine that has started takes at most 1 value, but got {}",
                count - 1
            )
        }
        Ok(status) => error!(Type, "this coroutine is {}, not :waiting", status.keyword()),
        Err(error) => error,
    }
}

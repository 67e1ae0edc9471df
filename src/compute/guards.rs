//! Guards: what must happen when some stretch of code ends or fails.
//!
//! The machine keeps a stack of them beside its call stack. `try` and `transaction` push one and
//! pop it again with the `Leave` instruction. An error pops them one by one, undoing what each
//! stands for, until it meets a handler.

use super::call_stack::{CallStack, Mark};
use super::coroutine::Resumed;
use super::frames::Spill;
use super::stack::Shift;
use super::{Exploration, Iteration, Load};
use crate::bytecode::Register;
use crate::limits::Meter;
use crate::state::{Savepoint, WorkingState};
use crate::value::{Link, Links, Symbol, Value};

#[derive(Clone)]
pub(super) enum Guard {
    /// An error goes to this handler, which gets its description in this register.
    Catch(Mark, Register),
    Transaction(Box<Transaction>),
    /// This environment becomes the current one again.
    RestoreCurrent(Value),
    /// These variables go back from a frame to their registers.
    Spill(Spill),
    /// The progress of a `map` or the like, which an error simply drops.
    Iteration(Box<Iteration>),
    /// The progress through the forms of a source, which an error simply drops.
    Load(Load),
    /// The progress of an `explore`, which an error simply drops.
    Exploration(Box<Exploration>),
    /// This coroutine is then done, or has failed.
    Coroutine(Resumed),
}

#[derive(Clone)]
pub(super) struct Transaction {
    pub savepoint: Savepoint,
    /// The variables of the function that began it, which a rollback restores too.
    pub registers: Vec<Value>,
    pub base: u32,
    /// Whether it is undone even if it succeeds.
    pub is_speculation: bool,
}

impl Transaction {
    /// What a transaction takes, with the parts of the state that it will make the next change
    /// copy.
    pub const BYTES: usize = 1024;
}

impl Guard {
    /// Begins a transaction that covers the state and the running call's first `count` registers.
    pub fn transaction(
        count: u32,
        is_speculation: bool,
        calls: &mut CallStack,
        state: &mut WorkingState,
    ) -> Self {
        Self::Transaction(Box::new(Transaction {
            registers: calls.range(0, count).to_vec(),
            savepoint: state.begin(),
            base: calls.at().base,
            is_speculation,
        }))
    }

    /// The same guard for calls that have moved. Only the kinds that a waiting coroutine can have
    /// are ever moved.
    pub fn moved(mut self, shift: Shift) -> Self {
        match &mut self {
            Self::Catch(mark, _) => {
                mark.at.base = mark.at.base.wrapping_add(shift.registers);
                mark.depth = mark.depth.wrapping_add(shift.callers);
            }
            Self::Spill(spill) => {
                for (index, _) in &mut spill.cells {
                    *index = (*index as u32).wrapping_add(shift.registers) as usize;
                }
            }
            _ => {}
        }
        self
    }

    pub fn is_transaction(&self) -> bool {
        matches!(self, Self::Transaction(_))
    }

    /// The size of what it has on the heap.
    pub fn bytes(&self) -> usize {
        match self {
            Self::Iteration(iteration) => iteration.values().into_iter().map(size_of_val).sum(),
            Self::Transaction(transaction) => {
                Transaction::BYTES + size_of_val(&*transaction.registers)
            }
            _ => 0,
        }
    }

    /// Reports the values that it holds, but not the state of a savepoint.
    pub fn trace<'a>(&'a self, links: &mut Links<'a>) {
        match self {
            Self::Iteration(iteration) => links.values(iteration.values().into_iter().flatten()),
            Self::RestoreCurrent(environment) => links.value(environment),
            Self::Spill(spill) => links
                .own
                .extend(spill.cells.iter().map(|(_, cell)| Link::to(cell))),
            Self::Transaction(transaction) => links.values(&transaction.registers),
            Self::Coroutine(resumed) => links.own.push(Link::to(&resumed.cell)),
            Self::Exploration(exploration) => links.values(exploration.values()),
            Self::Catch(..) | Self::Load(_) => {}
        }
    }

    /// Ends a guard whose code has failed.
    fn abandon(self, calls: &mut CallStack, state: &mut WorkingState) {
        match self {
            Self::Transaction(transaction) => {
                state.roll_back(transaction.savepoint);
                let registers = calls
                    .values_mut()
                    .iter_mut()
                    .skip(transaction.base as usize);
                registers
                    .zip(transaction.registers)
                    .for_each(|(register, saved)| register.set(saved));
            }
            Self::RestoreCurrent(environment) => drop(state.set_current(environment)),
            Self::Spill(spill) => spill.restore(calls, state),
            Self::Coroutine(resumed) => state.cells.set(&resumed.cell, Symbol::FAILED.into()),
            Self::Catch(..) | Self::Iteration(_) | Self::Load(_) | Self::Exploration(_) => {}
        }
    }
}

/// The guards in force, innermost last.
#[derive(Clone, Default)]
pub(super) struct Guards(Vec<Guard>);

impl Guards {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn all(&self) -> &[Guard] {
        &self.0
    }

    #[inline(always)]
    pub fn innermost(&mut self) -> Option<&mut Guard> {
        self.0.last_mut()
    }

    pub fn push(&mut self, guard: Guard, meter: &mut Meter) {
        meter.count(size_of::<Guard>());
        self.0.push(guard);
    }

    /// Adds guards that the limits have counted before.
    #[inline]
    pub fn extend(&mut self, guards: impl IntoIterator<Item = Guard>) {
        self.0.extend(guards);
    }

    #[inline]
    pub fn insert(&mut self, index: usize, guard: Guard) {
        if index == self.0.len() {
            self.0.push(guard);
        } else {
            self.0.insert(index, guard);
        }
    }

    #[inline]
    pub fn remove(&mut self, index: usize) -> Guard {
        let is_last = index + 1 == self.0.len();
        self.0
            .pop_if(|_| is_last)
            .unwrap_or_else(|| self.0.remove(index))
    }

    pub fn drain_from(&mut self, first: usize) -> impl Iterator<Item = Guard> {
        self.0.drain(first..)
    }

    /// Makes the environment current again that was before the guards from `first` on. Each guard
    /// then holds the one that it had made current, for [`Self::enter_environments`].
    #[inline]
    pub fn leave_environments(&mut self, first: usize, state: &mut WorkingState) {
        self.0[first..]
            .iter_mut()
            .rev()
            .for_each(|guard| swap_current(guard, state));
    }

    #[inline]
    pub fn enter_environments(&mut self, first: usize, state: &mut WorkingState) {
        self.0[first..]
            .iter_mut()
            .for_each(|guard| swap_current(guard, state));
    }

    /// Takes the innermost guard off without acting on it.
    pub fn pop(&mut self) -> Option<Guard> {
        self.0.pop()
    }

    /// Ends the innermost guard, whose code has succeeded.
    pub fn leave(&mut self, calls: &mut CallStack, state: &mut WorkingState) {
        debug_assert!(
            !self.0.is_empty(),
            "a guard was left that was never entered"
        );
        match self.pop() {
            Some(Guard::Transaction(transaction)) if !transaction.is_speculation => {
                state.commit(&transaction.savepoint);
            }
            Some(Guard::Coroutine(resumed)) => state.cells.set(&resumed.cell, Symbol::DONE.into()),
            Some(guard) => guard.abandon(calls, state),
            None => {}
        }
    }

    /// Where the innermost handler above `floor` is among the guards.
    pub fn find_handler(&self, floor: usize) -> Option<usize> {
        (floor..self.len()).rfind(|&index| matches!(self.0[index], Guard::Catch(..)))
    }

    /// Ends the guards above `floor`, whose code has failed.
    pub fn unwind(&mut self, floor: usize, calls: &mut CallStack, state: &mut WorkingState) {
        self.0
            .drain(floor..)
            .rev()
            .for_each(|guard| guard.abandon(calls, state));
    }
}

#[inline]
fn swap_current(guard: &mut Guard, state: &mut WorkingState) {
    if let Guard::RestoreCurrent(environment) = guard {
        *environment = state.set_current(environment.take());
    }
}

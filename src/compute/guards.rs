//! Guards: what must happen when some stretch of code ends or fails.
//!
//! The machine keeps a stack of them beside its call stack. `try` and `transaction` push one and
//! pop it again with the `Leave` instruction. An error pops them one by one, undoing what each
//! stands for, until it meets a handler.

use super::call_stack::{CallStack, Mark};
use super::frames::Spill;
use super::{Iteration, Load};
use crate::bytecode::Register;
use crate::limits::Meter;
use crate::state::{Savepoint, WorkingState};
use crate::value::Value;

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
}

#[derive(Clone)]
pub(super) struct Transaction {
    pub savepoint: Savepoint,
    /// The variables of the function that began it, which a rollback restores too.
    pub registers: Vec<Value>,
    base: u32,
    /// Whether it is undone even if it succeeds.
    is_speculation: bool,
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
            Self::Catch(..) | Self::Iteration(_) | Self::Load(_) => {}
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

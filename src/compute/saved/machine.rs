//! Taking a whole machine apart to be saved, and putting one together again.

use triomphe::Arc;

use super::{Entry, Phase, PointCache};
use crate::bytecode::{FunctionKind, Instruction, Register};
use crate::compute::routines::Routine;
use crate::compute::stack::{Shift, Stack};
use crate::compute::{Machine, Outcome, iteration};
use crate::error::Result;
use crate::state::State;
use crate::value::Value;

/// What a saved machine does first.
pub(crate) enum Start {
    /// Its innermost function makes a call or repeats a loop.
    Step,
    /// Its innermost call gets this result.
    Return(Value),
    /// It waits for the host to supply that result.
    Wait,
}

impl Start {
    pub fn phase(&self) -> Phase {
        match self {
            Self::Step => Phase::Before,
            Self::Return(_) | Self::Wait => Phase::Calling,
        }
    }
}

impl Machine {
    /// Runs a paused machine on to a place that the tree has a name for, unless the run ends first.
    ///
    /// Mostly it is at one. But long straight-line code has steps wherever this lowering put them,
    /// and a run that has just been given a result stands in the middle of an expression. What lies
    /// before the next call or loop calls no function, unless a name is unbound and has a resolver.
    pub fn advance_to_point(&mut self, points: &mut PointCache) -> Result<Option<Outcome>> {
        loop {
            let code = self.calls.code();
            let is_named = code.kind == FunctionKind::Routine
                || points.of(code).at_instruction(self.calls.at().pc).is_some();
            if is_named && self.inspect().is_at_step() {
                return Ok(None);
            }
            if let Some(outcome) = self.step()? {
                return Ok(Some(outcome));
            }
        }
    }

    /// Describes the calls of a machine that is waiting or [at a point](Self::advance_to_point). It
    /// cannot go on afterwards.
    pub fn take_entries(&mut self, points: &mut PointCache) -> Result<(Vec<Entry>, Start)> {
        let at = self.calls.at();
        let next = self.calls.code().instructions.get(at.pc as usize);
        let (end, start) = match (self.host.awaiting, next) {
            (Some(register), _) => (register, Start::Wait),
            (None, Some(Instruction::Load { .. })) => self.returning_to(0),
            (None, Some(Instruction::Iterate)) => self.returning_to(iteration::FIRST_ARGUMENT),
            (None, _) => {
                self.calls.jump(at.pc + 1);
                (self.calls.code().registers, Start::Step)
            }
        };
        let mut stack = Stack::default();
        stack.take_from(
            self,
            Shift {
                registers: 0,
                callers: 0,
            },
            at.index_of(end),
            0,
        );
        Ok((stack.describe(start.phase(), points)?, start))
    }

    /// A routine that is about to go round again is like one whose call is returning.
    fn returning_to(&mut self, register: Register) -> (Register, Start) {
        (
            register,
            Start::Return(self.calls.register(register).take()),
        )
    }

    /// Makes a new machine go on in a state, with the calls of a stack. Gives `Ok(false)` if those
    /// are not the calls of a program.
    pub fn restore(&mut self, state: Arc<State>, mut stack: Stack, start: Start) -> Result<bool> {
        if stack
            .calls
            .first()
            .is_none_or(|root| root.code.id != Routine::Program.code().id)
        {
            return Ok(false);
        }
        let transactions = stack.guards.iter().filter(|guard| guard.is_transaction());
        self.state.restore(state, transactions.count());
        let awaiting = stack.give_to(self)? as Register - self.calls.at().base;
        match start {
            Start::Step => {}
            Start::Return(value) => self.calls.register(awaiting).set(value),
            Start::Wait => self.host.awaiting = Some(awaiting),
        }
        Ok(true)
    }
}

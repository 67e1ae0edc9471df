//! What must happen when some stretch of code ends or fails.

use super::frames::Spill;
use super::{Iteration, Load, Machine, Position};
use crate::bytecode::{Protection, Register};
use crate::error::{Error, ErrorKind, Result};
use crate::state::Savepoint;
use crate::value::{Map, Text, Value};

#[derive(Clone)]
pub(super) struct Guard {
    /// How many callers there were when it began.
    depth: usize,
    pub kind: GuardKind,
}

#[derive(Clone)]
pub(super) enum GuardKind {
    /// Errors go to the handler at this position, in this register.
    Catch(Position, Register),
    Transaction(Box<Transaction>),
    /// This environment becomes current again.
    Current(Value),
    Spill(Spill),
    Iteration(Box<Iteration>),
    Load(Load),
}

#[derive(Clone)]
pub(super) struct Transaction {
    pub savepoint: Savepoint,
    /// The function's variables are part of what is undone.
    pub registers: Vec<Value>,
    base: u32,
    /// Whether it is undone even if it succeeds.
    is_speculation: bool,
}

impl Machine {
    pub(super) fn guard(&mut self, kind: GuardKind) {
        self.meter.count(size_of::<Guard>());
        self.guards.push(Guard { depth: self.callers.len(), kind });
    }

    pub(super) fn enter_guard(&mut self, guard: Protection, first: Register, handler: u32) -> Result<()> {
        let kind = match guard {
            Protection::Try => GuardKind::Catch(Position { pc: handler, ..self.at }, first),
            Protection::Transaction | Protection::Speculation => {
                self.meter.reserve(Transaction::BYTES + first as usize * size_of::<Value>())?;
                self.transaction(first, guard == Protection::Speculation)
            }
        };
        self.guard(kind);
        Ok(())
    }

    /// Begins a transaction that covers the state and the first `count` registers.
    pub(super) fn transaction(&mut self, count: u32, is_speculation: bool) -> GuardKind {
        let registers = self.registers().own[..count as usize].to_vec();
        GuardKind::Transaction(Box::new(Transaction {
            savepoint: self.state.begin(),
            registers,
            base: self.at.base,
            is_speculation,
        }))
    }

    pub(super) fn leave_guard(&mut self) {
        match self.guards.pop().map(|guard| guard.kind) {
            Some(GuardKind::Transaction(transaction)) if !transaction.is_speculation => {
                self.state.commit(&transaction.savepoint);
            }
            Some(kind) => self.abandon(kind),
            None => {}
        }
    }

    fn abandon(&mut self, kind: GuardKind) {
        match kind {
            GuardKind::Transaction(transaction) => {
                self.state.roll_back(transaction.savepoint);
                let registers = self.stack.iter_mut().skip(transaction.base as usize);
                registers.zip(transaction.registers).for_each(|(register, saved)| register.set(saved));
            }
            GuardKind::Current(environment) => drop(self.state.set_current(environment)),
            GuardKind::Spill(spill) => self.unspill(spill),
            GuardKind::Catch(..) | GuardKind::Iteration(_) | GuardKind::Load(_) => {}
        }
    }

    /// Unwinds the guards above `floor`, as far as a handler if one takes the error.
    pub(super) fn recover(&mut self, error: Error, floor: usize) -> Result<()> {
        let is_catchable = error.kind() != ErrorKind::Limit;
        let catch =
            self.guards[floor..].iter().rposition(|guard| is_catchable && matches!(guard.kind, GuardKind::Catch(..)));
        let error = if catch.is_some() { error } else { self.report(error) };
        while self.guards.len() > floor
            && let Some(guard) = self.guards.pop()
        {
            let GuardKind::Catch(handler, register) = guard.kind else {
                self.abandon(guard.kind);
                continue;
            };
            if is_catchable {
                self.clear_stack_from(handler.base + register);
                self.callers.truncate(guard.depth);
                self.at = handler;
                return self
                    .describe(&error)
                    .map(|description| self.register(register).set(description))
                    .or_else(|limit| self.recover(limit, floor));
            }
        }
        Err(error)
    }

    /// The map that a handler gets.
    fn describe(&mut self, error: &Error) -> Result<Value> {
        self.meter.reserve(Text::OVERHEAD + error.message().len())?;
        let kind = Value::symbol(&format!(":{}", error.kind()));
        let entries = [Value::symbol(":kind"), kind, Value::symbol(":message"), error.message().into()];
        Map::from_alternating(&entries, &mut self.meter).map(Value::from)
    }
}

impl Transaction {
    /// What a transaction takes, with the parts of the state that it will make the next change copy.
    pub const BYTES: usize = 1024;
}

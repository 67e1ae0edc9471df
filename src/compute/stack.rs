//! Calls that have been taken off the machine, to go on later.
//!
//! A waiting coroutine keeps only the registers that it uses. Resuming moves them on top of the
//! resumer's, so the hot loop, the debugger and backtraces see one ordinary stack.
//!
//! ```text
//!   running    ... resumer | f's registers | g's registers | yield's argument
//!   waiting                [ f's registers | g's registers ]
//! ```
//!
//! Whatever points into the registers or the callers counts from the start of the [`Stack`] here,
//! and from the bottom of the machine's there.

use triomphe::Arc;

use super::Machine;
use super::guards::Guard;
use crate::bytecode::{Code, Storage};
use crate::error::Result;
use crate::value::{Link, Links, Repr, Traced, Value};

#[derive(Clone, Default)]
pub(crate) struct Stack {
    /// They end just before the register that awaits a result.
    pub(super) registers: Vec<Value>,
    /// Outermost first.
    pub(super) calls: Vec<WaitingCall>,
    pub(super) guards: Vec<Guard>,
}

/// A [`Position`](super::call_stack::Position) that keeps its code alive.
#[derive(Clone)]
pub(super) struct WaitingCall {
    pub code: Arc<Code>,
    pub pc: u32,
    pub base: u32,
}

/// How far something moves between the machine and a [`Stack`]. The amounts wrap round.
#[derive(Clone, Copy)]
pub(super) struct Shift {
    pub registers: u32,
    pub callers: usize,
}

impl Shift {
    fn reversed(self) -> Self {
        Self {
            registers: self.registers.wrapping_neg(),
            callers: self.callers.wrapping_neg(),
        }
    }

    #[inline(always)]
    fn value(self, value: Value) -> Value {
        match value.0 {
            Repr::BorrowedClosure(closure) => closure.moved_by(self.registers).into(),
            _ => value,
        }
    }
}

impl Stack {
    /// What it takes besides its registers, calls and guards.
    const OVERHEAD: usize = 128;

    /// Takes the machine's calls from `start` on, their registers up to `end`, and the guards from
    /// number `guards` on. The calls stay on the machine for the caller to drop. It reuses the room
    /// that this stack has, and the references to code that it has in the same places.
    #[inline(always)]
    pub(super) fn take_from(
        &mut self,
        machine: &mut Machine,
        start: Shift,
        end: usize,
        guards: usize,
    ) {
        let back = start.reversed();
        let calls = &mut machine.calls;
        let count = (calls.callers().len() + 1).saturating_sub(start.callers);
        let mut top = end;
        self.calls.truncate(count);
        self.calls.reserve_exact(count - self.calls.len());
        for index in 0..count {
            let position = calls
                .callers()
                .get(start.callers + index)
                .copied()
                .unwrap_or(calls.at());
            let (pc, base) = (position.pc, position.base - start.registers);
            match self.calls.get_mut(index) {
                Some(call) if call.code.id == position.code => (call.pc, call.base) = (pc, base),
                _ => {
                    let code = calls.code_at(position).clone();
                    self.calls.truncate(index);
                    self.calls.push(WaitingCall { code, pc, base });
                }
            }
            top = top.max(position.index_of(self.calls[index].code.registers));
        }
        let registers = &mut calls.values_mut()[start.registers as usize..top];
        let (used, spare) = registers.split_at_mut(end - start.registers as usize);
        if !(used.len()..=4 * used.len() + 16).contains(&self.registers.capacity()) {
            self.registers = Vec::with_capacity(used.len());
        }
        self.registers.extend(
            used.iter_mut()
                .map(|register| back.value(register.take_quickly())),
        );
        spare
            .iter_mut()
            .filter(|register| register.is_counted())
            .for_each(|register| register.set(Value::NIL));
        if machine.guards.len() > guards {
            self.guards.reserve_exact(machine.guards.len() - guards);
            self.guards.extend(
                machine
                    .guards
                    .drain_from(guards)
                    .map(|guard| guard.moved(back)),
            );
        }
    }

    /// Puts the calls on a machine, with their registers from the running call's register 0 on.
    /// Gives the index of the register that awaits a result. This stack is left without registers
    /// and guards.
    #[inline(always)]
    pub(super) fn give_to(&mut self, machine: &mut Machine) -> Result<usize> {
        let calls = &mut machine.calls;
        let shift = Shift {
            registers: calls.at().base,
            callers: calls.callers().len() + usize::from(!calls.is_idle()),
        };
        let mut base = 0;
        for call in &self.calls {
            calls.push(&call.code, call.base - base, &mut machine.meter)?;
            calls.jump(call.pc);
            base = call.base;
        }
        let awaiting = shift.registers as usize + self.registers.len();
        let registers = &mut calls.values_mut()[shift.registers as usize..awaiting];
        for (register, value) in registers.iter_mut().zip(self.registers.drain(..)) {
            register.set(shift.value(value));
        }
        if !self.guards.is_empty() {
            machine
                .guards
                .extend(self.guards.drain(..).map(|guard| guard.moved(shift)));
        }
        Ok(awaiting)
    }

    /// What a variable's storage holds in the call with `depth` callers, if that runs this
    /// function.
    pub(super) fn variable(
        &self,
        depth: usize,
        function: Option<&str>,
        variable: u32,
    ) -> Option<&Value> {
        let call = self
            .calls
            .get(depth)
            .filter(|call| call.code.name.as_deref() == function)?;
        let mut locals = call.code.locals_at(call.pc.checked_sub(1)? as usize);
        match locals.find(|local| local.variable == variable)?.storage {
            Storage::Register(register) => self.registers.get((call.base + register) as usize),
            Storage::Capture(index) => self
                .closure_of(call)?
                .closure()?
                .captures
                .get(index as usize),
            Storage::OwnClosure => self.closure_of(call),
        }
    }

    /// The closure of a call whose code needs one.
    pub(super) fn closure_of(&self, call: &WaitingCall) -> Option<&Value> {
        let closure = self
            .registers
            .get((call.base + call.code.closure_register()) as usize)?;
        let borrowed = closure.borrowed_closure();
        borrowed.map_or(Some(closure), |borrowed| borrowed.find(&self.registers))
    }

    /// The size that the limits count, which does not depend on the width of a pointer.
    #[inline]
    pub(super) fn own_bytes(&self) -> usize {
        Self::OVERHEAD + 16 * (self.registers.len() + self.calls.len()) + 48 * self.guards.len()
    }
}

impl Traced for Stack {
    fn bytes(&self) -> usize {
        self.own_bytes() + self.guards.iter().map(Guard::bytes).sum::<usize>()
    }

    fn trace<'a>(&'a self, links: &mut Links<'a>) {
        links.values(&self.registers);
        links
            .own
            .extend(self.calls.iter().map(|call| Link::to(&call.code)));
        self.guards.iter().for_each(|guard| guard.trace(links));
    }
}

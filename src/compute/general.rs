//! The general path, which finishes any instruction that the hot loop could not.
//!
//! It has the whole machine at hand, so it can search scopes, call anything, and report errors.
//! When it starts, the position is already past the instruction.

use super::calls::CallKind;
use super::guards::{Guard, Transaction};
use super::{Machine, internal_error, iteration};
use crate::bytecode::{FunctionKind, Instruction, Protection, Register};
use crate::error::Result;
use crate::limits::Meter;
use crate::state::{Fallback, WorkingState, unbound};
use crate::value::{Access, Action, CellId, Primitive, SET_IN, Symbol, Value};

impl Machine {
    pub(super) fn general(&mut self) -> Result<()> {
        let code = self.calls.code();
        let instruction = code.instructions[self.calls.at().current()];
        let home = code.home_id;
        match instruction {
            Instruction::Closure {
                first,
                count,
                child,
                is_defined,
            } => self.close_at_home(first, count, child, is_defined),
            Instruction::Tie { first, count } => self.tie(first, count),
            Instruction::GetCell { to, cell } => {
                self.read_empty_cell(to, self.calls.get(cell).cell().cloned())
            }
            Instruction::GetCapturedCell { to, closure, index } => {
                let cell = self
                    .calls
                    .registers()
                    .captured_cell(closure, index)
                    .cloned();
                self.read_empty_cell(to, cell)
            }

            Instruction::GetGlobal {
                to,
                name,
                is_operator,
            } => self
                .global(name, home, is_operator)
                .map(|value| self.calls.register(to).set(value)),
            Instruction::GetNamed {
                to,
                name,
                is_operator,
            } => self.get(to, name, &self.calls.frame_at(self.calls.at()), is_operator),
            Instruction::CheckGlobal { name } => self.check(name, &Value::NIL),
            Instruction::CheckAndGetGlobal { to, name } => self
                .check(name, &Value::NIL)
                .and_then(|()| self.get(to, name, &Value::NIL, false)),
            Instruction::CheckNamed { name } => {
                self.check(name, &self.calls.frame_at(self.calls.at()))
            }
            Instruction::SetGlobal { from, name, .. } => self.assign(from, name, &Value::NIL),
            Instruction::SetNamed { from, name } => {
                self.assign(from, name, &self.calls.frame_at(self.calls.at()))
            }
            Instruction::Define {
                from,
                name,
                constant,
            } => self.define(
                from,
                name,
                &Value::NIL,
                if constant {
                    Access::Constant
                } else {
                    Access::Variable
                },
            ),
            Instruction::DefineNamed { from, name } => self.define(
                from,
                name,
                &self.calls.frame_at(self.calls.at()),
                Access::Variable,
            ),
            Instruction::Frame {
                to,
                count,
                continues,
            } => self.make_frame(to, count, continues),

            Instruction::Enter {
                guard,
                first,
                handler,
            } => self.enter_guard(guard, first, handler),
            Instruction::Leave => {
                self.guards.leave(&mut self.calls, &mut self.state);
                Ok(())
            }
            Instruction::Iterate => self.iteration(),
            Instruction::Explore => self.explore(),
            Instruction::FinishUpdate => self.finish_update(),
            Instruction::Load { done } => self.load_next(done),
            _ => match instruction.arguments() {
                Some((first, count)) => self.call_instruction(instruction, first, count, home),
                None => self.primitive(instruction),
            },
        }
    }

    fn enter_guard(&mut self, protection: Protection, first: Register, handler: u32) -> Result<()> {
        let guard = if protection == Protection::Try {
            let mut mark = self.calls.mark();
            mark.at.pc = handler;
            Guard::Catch(mark, first)
        } else {
            self.meter
                .reserve(Transaction::BYTES + first as usize * size_of::<Value>())?;
            Guard::transaction(
                first,
                protection == Protection::Speculation,
                &mut self.calls,
                &mut self.state,
            )
        };
        self.guards.push(guard, &mut self.meter);
        Ok(())
    }

    /// Ends an `update-in` as if its caller had called `set-in`, so that the variable which is
    /// about to be assigned the result lets go of the old data.
    fn finish_update(&mut self) -> Result<()> {
        let first = self
            .calls
            .pop()
            .ok_or_else(|| internal_error("a routine has no caller"))?;
        let code = self.calls.code().clone();
        let next = code
            .instructions
            .get(self.calls.at().pc as usize)
            .filter(|_| self.moves);
        self.calls.registers().call_before(
            next,
            &SET_IN,
            first..first + 3,
            &code,
            &mut self.state,
            &mut self.meter,
        )?;
        self.housekeep()
    }

    /// Makes a closure while a layer is pushed. If top-level code makes it, or it is the value of a
    /// definition, the layer becomes its *home*, where it will look for globals first.
    fn close_at_home(
        &mut self,
        first: Register,
        count: u32,
        child: u32,
        is_defined: bool,
    ) -> Result<()> {
        let code = self.calls.code();

        let is_at_home = code.kind == FunctionKind::TopLevel || is_defined;
        let mut child = code.children[child as usize].clone();
        if is_at_home && !self.settings.language.grammar.scopes_by_name {
            self.meter.reserve(child.copy_bytes())?;
            child = child.at_home(&self.state.base().current);
        }
        self.calls
            .registers()
            .close(first, count, &child, &mut self.meter);
        Ok(())
    }

    /// Calls `act` with the state, the meter, and the [`Fallback`] that says where the running code
    /// looks for a name that is in none of its frames.
    pub(super) fn searching<T>(
        &mut self,
        act: impl FnOnce(&mut WorkingState, Fallback<'_>, &mut Meter) -> T,
    ) -> T {
        let home = &*self.calls.code().home;
        let fallback = if self.settings.language.grammar.scopes_by_name {
            Fallback::Parents
        } else {
            Fallback::Globals(home)
        };
        act(&mut self.state, fallback, &mut self.meter)
    }

    /// The value that a name has for running code, searching from a frame.
    pub fn lookup(&mut self, name: Symbol, frame: &Value) -> Result<Option<Value>> {
        Ok(self
            .searching(|state, fallback, meter| state.lookup(name, frame, fallback, meter))?
            .map(|found| found.value))
    }

    #[inline]
    fn global(&mut self, name: Symbol, home: CellId, is_operator: bool) -> Result<Value> {
        let known = self.state.globals.get(name, home).map(Value::copy);
        known
            .or_else(|| self.state.cache_plain(name, home).map(Value::copy))
            .map_or_else(|| self.value_of(name, &Value::NIL, is_operator), Ok)
    }

    /// Looks a name up. If it is unbound, asks the program's resolver hook, if there is one.
    fn value_of(&mut self, name: Symbol, frame: &Value, is_operator: bool) -> Result<Value> {
        if let Some(value) = self.lookup(name, frame)? {
            return Ok(value);
        }
        let hook = if is_operator {
            Symbol::RESOLVE_CALLABLE
        } else {
            Symbol::RESOLVE_SYMBOL
        };
        let hook = self
            .lookup(hook, frame)?
            .filter(|hook| hook.is_callable() && !self.settings.language.grammar.scopes_by_name);
        let hook = hook.ok_or_else(|| unbound(name))?;
        let (frame, spill) = self.caller_frame()?;
        let value = self.call(&hook, [name.into(), frame]);
        if let Some(spill) = spill {
            spill.restore(&mut self.calls, &mut self.state);
        }
        value
    }

    fn get(&mut self, to: Register, name: Symbol, frame: &Value, is_operator: bool) -> Result<()> {
        let value = self.value_of(name, frame, is_operator)?;
        self.calls.register(to).set(value);
        Ok(())
    }

    fn check(&mut self, name: Symbol, frame: &Value) -> Result<()> {
        self.searching(|state, fallback, meter| {
            state.prepare_assignment(name, frame, fallback, meter)
        })
        .map(drop)
    }

    fn assign(&mut self, from: Register, name: Symbol, frame: &Value) -> Result<()> {
        let value = self.calls.register(from).clone();
        self.searching(|state, fallback, meter| state.assign(name, value, frame, fallback, meter))
    }

    fn define(
        &mut self,
        from: Register,
        name: Symbol,
        frame: &Value,
        access: Access,
    ) -> Result<()> {
        let value = self.calls.register(from).clone();
        let environment = if frame.is_nil() {
            self.state.base().current.clone()
        } else {
            frame.clone()
        };
        self.state
            .define(&environment, name, value, access, &mut self.meter)
    }

    /// Calls the builtin that an instruction stands in for, as `Add` must on overflow.
    fn primitive(&mut self, mut instruction: Instruction) -> Result<()> {
        use Instruction as I;
        let fault = || internal_error("an instruction has no builtin to fall back on");
        let builtin = self
            .calls
            .site_at(self.calls.at())
            .and_then(|site| site.builtin)
            .ok_or_else(fault)?;
        let Action::Pure(function) = builtin.action else {
            return Err(fault());
        };
        let get = |register| self.calls.get(register).clone();
        let (a, b) = match instruction {
            I::Add { a, b, .. }
            | I::Subtract { a, b, .. }
            | I::Multiply { a, b, .. }
            | I::Quotient { a, b, .. }
            | I::Remainder { a, b, .. } => (a, Some(get(b))),
            I::Nth { a, b, .. }
            | I::LoopItem { a, b, .. }
            | I::IfLess { a, b, .. }
            | I::IfGreater { a, b, .. } => (a, Some(get(b))),
            I::AddInt { a, b, .. }
            | I::SubtractInt { a, b, .. }
            | I::MultiplyInt { a, b, .. }
            | I::QuotientInt { a, b, .. } => (a, Some(b.into())),
            I::RemainderInt { a, b, .. }
            | I::IfLessInt { a, b, .. }
            | I::IfGreaterInt { a, b, .. } => (a, Some(b.into())),
            I::QuotientPower { a, shift, .. } | I::RemainderPower { a, shift, .. } => {
                (a, Some((1_i64 << shift).into()))
            }
            I::Negate { a: from, .. }
            | I::Cxr { from, .. }
            | I::Car { from, .. }
            | I::Cdr { from, .. }
            | I::TakeCar { from, .. }
            | I::TakeCdr { from, .. } => (from, None),
            _ => return Err(fault()),
        };
        let count = 1 + usize::from(b.is_some());
        let result = function(
            &mut [get(a), b.unwrap_or_default()][..count],
            &mut self.meter,
        )
        .map_err(|error| builtin.blame(error))?;
        if let I::Nth { a, is_moved, .. } = instruction {
            self.calls.registers().forget_if(is_moved, &self.moves, a);
        }
        match instruction {
            I::IfLess { when, .. }
            | I::IfGreater { when, .. }
            | I::IfLessInt { when, .. }
            | I::IfGreaterInt { when, .. } => {
                let is_inverse = matches!(
                    builtin.primitive,
                    Some(Primitive::LessOrEqual | Primitive::GreaterOrEqual)
                );
                if (result.is_true() != is_inverse) == when {
                    self.calls
                        .jump(*instruction.target_mut().ok_or_else(fault)?);
                }
            }
            _ => self
                .calls
                .register(instruction.destination().ok_or_else(fault)?)
                .set(result),
        }
        self.housekeep()
    }

    /// Finds the callee of any call instruction, and invokes it.
    fn call_instruction(
        &mut self,
        instruction: Instruction,
        first: Register,
        count: u32,
        home: CellId,
    ) -> Result<()> {
        use Instruction as I;

        // A self tail call computes only the arguments that change. An ordinary call needs them
        // all, so copy the others from the parameters.
        if let I::TailCallSelf { changed, .. } | I::TailCallSelfGlobal { changed, .. } = instruction
        {
            for index in (0..count).filter(|index| changed & (1 << index) == 0) {
                let parameter = self.calls.register(index).clone();
                self.calls.register(first + index).set(parameter);
            }
        }
        let fault = || internal_error("a function has lost its closure");
        let callee = match instruction {
            I::Call { callee, .. } | I::TailCall { callee, .. } if callee >= first => {
                self.calls.register(callee).take()
            }
            I::Call { callee, .. } | I::TailCall { callee, .. } => {
                self.calls.register(callee).clone()
            }
            I::CallGlobal { name, .. }
            | I::TailCallGlobal { name, .. }
            | I::CallSelfGlobal { name, .. }
            | I::TailCallSelfGlobal { name, .. } => self.global(name, home, true)?,
            I::CallCapture { closure, index, .. } | I::TailCallCapture { closure, index, .. } => {
                self.calls
                    .registers()
                    .capture(closure, index)
                    .ok_or_else(fault)?
                    .clone()
            }
            I::CallPure { builtin, .. } => builtin.value(),
            _ => self
                .calls
                .registers()
                .own_closure(count)
                .ok_or_else(fault)?
                .clone(),
        };
        self.invoke(
            callee,
            first,
            count,
            if instruction.is_tail_call() {
                CallKind::Tail
            } else {
                CallKind::Nested
            },
        )
    }

    /// Makes an iteration's next call, whose arguments the hot loop has put in place, or finishes
    /// the iteration.
    fn iteration(&mut self) -> Result<()> {
        let fault = || internal_error("no iteration is in progress");
        let Some(Guard::Iteration(iteration)) = self.guards.innermost() else {
            return Err(fault());
        };
        if !iteration.is_over() {
            let placed = iteration.placed();
            let mut later = iteration.take_more();
            let second = iteration::FIRST_ARGUMENT + 1;
            let mut count = placed;
            if !later.is_empty() {
                later.extend((placed == 2).then(|| self.calls.register(second).take()));
                count = 1 + self.place_arguments(second, later)?;
            }
            let function = self.calls.register(iteration::FUNCTION).clone();
            self.calls.jump(0);
            return self.invoke(function, iteration::FIRST_ARGUMENT, count, CallKind::Nested);
        }
        let Some(Guard::Iteration(iteration)) = self.guards.pop() else {
            return Err(fault());
        };
        if iteration.gives_list() && self.skip_list_to_vector() {
            let vector = iteration.finish_as_vector(&mut self.meter)?;
            self.calls.register(0).set(vector);
            return self.housekeep();
        }
        let result = iteration.finish(
            self.calls.register(iteration::FIRST_ARGUMENT + 1).take(),
            &mut self.meter,
        )?;
        self.calls.register(0).set(result);
        self.housekeep()
    }

    /// If the caller's next instruction calls `list->vector` on the result of the running routine,
    /// makes it skip that, and says so. A debugger or a hook would miss the call, so not for them.
    fn skip_list_to_vector(&mut self) -> bool {
        let Some(&caller) = self.calls.callers().last() else {
            return false;
        };
        let next = self
            .calls
            .code_at(caller)
            .instructions
            .get(caller.pc as usize);
        let Some(&Instruction::CallPure { first, builtin, .. }) = next else {
            return false;
        };
        let is_skipped = builtin.primitive == Some(Primitive::ListToVector)
            && caller.base + first == self.calls.at().base
            && self.moves
            && self.settings.hooks.is_none();
        if is_skipped {
            self.calls.skip_in_caller();
        }
        is_skipped
    }
}

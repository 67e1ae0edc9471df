//! Calls of every kind: closures, builtins, host functions and environments.
//!
//! The hot loop makes the simplest calls itself. All others come to [`Machine::invoke`], which also
//! checks arity, gathers rest arguments, tells the hooks, and finds the caller's frame for a callee
//! that reads it. A builtin that needs more code run, such as `map` or `eval`, returns a [`Next`]
//! that describes the work, so that the run can still pause in the middle of it.

use triomphe::Arc;

use super::guards::Guard;
use super::routines::Routine;
use super::{Exploration, Iteration, Load, Machine, internal_error, iteration};
use crate::bytecode::{Code, FunctionKind, Register};
use crate::error::{ErrorDetail, Result, bail};
use crate::value::{Access, Action, Builtin, Pair, Repr, Role, Symbol, Value};

/// What a builtin that runs more code asks the machine to do.
pub(crate) enum Next {
    Value(Value),
    Call(Value, Vec<Value>),
    Iteration(Value, Iteration),
    /// Runs top-level code in a frame. If `restore` is an environment, it becomes the current one
    /// again afterwards.
    Run {
        code: Arc<Code>,
        frame: Value,
        restore: Option<Value>,
    },
    Import(Import),
    Exploration(Box<Exploration>),
    /// Call the function, and then `set-in` on the data, the path and its result.
    Update {
        data_and_path: [Value; 2],
        function: Value,
        arguments: Vec<Value>,
    },
}

/// The forms of a file, to be run all or nothing.
pub(crate) struct Import {
    pub load: Load,
    pub environment: Value,
    /// Whether the environment has to be made current for the duration.
    pub is_elsewhere: bool,
    /// The name to bind in the environment, to say that it has imported the file.
    pub mark: Symbol,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum CallKind {
    Nested,
    /// The callee may replace its caller.
    Tail,
    /// The parser or the reworker is calling. The callee may be a macro, and hooks are not told.
    Expansion,
}

impl Machine {
    /// Calls a function and waits for its value.
    pub fn call(
        &mut self,
        function: &Value,
        arguments: impl IntoIterator<Item = Value>,
    ) -> Result<Value> {
        self.call_as(CallKind::Nested, function, arguments)
    }

    pub(super) fn call_as(
        &mut self,
        call_kind: CallKind,
        function: &Value,
        arguments: impl IntoIterator<Item = Value>,
    ) -> Result<Value> {
        self.run_to_end(Routine::Halt, |this| {
            let count = this.place_arguments(0, arguments)?;
            match function.closure() {
                Some(closure)
                    if closure.code.direct_arity == count && this.settings.hooks.is_none() =>
                {
                    this.calls.push(&closure.code, 0, &mut this.meter)?;
                    if closure.code.needs_closure {
                        this.calls.register(count).set(function.clone());
                    }
                    Ok(())
                }
                _ => this.invoke(function.clone(), 0, count, call_kind),
            }
        })
    }

    #[inline(always)]
    pub(super) fn place_arguments(
        &mut self,
        first: Register,
        arguments: impl IntoIterator<Item = Value>,
    ) -> Result<u32> {
        let mut count = 0;
        for argument in arguments {
            self.calls.make_room(first + count, 2, &mut self.meter)?;
            self.calls.register(first + count).set(argument);
            count += 1;
        }
        Ok(count)
    }

    /// Starts a call on the `count` arguments from register `first` on. The result ends up in
    /// `first`, either at once or when the callee returns.
    pub(super) fn invoke(
        &mut self,
        mut callee: Value,
        mut first: Register,
        mut count: u32,
        mut call_kind: CallKind,
    ) -> Result<()> {
        loop {
            self.check_callable(&callee, call_kind)?;
            if let Some(hooks) = self
                .settings
                .hooks
                .as_ref()
                .filter(|_| call_kind != CallKind::Expansion)
            {
                hooks.call(&callee, self.calls.range(first, count))?;
            }
            let frame = if callee.reads_frames() {
                self.frame_for_callee(&mut first, &mut call_kind)?
            } else {
                Value::NIL
            };
            let next = match (&callee.0, callee.host_function()) {
                (Repr::Closure(_), _) => {
                    return self.enter_closure(callee, first, count, call_kind, frame);
                }
                (Repr::Builtin(builtin), _) if let Action::Switch(switch) = builtin.action => {
                    builtin.check_arity(count as usize)?;
                    return self.switch(switch, first, count);
                }
                (Repr::Builtin(builtin), _) => self.call_builtin(builtin, first, count, frame)?,
                (_, Some(host)) => {
                    Next::Value(self.with_arguments(first, count, |this, arguments| {
                        this.call_host(&callee, host, arguments, first)
                            .map_err(|error| error.with_usage(|| host.usage()))
                    })?)
                }
                (Repr::Symbol(_), _) => {
                    Next::Value(self.with_arguments(first, count, |this, arguments| {
                        this.call_keyword(&callee, arguments)
                    })?)
                }
                _ if count == 0 => Next::Value(callee),
                _ => bail!(Arity, "an environment takes no arguments, but got {count}"),
            };
            let (function, arguments) = match next {
                Next::Call(function, arguments) => (function, arguments),
                Next::Update {
                    data_and_path,
                    function,
                    arguments,
                } => {
                    let kept = self.place_arguments(first, data_and_path)?;
                    self.enter_routine(Routine::Update, first)?;
                    first = kept;
                    (function, arguments)
                }
                _ => return self.proceed(next, first),
            };
            self.meter.charge(1)?;
            callee = function;
            count = self.place_arguments(first, arguments)?;
            call_kind = CallKind::Nested;
        }
    }

    fn check_callable(&self, callee: &Value, call_kind: CallKind) -> Result<()> {
        match callee.role() {
            Some(Role::Function) => Ok(()),
            Some(_) if call_kind == CallKind::Expansion => Ok(()),
            Some(Role::Macro) => bail!(
                Type,
                "{} cannot be called: a macro works from the top-level form after its \
                 definition on",
                callee.brief()
            ),
            None if callee.is_scope() && !callee.is_frame() => Ok(()),
            None if callee.is_keyword() && !self.settings.language.grammar.scopes_by_name => Ok(()),
            None if callee.is_scope() && self.settings.language.grammar.scopes_by_name => Ok(()),
            _ => bail!(
                Type,
                "{} is not a function",
                self.settings.language.brief(callee)
            ),
        }
    }

    /// Gives the caller's frame. If variables had to be spilled to make it, the call is wrapped in
    /// a guard that restores them afterwards, and so can no longer be a tail call.
    fn frame_for_callee(
        &mut self,
        first: &mut Register,
        call_kind: &mut CallKind,
    ) -> Result<Value> {
        let (frame, spill) = self.caller_frame()?;
        if let Some(spill) = spill {
            self.guard_call(first, Guard::Spill(spill))?;
            *call_kind = CallKind::Nested;
        }
        Ok(frame)
    }

    /// Pushes a guard, and enters a routine that ends it when the call at `first` returns. The
    /// routine's registers begin at the arguments, so `first` becomes 0.
    fn guard_call(&mut self, first: &mut Register, guard: Guard) -> Result<()> {
        self.guards.push(guard, &mut self.meter);
        self.enter_routine(Routine::Leave, std::mem::take(first))
    }

    fn call_builtin(
        &mut self,
        builtin: &'static Builtin,
        first: Register,
        count: u32,
        frame: Value,
    ) -> Result<Next> {
        builtin.check_arity(count as usize)?;
        let mut action = builtin.action;
        if let Action::Pure(_) = action {
            let mut registers = self.calls.registers();
            let called = registers.call_pure(builtin, first..first + count, &mut self.meter);
            match (called, builtin.with_state) {
                (Ok(()), _) => return Ok(Next::Value(registers.take(first))),
                (Err(error), Some(function))
                    if matches!(error.detail(), ErrorDetail::NeedsState) =>
                {
                    action = Action::Effect(function);
                }
                (Err(error), _) => return Err(error),
            }
        }
        let outer_frame = std::mem::replace(&mut self.frame, frame);
        let next = self.with_arguments(first, count, |this, arguments| match action {
            Action::Effect(effect) => effect(this, arguments).map(Next::Value),
            Action::Control(control) => control(this, arguments),
            Action::Pure(_) | Action::Switch(_) | Action::Syntax(_) => {
                Err(internal_error("a special form was called"))
            }
        });
        self.frame = outer_frame;
        // Only a function's errors get its name. Special forms and macros word their errors in the
        // terms of their own language.
        next.map_err(|error| {
            if builtin.role == Role::Function {
                builtin.blame(error)
            } else {
                error
            }
        })
    }

    /// Moves the arguments off the stack, so that `act` can have the whole machine.
    fn with_arguments<T>(
        &mut self,
        first: Register,
        count: u32,
        act: impl FnOnce(&mut Self, &[Value]) -> T,
    ) -> T {
        let mut arguments = std::mem::take(&mut self.arguments);
        arguments.extend(self.calls.range(first, count).iter_mut().map(Value::take));
        let outcome = act(self, &arguments);
        arguments.clear();
        self.arguments = arguments;
        outcome
    }

    /// The caller's frame, in a builtin that reads frames.
    pub fn frame(&self) -> Value {
        self.frame.clone()
    }

    /// Does what a builtin asked for. The value will end up in register `first`.
    fn proceed(&mut self, next: Next, mut first: Register) -> Result<()> {
        match next {
            Next::Value(value) => self.calls.register(first).set(value),
            Next::Call(..) | Next::Update { .. } => {
                return Err(internal_error("a call was not made"));
            }
            Next::Iteration(function, iteration) => {
                self.guards
                    .push(Guard::Iteration(Box::new(iteration)), &mut self.meter);
                self.enter_routine(Routine::Iteration, first)?;
                self.calls.register(iteration::FUNCTION).set(function);
            }
            Next::Exploration(exploration) => self.start_exploration(exploration, first)?,
            Next::Run {
                code,
                frame,
                restore,
            } => {
                restore
                    .map(|environment| {
                        self.guard_call(&mut first, Guard::RestoreCurrent(environment))
                    })
                    .transpose()?;
                self.enter_form(&code, first, frame)?;
            }
            Next::Import(Import {
                load,
                environment,
                is_elsewhere,
                mark,
            }) => {
                let transaction = Guard::transaction(0, false, &mut self.calls, &mut self.state);
                self.guard_call(&mut first, transaction)?;
                self.state.define(
                    &environment,
                    mark,
                    Value::TRUE,
                    Access::Variable,
                    &mut self.meter,
                )?;
                if is_elsewhere {
                    let previous = self.state.set_current(environment);
                    self.guard_call(&mut first, Guard::RestoreCurrent(previous))?;
                }
                self.enter_routine(Routine::Import, first)?;
                self.start_load(load);
            }
        }
        self.housekeep()
    }

    fn enter_closure(
        &mut self,
        callee: Value,
        mut first: Register,
        count: u32,
        call_kind: CallKind,
        frame: Value,
    ) -> Result<()> {
        let code = &callee
            .closure()
            .ok_or_else(|| internal_error("a callee is no closure"))?
            .code;
        code.arity()
            .check(code.name(), count as usize)
            .map_err(|error| error.with_usage(|| callee.usage()))?;
        self.calls
            .make_room(first, code.registers.max(count + 1), &mut self.meter)?;
        for missing in count..code.positional {
            self.calls.register(first + missing).set(Value::NIL);
        }
        let count = count.max(code.positional);
        if code.has_rest {
            self.meter
                .reserve_each((count - code.positional) as usize, Pair::BYTES)?;
            let rest = self
                .calls
                .range(first + code.positional, count - code.positional);
            let rest = Value::list_onto(rest.iter_mut().map(Value::take), Value::NIL);
            self.calls.register(first + code.positional).set(rest);
        }
        if call_kind == CallKind::Tail {
            let used = self.calls.code().registers;
            self.calls.registers().shift_down(
                std::mem::take(&mut first),
                code.closure_register(),
                used,
            );
            self.calls.replace(code);
        } else {
            self.calls.push(code, first, &mut self.meter)?;
        }
        let register = code.closure_register();
        let is_dynamic = code.kind == FunctionKind::Dynamic;
        let needs_closure = code.needs_closure;
        self.calls.register(register).set(if is_dynamic {
            frame
        } else if needs_closure {
            callee
        } else {
            Value::NIL
        });
        Ok(())
    }

    /// Starts top-level code in `frame`, or in the [top frame](Self::top_frame) if that is `()`.
    pub(super) fn enter_form(
        &mut self,
        code: &Arc<Code>,
        first: Register,
        frame: Value,
    ) -> Result<()> {
        let frame = if frame.is_nil() {
            self.top_frame()
        } else {
            frame
        };
        self.calls.push(code, first, &mut self.meter)?;
        self.calls.register(0).set(frame);
        Ok(())
    }

    #[inline(always)]
    pub(super) fn enter_routine(&mut self, routine: Routine, first: Register) -> Result<()> {
        self.calls.push(routine.code(), first, &mut self.meter)
    }
}

//! The handle through which a host function calls back into the evaluation that called it.

use super::Machine;
use super::host::Request;
use crate::error::{Error, Result, Source};
use crate::state::Fallback;
use crate::value::{Access, HostObject, Symbol, Value};

/// The evaluation that a host function was called from.
///
/// What the function does through it is part of that evaluation: it obeys the same limits, and is
/// undone with it. A callback that fails keeps the assignments that it made, as under `try`.
pub struct Context<'a> {
    machine: &'a mut Machine,
}

impl<'a> Context<'a> {
    pub(super) fn new(machine: &'a mut Machine) -> Self {
        Self { machine }
    }

    /// Calls a Lisp function.
    pub fn call<T: Into<Value>>(
        &mut self,
        function: &Value,
        arguments: impl IntoIterator<Item = T>,
    ) -> Result<Value> {
        let result = self
            .machine
            .call(function, arguments.into_iter().map(T::into));
        self.machine.host.note_callback(result)
    }

    /// Evaluates source text at top level.
    pub fn eval(&mut self, source: impl Into<Source>) -> Result<Value> {
        let result = self.machine.evaluate(&source.into());
        self.machine.host.note_callback(result)
    }

    /// The value of a global name.
    pub fn get(&self, name: &str) -> Option<Value> {
        self.machine.state.global(Symbol::existing(name)?)
    }

    /// Assigns to a global name, as `set!` does at top level. It is an error if the name is unbound
    /// or a constant.
    pub fn set(&mut self, name: &str, value: impl Into<Value>) -> Result<()> {
        self.write(name, value.into(), |machine, name, value, current| {
            let Machine { state, meter, .. } = machine;
            state.assign(name, value, current, Fallback::Parents, meter)
        })
    }

    /// Binds or rebinds a global name, as `defvar` does.
    pub fn bind(&mut self, name: &str, value: impl Into<Value>) -> Result<()> {
        self.write(name, value.into(), |machine, name, value, current| {
            let Machine { state, meter, .. } = machine;
            state.define(current, name, value, Access::Variable, meter)
        })
    }

    /// Calls `write` with the name, the value and the current environment.
    fn write(
        &mut self,
        name: &str,
        value: Value,
        write: fn(&mut Machine, Symbol, Value, &Value) -> Result<()>,
    ) -> Result<()> {
        let current = self.machine.state.base().current.clone();
        self.machine.count_foreign(&value);
        let result =
            Symbol::variable(name).and_then(|name| write(self.machine, name, value, &current));
        self.machine.host.note_callback(result)
    }

    /// Counts the function's own work against the step limit. It fails once that is reached or the
    /// run is interrupted, and the function should then return the error.
    pub fn charge(&mut self, steps: usize) -> Result<()> {
        let result = self.machine.meter.charge(steps);
        self.machine.host.note_callback(result)
    }

    /// The object that a handle refers to. It serves for handles that are not parameters of their
    /// own, such as those in a list.
    pub fn object<'b, T: HostObject>(&'b self, handle: &'b Value) -> Result<&'b T> {
        self.machine
            .state
            .content(handle.cell_of::<T>()?)
            .instance_of()
    }

    /// The object that a handle refers to, to change.
    pub fn object_mut<T: HostObject>(&mut self, handle: &Value) -> Result<&mut T> {
        self.machine.lend_object(handle.cell_of::<T>()?)
    }

    /// The environment's one `T`.
    pub fn singleton<T: HostObject>(&self) -> Result<&T> {
        let state = &self.machine.state;
        state.content(state.base().singleton::<T>()?).instance_of()
    }

    /// The environment's one `T`, to change. Unlike a `&mut T` parameter, this borrow can end
    /// before a callback, which may then use the object too.
    pub fn singleton_mut<T: HostObject>(&mut self) -> Result<&mut T> {
        let cell = self.machine.state.base().singleton::<T>()?.clone();
        self.machine.lend_object(&cell)
    }

    /// Suspends a [`Run`](crate::Run) or a [`Recording`](crate::Recording), if the function returns
    /// the error that this gives.
    ///
    /// The run reports [`Status::Waiting`](crate::Status::Waiting) with the request, and the host
    /// [supplies](crate::Run::supply) the function's result when it has it.
    #[must_use = "the run is suspended only if the host function returns this error"]
    pub fn suspend(&mut self, request: impl Into<Value>) -> Error {
        Request(request.into()).into_error()
    }
}

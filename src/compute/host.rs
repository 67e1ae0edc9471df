//! Calling the host: its functions, its output and its loader.

use std::any::Any;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use triomphe::Arc;

use super::operands::Registers;
use super::tape::{TapeCursor, ownership_of};
use super::{Caller, Machine, internal_error};
use crate::bytecode::Register;
use crate::error::{Error, ErrorDetail, ErrorKind, Result, Source, bail, error};
use crate::limits::Meter;
use crate::state::WorkingState;
use crate::value::{Cell, HostFunction, HostObject, Role, Value};

/// What the host function in progress has asked of the machine.
#[derive(Clone, Default)]
pub(super) struct HostCalls {
    /// The request that it has just suspended the run with.
    request: Option<Value>,
    /// Set while the run is suspended: the register that awaits the answer.
    pub awaiting: Option<Register>,
    /// A limit error from one of its callbacks. The call fails with it, whatever the function
    /// returns.
    exceeded: Option<Error>,
    /// How often host functions have called back or changed the state.
    callbacks: u64,
    /// The object that it last asked its context for in order to change it, and its size then.
    changing: Option<(Arc<Cell>, usize)>,
}

/// What an error carries if it is a host function's way to suspend the run.
pub(super) struct Request(pub Value);

impl Request {
    pub fn into_error(self) -> Error {
        error!(Host, "the run is suspended").with_payload(self)
    }
}

fn cannot_suspend(function: &str) -> Error {
    error!(
        Host,
        "{function} cannot suspend here: only eval_async, a Run or a Recording can wait, and not \
         inside a macro, a resolver or a host function"
    )
}

impl HostCalls {
    /// How often host functions have called back so far.
    pub fn callbacks(&self) -> u64 {
        self.callbacks
    }

    /// Counts a callback. It remembers a limit error or a failed `assume`, so that the host
    /// function cannot swallow that.
    pub fn note_callback<T>(&mut self, result: Result<T>) -> Result<T> {
        self.callbacks += 1;
        result.inspect_err(|error| {
            let is_final = error.detail().is_discard();
            self.exceeded = (error.kind() == ErrorKind::Limit || is_final)
                .then(|| error.clone())
                .or(self.exceeded.take());
        })
    }

    /// The request, if the run has just been suspended.
    #[inline]
    pub fn take_request(&mut self) -> Option<Value> {
        self.request.take()
    }

    /// Makes the run wait after this instruction, though not for any answer.
    pub fn pause(&mut self) {
        self.request = Some(Value::UNDEFINED);
    }
}

impl Machine {
    /// Calls a host function. If it suspends the run, the result will go to the register `result`.
    pub(super) fn call_host(
        &mut self,
        callee: &Value,
        host: &HostFunction,
        arguments: &[Value],
        result: Register,
    ) -> Result<Value> {
        host.arity.check(&host.name, arguments.len())?;
        let call = |this: &mut Self| {
            if host.is_async {
                return Err(Request(Value::cons(callee, Value::list(arguments))).into_error());
            }
            this.call_protected(&host.name, |this| {
                (host.body)(Caller::Machine(this), arguments)
            })
            .inspect(|value| this.count_foreign(value))
        };
        let outcome = if host.pure {
            call(self)
        } else {
            self.effect(call)
        };
        let Some(Request(request)) = outcome.as_ref().err().and_then(Error::payload) else {
            return outcome;
        };
        // A pure function is not on the tape, so a replay would ask again.
        if self.native_depth > 0 || host.pure && self.tape.is_loaded() {
            return Err(cannot_suspend(&host.name));
        }
        self.host.request = Some(request.clone());
        self.host.awaiting = Some(result);
        Ok(Value::UNDEFINED)
    }

    /// Calls a keyword, which reads a field of a map or of a host's object.
    pub(super) fn call_keyword(&mut self, keyword: &Value, arguments: &[Value]) -> Result<Value> {
        let (Some(cell), ..=2) = (
            arguments.first().and_then(Value::object_cell),
            arguments.len(),
        ) else {
            return keyword.call_keyword(arguments, &mut self.meter);
        };
        let type_name = arguments[0].type_name();
        let name = keyword.as_symbol().map_or("", |name| &name[1..]);
        self.call_protected(type_name, |this| {
            let content = this.state.content(cell);
            let instance = content
                .instance()
                .ok_or_else(|| content.is_no_instance(type_name))?;
            let field = instance.object.read_field(name);
            field
                .inspect(|value| this.count_foreign(value))
                .or_else(|| arguments.get(1).cloned())
                .ok_or_else(|| error!(Type, "this {type_name} has no field {}", keyword.brief()))
        })
    }

    /// Runs the host's code. A panic becomes an error, and a limit error from a callback is
    /// returned even if the host ignored it.
    fn call_protected(
        &mut self,
        name: &str,
        call: impl FnOnce(&mut Self) -> Result<Value>,
    ) -> Result<Value> {
        let mark = self.calls.mark();
        let guards = self.guards.len();
        let native_depth = self.native_depth;
        let (nesting, held) = (self.meter.nesting(), self.meter.held);
        let is_in_macro = self.literals.is_some();
        let result = catch_unwind(AssertUnwindSafe(|| call(self))).unwrap_or_else(|panic| {
            let error = panicked(name, &*panic);
            // A hook or a conversion may have panicked in the middle of a callback.
            self.native_depth = native_depth;
            self.meter.leave_until(nesting);
            self.meter.held = held;
            self.literals.take_if(|_| !is_in_macro);
            self.guards.unwind(guards, &mut self.calls, &mut self.state);
            self.calls.return_to(mark);
            Err(error)
        });
        self.finish_change();
        self.host.exceeded.take().map_or(result, Err)
    }

    /// The content of the cell of a `T`, for the host function in progress to change.
    pub(super) fn change_object<T: HostObject>(&mut self, cell: &Arc<Cell>) -> Result<&mut Value> {
        self.host.callbacks += 1;
        self.state.object_content_mut::<T>(cell, &mut self.meter)
    }

    /// Lends an object through a context. Its growth is counted when the next is asked for, or when
    /// the function returns.
    pub(super) fn lend_object<T: HostObject>(&mut self, cell: &Arc<Cell>) -> Result<&mut T> {
        self.finish_change();
        let bytes = self.state.content(cell).instance_bytes();
        self.host.changing = Some((cell.clone(), bytes));
        self.change_object::<T>(cell)?.instance_mut()
    }

    #[inline]
    fn finish_change(&mut self) {
        if let Some((cell, bytes_before)) = self.host.changing.take() {
            self.count_growth(&cell, bytes_before);
        }
    }

    pub(super) fn count_growth(&mut self, object: &Cell, bytes_before: usize) {
        let bytes = self.state.content(object).instance_bytes();
        self.meter.count(bytes.saturating_sub(bytes_before));
    }

    /// Whether the run waits for the result of a host function.
    #[cfg(feature = "testing")]
    pub fn is_suspended(&self) -> bool {
        self.host.awaiting.is_some()
    }

    /// Gives a suspended run the result of the call that suspended it.
    pub fn supply(&mut self, result: Result<Value>) -> Result<()> {
        let Some(register) = self.host.awaiting.take() else {
            return Ok(());
        };
        match result {
            Ok(value) => {
                self.count_foreign(&value);
                self.calls.register(register).set(value);
                Ok(())
            }
            Err(error) => self.recover(error, 0),
        }
    }

    /// Sends text to the host's output.
    pub fn output(&mut self, text: &str) -> Result<()> {
        if self.case.as_mut().is_some_and(|case| case.captures(text)) {
            return Ok(());
        }
        let Some(output) = self.settings.output.clone() else {
            return Ok(());
        };
        let write = |_: &mut Self| match output(text) {
            Ok(()) => Ok(Value::UNDEFINED),
            Err(cause) => Err(cause.downcast().unwrap_or_else(|cause| {
                Error::host(cause).reworded(|cause| format!("cannot write the output: {cause}"))
            })),
        };
        self.effect(|this| this.call_protected("the output", write))
            .map(drop)
    }

    /// Asks the host's loader for a file, on behalf of the code that is running.
    pub fn load_source(&mut self, path: &str) -> Result<Source> {
        let Some(loader) = self.settings.loader.clone() else {
            bail!(Host, "cannot load {path}: the host has set no loader")
        };
        let importer = self.location().map(|location| location.source().clone());
        let load =
            |_: &mut Self| loader(path, importer.as_ref().map(Source::name)).map(Value::opaque);
        let loaded = self.effect(|this| this.call_protected("the loader", load))?;
        let source = loaded
            .as_opaque::<Source>()
            .ok_or_else(|| internal_error("the loader gave no source"))?;
        self.meter.reserve(source.text().len())?;
        Ok(source.clone())
    }

    /// [Takes over](take_over) a value from the host.
    pub(super) fn count_foreign(&mut self, value: &Value) {
        // A replay must know of the objects that were noted, so that counts as a callback.
        self.host.callbacks += u64::from(take_over(value, &mut self.state, &mut self.meter));
    }
}

/// Calls a host function for the hot loop. Gives `None`, and does nothing, unless the callee is one
/// that needs no machine and no tape, and takes these arguments.
#[inline(never)]
pub(super) fn call_plain(
    callee: &Value,
    arguments: &[Value],
    tape: &TapeCursor,
    meter: &mut Meter,
) -> Option<Result<Value>> {
    let host = callee.host_function().filter(|host| {
        host.role == Role::Function
            && !host.uses_state
            && !host.is_async
            && (host.pure || !tape.is_loaded())
            && host.arity.admits(arguments.len())
    })?;
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        (host.body)(Caller::Meter(meter), arguments)
    }));
    Some(outcome.unwrap_or_else(|panic| Err(panicked(&host.name, &*panic))))
}

impl Registers<'_> {
    /// Puts the result of [`call_plain`] in the first of the call's registers, and clears the
    /// others.
    #[inline(never)]
    pub fn receive(
        mut self,
        result: Value,
        spent: Range<Register>,
        state: &mut WorkingState,
        meter: &mut Meter,
    ) {
        take_over(&result, state, meter);
        self.set(spent.start, result);
        self.clear(spent.start + 1..spent.end);
    }
}

/// Counts what the host allocated for a value, which is the blocks that nothing else holds. Says
/// whether an open transaction has [adopted](WorkingState::adopt) objects among those.
#[inline]
fn take_over(value: &Value, state: &mut WorkingState, meter: &mut Meter) -> bool {
    value.is_counted() && {
        let ownership = ownership_of(value);
        meter.count(ownership.fresh_bytes);
        state.adopt(&ownership.new_objects)
    }
}

#[cold]
pub(crate) fn panicked(name: &str, panic: &(dyn Any + Send)) -> Error {
    let message = panic
        .downcast_ref::<&str>()
        .copied()
        .or_else(|| panic.downcast_ref::<String>().map(String::as_str));
    let error = error!(Host, "{name} panicked: {}", message.unwrap_or("no message"));
    #[cfg(feature = "testing")]
    let _ = LAST_PANIC.try_with(|last| last.set(Some(error.clone())));
    error.with_detail(ErrorDetail::Panic)
}

#[cfg(feature = "testing")]
thread_local! {
    /// Lets a property that is written in Rust fail on a panic that it was never told of.
    static LAST_PANIC: std::cell::Cell<Option<Error>> = const { std::cell::Cell::new(None) };
}

/// The latest panic of a host function on this thread, since this was last asked.
#[cfg(feature = "testing")]
pub(crate) fn take_panic() -> Option<Error> {
    LAST_PANIC.take()
}

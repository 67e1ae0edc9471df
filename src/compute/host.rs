//! Host functions: making them from Rust closures, and calling them.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::tape::ownership_of;
use super::{Context, Machine, corrupt};
use crate::bytecode::Register;
use crate::error::{Error, ErrorDetail, ErrorKind, Result, Source, bail, error};
use crate::value::forward::HostBody;
use crate::value::{Arity, FromValue, HostFunction, Object, Rest, Role, Value};

/// What a host function may return: anything that converts to a [`Value`], or a `Result` of it.
///
/// An error of another type than [`Error`] becomes a [`Host`](ErrorKind::Host) error that keeps it as its source.
pub trait HostResult {
    /// The value or the error.
    fn into_result(self) -> Result<Value>;
}

impl<T: Into<Value>> HostResult for T {
    fn into_result(self) -> Result<Value> {
        Ok(self.into())
    }
}

#[cfg(feature = "serde")]
impl<T: serde::Serialize> HostResult for crate::value::Serde<T> {
    fn into_result(self) -> Result<Value> {
        self.try_into()
    }
}

impl<T: HostResult, E: Into<Box<dyn std::error::Error + Send + Sync>>> HostResult for Result<T, E> {
    fn into_result(self) -> Result<Value> {
        self.map_err(Error::host)?.into_result()
    }
}

mod sealed {
    /// A closure with its types erased, and how many arguments it takes.
    #[expect(unnameable_types, reason = "this is what seals `HostFn`")]
    pub struct Erased {
        pub(super) required: usize,
        pub(super) has_rest: bool,
        pub(super) body: super::HostBody,
    }
}

/// A Rust closure that can be a Lisp function. `Signature` is inferred.
///
/// Its parameters are, in this order: optionally a [`&mut Context`](Context), to call back into Lisp; up to
/// eight [`FromValue`] types; and optionally a [`Rest`]. It returns a [`HostResult`].
pub trait HostFn<Signature>: Send + Sync + 'static {
    #[doc(hidden)]
    fn erase(self, name: &str) -> sealed::Erased;
}

fn argument<T: FromValue>(function: &str, arguments: &[Value], index: usize) -> Result<T> {
    arguments[index]
        .to()
        .map_err(|error| error.reworded(|message| format!("{function}: argument {}: {message}", index + 1)))
}

/// Implements [`HostFn`] for closures with these parameters, in all four shapes.
macro_rules! host_fns {
    ($count:literal: $($type:ident $index:literal)*) => {
        host_fns!(@shape $count, false, [$($type $index)*], [], [], []);
        host_fns!(@shape $count, false, [$($type $index)*], [context], [&mut Context<'_>], []);
        host_fns!(@shape $count, true, [$($type $index)*], [], [], [Last]);
        host_fns!(@shape $count, true, [$($type $index)*], [context], [&mut Context<'_>], [Last]);
    };
    (@shape $count:literal, $has_rest:literal, [$($type:ident $index:literal)*], [$($context:ident)?], [$($context_type:ty)?], [$($last:ident)?]) => {
        impl<Function, Output, $($type: FromValue,)* $($last: FromValue)?> HostFn<(fn($($context_type)?), ($($type,)*), ($($last,)?), Output)> for Function
        where
            Function: Fn($($context_type,)? $($type,)* $(Rest<$last>)?) -> Output + Send + Sync + 'static,
            Output: HostResult,
        {
            #[allow(unused_variables)]
            fn erase(self, name: &str) -> sealed::Erased {
                let name = name.to_owned();
                let body: HostBody = Box::new(move |host_context, arguments| {
                    $(let $context = host_context;)?
                    self(
                        $($context,)?
                        $(argument::<$type>(&name, arguments, $index)?,)*
                        $(Rest(($count..arguments.len()).map(|index| argument::<$last>(&name, arguments, index)).collect::<Result<_>>()?))?
                    )
                    .into_result()
                });
                sealed::Erased { required: $count, has_rest: $has_rest, body }
            }
        }
    };
}

host_fns!(0:);
host_fns!(1: A 0);
host_fns!(2: A 0 B 1);
host_fns!(3: A 0 B 1 C 2);
host_fns!(4: A 0 B 1 C 2 D 3);
host_fns!(5: A 0 B 1 C 2 D 3 E 4);
host_fns!(6: A 0 B 1 C 2 D 3 E 4 F 5);
host_fns!(7: A 0 B 1 C 2 D 3 E 4 F 5 G 6);
host_fns!(8: A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purity {
    Pure,
    Effectful,
}

pub(crate) fn host_function<S>(name: &str, role: Role, purity: Purity, function: impl HostFn<S>) -> Value {
    let sealed::Erased { required, has_rest, body } = function.erase(name);
    let (arity, pure) = (Arity::new(required, has_rest), purity == Purity::Pure);
    Object::Host(HostFunction { name: name.into(), arity, role, pure, body }).into()
}

/// What the host function in progress has asked of the machine.
#[derive(Clone, Default)]
pub(super) struct HostCalls {
    /// The request that it wants to suspend the run with.
    pub request: Option<Value>,
    /// Set while the run is suspended: the register that awaits the answer.
    awaiting: Option<Register>,
    /// A limit that it ran into while calling back. It cannot make that go away.
    pub exceeded: Option<Error>,
    /// How often host functions have called back.
    pub callbacks: u64,
}

impl HostCalls {
    #[inline]
    pub fn take_request(&mut self) -> Option<Value> {
        self.awaiting.and_then(|_| self.request.take())
    }
}

impl Machine {
    /// Calls a host function. If it suspends the run, the result will go to the register `result`.
    pub(super) fn call_host(&mut self, host: &HostFunction, arguments: &[Value], result: Register) -> Result<Value> {
        host.arity.check(&host.name, arguments.len())?;

        let call = |this: &mut Self| {
            this.call_protected(&host.name, |this| (host.body)(&mut Context::new(this), arguments))
                .inspect(|value| this.count_foreign(value))
        };
        match if host.pure { call(self) } else { self.effect(call) } {
            Ok(value) => Ok(value),
            Err(error) if *error.detail() != ErrorDetail::Suspension => Err(error),
            Err(_) if self.native_depth > 0 || self.tape.is_loaded() || self.host.request.is_none() => {
                bail!(
                    Host,
                    "{} cannot suspend here: only a Run can be suspended, and not inside a macro or a host function",
                    host.name
                )
            }
            Err(_) => {
                self.host.awaiting = Some(result);
                Ok(Value::UNDEFINED)
            }
        }
    }

    /// Runs the host's code so that neither a panic nor a swallowed limit error goes unnoticed.
    fn call_protected(&mut self, name: &str, call: impl FnOnce(&mut Self) -> Result<Value>) -> Result<Value> {
        let (at, depth, guards, native_depth) = (self.at, self.callers.len(), self.guards.len(), self.native_depth);
        let result = catch_unwind(AssertUnwindSafe(|| call(self))).unwrap_or_else(|panic| {
            let error = error!(Host, "{name} panicked: {}", panic_message(&*panic));
            // A hook or a conversion may have panicked in the middle of a callback.
            (self.at, self.native_depth) = (at, native_depth);
            self.callers.truncate(depth);
            self.guards.truncate(guards);
            Err(error)
        });
        self.host.exceeded.take().map_or(result, Err)
    }

    /// Gives a suspended run the result of the call that suspended it.
    pub fn supply(&mut self, result: Result<Value>) -> Result<()> {
        let Some(register) = self.host.awaiting.take() else { return Ok(()) };
        match result {
            Ok(value) => {
                self.count_foreign(&value);
                self.register(register).set(value);
                Ok(())
            }
            Err(error) => self.recover(error, 0),
        }
    }

    /// Sends text to the host's output.
    pub fn output(&mut self, text: &str) -> Result<()> {
        let Some(output) = self.settings.output.clone() else { return Ok(()) };
        let write = |_: &mut Self| match output(text) {
            Ok(()) => Ok(Value::UNDEFINED),
            Err(cause) => Err(cause.downcast().unwrap_or_else(|cause| {
                Error::host(cause).reworded(|cause| format!("cannot write the output: {cause}"))
            })),
        };
        self.effect(|this| this.call_protected("the output", write)).map(drop)
    }

    /// Asks the host's loader for a file, on behalf of the code that is running.
    pub fn load_source(&mut self, path: &str) -> Result<Source> {
        let Some(loader) = self.settings.loader.clone() else {
            bail!(Host, "cannot load {path}: the host has set no loader")
        };
        let importer = self.location().map(|location| location.source().clone());
        let load = |_: &mut Self| loader(path, importer.as_ref().map(Source::name)).map(Value::opaque);
        let loaded = self.effect(|this| this.call_protected("the loader", load))?;
        let source = loaded.as_opaque::<Source>().ok_or_else(corrupt)?;
        self.meter.reserve(source.text().len())?;
        Ok(source.clone())
    }

    pub(super) fn note_callback<T>(&mut self, result: Result<T>) -> Result<T> {
        self.host.callbacks += 1;
        result.inspect_err(|error| {
            self.host.exceeded =
                (error.kind() == ErrorKind::Limit).then(|| error.clone()).or(self.host.exceeded.take());
        })
    }

    /// Counts what the host allocated for a value: the blocks that nothing else holds.
    fn count_foreign(&mut self, value: &Value) {
        if value.is_counted() {
            self.meter.count(ownership_of(value).fresh_bytes);
        }
    }
}

fn panic_message(panic: &(dyn Any + Send)) -> &str {
    panic
        .downcast_ref::<&str>()
        .copied()
        .or_else(|| panic.downcast_ref::<String>().map(String::as_str))
        .unwrap_or("no message")
}

//! Making Lisp functions from Rust closures that return futures.
//!
//! A future can be neither cloned nor saved, so the machine never holds one. Calling such a
//! function only suspends the run, with a list of the function and its arguments as the request.
//! Whoever awaits the run then calls the closure, awaits the future, and supplies the result.

use std::future::{Future, poll_fn};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::{Mutex, PoisonError};
use std::task::Poll;

use super::host::panicked;
use super::host_fn::{HostFn, HostResult, sealed::Erased};
use super::{Caller, internal_error};
use crate::error::Result;
use crate::limits::Meter;
use crate::value::{FromValue, HostFunction, Rest, Value};

/// A Rust closure that returns a future, and can be a Lisp function. `Signature` is inferred.
///
/// It takes up to eight [`FromValue`] types, and optionally a [`Rest`]. The future must be `Send`
/// and own what it uses, so clone anything shared into an `async move` block. It gives a
/// [`HostResult`].
#[diagnostic::on_unimplemented(
    message = "this closure cannot be an async Lisp function",
    note = "each parameter must be a `FromValue` type, and the future must be `Send + 'static`"
)]
pub trait AsyncHostFn<Signature>: Send + Sync + 'static {
    #[doc(hidden)]
    fn erase(self, name: &str) -> Erased;
}

type Answer = Pin<Box<dyn Future<Output = Result<Value>> + Send>>;

/// Carries a future out of a host function's body, which can only give a value.
struct Started(Mutex<Option<Answer>>);

fn started(future: impl Future<Output: HostResult> + Send + 'static) -> Value {
    let answer: Answer = Box::pin(async { future.await.into_result() });
    Value::opaque(Started(Mutex::new(Some(answer))))
}

macro_rules! async_fn {
    ([$($type:ident $value:ident),*], [$($rest:ident $last:ident)?]) => {
        impl<Function, Output, $($type: FromValue,)* $($last: FromValue)?>
            AsyncHostFn<(($($type,)*), ($($last,)?), Output)> for Function
        where
            Function: Fn($($type,)* $(Rest<$last>)?) -> Output + Send + Sync + 'static,
            Output: Future<Output: HostResult> + Send + 'static,
            ($($type,)* $($last,)?): 'static,
        {
            fn erase(self, name: &str) -> Erased {
                let start = move |$($value: $type,)* $($rest: Rest<$last>)?| {
                    started(self($($value,)* $($rest)?))
                };
                HostFn::erase(start, name)
            }
        }
    };
}

/// Implements [`AsyncHostFn`] for closures with these parameters, with and without a [`Rest`] last.
macro_rules! async_fns {
    ($($parameters:tt)*) => {
        async_fn!([$($parameters)*], []);
        async_fn!([$($parameters)*], [rest Last]);
    };
}

async_fns!();
async_fns!(A a);
async_fns!(A a, B b);
async_fns!(A a, B b, C c);
async_fns!(A a, B b, C c, D d);
async_fns!(A a, B b, C c, D d, E e);
async_fns!(A a, B b, C c, D d, E e, F f);
async_fns!(A a, B b, C c, D d, E e, F f, G g);
async_fns!(A a, B b, C c, D d, E e, F f, G g, H h);

/// The result of the call that a request stands for, or `None` if that is not of an async function.
/// Converting the arguments is bounded by `meter`.
pub(crate) async fn answer(request: &Value, mut meter: Meter) -> Option<Result<Value>> {
    let (function, arguments) = request.as_pair()?;
    let host = function.host_function().filter(|host| host.is_async)?;
    let arguments: Vec<_> = arguments.items().cloned().collect();
    let mut future = match start(host, &arguments, &mut meter) {
        Ok(future) => future,
        Err(error) => return Some(Err(error)),
    };
    let result = poll_fn(|context| {
        catch_unwind(AssertUnwindSafe(|| future.as_mut().poll(context)))
            .unwrap_or_else(|panic| Poll::Ready(Err(panicked(&host.name, &*panic))))
    });
    Some(result.await)
}

fn start(host: &HostFunction, arguments: &[Value], meter: &mut Meter) -> Result<Answer> {
    host.arity.check(&host.name, arguments.len())?;
    let carrier = catch_unwind(AssertUnwindSafe(|| {
        (host.body)(Caller::Meter(meter), arguments)
    }))
    .unwrap_or_else(|panic| Err(panicked(&host.name, &*panic)))?;
    let future = carrier
        .as_opaque()
        .and_then(|Started(future)| future.lock().unwrap_or_else(PoisonError::into_inner).take());
    future.ok_or_else(|| internal_error("an async function gave no future"))
}

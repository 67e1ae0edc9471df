//! Making Lisp functions from Rust closures.

use super::Context;
use crate::error::{Error, Result};
use crate::value::forward::HostBody;
use crate::value::{Arity, FromValue, HostFunction, Object, Rest, Role, Value};

/// What a host function may return: anything that converts to a [`Value`], or a `Result` of it.
///
/// An error of another type than [`Error`] becomes a [`Host`](crate::ErrorKind::Host) error that
/// keeps it as its source.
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
/// Its parameters are, in this order: optionally a [`&mut Context`](Context), to call back into
/// Lisp; up to eight [`FromValue`] types; and optionally a [`Rest`]. It returns a [`HostResult`].
pub trait HostFn<Signature>: Send + Sync + 'static {
    #[doc(hidden)]
    fn erase(self, name: &str) -> sealed::Erased;
}

/// Pays for converting some arguments, if their type copies them deeply.
#[inline]
fn charge_for<T: FromValue>(arguments: &[Value], context: &mut Context<'_>) -> Result<()> {
    let mut deep = arguments.iter().filter(|_| T::COPIES_DEEPLY);
    deep.try_for_each(|argument| context.charge_for_copy(argument))
}

fn argument<T: FromValue>(function: &str, arguments: &[Value], index: usize) -> Result<T> {
    arguments[index].to().map_err(|error| {
        error.reworded(|message| format!("{function}: argument {}: {message}", index + 1))
    })
}

/// Implements [`HostFn`] for closures with these parameters, in four shapes: with and without a
/// [`Context`] first, and with and without a [`Rest`] last.
macro_rules! host_fns {
    ($count:literal: $($type:ident $index:literal)*) => {
        host_fns!(@shape $count, false, [$($type $index)*], [], [], []);
        host_fns!(@shape $count, false, [$($type $index)*], [context], [&mut Context<'_>], []);
        host_fns!(@shape $count, true, [$($type $index)*], [], [], [Last]);
        host_fns!(@shape $count, true, [$($type $index)*], [context], [&mut Context<'_>], [Last]);
    };
    (
        @shape $count:literal, $has_rest:literal, [$($type:ident $index:literal)*],
        [$($context:ident)?], [$($context_type:ty)?], [$($last:ident)?]
    ) => {
        impl<Function, Output, $($type: FromValue,)* $($last: FromValue)?>
            HostFn<(fn($($context_type)?), ($($type,)*), ($($last,)?), Output)> for Function
        where
            Function: Fn($($context_type,)? $($type,)* $(Rest<$last>)?) -> Output
                + Send + Sync + 'static,
            Output: HostResult,
        {
            #[allow(unused_variables)]
            fn erase(self, name: &str) -> sealed::Erased {
                let name = name.to_owned();
                let body: HostBody = Box::new(move |host_context, arguments| {
                    $(charge_for::<$type>(&arguments[$index..=$index], host_context)?;)*
                    $(charge_for::<$last>(&arguments[$count..], host_context)?;)?
                    $(let $context = host_context;)?
                    self(
                        $($context,)?
                        $(argument::<$type>(&name, arguments, $index)?,)*
                        $(Rest(
                            ($count..arguments.len())
                                .map(|index| argument::<$last>(&name, arguments, index))
                                .collect::<Result<_>>()?
                        ))?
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

pub(crate) fn host_function<S>(
    name: &str,
    role: Role,
    purity: Purity,
    function: impl HostFn<S>,
) -> Value {
    let sealed::Erased {
        required,
        has_rest,
        body,
    } = function.erase(name);
    let arity = Arity::new(required, has_rest);
    let pure = purity == Purity::Pure;
    Object::Host(HostFunction {
        name: name.into(),
        arity,
        role,
        pure,
        body,
    })
    .into()
}

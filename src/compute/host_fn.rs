//! Making Lisp functions from Rust closures.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use super::Context;
use super::parameter::{Description, Invocation, Parameter};
use crate::error::{Error, Result};
use crate::value::forward::HostBody;
use crate::value::{Arity, FromValue, HostFunction, Object, ObjectType, Rest, Role, Value};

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

pub(super) mod sealed {
    /// A closure with its types erased, and what its signature says.
    #[expect(unnameable_types, reason = "this is what seals `HostFn`")]
    pub struct Erased {
        pub(super) parameters: Vec<super::Description>,
        pub(super) has_context: bool,
        pub(super) has_rest: bool,
        pub(super) body: super::HostBody,
    }
}

/// A Rust closure that can be a Lisp function. `Signature` is inferred.
///
/// Its parameters are, in this order:
///
/// - Optionally a [`&mut Context`](Context), to call back into Lisp.
/// - Up to eight [`FromValue`] types, or `&T` or `&mut T` for a [`HostObject`](crate::HostObject).
///   A script may leave out the `Option`s at the end.
/// - Optionally a [`Rest`].
///
/// It returns a [`HostResult`].
#[diagnostic::on_unimplemented(
    message = "this closure cannot be a Lisp function",
    note = "each parameter must be a `FromValue` type, or `&T` or `&mut T` for a `HostObject`",
    note = "the result must convert to a `Value`, and cannot borrow from a parameter"
)]
pub trait HostFn<Signature>: Send + Sync + 'static {
    #[doc(hidden)]
    fn erase(self, name: &str) -> sealed::Erased;
}

/// Implements [`HostFn`] for closures with these parameters, in four shapes: with and without a
/// [`Context`] first, and with and without a [`Rest`] last. Each parameter has a name for its type,
/// its kind and its value.
macro_rules! host_fns {
    ($($parameters:tt)*) => {
        host_fn!(false, false, [$($parameters)*], [], []);
        host_fn!(true, false, [$($parameters)*], [context &mut Context<'_>], []);
        host_fn!(false, true, [$($parameters)*], [], [rest Last]);
        host_fn!(true, true, [$($parameters)*], [context &mut Context<'_>], [rest Last]);
    };
}

/// The closure is bounded by two `Fn`s. The first lets Rust infer the types of the parameters, and
/// the second says that it takes them with any lifetimes.
macro_rules! host_fn {
    (
        $has_context:literal, $has_rest:literal, [$($type:ident $kind:ident $held:ident),*],
        [$($context:ident $context_type:ty)?], [$($rest:ident $last:ident)?]
    ) => {
        impl<Function, Output, $($type: Parameter<$kind>, $kind,)* $($last: FromValue)?>
            HostFn<(fn($($context_type)?), ($(($type, $kind),)*), ($($last,)?), Output)>
            for Function
        where
            Function: Fn($($context_type,)? $($type,)* $(Rest<$last>)?) -> Output
                + Fn($($context_type,)? $($type::Lent<'_>,)* $(Rest<$last>)?) -> Output
                + Send + Sync + 'static,
            Output: HostResult,
        {
            #[allow(unused_variables, unused_mut, clippy::too_many_arguments)]
            fn erase(self, name: &str) -> sealed::Erased {
                /// Calls through the one `Fn` that fits the arguments.
                #[inline(always)]
                fn apply<Output, $($type,)* $($last)?>(
                    function: impl Fn($($context_type,)? $($type,)* $(Rest<$last>)?) -> Output,
                    $($context: $context_type,)? $($held: $type,)* $($rest: Rest<$last>)?
                ) -> Output {
                    function($($context,)? $($held,)* $($rest)?)
                }

                let name = name.to_owned();
                let body: HostBody = Box::new(move |caller, arguments| {
                    let mut call = Invocation { caller, name: &name, arguments, used: 0 };
                    $(let mut $held = $type::fetch(&mut call)?;)*
                    $(let $rest = Rest(call.rest::<$last>()?);)?
                    let outcome = catch_unwind(AssertUnwindSafe(|| {
                        $($type::claim(&mut $held, &mut call)?;)*
                        $(let $context = &mut Context::new(call.machine()?);)?
                        apply::<Output, $($type::Lent<'_>,)* $($last)?>(
                            &self, $($context,)? $($type::lend(&mut $held)?,)* $($rest)?
                        )
                        .into_result()
                    }));
                    $($type::give_back($held, &mut call);)*
                    outcome.unwrap_or_else(|panic| resume_unwind(panic))
                });
                sealed::Erased {
                    parameters: vec![$($type::DESCRIPTION),*],
                    has_context: $has_context,
                    has_rest: $has_rest,
                    body,
                }
            }
        }
    };
}

host_fns!();
host_fns!(A KA a);
host_fns!(A KA a, B KB b);
host_fns!(A KA a, B KB b, C KC c);
host_fns!(A KA a, B KB b, C KC c, D KD d);
host_fns!(A KA a, B KB b, C KC c, D KD d, E KE e);
host_fns!(A KA a, B KB b, C KC c, D KD d, E KE e, F KF f);
host_fns!(A KA a, B KB b, C KC c, D KD d, E KE e, F KF f, G KG g);
host_fns!(A KA a, B KB b, C KC c, D KD d, E KE e, F KF f, G KG g, H KH h);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purity {
    Pure,
    Effectful,
    /// It has effects, and its result has to be awaited.
    Async,
}

pub(crate) fn host_function<S>(
    name: &str,
    role: Role,
    purity: Purity,
    function: impl HostFn<S>,
) -> Value {
    function.erase(name).into_value(name, None, role, purity)
}

impl sealed::Erased {
    pub(crate) fn into_value(
        self,
        name: &str,
        documentation: Option<Box<str>>,
        role: Role,
        purity: Purity,
    ) -> Value {
        let object_types = self.object_types();
        Object::Host(Box::new(HostFunction {
            name: name.into(),
            documentation,
            arity: self.arity(),
            role,
            pure: purity == Purity::Pure,
            uses_state: self.has_context || !object_types.is_empty(),
            is_async: purity == Purity::Async,
            object_types,
            body: self.body,
        }))
        .into()
    }

    fn arity(&self) -> Arity {
        let arguments = || {
            self.parameters
                .iter()
                .filter(|parameter| parameter.takes_argument)
        };
        let optional = arguments()
            .rev()
            .take_while(|parameter| parameter.is_optional);
        let all = Arity::new(arguments().count(), self.has_rest);
        Arity {
            min: all.min - optional.count(),
            ..all
        }
    }

    fn object_types(&self) -> Box<[ObjectType]> {
        self.parameters
            .iter()
            .filter_map(|parameter| parameter.object_type)
            .collect()
    }
}

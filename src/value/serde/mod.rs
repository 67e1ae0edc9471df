//! Conversions through serde.

mod read;
mod write;

use std::fmt::Display;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{FromValue, Value, weigh};
use crate::error::{Error, Result, error};
use crate::limits::{Limits, Meter};

/// Any serde type as a host function's argument or result, or for conversion by hand.
///
/// | Rust | Lisp |
/// |---|---|
/// | struct | map with keywords for keys |
/// | sequence, tuple | list; a vector is accepted too |
/// | unit variant | keyword |
/// | other variant | map of one entry, `{:Variant content}` |
/// | `false`, `None`, unit | `()` |
///
/// So `Some(false)` and `Some(vec![])` come back as `None`. Data nested more than 1,000 deep is a
/// limit error.
///
/// ```
/// # use everlisp::{Environment, Serde, Value};
/// #[derive(serde::Serialize, serde::Deserialize)]
/// struct Point { x: i32, y: i32 }
///
/// let mut env = Environment::new();
/// env.register("flip", |Serde(Point { x, y }): Serde<Point>| Serde(Point { x: y, y: x }))?;
/// env.bind("home", Value::try_from(Serde(Point { x: 1, y: 2 }))?)?;
/// assert_eq!(env.eval("(flip home)")?.to_string(), "{:x 2 :y 1}");
/// # Ok::<(), everlisp::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Serde<T>(pub T);

impl<T: DeserializeOwned> FromValue for Serde<T> {
    fn from_value(value: &Value) -> Result<Self> {
        weigh(value, &Meter::new(Limits::default(), None))?;
        T::deserialize(read::Reader { value, depth: 0 })
            .map(Self)
            .map_err(|failure| failure.0)
    }
}

impl<T: Serialize> TryFrom<Serde<T>> for Value {
    type Error = Error;

    fn try_from(data: Serde<T>) -> Result<Self> {
        data.0
            .serialize(write::Writer { depth: 0 })
            .map_err(|failure| failure.0)
    }
}

/// An [`Error`] that implements serde's error traits. The wrapper keeps those traits off the public
/// type.
#[derive(Debug)]
struct Failure(Error);

fn one_deeper(depth: usize) -> Result<usize, Failure> {
    let most = Limits::default().nesting;
    if depth < most {
        Ok(depth + 1)
    } else {
        Err(Failure(error!(
            Limit,
            "data nested more than {most} deep cannot be converted"
        )))
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.0.message())
    }
}

impl std::error::Error for Failure {}

impl serde::ser::Error for Failure {
    fn custom<T: Display>(message: T) -> Self {
        Self(error!(Type, "{message}"))
    }
}

impl serde::de::Error for Failure {
    fn custom<T: Display>(message: T) -> Self {
        serde::ser::Error::custom(message)
    }
}

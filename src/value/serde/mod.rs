//! Conversions through serde.

mod embedded;
mod read;
mod write;

use std::fmt::Display;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Blank, Codec, FromValue, Repr, Value, weigh};
use crate::error::{Error, ErrorKind, Result, error};
use crate::limits::{Limits, Meter};

/// Any serde type as a host function's argument or result, or for conversion by hand.
///
/// | Rust | Lisp |
/// |---|---|
/// | struct | map with keywords for keys, or with strings if it has a `flatten` field |
/// | sequence, tuple | list; a vector is accepted too |
/// | unit variant | keyword |
/// | other variant | map of one entry, `{:Variant content}` |
/// | `false`, `None`, unit | `()` |
/// | [`Value`] | itself, except under `untagged`, `tag` or `flatten` |
///
/// A `()` remembers which it was, so what is written comes back as it was, also after saving. One
/// that a program made is `None` for an `Option`, and otherwise whichever the type asks for. A
/// string or a symbol other than `T` is never a `bool`. An error gives the path of the field.
///
/// Under `tag`, `untagged` and `flatten`, serde reads before it knows the type. There a program's
/// `()` is an empty sequence, and an error's path stops at that place.
///
/// Data nested more than 1,000 deep is a limit error. Converting an argument counts against the
/// limits of the evaluation.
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
    const COPIES_DEEPLY: bool = true;

    fn from_value(value: &Value) -> Result<Self> {
        weigh(value, &Meter::new(Limits::default(), None))?;
        let read = serde_path_to_error::deserialize(read::Reader::new(value));
        read.map(Self).map_err(|failure| {
            let path = failure
                .path()
                .iter()
                .next()
                .map(|_| failure.path().to_string());
            match (path, failure.into_inner().0) {
                (Some(path), error) if error.kind() != ErrorKind::Limit => error.within(&path),
                (_, error) => error,
            }
        })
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

impl<T: Serialize + DeserializeOwned> Codec<T> {
    /// Saves an object as [`Serde`] converts it. Its fields may be [`Value`]s too.
    pub const SERDE: Self = Self::new(
        |object| Serde(object).try_into(),
        |saved| saved.to::<Serde<T>>().map(|object| object.0),
    );
}

impl Blank {
    const FALSE: Self = Self(1);
    /// `None`, or a unit.
    const NONE: Self = Self(2);
    const EMPTY: Self = Self(3);
    const SOME: u64 = 4;

    fn value(self) -> Value {
        Value(Repr::Nil(self))
    }

    fn in_some(self) -> Self {
        Self(self.0 + Self::SOME)
    }

    /// What is inside the outermost `Some`, if there is one.
    fn content(self) -> Option<Self> {
        self.0.checked_sub(Self::SOME).map(Self)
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

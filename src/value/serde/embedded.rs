//! A [`Value`] as a field of a serde type.
//!
//! Serde has no way to say "a closure", so the value goes around it. One side leaves the value in a
//! thread-local slot, and names a newtype that the other side knows. Any other format fails.

use std::cell::Cell;
use std::fmt;

use serde::de::{Error as _, Visitor};
use serde::ser::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::value::Value;

pub(super) const NEWTYPE: &str = "everlisp::Value";
const FOREIGN: &str = "a Lisp value passes only through everlisp's own conversions; for another \
                       format, first convert it to a Rust type with Serde";

thread_local! {
    static PASSING: Cell<Option<Value>> = const { Cell::new(None) };
}

/// Runs `call`, during which the other side can [`take`] the value.
pub(super) fn pass<T>(value: Value, call: impl FnOnce() -> T) -> T {
    PASSING.set(Some(value));
    let outcome = call();
    PASSING.take();
    outcome
}

pub(super) fn take() -> Option<Value> {
    PASSING.take()
}

/// The content of the newtype, which only another format looks at.
struct Unknown;

impl Serialize for Unknown {
    fn serialize<S: Serializer>(&self, _: S) -> Result<S::Ok, S::Error> {
        Err(S::Error::custom(FOREIGN))
    }
}

impl<'de> Visitor<'de> for Unknown {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a Lisp value")
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, _: D) -> Result<Value, D::Error> {
        take().ok_or_else(|| D::Error::custom(FOREIGN))
    }
}

/// It passes as itself through [`Serde`](crate::Serde), and is an error in any other format.
impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        pass(self.clone(), || {
            serializer.serialize_newtype_struct(NEWTYPE, &Unknown)
        })
    }
}

/// It passes as itself through [`Serde`](crate::Serde), and is an error in any other format.
impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_newtype_struct(NEWTYPE, Unknown)
    }
}

//! One difference between two states, as a host sees it.

use std::fmt;

use crate::value::Value;

/// A name that was added, removed or changed.
///
/// It displays as `+ x = 1`, `- x = 1` or `~ x = 1 -> 2`, with long values cut short.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Difference {
    /// The name.
    pub name: String,
    /// What kind of name it is.
    pub place: Place,
    /// The value before, or `None` if the name was added.
    pub before: Option<Value>,
    /// The value after, or `None` if the name was removed.
    pub after: Option<Value>,
}

/// Where a name is bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Place {
    /// In a global layer.
    Global,
    /// In a first-class environment: a module or a property set.
    Environment,
    /// It is a variable that a closure or a frame has captured.
    Captured,
    /// It is a variable of a running function.
    Local,
    /// It is a symbol's own value.
    SymbolValue,
    /// It is a part of the state that has no name in Lisp, such as the random seed.
    Internal,
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            name,
            place,
            before,
            after,
        } = self;
        match (before, after) {
            (Some(before), Some(after)) => write!(f, "~ {name} = {before:.60} -> {after:.60}")?,
            (Some(before), None) => write!(f, "- {name} = {before:.60}")?,
            (None, after) => write!(
                f,
                "+ {name} = {:.60}",
                after.as_ref().unwrap_or(&Value::UNDEFINED)
            )?,
        }
        f.write_str(match place {
            Place::Environment => " (in an environment)",
            Place::Captured => " (captured)",
            Place::SymbolValue => " (symbol value)",
            Place::Global | Place::Local | Place::Internal => "",
        })
    }
}

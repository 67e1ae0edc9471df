//! A pattern in the form that its fusion runs.

use crate::value::{Symbol, Value};

/// What a value must look like. Shapes are small, and their constants and keys cost no step to
/// compare.
#[derive(Debug, PartialEq)]
pub(crate) enum Shape {
    Anything,
    /// Anything, which goes into the next register.
    Bind,
    Symbol(Symbol),
    Constant(Value),
    Sequence {
        items: Box<[Self]>,
        /// So many items must be there, and `()` stands in for the others.
        required: usize,
        /// The shape of the list of any further items.
        rest: Option<Box<Self>>,
    },
    Map(Box<[(Value, Self)]>),
}

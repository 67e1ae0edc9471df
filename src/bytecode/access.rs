//! Descriptions of the fused reads and writes of collections, which are too large for instructions.
//!
//! The ordinary instructions for `(map-get (nth units i) :x)` copy each collection into a register
//! and call a builtin on it. That changes two reference counts for each collection. A [`Read`]
//! follows the same path on borrowed values, and copies only what it finds. In the same way a
//! [`Write`] changes nested collections where they are, without giving any a second owner.

use super::Register;
use crate::value::Symbol;

/// Where a fused instruction finds a value without running any code.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Operand {
    Register(Register),
    /// An index into the code's constants.
    Constant(u32),
    /// An index into the running closure's captures.
    Capture(u32),
    /// The content of the cell in a register.
    Cell(Register),
    /// The content of a cell among the captures.
    CapturedCell(u32),
    Global(Symbol),
}

/// The register with an index into a vector, and a constant to add to the index.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Index(pub u8, pub i8);

/// The value that an instruction stores in a collection.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Stored {
    Register(u8),
    Constant(u8),
}

/// How to get from a collection to one of its parts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Selector {
    /// The item of a vector at an index, to which a constant is added first.
    Item(Operand, i32),
    /// The entry of a map under a symbol.
    Field(Symbol),
    /// The entry of a map under any other key.
    Entry(Operand),
}

/// The calls of library functions that a fusion stands for.
///
/// Unlike the constant builtins, a function such as `map-get` is looked up when it is called, since
/// a program may define its own. So each call is a step, and a fusion applies only while the names
/// mean what the library made them mean.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Calls {
    /// The [`Symbol::library_bit`] of each name.
    pub names: u16,
    pub steps: u8,
}

impl Calls {
    /// The one call of the function with this bit, or none if it is 0.
    #[inline(always)]
    pub fn single(name: u16) -> Self {
        Self {
            names: name,
            steps: u8::from(name != 0),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Read {
    pub root: Operand,
    pub path: Box<[Selector]>,
    pub outcome: Lookup,
    pub calls: Calls,
    pub spent: Spent,
}

/// What a read makes of its last selector.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Lookup {
    /// The part, or `()` for a missing key.
    Part,
    /// The part, or this for a missing key.
    PartOr(Operand),
    /// Whether the key is there.
    Presence,
}

#[derive(Clone, Debug)]
pub(crate) struct Write {
    /// The register in which the ordinary instructions would change the collection.
    pub first: Register,
    /// The variable or the temporary whose value is changed.
    pub root: Operand,
    /// The way to the innermost collection.
    pub path: Box<[Selector]>,
    /// The part of that collection to set, or `None` to add an item at its end.
    pub last: Option<Selector>,
    pub value: Operand,
    /// For each selector of the path, the temporary with the collection that the program has
    /// already computed for it. The write applies only if that is the very part that the path leads
    /// to. There are none if the root is a variable.
    pub parts: Box<[Register]>,
    /// Whether the changed value of a variable is wanted in a register too.
    pub has_result: bool,
    pub calls: Calls,
    pub spent: Spent,
}

/// The registers that the ordinary instructions would have emptied.
#[derive(Clone, Debug, Default)]
pub(crate) struct Spent {
    /// Variables at their last use.
    pub variables: Box<[Register]>,
    pub temporaries: std::ops::Range<Register>,
}

/// The library's functions on numbers that have a fusion.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Numeric {
    Divide,
    Min,
    Max,
    Abs,
    Sqrt,
    Floor,
    IsEven,
    IsOdd,
    IsZero,
}

impl Numeric {
    /// The function of that name, if it is called with so many arguments.
    pub fn named(name: Symbol, count: usize) -> Option<Self> {
        Some(match (name, count) {
            (Symbol::DIVIDE, 2) => Self::Divide,
            (Symbol::MIN, 2) => Self::Min,
            (Symbol::MAX, 2) => Self::Max,
            (Symbol::ABS, 1) => Self::Abs,
            (Symbol::SQRT, 1) => Self::Sqrt,
            (Symbol::FLOOR, 1) => Self::Floor,
            (Symbol::IS_EVEN, 1) => Self::IsEven,
            (Symbol::IS_ODD, 1) => Self::IsOdd,
            (Symbol::IS_ZERO, 1) => Self::IsZero,
            _ => return None,
        })
    }
}

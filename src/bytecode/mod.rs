//! The instruction set and the compiled form of a function, which lowering makes and the machine
//! runs.

mod access;
mod code;
mod instruction;
mod listing;
mod shape;
mod stops;

pub(crate) use access::{
    Calls, Index, Lookup, Numeric, Operand, Read, Selector, Spent, Stored, Write,
};
pub(crate) use code::{Code, FunctionKind, Local, Lowering, Site, Storage};
pub(crate) use instruction::{Amount, Instruction, NARROW, Protection, Register};
pub(crate) use listing::listing;
pub(crate) use shape::Shape;
pub(crate) use stops::Line;

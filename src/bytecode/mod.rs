//! Instructions, compiled code, and their listing.

mod code;
mod instruction;
mod listing;

pub(crate) use code::{Code, FunctionKind, Local, Site, Storage};
pub(crate) use instruction::{Amount, Instruction, NARROW, Protection, Register};
pub(crate) use listing::listing;

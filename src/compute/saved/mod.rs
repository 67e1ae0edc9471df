//! Waiting calls as Lisp data, in terms of the tree. `docs/file-format.md` lists the entries.
//!
//! No register and no instruction's position shows, so another lowering can go on from the same
//! data. Being data, it is written, shared and hashed like any other value.

mod describe;
mod machine;
mod rebuild;

use std::rc::Rc;

pub(crate) use machine::Start;
pub(crate) use rebuild::Rebuilder;

use crate::bytecode::Code;
use crate::lower::Points;
use crate::state::Savepoint;
use crate::value::{IdMap, Value};

/// The words that entries begin with.
mod word {
    pub const CALL: &str = "call";
    pub const TRANSACTION: &str = "transaction";
    pub const ITERATION: &str = "iteration";
    pub const UPDATE: &str = "update-in";
    pub const FORMS: &str = "forms";
    pub const IMPORT: &str = "import";
    pub const SPILL: &str = "spill";
    pub const WITHIN: &str = "within";
    pub const RESUME: &str = "resume";
}

/// The description of a call or of a transaction, and the state that the latter began in.
pub(crate) struct Entry {
    pub data: Value,
    pub savepoint: Option<Savepoint>,
}

/// What the innermost of some calls is doing.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Phase {
    /// Like all the others, it awaits the result of a call.
    Calling,
    /// It is a function that is about to make a call or to repeat a loop.
    Before,
}

/// The points of the functions that have been met, by the identities of their code.
#[derive(Default)]
pub(crate) struct PointCache(IdMap<u64, Rc<Points>>);

impl PointCache {
    pub(super) fn of(&mut self, code: &Code) -> Rc<Points> {
        self.0
            .entry(code.id)
            .or_insert_with(|| Rc::new(Points::of(code)))
            .clone()
    }
}

//! The outcome of looking a name up.

use triomphe::Arc;

use super::errors::{out_of_reach, unbound};
use crate::error::{Result, bail};
use crate::value::{Access, Cell, Symbol, Value};

/// The binding that a lookup found.
#[derive(Clone)]
pub(crate) struct Resolved {
    pub value: Value,
    pub access: Access,
    pub bound_in: BoundIn,
}

/// Where a binding is, which is where an assignment to it must go.
#[derive(Clone)]
pub(crate) enum BoundIn {
    /// The global layer at this level.
    Layer(usize),
    /// The table of this frame or environment.
    Scope(Arc<Cell>),
    /// The cell of a local variable, which a frame shares with compiled code.
    Variable(Arc<Cell>),
    /// The symbol's own value.
    Own,
}

impl Resolved {
    /// Fails if this binding cannot be assigned.
    pub(super) fn check_assignable(&self, name: Symbol) -> Result<()> {
        match (self.access, &self.bound_in) {
            (Access::Constant | Access::ReadOnly, _) => {
                bail!(Constant, "{name} is a constant and cannot be assigned")
            }
            (_, BoundIn::Own) => Err(unbound(name)),
            (Access::Copied, _) => Err(out_of_reach(
                name,
                "it was copied into a closure, so it cannot be assigned",
            )),
            (Access::Variable, _) => Ok(()),
        }
    }
}

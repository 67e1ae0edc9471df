//! Closures: code together with the variables that it has captured.

use triomphe::Arc;

use super::{Nested, Repr, Value};
use crate::bytecode::Code;

pub(crate) struct Closure {
    pub code: Arc<Code>,
    /// Copies of the variables that it uses from enclosing functions, or their cells if they are
    /// assigned.
    pub captures: Nested<Box<[Value]>>,
}

impl Closure {
    /// What a closure takes on the heap besides its captures.
    pub const OVERHEAD: usize = size_of::<Self>() + 2 * size_of::<usize>();

    pub fn value(code: Arc<Code>, captures: Box<[Value]>) -> Value {
        Value(Repr::Closure(Arc::new(Self {
            code,
            captures: Nested(captures),
        })))
    }
}

/// The way to a closure that something further down the stack keeps alive, which saves counting a
/// reference.
///
/// The low half is an index of the stack. The high half is zero, or one more than an index into the
/// captures of the closure that is there.
#[derive(Clone, Copy)]
pub(crate) struct BorrowedClosure(u64);

impl BorrowedClosure {
    #[inline(always)]
    pub fn at(index: usize) -> Self {
        Self(index as u64)
    }

    /// The way to one of this closure's captures, unless it is a capture itself.
    #[inline(always)]
    pub fn capture(self, index: u32) -> Option<Self> {
        (self.0 >> 32 == 0).then_some(Self(self.0 | (u64::from(index) + 1) << 32))
    }

    #[inline(always)]
    pub fn find(self, stack: &[Value]) -> Option<&Value> {
        let holder = stack.get(self.0 as u32 as usize)?;
        match self.0 >> 32 {
            0 => Some(holder),
            capture => holder.closure()?.captures.get(capture as usize - 1),
        }
    }
}

impl From<BorrowedClosure> for Value {
    #[inline(always)]
    fn from(borrowed: BorrowedClosure) -> Self {
        Self(Repr::BorrowedClosure(borrowed))
    }
}

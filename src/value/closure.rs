//! Closures: code together with the variables that it has captured.

use triomphe::Arc;

use super::{Nested, Repr, Value};
use crate::bytecode::Code;
use crate::limits::charged_size;

pub(crate) struct Closure {
    pub code: Arc<Code>,
    /// Copies of the variables that the code uses from enclosing functions. For a variable that is
    /// assigned, this holds its cell.
    pub captures: Nested<Box<[Value]>>,
}

impl Closure {
    /// What a closure takes on the heap besides its captures.
    pub const OVERHEAD: usize = charged_size::<Self>(40);

    pub fn value(code: Arc<Code>, captures: Box<[Value]>) -> Value {
        Value(Repr::Closure(Arc::new(Self {
            code,
            captures: Nested(captures),
        })))
    }
}

/// A reference to a closure by its position on the stack of registers. A register further down
/// keeps the closure alive, so passing this around touches no reference count.
///
/// The low 32 bits are the index of that register. If the high 32 bits are zero, the closure is the
/// one in the register. If they are `n + 1`, it is capture `n` of that one.
#[derive(Clone, Copy)]
pub(crate) struct BorrowedClosure(u64);

impl BorrowedClosure {
    /// Refers to the closure at this index of the stack.
    #[inline(always)]
    pub fn at(index: usize) -> Self {
        Self(index as u64)
    }

    /// Refers to one of this closure's captures. Only one such step can be encoded, so the result
    /// is `None` if this closure is itself a capture.
    #[inline(always)]
    pub fn capture(self, index: u32) -> Option<Self> {
        (self.0 >> 32 == 0).then_some(Self(self.0 | (u64::from(index) + 1) << 32))
    }

    /// Refers to the same closure after the registers have moved by an amount that may wrap round.
    #[inline(always)]
    pub fn moved_by(self, registers: u32) -> Self {
        Self(self.0 >> 32 << 32 | u64::from((self.0 as u32).wrapping_add(registers)))
    }

    /// The value that this refers to.
    #[inline(always)]
    pub fn find(self, stack: &[Value]) -> Option<&Value> {
        let owner = stack.get(self.0 as u32 as usize)?;
        match self.0 >> 32 {
            0 => Some(owner),
            capture => owner.closure()?.captures.get(capture as usize - 1),
        }
    }
}

impl From<BorrowedClosure> for Value {
    #[inline(always)]
    fn from(borrowed: BorrowedClosure) -> Self {
        Self(Repr::BorrowedClosure(borrowed))
    }
}

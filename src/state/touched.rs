//! A summary of what has changed other than by the hot loop's assignments.
//!
//! A debugger finds those assignments in the code. All other changes leave a mark here, so that it
//! need not look at the state while no mark concerns it.

use crate::value::Symbol;

/// A set of marks. Names share their bits, so a mark says only that something may have changed.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Marks(u64);

impl Marks {
    pub const ALL: Self = Self(u64::MAX);
    /// Any name may mean something else, because of a rollback or another current environment.
    pub const SCOPES: Self = Self(1 << 63);
    /// A host's object or a coroutine.
    pub const OBJECTS: Self = Self(1 << 62);
    /// An error was caught.
    pub const CAUGHT: Self = Self(1 << 61);

    #[inline]
    pub fn of(name: Symbol) -> Self {
        Self(1 << (name.id() % 61))
    }

    #[inline]
    pub fn add(&mut self, other: Self) {
        self.0 |= other.0;
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Touched {
    pub since_look: Marks,
    pub since_checkpoint: Marks,
}

impl Touched {
    #[inline]
    pub fn mark(&mut self, marks: Marks) {
        self.since_look.add(marks);
        self.since_checkpoint.add(marks);
    }
}

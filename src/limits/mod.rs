//! What a run may spend, and the meter that counts it.

mod meter;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::error::{Error, error};

pub(crate) use meter::{Meter, WORD, charged_size, with_stack};

/// WebAssembly's calls also use the stack of its engine, which is small and which [`with_stack`]
/// cannot grow. This much nesting fits in that of a browser's worker, with room to spare.
const MOST_NESTING: Option<usize> = if cfg!(target_family = "wasm") {
    Some(200)
} else {
    None
};

/// Bounds on one evaluation. Each evaluation gets the whole budget afresh.
///
/// Reaching a limit is an error of kind [`Limit`](crate::ErrorKind::Limit), which Lisp code cannot
/// catch.
///
/// ```
/// # use everlisp::{Environment, ErrorKind, Limits};
/// let mut env = Environment::new();
/// env.set_limits(Limits::untrusted().steps(1_000));
/// assert_eq!(env.eval("(while T)").unwrap_err().kind(), ErrorKind::Limit);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Limits {
    pub(crate) steps: u64,
    pub(crate) depth: usize,
    pub(crate) nesting: usize,
    pub(crate) memory: usize,
}

impl Default for Limits {
    /// No step limit, 2,000,000 calls deep, 1,000 levels of nesting and 2 GiB.
    fn default() -> Self {
        Self {
            steps: u64::MAX,
            depth: 2_000_000,
            nesting: MOST_NESTING.unwrap_or(1_000),
            memory: 2 << 30,
        }
    }
}

impl Limits {
    /// Limits for untrusted code: 10,000,000 steps, 10,000 calls deep, 200 levels of nesting and 16
    /// MiB.
    pub fn untrusted() -> Self {
        Self {
            steps: 10_000_000,
            depth: 10_000,
            nesting: 200,
            memory: 16 << 20,
        }
    }

    /// Bounds the work. A call or a turn of a loop is one step, and builtins, macro expansion and
    /// constant folding count their work in steps too.
    pub fn steps(self, steps: u64) -> Self {
        Self { steps, ..self }
    }

    /// Bounds the calls in progress. Tail calls add none.
    pub fn depth(self, depth: usize) -> Self {
        Self { depth, ..self }
    }

    /// Bounds the nesting of brackets when reading, of forms when parsing, and of macros and host
    /// functions that call back into Lisp. On WebAssembly it is never more than 200.
    pub fn nesting(self, nesting: usize) -> Self {
        Self {
            nesting: MOST_NESTING.map_or(nesting, |most| nesting.min(most)),
            ..self
        }
    }

    /// Bounds the bytes that the evaluation keeps alive, beyond the state that it started from.
    pub fn memory(self, bytes: usize) -> Self {
        Self {
            memory: bytes,
            ..self
        }
    }

    pub(crate) fn too_many_steps(&self) -> Error {
        exceeded(format_args!("step limit of {}", self.steps), "steps")
    }

    pub(crate) fn too_deep(&self) -> Error {
        exceeded(format_args!("call depth limit of {}", self.depth), "depth")
    }

    pub(crate) fn too_nested(&self) -> Error {
        if Some(self.nesting) == MOST_NESTING {
            return error!(Limit, "the nesting limit of {} was exceeded", self.nesting);
        }
        exceeded(format_args!("nesting limit of {}", self.nesting), "nesting")
    }

    pub(crate) fn too_much_memory(&self) -> Error {
        exceeded(
            format_args!("memory limit of {} bytes", self.memory),
            "memory",
        )
    }
}

fn exceeded(limit: std::fmt::Arguments<'_>, setting: &str) -> Error {
    error!(
        Limit,
        "the {limit} was exceeded; raise it with --max-{setting} or Limits::{setting}"
    )
}

/// A switch by which any thread stops the evaluations that watch it. Clones are the same switch.
///
/// While it is triggered, those evaluations fail with a [`Limit`](crate::ErrorKind::Limit) error.
#[derive(Clone, Debug, Default)]
pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    /// A switch that is not triggered.
    pub fn new() -> Self {
        Self::default()
    }

    /// Stops the evaluations, now and until [`reset`](Self::reset).
    pub fn trigger(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Lets evaluations run again.
    pub fn reset(&self) {
        self.0.store(false, Ordering::Relaxed);
    }

    /// Whether the switch is triggered, for a slow host function to check.
    pub fn is_triggered(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

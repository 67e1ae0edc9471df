//! What a search through a recording looks for, and what it finds.

use crate::bytecode::Line;
use crate::error::{Error, Location, Source};
use crate::value::{Symbol, Value};

use super::Watch;

/// The things that a [search](crate::Recording::search) stops at, whichever comes first.
///
/// ```
/// # use everlisp::{Breakpoint, Direction, Environment, Recording, Search};
/// let program = "(defun count (n) (if (< n 1000000) (count (+ n 1)) n)) (count 0)";
/// let mut recording = Recording::new(&Environment::new(), program)?;
/// let search = Search::new().breakpoint(Breakpoint::function("count").when("(= n 777)"));
/// recording.search(Direction::Forward, &search, |_| ())?;
/// assert_eq!(recording.moment().eval("n")?, 777);
/// # Ok::<(), everlisp::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Search {
    pub(super) breakpoints: Vec<Breakpoint>,
    pub(super) watches: Vec<Watch>,
    /// It stops where the depth is less than this: at an expression, or at once if `leaves`.
    pub(super) depth: usize,
    pub(super) leaves: bool,
    pub(super) catches: bool,
    pub(super) stays: bool,
}

/// A place in the program to stop at, perhaps with a condition.
#[derive(Clone, Debug)]
#[must_use]
pub struct Breakpoint {
    pub(super) target: Target,
    pub(super) condition: Option<Source>,
}

#[derive(Clone, Debug)]
pub(super) enum Target {
    Line(Line),
    Function(Symbol),
}

/// Why a search has stopped. Breakpoints and watches are numbered from 0 in the order in which they
/// were added to it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Found {
    /// It is before an expression that is [shallow enough](Search::expression_below).
    Expression,
    /// It has [left](Search::leaving) a call. The value is the call's, unless that failed or
    /// yielded.
    Left(Option<Value>),
    /// It is at this breakpoint.
    Breakpoint(usize),
    /// It is at this breakpoint, whose condition has failed.
    BadCondition(usize, Error),
    /// The value of a watch changes. A forward search stops just after that, and a backward search
    /// just before.
    #[non_exhaustive]
    Change {
        /// The number of the watch.
        watch: usize,
        /// The value before, or `None` if there was none.
        before: Option<Value>,
        /// The value after, or `None` if there is none any more.
        after: Option<Value>,
        /// The expression that changes it.
        location: Option<Location>,
    },
    /// It is just before an expression that fails with this error, which a `try` then catches.
    Caught(Error),
}

impl Search {
    /// A search for nothing, which goes to the end or the start.
    pub fn new() -> Self {
        Self::default()
    }

    /// Stops at a breakpoint too.
    pub fn breakpoint(mut self, breakpoint: Breakpoint) -> Self {
        self.breakpoints.push(breakpoint);
        self
    }

    /// Stops where a watch changes its value too.
    pub fn watch(mut self, watch: Watch) -> Self {
        self.watches.push(watch);
        self
    }

    /// Stops before any expression whose [depth](crate::Moment::depth) is below this too.
    pub fn expression_below(self, depth: usize) -> Self {
        Self {
            depth,
            leaves: false,
            ..self
        }
    }

    /// Stops as soon as no call of this depth is in progress, in place of at an expression.
    pub fn leaving(self, depth: usize) -> Self {
        Self {
            depth,
            leaves: true,
            ..self
        }
    }

    /// Stops before errors that will be caught too.
    pub fn caught_errors(self) -> Self {
        Self {
            catches: true,
            ..self
        }
    }

    /// Leaves the recording where it was if nothing is found.
    pub fn or_stay(self) -> Self {
        Self {
            stays: true,
            ..self
        }
    }
}

impl Breakpoint {
    /// Stops at a line, counted from 1, of any source with the name of this one. If no expression
    /// on the line does any work, it stops where the line's value is used, or at the next
    /// expression. It does not stop in a macro, or in what that calls.
    pub fn line(source: &Source, line: usize) -> Self {
        Self {
            target: Target::Line(Line::new(source, line)),
            condition: None,
        }
    }

    /// Stops at the start of each function of this name, and of the one that the global of this
    /// name holds at the time.
    pub fn function(name: &str) -> Self {
        Self {
            target: Target::Function(Symbol::new(name)),
            condition: None,
        }
    }

    /// Stops only if a form is true there.
    pub fn when(self, condition: impl Into<Source>) -> Self {
        Self {
            condition: Some(condition.into()),
            ..self
        }
    }
}

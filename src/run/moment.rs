//! A read-only view of a recording at one point, for debuggers.

use std::fmt;

use super::snapshot;
use crate::compute::Machine;
use crate::environment::Environment;
use crate::error::{Call, Location, Result, Source};
use crate::value::Value;

/// A [`Recording`](crate::Recording) as it is at one point, just before some expression does its
/// work.
#[derive(Clone, Copy)]
pub struct Moment<'a>(pub(super) &'a Machine);

impl<'a> Moment<'a> {
    /// The steps taken so far.
    pub fn steps(self) -> u64 {
        self.0.meter.steps()
    }

    /// The expression that is next.
    pub fn location(self) -> Option<&'a Location> {
        self.0.inspect().upcoming_location()
    }

    /// The name of the running function, or `None` at top level.
    pub fn function(self) -> Option<&'a str> {
        self.0.inspect().function_name()
    }

    /// A number that rises with each call and falls with each return.
    pub fn depth(self) -> usize {
        self.0.inspect().depth()
    }

    /// Whether the next expression is a call that ends the running function.
    pub fn is_tail_call(self) -> bool {
        self.0.inspect().is_at_tail_call()
    }

    /// Whether the next expression is the first of its function: where a breakpoint on the function
    /// stops.
    pub fn starts_function(self) -> bool {
        self.0.inspect().is_first_stop(|_| true)
    }

    /// Whether the next expression is the first that its function evaluates on its line: where a
    /// breakpoint on the line stops.
    pub fn starts_line(self) -> bool {
        let same_line = |a: &Location, b: &Location| {
            a.line() == b.line() && a.source().name() == b.source().name()
        };
        self.location().is_some_and(|here| {
            self.0
                .inspect()
                .is_first_stop(|other| same_line(here, other))
        })
    }

    /// The calls in progress, innermost first.
    pub fn backtrace(self) -> Vec<Call> {
        self.0.inspect().backtrace()
    }

    /// The variables of the running function, outermost first.
    pub fn locals(self) -> Vec<(String, Value)> {
        self.0
            .inspect()
            .locals()
            .into_iter()
            .map(|(name, value)| (name.to_string(), value))
            .collect()
    }

    /// A snapshot of the global state.
    pub fn environment(self) -> Environment {
        snapshot(self.0)
    }

    /// Evaluates source text where the program is, with its local variables in scope. It changes
    /// nothing.
    pub fn eval(self, source: impl Into<Source>) -> Result<Value> {
        self.0.clone().evaluate_here(&source.into())
    }
}

impl fmt::Debug for Moment<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Moment")
            .field("steps", &self.steps())
            .field("location", &self.location())
            .finish_non_exhaustive()
    }
}

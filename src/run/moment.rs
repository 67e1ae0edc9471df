//! A read-only view of a recording at one point, for debuggers.

use std::fmt;

use super::snapshot;
use crate::bytecode::Line;
use crate::compute::{Inspector, Machine};
use crate::environment::Environment;
use crate::error::{Call, Location, Result, Source};
use crate::value::Value;

/// A [`Recording`](crate::Recording) as it is at one point, just before some expression does its
/// work.
#[derive(Clone, Copy)]
pub struct Moment<'a> {
    pub(super) machine: &'a Machine,
    /// The call that it is seen from.
    pub(super) call: Inspector<'a>,
}

impl<'a> Moment<'a> {
    pub(super) fn of(machine: &'a Machine) -> Self {
        Self {
            machine,
            call: machine.inspect(),
        }
    }

    /// The same moment as the caller of the running function sees it: with its function, its
    /// variables, and the location of the call that it waits for.
    pub fn caller(self) -> Option<Self> {
        let call = self.call.visible_calls().nth(1)?;
        Some(Self { call, ..self })
    }

    /// The steps taken so far.
    pub fn steps(self) -> u64 {
        self.machine.meter.steps()
    }

    /// The expression that is next.
    pub fn location(self) -> Option<&'a Location> {
        self.call.upcoming_location()
    }

    /// The name of the running function, or `None` at top level.
    pub fn function(self) -> Option<&'a str> {
        self.call.function_name()
    }

    /// A number that rises with each call and falls with each return.
    pub fn depth(self) -> usize {
        self.call.depth()
    }

    /// Whether an expression is about to do its work. After a seek or a change, something may come
    /// first that the source does not show.
    pub fn is_before_expression(self) -> bool {
        self.call.is_at_stop()
    }

    /// Whether the next expression is a call that ends the running function.
    pub fn is_tail_call(self) -> bool {
        self.call
            .instruction()
            .is_some_and(|next| next.is_tail_call())
    }

    /// Whether the next expression is the first of its function: where a breakpoint on the function
    /// stops.
    pub fn starts_function(self) -> bool {
        self.call.is_at_stop() && self.call.code().entry_stops().contains(&self.call.pc())
    }

    /// Whether the next expression is the first that its function evaluates on its line: where a
    /// breakpoint on the line stops.
    pub fn starts_line(self) -> bool {
        self.location().is_some_and(|here| {
            let line = Line::new(here.source(), here.line());
            self.call.code().line_stops(&line).contains(&self.call.pc())
        })
    }

    /// The calls in progress, innermost first.
    pub fn backtrace(self) -> Vec<Call> {
        self.call.backtrace()
    }

    /// The variables of the running function, outermost first.
    pub fn locals(self) -> Vec<(String, Value)> {
        self.call
            .locals()
            .into_iter()
            .map(|(name, value)| (name.to_string(), value))
            .collect()
    }

    /// A snapshot of the global state.
    pub fn environment(self) -> Environment {
        snapshot(self.machine)
    }

    /// Evaluates source text where the program is, with its local variables in scope. It changes
    /// nothing.
    pub fn eval(self, source: impl Into<Source>) -> Result<Value> {
        self.machine
            .clone()
            .evaluate_here(self.depth(), &source.into())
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

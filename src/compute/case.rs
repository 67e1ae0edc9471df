//! What the machine knows while it runs one case of a test.
//!
//! A case is part of the machine and not of the state. So a clone of a paused machine goes on from
//! the same choices, which the fuzzer and the debugger rely on, while `speculate` and `transaction`
//! do not take a choice back.

use std::borrow::Cow;

use super::Machine;
use super::calls::CallKind;
use super::observe::Observations;
use super::routines::Routine;
use crate::choices::Choices;
use crate::error::{Error, ErrorDetail, Location, Result, error};
use crate::value::Value;

/// How much of a case's output is kept.
const OUTPUT_BYTES: usize = 64 << 10;

#[derive(Clone)]
pub(crate) struct Case {
    pub choices: Choices,
    /// The case is discarded if it makes more choices than this.
    pub most_choices: usize,
    /// The inputs, draws and actions so far, as a report lists them.
    pub shown: Vec<(Cow<'static, str>, Value)>,
    /// The generator that is at work, if one is.
    pub drawing: Option<Drawing>,
    /// What the case has printed. If this is `None`, that goes to the host.
    pub output: Option<String>,
    /// The `when` or `unless` at the end of the test, if its body has given `()`.
    pub ignored_falsehood: Option<Location>,
    /// The first panic of a host function, which fails the case whatever catches it.
    pub panic: Option<Error>,
    /// What the fuzzer learns from the case. While this is set, the run is slow, and waits after
    /// each action of an `explore`.
    pub observations: Option<Observations>,
}

/// The progress of the outermost generator.
#[derive(Clone, Copy)]
pub(crate) struct Drawing {
    /// How many generators are at work inside each other.
    pub depth: usize,
    /// How often their functions have called `draw`.
    pub draws: usize,
    /// After so many draws, chance leans towards what is simplest, so that recursion ends.
    pub budget: usize,
}

impl Case {
    pub fn new(choices: Choices) -> Self {
        Self {
            choices,
            most_choices: 1 << 20,
            shown: Vec::new(),
            drawing: None,
            output: Some(String::new()),
            ignored_falsehood: None,
            panic: None,
            observations: None,
        }
    }

    /// Adds a line to the report, unless a generator is at work, whose result says it all.
    pub fn show(&mut self, name: impl Into<Cow<'static, str>>, value: Value) {
        if self.drawing.is_none() {
            self.shown.push((name.into(), value));
        }
    }

    /// Keeps text that the case prints, and says whether it takes care of that.
    pub(super) fn captures(&mut self, text: &str) -> bool {
        let Some(output) = &mut self.output else {
            return false;
        };
        output.push_str(&text[text.ceil_char_boundary(text.len().saturating_sub(OUTPUT_BYTES))..]);
        if output.len() > 2 * OUTPUT_BYTES {
            let cut = output.ceil_char_boundary(output.len() - OUTPUT_BYTES);
            output.replace_range(..cut, "...");
        }
        true
    }

    /// Whether an error must pass every `try`.
    pub(super) fn is_ended_by(&mut self, error: &Error) -> bool {
        if let ErrorDetail::Panic = error.detail() {
            self.panic.get_or_insert_with(|| error.clone());
            return true;
        }
        error.detail().is_discard()
    }
}

impl Machine {
    /// The case that is running.
    pub fn case(&mut self) -> Result<&mut Case> {
        self.case.as_deref_mut().ok_or_else(|| {
            error!(
                Type,
                "no test is running; use this in a deftest or a defproperty"
            )
        })
    }

    /// Prepares to [`run`](Self::run) a call.
    pub fn start_call(&mut self, function: &Value, arguments: Vec<Value>) -> Result<()> {
        self.enter_routine(Routine::Halt, 0)?;
        let count = self.place_arguments(0, arguments)?;
        self.invoke(function.clone(), 0, count, CallKind::Nested)
    }
}

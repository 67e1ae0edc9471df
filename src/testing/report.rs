//! What running a test has found.

use std::fmt;
use std::path::PathBuf;

use crate::error::Error;
use crate::value::Value;

/// The result of running a [`Test`](super::Test).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
#[must_use]
pub struct Report {
    /// How many cases ran to a verdict, without those that shrinking tried.
    pub cases: u64,
    /// How many further cases were discarded.
    pub discarded: u64,
    /// Whether any case had generated inputs, so that the seed matters.
    pub is_generated: bool,
    /// Each distinct way in which the test failed, in the order in which they were found.
    pub failures: Vec<Failure>,
    /// Why a case that passed may have been meant to fail, with the place.
    pub warning: Option<String>,
}

/// One way in which a test fails, on the simplest case that was found for it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Failure {
    /// The parameters under their names, and then each `draw` and each `action` in order.
    pub inputs: Vec<(String, Value)>,
    /// Why the case failed.
    pub error: Error,
    /// The end of what the case printed.
    pub output: String,
    /// Whether shrinking used up its budget, so that a simpler case may exist.
    pub gave_up_shrinking: bool,
    /// The choices that generate the case, for [`Test::record`](super::Test::record).
    pub choices: Vec<i128>,
    /// The file in the corpus that holds the case.
    pub saved_as: Option<PathBuf>,
}

impl Report {
    /// Whether the test has passed.
    pub fn is_ok(&self) -> bool {
        self.failures.is_empty()
    }

    /// Panics with the failures, if there are any. It is the last line of a `#[test]`.
    #[track_caller]
    pub fn assert_passed(&self) {
        let failures: Vec<_> = self.failures.iter().map(Failure::to_string).collect();
        assert!(
            self.is_ok(),
            "the test fails\n{}",
            failures.join("\n\nand it also fails\n")
        );
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (name, value) in &self.inputs {
            writeln!(f, "  {name} = {value:.1000}")?;
        }
        for line in self.output.lines() {
            writeln!(f, "  | {line}")?;
        }
        if self.gave_up_shrinking {
            writeln!(f, "  shrinking gave up, so a simpler case may exist")?;
        }
        self.error.fmt(f)
    }
}

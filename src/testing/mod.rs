//! Property testing and fuzzing.
//!
//! A [`Test`] is a test or a property that is written in Lisp, and may call the host. It can be
//! [checked](Test::check) on random cases, or [fuzzed](Test::fuzz).
//!
//! [`Value`](crate::Value), [`Program`] and [`Operations`] implement quickcheck's [`Arbitrary`],
//! and shrink to small cases. [`check`] runs a property from a seed.
//!
//! ```
//! use everlisp::Environment;
//! use everlisp::testing::{Program, Reference, check};
//!
//! let outcome = check(1, 50, |program: &Program| {
//!     let mut env = Environment::new();
//!     let mut reference = Reference::new(&env);
//!     for form in program.forms() {
//!         let ours = env.eval(form);
//!         let expected = reference.eval(form);
//!         if !Reference::agrees(&ours, &expected) {
//!             return Err(format!("{form} gave {ours:?}, not {expected:?}"));
//!         }
//!     }
//!     Ok(())
//! });
//! assert!(outcome.is_ok(), "{outcome:?}");
//! ```

mod coverage;
mod declared;
mod edits;
mod failures;
mod folder;
mod fuzz;
mod generate;
mod grammar;
mod options;
mod program;
mod reference;
mod report;
mod shrink;
mod trial;
mod values;

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};

use quickcheck::{Arbitrary, Gen};

use crate::compute::{panicked, take_panic};
use crate::environment::Environment;

pub use coverage::Coverage;
pub use declared::Test;
pub use fuzz::{Fuzzer, Progress};
pub use options::Options;
pub use program::{Operation, Operations, Program, Vocabulary};
pub use reference::Reference;
pub use report::{Failure, Report};

/// A copy of an environment that does not rework, lowers without fusions, and empties its caches
/// before each instruction. It is slow, and gives the same results in more steps.
pub fn unoptimised(env: &Environment) -> Environment {
    let mut plain = env.snapshot();
    plain.set_rework(false);
    plain.settings_mut().optimises = false;
    plain
}

/// A case that a property fails on, shrunk as far as it would go.
#[derive(Clone)]
#[non_exhaustive]
pub struct Counterexample<T, E = String> {
    /// The seed that reproduces the failure.
    pub seed: u64,
    /// The smallest failing case.
    pub case: T,
    /// Why the property failed on that case.
    pub reason: E,
}

impl<T: fmt::Debug, E: fmt::Display> fmt::Display for Counterexample<T, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "with seed {}, the property fails on\n{:?}\n{}",
            self.seed, self.case, self.reason
        )
    }
}

impl<T: fmt::Debug, E: fmt::Display> fmt::Debug for Counterexample<T, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl<T: fmt::Debug, E: fmt::Display> std::error::Error for Counterexample<T, E> {}

/// Tries a property on `cases` generated cases, and shrinks the first that fails. A given seed
/// always generates the same cases. A panic counts as a failure, and so does that of a host
/// function on this thread, even if Lisp code or the property caught it.
pub fn check<T: Arbitrary>(
    seed: u64,
    cases: usize,
    property: impl Fn(&T) -> Result<(), String>,
) -> Result<(), Counterexample<T>> {
    let failure = |case: T| {
        take_panic();
        let verdict = catch_unwind(AssertUnwindSafe(|| property(&case)));
        let reason = match (take_panic(), verdict) {
            (Some(panic), _) => Some(panic.message().to_owned()),
            (None, Err(panic)) => Some(panicked("it", &*panic).message().to_owned()),
            (None, Ok(verdict)) => verdict.err(),
        };
        reason.map(|reason| Counterexample { seed, case, reason })
    };
    let mut generator = Gen::from_size_and_seed(100, seed);
    let first = (0..cases).find_map(|_| failure(T::arbitrary(&mut generator)));
    std::iter::successors(first, |found| found.case.shrink().find_map(failure))
        .last()
        .map_or(Ok(()), Err)
}

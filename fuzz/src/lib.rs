//! What the fuzz targets have in common.

use everlisp::{Dialect, Environment, Limits};

#[path = "../../tests/suite/checks.rs"]
pub mod checks;

/// An environment whose limits are tight enough for thousands of runs a second.
pub fn environment(dialect: Dialect) -> Environment {
    let mut env = match dialect {
        Dialect::Everlisp => checks::sandbox(),
        _ => dialect.environment(),
    };
    env.set_limits(
        Limits::untrusted()
            .steps(5_000)
            .depth(200)
            .nesting(60)
            .memory(256 << 10),
    );
    env
}

/// The first byte chooses the dialect, and the main language gets the most.
pub fn dialect_and_rest(bytes: &[u8]) -> Option<(Dialect, &[u8])> {
    let (first, rest) = bytes.split_first()?;
    Some((
        Dialect::ALL
            .get(usize::from(first % 8))
            .copied()
            .unwrap_or_default(),
        rest,
    ))
}

pub fn require(verdict: checks::Verdict, case: impl std::fmt::Debug) {
    verdict.unwrap_or_else(|reason| panic!("{case:?}\n{reason}"));
}

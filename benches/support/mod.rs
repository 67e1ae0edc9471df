//! The states and inputs that the benchmarks have in common.

use everlisp::Environment;

pub fn with_bindings(count: usize) -> Environment {
    let mut env = Environment::new();
    (0..count).for_each(|n| env.bind(&format!("v{n}"), n).unwrap());
    env
}

/// The `n`th small input for a state with so many bindings. Consecutive ones are far apart.
pub fn increment(n: usize, bindings: usize) -> String {
    format!("(set! v{0} (+ v{0} 1))", n * 7_919 % bindings)
}

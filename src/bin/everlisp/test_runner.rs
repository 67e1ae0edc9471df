//! The `test` command, which runs the tests and properties that files declare.

use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use everlisp::testing::Test;
use everlisp::{Environment, Result};

use crate::options::Common;
use crate::{Verdict, console, files};

const SHOWN_BYTES: usize = 1_000;

pub fn run(paths: &[PathBuf], seed: Option<u64>, cases: u32, options: &Common) -> Result<Verdict> {
    let seed = seed.unwrap_or_else(|| {
        SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .map_or(0, |time| time.subsec_nanos().into())
    });
    let mut verdicts = Vec::new();
    for path in paths {
        match load(path, options) {
            Ok(environment) => {
                for test in Test::declared_in(&environment) {
                    verdicts.push(run_one(&test, &environment, seed, cases)?);
                }
            }
            Err(error) => {
                console::report(&error);
                verdicts.push(Verdict::Failure);
            }
        }
    }
    let failed = verdicts
        .iter()
        .filter(|verdict| **verdict == Verdict::Failure)
        .count();
    console::line(format_args!(
        "{} passed, {failed} failed",
        verdicts.len() - failed
    ))?;
    Ok(if failed == 0 {
        Verdict::Success
    } else {
        Verdict::Failure
    })
}

fn load(path: &Path, options: &Common) -> Result<Environment> {
    let mut environment = options.environment();
    environment.eval(files::read(path)?)?;
    Ok(environment)
}

fn run_one(test: &Test, environment: &Environment, seed: u64, cases: u32) -> Result<Verdict> {
    let Err(failure) = test.run(seed, cases as usize) else {
        let count = if test.is_property() {
            format!(" ({cases} cases)")
        } else {
            String::new()
        };
        return console::line(format_args!("ok      {}{count}", test.name()))
            .map(|()| Verdict::Success);
    };
    console::line(format_args!("FAILED  {}", test.name()))?;
    for (name, value) in &failure.case {
        console::line(format_args!(
            "  {name} = {}",
            environment.show(value, SHOWN_BYTES)
        ))?;
    }
    if test.is_property() {
        console::line(format_args!(
            "  repeat it with --seed {seed} --cases {cases}"
        ))?;
    }
    console::report(&failure.reason);
    Ok(Verdict::Failure)
}

//! The `test` and `fuzz` commands, which run the tests and properties that files declare.

mod fuzz;
mod reports;

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use everlisp::testing::{Coverage, Options, Test};
use everlisp::{Environment, Error, Recording, Result};

pub use fuzz::fuzz;

use crate::options::{Debugging, Search, Testing};
use crate::{Verdict, console, files};
use reports::Reporter;

/// How long a case runs before that is mentioned.
const PATIENCE: Duration = Duration::from_secs(3);
/// The extensions of the files that are taken from a folder.
const EXTENSIONS: [&str; 2] = ["sxn", "sx"];

pub fn test(arguments: &Testing) -> Result<Verdict> {
    let Testing {
        search,
        common,
        cases,
        ..
    } = arguments;
    let seed = search.seed();
    let coverage = arguments
        .coverage
        .as_ref()
        .map(|path| (path, Coverage::new()));
    let mut reporter = Reporter::new(search, common);
    let mut paths = Vec::new();
    for path in &arguments.files {
        gather(path, &mut paths)?;
    }
    if paths.is_empty() {
        return Err(Error::host("there are no .sxn or .sx files to test"));
    }
    let real = |path: &PathBuf| path.canonicalize().ok();
    if let Some(output) = arguments.coverage.as_ref().and_then(real)
        && paths.iter().filter_map(real).any(|path| path == output)
    {
        return Err(Error::host(format!(
            "--coverage would overwrite the test file {}",
            output.display()
        )));
    }
    for path in &paths {
        let mut environment = common.environment();
        coverage
            .iter()
            .for_each(|(_, coverage)| coverage.watch(&mut environment));
        if let Err(error) = files::read(path).and_then(|source| environment.eval(source)) {
            reporter.unloadable(&error);
            continue;
        }
        for test in search.tests_in(&environment) {
            let report = test.check(
                &search
                    .options(seed, &test, &environment)
                    .cases((*cases).into()),
            )?;
            let repeat = format!("--seed {seed} --cases {cases}");
            reporter.report(path, &test, &environment, &report, &repeat)?;
        }
    }
    if let Some((path, coverage)) = coverage {
        std::fs::write(path, coverage.lcov())
            .map_err(|cause| Error::host(format!("cannot write {}: {cause}", path.display())))?;
    }
    reporter.finish()
}

/// Adds a file, or the source files in and below a folder in order of their names. Hidden entries
/// and links to folders are passed over.
fn gather(path: &Path, paths: &mut Vec<PathBuf>) -> Result<()> {
    if !path.is_dir() {
        paths.push(path.to_owned());
        return Ok(());
    }
    let mut entries = std::fs::read_dir(path)
        .and_then(|entries| {
            entries
                .map(|entry| Ok(entry?.path()))
                .collect::<Result<Vec<_>, _>>()
        })
        .map_err(|cause| Error::host(format!("cannot read {}: {cause}", path.display())))?;
    entries.sort();
    for entry in entries {
        let is_hidden = entry
            .file_name()
            .is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        let is_source = entry
            .extension()
            .is_some_and(|own| EXTENSIONS.iter().any(|extension| own == *extension));
        let is_wanted = if entry.is_dir() {
            !entry.is_symlink()
        } else {
            is_source
        };
        if is_wanted && !is_hidden {
            gather(&entry, paths)?;
        }
    }
    Ok(())
}

/// Records the case of a test that `everlisp debug` is asked for.
pub fn record(arguments: &Debugging, name: &str, environment: &Environment) -> Result<Recording> {
    let test = Test::named(environment, name)?;
    let choices = match (&arguments.case, &arguments.corpus) {
        (Some(choices), _) => choices.clone(),
        (None, Some(folder)) => {
            let failure = test.saved_failure(&Options::new(0).corpus(folder))?;
            let missing = || {
                Error::host(format!(
                    "{} has no saved case on which {name} fails",
                    folder.display()
                ))
            };
            failure.ok_or_else(missing)?.choices
        }
        (None, None) => Vec::new(),
    };
    test.record(&choices)
}

impl Search {
    fn seed(&self) -> u64 {
        let now = SystemTime::now().duration_since(UNIX_EPOCH);
        self.seed
            .unwrap_or_else(|| now.map_or(0, |time| time.subsec_nanos().into()))
    }

    fn tests_in(&self, environment: &Environment) -> Vec<Test> {
        let mut tests = Test::declared_in(environment);
        tests.retain(|test| self.only.as_ref().is_none_or(|name| name == test.name()));
        tests
    }

    fn options(&self, seed: u64, test: &Test, environment: &Environment) -> Options {
        let name = test.name().to_owned();
        let environment = environment.snapshot();
        let options = Options::new(seed).on_slow_case(PATIENCE, move |inputs| {
            let lines = reports::input_lines(inputs, &environment);
            console::notify(format_args!(
                "{name} has been on one case for {} s; --max-steps would end it{}",
                PATIENCE.as_secs(),
                lines
                    .map(|line| format!("\n{line}"))
                    .collect::<Vec<_>>()
                    .concat(),
            ));
        });
        self.corpus.iter().fold(options, Options::corpus)
    }
}

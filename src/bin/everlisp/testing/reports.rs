//! How the results of tests read.

use std::path::Path;

use crate::commands::on_one_line;
use everlisp::testing::{Failure, Report, Test};
use everlisp::{Environment, Error, Result, Value};

use crate::options::{Common, Search};
use crate::{Verdict, console};

const SHOWN_BYTES: usize = 1_000;
/// The longest list of choices that is put on a command line.
const LONGEST_CASE: usize = 400;

/// Prints the reports of tests, and counts them.
pub struct Reporter<'a> {
    search: &'a Search,
    common: &'a Common,
    passed: usize,
    failed: usize,
}

impl<'a> Reporter<'a> {
    pub fn new(search: &'a Search, common: &'a Common) -> Self {
        Self {
            search,
            common,
            passed: 0,
            failed: 0,
        }
    }

    pub fn unloadable(&mut self, error: &Error) {
        console::report(error);
        self.failed += 1;
    }

    /// `repeat` holds the options that run the same cases again.
    pub fn report(
        &mut self,
        path: &Path,
        test: &Test,
        environment: &Environment,
        report: &Report,
        repeat: &str,
    ) -> Result<()> {
        let name = test.name();
        *if report.is_ok() {
            &mut self.passed
        } else {
            &mut self.failed
        } += 1;
        if report.is_ok() {
            console::line(
                match (report.is_generated, report.cases, report.discarded) {
                    (false, ..) => format!("ok      {name}"),
                    (true, cases, 0) => format!("ok      {name} ({cases} cases)"),
                    (true, cases, discarded) => {
                        format!("ok      {name} ({cases} cases, {discarded} discarded)")
                    }
                },
            )?;
        }
        for (index, failure) in report.failures.iter().enumerate() {
            console::line(match index {
                0 => format!("FAILED  {name}"),
                _ => format!("ALSO    {name} fails in another way"),
            })?;
            input_lines(&failure.inputs, environment).try_for_each(console::line)?;
            for line in failure.output.lines() {
                console::line(format_args!("  | {line}"))?;
            }
            if failure.gave_up_shrinking {
                console::line("  shrinking gave up, so a simpler case may exist")?;
            }
            if report.is_generated && index == 0 && !repeat.is_empty() {
                console::line(format_args!("  repeat it with {repeat}"))?;
            }
            if let Some(saved) = &failure.saved_as {
                console::line(format_args!("  saved as {}", saved.display()))?;
            }
            if !failure.choices.is_empty() && path != Path::new("-") {
                console::line(self.how_to_debug(path, name, failure))?;
            }
            console::report(&failure.error);
        }
        if let Some(warning) = &report.warning {
            console::notify(format_args!("warning: {name}: {warning}"));
        }
        Ok(())
    }

    fn how_to_debug(&self, path: &Path, name: &str, failure: &Failure) -> String {
        let choices: Vec<_> = failure.choices.iter().map(i128::to_string).collect();
        let choices = choices.join(",");
        let case = match &self.search.corpus {
            _ if choices.len() <= LONGEST_CASE => format!("--case={choices}"),
            Some(folder) => format!("--corpus {}", quoted(&folder.to_string_lossy())),
            None => return "  to debug it, save it with --corpus FOLDER".into(),
        };
        let path = quoted(&path.to_string_lossy());
        let name = quoted(name);
        format!(
            "  debug it with everlisp debug {path} --only {name} {case}{}",
            self.common.limit_options()
        )
    }

    pub fn finish(self) -> Result<Verdict> {
        if let (0, Some(name)) = (self.passed + self.failed, &self.search.only) {
            return Err(Error::host(format!("there is no test named {name}")));
        }
        console::line(format_args!(
            "{} passed, {} failed",
            self.passed, self.failed
        ))?;
        Ok(if self.failed == 0 {
            Verdict::Success
        } else {
            Verdict::Failure
        })
    }
}

pub fn input_lines(
    inputs: &[(String, Value)],
    environment: &Environment,
) -> impl Iterator<Item = String> {
    inputs.iter().map(|(name, value)| {
        // Each input takes one line, so that a tool can pick it out.
        let shown = environment.show(value, SHOWN_BYTES);
        format!("  {name} = {}", on_one_line(&shown))
    })
}

/// A word as a shell takes it.
fn quoted(word: &str) -> String {
    if !word.is_empty()
        && word
            .chars()
            .all(|char| char.is_alphanumeric() || "-_./+".contains(char))
    {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

//! The `fuzz` command.

use std::time::{Duration, Instant};

use everlisp::testing::{Fuzzer, Progress};
use everlisp::{Error, Result};

use super::reports::Reporter;
use crate::options::Fuzzing;
use crate::repl::watch_for_interrupts;
use crate::{Verdict, console, files};

/// How long one property runs before the next has its turn.
const TURN: Duration = Duration::from_millis(100);
/// How often a log gets a line of progress.
const LOG_INTERVAL: Duration = Duration::from_secs(2);

pub fn fuzz(arguments: &Fuzzing) -> Result<Verdict> {
    let Fuzzing {
        file,
        search,
        common,
        ..
    } = arguments;
    let seed = search.seed();
    let mut environment = common.environment();
    let interrupt = watch_for_interrupts(&mut environment, true);
    environment.eval(files::read(file)?)?;
    let mut searches = Vec::new();
    for test in search.tests_in(&environment) {
        let options = search.options(seed, &test, &environment);
        let options = arguments
            .jobs
            .iter()
            .fold(options, |options, jobs| options.jobs((*jobs).into()));
        let options = arguments
            .cases
            .iter()
            .fold(options, |options, cases| options.cases(*cases));
        searches.push((Fuzzer::new(&test, &options)?, test));
    }
    if searches.is_empty() && search.only.is_none() {
        return Err(Error::host(format!(
            "{} declares no properties",
            file.display()
        )));
    }

    let time = arguments.seconds.unwrap_or(match arguments.cases {
        Some(_) => Duration::MAX,
        None => Duration::from_secs(60),
    });
    let start = Instant::now();
    let mut status = console::Status::new(Some(LOG_INTERVAL));
    // Each property gets a first turn, however short the time is.
    'search: for round in 0.. {
        let open = searches
            .iter()
            .filter(|(fuzzer, _)| !fuzzer.is_over())
            .count();
        let left = time.saturating_sub(start.elapsed());
        if open == 0
            || round > 0 && left.is_zero()
            || searches.iter().any(|(fuzzer, _)| fuzzer.has_failed())
        {
            break;
        }
        for (fuzzer, test) in searches.iter_mut().filter(|(fuzzer, _)| !fuzzer.is_over()) {
            fuzzer.run(TURN.min(left / open as u32));
            status.show(describe(test.name(), fuzzer.progress()));
            if fuzzer.has_failed() || interrupt.is_triggered() {
                break 'search;
            }
        }
    }
    drop(status);
    if interrupt.is_triggered() {
        console::notify(format_args!(
            "interrupted after {:.1} s",
            start.elapsed().as_secs_f64()
        ));
    }
    // A second Ctrl-C stops the shrinking.
    interrupt.reset();

    let mut reporter = Reporter::new(search, common);
    for (fuzzer, test) in searches {
        let progress = fuzzer.progress();
        let report = fuzzer.finish()?;
        if report.cases == 0 && report.is_ok() {
            console::line(format_args!("skipped {}", test.name()))?;
            continue;
        }
        if report.is_generated {
            console::notify(describe(test.name(), progress));
        }
        // Other threads and a corpus both change which cases come.
        let repeat = match arguments.jobs == Some(1) && search.corpus.is_none() {
            true => format!("--seed {seed} --jobs 1 --cases {}", progress.cases),
            false => String::new(),
        };
        reporter.report(file, &test, &environment, &report, &repeat)?;
    }
    reporter.finish()
}

fn describe(name: &str, progress: Progress) -> String {
    let Progress {
        cases,
        elapsed,
        coverage,
        corpus,
        snapshots,
        ..
    } = progress;
    let seconds = elapsed.as_secs_f64();
    let rate = cases as f64 / seconds.max(1e-6);
    format!(
        "{name}: {seconds:.1} s, {cases} cases, {rate:.0} a second, coverage {coverage}, \
         corpus {corpus} ({snapshots} snapshots)"
    )
}

//! The `everlisp` command. It uses nothing but the library's public interface.

mod commands;
mod console;
mod dap;
mod debugger;
mod editor;
mod files;
mod forward;
mod history;
mod json;
mod options;
mod programs;
mod repl;
mod session;
mod testing;
mod tree;

use std::process::ExitCode;

use clap::Parser;
use everlisp::{Result, Source};

use options::{Arguments, Command};

/// Lisp programs allocate many small blocks, and this allocator is quick at those.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The outcome of a command that has already reported its own failures, if it had any.
#[derive(Clone, Copy, PartialEq)]
enum Verdict {
    Success,
    Failure,
}

fn main() -> ExitCode {
    let verdict = execute(Arguments::parse().into_command()).unwrap_or_else(|error| {
        console::report(&error);
        Verdict::Failure
    });
    match console::flush() {
        Ok(()) if verdict == Verdict::Success => ExitCode::SUCCESS,
        Ok(()) => ExitCode::FAILURE,
        Err(error) => {
            console::report(&error);
            ExitCode::FAILURE
        }
    }
}

fn execute(command: Command) -> Result<Verdict> {
    match command {
        Command::Run { files, common } => programs::run(
            files
                .iter()
                .map(|path| files::read(path))
                .collect::<Result<_>>()?,
            &common,
        ),
        Command::Eval { source, common } => {
            programs::run(vec![Source::new("<eval>", &source)], &common)
        }
        Command::Explain { source, common } => {
            programs::explain(Source::new("<explain>", &source), &common)
        }
        Command::Repl(options) => repl::start(&options),
        Command::Debug(arguments) => repl::debug(&arguments),
        Command::Dap(common) => dap::serve(&common),
        Command::History(arguments) => history::show(&arguments),
        Command::Test(arguments) => testing::test(&arguments),
        Command::Fuzz(arguments) => testing::fuzz(&arguments),
        Command::Forward { files, .. } => forward::check(files),
    }
}

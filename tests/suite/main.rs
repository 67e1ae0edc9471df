//! The tests that use the library and the command from outside.

mod awaiting;
mod builtins;
mod cases;
mod checks;
mod command;
mod commands;
mod coroutines;
#[cfg(unix)]
mod debugger;
mod diagnostics;
mod differences;
mod embedding;
mod files;
mod fingerprint;
mod fuzzing;
mod history;
mod hosting;
mod layers;
mod limits;
mod manual;
mod memory;
mod modules;
mod objects;
mod programs;
mod properties;
mod runs;
mod saved_runs;
mod searches;
#[cfg(feature = "serde")]
mod serde;
mod shrinking;
mod support;
#[cfg(unix)]
mod terminal;
mod test_command;
mod tests_in_lisp;
mod timeline;

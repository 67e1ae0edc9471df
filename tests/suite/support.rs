//! What the tests have in common.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;

use everlisp::testing::{Failure, Test};
use everlisp::{Context, Environment, ErrorKind, Limits, Result, Timeline, Value};

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The files with an extension in a directory of the project and below it, in order.
pub fn files_in(directory: impl AsRef<Path>, extension: &str) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(root().join(directory))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let mut files: Vec<_> = paths
        .flat_map(|path| {
            if path.is_dir() {
                files_in(path, extension)
            } else {
                vec![path]
            }
        })
        .collect();
    files.retain(|path| path.extension().is_some_and(|own| own == extension));
    files.sort();
    files
}

pub fn read(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(root().join(path)).unwrap()
}

/// Compares text with a file, or rewrites the file if `UPDATE_GOLDEN` is set.
pub fn assert_golden(path: impl AsRef<Path>, text: &str) {
    if std::env::var_os("UPDATE_GOLDEN").is_some() {
        std::fs::write(root().join(&path), text).unwrap();
    }
    assert_eq!(
        text,
        read(&path),
        "{} is out of date; UPDATE_GOLDEN=1 rewrites it",
        path.as_ref().display()
    );
}

#[derive(Debug)]
pub struct Finished {
    pub status: i32,
    pub output: String,
    pub errors: String,
}

pub fn command(directory: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_everlisp"));
    command
        .current_dir(directory)
        .args(arguments)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    command
}

pub fn finish(mut command: Command, input: &str) -> Finished {
    let mut child = command.spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let done = std::thread::scope(|scope| {
        // The command may be done before it has read everything.
        scope.spawn(move || stdin.write_all(input.as_bytes()));
        child.wait_with_output().unwrap()
    });
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Finished {
        status: done.status.code().expect("it was not killed"),
        output: text(done.stdout),
        errors: text(done.stderr),
    }
}

pub fn everlisp(arguments: &[&str], input: &str) -> Finished {
    finish(command(root(), arguments), input)
}

/// A temporary directory with these files in it.
pub fn directory_with(files: &[(&str, &[u8])]) -> tempfile::TempDir {
    let directory = tempfile::tempdir().unwrap();
    for (name, bytes) in files {
        let path = directory.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, bytes).unwrap();
    }
    directory
}

pub fn request(input: &str) -> String {
    format!("{}\n", serde_json::json!({ "input": input }))
}

pub fn answers(output: &str) -> Vec<serde_json::Value> {
    output
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

/// What `repl --json` answers to these inputs.
pub fn replies_to(
    options: &[&str],
    inputs: impl IntoIterator<Item = impl AsRef<str>>,
) -> Vec<serde_json::Value> {
    let requests: String = inputs
        .into_iter()
        .map(|input| request(input.as_ref()))
        .collect();
    answers(&everlisp(&[&["repl", "--json"], options].concat(), &requests).output)
}

pub fn environment_with(source: &str) -> Environment {
    let mut env = Environment::new();
    env.eval(source).unwrap();
    env
}

pub fn limited(limits: Limits) -> Environment {
    let mut env = Environment::new();
    env.set_limits(limits);
    env
}

#[track_caller]
pub fn printed(env: &mut Environment, source: &str) -> String {
    env.eval(source).unwrap().to_string()
}

pub fn diff(timeline: &Timeline, from: usize, to: usize) -> Vec<String> {
    let differences = timeline.diff(from, to).unwrap();
    differences.iter().map(ToString::to_string).collect()
}

#[track_caller]
pub fn failure(env: &mut Environment, source: &str) -> ErrorKind {
    env.eval(source).unwrap_err().kind()
}

/// Runs a test on a thread with the stack that Rust gives by default, whatever the test runner
/// does.
pub fn on_small_stack(test: impl FnOnce() + Send + 'static) {
    std::thread::Builder::new()
        .stack_size(2 << 20)
        .spawn(test)
        .unwrap()
        .join()
        .unwrap();
}

/// Adds `(ask question)`, which suspends the run with that request.
pub fn with_ask(mut env: Environment) -> Environment {
    let ask =
        |lisp: &mut Context, question: Value| -> Result<Value> { Err(lisp.suspend(question)) };
    env.register("ask", ask).unwrap();
    env
}

/// Evaluates a form 20,000 times, and counts the references to what `(token)` gives, two of which
/// are this function's own.
pub fn tokens_alive_after(mut env: Environment, form: &str) -> usize {
    let tokens = Arc::new(());
    let source = tokens.clone();
    env.register("token", move || Value::opaque(source.clone()))
        .unwrap();
    env.eval(format!("(for-each (lambda (i) {form}) (range 20000))"))
        .unwrap();
    Arc::strong_count(&tokens)
}

/// The last test that a source declares.
pub fn test_in(source: &str) -> Test {
    Test::declared_in(&environment_with(source)).pop().unwrap()
}

/// The inputs of a failure on one line, as `a = 1; b = 2`.
pub fn inputs(failure: &Failure) -> String {
    let lines = failure
        .inputs
        .iter()
        .map(|(name, value)| format!("{name} = {value}"));
    lines.collect::<Vec<_>>().join("; ")
}

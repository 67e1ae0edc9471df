//! The REPL and the debugger at a real terminal.

use std::process::Command;

use rexpect::session::{PtySession, spawn_command};

use crate::support::{directory_with, root};

/// The folder is the home, so that no history of the user's is touched.
fn spawn(home: &tempfile::TempDir, arguments: &[&str], prompt: &str) -> PtySession {
    let mut command = Command::new(env!("CARGO_BIN_EXE_everlisp"));
    command
        .current_dir(root())
        .args(arguments)
        .env("HOME", home.path())
        .env("TERM", "xterm")
        .env("NO_COLOR", "1");
    let mut session = spawn_command(command, Some(120_000)).unwrap();
    session.exp_string(prompt).unwrap();
    session
}

fn type_in(session: &mut PtySession, keys: &str, expected: &str) -> String {
    session.send(keys).unwrap();
    session.flush().unwrap();
    session.exp_string(expected).unwrap()
}

#[test]
fn lines_that_are_typed_ahead_or_pasted_all_run() {
    let home = directory_with(&[]);
    let mut repl = spawn(&home, &[], "0> ");
    type_in(
        &mut repl,
        "(defvar a 100)\r(defvar b 20)\r(+ a b 3)\r",
        "123",
    );
    repl.exp_string("2> ").unwrap();
    type_in(
        &mut repl,
        "\x1b[200~(set! a 700)\n(set! b\n  0)\n,undo\n(+ a b 7)\x1b[201~\r",
        "727",
    );
}

#[test]
fn a_continued_line_is_indented_except_in_a_string() {
    let home = directory_with(&[]);
    let mut repl = spawn(&home, &[], "0> ");
    type_in(&mut repl, "(list (list\r\"a\rb\"))\r", r#"(("a\nb"))"#);
    let history = std::fs::read_to_string(home.path().join(".everlisp_history")).unwrap();
    assert!(
        history.contains(r#"(list (list\n    "a\nb"))"#),
        "{history}"
    );
}

#[test]
fn one_reverse_watch_finds_the_bug_in_three_files() {
    let home = directory_with(&[]);
    let mut debugger = spawn(
        &home,
        &["debug", "examples/programs/warehouse/main.sxn"],
        "debug> ",
    );
    type_in(
        &mut debugger,
        "continue\rreverse-watch (map-get stock :tea)\r",
        "changes from 40 to 38",
    );
    debugger.exp_string("stock.sxn:7:3").unwrap();
    type_in(&mut debugger, "up\rlocals\r", "order = 1234");
}

#[test]
fn a_long_search_shows_progress_and_ctrl_c_says_where_it_leaves_you() {
    let home = directory_with(&[(
        "endless.sxn",
        b"(defvar never 0)\n(defun spin (n) (if (< n 0) (set! never 1)) (spin (+ n 1)))\n(spin 0)",
    )]);
    let program = home.path().join("endless.sxn");
    let mut debugger = spawn(&home, &["debug", program.to_str().unwrap()], "debug> ");
    type_in(&mut debugger, "continue\r", "searching, at step");
    type_in(&mut debugger, "\x03", "interrupted on the way forwards");
    debugger.exp_string(" in spin").unwrap();
}

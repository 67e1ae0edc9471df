//! The debugger, driven through standard input.

use crate::support::{assert_golden, command, directory_with, everlisp, finish};

#[test]
fn a_session_matches_its_golden_file() {
    let commands = "step\nbreak share\nbreak 5\nbreak\ncontinue\nlocals\nbacktrace\nlist\n\
                    finish\nnext 2\ncontinue\nprint (* amount 2)\ndelete\ncontinue\n\
                    reverse-watch amount\nreverse-watch balance\nrw balance\nwatch balance\n\
                    reverse-finish\nrn\nrs\nreverse-continue\nseek 4\nhelp\nnonsense\nquit\nstep";
    let done = everlisp(&["debug", "examples/programs/bank.sxn"], commands);
    assert_eq!(
        done.errors,
        "error[syntax]: there is no command nonsense; help lists them\n"
    );
    assert_golden("tests/files/debugger-session.txt", &done.output);
}

#[test]
fn output_is_not_repeated_and_breakpoints_work_backwards() {
    let directory = directory_with(&[(
        "loop.sxn",
        b"(defun show (n)\n  (print 'at n))\n(for-each show '(1 2 3))",
    )]);
    let done = finish(
        command(directory.path(), &["debug", "loop.sxn"]),
        "c\nb 2\nrc\nrc\np n\nd\nc\n",
    );
    let lines: Vec<_> = done
        .output
        .lines()
        .filter(|line| line.starts_with("at ") || *line == "2")
        .collect();
    assert_eq!(lines, ["at 1", "at 2", "at 3", "2"]);
}

#[test]
fn the_repl_debugs_a_form_in_any_dialect_and_changes_nothing() {
    let done = everlisp(
        &["repl"],
        "(defvar x 1)\n,debug (begin (set! x 2) (car x))\nc\np x\nq\nx",
    );
    assert!(
        done.output.ends_with("2\nleft the debugger\n1\n"),
        "{done:?}"
    );
    let done = everlisp(
        &["repl", "--dialect", "beagle"],
        ",debug ((lambda [a b] (car a)) 1 \"ok\")\nc\nlocals\np (cdr b)",
    );
    assert!(
        done.output.ends_with("a = 1\nb = \"ok\"\n\"k\"\n"),
        "{done:?}"
    );
}

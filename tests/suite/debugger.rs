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

/// What the debugger says to each command after its greeting, without the excerpts of source.
fn session(program: &str, commands: &str) -> String {
    let directory = directory_with(&[("p.sxn", program.as_bytes()), ("other.sxn", b"(list 1)")]);
    let script = format!("{} debug p.sxn 2>&1", env!("CARGO_BIN_EXE_everlisp"));
    let mut shell = std::process::Command::new("sh");
    shell.current_dir(directory.path()).args(["-c", &script]);
    shell
        .stdin(std::process::Stdio::piped())
        .stdout(std::process::Stdio::piped());
    let output = finish(shell, &commands.replace("; ", "\n")).output;
    let lines = output.lines().skip(4).filter(|line| !line.contains(" | "));
    lines.map(|line| format!("{}\n", line.trim_end())).collect()
}

const PLACES: &str = "(defmacro twice (form)
  `(begin ,form ,form))
(defvar tick (let ((n 0)) (lambda () (set! n (+ n 1)))))
(defun spin (n)
  (while (> n 0) (set! n (- n 1))))
(defun sum (a b)
  #| adds |#
  (+ (* a 2)
     b))
(twice (tick))
(spin 3)
(sum 1 2)
(sum 3 4)";

#[test]
fn each_breakpoint_stops_or_says_why_not() {
    let commands = "b tick; b spin; b 9 if (> a 1); b spni; b twice; b car; b 2; b 7; b 99; \
                    b nowhere.sxn:1; b other.sxn:1; b 9 if; b 9 if (; ); c; c; c; c; locals; c";
    assert_golden(
        "tests/files/debugger-places.txt",
        &session(PLACES, commands),
    );
}

const FRAMES: &str = "(defvar total 0)
(defun add (n)
  (set! total (+ total n)))
(defun safe (n)
  (try (div 10 n) (catch e 0)))
(defun run (items)
  (for-each (lambda (item) (add (safe item)) item) items)
  (print total)
  (div 1 (- total 7)))
(run '(5 0 2))";

#[test]
fn frames_watches_caught_errors_and_branches() {
    let commands = "watch totl; watch total; ; locals; up; locals; up; p items; bt; down 2; \
                    catch; c; finish; calls; catch off; c; watch (* total 2); rw (> total 5); \
                    set total 100; branch; c; rw total; ; branch 0; c; rn; ";
    assert_golden(
        "tests/files/debugger-frames.txt",
        &session(FRAMES, commands),
    );
}

#[test]
fn a_watch_keeps_to_its_variable() {
    let program = "(env-push) (defvar n 0) (defun tick () (set! n (+ n 1)))
(export-symbols '(tick)) (env-pop)
(defvar x 100)
(defun adder (x) (lambda (y) (+ x y)))
(defun f (x) (list x) (let ((x 50)) (tick) x) (set! x 2) (+ x 1))
(f 1) (f 7) (adder 3)";
    let commands = "b f; c; d; w x; ; ; rw x; ; ; ; b adder; c; d; c; rw n; ; ; ; ";
    let said = session(program, commands);
    let is_finding = |line: &&str| {
        ["x ", "n "].iter().any(|start| line.starts_with(start)) || line.ends_with("in adder")
    };
    assert_eq!(
        Vec::from_iter(said.lines().filter(is_finding)),
        [
            "x changes from 1 to 2",
            "x was 2, and goes out of scope",
            "x does not change after this, so nothing has moved",
            "x was 2, and goes out of scope",
            "x changes from 1 to 2",
            "x gets its first value, 1",
            "x does not change before this, so nothing has moved",
            "step 19 in adder",
            "n changes from 1 to 2",
            "n changes from 0 to 1",
            "n gets its first value, 0",
            "n does not change before this, so nothing has moved",
        ]
    );
}

//! The command line, the REPL and its JSON protocol.

use std::io::Read;

use serde_json::json;

use crate::support::{
    answers, command, directory_with, everlisp, finish, replies_to, request, root,
};

#[test]
fn run_shares_one_environment_and_prints_the_last_value() {
    let directory = directory_with(&[(
        "first.sxn",
        b"#!/usr/bin/env everlisp\n(defvar x 1) (print \"first\")",
    )]);
    assert_eq!(
        finish(
            command(directory.path(), &["run", "first.sxn", "-"]),
            "(list x \"s\")"
        )
        .output,
        "first\n(1 \"s\")\n"
    );
    assert_eq!(everlisp(&["eval", "(print 1)"], "").output, "1\n");
    assert_eq!(everlisp(&["eval", "-1"], "").output, "-1\n");
}

#[test]
fn the_exit_status_tells_failure_from_misuse() {
    for (arguments, status, start) in [
        (&["eval", "(car 1)"][..], 1, "error[type]: "),
        (
            &["run", "no-such-file"],
            1,
            "error[host]: cannot read no-such-file",
        ),
        (
            &["eval", "--max-steps", "100", "(while T)"],
            1,
            "error[limit]: ",
        ),
        (
            &["eval", "--max-memory", "1MiB", "(range 100000)"],
            1,
            "error[limit]: ",
        ),
        (
            &["eval", "--max-nesting", "1", "((f))"],
            1,
            "error[limit]: ",
        ),
        (&["eval", "--max-memory", "plenty", "1"], 2, "error"),
        (&["eval", "--dialect", "cobol", "1"], 2, "error"),
        (&["run"], 2, "error"),
        (&["frobnicate"], 2, "error"),
    ] {
        let done = everlisp(arguments, "");
        assert!(
            done.status == status && done.errors.starts_with(start) && done.output.is_empty(),
            "{arguments:?}: {done:?}"
        );
    }
    assert_eq!(
        everlisp(&["--version"], "").output,
        concat!("everlisp ", env!("CARGO_PKG_VERSION"), "\n")
    );
    assert!(everlisp(&["--help"], "").output.contains("forward"));
}

#[test]
fn a_closed_pipe_ends_the_command_quietly() {
    let mut child = command(root(), &["eval", "(while T (try (print 1) (catch e 0)))"])
        .spawn()
        .unwrap();
    child
        .stdout
        .take()
        .unwrap()
        .read_exact(&mut [0; 10])
        .unwrap();
    let done = child.wait_with_output().unwrap();
    assert!(done.status.success() && done.stderr.is_empty());
}

#[test]
fn a_piped_repl_reads_forms_over_lines_and_goes_on_after_errors() {
    let done = everlisp(
        &[],
        "(list 1\n  \")\n\")\n\n(car 1)\n,nonsense\n,undo x\n,doc cons\n,quit\n2",
    );
    assert_eq!(done.output, "(1 \")\\n\")\n(cons car cdr)\nA pair.\n");
    assert_eq!(done.errors.matches("error[").count(), 3);
    assert!(!done.errors.contains('\x1b'));
    assert!(everlisp(&[], "(list 1").errors.contains("never closed"));
}

#[test]
fn every_line_of_json_gets_one_answer() {
    let input = [
        request("(defvar x 1) (print \"a\") x"),
        "not json\n\n{\"input\": 1}\n".into(),
        request("(print 2)\n (car x)"),
        request(""),
        request(",undo"),
    ];
    let replies = answers(&everlisp(&["repl", "--json"], &input.concat()).output);
    assert_eq!(
        replies[0],
        json!({"value": "1", "output": "a\n", "version": 1})
    );
    assert!(
        replies[1..4]
            .iter()
            .all(|reply| reply["error"]["kind"] == "read" && reply["version"] == 1)
    );
    let error =
        json!({"kind": "type", "message": "car: expected a pair, got 1", "line": 2, "column": 2});
    assert_eq!(
        replies[4],
        json!({"error": error, "output": "2\n", "version": 1})
    );
    assert_eq!(
        (&replies[5]["value"], &replies[6]["version"], replies.len()),
        (&json!("#<undefined>"), &json!(0), 7)
    );
}

#[test]
fn json_survives_endless_output_and_unprintable_values() {
    let tower = "(fold (lambda (i x) (cons x x)) 0 (range 99))";
    let inputs = [
        "(while T (try (print \"spam\") (catch e 0)))",
        tower,
        &format!("(defvar tower {tower})"),
    ];
    let replies = replies_to(&["--max-memory", "64KiB"], inputs);
    assert_eq!(
        (&replies[0]["error"]["kind"], &replies[1]["error"]["kind"]),
        (&json!("limit"), &json!("limit"))
    );
    assert!(replies[2]["value"].as_str().unwrap().ends_with("...") && replies[2]["version"] == 1);
}

#[test]
fn every_builtin_is_documented() {
    let names = everlisp::Environment::new().names();
    let replies = replies_to(&[], names.iter().map(|name| format!(",doc {name}")));
    assert!(names.len() > 200 && replies.len() == names.len());
    names.iter().zip(replies).for_each(|(name, reply)| {
        assert!(reply["value"].as_str().unwrap().contains(name), "{reply}");
    });
}

#[test]
fn an_amendment_mentions_the_inputs_that_it_skips() {
    let replies = replies_to(
        &[],
        ["(defvar xs '(1))", "(car xs)", ",amend 1 (defvar xs ())"],
    );
    let notice = replies[2]["notices"][0].as_str().unwrap();
    assert!(
        notice.starts_with("skipped an input that fails at (car xs): "),
        "{notice}"
    );
    assert_eq!(replies[1].get("notices"), None);
}

#[test]
fn programs_cannot_fill_the_process_with_names() {
    let flood = |round| {
        format!(
            "(let ((long (join (map ->string (range 20000)) \"\")))
               (for-each (lambda (i) (sym (concat long \"-{round}-\" (->string i)))) (range 60)))"
        )
    };
    let inputs = (0..16)
        .map(flood)
        .chain(["(defvar never-seen-before 1)".into()]);
    let replies = replies_to(&["--max-memory", "16MiB"], inputs);
    assert_eq!(replies[0].get("error"), None);
    let refusal = replies[15]["error"]["message"].as_str().unwrap();
    assert!(
        refusal.contains("that this process has for them"),
        "{refusal}"
    );
    assert_eq!(replies[16]["value"], "1");
}

#[test]
fn a_dialect_names_no_helper_in_its_errors() {
    for (dialect, input, message) in [
        (
            "lisp-rs",
            "(if)",
            "malformed if: expected (if test then else)",
        ),
        ("beagle", "(1 2)", "1 is not a function"),
        ("chrysalisp", "(defun list () 1)", "list is defined already"),
    ] {
        assert_eq!(
            replies_to(&["--dialect", dialect], [input])[0]["error"]["message"],
            message
        );
    }
}

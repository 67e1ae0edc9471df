//! `import` and `forward`, on real files.

use crate::support::{Finished, command, directory_with, finish};

fn run(files: &[(&str, &[u8])], arguments: &[&str], input: &str) -> Finished {
    finish(command(directory_with(files).path(), arguments), input)
}

const COUNTER: &[u8] = b"(print \"loading\") (import \"./step.sxn\")
    (env-push) (defvar n 0) (defun next () (set! n (+ n step))) (export-symbols '(next)) (env-pop)";

#[test]
fn a_file_is_imported_once_and_relative_to_its_importer() {
    let main: &[u8] = b"(import \"./lib/counter.sxn\") (import \"app/lib/../lib/counter.sxn\") \
          (list (next) (next) (bound? 'n))";
    let files = [
        ("app/main.sxn", main),
        ("app/lib/counter.sxn", COUNTER),
        ("app/lib/step.sxn", b"(defvar step 5)"),
    ];
    assert_eq!(
        run(&files, &["run", "app/main.sxn"], "").output,
        "loading\n(5 10 ())\n"
    );
}

#[test]
fn an_import_is_undone_and_can_go_to_another_environment() {
    let files = [("counter.sxn", COUNTER), ("step.sxn", b"(defvar step 1)")];
    let inputs = "(begin (import \"counter.sxn\") 0)\n,undo\n\
                  (let ((e (env-push (env)))) (import \"counter.sxn\" e) \
                  (list ((get 'next e)) (get 'next)))";
    assert_eq!(
        run(&files, &["repl"], inputs).output,
        "loading\n0\nat version 0: start\nloading\n(1 ())\n"
    );
}

#[test]
fn a_failed_import_names_the_files_and_changes_nothing() {
    let files: [(&str, &[u8]); 4] = [
        ("a.sxn", b"(defvar half 1) (env-push) (import \"./b.sxn\")"),
        ("b.sxn", b"(import \"./a.sxn\")"),
        ("c.sxn", b"(defvar half 1)\n(import \"./missing.sxn\")"),
        ("d.sxn", b"(defvar half 1) (env-push)\n(car 1)"),
    ];
    for (file, named) in [
        ("a.sxn", "a.sxn -> b.sxn -> a.sxn"),
        ("c.sxn", "missing.sxn"),
        ("c.sxn", "c.sxn:2:1"),
        ("d.sxn", "d.sxn:2:1"),
    ] {
        let done = run(
            &files,
            &["repl"],
            &format!(
                "(import \"{file}\")\n(try (import \"{file}\") (catch e (bound? 'half)))\n,tree"
            ),
        );
        assert!(
            done.errors.contains(named) && done.output == "()\n* 0: start\n",
            "{done:?}"
        );
    }
}

#[test]
fn chrysalisp_imports_into_the_environment_of_a_call() {
    let files: [(&str, &[u8]); 1] = [("m.inc", b"(defq +k 2) (defun f () +k)")];
    let source = "(list ((lambda () (import \"m.inc\") (f))) (get 'f))";
    assert_eq!(
        run(&files, &["eval", "--dialect", "chrysalisp", source], "").output,
        "(2 :nil)\n"
    );
}

#[test]
fn source_files_read_the_same_however_they_are_saved() {
    let text = "; größe\n(defvar s \"ä\nb\")\n\t(print (string-length s) s)";
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(unit).collect::<Vec<_>>()
    };
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    for bytes in [
        marked.clone().into_bytes(),
        text.replace('\n', "\r").into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
    ] {
        for arguments in [["run", "f.sxn"], ["eval", "(import \"f.sxn\")"]] {
            assert_eq!(
                run(&[("f.sxn", &bytes)], &arguments, "").output,
                "3 ä\nb\n",
                "{bytes:?}"
            );
        }
    }
}

#[test]
fn forward_lists_uses_before_definitions() {
    let text: &[u8] = b"; (late) in a comment\n\
                        (defun early () (late (late)) (early) (unknown) \"(late)\")\n(m)\n\
                        (defun late () (late))\n(defmacro m () (late))";
    let files = [("a.lisp", text), ("b.sxn", text), ("c.txt", text)];
    assert_eq!(
        run(&files, &["forward", "a.lisp", "c.txt"], "").output,
        "a.lisp (2) late\na.lisp (2) late\na.lisp (3) m\n"
    );
    let done = run(&files, &["forward"], "gone.vp\r\nb.sxn\r\n");
    assert!(
        done.status == 1 && done.errors.contains("gone.vp") && done.output.lines().count() == 3,
        "{done:?}"
    );
}

#[test]
fn in_chrysalisp_each_further_dot_goes_up_a_folder() {
    let files = [
        (
            "a/b/main.lisp",
            "(import {././one.inc}) (import {./././two.inc}) (print {sum } (+ one two) :!)",
        ),
        ("a/one.inc", "(defq one 1)"),
        ("two.inc", "(defq two 2)"),
    ];
    let files = files.map(|(name, text)| (name, text.as_bytes()));
    let done = run(
        &files,
        &["run", "--dialect", "chrysalisp", "a/b/main.lisp"],
        "",
    );
    assert_eq!(done.output, "sum 3:!\n:nil\n", "{done:?}");
}

#[test]
fn forward_reads_each_file_in_its_own_language() {
    let files = [
        (
            "a.lisp",
            "(print {;} {(it's)} (it's) #|(a.b))\n(defun it's ())\n(defun a.b ())",
        ),
        (
            "b.sxn",
            "{#\\; (f) 1 (g) 2 (h)} #| (f) |#\n(define (f)\n  (define (h) 1))\n(define g 1)",
        ),
    ]
    .map(|(name, text)| (name, text.as_bytes()));
    assert_eq!(
        run(&files, &["forward", "a.lisp", "b.sxn"], "").output,
        "a.lisp (1) it's\na.lisp (1) a.b\nb.sxn (1) f\nb.sxn (1) g\n"
    );
}

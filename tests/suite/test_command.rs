//! The commands `test` and `fuzz`.

use std::io::{BufRead, BufReader};

use crate::support::{Finished, command, directory_with, finish};

fn without_debug_line(output: &str) -> String {
    output
        .split_inclusive('\n')
        .filter(|line| !line.starts_with("  debug it"))
        .collect()
}

fn run(directory: &tempfile::TempDir, call: &str, input: &str) -> Finished {
    finish(
        command(directory.path(), &Vec::from_iter(call.split(' '))),
        input,
    )
}

#[test]
fn tests_are_isolated_and_a_failure_can_be_repeated() {
    let source = "(defvar count 0)
(deftest first (set! count (+ count 1)) (= count 1))
(defproperty second ((n (gen-choice 1 2))) (set! count (+ count n)) (when (> count 2) (error)))
(defproperty short ((words (gen-list (gen-string))) (m (gen-map (gen-integer 0 9) \
  (gen-one-of (gen-float 0 1) (gen-apply - (gen-integer))))))
  (length< words 3))";
    let directory = directory_with(&[("t.sxn", source.as_bytes())]);
    let run = |options: &[&str]| {
        finish(
            command(directory.path(), &[&["test", "t.sxn"], options].concat()),
            "",
        )
    };
    let done = run(&[]);
    let seed = done
        .output
        .split("--seed ")
        .nth(1)
        .unwrap()
        .split(' ')
        .next()
        .unwrap();
    let wanted = format!(
        "ok      first\nok      second (100 cases)\nFAILED  short\n  words = \
         (\"\" \"\" \"\")\n  m = {{}}\n  repeat it with --seed {seed} --cases 100\n\
         2 passed, 1 failed\n"
    );
    assert_eq!(
        (
            done.status,
            &without_debug_line(&done.output),
            done.errors.contains("t.sxn:5:3")
        ),
        (1, &wanted, true)
    );
    assert_eq!(run(&["--seed", seed]).output, done.output);
}

#[test]
fn a_folder_is_searched_and_only_the_failing_case_prints() {
    let directory = directory_with(&[
        (
            "t/b/deep.sxn",
            b"(defproperty loud ((n (gen-integer 0 99))) (print n) (< n 9))",
        ),
        ("t/a.sxn", b"(deftest quiet (print 1))"),
        ("t/notes.txt", b"("),
        ("t/.hidden/c.sxn", b"("),
    ]);
    assert_eq!(
        without_debug_line(&run(&directory, "test t --seed 1", "").output),
        "ok      quiet\nFAILED  loud\n  n = 9\n  | 9\n  \
         repeat it with --seed 1 --cases 100\n1 passed, 1 failed\n"
    );
    assert_eq!(run(&directory, "test t --only quiet", "").status, 0);
    assert!(
        run(&directory, "test t --only nothing", "")
            .errors
            .contains("no test named nothing")
    );
}

#[test]
fn coverage_lists_lines_and_branches() {
    let source = b"(defun sign (n)\n  (if (< n 0)\n      (- 1)\n      (+ 1)))
                   (deftest t (sign 1) (sign 2))";
    let directory = directory_with(&[("t.sxn", source)]);
    assert_eq!(
        run(&directory, "test t.sxn --coverage out.info", "").status,
        0
    );
    assert!(
        run(&directory, "test . --coverage t.sxn", "")
            .errors
            .contains("would overwrite")
    );
    let lcov = std::fs::read_to_string(directory.path().join("out.info")).unwrap();
    for line in [
        "SF:t.sxn",
        "DA:2,2",
        "DA:3,0",
        "DA:4,2",
        "BRF:2",
        "BRH:1",
        "end_of_record",
    ] {
        assert!(lcov.lines().any(|own| own == line), "{line} in {lcov}");
    }
}

#[test]
fn a_finding_opens_in_the_debugger_with_one_command() {
    let source = b"(defproperty fine ((n (gen-integer))) T)
                   (defproperty magic ((n (gen-integer))) (div 1 (+ n 4242)) (!= n -31337))";
    let directory = directory_with(&[("t.sxn", source)]);
    let found = run(&directory, "fuzz t.sxn --seed 1 --corpus saved", "");
    assert!(
        found.status == 1 && found.errors.contains("a second, coverage"),
        "{found:?}"
    );
    let wanted = found
        .output
        .split("  n = ")
        .nth(1)
        .unwrap()
        .lines()
        .next()
        .unwrap();
    let printed = found
        .output
        .split("debug it with everlisp ")
        .nth(1)
        .unwrap()
        .lines()
        .next()
        .unwrap();
    for call in [printed, "debug t.sxn --corpus saved --only magic"] {
        assert!(
            run(&directory, call, "print n\n")
                .output
                .ends_with(&format!("\n{wanted}\n"))
        );
    }
    assert_eq!(
        run(&directory, "test t.sxn --cases 1 --corpus saved", "").status,
        1
    );
    assert_eq!(
        run(&directory, "debug t.sxn --corpus saved --only fine", "").status,
        1
    );
}

#[cfg(unix)]
#[test]
fn ctrl_c_ends_fuzzing_with_a_report() {
    let directory = directory_with(&[("t.sxn", b"(defproperty fine ((n (gen-integer))) T)")]);
    let mut child = command(
        directory.path(),
        &["fuzz", "t.sxn", "--jobs", "1", "--seconds", "600"],
    )
    .spawn()
    .unwrap();
    let mut progress = BufReader::new(child.stderr.take().unwrap());
    progress.read_line(&mut String::new()).unwrap();
    let kill = format!("kill -INT {}", child.id());
    std::process::Command::new("sh")
        .args(["-c", &kill])
        .status()
        .unwrap();
    let done = child.wait_with_output().unwrap();
    assert!(
        done.status.success() && done.stdout.ends_with(b"1 passed, 0 failed\n"),
        "{done:?}"
    );
}

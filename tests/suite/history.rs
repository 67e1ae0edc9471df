//! The `history` command, and the REPL's views of a long history.

use everlisp::{Environment, Timeline};

use crate::support::{command, directory_with, finish, replies_to};

#[test]
fn it_reads_a_file_that_is_locked_and_changes_nothing() {
    let directory = directory_with(&[]);
    let path = directory.path().join("t");
    let mut open = Timeline::open(&path, Environment::new()).unwrap();
    for input in ["(defvar x 1) ; one", "(set! x 2)", "(set! x 3)"] {
        open.eval(input).unwrap();
    }
    open.undo(2).unwrap();
    open.eval("(set! x (* x 10))").unwrap();
    open.tag("ten").unwrap();
    let bytes = std::fs::read(&path).unwrap();
    let run = |call: &str| {
        finish(
            command(directory.path(), &Vec::from_iter(call.split(' '))),
            "",
        )
    };

    assert!(
        run("history t")
            .output
            .ends_with("│ o 3: (set! x 3)\n* 4 [ten]: (set! x (* x 10))\n")
    );
    assert_eq!(run("history t --diff 3 ten").output, "~ x = 3 -> 10\n");
    assert_eq!(
        run("history t --export ten").output,
        "(defvar x 1) ; one\n(set! x (* x 10))\n"
    );
    assert!(
        run("history t --compact short --keep 2")
            .output
            .starts_with("wrote 2 of 5 versions")
    );
    assert_eq!(run("history short --diff 1 4").output, "~ x = 1 -> 10\n");
    for refused in [
        "t --compact t",
        "short --export 4",
        "t --export 9",
        "missing",
        ".",
    ] {
        assert_eq!(run(&format!("history {refused}")).status, 1, "{refused}");
    }
    assert_eq!(run("history t --keep 2").status, 2);
    assert_eq!(std::fs::read(&path).unwrap(), bytes);
    let mut short = Timeline::open(directory.path().join("short"), Environment::new()).unwrap();
    assert_eq!(short.eval("(set! x (+ x 1))").unwrap(), 11);
}

#[test]
fn tree_and_blame_show_what_is_near_unless_asked_for_all() {
    let mut inputs: Vec<_> = (1..=60).map(|n| format!("(defvar x {n})")).collect();
    inputs.extend([",goto 30", ",tree", ",tree all", ",blame x", ",blame x all"].map(String::from));
    let replies = replies_to(&[], inputs);
    let lines = |index: usize| Vec::from_iter(replies[index]["value"].as_str().unwrap().lines());
    assert_eq!(lines(61)[10], "* 30: (defvar x 30)");
    assert_eq!(lines(61)[20], "and 41 more versions; ,tree all shows them");
    assert_eq!(lines(63)[0], "10 earlier changes; ,blame x all shows them");
    assert_eq!([62, 63, 64].map(|index| lines(index).len()), [61, 41, 60]);
}

//! The undo tree.

use everlisp::{Dialect, Environment, ErrorKind, Timeline};

use crate::support::diff;

fn timeline_of(inputs: &[&str]) -> Timeline {
    let mut timeline = Timeline::new(Environment::new());
    inputs
        .iter()
        .for_each(|input| _ = timeline.eval(*input).unwrap());
    timeline
}

const COUNTER: &str = "(defvar tick (let ((n 0)) (set! n 5) (lambda () (set! n (+ n 1)))))";

#[test]
fn only_a_lasting_change_makes_a_version() {
    let mut timeline = timeline_of(&["(defvar x 1)", COUNTER, "(defvar props (env 1))"]);
    for idle in [
        "(set! x 1)",
        "(begin (set! x 2) (set! x 1))",
        "(speculate (tick))",
        "(let ((n 0)) (set! n 1) (lambda () (set! n 2)))",
        "(def (env 1) 'a 1)",
        "(begin (env-push) (defvar y 1) (env-pop))",
    ] {
        timeline.eval(idle).unwrap();
        assert_eq!(timeline.current().number(), 3, "{idle}");
    }
    for (lasting, number) in [
        "(set! x 1.0)",
        "(tick)",
        "(gensym)",
        "(random 5)",
        "(def props 'a 1)",
        "(defconst x 1.0)",
        "(env-push)",
    ]
    .into_iter()
    .zip(4..)
    {
        timeline.eval(lasting).unwrap();
        assert_eq!(
            (timeline.current().number(), timeline.current().input()),
            (number, lasting)
        );
    }
}

#[test]
fn a_diff_names_bindings_and_captured_variables_across_branches() {
    let mut timeline = timeline_of(&[
        COUNTER,
        "(defvar x 1) (defvar y 1)",
        "(tick) (set! x 2) (undef (env) 'y)",
    ]);
    timeline.go_to(2).unwrap();
    timeline
        .eval("(defvar z 3) (set-symbol-value 's 4)")
        .unwrap();
    assert_eq!(diff(&timeline, 0, 1), ["+ tick = #<lambda:()>"]);
    assert_eq!(
        diff(&timeline, 2, 3),
        ["~ x = 1 -> 2", "- y = 1", "~ n = 5 -> 6 (captured)"]
    );
    assert_eq!(
        diff(&timeline, 3, 4),
        [
            "~ x = 2 -> 1",
            "+ y = 1",
            "+ z = 3",
            "~ n = 6 -> 5 (captured)",
            "+ s = 4 (symbol value)"
        ]
    );
    assert_eq!(diff(&timeline, 4, 4), [""; 0]);
}

#[test]
fn a_diff_looks_into_modules_of_any_size() {
    for size in [3, 300] {
        let fill = format!(
            "(for-each (lambda (i) (def (env) (sym (concat \"v\" (->string i))) i)) (range {size}))"
        );
        let timeline = timeline_of(&["(env-push)", &fill, "(set! v2 'new) (defvar extra 1)"]);
        assert_eq!(
            diff(&timeline, 2, 3),
            [
                "+ extra = 1 (in an environment)",
                "~ v2 = 2 -> new (in an environment)"
            ]
        );
        assert_eq!(diff(&timeline, 0, 3).len(), size + 2);
    }
}

#[test]
fn blame_follows_the_current_branch() {
    let mut timeline = timeline_of(&["(defvar x 1)", COUNTER, "(set! x 2)"]);
    timeline.undo(1).unwrap();
    timeline.eval("(set! x (tick))").unwrap();
    let blamed = |name| {
        timeline
            .blame(name)
            .iter()
            .map(|(version, _)| *version)
            .collect::<Vec<_>>()
    };
    assert_eq!(
        (blamed("x"), blamed("n"), blamed("nothing")),
        (vec![1, 4], vec![4], vec![])
    );
}

#[test]
fn the_host_commits_and_amending_replays_its_bindings() {
    let mut timeline = timeline_of(&["(defvar price 1)", COUNTER]);
    let mut changed = timeline.environment().snapshot();
    changed.bind("count", 3).unwrap();
    timeline.commit("set the count", changed).unwrap();
    timeline.eval("(defvar total (* price count))").unwrap();
    assert_eq!(timeline.amend(1, "(defvar price 10)").unwrap(), 30);
    assert_eq!(
        (
            timeline.current().number(),
            timeline.version(7).unwrap().input()
        ),
        (8, "set the count")
    );

    let mut changed = timeline.environment().snapshot();
    changed.eval("(tick)").unwrap();
    timeline.commit("tick from Rust", changed).unwrap();
    assert_eq!(
        timeline.amend(5, "(defvar price 2)").unwrap_err().kind(),
        ErrorKind::Host
    );
    assert_eq!(
        [0, 1].map(|version| timeline.amend(version, "1").unwrap_err().kind()),
        [ErrorKind::Range; 2]
    );
    assert_eq!(timeline.versions().count(), 10);
}

#[test]
fn amending_does_not_replay_writes_that_changed_nothing() {
    const ADDER: &str = "(defvar add (let ((n 0)) (lambda (more) (set! n (+ n more)))))";
    let mut timeline = timeline_of(&[ADDER, "(defvar x (add 1))", "(defvar x x)", "(add 0)"]);
    let mut changed = timeline.environment().snapshot();
    changed.bind("y", 5).unwrap();
    timeline.commit("set y", changed).unwrap();
    timeline.amend(2, "(defvar x (add 2))").unwrap();
    assert_eq!(
        timeline.eval("(list x (add 0) y)").unwrap().to_string(),
        "(2 2 5)"
    );
}

#[test]
fn an_unrelated_environment_can_be_committed_and_saved() {
    let mut timeline = timeline_of(&[COUNTER, "(defvar x 1)", "(tick)"]);
    timeline
        .commit("revert", timeline.at(1).unwrap().child())
        .unwrap();
    assert_eq!(
        diff(&timeline, 3, 4),
        [
            "- x = 1",
            "~ n = 6 -> 5 (captured)",
            "~ global layers = 2 -> 3"
        ]
    );
    let mut loaded =
        Timeline::from_bytes(&timeline.to_bytes().unwrap(), Environment::new()).unwrap();
    assert_eq!(loaded.eval("(tick)").unwrap(), 6);
    assert_eq!(
        timeline
            .commit("", Dialect::Beagle.environment())
            .unwrap_err()
            .kind(),
        ErrorKind::Host
    );
}

#[test]
fn a_bounded_history_keeps_the_newest_and_the_current() {
    let mut timeline = timeline_of(&["(defvar x 1)", "(set! x 2)"]);
    let numbers = |timeline: &Timeline| {
        timeline
            .versions()
            .map(everlisp::Version::number)
            .collect::<Vec<_>>()
    };
    timeline.tag("side").unwrap();
    timeline.undo(1).unwrap();
    timeline.set_capacity(4);
    (3..7).for_each(|n| _ = timeline.eval(format!("(set! x {n})")).unwrap());
    assert_eq!(
        (numbers(&timeline), timeline.tags().count()),
        (vec![3, 4, 5, 6], 0)
    );
    assert_eq!(
        (
            timeline.undo(4).unwrap_err().kind(),
            timeline.current().number()
        ),
        (ErrorKind::Range, 6)
    );
    timeline.undo(3).unwrap();
    timeline.set_capacity(2);
    assert_eq!(
        (numbers(&timeline), timeline.eval("x").unwrap()),
        (vec![3, 4], 3.into())
    );
    assert_eq!(
        numbers(&Timeline::from_bytes(&timeline.to_bytes().unwrap(), Environment::new()).unwrap()),
        [3, 4]
    );
}

#[test]
fn a_closure_that_only_the_host_holds_has_a_history() {
    let counter = "(let ((n 0)) (set! n 10) (lambda () (set! n (+ n 1))))";
    let mut timeline = Timeline::new(Environment::new());
    let handler = timeline.eval(counter).unwrap();
    let click = |timeline: &mut Timeline, handler: &everlisp::Value| {
        let mut env = timeline.environment().snapshot();
        let count = env.call(handler, [0; 0]).unwrap();
        timeline.commit("click", env).unwrap();
        count
    };
    assert_eq!(
        [(); 3].map(|()| click(&mut timeline, &handler)),
        [11, 12, 13]
    );
    assert_eq!(
        timeline.diff(0, 1).unwrap()[0].to_string(),
        "~ n = 10 -> 11 (captured)"
    );
    timeline.undo(1).unwrap();
    assert_eq!(click(&mut timeline, &handler), 13);
    timeline.go_to(0).unwrap();
    assert_eq!(click(&mut timeline, &handler), 11);

    let stranger = Environment::new()
        .eval("(let ((n 0)) (lambda () (set! n (+ n 1))))")
        .unwrap();
    assert_eq!([(); 2].map(|()| click(&mut timeline, &stranger)), [1, 2]);
    timeline.undo(2).unwrap();
    assert_eq!(click(&mut timeline, &stranger), 1);
}

#[test]
fn the_cells_that_an_idle_input_leaves_in_an_amendment_make_no_version() {
    let mut timeline = Timeline::new(Environment::new());
    timeline.eval("(defvar x 1)").unwrap();
    timeline
        .eval("(let ((n 0) (f ())) (set! f (lambda () f)) (speculate 0) f)")
        .unwrap();
    timeline.eval("x").unwrap();
    timeline.amend(1, "(defvar x 2)").unwrap();
    timeline.eval("x").unwrap();
    assert_eq!(timeline.current().number(), 2);
}

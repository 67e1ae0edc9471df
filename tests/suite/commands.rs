//! Calls and commands as the inputs of a timeline.

use everlisp::{Environment, ErrorKind, Timeline, Value};

use crate::checks::tally::{Score, Tally, environment};
use crate::support::printed;

const COUNTER: &str = "(defun counter (n) (lambda (by) (set! n (+ n by))))";

fn started(source: &str) -> Timeline {
    let mut env = environment();
    env.eval(COUNTER).unwrap();
    let mut timeline = Timeline::new(env);
    timeline.eval(source).unwrap();
    timeline
}

/// A timeline, after the same one as it is saved and loaded.
fn loaded_and_live(timeline: Timeline) -> [Timeline; 2] {
    [
        Timeline::from_bytes(&timeline.to_bytes().unwrap(), environment()).unwrap(),
        timeline,
    ]
}

fn look(timeline: &Timeline, source: &str) -> String {
    printed(&mut timeline.environment().snapshot(), source)
}

#[test]
fn an_amendment_runs_a_command_again() {
    let mut timeline = started("(score! 1)");
    timeline.run("score!", [10]).unwrap();
    assert_eq!(timeline.current().input(), "(score! 10)");
    assert_eq!(
        timeline.run("scor", [1]).unwrap_err().kind(),
        ErrorKind::Unbound
    );
    for mut timeline in loaded_and_live(timeline) {
        assert_eq!(timeline.amend(1, "(score! 500)").unwrap(), 510);
        assert_eq!(timeline.amend_with_command(3, "score!", [7]).unwrap(), 17);
    }
}

#[test]
fn a_commit_that_changed_an_object_is_not_replayed() {
    let mut timeline = started("(score! 1)");
    let mut env = timeline.environment().snapshot();
    env.singleton_mut::<Score>().unwrap().0 += 10;
    timeline.commit("add 10", env).unwrap();
    for mut timeline in loaded_and_live(timeline) {
        let error = timeline.amend(1, "(score! 500)").unwrap_err();
        assert!(error.message().contains("cannot be replayed"), "{error}");
    }
}

#[test]
fn a_call_that_changed_nothing_may_after_an_amendment() {
    let mut timeline = started("(defvar armed ())");
    timeline
        .eval("(defun fire (n) (when armed (score! n)))")
        .unwrap();
    timeline.call(&Value::symbol("fire"), [3]).unwrap();
    assert_eq!(timeline.current().number(), 2);
    for mut timeline in loaded_and_live(timeline) {
        timeline.amend(1, "(defvar armed T)").unwrap();
        assert_eq!(look(&timeline, "(score! 0)"), "3");
    }
}

#[test]
fn a_closure_that_is_made_again_is_found_by_its_name() {
    let mut timeline = started("(defvar f (counter 1))");
    let f = timeline.environment().get("f").unwrap();
    (0..2).for_each(|_| _ = timeline.call(&f, [10]).unwrap());
    for mut timeline in loaded_and_live(timeline) {
        timeline.amend(1, "(defvar f (counter 500))").unwrap();
        assert_eq!(look(&timeline, "(f 0)"), "520");
        timeline.amend(4, "(defvar f (counter 0))").unwrap();
        assert_eq!(look(&timeline, "(f 0)"), "20");
    }
}

#[test]
fn one_without_a_name_stops_the_amendment() {
    let mut timeline = started("(defvar all [(tally 1)])");
    let tally = timeline
        .environment()
        .get("all")
        .unwrap()
        .to::<(Value,)>()
        .unwrap()
        .0;
    timeline
        .call(&Value::symbol("add!"), [tally, 10.into()])
        .unwrap();
    for mut timeline in loaded_and_live(timeline) {
        let error = timeline.amend(1, "(defvar all [(tally 500)])").unwrap_err();
        assert!(error.message().contains("no longer make"), "{error}");
        assert_eq!(look(&timeline, "(:total (car all))"), "11");
    }
}

#[test]
fn what_only_the_host_holds_is_called_again_from_its_first_state() {
    let mut timeline = started("(defvar step 1) (defun bump (t) (add! t step))");
    let own = Value::from(Tally {
        total: 100,
        note: Value::NIL,
    });
    for total in [101, 102] {
        assert_eq!(
            timeline.call(&Value::symbol("bump"), [&own]).unwrap(),
            total
        );
    }
    assert_eq!(
        timeline.at(2).unwrap().object::<Tally>(&own).unwrap().total,
        101
    );
    for mut timeline in loaded_and_live(timeline) {
        let amended = timeline.amend(1, "(defvar step 5) (defun bump (t) (add! t step))");
        assert_eq!(amended.unwrap(), 110);
    }
}

#[test]
fn a_closure_first_saved_for_an_idle_call_keeps_its_variables() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("saved");
    let mut timeline = Timeline::open(&path, Environment::new()).unwrap();
    timeline.eval(COUNTER).unwrap();
    let f = timeline.eval("(let ((f (counter 1))) (f 4) f)").unwrap();
    timeline.call(&Value::symbol("callable?"), [&f]).unwrap();
    let mut env = timeline.environment().snapshot();
    env.bind("f", f).unwrap();
    timeline.commit("bind", env).unwrap();
    let loaded = Timeline::from_bytes(&std::fs::read(path).unwrap(), Environment::new()).unwrap();
    assert_eq!(look(&loaded, "(f 0)"), "5");
}

/// Makes the `a` that a timeline has after `(defvar a (tally 1))` into what the host passes.
type Passed = fn(Value) -> Value;

#[test]
fn a_named_object_is_found_in_lists_and_when_it_is_older_than_the_amendment() {
    let ways: [(Passed, &str); 2] = [(|a| a, "x"), (|a| Value::vector([(a,)]), "(car (nth x 0))")];
    for (pass, unpacked) in ways {
        let mut timeline = started(&format!("(defun bump (x) (add! {unpacked} 100))"));
        timeline.eval("(defvar a (tally 1))").unwrap();
        timeline.eval("(defvar unrelated 1)").unwrap();
        let passed = pass(timeline.environment().get("a").unwrap());
        timeline.call(&Value::symbol("bump"), [passed]).unwrap();
        for mut timeline in loaded_and_live(timeline) {
            for version in [2, 3] {
                timeline.go_to(4).unwrap();
                timeline.amend(version, "(defvar a (tally 2))").unwrap();
                assert_eq!(look(&timeline, "(:total a)"), "102");
            }
        }
    }
}

#[test]
fn an_object_that_is_left_behind_in_any_way_stops_the_amendment() {
    let in_object: Passed = |a| Tally { total: 0, note: a }.into();
    let in_map: Passed = |a| Value::map([(1, a)]).unwrap();
    for (pass, last) in [(in_object, "a"), (in_map, "a"), (|a| a, "(set! a ())")] {
        let mut timeline = started("(defvar a (tally 1))");
        let passed = pass(timeline.environment().get("a").unwrap());
        timeline.eval(format!("(add! a 5) {last}")).unwrap();
        let shared = timeline.environment().get("shared-tally").unwrap();
        timeline
            .call(&Value::symbol("note!"), [shared, passed])
            .unwrap();
        for mut timeline in loaded_and_live(timeline) {
            let error = timeline.amend(1, "(defvar a (tally 1))").unwrap_err();
            assert!(error.message().contains("no longer make"), "{error}");
        }
    }
}

#[test]
fn a_file_that_lacks_an_object_as_it_was_does_not_replay_a_call_with_it() {
    let mut timeline = started("(defvar k 1)");
    let held = timeline.eval("(let ((t (tally 1))) (add! t 5) t)").unwrap();
    timeline.eval("(defvar z 1)").unwrap();
    let shared = timeline.environment().get("shared-tally").unwrap();
    timeline
        .call(&Value::symbol("note!"), [shared, held])
        .unwrap();
    let [mut loaded, mut live] = loaded_and_live(timeline);
    live.amend(2, "(defvar z 2)").unwrap();
    loaded.amend(2, "(defvar z 2)").unwrap_err();
    for timeline in [loaded, live] {
        assert_eq!(look(&timeline, "(:total (:note shared-tally))"), "6");
    }
}

#[test]
fn a_commit_binds_the_counterpart_of_an_object() {
    let mut timeline = started("(defvar a (tally 1))");
    let mut env = timeline.environment().snapshot();
    env.bind("selected", env.get("a").unwrap()).unwrap();
    timeline.commit("select", env).unwrap();
    timeline.eval("(add! selected 10)").unwrap();
    for mut timeline in loaded_and_live(timeline) {
        timeline.amend(1, "(defvar a (tally 2))").unwrap();
        assert_eq!(look(&timeline, "[(:total a) (== a selected)]"), "(12 T)");
    }
}

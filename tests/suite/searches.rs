//! Searches over runs that are long enough to be skipped and scanned.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use everlisp::Direction::{self, Backward, Forward};
use everlisp::{
    Breakpoint, Context, Environment, Found, Hooks, Interrupt, Recording, Search, Value,
};

const PRELUDE: &str = "
(import :syntax)
(defvar x 0) (defvar m {:a 0 :b 0}) (defvar v (vector 0 0))
(defvar next (let ((n 0)) (lambda (by) (set! n (+ n by)))))
(defun idle () (let ((i 0)) (while (< i 60000) (set! i (+ i 1)))))
(defun total () (fold + x (map-values m)))";

fn host() -> Environment {
    let mut env = Environment::new();
    env.register("poke", |lisp: &mut Context, to: i64| lisp.set("x", to))
        .unwrap();
    env.register("call-back", |lisp: &mut Context, function: Value| {
        lisp.call(&function, [(); 0])
    })
    .unwrap();
    env
}

/// A recording that stands at the first expression of the function `main`, which has this body.
fn in_main(env: &Environment, body: &str) -> Recording {
    let program =
        format!("{PRELUDE} (defun main () (let ((k 0)) (list k) {body} (idle) k)) (main)");
    let mut recording = Recording::new(env, program).unwrap();
    let search = Search::new().breakpoint(Breakpoint::function("main"));
    recording.search(Forward, &search, |_| ()).unwrap().unwrap();
    recording
}

fn all(recording: &mut Recording, direction: Direction, search: &Search) -> Vec<(u64, Found)> {
    let next = || {
        let found = recording.search(direction, search, |_| ()).unwrap()?;
        Some((recording.moment().steps(), found))
    };
    std::iter::from_fn(next).collect()
}

/// Requires these new values of a form: on the first way forwards, backwards, and forwards again.
#[track_caller]
fn changes(form: &str, body: &str, wanted: &str) {
    struct Silent;
    impl Hooks for Silent {}
    let mut hooked = host();
    hooked.set_hooks(Silent);
    for env in [host(), hooked] {
        let mut recording = in_main(&env, body);
        let search = Search::new().watch(recording.moment().watch(form).unwrap());
        for direction in [Forward, Backward, Forward] {
            let mut values: Vec<_> = all(&mut recording, direction, &search)
                .into_iter()
                .filter_map(|(_, found)| match found {
                    Found::Change {
                        before: Some(_),
                        after: Some(after),
                        ..
                    } => Some(after.to_string()),
                    _ => None,
                })
                .collect();
            if direction == Backward {
                values.reverse();
            }
            assert_eq!(values.join(" "), wanted, "{form} {direction:?} in {body}");
        }
    }
}

#[test]
fn a_change_is_found_even_if_it_is_undone_before_the_next_checkpoint() {
    changes(
        "x",
        "(idle) (set! x 1) (set! x 0) (idle) (set! x 0) (set! x (+ x 2))",
        "1 0 2",
    );
    changes(
        "x",
        "(idle) (speculate (set! x 1)) (idle) (speculate (set! x 2) (idle))",
        "1 0 2 0",
    );
    changes("x", "(idle) (eval '(set! x 1)) (eval '(defvar x 0))", "1 0");
    changes("x", "(idle) (poke 1) (poke 0)", "1 0");
    changes(
        "x",
        "(idle) (call-back (lambda () (set! x 1))) (call-back (lambda () (set! x 0)))",
        "1 0",
    );
}

#[test]
fn parts_of_collections_are_watched() {
    let busy = "(for ((i (range 50000))) (set! (:b m) i) (when (= i 30000) (set! (:a m) 7)))";
    changes("(map-get m :a)", busy, "7");
    changes(
        "(:a m)",
        "(idle) (set! m (map-set m :a 1)) (idle) (set! m {:a 1.0})",
        "1 1.0",
    );
    changes(
        "(nth v 1)",
        "(for ((i (range 40000))) (set! (nth v (if (= i 25000) 1 0)) i))",
        "25000",
    );
    changes("(list x (> (:b m) 40000))", busy, "(0 T)");
}

#[test]
fn a_form_is_watched_through_the_functions_that_it_calls() {
    changes(
        "(total)",
        "(idle) (set! (:a m) 5) (set! (:a m) 0) (idle) (set! x 2)",
        "5 0 2",
    );
    changes(
        "(next 0)",
        "(idle) (next 3) (next -3) (idle) (next 1)",
        "3 0 1",
    );
}

#[test]
fn local_variables_are_watched_in_their_own_call() {
    changes(
        "k",
        "(for ((i (range 50000))) (when (= 9 (mod i 30000)) (set! k (+ k 1))))",
        "1 2",
    );
    changes(
        "k",
        "(idle) ((lambda () (set! k 4) (idle) (set! k 0)))",
        "4 0",
    );
    changes(
        "(+ k x)",
        "(let ((k 5)) (set! k 6) (idle)) (idle) (set! k 1) (idle) (set! x 1)",
        "1 2",
    );
}

#[test]
fn breakpoints_and_caught_errors_are_found_in_both_directions() {
    let body = "(for ((i (range 3))) (idle) (next i) (try (div 1 (- i 1)) (catch e 0)))";
    for (search, count) in [
        (Search::new().breakpoint(Breakpoint::function("idle")), 4),
        (Search::new().breakpoint(Breakpoint::function("next")), 3),
        (
            Search::new().breakpoint(Breakpoint::function("next").when("(> (+ by (total)) 0)")),
            2,
        ),
        (Search::new().caught_errors(), 1),
    ] {
        let mut recording = in_main(&host(), body);
        let mut steps = |direction| {
            Vec::from_iter(
                all(&mut recording, direction, &search)
                    .iter()
                    .map(|found| found.0),
            )
        };
        let forwards = steps(Forward);
        assert!(steps(Backward).iter().rev().eq(&forwards), "{search:?}");
        assert_eq!(
            (steps(Forward), forwards.len()),
            (forwards, count),
            "{search:?}"
        );
    }
}

#[test]
fn a_stretch_in_which_nothing_of_interest_ran_is_not_run_again() {
    let mut env = Environment::new();
    let calls = Arc::new(AtomicUsize::new(0));
    let counter = calls.clone();
    env.register_pure("count", move |_: i64| _ = counter.fetch_add(1, Relaxed))
        .unwrap();
    let program = "(defvar x 0) (set! x 1)
                   (defun spin (n) (when (> n 0) (count n) (spin (- n 1)))) (spin 500000)";
    let mut recording = Recording::new(&env, program).unwrap();
    recording.seek(u64::MAX).unwrap();
    calls.store(0, Relaxed);
    let (change, _) = recording.watch(Backward, "x").unwrap().unwrap();
    assert_eq!(change.to_string(), "~ x = 0 -> 1");
    assert!(calls.load(Relaxed) < 50_000, "{calls:?}");
}

#[test]
fn an_interrupted_search_backwards_moves_nothing() {
    let mut env = host();
    let interrupt = Interrupt::new();
    env.set_interrupt(interrupt.clone());
    let mut recording = in_main(&env, "(idle)");
    recording.seek(100_000).unwrap();
    assert!(
        recording
            .search(Backward, &Search::new().expression_below(1), |_| interrupt
                .trigger())
            .is_err()
    );
    assert_eq!(recording.moment().steps(), 100_000);
}

#[test]
fn a_branch_shares_the_past_and_has_a_future_of_its_own() {
    let mut original = in_main(&host(), "(idle) (set! x (+ x k 1)) (idle) (set! k (+ k x))");
    original.seek(u64::MAX).unwrap();
    original.seek(30_000).unwrap();
    let mut branch = original
        .branch(
            original.moment().caller().unwrap(),
            "(set! k 10) (set! x 100)",
        )
        .unwrap();
    let search = Search::new().watch(branch.moment().watch("x").unwrap());
    for _ in 0..2 {
        branch.seek(u64::MAX).unwrap();
        assert_eq!(branch.outcome().unwrap().as_ref().unwrap(), &121);
        let changes = all(&mut branch, Backward, &search);
        let value = |(_, found): &(u64, Found)| {
            if let Found::Change {
                after: Some(after), ..
            } = found
            {
                after.to_string()
            } else {
                String::new()
            }
        };
        assert_eq!(
            Vec::from_iter(changes.iter().map(value)),
            ["111", "100", "0"]
        );
        assert_eq!(all(&mut branch, Forward, &search).len(), 3);
    }
    original.seek(u64::MAX).unwrap();
    assert_eq!(original.outcome().unwrap().as_ref().unwrap(), &1);
}

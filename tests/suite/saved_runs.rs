//! Runs as bytes, and as versions. The cases and the properties save runs at every step too.

use everlisp::testing::unoptimised;
use everlisp::{Environment, Limits, Run, Source, Status, Timeline};

use crate::checks::{saving_a_run_changes_nothing, tally};
use crate::support::{printed, root, with_ask};

fn asking() -> Environment {
    let mut env = with_ask(tally::environment());
    env.set_loader(|name, _| Ok(Source::new(name, "(defvar imported (ask 9)) imported")));
    env
}

/// It asks from inside every kind of call that a file can hold.
const EVERYWHERE: &str = r#"
    (defvar total 0)
    (defdyn peek () (set! d (+ d (ask 5))))
    (defun plain (d) (peek) d)
    (defun later () (let ((n 0)) (set! n (ask 7)) (lambda () (set! n (+ n 1)))))
    (defvar co (coroutine (lambda (a) (try (yield (ask a)) (catch e 0)))))
    (let ((kept 1))
      [(map ask '(1 . 2)) (sort-by ask '(4 3)) (plain 1) (update-in {:a 6} [:a] ask)
       ((speculate (set! total 9) (score! 9) (later)))
       (try (transaction (set! kept 2) (set! total (ask 8)) (error))
            (catch e [kept total (score! 0)]))
       (import "file") (eval '(ask 10) (env)) (resume co 11) (coroutine-status co)])"#;
const ANSWERS: &str = "((10 . 20) (3 4) 51 {:a 60} 71 (1 0 0) 90 100 110 :waiting)";

/// Answers each question with ten times its number, and passes the run through `carry` around that.
fn answer_all(mut run: Run, carry: impl Fn(Run) -> Run) -> String {
    loop {
        match run.resume(u64::MAX).unwrap() {
            Status::Waiting(question) => {
                run = carry(run);
                assert_eq!(run.resume(0).unwrap(), Status::Waiting(question.clone()));
                run.supply(Ok((10 * question.to::<i64>().unwrap()).into()))
                    .unwrap();
                run = carry(run);
            }
            Status::Done(value) => return value.to_string(),
            other => panic!("{other:?}"),
        }
    }
}

#[test]
fn a_run_that_waits_anywhere_goes_on_from_its_bytes() {
    let start = || Run::new(&asking(), EVERYWHERE).unwrap();
    assert_eq!(answer_all(start(), |run| run), ANSWERS);
    for supplier in [asking(), unoptimised(&asking())] {
        let reload =
            |run: Run| Run::from_bytes(&run.to_bytes().unwrap(), supplier.snapshot()).unwrap();
        assert_eq!(answer_all(start(), reload), ANSWERS);
    }
}

/// Each file is written only if it is missing. Once its format is released, it must never be again.
#[test]
fn the_runs_and_the_coroutine_of_format_2_go_on() {
    for question in [2, 3, 5, 6, 7, 8, 9, 10, 11] {
        let path = root().join(format!("tests/files/format-2-runs/asks-{question}.run"));
        if !path.exists() {
            let mut run = Run::new(&asking(), EVERYWHERE).unwrap();
            while let Status::Waiting(asked) = run.resume(u64::MAX).unwrap()
                && asked != question
            {
                run.supply(Ok((10 * asked.to::<i64>().unwrap()).into()))
                    .unwrap();
            }
            std::fs::write(&path, run.to_bytes().unwrap()).unwrap();
        }
        let run = Run::from_bytes(&std::fs::read(path).unwrap(), asking()).unwrap();
        assert_eq!(answer_all(run, |run| run), ANSWERS, "{question}");
    }
    let path = root().join("tests/files/format-2-coroutine.timeline");
    if !path.exists() {
        let mut env = Environment::new();
        let walk = "(lambda (k) (+ (* k 2) \
            (try (fold (lambda (n sum) (+ sum (* k (yield n)))) 0 '(1 2 3)) (catch e 0))))";
        env.eval(format!(
            "(defvar co (coroutine {walk})) (resume co 10) (resume co 1)"
        ))
        .unwrap();
        std::fs::write(&path, env.to_bytes().unwrap()).unwrap();
    }
    let mut env =
        Environment::from_bytes(&std::fs::read(path).unwrap(), Environment::new()).unwrap();
    assert_eq!(
        printed(
            &mut env,
            "[(speculate (resume co 'x)) (resume co 2) (resume co 3)]"
        ),
        "(20 3 80)"
    );
}

#[test]
fn long_straight_code_and_wide_calls_are_saved_at_every_step() {
    let sums = "(set! x (+ x (* y 2)))".repeat(400);
    let items = "(abs x) y ".repeat(200);
    let source = format!("(let ((x 1) (y 2)) {sums} (apply + [{items}]))");
    saving_a_run_changes_nothing(&Environment::new(), &source).unwrap();
}

#[test]
fn damaged_bytes_are_an_error() {
    let bytes = std::fs::read(root().join("tests/files/format-2-runs/asks-7.run")).unwrap();
    for index in (0..bytes.len()).step_by(7) {
        let mut changed = bytes.clone();
        changed[index] ^= 1;
        assert!(Run::from_bytes(&changed, asking()).is_err());
        assert!(Run::from_bytes(&bytes[..index], asking()).is_err());
    }
    assert!(
        Timeline::from_bytes(&bytes, asking())
            .unwrap_err()
            .message()
            .contains("saved run")
    );
    let state = asking().to_bytes().unwrap();
    assert!(
        Run::from_bytes(&state, asking())
            .unwrap_err()
            .message()
            .contains("not a run")
    );
}

#[test]
fn saving_does_not_renew_the_step_budget() {
    let mut env = Environment::new();
    env.set_limits(Limits::default().steps(1_000));
    let mut run = Run::new(&env, "(while T)").unwrap();
    run.resume(900).unwrap();
    let mut loaded = Run::from_bytes(&run.to_bytes().unwrap(), env).unwrap();
    assert_eq!(loaded.steps(), 900);
    assert!(loaded.resume(200).is_err());
}

#[test]
fn a_finished_run_is_a_version_unless_the_timeline_has_moved_on() {
    let mut timeline = Timeline::new(asking());
    timeline
        .eval("(defvar next (let ((n 0)) (lambda (by) (set! n (+ n by)))))")
        .unwrap();
    let mut run = Run::new(timeline.environment(), "(next (ask 1))").unwrap();
    run.resume(u64::MAX).unwrap();
    assert!(
        timeline
            .commit_run(&run)
            .unwrap_err()
            .message()
            .contains("not finished")
    );
    let loaded = Run::from_bytes(&run.to_bytes().unwrap(), asking()).unwrap();
    for mut run in [run, loaded] {
        run.supply(Ok(5.into())).unwrap();
        run.resume(u64::MAX).unwrap();
        timeline.eval("(next 1)").unwrap();
        assert!(
            timeline
                .commit_run(&run)
                .unwrap_err()
                .message()
                .contains("moved on")
        );
        timeline.undo(1).unwrap();
        timeline.eval("(next 0)").unwrap();
        assert_eq!(timeline.commit_run(&run).unwrap(), 5);
        assert_eq!(timeline.current().input(), "(next (ask 1))");
        assert_eq!(timeline.eval("(next 0)").unwrap(), 5);
        timeline.undo(1).unwrap();
    }
}

#[test]
fn a_loaded_run_changes_the_closures_and_objects_that_the_host_holds() {
    let mut timeline = Timeline::new(asking());
    let counters = "(defun counter (n) (lambda () (set! n (+ n 1)))) (defvar idle (counter 0)) \
                    (defvar used (counter 10)) (defvar dropped (counter 20)) (idle) (dropped) \
                    (defvar co (coroutine (lambda () (for-each yield (range 9))))) (resume co)";
    timeline.eval(counters).unwrap();
    let held = ["idle", "used", "dropped"].map(|name| timeline.environment().get(name).unwrap());
    let source =
        "(used) (resume co) (score! 4) (set! dropped ()) (defvar both [used (counter 30)])";
    let run = Run::new(timeline.environment(), source).unwrap();
    let mut run = Run::from_bytes(&run.to_bytes().unwrap(), asking()).unwrap();
    run.resume(u64::MAX).unwrap();
    timeline.commit_run(&run).unwrap();

    let changed: Vec<_> = timeline
        .diff(1, 2)
        .unwrap()
        .into_iter()
        .map(|change| change.name)
        .collect();
    assert_eq!(changed, ["both", "dropped", "n", "Score", "coroutine"]);
    let counts = held.map(|counter| timeline.call(&counter, [(); 0]).unwrap());
    assert_eq!(counts, [2, 12, 22]);
    let rest = timeline.eval("[(== used (car both)) ((cadr both)) (resume co) (score! 0)]");
    assert_eq!(rest.unwrap().to_string(), "(T 31 2 4)");
}

#[test]
fn saving_does_not_renew_the_memory_limit() {
    let mut env = asking();
    env.set_limits(Limits::default().memory(200_000));
    let mut run = Run::new(
        &env,
        "(defvar l ()) (while T (set! l (cons (range 200) l)) (ask 1))",
    )
    .unwrap();
    let error = (0..40).find_map(|_| {
        let outcome = run.resume(u64::MAX).and_then(|_| run.supply(Ok(0.into())));
        run = Run::from_bytes(&run.to_bytes().unwrap(), env.snapshot()).unwrap();
        outcome.err()
    });
    assert!(error.unwrap().message().contains("memory limit"));
}

//! Runs that pause, fork and wait, and recordings that go backwards.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use everlisp::Direction::{Backward, Forward};
use everlisp::Limits;
use everlisp::{Context, Environment, Error, ErrorKind, Interrupt, Recording, Run, Status, Value};

use crate::support::{environment_with, failure, printed, with_ask};

#[test]
fn a_run_pauses_inside_builtins_that_call_back() {
    for call in [
        "(map note items)",
        "(sort-by note items)",
        "(eval '(for-each note items))",
        "(apply map (list note items))",
    ] {
        let env = environment_with(
            "(defvar seen 0) (defvar items (range 100)) (defun note (n) (set! seen n))",
        );
        let mut run = Run::new(&env, call).unwrap();
        assert_eq!((run.resume(50).unwrap(), run.steps()), (Status::Paused, 50));
        let seen = run.environment().get("seen").unwrap().to::<i64>().unwrap();
        assert!((40..50).contains(&seen), "{call} has seen {seen}");
    }
}

fn asking() -> Environment {
    with_ask(Environment::new())
}

#[test]
fn forks_of_a_waiting_run_get_different_answers_on_different_threads() {
    let source = "(defvar get (let ((total 0)) (set! total (car (map ask '(how-many)))) \
                  (lambda () total))) (get)";
    let mut run = Run::new(&asking(), source).unwrap();
    assert_eq!(
        run.supply(Ok(1.into())).unwrap_err().kind(),
        ErrorKind::Host
    );
    assert_eq!(
        run.resume(u64::MAX).unwrap(),
        Status::Waiting(Value::symbol("how-many"))
    );
    let threads = [1, 2].map(|answer| {
        let mut fork = run.clone();
        std::thread::spawn(move || {
            fork.supply(Ok(answer.into())).unwrap();
            assert_eq!(fork.resume(u64::MAX).unwrap(), Status::Done(answer.into()));
            fork.environment()
        })
    });
    assert_eq!(
        threads.map(|thread| printed(&mut thread.join().unwrap(), "(get)")),
        ["1", "2"]
    );
}

#[test]
fn a_supplied_error_can_be_caught_and_an_uncaught_one_changes_nothing() {
    let mut run = Run::new(
        &asking(),
        "(defvar x (try (ask 1) (catch e (map-get e :message)))) (ask x)",
    )
    .unwrap();
    run.resume(u64::MAX).unwrap();
    run.supply(Err(Error::host("timed out"))).unwrap();
    assert_eq!(
        run.resume(u64::MAX).unwrap(),
        Status::Waiting("timed out".into())
    );
    run.supply(Err(Error::host("again"))).unwrap();
    assert_eq!(
        (
            run.resume(1).unwrap_err().message(),
            run.environment().get("x")
        ),
        ("again", None)
    );
}

#[test]
fn only_a_run_can_be_suspended() {
    assert_eq!(failure(&mut asking(), "(ask 1)"), ErrorKind::Host);
    assert_eq!(
        Run::new(&asking(), "(defmacro m () (ask 1)) (m)")
            .unwrap()
            .resume(u64::MAX)
            .unwrap_err()
            .kind(),
        ErrorKind::Host
    );
}

#[test]
fn one_fork_can_be_interrupted_alone() {
    let mut run = Run::new(&Environment::new(), "(while T)").unwrap();
    let interrupt = Interrupt::new();
    let mut fork = run.clone();
    fork.set_interrupt(interrupt.clone());
    interrupt.trigger();
    assert_eq!(
        (
            fork.resume(u64::MAX).unwrap_err().kind(),
            run.resume(100).unwrap()
        ),
        (ErrorKind::Limit, Status::Paused)
    );
}

#[test]
fn effects_happen_once_however_often_they_are_replayed() {
    let mut env = Environment::new();
    let effects = Arc::new(AtomicI64::new(0));
    let count = |effects: Arc<AtomicI64>| move || effects.fetch_add(1, Ordering::Relaxed);
    let in_output = count(effects.clone());
    let in_callback = count(effects.clone());
    env.register("ticket", count(effects.clone())).unwrap();
    env.register("twice", move |lisp: &mut Context, f: Value| {
        lisp.call(&f, [in_callback()]).and(lisp.call(&f, [0]))
    })
    .unwrap();
    env.register("same", |value: Value| value).unwrap();
    env.set_output(move |_| {
        if in_output() < 100 {
            Ok(())
        } else {
            Err(std::io::ErrorKind::Other.into())
        }
    });
    let source = "(let ((sum 0) (items (list 1)))
                    (for-each (lambda (i) (print i) \
                      (twice (lambda (n) (set! sum (+ sum n (ticket)))))) '(1 2))
                    (list sum (ticket) (== items (same items))))";
    let mut recording = Recording::new(&env, source).unwrap();
    for step in [3, 0, u64::MAX, 5, 1, u64::MAX] {
        recording.seek(step).unwrap();
    }
    while recording.find(Backward, |_| true).unwrap() {}
    let mut last_sum = None;
    while recording.find(Forward, |_| true).unwrap() {
        last_sum = recording.moment().eval("sum").ok().or(last_sum);
    }
    assert_eq!(
        recording.outcome().unwrap().as_ref().unwrap().to_string(),
        "(24 8 T)"
    );
    assert_eq!(
        (last_sum.unwrap(), effects.load(Ordering::Relaxed)),
        (24.into(), 9)
    );
}

#[test]
fn stepping_back_retraces_stepping_forward() {
    let mut recording = Recording::new(
        &Environment::new(),
        "(defun fib (n) (if (< n 2) n (+ (fib (- n 1)) (fib (- n 2))))) (map fib '(5 6))",
    )
    .unwrap();
    let mut walk = |direction| {
        let mut trail = Vec::new();
        while recording.find(direction, |_| true).unwrap() {
            trail.push(format!(
                "{:?} {:?}",
                recording.moment(),
                recording.moment().locals()
            ));
        }
        trail
    };
    let (forward, mut backward) = (walk(Forward), walk(Backward));
    backward.reverse();
    assert!(forward.len() > 100);
    assert_eq!(forward, backward);
}

/// Thinning starts after 512 checkpoints that are 16,384 steps apart.
#[test]
fn a_long_run_can_be_sought_anywhere_after_its_checkpoints_thin_out() {
    let mut recording = Recording::new(
        &Environment::new(),
        "(let ((i 0)) (while (< i 10000000) (set! i (+ i 1))) i)",
    )
    .unwrap();
    for step in [
        u64::MAX,
        9_999_999,
        4_999_999,
        1_234_567,
        32_768,
        16_384,
        4_096,
        3_000_000,
        2,
    ] {
        recording.seek(step).unwrap();
        assert!(
            recording.outcome().is_some()
                || recording.moment().eval("i").unwrap() == Value::from(step)
        );
    }
}

#[test]
fn the_debugger_sees_variables_past_their_last_use() {
    let mut recording = Recording::new(
        &Environment::new(),
        "(defun f (items) (error (cdr items))) (f (list 1 2))",
    )
    .unwrap();
    recording.seek(u64::MAX).unwrap();
    assert_eq!(
        recording.moment().locals(),
        [("items".into(), Value::list([1, 2]))]
    );
    assert_eq!(recording.moment().eval("(set! items 0)").unwrap(), 0);
    assert_eq!(
        recording.moment().eval("(car items)").unwrap(),
        1,
        "evaluating changes nothing"
    );
}

#[test]
fn a_captured_variable_is_watched_across_calls() {
    let source = "(defvar add (let ((total 0)) (lambda (n) (if (= n 0) (error) \
                  (set! total (+ total n)))))) (add 1) (add 20) (range 5) (add 0)";
    let mut recording = Recording::new(&Environment::new(), source).unwrap();
    recording.seek(u64::MAX).unwrap();
    let mut watch = |direction| {
        recording
            .watch(direction, "total")
            .unwrap()
            .map(|(change, _)| change.to_string())
    };
    assert_eq!(watch(Backward).unwrap(), "~ total = 1 -> 21 (captured)");
    assert_eq!(watch(Backward).unwrap(), "~ total = 0 -> 1 (captured)");
    assert_eq!(watch(Forward).unwrap(), "~ total = 0 -> 1 (captured)");
}

#[test]
fn an_interrupted_recording_can_go_on() {
    let mut env = Environment::new();
    let interrupt = Interrupt::new();
    let trigger = interrupt.clone();
    env.set_interrupt(interrupt.clone());
    env.register("stop", move || trigger.trigger()).unwrap();
    let mut recording = Recording::new(&env, "(stop) (fold + 0 (range 100000))").unwrap();
    assert_eq!(
        recording.seek(u64::MAX).unwrap_err().message(),
        "interrupted"
    );
    interrupt.reset();
    recording.seek(u64::MAX).unwrap();
    assert_eq!(
        *recording.outcome().unwrap().as_ref().unwrap(),
        4_999_950_000_i64
    );
}

#[test]
fn what_ran_before_does_not_change_the_steps_that_a_program_needs() {
    let mut warm = environment_with("(defvar x 1) (for-each (lambda (i) (env-push)) (range 2000))");
    warm.set_limits(everlisp::Limits::default().steps(2_500));
    let fails = |env: &mut Environment, turns| {
        env.eval(format!(
            "x (let ((i 0)) (while (< i {turns}) (set! i (+ i 1))))"
        ))
        .is_err()
    };
    let cold = (0..2_500).find(|turns| fails(&mut warm.snapshot(), *turns));
    assert!(cold.is_some_and(|turns| turns > 0));
    assert_eq!((0..2_500).find(|turns| fails(&mut warm, *turns)), cold);
}

#[test]
fn a_renewed_budget_bounds_each_event() {
    let mut env = asking();
    env.set_limits(Limits::default().steps(1_000));
    let serve = "(while T (for-each abs (range (ask 'next))))";
    let events_served = |sizes: &[i64], renews: bool| {
        let mut run = Run::new(&env, serve).unwrap();
        run.resume(u64::MAX).unwrap();
        let serve = |size: &&i64| {
            if renews {
                run.renew_budget();
            }
            run.supply(Ok((**size).into())).unwrap();
            run.resume(u64::MAX).is_ok()
        };
        sizes.iter().take_while(serve).count()
    };
    assert_eq!(events_served(&[300; 50], true), 50);
    assert!(events_served(&[300; 50], false) < 4);
    assert_eq!(events_served(&[300, 2_000], true), 1);
}

#[test]
fn a_recording_waits_for_results_and_keeps_them() {
    let source =
        "(defvar l '(1)) [(== l (ask l)) (try (ask 2) (catch e (:message e))) (+ 1 (ask 3))]";
    let mut recording = Recording::new(&asking(), source).unwrap();
    assert!(recording.supply(Ok(0.into())).is_err());
    let mut requests = Vec::new();
    while recording.seek(u64::MAX).is_ok()
        && let Some(request) = recording.request().cloned()
    {
        recording.seek(0).unwrap();
        assert_eq!(recording.request(), None);
        recording.seek(u64::MAX).unwrap();
        let refusal = || everlisp::Error::new(ErrorKind::User, "no");
        requests.push(request.to_string());
        recording
            .supply(if request == 2 {
                Err(refusal())
            } else {
                Ok(request)
            })
            .unwrap();
    }
    assert_eq!(requests, ["(1)", "2", "3"]);
    recording.seek(0).unwrap();
    recording.seek(u64::MAX).unwrap();
    assert_eq!(
        recording.outcome().unwrap().as_ref().unwrap().to_string(),
        r#"(T "no" 4)"#
    );
}

#[test]
fn a_recording_replays_a_callback_from_inside_a_macro_or_a_hook() {
    let mut env = Environment::new();
    env.register("back", |lisp: &mut Context, f: Value| lisp.call(&f, [1]))
        .unwrap();
    env.eval("(defmacro m () (back -)) (defun *RESOLVE-SYMBOL* (name frame) (back -))")
        .unwrap();
    crate::checks::seeking_finds_the_past(&env, "[(abs unbound) (abs (eval '(m))) (abs 1)]")
        .unwrap();
}

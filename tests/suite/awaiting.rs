//! Async functions and awaited evaluations, polled by hand.

use std::future::{Future, pending};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll, Waker};

use everlisp::{Environment, ErrorKind, Recording, Rest, Run, Status};

use crate::support::failure;

/// Polls a future at most so many times, and gives its output with the number of polls.
fn poll<F: Future + Send>(future: F, most: usize) -> Option<(F::Output, usize)> {
    let mut future = pin!(future);
    (1..=most).find_map(|polls| {
        match future
            .as_mut()
            .poll(&mut Context::from_waker(Waker::noop()))
        {
            Poll::Ready(output) => Some((output, polls)),
            Poll::Pending => None,
        }
    })
}

fn finish<F: Future + Send>(future: F) -> F::Output {
    poll(future, 1_000).unwrap().0
}

fn environment() -> Environment {
    let mut env = Environment::new();
    env.register_async("parse", async |text: String| text.parse::<i64>())
        .unwrap();
    env.register_async("sum", async |Rest(all): Rest<i64>| all.iter().sum::<i64>())
        .unwrap();
    env.register_async("never", pending::<()>).unwrap();
    env.register_async("broken", async || -> i64 { panic!("on purpose") })
        .unwrap();
    env
}

#[test]
fn an_async_function_is_called_like_any_other() {
    let mut env = environment();
    let caught = |call| format!("(try {call} (catch e (:message e)))");
    for (source, wanted) in [
        (
            r#"(defvar n (apply sum (map parse '("1" "2"))))"#.into(),
            "3",
        ),
        (
            r#"(resume (coroutine (lambda () (speculate (sum n n)))))"#.into(),
            "6",
        ),
        (
            caught(r#"(parse "x")"#),
            r#""invalid digit found in string""#,
        ),
        (
            caught("(parse 1)"),
            r#""parse: argument 1: expected a string, got 1""#,
        ),
        (caught("(broken)"), r#""broken panicked: on purpose""#),
    ] {
        assert_eq!(finish(env.eval_async(source)).unwrap().to_string(), wanted);
    }
    assert_eq!(failure(&mut env, "(sum 1)"), ErrorKind::Host);
}

#[test]
fn dropping_the_future_changes_nothing() {
    let mut env = environment();
    env.eval("(defvar x 1)").unwrap();
    for endless in ["(never)", "(while T)", "(while T (sum))"] {
        assert!(poll(env.eval_async(format!("(set! x 2) {endless}")), 3).is_none());
    }
    finish(env.eval_async("(set! x 2) (error)")).unwrap_err();
    assert_eq!(env.get("x").unwrap(), 1);
}

#[test]
fn a_long_evaluation_gives_way() {
    let (sum, polls) = poll(environment().eval_async("(fold + 0 (range 100000))"), 1_000).unwrap();
    assert_eq!(sum.unwrap(), 4_999_950_000_i64);
    assert!(polls > 10, "{polls}");
}

#[test]
fn a_call_is_made_only_when_it_is_awaited_and_a_recording_makes_it_once() {
    let calls = Arc::new(AtomicUsize::new(0));
    let counter = calls.clone();
    let mut env = Environment::new();
    env.register_async("next", move || {
        std::future::ready(counter.fetch_add(1, Ordering::Relaxed))
    })
    .unwrap();

    let mut run = Run::new(&env, "[(next) (next)]").unwrap();
    run.resume(u64::MAX).unwrap();
    let mut loaded = Run::from_bytes(&run.to_bytes().unwrap(), env.snapshot()).unwrap();
    assert_eq!(
        finish(loaded.resume_async()).unwrap(),
        Status::Done((0, 1).into())
    );

    let mut recording = Recording::new(&env, "[(next) (next)]").unwrap();
    while recording.outcome().is_none() {
        finish(recording.await_request()).unwrap();
        recording.seek(0).unwrap();
        recording.seek(u64::MAX).unwrap();
    }
    assert_eq!(
        recording.outcome().unwrap().as_ref().unwrap().to_string(),
        "(2 3)"
    );
    assert_eq!(calls.load(Ordering::Relaxed), 4);
}

//! Coroutines with the rest of the interface. The language's own cases are in `tests/cases`.

use everlisp::{
    Context, CoroutineStatus, Direction, Environment, ErrorKind, Limits, Recording, Timeline, Value,
};

use crate::support::{diff, environment_with, failure, tokens_alive_after};

const COUNT: &str = "(defun count (i) (yield i) (count (+ i 1)))";

#[test]
fn the_host_resumes_a_coroutine_in_each_state() {
    let mut env = environment_with(COUNT);
    let counter = env.coroutine(&env.get("count").unwrap()).unwrap();
    assert_eq!(env.resume(&counter, [5]).unwrap(), 5);
    for mut env in [env.snapshot(), env] {
        assert_eq!(env.resume(&counter, [(); 0]).unwrap(), 6);
        assert_eq!(
            env.coroutine_status(&counter).unwrap(),
            CoroutineStatus::Waiting
        );
        assert_eq!(
            env.resume(&Value::NIL, [1]).unwrap_err().kind(),
            ErrorKind::Type
        );
    }
}

#[test]
fn a_coroutine_cannot_wait_inside_a_host_function() {
    let mut env = environment_with(COUNT);
    env.register("back", |lisp: &mut Context, f: Value| lisp.call(&f, [1]))
        .unwrap();
    assert_eq!(
        failure(&mut env, "(resume (coroutine back) yield)"),
        ErrorKind::Type
    );
    assert_eq!(
        env.eval("(back (lambda (n) (resume (coroutine count) n)))")
            .unwrap(),
        1
    );
}

#[test]
fn an_error_has_the_calls_of_the_coroutine_and_of_its_resumer() {
    let source = "(defun inner () (yield) (+ 1 (car ()))) (defun outer (co) (+ 1 (resume co)))";
    let mut env = environment_with(source);
    let error = env
        .eval("(let ((co (coroutine inner))) (resume co) (outer co))")
        .unwrap_err();
    let names: Vec<_> = error
        .backtrace()
        .iter()
        .map(|call| call.function())
        .collect();
    assert_eq!(names, [Some("inner"), Some("outer"), None]);
}

#[test]
fn diffs_and_fingerprints_see_into_a_coroutine() {
    let mut timeline = Timeline::new(environment_with(COUNT));
    timeline.eval("(defvar co (coroutine count))").unwrap();
    timeline.eval("(resume co 1)").unwrap();
    timeline.eval("(resume co)").unwrap();
    let fingerprints = |timeline: &Timeline| {
        [1, 2, 3].map(|version| timeline.at(version).unwrap().fingerprint().unwrap())
    };
    let [first, second, third] = fingerprints(&timeline);
    assert!(first != second && second != third);
    let loaded = Timeline::from_bytes(&timeline.to_bytes().unwrap(), Environment::new()).unwrap();
    assert_eq!(fingerprints(&loaded), [first, second, third]);
    assert_eq!(
        diff(&loaded, 2, 3),
        ["~ coroutine[:calls][0][:variables][i] = 1 -> 2"]
    );
}

#[test]
fn coroutines_count_against_the_limits() {
    let mut env = environment_with("(defun deep (n) (if n (+ 1 (deep (- n 1))) (yield)))");
    env.set_limits(Limits::untrusted());
    for (greedy, limit) in [
        ("(defun nest () (resume (coroutine nest))) (nest)", "depth"),
        (
            "(let ((co (coroutine deep))) (resume co 6000) \
             (let more ((n 6000)) (if n (+ 1 (more (- n 1))) (resume co))))",
            "depth",
        ),
        (
            "(map (lambda (i) (let ((co (coroutine deep))) (resume co 5000) co)) (range 500))",
            "memory",
        ),
    ] {
        let error = env.eval(greedy).unwrap_err();
        assert!(error.message().contains(limit), "{error}");
    }
    env.eval("(for-each (lambda (i) (resume (coroutine deep) 5000)) (range 500))")
        .unwrap();
}

#[test]
fn a_waiting_coroutine_that_holds_itself_is_collected() {
    let cycle =
        "(let ((co (coroutine (lambda (self t) (yield) [self t])))) (resume co co (token)))";
    let alive = tokens_alive_after(Environment::new(), cycle);
    assert!(alive < 3_000, "{alive}");
}

#[test]
fn a_recording_steps_into_and_out_of_a_coroutine_in_both_directions() {
    let mut env = environment_with(COUNT);
    env.eval("(defvar co (coroutine count)) (resume co 1)")
        .unwrap();
    let mut recording = Recording::new(&env, "(+ (resume co) (resume co))").unwrap();
    let mut walk = |direction| {
        let mut seen = Vec::new();
        while recording.find(direction, |_| true).unwrap() {
            let moment = recording.moment();
            seen.push(moment.eval("i").ok().and_then(|i| i.to::<i64>().ok()));
        }
        seen.dedup();
        seen
    };
    let mut forward = walk(Direction::Forward);
    assert_eq!(
        forward,
        [None, Some(1), Some(2), None, Some(2), Some(3), None]
    );
    forward.reverse();
    assert_eq!(walk(Direction::Backward), forward);
}

#[test]
fn a_watched_variable_stays_that_of_its_coroutine() {
    let env = environment_with(
        "(defun gen (i) (yield) (set! i (+ i 1)) (yield) i) (defun deep (co) [(resume co)]) \
         (defvar a (coroutine gen)) (defvar b (coroutine gen))",
    );
    let source = "(resume a 100) (resume b 7) (resume a) (deep b) (resume a) (resume b)";
    let mut recording = Recording::new(&env, source).unwrap();
    let is_in_b = |moment: everlisp::Moment<'_>| moment.eval("i").is_ok_and(|i| i == 7);
    assert!(recording.find(Direction::Forward, is_in_b).unwrap());
    let mut next = || {
        recording
            .watch(Direction::Forward, "i")
            .unwrap()
            .map(|(change, _)| change.to_string())
    };
    assert_eq!([next(), next()], [Some("~ i = 7 -> 8".into()), None]);
}

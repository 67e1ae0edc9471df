//! What tests and properties can do, and what their reports say.

use std::sync::mpsc::channel;
use std::time::Duration;

use everlisp::testing::{Options, Program, Report, Test, Vocabulary, check};
use everlisp::{Context, Direction, Environment, ErrorKind, HostObject, Value};

use crate::support::{failure, inputs, test_in};

fn report(source: &str) -> Report {
    test_in(source).check(&Options::new(1)).unwrap()
}

fn message(source: &str) -> String {
    report(source).failures[0].error.message().to_owned()
}

#[test]
fn a_false_comparison_shows_both_sides_and_where_they_differ() {
    assert_eq!(
        message("(deftest t (assert-equal {:a (list 1 2) :b 1} {:a (list 1.0 3) :c 1}))"),
        "the values differ\n     got: {:a (1 2) :b 1}\n  wanted: {:a (1.0 3) :c 1}\n  \
         at [:a][1]: 2, not 3\n  at [:b]: 1, not nothing\n  at [:c]: nothing, not 1"
    );
    for body in ["(= (+ 1 1) 3)", "(let ((n 2)) (if n (= n 3) T))"] {
        assert_eq!(
            message(&format!("(deftest t {body})")),
            "this gave (), which is false\n   left: 2\n  right: 3"
        );
    }
    report("(deftest t (let ((= !=)) (= 1 2)))").assert_passed();
    report("(deftest t (let again ((n 1)) (if (> n 0) (not (again 0)) (= 1 2))))").assert_passed();
}

#[test]
fn a_last_when_passes_but_warns_if_its_body_is_false() {
    let warned = report("(defproperty p ((n (gen-integer))) (when (> n 0) (< n 0)))");
    assert!(warned.is_ok() && warned.warning.is_some());
    assert!(
        report("(deftest t (and (length ()) (= 1 2)))")
            .warning
            .unwrap()
            .contains("only () fails")
    );
    assert!(message("(deftest t (let ((n 0)) (when (> n 0) T)))").contains("use assume"));
    let quiet =
        report("(defproperty p ((n (gen-integer))) (when (> n 0) (unless (> n 0) (error))))");
    assert!(quiet.is_ok() && quiet.warning.is_none());
}

#[test]
fn a_property_that_discards_nearly_everything_fails() {
    for property in [
        "((n (gen-integer))) (assume (= n 123456))",
        "((n (gen-filter (gen-integer) string?))) T",
        "() (explore {:never (lambda () (assume ()))} (lambda () T))",
        "((n (gen-from endless))) T",
    ] {
        let message = message(&format!(
            "(defun endless () (draw (gen-from endless))) (defproperty p {property})"
        ));
        assert!(message.contains("cases were discarded"), "{message}");
    }
    let half =
        report("(defproperty p ((n (gen-integer))) (try (assume (> n 0)) (catch e (error))))");
    assert!(
        half.is_ok() && half.cases == 100 && half.discarded > 20,
        "{half:?}"
    );
}

#[test]
fn a_recursive_generator_ends_however_it_branches() {
    report(
        "(defun bush () (if (= 0 (draw (gen-integer 0 9))) 'leaf (list (bush) (bush) (bush))))
         (defun rose () (draw (gen-list (gen-from rose))))
         (defproperty p ((a (gen-from bush)) (b (gen-from rose))) T)",
    )
    .assert_passed();
}

#[test]
fn drawing_needs_a_test() {
    let mut env = Environment::new();
    assert_eq!(failure(&mut env, "(draw (gen-integer))"), ErrorKind::Type);
    assert_eq!(
        failure(&mut env, "(explore {:a list} list)"),
        ErrorKind::Type
    );
    assert_eq!(failure(&mut env, "(assume ())"), ErrorKind::User);
    assert_eq!(env.eval("(notice 3)").unwrap(), 3);
}

#[derive(Clone, Default)]
struct Counter(i64);

impl HostObject for Counter {
    const IS_SINGLETON: bool = true;
}

#[test]
fn a_rejected_action_is_undone_in_lisp_and_in_the_host() {
    let mut env = Environment::new();
    env.set_singleton(Counter::default()).unwrap();
    env.register("add", |counter: &mut Counter, by: i64| {
        counter.0 += by;
        counter.0
    })
    .unwrap();
    env.register("swallow", |lisp: &mut Context, function: Value| {
        lisp.call(&function, [(); 0]).is_ok()
    })
    .unwrap();
    env.eval(
        "(defvar global 0)
         (defproperty p ()
           (let ((local 0))
             (defun spoil () (add 1) (set! global 1) (set! local 1) (assume ()))
             (explore {:direct spoil :inside (lambda () (swallow spoil)) :fine list}
                      (lambda () (= 0 global local (add 0))))))",
    )
    .unwrap();
    Test::named(&env, "p")
        .unwrap()
        .check(&Options::new(1))
        .unwrap()
        .assert_passed();
}

#[test]
fn a_host_panic_fails_the_case_even_inside_try() {
    let mut env = Environment::new();
    env.register("touchy", |n: i64| assert!(n < 3, "too big"))
        .unwrap();
    env.eval("(defproperty p ((n (gen-integer 0 9))) (try (touchy n) (catch e 0)) T)")
        .unwrap();
    let report = Test::named(&env, "p")
        .unwrap()
        .check(&Options::new(1))
        .unwrap();
    assert_eq!(inputs(&report.failures[0]), "n = 3");
    assert_eq!(
        report.failures[0].error.message(),
        "touchy panicked: too big"
    );

    let ignoring = |n: &u8| {
        let _ = env
            .snapshot()
            .eval(format!("(try (touchy {n}) (catch e 0))"));
        Ok(())
    };
    let found = check(1, 100, ignoring).unwrap_err();
    assert_eq!(
        (found.case, &*found.reason),
        (3, "touchy panicked: too big")
    );
}

/// A cache of three that forgets to refresh a key when it is read, beside a correct one.
#[derive(Clone, Default)]
struct Caches([Vec<i64>; 2]);

impl HostObject for Caches {
    const IS_SINGLETON: bool = true;
}

impl Vocabulary for Caches {
    const FUNCTIONS: &'static [(&'static str, usize)] = &[("cache-put", 1), ("cache-get", 1)];
}

#[test]
fn programs_call_the_host_enough_to_find_a_bug_in_a_cache() {
    fn touch(keys: &mut Vec<i64>, key: i64) {
        keys.retain(|own| *own != key);
        keys.insert(0, key);
        keys.truncate(3);
    }
    let mut env = Environment::new();
    env.set_singleton(Caches::default()).unwrap();
    let put = |caches: &mut Caches, key: i64| {
        caches.0.iter_mut().for_each(|keys| touch(keys, key));
        key
    };
    let get = |Caches([faulty, correct]): &mut Caches, key: i64| {
        assert_eq!(faulty.contains(&key), correct.contains(&key));
        if correct.contains(&key) {
            touch(correct, key);
        }
        key
    };
    env.register("cache-put", put).unwrap();
    env.register("cache-get", get).unwrap();
    for seed in 0..3 {
        let found = check(seed, 30, |program: &Program<Caches>| {
            let mut env = env.snapshot();
            program.forms().iter().for_each(|form| drop(env.eval(form)));
            Ok(())
        });
        assert!(found.unwrap_err().reason.starts_with("cache-get panicked"));
    }
}

#[test]
fn a_slow_case_is_reported_with_its_inputs() {
    let test =
        test_in("(defproperty p ((n (gen-choice 3000000))) (while (> n 0) (set! n (- n 1))))");
    let (sender, receiver) = channel();
    let options = Options::new(1)
        .cases(1)
        .on_slow_case(Duration::ZERO, move |inputs| {
            sender.send(inputs.to_vec()).unwrap();
        });
    test.check(&options).unwrap().assert_passed();
    assert_eq!(
        receiver.try_iter().collect::<Vec<_>>(),
        [[("n".to_owned(), 3_000_000.into())]]
    );
}

#[test]
fn a_failure_can_be_stepped_back_through() {
    let test = test_in(
        "(defvar total 0)
         (defproperty p ()
           (explore {:add (lambda () (set! total (+ total (draw (gen-integer 0 4)))))}
                    (lambda () (< total 7))))",
    );
    let failure = &test.check(&Options::new(1)).unwrap().failures[0];
    let mut recording = test.record(&failure.choices).unwrap();
    recording.seek(u64::MAX).unwrap();
    assert_eq!(
        recording.outcome().unwrap().as_ref().unwrap_err().message(),
        failure.error.message()
    );
    let mut earlier = || {
        recording
            .watch(Direction::Backward, "total")
            .unwrap()
            .unwrap()
            .0
            .to_string()
    };
    assert_eq!(
        [earlier(), earlier()],
        ["~ total = 3 -> 7", "~ total = 0 -> 3"]
    );
}

#[test]
fn any_bytes_describe_a_case() {
    let test = test_in(
        "(defproperty p ((items (gen-list (gen-integer))) (x (gen-float)) (s (gen-string)))
           (< (length items) 3))",
    );
    let verdicts = (0..=255_u8).map(|byte| test.check_bytes(&[byte; 40]).unwrap());
    let failures: Vec<_> = verdicts.flat_map(|report| report.failures).collect();
    assert!((100..256).contains(&failures.len()));
    assert!(
        failures
            .iter()
            .all(|failure| inputs(failure) == "items = (0 0 0); x = 0.0; s = \"\"")
    );
}

//! The guided search. Each is bounded by a count of cases, so that no test depends on the clock.

use std::time::Duration;

use everlisp::testing::{Fuzzer, Options, Report, Test};
use everlisp::{ErrorKind, Interrupt, Limits};

use crate::support::{environment_with, inputs, limited, root, test_in};

const LOCK: &str = "
(defvar opened 0)
(defun press (digit)
  (set! opened (if (= digit (mod (* 7 opened) 10)) (+ opened 1) 0)) (notice opened))
(defproperty p ()
  (explore {:press (lambda () (press (draw (gen-integer 0 9))))} (lambda () (< opened 20))))";

fn options(seed: u64) -> Options {
    Options::new(seed).jobs(1).cases(200_000)
}

fn fuzz(test: &Test, options: &Options) -> Report {
    test.fuzz(options, Duration::MAX).unwrap()
}

#[track_caller]
fn finds(property: &str, wanted: &str) {
    let test = test_in(&format!("(defproperty p {property})"));
    for seed in 0..3 {
        let report = fuzz(&test, &options(seed));
        assert_eq!(
            report.failures.first().map(inputs).as_deref(),
            Some(wanted),
            "{property}"
        );
    }
}

#[test]
fn the_operands_of_comparisons_guide_it() {
    finds("((n (gen-integer))) (!= n 48611723)", "n = 48611723");
    finds(
        "((n (gen-integer))) (if (= (+ (* 3 n) 7) 3000010) () T)",
        "n = 1000001",
    );
    finds("((x (gen-float))) (!= x 1234.625)", "x = 1234.625");
    finds(
        "((s (gen-string))) (!= s \"Grüße, 42\")",
        "s = \"Grüße, 42\"",
    );
    finds(
        "((items (gen-list (gen-integer)))) (!= items '(90 -1200 77777))",
        "items = (90 -1200 77777)",
    );
    finds(
        "((n (gen-integer))) (not (member '(5550123) n))",
        "n = 5550123",
    );
}

#[test]
fn the_words_that_are_looked_for_guide_it() {
    for (test, word) in [
        (r#"(starts-with? s "admin")"#, "admin"),
        (r#"(ends-with? s ".tar")"#, ".tar"),
        (r#"(member '("while") s)"#, "while"),
        (r#"(map-get {"return" 1} s)"#, "return"),
        ("(= (try (sym s) (catch e ())) 'lambda)", "lambda"),
        (r#"(= (string->bytes s) (string->bytes "PNG!"))"#, "PNG!"),
        (r#"(= (split s " ") '("let" "x" "in"))"#, "let x in"),
    ] {
        finds(
            &format!("((s (gen-string))) (not {test})"),
            &format!("s = {word:?}"),
        );
    }
}

#[test]
fn one_comparison_can_guide_it_through_a_table() {
    finds(
        "() (let ((k 0))
              (explore {:try (lambda ()
                               (when (= (draw (gen-integer 0 99999)) (nth [1234 77 90001 4242] k))
                                 (set! k (+ k 1))))}
                       (lambda () (< (notice k) 4))))",
        &["1234", "77", "90001", "4242"]
            .map(|n| format!("action = :try; draw = {n}"))
            .join("; "),
    );
}

#[test]
fn branches_guide_it() {
    finds(
        "((a (gen-integer 0 999)) (b (gen-integer 0 999))
          (c (gen-integer 0 999)) (d (gen-integer 0 999)))
         (not (and (= (* a a) 14641) (= (* b b) 49284) (= (* c c) 110889) (= (* d d) 197136)))",
        "a = 121; b = 222; c = 333; d = 444",
    );
}

#[test]
fn it_goes_on_from_snapshots_or_by_replay_and_on_several_threads() {
    for options in [
        options(1),
        options(1).without_snapshots(),
        options(1).jobs(3),
    ] {
        assert_eq!(fuzz(&test_in(LOCK), &options).failures[0].inputs.len(), 40);
    }
}

#[test]
fn one_job_repeats_exactly_however_the_time_is_sliced() {
    let test = test_in(LOCK);
    let whole = fuzz(&test, &options(5));
    let mut fuzzer = Fuzzer::new(&test, &options(5)).unwrap();
    while !fuzzer.is_over() {
        fuzzer.run(Duration::ZERO);
    }
    assert!(fuzzer.progress().snapshots > 10);
    assert_eq!(fuzzer.finish().unwrap().cases, whole.cases);
    assert!(fuzz(&test, &options(5).cases(whole.cases - 1)).is_ok());
}

#[test]
fn an_endless_loop_is_a_finding() {
    let mut env = limited(Limits::default().steps(5_000));
    env.eval("(defproperty p ((n (gen-integer))) (while (= n 70707)))")
        .unwrap();
    let failure = &fuzz(&Test::named(&env, "p").unwrap(), &options(1)).failures[0];
    assert_eq!(
        (&*inputs(failure), failure.error.kind()),
        ("n = 70707", ErrorKind::Limit)
    );
}

#[test]
fn an_interrupt_is_no_finding() {
    let mut env = environment_with("(defproperty p ((n (gen-integer))) (stop) (while T))");
    let interrupt = Interrupt::new();
    env.set_interrupt(interrupt.clone());
    env.register("stop", move || interrupt.trigger()).unwrap();
    let report = fuzz(&Test::named(&env, "p").unwrap(), &options(1));
    assert!(report.is_ok() && report.cases == 0);
}

#[test]
fn a_corpus_carries_the_search_over_and_its_failures_come_first() {
    let folder = tempfile::tempdir().unwrap();
    let options = |seed| options(seed).corpus(folder.path());
    let true_one = test_in(&LOCK.replace("(< opened 20)", "T"));
    fuzz(&true_one, &options(1).cases(20_000)).assert_passed();
    let found = fuzz(&test_in(LOCK), &options(2).cases(1));
    assert!(found.failures[0].saved_as.as_ref().unwrap().exists());
    let again = test_in(LOCK).check(&options(3).cases(1)).unwrap();
    assert_eq!(inputs(&again.failures[0]), inputs(&found.failures[0]));

    std::fs::write(folder.path().join("p/failure-damaged"), "1 2 3").unwrap();
    assert!(
        true_one
            .check(&options(1))
            .unwrap_err()
            .message()
            .contains("failure-damaged is not a saved case")
    );
}

#[test]
fn a_saved_case_generates_the_same_inputs_in_every_release() {
    let test = test_in(
        "(defproperty saved ((items (gen-list (gen-integer))) (x (gen-float)) (text (gen-string))
                             (m (gen-map (gen-choice :a :b)
                                         (gen-one-of (gen-integer 0 0) (gen-integer)))))
           (explore {:first list :second (lambda () (draw (gen-integer 1 9)))} list))",
    );
    let corpus = Options::new(0).corpus(root().join("tests/files/format-2-corpus"));
    assert_eq!(
        inputs(&test.saved_failure(&corpus).unwrap().unwrap()),
        "items = (7 -2); x = -1.5; text = \"bé\"; m = {:b 5}; action = :second; draw = 4"
    );
}

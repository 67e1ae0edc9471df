//! False properties, each with the least case that refutes it.

use everlisp::testing::Options;

use crate::support::{inputs, test_in};

const SEEDS: u64 = 10;
const HELPERS: &str = "
(defun sum (items) (fold + 0 items))
(defun height (tree) (if (pair? tree) (+ 1 (max (height (car tree)) (height (cadr tree)))) 0))
(defun tree () (if (= 0 (draw (gen-integer 0 1))) 0 (list (tree) (tree))))
(defun term () (draw (gen-one-of (gen-integer) (gen-apply list (gen-choice '+ 'div) terms terms))))
(defvar terms (gen-from term))
(defun value (e) (if (pair? e) ((if (= (car e) '+) + div) (value (cadr e)) (value (nth e 2))) e))
(defvar stack ())";

/// Requires that nine seeds in ten find the wanted inputs within 100 cases.
#[track_caller]
fn shrinks_to(property: &str, wanted: &str) {
    let test = test_in(&format!("{HELPERS} (defproperty p {property})"));
    let found = |seed| {
        test.check(&Options::new(seed))
            .unwrap()
            .failures
            .first()
            .map(inputs)
    };
    let others: Vec<_> = (0..SEEDS)
        .map(found)
        .filter(|found| found.as_deref() != Some(wanted))
        .collect();
    assert!(others.len() <= 1, "{property} gave {others:?}");
}

#[test]
fn integers() {
    shrinks_to("((n (gen-integer 1 365))) (< n 365)", "n = 365");
    shrinks_to("((n (gen-integer -9000 -7))) (> n -9000)", "n = -9000");
    shrinks_to(
        "((n (gen-integer))) (< n (expt 2 63))",
        "n = 9223372036854775808",
    );
    shrinks_to(
        "((n (gen-integer))) (>= n (- (expt 2 31)))",
        "n = -2147483649",
    );
    shrinks_to(
        "((n (gen-integer 0 (- (expt 2 64) 1)))) (< (+ n 1) (expt 2 64))",
        "n = 18446744073709551615",
    );
    shrinks_to(
        "((n (gen-integer))) (or (< n 1000) (!= 3 (mod n 7)))",
        "n = 1004",
    );
}

#[test]
fn numbers_that_depend_on_each_other() {
    let two = "((a (gen-integer 1 1000000000)) (b (gen-integer 1 1000000000)))";
    shrinks_to(&format!("{two} (or (< a 10) (!= a b))"), "a = 10; b = 10");
    shrinks_to(
        &format!("{two} (or (< a 10) (not (<= 1 (abs (- a b)) 4)))"),
        "a = 10; b = 6",
    );
    shrinks_to(&format!("{two} (< (+ a b) 5000)"), "a = 1; b = 4999");
    shrinks_to(
        "((items (gen-list (gen-integer 0 1000)))) (< (sum items) 1500)",
        "items = (500 1000)",
    );
}

#[test]
fn floats() {
    shrinks_to(
        "((items (gen-list (gen-float 0 100)))) (< (sum items) 250)",
        "items = (50.0 100.0 100.0)",
    );
    shrinks_to("((x (gen-float 0 1))) (< x 1)", "x = 1.0");
    shrinks_to("((x (gen-float))) (< x 1234.5)", "x = 1235.0");
    shrinks_to("((x (gen-float))) (= x (floor x))", "x = 0.5");
    shrinks_to("((x (gen-float 0 1))) (not (< 0.6 x 0.8))", "x = 0.7");
}

#[test]
fn collections() {
    shrinks_to(
        "((a (gen-string)) (b (gen-string))) (or (< (length b) 3) (!= a b))",
        r#"a = "aaa"; b = "aaa""#,
    );
    let zeros = |count| vec!["0"; count].join(" ");
    shrinks_to(
        "((items (gen-list (gen-integer)))) (= items (reverse items))",
        "items = (0 1)",
    );
    shrinks_to(
        "((items (gen-list (gen-integer) 200))) (< (length items) 50)",
        &format!("items = ({})", zeros(50)),
    );
    shrinks_to(
        "((lists (gen-list (gen-list (gen-choice 0))))) (<= (sum (map length lists)) 10)",
        &format!("lists = (({}))", zeros(11)),
    );
    shrinks_to(
        "((lists (gen-list (gen-list (gen-integer)))))
         (< (length (distinct (apply append lists))) 4)",
        "lists = ((0 1 -1 2))",
    );
    shrinks_to(
        "((text (gen-string))) (< (string-length text) 5)",
        "text = \"aaaaa\"",
    );
    shrinks_to(
        "((m (gen-map (gen-integer) (gen-string)))) (< (length m) 2)",
        "m = {0 \"\" 1 \"\"}",
    );
}

#[test]
fn draws_that_depend_on_earlier_ones() {
    shrinks_to(
        "((items (gen-list (gen-integer 0 200)))) (assume items)
         (< (nth items (draw (gen-integer 0 (- (length items) 1)))) 100)",
        "items = (100); draw = 0",
    );
    shrinks_to(
        "((n (gen-integer 1 30)))
         (< (apply max (map (lambda (i) (draw (gen-integer 0 999))) (range n))) 900)",
        "n = 1; draw = 900",
    );
    shrinks_to(
        "((n (gen-filter (gen-integer 0 999) (lambda (n) (= 1 (mod n 2)))))) (< n 100)",
        "n = 101",
    );
}

#[test]
fn recursive_generators() {
    shrinks_to(
        "((t (gen-from tree))) (< (height t) 3)",
        "t = (0 (0 (0 0)))",
    );
    shrinks_to("((e terms)) (value e) T", "e = (div 0 0)");
}

#[test]
fn series_of_actions() {
    shrinks_to(
        "() (explore {:push (lambda () (set! stack (cons (draw (gen-integer 0 9)) stack)))
                      :pop (lambda () (assume stack) (set! stack (cdr stack)))}
                     (lambda () (< (sum stack) 20)))",
        "action = :push; draw = 2; action = :push; draw = 9; action = :push; draw = 9",
    );
}

#[test]
fn shrinking_keeps_to_its_fault_and_reports_the_others() {
    let test = test_in(
        "(defproperty p ((n (gen-integer 0 1000)))
           (cond ((> n 500) (car n)) ((> n 20) (error)) (T T)))",
    );
    let mut found: Vec<_> = test
        .check(&Options::new(1))
        .unwrap()
        .failures
        .iter()
        .map(|failure| (inputs(failure), failure.error.kind().name()))
        .collect();
    found.sort();
    assert_eq!(
        found,
        [("n = 21".into(), "user"), ("n = 501".into(), "type")]
    );
}

#[test]
fn a_simpler_case_that_never_ends_does_not_hang_shrinking() {
    let test =
        test_in("(defproperty p ((n (gen-integer 0 99999999))) (while (= n 7)) (< n 50000))");
    let report = test.check(&Options::new(3).cases(3)).unwrap();
    assert_eq!(
        report.failures.iter().map(inputs).collect::<Vec<_>>(),
        ["n = 50000"]
    );
}

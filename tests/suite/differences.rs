//! What a diff says about collections, strings and functions.

use everlisp::{Difference, Environment, Timeline, Value};

use crate::support::on_small_stack;

/// The difference that `change` makes to `x`, which starts as `start`.
fn difference(start: &str, change: &str) -> Difference {
    let mut timeline = Timeline::new(Environment::new());
    timeline.eval(format!("(defvar x {start})")).unwrap();
    timeline.eval(change).unwrap();
    timeline.diff(1, 2).unwrap().remove(0)
}

#[track_caller]
fn assert_reads(start: &str, change: &str, lines: &[&str]) {
    assert_eq!(difference(start, change).to_string(), lines.join("\n"));
}

#[test]
fn maps_and_vectors_list_the_paths_that_differ_in_order() {
    assert_reads(
        "(list->map (zip (range 10000) (range 10000)))",
        "(set! x (map-remove (map-set (map-set x 7777 'changed) -1 {}) 30))",
        &[
            "+ x[-1] = {}",
            "- x[30] = (30)",
            "~ x[7777] = (7777) -> changed",
        ],
    );
    assert_reads(
        "{:units (make-vector 5000 {:hp 1})}",
        "(set! (:hp (nth (:units x) 4321)) 1.0) (set! (:units x) (vpush (:units x) 0))",
        &["~ x[:units][4321][:hp] = 1 -> 1.0", "+ x[:units][5000] = 0"],
    );
    assert_reads(
        "{:a (vector 1)}",
        "(set! (:a x) [1])",
        &["~ x[:a] = (vector 1) -> (1)"],
    );
}

#[test]
fn a_key_that_is_replaced_by_an_equal_one_shows() {
    assert_reads(
        "{[1] 'a [2] 'b}",
        "(set! x (map-set (map-set x [1.0] 'a) [2] 'c))",
        &["- x[(1)] = a", "+ x[(1.0)] = a", "~ x[(2)] = b -> c"],
    );
}

#[test]
fn items_that_only_moved_in_a_list_are_not_listed() {
    let list = "(range 1000)";
    assert_reads(list, "(set! x (cons 'new x))", &["+ x[0] = new"]);
    assert_reads(list, "(set! x (cdr x))", &["- x[0] = 0"]);
    assert_reads(list, "(set! x (append x '(end)))", &["+ x[1000] = end"]);
    assert_reads(list, "(set! (nth x 500) 501)", &["~ x[500] = 500 -> 501"]);
    assert_reads(
        list,
        "(set! x (filter (lambda (n) (mod (+ n 1) 400)) x))",
        &["- x[399] = 399", "- x[799] = 799"],
    );
    assert_reads(
        "'(1 . 2)",
        "(set! x '(1 . 3))",
        &["~ x = (1 . 2) -> (1 . 3)"],
    );
}

#[test]
fn a_host_gets_every_part_and_the_text_shows_the_first() {
    let difference = difference("(make-vector 100 0)", "(set! x (make-vector 100 1))");
    let parts = difference
        .parts()
        .map(|part| (part.path, part.before, part.after));
    assert!(parts.eq((0..100).map(|index| (
        vec![Value::from(index)],
        Some(0.into()),
        Some(1.into())
    ))));
    let text = difference.to_string();
    assert!(
        text.ends_with("~ x[19] = 0 -> 1\n~ x has more changes"),
        "{text}"
    );
}

#[test]
fn long_strings_and_numbers_are_shown_where_they_differ() {
    assert_reads(
        "(join (map ->string (range 1000)) \"é\")",
        "(set! x (concat x \"!\"))",
        &[r#"~ x = ..."é995é996é997é998é999" -> ..."é995é996é997é998é999!""#],
    );
    let zeros = "0".repeat(20);
    assert_reads(
        "(expt 10 100)",
        "(set! x (+ x 1))",
        &[&format!("~ x = ...{zeros}0 -> ...{zeros}1")],
    );
}

#[test]
fn a_redefined_function_shows_its_two_sources() {
    assert_reads(
        "(lambda (n) (+ n 1))",
        "(defun x (n)\n  (+ n 2))",
        &[
            "~ x",
            "  - (lambda (n) (+ n 1))",
            "  + (defun x (n)",
            "  +   (+ n 2))",
        ],
    );
    assert_reads(
        "(eval '(lambda () 1))",
        "(set! x (eval '(lambda () 1)))",
        &["~ x = #<lambda:()> -> another with the same source"],
    );
}

#[test]
fn deep_and_doubled_data_is_compared_once() {
    on_small_stack(|| {
        let doubled = "(fold (lambda (i x) (vector x x)) 1 (range 200))";
        assert_eq!(
            difference(doubled, &format!("(set! x {doubled})"))
                .parts()
                .count(),
            0
        );
        let nested = |core| format!("(fold (lambda (i x) {{:in x}}) {core} (range 100000))");
        let deep = difference(&nested(1), &format!("(set! x {})", nested(2)));
        assert_eq!(deep.parts().next().unwrap().path.len(), 100_000);
        assert!(deep.to_string().len() < 200);
    });
}

//! Fingerprints of states. The properties check them on generated programs too.

use std::collections::HashMap;

use everlisp::{Environment, HostObject, Value};

use crate::checks::tally::environment;

fn after(source: &str) -> u64 {
    let mut env = environment();
    env.eval("(defun counter () (let ((n 0)) (lambda () (set! n (+ n 1))))) (defvar x ())")
        .unwrap();
    env.eval(source).unwrap();
    env.fingerprint().unwrap()
}

#[test]
fn the_way_to_a_state_does_not_show() {
    let pushed = "(fold (lambda (i v) (vpush v i)) () (range 4200))";
    let filled =
        |order| format!("(fold (lambda (i m) (map-set m i i)) {{}} ({order} (range 500)))");
    for (one, other) in [
        ("{:a 1}", "(map-remove {:a 1 2 3} 2)"),
        (pushed, "(list->vector (range 4200))"),
        ("(vpush (vpush (vector 1) ()) ())", "(vector 1 () ())"),
        (
            &filled("begin"),
            &format!("(map-remove (map-set {} -1 0) -1)", filled("reverse")),
        ),
        (
            "(let ((l (range 99))) [l (cdr l)])",
            "[(range 99) (cdr (range 99))]",
        ),
        (
            r#"(join (map ->string (range 300)) "")"#,
            "(apply concat (map ->string (range 300)))",
        ),
        (
            "(begin ((counter)) (speculate (score! 1) (gensym) (random 9)) 1)",
            "1",
        ),
        ("(let ((t (tally 1))) (add! t 1) t)", "(tally 2)"),
    ] {
        assert_eq!(
            after(&format!("(set! x {one})")),
            after(&format!("(set! x {other})")),
            "{one}"
        );
    }
}

#[test]
fn whatever_a_program_could_see_shows() {
    let values = [
        "()",
        "0",
        "0.0",
        "-0.0",
        "1",
        "1.0",
        "#\\a",
        "\"a\"",
        "'a",
        ":a",
        "(bytes 97)",
        "[1 2]",
        "[2 1]",
        "[[1] 2]",
        "(cons 1 2)",
        "(vector 1 2)",
        "(vector 1 2 ())",
        "(vector 1 () 2)",
        "{1 2}",
        "{2 1}",
        "(expt 2 70)",
        "car",
        "cdr",
        "(lambda () 1)",
        "(lambda () 2)",
        "(lambda (&optional a) 1)",
        "(lambda (a) 1)",
        "(let ((k 1)) (lambda () k))",
        "(let ((k 2)) (lambda () k))",
        "(counter)",
        "(let ((c (counter))) (c) c)",
        "(let ((c (counter))) [c c])",
        "[(counter) (counter)]",
        "(tally 1)",
        "(tally 2)",
        "(let ((t (tally 1))) [t t])",
        "[(tally 1) (tally 1)]",
        "(env 1)",
        "(let ((e (env 1))) (def e 'a 1 'b 1) e)",
        "(let ((e (env 1))) (def e 'b 1 'a 1) e)",
    ];
    let effects = [
        "(gensym)",
        "(random 9)",
        "(score! 1)",
        "(add! shared-tally 1)",
        "(defvar y ())",
        "(defconst y ())",
        "(set-symbol-value 'y ())",
        "(env-push)",
    ];
    let assignments = values.map(|value| format!("(set! x {value})"));
    let mut seen = HashMap::new();
    for source in assignments.iter().map(String::as_str).chain(effects) {
        assert_eq!(seen.insert(after(source), source), None, "{source}");
    }
}

#[test]
fn shared_and_deep_data_costs_what_it_takes_in_memory() {
    let doubled = |leaf| {
        format!("(set! x (fold (lambda (i x) {{:a [x] :b (vector x)}}) {leaf} (range 50000)))")
    };
    assert_ne!(after(&doubled(1)), after(&doubled(2)));
}

/// The order of interning and the identities of cells differ between the two processes.
#[test]
fn another_process_finds_the_same() {
    const NAME: &str = "EVERLISP_TEST_FINGERPRINT";
    let source = "(set! x [(counter) (tally 1) \
        (list->map (map (lambda (n) (cons (sym (->string [n])) (counter))) (range 40)))])";
    if let Ok(wanted) = std::env::var(NAME) {
        (0..40)
            .rev()
            .for_each(|n| _ = Value::symbol(&format!("({n})")));
        return assert_eq!(after(source).to_string(), wanted);
    }
    let child = std::process::Command::new(std::env::current_exe().unwrap())
        .args(["--exact", "fingerprint::another_process_finds_the_same"])
        .env(NAME, after(source).to_string())
        .output()
        .unwrap();
    assert!(
        String::from_utf8_lossy(&child.stdout).contains(" 1 passed"),
        "{child:?}"
    );
}

#[test]
fn an_object_that_cannot_be_looked_into_is_an_error() {
    #[derive(Clone)]
    struct Secret;
    impl HostObject for Secret {}

    let mut env = Environment::new();
    env.bind("secret", Secret).unwrap();
    assert!(env.fingerprint().unwrap_err().message().contains("Secret"));
}

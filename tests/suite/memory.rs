//! What is unreachable is freed, and nothing else is. A token that Lisp code holds shows which is
//! which.

use std::sync::Arc;

use everlisp::{Environment, Timeline, Value};

use crate::support::printed;

/// Ways to make garbage that refers to itself and holds a token.
const CYCLES: [&str; 6] = [
    "(let ((t (token)) (self ())) (set! self (lambda () (list t self))) self)",
    "(let ((t (token))) (letrec ((a (lambda () (b t))) (b (lambda (x) (a)))) a))",
    "(let ((t (token)) (self ())) (set! self {:get (vector (lambda () (list t self)))}) self)",
    "(let ((e (env 1))) (def e 'token (token) 'self e) e)",
    "(let ((t (token)) (self ())) (set! self (current-frame)) self)",
    "(begin (env-push) (defvar t (token)) (defun f () t) (begin1 f (env-pop)))",
];

struct Tokens(Arc<()>);

impl Tokens {
    /// An environment with `(token)`, and `(alive)` for the number of tokens that exist.
    fn environment() -> (Environment, Self) {
        let mut env = Environment::new();
        let tokens = Arc::new(());
        let source = Arc::downgrade(&tokens);
        let counter = Arc::downgrade(&tokens);
        env.register("token", move || Value::opaque(source.upgrade()))
            .unwrap();
        env.register("alive", move || counter.strong_count() - 1)
            .unwrap();
        (env, Self(tokens))
    }

    fn alive(&self) -> usize {
        Arc::strong_count(&self.0) - 1
    }
}

#[test]
fn cycles_are_freed_during_a_run() {
    for cycle in CYCLES {
        let (mut env, tokens) = Tokens::environment();
        let most = env
            .eval(format!(
                "(defun make () {cycle}) (fold (lambda (i most) (make) \
                 (max most (alive))) 0 (range 50000))"
            ))
            .unwrap();
        assert!(
            most.to::<usize>().unwrap() < 5_000,
            "{most} at once of {cycle}"
        );
        drop(env);
        assert_eq!(tokens.alive(), 0, "{cycle}");
    }
}

#[test]
fn cycles_are_freed_across_evaluations() {
    for cycle in CYCLES {
        let (mut env, tokens) = Tokens::environment();
        env.eval(format!("(defun make () {cycle})")).unwrap();
        let alive = (0..10_000).map(|_| {
            env.eval("(defvar kept (make))")
                .map(|_| tokens.alive())
                .unwrap()
        });
        assert!(alive.max().unwrap() < 2_000, "{cycle}");
        drop(env);
        assert_eq!(tokens.alive(), 0, "{cycle}");
    }
}

#[test]
fn what_only_the_host_holds_is_not_collected() {
    let mut env = Environment::new();
    let counter = "(let ((n 0) (self ())) (set! n 10) \
                   (set! self (vector (lambda () (set! n (+ n (length self)))))) self)";
    let vector = env.eval(counter).unwrap();
    let relative = env.eval(format!("(vpush {counter} 0)")).unwrap();
    for round in 1..=3 {
        env.eval(
            "(for-each (lambda (i) (letrec ((a (lambda () b)) (b (lambda () a))) a)) \
             (range 20000))",
        )
        .unwrap();
        for holder in [&vector, &relative] {
            assert_eq!(
                env.call(&holder.to::<Vec<Value>>().unwrap()[0], [0; 0])
                    .unwrap(),
                10 + round
            );
        }
    }
}

#[test]
fn a_closure_from_another_branch_never_sees_a_strangers_variable() {
    let make = |start| format!("(defvar get (let ((n 0)) (set! n {start}) (lambda () n)))");
    let (mut left, mut right) = (Environment::new(), Environment::new());
    let stranger = left.eval(make(1)).unwrap();
    right.eval(make(2)).unwrap();
    right.bind("stranger", stranger).unwrap();
    assert_eq!(printed(&mut right, "(list (get) (stranger))"), "(2 0)");
}

#[test]
fn dropped_versions_free_their_memory() {
    let (env, tokens) = Tokens::environment();
    let mut timeline = Timeline::new(env);
    (0..100).for_each(|_| _ = timeline.eval("(defvar held (token))").unwrap());
    assert_eq!(tokens.alive(), 100);
    timeline.set_capacity(10);
    assert_eq!(tokens.alive(), 10);
    drop(timeline);
    assert_eq!(tokens.alive(), 0);
}

#[test]
fn an_evaluation_keeps_nothing_that_it_was_given() {
    let (mut env, tokens) = Tokens::environment();
    let shapes = "(defun spin (n x) (let ((y (list x))) (if (= n 0) 0 (spin (- n 1) (car y))))) \
                  (lambda (x) (list (spin 2 x) (map null? [x])) (spin 1 x))";
    let function = env.eval(shapes).unwrap();
    let token = env.eval("(token)").unwrap();
    env.call(&function, [token]).unwrap();
    assert_eq!(tokens.alive(), 0);
}

#[test]
fn code_that_has_run_is_not_kept() {
    let (mut env, tokens) = Tokens::environment();
    env.eval("(defmacro fresh () (token))").unwrap();
    let alive = (0..1_000).map(|_| env.eval("(fresh) 0").map(|_| tokens.alive()).unwrap());
    assert!(alive.max().unwrap() < 50);
}

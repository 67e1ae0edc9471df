//! A property that is written in Lisp, as a fuzz target: a host's object must agree with a list,
//! whatever is undone.

#![no_main]

use std::sync::LazyLock;

use everlisp::testing::Test;
use everlisp::{Environment, HostObject, Result, Value};

#[derive(Clone, Default)]
struct Stack(Vec<Value>);

impl HostObject for Stack {
    const IS_SINGLETON: bool = true;
}

const PROPERTY: &str = "
(defvar model ())
(defun item () (draw (gen-one-of (gen-integer) (gen-float) (gen-string 8) (gen-from pair))))
(defun pair () (cons (item) (item)))
(defun push () (let ((new (item))) (stack-push new) (set! model (cons new model))))
(defproperty agrees ()
  (explore {:push push
            :pop (lambda () (stack-pop) (assume model) (set! model (cdr model)))
            :rejected (lambda () (push) (assume ()))
            :speculated (lambda () (speculate (push) (stack-pop) (stack-pop)))}
           (lambda () (assert-equal (stack-items) (reverse model)))))";

fn test() -> Result<Test> {
    let mut env = Environment::new();
    env.set_singleton(Stack::default())?;
    env.register("stack-push", |stack: &mut Stack, item: Value| {
        stack.0.push(item)
    })?;
    env.register("stack-pop", |stack: &mut Stack| stack.0.pop())?;
    env.register("stack-items", |stack: &Stack| Value::list(&stack.0))?;
    env.eval(PROPERTY)?;
    Test::named(&env, "agrees")
}

static TEST: LazyLock<Test> = LazyLock::new(|| test().unwrap());

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| TEST.check_bytes(bytes).unwrap().assert_passed());

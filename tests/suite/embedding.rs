//! The interface for hosts.

use std::collections::{BTreeMap, HashMap};
use std::error::Error as _;
use std::sync::{Arc, Mutex};

use everlisp::{
    Context, Environment, Error, ErrorKind, Expr, FromValue, Hooks, Limits, Recording, Rest,
    Result, Run, Timeline, Value,
};

use crate::support::{environment_with, failure, limited, printed};

#[test]
fn the_public_types_cross_threads() {
    fn is_shareable<T: Send + Sync + std::fmt::Debug + 'static>() {}
    fn is_error<T: std::error::Error>() {}
    let _ = (
        is_shareable::<(Environment, Value, Expr, Error, Run, Recording, Timeline)>,
        is_error::<Error>,
    );

    let mut env = environment_with("(defconst rate 2) (defun scale (n) (* rate n base))");
    let form = env.read("(scale (+ 1 2))").unwrap().remove(0);
    let parsed = env.parse(&form).unwrap();
    let reworked = &env.rework(&parsed).unwrap();
    let env = &env;
    assert_eq!(
        (parsed.to_string(), reworked.to_string()),
        ("(scale (+ 1 2))".into(), "(scale 3)".into())
    );
    let results = std::thread::scope(|scope| {
        let compute = move |base| {
            let mut request = env.child();
            request
                .bind("base", base)
                .and_then(|()| request.compute(reworked))
                .unwrap()
        };
        [1, 10]
            .map(|base| scope.spawn(move || compute(base)))
            .map(|thread| thread.join().unwrap())
    });
    assert_eq!(results, [6, 60]);
}

#[test]
fn reworking_folds_and_prunes() {
    let mut env = environment_with("(defconst debug ()) (defconst size 4)");
    env.register_pure("double", |n: i64| 2 * n).unwrap();
    env.register("noisy", |n: i64| n).unwrap();
    env.freeze();
    for (source, wanted) in [
        ("(if debug (print x) (* size (+ size 1)))", "20"),
        (
            "(lambda (x) (cond (debug 1) (x 2) (size 3) (y 4)))",
            "(lambda (x) (if x 2 3))",
        ),
        (
            "(begin 1 (f) (and size x) (or debug 7 y))",
            "(begin (f) x 7)",
        ),
        (
            "(list (double size) (noisy size) (div size 0))",
            "(list 8 (#<builtin:noisy> 4) (div 4 0))",
        ),
    ] {
        let form = env.read(source).unwrap().remove(0);
        let parsed = env.parse(&form).unwrap();
        assert_eq!(env.rework(&parsed).unwrap().to_string(), wanted);
    }
}

#[test]
fn values_convert_both_ways() {
    #[track_caller]
    fn round_trip<T: Into<Value> + FromValue + Clone + PartialEq + std::fmt::Debug>(
        rust: T,
        lisp: &str,
    ) {
        let value: Value = rust.clone().into();
        assert_eq!(
            (value.to_string(), value.to::<T>().unwrap()),
            (lisp.into(), rust)
        );
    }
    round_trip(u128::MAX, "340282366920938463463374607431768211455");
    round_trip(
        (-1_i8, 2.5, true, 'é', String::from("s")),
        "(-1 2.5 T #\\é \"s\")",
    );
    round_trip(vec![Some(1), None], "(1 ())");
    round_trip(
        BTreeMap::from([(2, vec![false]), (1, vec![])]),
        "{1 () 2 (())}",
    );
    round_trip(HashMap::from([(String::from("k"), 1)]), "{\"k\" 1}");
    assert_eq!(Value::vector([1, 2]).to::<(u8, u8)>().unwrap(), (1, 2));
    assert_eq!(
        Value::from(300).to::<u8>().unwrap_err().kind(),
        ErrorKind::Range
    );
    assert_eq!(
        Value::cons(1, 2).to::<Vec<u8>>().unwrap_err().kind(),
        ErrorKind::Type
    );
    assert!(Value::from(f64::NAN).is_undefined());
    let tag = Value::list([Value::symbol("@H"), "text".into()]);
    assert_eq!(
        tag.iter()
            .map(|item| (item.as_symbol(), item.as_str()))
            .collect::<Vec<_>>(),
        [(Some("@H"), None), (None, Some("text"))]
    );
}

#[test]
fn a_wrong_argument_names_the_function_the_position_and_the_type() {
    let mut env = Environment::new();
    env.register("pad", |text: String, Rest(widths): Rest<u8>| (text, widths))
        .unwrap();
    assert_eq!(printed(&mut env, "(pad \"a\" 1 2)"), "(\"a\" (1 2))");
    let mut message = |source| env.eval(source).unwrap_err().message().to_owned();
    assert_eq!(
        message("(pad 1)"),
        "pad: argument 1: expected a string, got 1"
    );
    assert_eq!(
        message("(pad \"a\" 1 'x)"),
        "pad: argument 3: expected an integer, got x"
    );
    assert_eq!(message("(pad)"), "pad takes at least 1 argument, but got 0");
}

#[test]
fn a_host_error_keeps_its_source_and_a_panic_changes_nothing() {
    let mut env = environment_with("(defvar x 1)");
    env.register("number", |text: String| text.parse::<i64>())
        .unwrap();
    env.register("explode", |lisp: &mut Context| -> i64 {
        panic!("boom {}", lisp.eval("(set! x 3)").unwrap())
    })
    .unwrap();
    let error = env.eval("(number \"x\")").unwrap_err();
    assert!(
        error.kind() == ErrorKind::Host && error.source().unwrap().is::<std::num::ParseIntError>()
    );
    assert_eq!(
        env.eval("(set! x 2) (explode)").unwrap_err().message(),
        "explode panicked: boom 3"
    );
    assert_eq!(
        printed(
            &mut env,
            "(list x (try (explode) (catch e (map-get e :kind))))"
        ),
        "(1 :host)"
    );
}

#[test]
fn host_functions_call_back() {
    let mut env = limited(Limits::default().steps(10_000));
    env.register("or-zero", |lisp: &mut Context, f: Value| {
        lisp.call(&f, [lisp.get("seen")]).unwrap_or(0.into())
    })
    .unwrap();
    env.register("toil", |lisp: &mut Context| lisp.charge(20_000))
        .unwrap();
    assert_eq!(
        printed(
            &mut env,
            "(defvar seen 1) (set! seen 2) (let ((a 5)) (list (or-zero (lambda (n) (+ a n))) \
             (or-zero car) a))"
        ),
        "(7 0 5)"
    );
    assert_eq!(
        failure(&mut env, "(or-zero (lambda (n) (while T)))"),
        ErrorKind::Limit,
        "a host cannot swallow a limit"
    );
    assert_eq!(failure(&mut env, "(toil)"), ErrorKind::Limit);
}

#[test]
fn opaque_objects_keep_their_type_and_identity() {
    let mut env = Environment::new();
    env.bind("handle", Value::opaque(7_u8)).unwrap();
    env.register("open", |handle: Value| handle.as_opaque::<u8>().copied())
        .unwrap();
    assert_eq!(
        printed(
            &mut env,
            "(list (open handle) (open 1) (== handle handle) handle)"
        ),
        "(7 () T #<opaque:u8>)"
    );
    assert!(
        env.to_bytes()
            .unwrap_err()
            .message()
            .contains("host object of type u8")
    );
}

#[test]
fn layers_shadow_freeze_and_stay_apart() {
    let mut library = environment_with(
        "(defvar count 0) (defun greet () (set! count (+ count 1)) (list name count))",
    );
    library.bind_constant("limit", 3).unwrap();
    let mut request = library.child();
    request.bind("name", "Ada").unwrap();
    assert_eq!(
        printed(&mut request, "(defvar limit 4) (greet)"),
        "(\"Ada\" 1)"
    );
    assert_eq!(
        request.bindings(),
        [("name".into(), "Ada".into()), ("limit".into(), 4.into())]
    );
    assert_eq!(
        (
            request.parent().unwrap().get("count"),
            library.get("count"),
            library.get("name")
        ),
        (Some(1.into()), Some(0.into()), None)
    );
    assert!(library.parent().unwrap().parent().is_none());
    assert_eq!(
        library.bind("limit", 5).unwrap_err().kind(),
        ErrorKind::Constant
    );
    library.freeze();
    assert_eq!(
        (
            failure(&mut library, "(defvar new 1)"),
            failure(&mut library.child(), "(set! count 1)")
        ),
        (ErrorKind::Constant, ErrorKind::Constant)
    );
}

#[test]
fn a_chosen_root_stays_chosen_when_saved() {
    let mut env = Environment::with_builtins(["quasiquote", "cond", "+"]).unwrap();
    assert_eq!(printed(&mut env, "(cond (T `(,(+ 1 2) ,@[4])))"), "(3 4)");
    let loaded = Environment::from_bytes(&env.to_bytes().unwrap(), Environment::new()).unwrap();
    assert_eq!(
        loaded.names(),
        ["+", "NIL", "T", "UNDEFINED", "cond", "quasiquote"]
    );
    assert_eq!(
        Environment::with_builtins(["nonsense"]).unwrap_err().kind(),
        ErrorKind::Unbound
    );
}

#[test]
fn a_host_can_define_a_language() {
    let mut env = Environment::with_builtins(["+", "*"]).unwrap();
    env.set_list_rule(|(left, operator, right): (Value, Value, Value)| {
        match operator.as_symbol() {
            Some("else") => Value::from((Value::builtin_named("or"), left, right)),
            _ => Value::from((Value::builtin_named("call"), operator, left, right)),
        }
    });
    assert_eq!(
        printed(&mut env, "((0 else (1 + 2)) * (4 else missing))"),
        "12"
    );
}

#[derive(Clone, Default)]
struct Trace(Arc<Mutex<Vec<String>>>);

impl Hooks for Trace {
    fn parse(&self, form: &Value) -> Result<Option<Value>> {
        Ok((form.as_symbol() == Some("answer")).then(|| 42.into()))
    }

    fn reworked(&self, before: &Expr, after: &Expr) -> Result<()> {
        self.0.lock().unwrap().push(format!("{before} => {after}"));
        Ok(())
    }

    fn call(&self, function: &Value, arguments: &[Value]) -> Result<()> {
        self.0
            .lock()
            .unwrap()
            .push(format!("{function} {arguments:?}"));
        if arguments.first().is_some_and(|first| *first == 13) {
            Err(Error::new(ErrorKind::Limit, "unlucky"))
        } else {
            Ok(())
        }
    }
}

#[test]
fn hooks_see_and_can_abort() {
    let mut env = environment_with("(defun down (n k) (if (= n 0) (abs k) (down (- n 1) k)))");
    let trace = Trace::default();
    env.set_hooks(trace.clone());
    assert_eq!(printed(&mut env, "(down 1 (- 5)) answer"), "42");
    let wanted = [
        "(down 1 (- 5)) => (down 1 -5)",
        "#<lambda:down> [1, -5]",
        "#<lambda:down> [0, -5]",
        "#<builtin:abs> [-5]",
        "42 => 42",
    ];
    assert_eq!(*trace.0.lock().unwrap(), wanted);
    assert_eq!(
        env.eval("(try (map abs '(1 13)) (catch e 0))")
            .unwrap_err()
            .message(),
        "unlucky"
    );
}

#[test]
fn output_goes_to_the_sink() {
    let mut env = Environment::new();
    let output = Arc::new(Mutex::new(String::new()));
    let sink = output.clone();
    env.set_output(move |text| {
        sink.lock().unwrap().push_str(text);
        if text == "full\n" {
            Err(std::io::ErrorKind::StorageFull.into())
        } else {
            Ok(())
        }
    });
    env.eval("(print \"a\" '(\"b\") 1) (pp '(a b (c d e) . f))")
        .unwrap();
    assert_eq!(
        *output.lock().unwrap(),
        "a (\"b\") 1\n(a b\n    (c d\n     e) . f)\n"
    );
    assert_eq!(failure(&mut env, "(print \"full\")"), ErrorKind::Host);
}

#[test]
fn long_values_are_laid_out_and_read_back() {
    let mut env = Environment::new();
    let value = env
        .eval(
            "{:numbers (range 60) :rows \
             (map (lambda (n) [n \"a (string\" #\\( #\\space {n n}]) (range 4))}",
        )
        .unwrap();
    let text = format!("{value:#}");
    assert!(
        text.lines().count() > 5 && text.lines().all(|line| line.len() <= 82),
        "{text}"
    );
    assert_eq!(env.eval(format!("'{text}")).unwrap(), value);
    assert_eq!(env.show(&value, 12), "{:numbers (0...");
}

#[test]
fn a_speculation_undoes_its_writes_to_a_closure_from_elsewhere() {
    let counter = "(let ((n 0)) (lambda () (set! n (+ n 1))))";
    let mut env = Environment::new();
    env.register("foreign", move || Environment::new().eval(counter))
        .unwrap();
    let source = format!(
        "(let ((next (speculate (let ((next (foreign))) (next) (for-each (lambda (i) {counter}) \
         (range 5000)) next)))) (next))"
    );
    assert_eq!(env.eval(source).unwrap(), 1);
}

#[test]
fn a_hook_that_panics_in_a_callback_does_not_skip_a_rollback() {
    struct Touchy;
    impl everlisp::Hooks for Touchy {
        fn call(&self, _: &Value, arguments: &[Value]) -> everlisp::Result<()> {
            assert!(arguments != [Value::from("panic")]);
            Ok(())
        }
    }
    let mut env = Environment::new();
    env.set_hooks(Touchy);
    env.set_limits(everlisp::Limits::default().nesting(20));
    env.register("run", |lisp: &mut everlisp::Context, function: Value| {
        lisp.call(&function, [0; 0])
    })
    .unwrap();
    env.eval("(defvar x 0) (defun work () (transaction (set! x 1) (print \"panic\")))")
        .unwrap();
    let source = "(for-each (lambda (i) (try (run work) (catch e 0))) (range 30)) x";
    assert_eq!(env.eval(source).unwrap(), 0);
}

#[test]
fn a_closure_that_assigns_nothing_works_in_any_state() {
    let parity = "(define (even n) (if (= n 0) k (odd (- n 1))))
                  (define (odd n) (if (= n 0) 0 (even (- n 1))))";
    let makers = [
        "(let () (define (a) (b)) (define (b) 42) a)".to_owned(),
        "(let () (define (a) (b)) (define (b) k) (print 1) (define k 42) a)".to_owned(),
        "(let () (define (b) (c)) (define (c) 42) (define (a) (b)))".to_owned(),
        "(letrec ((a (lambda () (b))) (b (lambda () 42))) a)".to_owned(),
        "((lambda (c) (when c (define k 42) (lambda () k))) T)".to_owned(),
        "((lambda (on) (when on (define (a) (b)) (define (b) 42) a)) T)".to_owned(),
        format!("(let ((k 42)) (try {parity} (lambda () (even 10)) (catch e 0)))"),
        format!("(let () {parity} (define k 42) (lambda () (even 10)))"),
        format!("(let ((k 42)) {parity} (lambda () (if (eq? odd odd) (odd 7))))"),
    ];
    for maker in makers {
        let mut home = Environment::new();
        let made = home.eval(format!("(defvar f {maker})")).unwrap();
        let loaded = Environment::from_bytes(&home.to_bytes().unwrap(), Environment::new());
        for function in [made, loaded.unwrap().get("f").unwrap()] {
            for mut env in [home.snapshot(), Environment::new()] {
                env.bind("f", &function).unwrap();
                assert_eq!(env.eval("(f)").unwrap(), 42, "{maker}");
                assert_eq!(env.eval("(f)").unwrap(), 42, "{maker}");
            }
        }
    }
}

//! No input crashes the host, or works outside the limits.

use everlisp::{Dialect, Environment, ErrorKind, Interrupt, Limits, Timeline, Value};

use crate::support::{environment_with, failure, limited, on_small_stack, printed};

const DEEP: usize = 100_000;

/// Programs that wrap `x` in one more layer of each kind of container.
const WRAPPERS: [&str; 9] = [
    "(list x)",
    "(cons 1 x)",
    "(vector x)",
    "{1 x}",
    "(list (vector {1 x}))",
    "(lambda () x)",
    "(let ((y 0)) (set! y x) (lambda () (set! y y)))",
    "(let ((e (env 1))) (def e 'inner x) e)",
    "(eval (list 'lambda () (list 'quote x)) ())",
];

#[track_caller]
fn assert_stops(limits: Limits, source: &str, limit: &str) {
    let mut env = limited(limits);
    let error = env
        .eval(format!(
            "(defvar touched 1) (try {source} (catch e 'caught))"
        ))
        .expect_err(source);
    assert_eq!(error.kind(), ErrorKind::Limit, "{source:.200}: {error}");
    assert!(
        error.message().contains(&format!("--max-{limit}")),
        "{source:.200}: {error}"
    );
    assert_eq!(
        (env.get("touched"), printed(&mut env, "1")),
        (None, "1".into())
    );
}

#[test]
fn deep_data_can_be_compared_printed_saved_and_dropped() {
    on_small_stack(|| {
        for wrapper in WRAPPERS {
            let mut env = environment_with(&format!(
                "(defun wrap (x) {wrapper}) (defun nest () (fold (lambda (i x) (wrap x)) 0 \
                 (range {DEEP})))
                 (defvar a (nest)) (defvar b (nest)) 0"
            ));
            let is_data = !wrapper.contains("lambda") && !wrapper.contains("env");
            assert_eq!(env.eval("(= a b)").unwrap(), is_data, "{wrapper}");
            assert_eq!(
                env.eval(format!("(> (string-length (->string a)) {DEEP})"))
                    .unwrap(),
                is_data,
                "{wrapper}"
            );
            assert_eq!(
                env.eval("(length (sort (list a b)))").is_ok(),
                is_data,
                "{wrapper}"
            );
            let loaded =
                Environment::from_bytes(&env.to_bytes().unwrap(), Environment::new()).unwrap();
            assert_eq!(loaded.get("a") == env.get("a"), is_data, "{wrapper}");
        }
    });
}

#[test]
fn long_chains_of_layers_and_keys_can_be_dropped() {
    on_small_stack(|| {
        let mut env = (0..DEEP).fold(environment_with("(defvar x 1)"), |env, _| env.child());
        assert_eq!(printed(&mut env, "(set! x 2) x"), "2");
        let mut env = Environment::new();
        assert_eq!(
            printed(
                &mut env,
                &format!("(defvar x 1) (for-each (lambda (i) (env-push)) (range {DEEP})) x")
            ),
            "1"
        );
        assert_eq!(
            printed(
                &mut env,
                "(length (fold (lambda (i m) {m i}) {} (range 3000)))"
            ),
            "1"
        );
    });
}

#[test]
fn deep_code_meets_the_nesting_limit() {
    on_small_stack(|| {
        let built =
            |wrapper: &str| format!("(eval (fold (lambda (i x) {wrapper}) 0 (range {DEEP})))");
        for source in [
            built("(list '- x)"),
            built("(list 'lambda () x)"),
            format!("(eval (list 'quasiquote (fold list 0 (range {DEEP}))))"),
            format!("(prebind (fold list 0 (range {DEEP})))"),
            format!("(let ((p (fold (lambda (i x) (list x)) 'a (range {DEEP})))) (bind p p))"),
            format!("(read-string {:?})", "(".repeat(DEEP)),
            format!("(read-string {:?})", "'".repeat(DEEP)),
            "(begin (defmacro m () (eval '(m))) (eval '(m)))".into(),
            "(begin (defmacro m () '(m)) (macroexpand '(m)))".into(),
            "(begin (defun *RESOLVE-SYMBOL* (name frame) missing) missing)".into(),
        ] {
            assert_stops(Limits::default(), &source, "nesting");
        }
    });
}

#[test]
fn a_raised_nesting_limit_does_not_overflow_the_stack() {
    on_small_stack(|| {
        let mut env = limited(Limits::default().nesting(usize::MAX));
        let nest = |opening: &str| format!("{}x{}", opening.repeat(20_000), ")".repeat(20_000));
        assert_eq!(
            printed(&mut env, &format!("(defun f (x) {}) (f 1)", nest("(- "))),
            "1"
        );
        env.eval(format!("(env-push) (defun g (x) {})", nest("(lambda () ")))
            .unwrap();
        let mut loaded =
            Environment::from_bytes(&env.to_bytes().unwrap(), Environment::new()).unwrap();
        assert_eq!(
            printed(&mut loaded, "(list (f 1) (g 1))"),
            "(1 #<lambda:()>)"
        );
        assert_eq!(
            printed(
                &mut env,
                &format!(
                    "(length (unparse-expression (parse-expression '{})))",
                    nest("(f ")
                )
            ),
            "2"
        );
    });
}

#[test]
fn recursion_through_the_host_meets_the_nesting_limit() {
    on_small_stack(|| {
        let mut env = Environment::new();
        env.register("again", |lisp: &mut everlisp::Context, f: Value| {
            lisp.call(&f, [&f]).unwrap_or_default()
        })
        .unwrap();
        assert_eq!(
            failure(&mut env, "(again (lambda (f) (again f)))"),
            ErrorKind::Limit
        );
    });
}

#[test]
fn recursion_through_builtins_meets_the_depth_limit() {
    on_small_stack(|| {
        for body in [
            "(+ 1 (f 0))",
            "(map f '(1))",
            "(apply f '(1))",
            "(eval '(f 1))",
            "(sort-by f '(1))",
            "(transaction (f 1))",
        ] {
            assert_stops(
                Limits::default().depth(50_000),
                &format!("(begin (defun f (x) {body}) (f 0))"),
                "depth",
            );
        }
    });
}

#[test]
fn each_limit_holds_from_both_sides() {
    let count = "(defun count (n) (if (= n 1) 1 (+ 1 (count (- n 1)))))";
    assert_eq!(
        printed(
            &mut limited(Limits::default().depth(100)),
            &format!("{count} (count 100)")
        ),
        "100"
    );
    assert_eq!(
        failure(
            &mut limited(Limits::default().depth(100)),
            &format!("{count} (count 101)")
        ),
        ErrorKind::Limit
    );

    let nest = |depth: usize| format!("{}1{}", "(- ".repeat(depth), ")".repeat(depth));
    assert_eq!(
        printed(&mut limited(Limits::default().nesting(50)), &nest(50)),
        "1"
    );
    assert_eq!(
        failure(&mut limited(Limits::default().nesting(50)), &nest(51)),
        ErrorKind::Limit
    );

    let spin = |turns: usize| format!("(let ((i 0)) (while (< i {turns}) (set! i (+ i 1))) i)");
    let mut env = limited(Limits::default().steps(10_000));
    (0..3).for_each(|_| {
        assert_eq!(
            printed(&mut env, &spin(9_900)),
            "9900",
            "each evaluation gets a fresh budget"
        );
    });
    assert_eq!(failure(&mut env, &spin(10_000)), ErrorKind::Limit);

    let build = |pairs: usize| {
        format!(
            "(let more ((n {pairs}) (all ())) \
             (if (= n 0) (length all) (more (- n 1) (cons n all))))"
        )
    };
    assert_eq!(
        printed(
            &mut limited(Limits::default().memory(4 << 20)),
            &build(80_000)
        ),
        "80000"
    );
    assert_eq!(
        failure(
            &mut limited(Limits::default().memory(4 << 20)),
            &build(100_000)
        ),
        ErrorKind::Limit
    );
}

#[test]
fn no_builtin_allocates_past_the_limit() {
    let doubled = |start: &str, double: &str| format!("(let grow ((x {start})) (grow {double}))");
    for source in [
        "(range 1000000000000)".into(),
        "(range 0 1 1e-300)".into(),
        "(range (expt 10 30))".into(),
        "(expt 3 1000000000000)".into(),
        "(expt 2 (expt 2 70))".into(),
        doubled("\"x\"", "(concat x x)"),
        doubled("\"xx\"", "(replace x \"x\" x)"),
        doubled("\"xx\"", "(join (split x \"\") x)"),
        doubled("\"\\\\\"", "(->string (list x))"),
        doubled("'(1)", "(append x x)"),
        doubled("'(1)", "`(,@x ,@x)"),
        doubled("(vector 1)", "(vpush x x)"),
        doubled("{}", "(map-set x (length x) 0)"),
        doubled("0", "(begin (sym (->string x)) (+ x 1))"),
        doubled(
            "0",
            "(begin (read-string (concat \"name\" (->string x))) (+ x 1))",
        ),
        doubled("0", "(begin (set-symbol-value (gensym) x) x)"),
        doubled("0", "(begin (def (env) (gensym) x) x)"),
        doubled("0", "(env-push)"),
        doubled("0", "(lambda () x)"),
        doubled("0", "(eval (list 'lambda () x))"),
        doubled("()", "(cons (range 1000) x)"),
        "(let ((big (range 5000))) (apply zip (map (lambda (i) big) big)))".into(),
        "(begin (defmacro big () (list 'quote (range 10000))) \
         (eval (cons 'list (map (lambda (i) '(big)) (range 1000)))))"
            .into(),
        "(let deeper ((n 0)) (+ 1 (deeper n)))".into(),
    ] {
        assert_stops(Limits::default().memory(2 << 20), &source, "memory");
    }
}

#[test]
fn no_builtin_works_for_free() {
    let setup = "(defvar items (range 20000)) (defvar copy (range 20000)) \
                 (defvar text (join (map ->string items) \" \"))
                 (defvar name (sym text)) (defvar big (expt 7 100000)) \
                 (defvar table (list->map (zip items items))) (defvar v (list->vector items))";
    let start = environment_with(setup);
    for work in [
        "(length items)",
        "(= items copy)",
        "(member items -1)",
        "(last items)",
        "(nth items 19999)",
        "(sort items)",
        "(list? items)",
        "(reverse items)",
        "(->string items)",
        "(upcase text)",
        "(contains? text \"?\")",
        "(split text \" \")",
        "(read-string text)",
        "(* big big)",
        "(->string big)",
        "(map-keys table)",
        "(map-get {} items)",
        "(seq->list v)",
        "(apply + items)",
        "(eval (list 'quote items))",
        "(eval (cons 'begin items))",
        "(print items)",
        "(try (map-get {} (cons car items)) (catch e 0))",
        "(map-get table name)",
        "(pp items)",
    ] {
        let mut env = start.snapshot();
        env.eval(work).unwrap();
        env.set_limits(Limits::default().steps(20_000));
        assert_eq!(
            failure(
                &mut env,
                &format!("(for-each (lambda (i) {work}) (range 50))")
            ),
            ErrorKind::Limit,
            "{work}"
        );
    }
}

#[test]
fn folding_stays_within_its_budget() {
    assert_eq!(
        printed(
            &mut limited(Limits::untrusted()),
            "(if () (* (expt 9 99999999999) 2) 'fine)"
        ),
        "fine"
    );
    let squares: String = (0..40)
        .map(|n| format!("(defconst k{} (if (< {n} 12) (* k{n} k{n}) 1))", n + 1))
        .collect();
    assert_eq!(
        printed(
            &mut limited(Limits::untrusted()),
            &format!("(defconst k0 3) {squares}")
        ),
        "1"
    );
}

#[test]
fn shared_structure_is_not_unfolded() {
    for double in ["(cons x x)", "(list '+ x x)", "(vector x x)", "{1 x 2 x}"] {
        let tower = format!("(fold (lambda (i x) {double}) 1 (range 200))");
        assert_eq!(
            printed(
                &mut limited(Limits::untrusted()),
                &format!("(list (= {tower} {tower}) (= (eval (list 'quote {tower})) 1))")
            ),
            "(T ())"
        );
        for unfold in [
            "(->string T)",
            "(print T)",
            "(pp T)",
            "(error T)",
            "{T 1}",
            "(sort (list T))",
        ] {
            assert_stops(Limits::default(), &unfold.replace('T', &tower), "memory");
        }
        let value = Environment::new().eval(&tower).unwrap();
        assert!(format!("{value:.100}").len() < 110 && Environment::new().print(&value).is_err());
        assert!(
            Environment::new()
                .eval(format!("(+ 1 {tower})"))
                .unwrap_err()
                .message()
                .len()
                < 200
        );
        let mut timeline = Timeline::new(Environment::new());
        timeline.eval(format!("(defvar tower {tower})")).unwrap();
        assert!(timeline.to_bytes().unwrap().len() < 20_000);
    }
    let code = "(fold (lambda (i x) (list '+ x x)) 1 (range 100))";
    for as_code in ["(eval C)", "(eval (list 'quasiquote C))", "(prebind C)"] {
        assert_stops(
            Limits::default().memory(8 << 20),
            &as_code.replace('C', code),
            "memory",
        );
    }
}

#[test]
fn garbage_and_the_starting_state_do_not_count() {
    let mut env = environment_with(
        "(defvar given (range 200000)) (defvar box (let ((held (range 100000))) \
         (lambda () (set! held held))))",
    );
    env.set_limits(Limits::default().memory(1 << 20));
    let churn = "(let ((kept given)) (box) (for-each (lambda (i) (range 1000) \
                 (letrec ((f (lambda () g)) (g (lambda () f))) f)) (range 3000)) (length kept))";
    assert_eq!(printed(&mut env, churn), "200000");
}

#[test]
fn large_ordinary_programs_meet_no_internal_limit() {
    on_small_stack(|| {
        let each = |count: usize, item: &dyn Fn(usize) -> String| {
            (0..count).map(item).collect::<Vec<_>>().join(" ")
        };
        let names = each(5_000, &|n| format!("v{n}"));
        let numbers = each(5_000, &|n| n.to_string());
        let bindings = each(5_000, &|n| format!("(v{n} {n})"));
        let sum = "12497500";
        for (source, wanted) in [
            (
                format!(
                    "(defun f (x) (cond {})) (f 4999)",
                    each(5_000, &|n| format!("((= x {n}) \"s{n}\")"))
                ),
                "\"s4999\"",
            ),
            (format!("(let ({bindings}) (+ {names}))"), sum),
            (
                format!("(let* ({bindings}) ((lambda () (+ {names}))))"),
                sum,
            ),
            (format!("(let* ({bindings}) (eval '(+ {names})))"), sum),
            (
                format!(
                    "(defun f ({names}) (if (= v0 0) (f 1 {}) (+ -1 {names}))) (f {numbers})",
                    &names[3..]
                ),
                sum,
            ),
            (
                format!(
                    "(defun id (x) x) (apply + (list {}))",
                    each(5_000, &|n| format!("(id {n})"))
                ),
                sum,
            ),
            (
                format!(
                    "(defun f () {} v4999) (f)",
                    each(5_000, &|n| format!("(define v{n} {n})"))
                ),
                "4999",
            ),
            (
                format!(
                    "(defun f xs (length xs)) (f {})",
                    each(70_000, &|n| format!("{n}.5"))
                ),
                "70000",
            ),
            (
                format!(
                    "(let ((x '(1))) (length `({})))",
                    each(5_000, &|_| "a ,x ,@x".into())
                ),
                "15000",
            ),
            (
                format!(
                    "(let ((x 1)) (and {} (or {} 7)))",
                    each(5_000, &|_| "x".into()),
                    each(5_000, &|_| "(not x)".into())
                ),
                "7",
            ),
        ] {
            assert_eq!(
                printed(&mut Environment::new(), &source),
                wanted,
                "{source:.80}"
            );
        }
    });
}

#[test]
fn the_dialects_obey_the_limits() {
    for (dialect, endless) in [
        (Dialect::Beagle, "(define f (lambda [] (f))) (f)"),
        (Dialect::LispRs, "((define f (lambda () (f))) (f))"),
        (Dialect::ChrysaLisp, "(defun f () (f)) (f)"),
        (Dialect::ChrysaLisp, "(defmacro m () '(m)) (m)"),
    ] {
        let mut env = dialect.environment();
        env.set_limits(Limits::untrusted().steps(300_000));
        assert_eq!(failure(&mut env, endless), ErrorKind::Limit, "{endless}");
    }
}

#[test]
fn another_thread_can_interrupt() {
    for endless in [
        "(while T)",
        "(begin (defmacro m () (while T)) (eval '(m)))",
        "(let again () (try (again) (catch e (again))))",
    ] {
        let mut env = limited(Limits::default().depth(usize::MAX));
        let interrupt = Interrupt::new();
        let (started, has_started) = std::sync::mpsc::channel();
        env.set_interrupt(interrupt.clone());
        env.register("started", move || started.send(())).unwrap();
        let stopper = std::thread::spawn(move || {
            has_started
                .recv()
                .map(|()| interrupt.trigger())
                .map(|()| interrupt)
        });
        assert_eq!(
            env.eval(format!("(defvar x 1) (started) {endless}"))
                .unwrap_err()
                .message(),
            "interrupted"
        );
        stopper.join().unwrap().unwrap().reset();
        assert_eq!(printed(&mut env, "(symbol-bound? 'x)"), "()");
    }
}

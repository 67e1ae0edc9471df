//! What a host can give to scripts besides plain functions.

use std::collections::{HashMap, HashSet};

use everlisp::{Bytes, Context, Environment, Error, ErrorKind, Library, Limits, Result, Value};

#[test]
fn the_seed_decides_the_random_numbers_and_rewinds() {
    let draw = |env: &mut Environment| env.eval("(map random '(1000000 1000000))").unwrap();
    let [mut one, mut same, mut other] = [1, 1, 2].map(|seed| {
        let mut env = Environment::new();
        env.set_seed(seed);
        env
    });
    let mut before = one.snapshot();
    let numbers = draw(&mut one);
    assert_eq!(numbers, draw(&mut same));
    assert_eq!(numbers, draw(&mut before));
    assert_ne!(numbers, draw(&mut other));
}

#[test]
fn equal_values_are_one_key_of_a_hash_set() {
    let mut env = Environment::new();
    env.eval("(defvar f (lambda () 1)) (defun twice (x n) (if (= n 0) x (twice [x x] (- n 1))))")
        .unwrap();
    let pairs = [
        ("1", "1.0"),
        ("(expt 2 70)", "(expt 2.0 70)"),
        ("{:a 1}", "(map-remove {:a 1.0 2 3} 2)"),
        ("[f (vector 0)]", "[f (vector -0.0)]"),
        ("(current-package)", "(symbol-package 'a)"),
        ("(twice 1 90)", "(twice 1.0 90)"),
    ];
    let mut set = HashSet::new();
    for (one, equal) in pairs {
        assert!(set.insert(env.eval(one).unwrap()), "{one}");
        assert!(set.contains(&env.eval(equal).unwrap()), "{equal}");
    }
    let closures = (0..50).map(|n| (env.eval("(let ((k (gensym))) (lambda () k))").unwrap(), n));
    let by_closure = Value::from(closures.collect::<HashMap<_, _>>());
    env.bind("table", by_closure).unwrap();
    assert_eq!(env.eval("(apply + (map-values table))").unwrap(), 1225);
}

#[test]
fn bytes_convert_both_ways_and_count_a_byte_each() {
    let mut env = Environment::new();
    env.set_limits(Limits::untrusted());
    env.register("zeros", |count: usize| Bytes(vec![0; count]))
        .unwrap();
    env.register("sum", |bytes: Vec<u32>| bytes.iter().sum::<u32>())
        .unwrap();
    assert_eq!(env.eval("(sum (bytes 1 255))").unwrap(), 256);
    assert_eq!(env.eval("'(1 2)").unwrap().to::<Bytes>().unwrap().0, [1, 2]);
    assert_eq!(env.eval("(zeros 2)").unwrap().as_bytes(), Some(&[0, 0][..]));
    let keep = |count| format!("(length (map (lambda (n) (zeros 1000000)) (range {count})))");
    assert_eq!(env.eval(keep(12)).unwrap(), 12);
    assert_eq!(env.eval(keep(40)).unwrap_err().kind(), ErrorKind::Limit);
}

#[test]
fn the_data_of_an_error_reaches_a_handler_or_the_host() {
    let mut env = Environment::new();
    env.register("refuse", |why: Value| -> Result<()> {
        Err(Error::new(ErrorKind::User, "refused").with_data(why))
    })
    .unwrap();
    let caught = env.eval("(try (map refuse '((1 2))) (catch e e))").unwrap();
    assert_eq!(
        caught.to_string(),
        r#"{:data (1 2) :kind :user :message "refused"}"#
    );
    assert_eq!(env.eval("(refuse 7)").unwrap_err().data(), Some(&7.into()));
    assert_eq!(env.eval("(car 1)").unwrap_err().data(), None);
}

#[test]
fn a_host_function_writes_globals_as_part_of_the_evaluation() {
    let mut env = Environment::new();
    env.register("put", |lisp: &mut Context, name: String, value: Value| {
        lisp.set(&name, value)
    })
    .unwrap();
    env.register("make", |lisp: &mut Context, name: String| {
        lisp.bind(&name, 0)
    })
    .unwrap();
    env.eval("(defvar x 1) (defconst k 1)").unwrap();
    let source = r#"(set! x 2) (put "x" (+ x 1)) (speculate (put "x" 9)) (make "y") [x y]"#;
    assert_eq!(env.eval(source).unwrap().to_string(), "(3 0)");
    let refused = [
        (r#"(put "x" 4) (put "z" 1)"#, ErrorKind::Unbound),
        (r#"(put "k" 2)"#, ErrorKind::Constant),
        (r#"(make ":k")"#, ErrorKind::Constant),
    ];
    for (source, kind) in refused {
        assert_eq!(env.eval(source).unwrap_err().kind(), kind);
    }
    assert_eq!(env.get("x").unwrap(), 3);
}

#[test]
fn a_name_that_cannot_be_read_is_bound_with_a_warning() {
    let mut env = Environment::new();
    for name in [
        "set-x!",
        "1+",
        "größe",
        "math.floor",
        "two words",
        "12",
        "a:b",
        "",
        "(f",
    ] {
        env.register(name, || 7).unwrap();
    }
    assert_eq!(env.warnings().len(), 6);
    assert!(env.warnings()[0].contains("math.floor"));
    assert_eq!(env.eval(r#"((eval (sym "two words")))"#).unwrap(), 7);
}

#[test]
fn options_at_the_end_may_be_left_out() {
    let mut env = Environment::new();
    env.register(
        "f",
        |a: Option<i64>, b: i64, c: Option<i64>, d: Option<i64>| (a, b, c, d),
    )
    .unwrap();
    let calls = env.eval("[(f () 2) (f 1 2 3) (f 1 2 () 4)]").unwrap();
    assert_eq!(calls.to_string(), "((() 2 () ()) (1 2 3 ()) (1 2 () 4))");
    let error = env.eval("(f 1)").unwrap_err();
    assert_eq!(error.message(), "f takes 2 to 4 arguments, but got 1");
}

#[test]
fn a_library_is_installed_whole_or_not_at_all() {
    let library = Library::new()
        .function("twice n", "Doubles a number.", |n: i64| 2 * n)
        .command("greet", || "hello")
        .constant("answer", 42);
    let mut env = Environment::new();
    env.install(&library).unwrap();
    assert_eq!(env.eval("(twice answer)").unwrap(), 84);
    assert_eq!(env.run("greet", [0; 0]).unwrap(), "hello");
    assert_eq!(env.eval("(greet)").unwrap_err().kind(), ErrorKind::Unbound);
    let mut loaded = Environment::from_bytes(&env.to_bytes().unwrap(), env).unwrap();
    let documentation = loaded.eval("twice").unwrap().documentation();
    assert_eq!(documentation.unwrap(), "(twice n)\nDoubles a number.");

    let mut taken = Environment::new();
    taken.bind_constant("answer", 0).unwrap();
    assert_eq!(
        taken.install(&library).unwrap_err().kind(),
        ErrorKind::Constant
    );
    assert_eq!(taken.get("twice"), None);
}

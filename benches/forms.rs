//! Patterns, `match` and `for`, each beside the code that one would write without them. The two
//! take turns, the best of nine counts, and both must give the same value.

use std::time::Instant;

use everlisp::{Environment, Value};

const DATA: &str = "
    (import :syntax)
    (defvar numbers (range 1000))
    (defvar row (list->vector numbers))
    (defvar table (list->map (map cons numbers numbers)))
    (defvar points (map (lambda (n) {:x n :y 1 :z 2}) numbers))
    (defvar triples (map (lambda (n) [n 1 2]) numbers))
    (defvar colours (map (lambda (n) (nth '(:red :green :blue :grey) (mod n 4))) numbers))
    (defvar shapes
      (map (lambda (n) (nth [['square n] ['rect n 2] ['circle n] ['rect 0 n]] (mod n 4)))
           numbers))";

/// A name, an expression that passes over 1,000 items, and the same by hand.
const PAIRS: &[[&str; 3]] = &[
    [
        "A record as a parameter",
        "(fold (lambda ({:x x :y y :z z} sum) (+ sum x (* y z))) 0 points)",
        "(fold (lambda (p sum) (let ((x (:x p)) (y (:y p)) (z (:z p))) (+ sum x (* y z))))
           0 points)",
    ],
    [
        "A list in `let`",
        "(fold (lambda (t sum) (let (([a b c] t)) (+ sum a (* b c)))) 0 triples)",
        "(fold (lambda (t sum) (let ((a (car t)) (b (cadr t)) (c (caddr t))) (+ sum a (* b c))))
           0 triples)",
    ],
    [
        "`match` on keywords",
        "(fold (lambda (c sum) (+ sum (match c (:red 1) (:green 2) (:blue 3) (_ 4)))) 0 colours)",
        "(fold (lambda (c sum) (+ sum (cond ((= c :red) 1) ((= c :green) 2) ((= c :blue) 3) (T 4))))
           0 colours)",
    ],
    [
        "`match` on tagged lists",
        "(fold (lambda (s sum)
                 (+ sum (match s
                          (['square a] (* a a)) (['rect w h] (* w h)) (['circle r] (* 3 r)))))
           0 shapes)",
        "(fold (lambda (s sum)
                 (+ sum (cond ((= (car s) 'square) (let ((a (cadr s))) (* a a)))
                              ((= (car s) 'rect) (let ((w (cadr s)) (h (caddr s))) (* w h)))
                              ((= (car s) 'circle) (let ((r (cadr s))) (* 3 r))))))
           0 shapes)",
    ],
    [
        "`match` with `:when`",
        "(fold (lambda (s sum) (+ sum (match s (['rect w h] :when (> w 0) (* w h)) (_ 1))))
           0 shapes)",
        "(fold (lambda (s sum)
                 (+ sum (if (and (= (car s) 'rect) (> (cadr s) 0))
                            (let ((w (cadr s)) (h (caddr s))) (* w h))
                            1)))
           0 shapes)",
    ],
    [
        "`for` over a range, and `while`",
        "(let ((sum 0)) (for ((i (range 1000))) (set! sum (+ sum (* i i)))) sum)",
        "(let ((sum 0) (i 0)) (while (< i 1000) (set! sum (+ sum (* i i))) (set! i (+ i 1))) sum)",
    ],
    [
        "`for` over a range, and `for-each`",
        "(let ((sum 0)) (for ((i (range 1000))) (set! sum (+ sum (* i i)))) sum)",
        "(let ((sum 0)) (for-each (lambda (i) (set! sum (+ sum (* i i)))) (range 1000)) sum)",
    ],
    [
        "`for` over a list",
        "(let ((sum 0)) (for ((n numbers)) (set! sum (+ sum (* n n)))) sum)",
        "(let loop ((l numbers) (sum 0))
           (if (null? l) sum (let ((n (car l))) (loop (cdr l) (+ sum (* n n))))))",
    ],
    [
        "`for` over a vector",
        "(let ((sum 0)) (for ((n row)) (set! sum (+ sum (* n n)))) sum)",
        "(let ((sum 0) (i 0) (end (length row)))
           (while (< i end) (let ((n (nth row i))) (set! sum (+ sum (* n n)))) (set! i (+ i 1)))
           sum)",
    ],
    [
        "`for` over a map",
        "(let ((sum 0)) (for (([k v] table)) (set! sum (+ sum (* k v)))) sum)",
        "(fold (lambda (entry sum) (+ sum (* (car entry) (cdr entry)))) 0 (map->list table))",
    ],
];

/// The nanoseconds for each item, and the value.
fn timed(env: &mut Environment, function: &Value) -> (f64, Value) {
    const CALLS: u32 = 500;
    let start = Instant::now();
    let values = (0..CALLS).map(|_| env.call(function, [0; 0]).unwrap());
    let value = values.reduce(|_, later| later).unwrap();
    (
        start.elapsed().as_secs_f64() * 1e6 / f64::from(CALLS),
        value,
    )
}

fn main() {
    let mut env = Environment::new();
    env.eval(DATA).unwrap();
    println!("| For each item | With the form | By hand | Ratio |\n|---|---|---|---|");
    for [name, with_form, by_hand] in PAIRS {
        let functions =
            [with_form, by_hand].map(|body| env.eval(format!("(lambda () {body})")).unwrap());
        let mut best = [f64::MAX; 2];
        for _ in 0..9 {
            let [a, b] = functions
                .each_ref()
                .map(|function| timed(&mut env, function));
            assert_eq!(a.1, b.1, "{name}");
            best = [best[0].min(a.0), best[1].min(b.0)];
        }
        let [with_form, by_hand] = best;
        println!(
            "| {name} | {with_form:.1} ns | {by_hand:.1} ns | {:.2} |",
            with_form / by_hand
        );
    }
}

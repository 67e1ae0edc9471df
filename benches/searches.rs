//! How long a recording's searches take, as multiples of the time of the run that they cross.

use std::time::{Duration, Instant};

use everlisp::Direction::Backward;
use everlisp::{Breakpoint, Environment, Recording, Result, Search};

const PRELUDE: &str = "
(defvar flag 0)
(defvar stock {:tea 0 :jam 0})
(defun rare (n) (set! flag n))
(defun fib (n) (if (< n 2) n (+ (fib (- n 1)) (fib (- n 2)))))
(defun guarded (n) (if (< n 0) (set! flag 9)
                     (if (< n 2) n (+ (guarded (- n 1)) (guarded (- n 2))))))
(defun sell (item) (set! stock (map-set stock item (+ (map-get stock item) 1))))
(defun trade (n) (when (> n 0) (sell :jam) (fib 5) (trade (- n 1))))
(defun hammer (n) (when (> n 0) (sell :jam) (hammer (- n 1))))
(defun units () (fold + 0 (list (:tea stock) flag)))
(rare 1)
(sell :tea)";

type Plan = fn(&Recording) -> Result<Search>;

fn watching(recording: &Recording, form: &str) -> Result<Search> {
    Ok(Search::new().watch(recording.moment().watch(form)?))
}

const SEARCHES: [(&str, &str, Plan); 8] = [
    ("A variable that nothing touches", "(fib 36)", |at| {
        watching(at, "flag")
    }),
    ("A function that is not called", "(fib 36)", |_| {
        Ok(Search::new().breakpoint(Breakpoint::function("rare")))
    }),
    (
        "A variable that the hot function could assign",
        "(guarded 36)",
        |at| watching(at, "flag"),
    ),
    (
        "An entry of a map that changes every 18 steps",
        "(trade 2000000)",
        |at| watching(at, "(map-get stock :tea)"),
    ),
    ("The same, every 4 steps", "(hammer 8000000)", |at| {
        watching(at, "(map-get stock :tea)")
    }),
    (
        "A form that calls a function, and reads that map",
        "(trade 200000)",
        |at| watching(at, "(units)"),
    ),
    (
        "A condition that is tested every 18 steps",
        "(trade 2000000)",
        |_| Ok(Search::new().breakpoint(Breakpoint::function("sell").when("(= item :tea)"))),
    ),
    ("Stepping over the whole run", "(fib 36)", |_| {
        Ok(Search::new().expression_below(2))
    }),
];

fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<Duration> {
    let start = Instant::now();
    work().map(|_| start.elapsed())
}

fn main() -> Result<()> {
    println!("| Backwards to | Run | Search | Ratio |\n|---|---|---|---|");
    for (name, call, plan) in SEARCHES {
        let mut run = Duration::MAX;
        let mut search = Duration::MAX;
        for _ in 0..3 {
            let mut recording = Recording::new(&Environment::new(), format!("{PRELUDE} {call}"))?;
            run = run.min(timed(|| recording.seek(u64::MAX))?);
            let wanted = plan(&recording)?;
            search = search.min(timed(|| recording.search(Backward, &wanted, |_| ()))?);
            assert!(
                recording.moment().steps() < 100,
                "{name} was found too soon"
            );
        }
        let ratio = search.div_duration_f64(run);
        let [run, search] = [run, search].map(|time| time.as_millis());
        println!("| {name} | {run} ms | {search} ms | {ratio:.2} |");
    }
    Ok(())
}

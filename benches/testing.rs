//! How many cases a second the property runner and the fuzzer get through.

use std::time::{Duration, Instant};

use everlisp::testing::{Fuzzer, Options, Test};
use everlisp::{Environment, Result};

/// `benches/hypothesis_cases.py` has the same property.
const SORTING: &str = "
(defproperty sorting ((items (gen-list (gen-integer))))
  (= (sort items) (sort (reverse items))))";

/// A lock with fifty digits, which a wrong one sets back to its start.
const LOCK: &str = "
(defvar opened 0)
(defun press (digit)
  (set! opened (if (= digit (mod (* opened opened) 10)) (+ opened 1) 0))
  (notice opened))
(defproperty lock ()
  (explore {:press (lambda () (press (draw (gen-integer 0 9))))} (lambda () (< opened 50))))";

/// A ledger whose cases never fail, and whose corpus has a snapshot at each length up to 100.
/// The series that it goes on from have fifty actions on average.
const LEDGER: &str = "
(defvar balances {})
(defvar entries 0)
(defun post (sign)
  (let ((account (draw (gen-integer 0 9))) (amount (draw (gen-integer 1 100))))
    (set! balances (map-set balances account (+ (map-get balances account 0) (* sign amount))))
    (set! entries (+ entries 1))
    (notice entries)))
(defproperty ledger ()
  (explore {:credit (lambda () (post 1)) :debit (lambda () (post -1))}
           (lambda () (<= entries 100))
           100))";

fn test(source: &str) -> Result<Test> {
    let mut env = Environment::new();
    env.eval(source)?;
    Ok(Test::declared_in(&env).remove(0))
}

/// Fuzzes for at most two seconds, and gives the cases and the seconds that they took.
fn fuzz(test: &Test, options: &Options) -> Result<(f64, f64)> {
    let mut fuzzer = Fuzzer::new(test, options)?;
    fuzzer.run(Duration::from_secs(2));
    let progress = fuzzer.progress();
    Ok((progress.cases as f64, progress.elapsed.as_secs_f64()))
}

fn main() -> Result<()> {
    let sorting = test(SORTING)?;
    let start = Instant::now();
    let report = sorting.check(&Options::new(1).cases(200_000))?;
    report.assert_passed();
    println!(
        "check, sorting: {:.0} cases a second",
        report.cases as f64 / start.elapsed().as_secs_f64()
    );
    for jobs in [1, 2] {
        let (cases, seconds) = fuzz(&sorting, &Options::new(1).jobs(jobs))?;
        println!(
            "fuzz, sorting, {jobs} jobs: {:.0} cases a second",
            cases / seconds
        );
    }
    for (name, source, seeds) in [("ledger", LEDGER, 1), ("lock", LOCK, 10)] {
        let test = test(source)?;
        let mut totals = [(0.0, 0.0); 2];
        for seed in 0..seeds {
            let options = Options::new(seed).jobs(1);
            for (total, options) in totals
                .iter_mut()
                .zip([options.clone(), options.without_snapshots()])
            {
                let (cases, seconds) = fuzz(&test, &options)?;
                *total = (total.0 + cases, total.1 + seconds);
            }
        }
        let [kept, replayed] = totals.map(|(cases, seconds)| cases / seconds);
        let [quick, slow] = totals.map(|(_, seconds)| seconds / seeds as f64);
        println!(
            "fuzz, {name}: {kept:.0} cases a second from snapshots ({quick:.3} s), \
             {replayed:.0} by replay ({slow:.3} s), gain {:.1}",
            kept / replayed
        );
    }
    Ok(())
}

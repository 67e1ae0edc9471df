//! Finds a bug in a Rust data structure that needs twelve particular operations in order.
//!
//! The structure is a set of months, kept as a search tree. Its search notes each left turn in an
//! array that is one place too short, which matters only if all twelve months were inserted from
//! December down to January. Run with `--release`, this gives the fuzzer and then plain quickcheck
//! ten seconds each.

use std::panic::catch_unwind;
use std::time::{Duration, Instant};

use everlisp::testing::{Options, Report, Test};
use everlisp::{Environment, HostObject};
use quickcheck::{Arbitrary, Gen};

const MONTHS: usize = 12;

/// For each month in the set, its left and its right child.
#[derive(Clone, Default)]
struct MonthSet {
    root: Option<usize>,
    children: [[Option<usize>; 2]; MONTHS],
}

impl HostObject for MonthSet {
    const IS_SINGLETON: bool = true;
}

impl MonthSet {
    /// The link that holds the month, or that would hold it.
    fn link(&mut self, month: usize) -> &mut Option<usize> {
        let mut parent = None;
        let mut at = self.root;
        while let Some(node) = at.filter(|node| *node != month) {
            parent = Some(node);
            at = self.children[node][usize::from(month > node)];
        }
        match parent {
            Some(node) => &mut self.children[node][usize::from(month > node)],
            None => &mut self.root,
        }
    }

    fn insert(&mut self, month: usize) {
        *self.link(month) = Some(month);
    }

    fn remove(&mut self, month: usize) {
        let [left, right] = std::mem::take(&mut self.children[month]);
        *self.link(month) = left.or(right);
        if let Some(right) = left.and(right) {
            self.insert(right);
        }
    }

    /// How many later months the search for this one passes.
    fn left_turns(&self, month: usize) -> usize {
        // The bug: there can be as many as MONTHS - 1.
        let mut passed = [0; MONTHS - 2];
        let mut count = 0;
        let mut at = self.root;
        while let Some(node) = at.filter(|node| *node != month) {
            if month < node {
                passed[count] = node;
                count += 1;
            }
            at = self.children[node][usize::from(month > node)];
        }
        passed[..count].len()
    }
}

/// The fuzzer cannot see the branches of Rust code, so `notice` tells it what counts as progress.
const PROPERTY: &str = "
(defun month () (draw (gen-integer 0 11)))
(defproperty searches-end ()
  (explore {:insert (lambda () (let ((m (month))) (insert m) (notice (list m (left-turns m)))))
            :remove (lambda () (remove (month)))}
           (lambda () T)))";

fn fuzz(options: &Options, time: Duration) -> everlisp::Result<Report> {
    let mut env = Environment::new();
    env.set_singleton(MonthSet::default())?;
    env.register("insert", |set: &mut MonthSet, month: usize| {
        set.insert(month);
    })?;
    env.register("remove", |set: &mut MonthSet, month: usize| {
        set.remove(month);
    })?;
    env.register("left-turns", |set: &MonthSet, month: usize| {
        set.left_turns(month)
    })?;
    env.eval(PROPERTY)?;
    Test::named(&env, "searches-end")?.fuzz(options, time)
}

/// Runs the same operations from quickcheck's generator, and says in which case they panic, or else
/// how many cases ran.
fn quickcheck(time: Duration) -> Result<u64, u64> {
    let start = Instant::now();
    let mut generator = Gen::from_size_and_seed(100, 1);
    let mut cases = 0;
    while start.elapsed() < time {
        cases += 1;
        let operations = Vec::<(bool, u8)>::arbitrary(&mut generator);
        let run = || {
            let mut set = MonthSet::default();
            for (inserts, month) in operations {
                let month = usize::from(month) % MONTHS;
                if inserts {
                    set.insert(month);
                    std::hint::black_box(set.left_turns(month));
                } else {
                    set.remove(month);
                }
            }
        };
        catch_unwind(run).map_err(|_| cases)?;
    }
    Ok(cases)
}

fn main() -> everlisp::Result<()> {
    // The panics are reported below, once.
    std::panic::set_hook(Box::new(|_| {}));
    let time = Duration::from_secs(10);
    let start = Instant::now();
    let report = fuzz(&Options::new(1).jobs(1), time)?;
    println!(
        "everlisp, {} cases in {:.2?}:",
        report.cases,
        start.elapsed()
    );
    report
        .failures
        .iter()
        .for_each(|failure| println!("{failure}"));
    match quickcheck(time) {
        Ok(cases) => println!("\nquickcheck finds nothing in {cases} cases and {time:?}"),
        Err(cases) => println!("\nquickcheck finds it in case {cases}"),
    }
    Ok(())
}

#[test]
fn the_fuzzer_finds_the_twelve_operations() -> everlisp::Result<()> {
    let report = fuzz(&Options::new(1).jobs(1).cases(500_000), Duration::MAX)?;
    let failure = &report.failures[0];
    let draws = failure.inputs.iter().filter(|(name, _)| name == "draw");
    let months: Vec<usize> = draws
        .map(|(_, month)| month.to())
        .collect::<Result<_, _>>()?;
    assert_eq!(months, Vec::from_iter((0..MONTHS).rev()));
    assert!(
        failure
            .error
            .message()
            .starts_with("left-turns panicked: index out of bounds")
    );
    Ok(())
}

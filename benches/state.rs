//! The cost of keeping states: snapshots, versions, undo and diffs, at several sizes of state.

use std::hint::black_box;
use std::time::{Duration, Instant};

use criterion::{BenchmarkId, Criterion};
use everlisp::{Environment, Timeline};

mod support;
use support::{increment, with_bindings};

fn environments(criterion: &mut Criterion) {
    criterion.bench_function("new environment", |bencher| bencher.iter(Environment::new));
    for size in [100, 1_000_000] {
        let env = with_bindings(size);
        criterion.bench_function(&format!("snapshot/{size}"), |bencher| {
            bencher.iter(|| black_box(&env).snapshot());
        });
        criterion.bench_function(&format!("child/{size}"), |bencher| {
            bencher.iter(|| black_box(&env).child());
        });
    }
}

/// The time of so many small evaluations, each of which makes a version that is kept.
fn versions(start: &Environment, size: usize, count: u64) -> Duration {
    let mut timeline = Timeline::new(start.snapshot());
    let inputs = (0..count).map(|n| increment(n as usize, size));
    let inputs = inputs.collect::<Vec<_>>();
    let began = Instant::now();
    inputs
        .iter()
        .for_each(|input| _ = timeline.eval(input).unwrap());
    began.elapsed()
}

fn timelines(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("timeline");
    for size in [10_000, 1_000_000] {
        let start = with_bindings(size);
        group.bench_function(
            BenchmarkId::new("evaluation and version", size),
            |bencher| {
                bencher.iter_custom(|count| versions(&start, size, count));
            },
        );
        let mut timeline = Timeline::new(start);
        (0..10_000).for_each(|n| _ = timeline.eval(increment(n, size)).unwrap());
        group.bench_function(BenchmarkId::new("undo and redo", size), |bencher| {
            bencher.iter(|| timeline.undo(1).and_then(|()| timeline.redo(1)).unwrap());
        });
        group.bench_function(BenchmarkId::new("diff of neighbours", size), |bencher| {
            bencher.iter(|| timeline.diff(black_box(5_000), 5_001).unwrap());
        });
    }
}

fn main() {
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_secs(1))
        .measurement_time(Duration::from_secs(2))
        .configure_from_args();
    environments(&mut criterion);
    timelines(&mut criterion);
    criterion.final_summary();
}

//! The figures that take too long for criterion, or are not times. Each time is the best of three.
//!
//! With no argument, it runs itself once for each section, so that one's memory does not blur the
//! next one's.

use std::hint::black_box;
use std::path::Path;
use std::time::Instant;

use everlisp::{Context, Direction, Environment, Limits, Recording, Result, Run, Timeline, Value};

mod support;
use support::{increment, with_bindings};

const SECTIONS: [(&str, fn()); 14] = [
    ("version-memory-10000", || version_memory(10_000)),
    ("version-memory-1000000", || version_memory(1_000_000)),
    ("disk", disk),
    ("saved-run", saved_run),
    ("overheads", overheads),
    ("step-back", step_back),
    ("threads", threads),
    ("reading", reading),
    ("program-1MB", || {
        growth("a program of 1 MB", &program(1 << 20));
    }),
    ("program-10MB", || {
        growth("a program of 10 MB", &program(10 << 20));
    }),
    ("list-100000", || {
        growth("a list of 100,000 items", &list(100_000));
    }),
    ("list-1000000", || {
        growth("a list of 1,000,000 items", &list(1_000_000));
    }),
    ("definitions-100000", || {
        growth("100,000 definitions", &definitions(100_000));
    }),
    ("definitions-1000000", || {
        growth("1,000,000 definitions", &definitions(1_000_000));
    }),
];

fn seconds<T>(work: impl FnOnce() -> T) -> f64 {
    let start = Instant::now();
    let _kept = black_box(work());
    start.elapsed().as_secs_f64()
}

fn best<T>(mut work: impl FnMut() -> T) -> f64 {
    (0..3).map(|_| seconds(&mut work)).fold(f64::MAX, f64::min)
}

/// A figure of the process's memory in bytes, on Linux.
fn memory(field: &str) -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kilobytes = status.lines().find_map(|line| {
        line.strip_prefix(field)?
            .split_whitespace()
            .nth(1)?
            .parse()
            .ok()
    });
    kilobytes.unwrap_or(f64::NAN) * 1024.0
}

fn workloads() -> Vec<(String, String)> {
    let files =
        std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/workloads")).unwrap();
    let mut paths: Vec<_> = files
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|own| own == "sxn"))
        .collect();
    paths.sort();
    paths
        .iter()
        .map(|path| {
            (
                path.file_stem().unwrap().display().to_string(),
                std::fs::read_to_string(path).unwrap(),
            )
        })
        .collect()
}

fn version_memory(size: usize) {
    let mut timeline = Timeline::new(with_bindings(size));
    let before = memory("VmRSS");
    (0..100_000).for_each(|n| _ = timeline.eval(increment(n, size)).unwrap());
    println!(
        "memory per version with {size} bindings: {:.0} bytes",
        (memory("VmRSS") - before) / 100_000.0
    );
}

fn disk() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("timeline");
    let mut timeline = Timeline::open(&path, with_bindings(10_000)).unwrap();
    let start = path.metadata().unwrap().len();
    let writing =
        seconds(|| (0..100_000).for_each(|n| _ = timeline.eval(increment(n, 10_000)).unwrap()));
    drop(timeline);
    let each = (path.metadata().unwrap().len() - start) / 100_000;
    let opening = seconds(|| Timeline::open(&path, Environment::new()).unwrap());
    println!(
        "100,000 versions on disk: {each} bytes and {:.0} us each; they open in {opening:.2} s",
        writing * 10.0
    );
}

fn saved_run() {
    const TIMES: u32 = 10_000;
    let mut env = Environment::new();
    let ask = |lisp: &mut Context, item: Value| -> Result<Value> { Err(lisp.suspend(item)) };
    env.register("ask", ask).unwrap();
    let source = "(defun total (items) (try (apply + (map (lambda (item) (* 2 (ask item))) items)) \
                  (catch e 0))) \
                  (total '(tea figs jam))";
    let mut run = Run::new(&env, source).unwrap();
    run.resume(u64::MAX).unwrap();
    let bytes = run.to_bytes().unwrap();
    let each = |work: &dyn Fn()| best(|| (0..TIMES).for_each(|_| work())) * 1e6 / f64::from(TIMES);
    let saving = each(&|| drop(run.to_bytes().unwrap()));
    let loading = each(&|| drop(Run::from_bytes(&bytes, env.snapshot()).unwrap()));
    println!(
        "a small waiting run: {} bytes, saved in {saving:.0} us, loaded in {loading:.0} us",
        bytes.len()
    );
}

fn overheads() {
    let mut limited = Environment::new();
    limited.set_limits(Limits::default().steps(10_000_000_000).memory(64 << 20));
    for (name, source) in workloads() {
        let round = || {
            [
                seconds(|| Environment::new().eval(&source).unwrap()),
                seconds(|| limited.snapshot().eval(&source).unwrap()),
                seconds(|| {
                    Recording::new(&Environment::new(), &source)
                        .and_then(|mut run| run.seek(u64::MAX).map(|()| run))
                        .unwrap()
                }),
            ]
        };
        let rounds = [round(), round(), round()];
        let [plain, limits, recording] = [0, 1, 2].map(|mode| {
            rounds
                .iter()
                .map(|round| round[mode])
                .fold(f64::MAX, f64::min)
        });
        println!(
            "{name:10} {plain:.3} s; with limits {:.2}x; recorded {:.2}x",
            limits / plain,
            recording / plain
        );
    }
}

fn step_back() {
    for (name, from, to) in [
        ("fib", "(fib 35)", "(fib 38)"),
        ("sort", "(run 6 0)", "(run 160 0)"),
    ] {
        let source = workloads()
            .into_iter()
            .find(|(own, _)| own == name)
            .unwrap()
            .1
            .replace(from, to);
        let mut recording = Recording::new(&Environment::new(), source).unwrap();
        recording.seek(100_000_000).unwrap();
        assert_eq!(recording.moment().steps(), 100_000_000);
        let seek_and_step = |n: u64| {
            let seek = seconds(|| recording.seek(100_000_000 - n * 999_983).unwrap());
            (
                seek,
                seconds(|| assert!(recording.find(Direction::Backward, |_| true).unwrap())),
            )
        };
        let (seek, step) = (0..100).map(seek_and_step).fold((0.0, 0.0), |worst, one| {
            (one.0.max(worst.0), one.1.max(worst.1))
        });
        let seek = seek * 1e3;
        let step = step * 1e3;
        let peak = memory("VmHWM") / 1e6;
        println!(
            "100,000,000 steps of {name}: at worst {step:.1} ms to step back and {seek:.0} ms \
             to seek; peak {peak:.0} MB"
        );
    }
}

/// Each workload's last form on two forks of the environment that holds its definitions.
fn threads() {
    for (name, source) in workloads() {
        let (definitions, last) = source.trim_end().rsplit_once('\n').unwrap();
        let mut env = Environment::new();
        env.eval(definitions).unwrap();
        let on = |count| {
            best(|| {
                std::thread::scope(|scope| {
                    (0..count).for_each(|_| _ = scope.spawn(|| env.snapshot().eval(last).unwrap()));
                });
            })
        };
        println!(
            "{name:10} two threads do {:.2}x the work of one",
            2.0 * on(1) / on(2)
        );
    }
}

fn program(bytes: usize) -> String {
    let function = |n| {
        format!(
            "(defun f{n} (items limit)\n  ;; Keeps the small ones.\n  (if (< (car items) limit) \
             (list \"small\" {n}) (f{n} (cdr items) limit)))\n"
        )
    };
    (0..bytes / function(50_000).len()).map(function).collect()
}

fn list(items: usize) -> String {
    format!(
        "(length '({}))",
        (0..items).map(|n| format!("{n} ")).collect::<String>()
    )
}

fn definitions(count: usize) -> String {
    (0..count).map(|n| format!("(defvar v{n} {n})\n")).collect()
}

fn reading() {
    let source = program(10 << 20);
    let env = Environment::new();
    println!(
        "reading: {:.0} MB/s",
        source.len() as f64 / 1e6 / best(|| env.read(&source).unwrap())
    );
}

fn growth(name: &str, source: &str) {
    let before = memory("VmRSS");
    let time = best(|| Environment::new().eval(source).unwrap());
    println!(
        "{name}: {:.0} ms, {:.0} MB",
        time * 1e3,
        (memory("VmHWM") - before) / 1e6
    );
}

fn main() {
    let wanted: Vec<_> = std::env::args()
        .skip(1)
        .filter(|argument| !argument.starts_with('-'))
        .collect();
    for (name, section) in SECTIONS {
        if wanted.is_empty() {
            assert!(
                std::process::Command::new(std::env::current_exe().unwrap())
                    .arg(name)
                    .status()
                    .unwrap()
                    .success()
            );
        } else if wanted.iter().any(|own| own == name) {
            section();
        }
    }
}

//! The embedding path, beside mlua, Rhai and Steel. Each engine does each task in its own usual
//! way.

mod coroutines;
mod rollback;
mod with_everlisp;
mod with_mlua;
mod with_rhai;
mod with_steel;

use std::hint::black_box;
use std::time::{Duration, Instant};

const BINDINGS: i64 = 10_000;
const HOST_VALUES: i64 = 20;
/// How many calls to the host one run of a script makes.
const CALLBACKS: i64 = 1_000;

/// One repetition of a task. It gives a number, which is checked.
type Task = Box<dyn FnMut() -> i64>;

struct Engine {
    name: &'static str,
    /// A new engine, which evaluates 1 + 2.
    first_evaluation: fn() -> Task,
    /// With many bindings: take a snapshot, set `v7` to 0 from a script, restore, and read `v7`.
    restore: fn() -> Task,
    /// Run a prepared rule on host values `v0` to `v19` in a scope that no other run sees.
    rule: fn() -> Task,
    /// Call a script's function on 20 and 22.
    call_script: fn() -> Task,
    /// Run a script that counts by calling the host's `increment`.
    call_host: fn() -> Task,
}

fn names(count: i64) -> Vec<(String, i64)> {
    (0..count).map(|n| (format!("v{n}"), n)).collect()
}

/// The best of five rounds, in nanoseconds for each repetition.
fn time(mut task: Task, wanted: i64) -> f64 {
    let mut round = || {
        let start = Instant::now();
        let mut count = 0_u32;
        while start.elapsed() < Duration::from_millis(200) {
            (0..=count).for_each(|_| assert_eq!(black_box(task()), wanted));
            count = count * 2 + 1;
        }
        start.elapsed().as_secs_f64() * 1e9 / f64::from(count)
    };
    (0..5).map(|_| round()).fold(f64::MAX, f64::min)
}

fn duration(nanoseconds: f64) -> String {
    match nanoseconds {
        ..1e3 => format!("{nanoseconds:.0} ns"),
        ..1e6 => format!("{:.1} us", nanoseconds / 1e3),
        _ => format!("{:.1} ms", nanoseconds / 1e6),
    }
}

fn row(name: &str, engines: &[Engine], task: fn(&Engine) -> Task, wanted: i64, parts: i64) {
    let cells = engines
        .iter()
        .map(|engine| duration(time(task(engine), wanted) / parts as f64));
    println!("| {name} | {} |", cells.collect::<Vec<_>>().join(" | "));
}

fn main() {
    if let [_, engine, stride] = &std::env::args().collect::<Vec<_>>()[..] {
        return rollback::cell(engine, stride.parse().unwrap());
    }
    coroutines::table();
    let engines = [
        with_everlisp::ENGINE,
        with_mlua::ENGINE,
        with_rhai::ENGINE,
        with_steel::ENGINE,
    ];
    println!(
        "| Task | {} |\n|---|---|---|---|---|",
        engines.each_ref().map(|engine| engine.name).join(" | ")
    );
    row(
        "New engine and first evaluation",
        &engines,
        |engine| (engine.first_evaluation)(),
        3,
        1,
    );
    row(
        "Snapshot, change and restore, 10,000 bindings",
        &engines,
        |engine| (engine.restore)(),
        7,
        1,
    );
    row(
        "Prepared rule in a fresh scope, 20 host values",
        &engines,
        |engine| (engine.rule)(),
        64,
        1,
    );
    row(
        "Call from Rust to a script",
        &engines,
        |engine| (engine.call_script)(),
        42,
        1,
    );
    row(
        "Call from a script to Rust",
        &engines,
        |engine| (engine.call_host)(),
        CALLBACKS,
        CALLBACKS,
    );
    rollback::table();
    let [fingerprint, tick] =
        with_everlisp::fingerprint_and_tick().map(|task| duration(time(task, 1)));
    println!("\nThe fingerprint of that game takes {fingerprint}, and a tick of all of it {tick}.");
}

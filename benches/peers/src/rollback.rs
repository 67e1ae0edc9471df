//! A game that can roll back: a world of records, and a snapshot of it before each tick.
//!
//! Each engine runs in a process of its own, so that the growth of the process is its memory.

use std::collections::VecDeque;
use std::process::Command;
use std::time::Instant;

use crate::{duration, with_everlisp, with_mlua, with_rhai};

pub const UNITS: i64 = 10_000;
/// How many snapshots the host keeps.
const KEPT: usize = 60;
const TIMED_TICKS: i64 = 120;

/// Unit `i` starts as `{id: i, x: 7i, y: 13i, dx: 1, dy: 2, health: 100}`.
pub trait Game {
    type Snapshot;

    fn new() -> Self;
    fn snapshot(&self) -> Self::Snapshot;
    fn restore(&mut self, snapshot: Self::Snapshot);
    /// Moves every unit from `first` on, in steps of `stride`, by its `dx` and `dy`.
    fn tick(&mut self, first: i64, stride: i64);
    /// The sum of all coordinates.
    fn sum(&mut self) -> i64;
}

/// Gives the nanoseconds and the bytes for each tick with its snapshot.
type Play = fn(i64) -> (f64, f64);

const ENGINES: [(&str, Play); 3] = [
    ("everlisp", play::<with_everlisp::World>),
    ("mlua", play::<with_mlua::World>),
    ("Rhai", play::<with_rhai::World>),
];

pub fn resident_bytes() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let line = status.lines().find(|line| line.starts_with("VmRSS:"));
    let kilobytes = line.and_then(|line| line.split_whitespace().nth(1)?.parse().ok());
    kilobytes.unwrap_or(f64::NAN) * 1024.0
}

fn play<G: Game>(stride: i64) -> (f64, f64) {
    let mut game = G::new();
    let start = game.sum();
    let mut past = VecDeque::new();
    let mut ticks = 0;
    let mut tick = || {
        past.push_back(game.snapshot());
        if past.len() > KEPT {
            past.pop_front();
        }
        game.tick(ticks % stride, stride);
        ticks += 1;
    };

    let before = resident_bytes();
    (0..KEPT).for_each(|_| tick());
    let bytes = (resident_bytes() - before) / KEPT as f64;
    let rounds = (0..5).map(|_| {
        let began = Instant::now();
        (0..TIMED_TICKS).for_each(|_| tick());
        began.elapsed().as_secs_f64() * 1e9 / TIMED_TICKS as f64
    });
    let nanoseconds = rounds.fold(f64::MAX, f64::min);

    let sum_after = |ticks: i64| start + ticks * 3 * UNITS / stride;
    assert_eq!(game.sum(), sum_after(ticks));
    game.restore(past.pop_front().unwrap());
    assert_eq!(game.sum(), sum_after(ticks - KEPT as i64));
    (nanoseconds, bytes)
}

/// Prints one cell of the table. This is what a child process does.
pub fn cell(engine: &str, stride: i64) {
    let (_, play) = ENGINES.iter().find(|(name, _)| *name == engine).unwrap();
    let (nanoseconds, bytes) = play(stride);
    print!("{}, {:.0} KB", duration(nanoseconds), bytes / 1e3);
}

pub fn table() {
    let names = ENGINES.map(|(name, _)| name);
    println!("\n| Moving | {} |\n|---|---|---|---|", names.join(" | "));
    for stride in [1, 20] {
        let cells = names.map(|name| {
            let mut child = Command::new(std::env::current_exe().unwrap());
            let done = child.args([name, &stride.to_string()]).output().unwrap();
            assert!(done.status.success(), "{done:?}");
            String::from_utf8(done.stdout).unwrap()
        });
        println!("| {}% | {} |", 100 / stride, cells.join(" | "));
    }
}

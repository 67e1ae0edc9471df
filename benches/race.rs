//! The command against Lua 5.4: whole processes, taken in turn, best of five. Both must print the
//! same output.

use std::path::Path;
use std::process::Command;
use std::time::Instant;

const EVERLISP: &str = env!("CARGO_BIN_EXE_everlisp");

fn timed(command: &mut Command) -> (f64, Vec<u8>) {
    let start = Instant::now();
    let done = command
        .output()
        .unwrap_or_else(|cause| panic!("cannot run {command:?}: {cause}"));
    assert!(done.status.success(), "{command:?} failed");
    (start.elapsed().as_secs_f64(), done.stdout)
}

/// Prints a workload's row of the table, and gives its ratio.
fn race(program: &Path) -> f64 {
    let (mut ours, mut lua) = (f64::MAX, f64::MAX);
    for _ in 0..5 {
        let (our_time, our_output) = timed(Command::new(EVERLISP).arg("run").arg(program));
        let (lua_time, lua_output) =
            timed(Command::new("lua5.4").arg(program.with_extension("lua")));
        assert_eq!(our_output, lua_output, "{}", program.display());
        (ours, lua) = (ours.min(our_time), lua.min(lua_time));
    }
    println!(
        "| {} | {ours:.3} s | {lua:.3} s | {:.2} |",
        program.file_stem().unwrap().display(),
        ours / lua
    );
    ours / lua
}

fn median(mut ratios: Vec<f64>) -> f64 {
    ratios.sort_by(f64::total_cmp);
    ratios[(ratios.len() - 1) / 2].midpoint(ratios[ratios.len() / 2])
}

/// Prints the table for the workloads in a folder, and gives their ratios.
fn race_all(folder: &str) -> Vec<f64> {
    let paths = std::fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let mut programs: Vec<_> = paths
        .filter(|path| path.extension().is_some_and(|own| own == "sxn"))
        .collect();
    programs.sort();
    println!("| Workload | everlisp | Lua 5.4 | Ratio |\n|---|---|---|---|");
    let ratios: Vec<_> = programs.iter().map(|program| race(program)).collect();
    println!("median {:.2}\n", median(ratios.clone()));
    ratios
}

fn main() {
    let folders = [
        "benches/workloads",
        "benches/workloads/data",
        "benches/workloads/more",
    ];
    let ratios = folders.map(race_all).concat();
    let worst = ratios.iter().copied().fold(0.0, f64::max);
    println!(
        "all {}: median {:.2}, worst {worst:.2}",
        ratios.len(),
        median(ratios.clone())
    );
    let start = (0..100)
        .map(|_| timed(Command::new(EVERLISP).args(["eval", "1"])).0)
        .sum::<f64>()
        / 100.0;
    println!("everlisp eval 1: {:.1} ms", start * 1e3);
}

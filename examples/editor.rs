//! A drawing editor whose document is a Rust value. Undo, amending and saving need no code here.
//!
//! `cargo run --release --features serde --example editor -- measure` times it on a large drawing.

use std::path::Path;
use std::time::Instant;

use everlisp::{Codec, Environment, Error, ErrorKind, HostObject, Library, Result, Timeline};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Shape {
    x: i32,
    y: i32,
    radius: u32,
}

/// Versions of a persistent vector share all that they have not changed.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Drawing {
    shapes: im::Vector<Shape>,
}

impl HostObject for Drawing {
    const IS_SINGLETON: bool = true;
    const CODEC: Codec<Self> = Codec::SERDE;

    fn type_name() -> &'static str {
        "drawing"
    }

    fn size(&self) -> usize {
        self.shapes.len() * size_of::<Shape>()
    }
}

impl Drawing {
    fn add(&mut self, x: i32, y: i32, radius: Option<u32>) -> usize {
        let radius = radius.unwrap_or(1);
        self.shapes.push_back(Shape { x, y, radius });
        self.shapes.len() - 1
    }

    fn nudge(&mut self, index: usize, right: i32, down: i32) -> Result<()> {
        let missing = || Error::new(ErrorKind::Range, format!("there is no shape {index}"));
        let shape = self.shapes.get_mut(index).ok_or_else(missing)?;
        shape.x = shape.x.saturating_add(right);
        shape.y = shape.y.saturating_add(down);
        Ok(())
    }
}

/// What a user has written to extend the editor.
const SCRIPT: &str = "
    (import :syntax)
    (defun row (count spacing)
      (for ((i (range count))) (circle (* i spacing) 0)))
    (defun slant (count)
      (for ((i (range count))) (nudge i 0 i)))";

fn environment() -> Result<Environment> {
    let library = Library::new()
        .pure_function(
            "circle x y [radius]",
            "Adds a circle, and gives its index.",
            Drawing::add,
        )
        .pure_function("nudge index right down", "Moves a shape.", Drawing::nudge)
        .command("drag", Drawing::nudge);
    let mut env = Environment::new();
    env.install(&library)?;
    env.set_singleton(Drawing::default())?;
    env.eval(SCRIPT)?;
    Ok(env)
}

fn positions(editor: &Timeline) -> Result<Vec<(i32, i32)>> {
    let drawing: &Drawing = editor.environment().singleton()?;
    Ok(drawing
        .shapes
        .iter()
        .map(|shape| (shape.x, shape.y))
        .collect())
}

fn edit(path: &Path) -> Result<()> {
    let mut editor = Timeline::open(path, environment()?)?;
    editor.eval("(row 3 10)")?;
    editor.run("drag", [2, 5, 5])?;
    editor.eval("(slant 3)")?;
    assert_eq!(positions(&editor)?, [(0, 0), (10, 1), (25, 7)]);

    // A script that fails half way leaves no trace in the document.
    assert!(editor.eval("(nudge 0 1 1) (nudge 9 1 1)").is_err());
    editor.undo(1)?;
    assert_eq!(positions(&editor)?, [(0, 0), (10, 0), (25, 5)]);
    editor.redo(1)
}

fn reopen(path: &Path) -> Result<()> {
    let mut editor = Timeline::open(path, environment()?)?;
    assert_eq!(positions(&editor)?, [(0, 0), (10, 1), (25, 7)]);

    // What if the row had been wider? The drag and the script run again.
    editor.amend(1, "(row 3 100)")?;
    assert_eq!(positions(&editor)?, [(0, 0), (100, 1), (205, 7)]);
    for difference in editor.diff(3, editor.current().number())? {
        println!("{difference}");
    }
    Ok(())
}

/// The memory of this process in bytes, on Linux.
fn resident_bytes() -> Option<u32> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("VmRSS:"))?;
    Some(line.split_whitespace().next()?.parse::<u32>().ok()? * 1024)
}

fn measure() -> Result<()> {
    const EDITS: u32 = 50_000;
    const SCRIPTS: u32 = 200;
    let mut editor = Timeline::new(environment()?);
    editor.eval("(row 10000 1)")?;

    let before = resident_bytes();
    let start = Instant::now();
    for edit in 0..EDITS {
        editor.run("drag", [edit * 7919 % 10_000, 1, 1])?;
    }
    println!("an edit and its version: {:.1?}", start.elapsed() / EDITS);
    if let Some((before, after)) = before.zip(resident_bytes()) {
        println!("memory for each: {} bytes", (after - before) / EDITS);
    }

    let start = Instant::now();
    for _ in 0..SCRIPTS {
        editor.eval("(slant 1000)")?;
    }
    println!(
        "a script that moves 1,000 shapes: {:.1?}",
        start.elapsed() / SCRIPTS
    );
    Ok(())
}

fn demonstrate() -> Result<()> {
    let directory = tempfile::tempdir().map_err(Error::host)?;
    let path = directory.path().join("drawing");
    edit(&path)?;
    reopen(&path)
}

fn main() -> Result<()> {
    match std::env::args().nth(1).as_deref() {
        Some("measure") => measure(),
        _ => demonstrate(),
    }
}

#[test]
fn runs() -> Result<()> {
    demonstrate()
}

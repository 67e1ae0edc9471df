//! A game-tree search. The rules assign to variables as they please, and the search forks the state
//! instead of taking moves back. Each opening move gets a thread.

use everlisp::{Environment, Result};

/// Nim: take one to three stones, and whoever takes the last one wins.
const RULES: &str = "
    (defvar stones 14)
    (defun moves () (range 1 (+ 1 (min 3 stones))))
    (defun play (taken) (set! stones (- stones taken)))";

/// Whether the player who makes this move can force a win.
fn wins(position: &Environment, taken: i64) -> Result<bool> {
    let mut game = position.snapshot();
    game.eval(format!("(play {taken})"))?;
    for reply in game.eval("(moves)")?.to::<Vec<i64>>()? {
        if wins(&game, reply)? {
            return Ok(false);
        }
    }
    Ok(true)
}

fn main() -> Result<()> {
    let mut start = Environment::new();
    start.eval(RULES)?;
    let start = &start;
    let verdicts = std::thread::scope(|scope| {
        let searches = [1, 2, 3].map(|taken| scope.spawn(move || wins(start, taken)));
        searches
            .into_iter()
            .map(|search| search.join().expect("the search does not panic"))
            .collect::<Result<Vec<_>>>()
    })?;
    println!("taking 1, 2 or 3 of 14 stones wins: {verdicts:?}");
    assert_eq!(verdicts, [false, true, false]);
    Ok(())
}

#[test]
fn runs() -> everlisp::Result<()> {
    main()
}

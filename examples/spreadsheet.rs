//! A spreadsheet with scripted commands. The sheet lives in Lisp, so undo needs no code of its own.

use everlisp::{Environment, Timeline, Value};

const SHEET: &str = "
    (defvar cells {})
    (defun put (name formula) (set! (map-get cells name) formula) name)
    (defun cell (name) (eval (map-get cells name 0) ()))
    (defun raise (name percent) (put name (/ (* (cell name) (+ 100 percent)) 100)))";

fn total(sheet: &Timeline) -> everlisp::Result<Value> {
    sheet.environment().snapshot().eval("(cell :total)")
}

fn main() -> everlisp::Result<()> {
    let mut env = Environment::new();
    env.eval(SHEET)?;
    let mut sheet = Timeline::new(env);

    sheet.eval("(put :rent 900)")?;
    sheet.eval("(put :food 300)")?;
    sheet.eval("(put :total '(+ (cell :rent) (cell :food)))")?;
    sheet.eval("(raise :rent 10)")?;
    assert_eq!(total(&sheet)?, 1290);

    // A command that fails half way leaves no trace.
    assert!(sheet.eval("(put :food 0) (raise :rent 'lots)").is_err());
    assert_eq!(total(&sheet)?, 1290);

    sheet.undo(1)?;
    assert_eq!(total(&sheet)?, 1200);
    sheet.redo(1)?;

    // What if the rent had been 1000 from the start? The later commands run again.
    sheet.amend(1, "(put :rent 1000)")?;
    assert_eq!(total(&sheet)?, 1400);
    sheet
        .diff(4, sheet.current().number())?
        .iter()
        .for_each(|difference| println!("{difference}"));
    Ok(())
}

#[test]
fn runs() -> everlisp::Result<()> {
    main()
}

//! A host's own property test: generated programs call its functions, and find the one that breaks
//! undo.

use std::sync::atomic::{AtomicI64, Ordering};

use everlisp::Environment;
use everlisp::testing::{Program, Vocabulary, check};

struct Shop;

impl Vocabulary for Shop {
    const FUNCTIONS: &'static [(&'static str, usize)] = &[("price", 1)];
}

/// Running a program, undoing it and running it again must give the same results both times.
fn undo_is_complete(program: &Program<Shop>, start: &Environment) -> Result<(), String> {
    let run = || {
        let mut env = start.snapshot();
        program
            .forms()
            .iter()
            .map(|form| env.eval(form).ok().map(|value| value.to_string()))
            .collect::<Vec<_>>()
    };
    let (first, second) = (run(), run());
    if first == second {
        Ok(())
    } else {
        Err(format!("first {first:?}, then {second:?}"))
    }
}

fn main() -> everlisp::Result<()> {
    let mut honest = Environment::new();
    honest.register("price", |count: i64| count.saturating_mul(3))?;
    check(1, 200, |program| undo_is_complete(program, &honest)).map_err(everlisp::Error::host)?;

    // This version of `price` keeps state outside Lisp, where no snapshot reaches.
    let mut leaky = Environment::new();
    let sold = AtomicI64::new(0);
    leaky.register("price", move |_: i64| sold.fetch_add(1, Ordering::Relaxed))?;
    let found = check(1, 200, |program| undo_is_complete(program, &leaky))
        .expect_err("the hidden counter is found");
    println!("{found}");
    assert!(found.case.forms().len() <= 2, "the program is shrunk");
    Ok(())
}

#[test]
fn runs() -> everlisp::Result<()> {
    main()
}

//! Undo that reaches a variable inside a closure.

use everlisp::Environment;

fn main() -> everlisp::Result<()> {
    let mut env = Environment::new();
    env.eval("(defvar next (let ((n 0)) (lambda () (set! n (+ n 1)))))")?;
    println!("(next) is {}", env.eval("(next)")?);

    let before = env.snapshot();
    println!("(next) is {}", env.eval("(next)")?);
    println!("(next) is {}", env.eval("(next)")?);

    env = before;
    let again = env.eval("(next)")?;
    println!("after undo, (next) is {again} again");
    assert_eq!(again, 2);
    Ok(())
}

#[test]
fn runs() -> everlisp::Result<()> {
    main()
}

//! A rule engine that runs strangers' code. Each rule gets a value or an error, and can touch
//! nothing else.

use everlisp::{Environment, ErrorKind, Limits, Result};

fn discount(engine: &Environment, rule: &str, total: i64) -> Result<i64> {
    let mut sandbox = engine.child();
    sandbox.bind("total", total)?;
    sandbox.eval(rule)?.to()
}

fn main() -> Result<()> {
    let mut engine = Environment::new();
    engine.register_pure("percent", |rate: i64, amount: i64| {
        amount.saturating_mul(rate) / 100
    })?;
    engine.bind("threshold", 100)?;
    engine.freeze();
    engine.set_limits(Limits::untrusted());

    assert_eq!(
        discount(
            &engine,
            "(if (> total threshold) (percent 10 total) 0)",
            250
        )?,
        25
    );

    for (rule, kind) in [
        ("(while T)", ErrorKind::Limit),
        (
            "(let grow ((text \"x\")) (grow (concat text text)))",
            ErrorKind::Limit,
        ),
        (
            "(try (let deeper () (+ 1 (deeper))) (catch e 100))",
            ErrorKind::Limit,
        ),
        ("(set! threshold 0)", ErrorKind::Constant),
        ("(import \"secrets.sxn\")", ErrorKind::Host),
    ] {
        let error = discount(&engine, rule, 250).expect_err("the rule is refused");
        println!("{rule}\n    {}", error.message());
        assert_eq!(error.kind(), kind);
    }
    Ok(())
}

#[test]
fn runs() -> everlisp::Result<()> {
    main()
}

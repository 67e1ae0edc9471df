//! Text in any dialect through read, parse, rework and compute, under limits. Reworking, pausing
//! and saving must change nothing.

#![no_main]

use everlisp::{ErrorKind, Result, Value};
use everlisp_fuzz::checks::{loading_changes_nothing, pausing_changes_nothing, shown};
use everlisp_fuzz::{dialect_and_rest, environment, require};

fn is_limit(result: &Result<Value>) -> bool {
    result
        .as_ref()
        .is_err_and(|error| error.kind() == ErrorKind::Limit)
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((dialect, text)) = dialect_and_rest(bytes) else {
        return;
    };
    let text = String::from_utf8_lossy(text);
    let (mut reworking, mut plain) = (environment(dialect), environment(dialect));
    plain.set_rework(false);
    let mut inputs = text.split("\n\n").peekable();
    while let Some(input) = inputs.next() {
        let before = reworking.snapshot();
        let (reworked, unchanged) = (reworking.eval(input), plain.eval(input));
        reworked.as_ref().err().map(ToString::to_string);
        // Reworking may change the steps and the memory used, and it shows in an unparsed
        // expression.
        if is_limit(&reworked) || is_limit(&unchanged) || text.contains("unparse") {
            return;
        }
        assert_eq!(shown(&reworked), shown(&unchanged), "{input}");
        // The checks of pausing and loading cost many evaluations, so only the last input gets one.
        match bytes[0] >> 6 {
            _ if inputs.peek().is_some() => {}
            2 => require(pausing_changes_nothing(&before, input), input),
            3 => require(loading_changes_nothing(&before, input), input),
            _ => {}
        }
    }
});

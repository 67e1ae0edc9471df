//! Bytes through decoding and the reader. Errors must render, and what is read must print as
//! itself.

#![no_main]

use everlisp::{Dialect, Source};
use everlisp_fuzz::{dialect_and_rest, environment};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((dialect, text)) = dialect_and_rest(bytes) else {
        return;
    };
    let env = environment(dialect);
    match Source::decode("fuzz", text).and_then(|source| env.read(source)) {
        Err(error) => {
            assert!(error.location().is_some() && error.to_string().starts_with("error["))
        }
        Ok(forms) => {
            for form in forms {
                let printed = form.to_string();
                let laid_out = env.show(&form, 10_000);
                // `INIT:1` is a symbol that no other spelling gives, and a literal after a dot has
                // no spelling.
                if dialect == Dialect::Everlisp && !printed.contains("#<") && !text.contains(&b':')
                {
                    assert_eq!(env.read(&printed).unwrap(), std::slice::from_ref(&form));
                    assert!(printed.len() > 10_000 || env.read(&laid_out).unwrap() == [form]);
                }
            }
        }
    }
});

//! Generated programs on the machine, with and without reworking, against the reference evaluator.

#![no_main]

use everlisp::testing::Program;
use everlisp_fuzz::checks::agrees_with_reference;
use everlisp_fuzz::require;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let program = Program::from_bytes(bytes);
    require(agrees_with_reference(&program), &program);
});

//! Generated programs on the machine, with and without reworking, against the reference evaluator,
//! and with fusions against without.

#![no_main]

use everlisp::testing::Program;
use everlisp_fuzz::checks::{agrees_with_reference, for_each_form, fusions_change_nothing};
use everlisp_fuzz::require;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let program = Program::from_bytes(bytes);
    require(agrees_with_reference(&program), &program);
    require(for_each_form(&program, fusions_change_nothing), &program);
});

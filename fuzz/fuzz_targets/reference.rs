//! Generated programs on the machine, with and without reworking, against the reference evaluator,
//! and with fusions and caches against without.

#![no_main]

use everlisp_fuzz::checks::{
    Program, a_closure_keeps_its_layer, agrees_with_reference, caches_change_nothing,
    for_each_form, fusions_change_nothing, saving_a_run_changes_nothing,
    searching_finds_what_stepping_does, the_fingerprint_notices,
};
use everlisp_fuzz::require;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let program = Program::from_bytes(bytes);
    require(agrees_with_reference(&program), &program);
    require(for_each_form(&program, fusions_change_nothing), &program);
    require(for_each_form(&program, caches_change_nothing), &program);
    require(for_each_form(&program, the_fingerprint_notices), &program);
    // These checks cost hundreds of runs, so only one input in sixteen gets them.
    if bytes.len().is_multiple_of(16) {
        require(
            for_each_form(&program, searching_finds_what_stepping_does),
            &program,
        );
        require(
            for_each_form(&program, saving_a_run_changes_nothing),
            &program,
        );
    }
    require(a_closure_keeps_its_layer(&program), &program);
});

//! Generated operations on a timeline, against replay from scratch or against a copy that is saved
//! and loaded. Or an amendment, against typing the inputs afresh.

#![no_main]

use everlisp_fuzz::checks::{
    Operations, Program, amending_agrees_with_retyping, through_bytes, timeline_agrees_with_replay,
    timeline_survives_saving,
};
use everlisp_fuzz::require;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((mode, choices)) = bytes.split_first() else {
        return;
    };
    if *mode == u8::MAX {
        let program = Program::from_bytes(choices);
        return require(amending_agrees_with_retyping(&program), &program);
    }
    let operations = Operations::from_bytes(choices);
    let verdict = match mode % 4 {
        0 => timeline_survives_saving(&operations, through_bytes),
        _ => timeline_agrees_with_replay(&operations),
    };
    require(verdict, &operations);
});

//! The properties, on generated cases. `PROPERTY_SEED` and `PROPERTY_SCALE` choose other and more
//! cases.

use std::cell::Cell;

use everlisp::testing::{Reference, check};
use everlisp::{ErrorKind, Timeline, Value};
use quickcheck::Arbitrary;

use crate::checks::*;

fn setting(name: &str) -> usize {
    std::env::var(name).map_or(1, |text| text.parse().unwrap())
}

fn holds<T: Arbitrary + std::fmt::Debug>(cases: usize, property: impl Fn(&T) -> Verdict) {
    check(
        setting("PROPERTY_SEED") as u64,
        cases * setting("PROPERTY_SCALE"),
        property,
    )
    .unwrap_or_else(|found| panic!("{found}"));
}

#[test]
fn printing_then_reading_is_identity() {
    holds(3_000, reads_back);
}

#[test]
fn the_machine_agrees_with_the_reference() {
    holds(2_000, agrees_with_reference);
}

#[test]
fn no_later_work_changes_a_snapshot() {
    holds(300, snapshots_stay);
}

#[test]
fn failure_changes_no_state() {
    holds(300, |program| {
        for_each_form(program, failure_changes_nothing)
    });
}

#[test]
fn a_visible_change_changes_the_fingerprint() {
    holds(300, |program| {
        for_each_form(program, the_fingerprint_notices)
    });
}

#[test]
fn pausing_changes_no_result() {
    holds(150, |program| {
        for_each_form(program, pausing_changes_nothing)
    });
}

#[test]
fn a_saved_run_goes_on_alike_under_either_lowering() {
    holds(150, |program| {
        for_each_form(program, saving_a_run_changes_nothing)
    });
}

#[test]
fn fusing_instructions_changes_no_result_and_no_step() {
    holds(500, |program| {
        for_each_form(program, fusions_change_nothing)
    });
}

#[test]
fn caching_changes_no_result() {
    holds(500, |program| for_each_form(program, caches_change_nothing));
}

#[test]
fn a_closure_sees_its_layer_however_that_was_left() {
    holds(500, a_closure_keeps_its_layer);
}

#[test]
fn seeking_back_finds_what_was_there() {
    holds(100, |program| {
        for_each_form(program, seeking_finds_the_past)
    });
}

#[test]
fn traps_miss_no_stop_and_change_no_result() {
    holds(200, |program| {
        for_each_form(program, searching_finds_what_stepping_does)
    });
}

#[test]
fn a_loaded_environment_behaves_the_same() {
    holds(200, |program| {
        for_each_form(program, loading_changes_nothing)
    });
}

#[test]
fn the_timeline_agrees_with_replay_from_scratch() {
    holds(200, timeline_agrees_with_replay);
}

#[test]
fn amending_gives_what_typing_afresh_gives() {
    holds(200, amending_agrees_with_retyping);
}

#[test]
fn a_loaded_timeline_behaves_the_same() {
    holds(60, |operations| {
        timeline_survives_saving(operations, through_bytes)
    });
}

#[test]
fn a_reopened_timeline_behaves_the_same() {
    holds(20, |operations: &Operations| {
        let directory = tempfile::tempdir().unwrap();
        timeline_survives_saving(operations, |open| {
            drop(open);
            // A child process that another test is starting shares the lock for an instant.
            let attempts =
                (0..200).map(|_| Timeline::open(directory.path().join("timeline"), sandbox()));
            attempts
                .inspect(|attempt| {
                    std::thread::sleep(std::time::Duration::from_millis(
                        10 * u64::from(attempt.is_err()),
                    ));
                })
                .flatten()
                .next()
                .unwrap()
        })
    });
}

#[test]
fn most_programs_run_to_a_value() {
    let successes = Cell::new(0);
    let count = |program: &Program| {
        successes
            .set(successes.get() + usize::from(sandbox().eval(program.forms().join("\n")).is_ok()));
        Ok(())
    };
    check(1, 2_000, count).unwrap();
    println!("{} of 2000 programs ran to a value", successes.get());
    assert!(
        (1_400..2_000).contains(&successes.get()),
        "{} of 2000",
        successes.get()
    );
}

#[test]
fn the_reference_pays_for_the_copies_that_it_makes() {
    let looping = |wrapper| {
        format!("(let ((i 0)) (while (< i 9000) ({wrapper} (let ((j 1)) (set! i (+ i j))))) i)")
    };
    assert_eq!(
        Reference::new(&sandbox()).eval(looping("begin")).unwrap(),
        9000
    );
    assert_eq!(
        Reference::new(&sandbox())
            .eval(looping("transaction"))
            .unwrap_err()
            .kind(),
        ErrorKind::Limit
    );
}

#[test]
fn failures_shrink_to_small_cases() {
    let lacks = |text: String, part: &str| {
        if text.contains(part) {
            Err(text)
        } else {
            Ok(())
        }
    };
    let program = check(1, 500, |program: &Program| {
        lacks(program.forms().concat(), "(speculate")
    })
    .unwrap_err();
    assert!(program.reason.len() < 100, "{program}");
    let operations = check(1, 500, |operations: &Operations| {
        lacks(format!("{operations:?}"), "Amend")
    })
    .unwrap_err();
    assert_eq!(operations.case.operations().len(), 2, "{operations}");
    let value = check(1, 500, |value: &Value| lacks(value.to_string(), "{")).unwrap_err();
    assert!(
        value.reason.len() < 5 && value.to_string().contains("seed 1"),
        "{value}"
    );
}

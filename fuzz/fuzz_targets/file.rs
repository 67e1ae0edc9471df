//! Loading a file whose checksums have been mended, and then using everything in it.

#![no_main]

use everlisp::testing::Test;
use everlisp::{Context, Dialect, Environment, Recording, Result, Run, Status, Timeline, Value};
use everlisp_fuzz::environment;

/// Rewrites the checksum after the next `length` bytes, and gives those bytes.
fn mend<'a>(rest: &mut &'a mut [u8], length: usize) -> Option<&'a [u8]> {
    let (bytes, checksum) = rest.split_off_mut(..length + 4)?.split_at_mut(length);
    checksum.copy_from_slice(&crc32fast::hash(bytes).to_le_bytes());
    Some(bytes)
}

fn mend_checksums(mut rest: &mut [u8]) -> Option<()> {
    mend(&mut rest, 16)?;
    loop {
        let length = u32::from_le_bytes(*mend(&mut rest, 4)?.first_chunk()?);
        mend(&mut rest, length as usize)?;
    }
}

fn supplier() -> Environment {
    let mut env = environment(Dialect::Everlisp);
    let ask =
        |lisp: &mut Context, question: Value| -> Result<Value> { Err(lisp.suspend(question)) };
    env.register("ask", ask).unwrap();
    env
}

/// Runs on a few steps at a time, answers any request with itself, and saves the run again.
fn go_on(mut run: Run) {
    for steps in [0, 1, 1, 2, 5, 20, 1_000] {
        if let Ok(Status::Waiting(request)) = run.resume(steps) {
            run.supply(Ok(request)).unwrap();
        }
        let _ = (run.to_bytes(), run.environment().fingerprint());
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut bytes = bytes.to_vec();
    mend_checksums(&mut bytes);
    if let Ok(run) = Run::from_bytes(&bytes, supplier()) {
        return go_on(run);
    }
    let Ok(mut timeline) = Timeline::from_bytes(&bytes, supplier()) else {
        return;
    };
    let env = timeline.environment().snapshot();
    for (name, value) in env.bindings() {
        let results = [0, 1, 2].map(|count| env.snapshot().call(&value, vec![&value; count]));
        results
            .iter()
            .for_each(|result| drop(format!("{result:.200?} {:?}", value.documentation())));
        for use_of_it in [
            "(eval X)",
            "(X 1)",
            "[(resume X 1) (resume X)]",
            "(add! X (:total X))",
            "(->string X)",
            "(bindings X)",
            "(eval 'side X)",
            "(unparse-expression X)",
            "(sort (list X X))",
        ] {
            let _ = env.snapshot().eval(use_of_it.replace('X', &name));
        }
    }
    let _ = env.fingerprint();
    Test::declared_in(&env)
        .iter()
        .for_each(|test| drop(test.run(1, 1)));
    let _ = Recording::new(&env, "(forms 1 2)")
        .and_then(|mut run| run.seek(3).map(|()| run.moment().locals()));
    let (first, last) = (
        timeline.versions().next().unwrap().number(),
        timeline.versions().last().unwrap().number(),
    );
    timeline
        .diff(first, last)
        .unwrap()
        .iter()
        .for_each(|difference| drop(difference.to_string()));
    let _ = (
        timeline.blame("n"),
        timeline.amend(timeline.current().number(), "(defvar data 1)"),
        timeline.amend(first + 1, "(defvar data 1)"),
        timeline.undo(1),
    );
    timeline.set_capacity(3);
    timeline.to_bytes().unwrap();
});

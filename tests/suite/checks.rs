//! The properties of the evaluator. The tests and the fuzz targets both use them.

use std::fmt::Debug;
use std::sync::{Arc, Mutex};

use everlisp::testing::{self, Operation, Reference, unoptimised};
use everlisp::{
    Breakpoint, Direction, Environment, ErrorKind, Hooks, Limits, Moment, Recording, Result, Run,
    Search, Source, Status, Timeline, Value,
};

#[path = "tally.rs"]
pub mod tally;

pub type Program = testing::Program<tally::Tallies>;
pub type Operations = testing::Operations<tally::Tallies>;
pub type Verdict = std::result::Result<(), String>;

/// Every step up to this one is tried. Later steps are tried at doubling intervals.
const DENSE_STEPS: u64 = 64;

fn same<T: PartialEq + Debug>(what: &str, got: T, wanted: T) -> Verdict {
    if got == wanted {
        Ok(())
    } else {
        Err(format!("{what}: got {got:?}\nwanted {wanted:?}"))
    }
}

pub fn sandbox() -> Environment {
    let mut env = tally::environment().child();
    env.set_limits(Limits::untrusted().steps(200_000));
    env
}

/// A result as text, so that results from different environments can be compared.
pub fn shown(result: &Result<Value>) -> String {
    match result {
        Ok(value) => format!("{value:.2000}"),
        Err(error) => format!("{}: {}", error.kind(), error.message()),
    }
}

/// What can be seen of a state from Rust without running anything.
fn globals(env: &Environment) -> Vec<String> {
    let shared = env.get("shared-tally").map(|tally| env.show(&tally, 100));
    let score = env
        .singleton::<tally::Score>()
        .ok()
        .map(|score| score.0.to_string());
    let bindings = env.bindings().into_iter();
    let bindings = bindings.map(|(name, value)| format!("{name} {value:.2000}"));
    bindings.chain(shared).chain(score).collect()
}

/// Lists the globals, what each function gives for 1, which shows the variables that it has
/// captured, and the fingerprint.
fn behaviour(env: &Environment) -> Vec<String> {
    let mut env = env.snapshot();
    env.set_limits(sandbox().limits().steps(2_000));
    env.set_output(|_| Ok(()));
    let calls = env
        .bindings()
        .into_iter()
        .map(|(_, value)| shown(&env.snapshot().call(&value, [1])));
    let fingerprint = format!("{:?}", env.fingerprint());
    globals(&env)
        .into_iter()
        .chain(calls)
        .chain([fingerprint])
        .collect()
}

fn interesting_steps(last: u64) -> impl Iterator<Item = u64> {
    std::iter::successors(Some(0), |step| {
        Some(if *step < DENSE_STEPS {
            step + 1
        } else {
            step * 2
        })
    })
    .take_while(move |step| *step <= last)
}

pub fn reads_back(value: &Value) -> Verdict {
    let read = Environment::new()
        .eval(format!("'{value}"))
        .map_err(|error| error.to_string())?;
    same(
        "the value read",
        (read.to_string(), &read),
        (value.to_string(), value),
    )
}

/// Checks that a program agrees with the reference evaluator, both with reworking and without.
pub fn agrees_with_reference(program: &Program) -> Verdict {
    [true, false]
        .into_iter()
        .try_for_each(|reworks| compare_with_reference(program, reworks))
}

fn compare_with_reference(program: &Program, reworks: bool) -> Verdict {
    let mut env = sandbox();
    let output = Arc::new(Mutex::new(String::new()));
    let mut reference = Reference::new(&env);
    let sink = output.clone();
    env.set_rework(reworks);
    env.set_output(move |text| {
        sink.lock().unwrap().push_str(text);
        Ok(())
    });
    for form in program.forms() {
        let (real, expected) = (env.eval(form), reference.eval(form));
        if [&real, &expected].iter().any(|result| {
            result
                .as_ref()
                .is_err_and(|error| error.kind() == ErrorKind::Limit)
        }) {
            return Ok(());
        }
        if !Reference::agrees(&real, &expected) {
            return Err(format!(
                "{form}\ngave {}\nbut the reference gave {}",
                shown(&real),
                shown(&expected)
            ));
        }
    }
    same(
        "the output",
        output.lock().unwrap().as_str(),
        reference.output(),
    )
}

/// Checks each form of a program in the state that the forms before it leave.
pub fn for_each_form(program: &Program, check: impl Fn(&Environment, &str) -> Verdict) -> Verdict {
    let mut env = sandbox();
    program
        .forms()
        .iter()
        .try_for_each(|form| check(&env, form).map(|()| _ = env.eval(form)))
}

pub fn snapshots_stay(program: &Program) -> Verdict {
    let mut env = sandbox();
    let mut snapshots = Vec::new();
    for form in program.forms() {
        snapshots.push((env.snapshot(), behaviour(&env)));
        let _ = (env.child().eval(form), env.eval(form));
    }
    snapshots
        .into_iter()
        .try_for_each(|(snapshot, earlier)| same("a snapshot", behaviour(&snapshot), earlier))
}

pub fn failure_changes_nothing(env: &Environment, form: &str) -> Verdict {
    let failures = [
        format!("{form} (error)"),
        format!("(try (transaction {form} (error)) (catch e 0))"),
        format!("(speculate {form})"),
    ];
    failures.iter().try_for_each(|source| {
        let mut tried = env.snapshot();
        let _ = tried.eval(source);
        same(source, behaviour(&tried), behaviour(env))
    })
}

/// Checks that a form which changes what can be seen changes the fingerprint.
pub fn the_fingerprint_notices(env: &Environment, form: &str) -> Verdict {
    let mut changed = env.snapshot();
    let _ = changed.eval(form);
    if changed.fingerprint().ok() == env.fingerprint().ok() {
        same(
            "a state with the same fingerprint",
            behaviour(&changed),
            behaviour(env),
        )?;
    }
    Ok(())
}

fn finish(run: &mut Run) -> (String, u64, Vec<String>) {
    let result = run.resume(u64::MAX).map(|status| {
        if let Status::Done(value) = status {
            value
        } else {
            "not done".into()
        }
    });
    (shown(&result), run.steps(), behaviour(&run.environment()))
}

pub fn pausing_changes_nothing(env: &Environment, source: &str) -> Verdict {
    let Ok(mut run) = Run::new(env, source) else {
        return Ok(());
    };
    let mut plain = env.snapshot();
    let whole = finish(&mut run.clone());
    same(
        "an unbroken run",
        (&whole.0, &whole.2),
        (&shown(&plain.eval(source)), &behaviour(&plain)),
    )?;
    for step in interesting_steps(whole.1) {
        let _ = run.resume(step - run.steps().min(step));
        // Finishing a fork of a long run at every pause would take too long. The run itself goes on
        // as a fork.
        if whole.1 < 10_000 {
            same(
                &format!("a fork at step {step}"),
                &finish(&mut run.clone()),
                &whole,
            )?;
        }
        run = run.clone();
    }
    same("the paused run", finish(&mut run), whole)
}

/// Saves a run at each step, and finishes what loads. That must be the very same run under the same
/// lowering, and give the same result and globals when only one side has fusions.
pub fn saving_a_run_changes_nothing(env: &Environment, source: &str) -> Verdict {
    let reload = |run: &Run, supplier: &Environment| {
        let bytes = run.to_bytes().map_err(|error| error.to_string())?;
        Run::from_bytes(&bytes, supplier.snapshot()).map_err(|error| error.to_string())
    };
    let visible = |mut run: Run| (finish(&mut run).0, globals(&run.environment()));
    let plain = unoptimised(env);
    let (Ok(mut fused), Ok(mut unfused)) = (Run::new(env, source), Run::new(&plain, source)) else {
        return Ok(());
    };
    let whole = finish(&mut fused.clone());
    if whole.1 > 2_000 || whole.0.starts_with("limit") {
        return Ok(());
    }
    let wanted = visible(fused.clone());
    // Reworking shows in an unparsed expression, and nowhere else.
    let shows_reworking = source.contains("unparse");
    for step in interesting_steps(whole.1) {
        for run in [&mut fused, &mut unfused] {
            let _ = run.resume(step - run.steps().min(step));
        }
        let what = |how| format!("a run saved at step {step} {how}");
        same(
            &what("with fusions"),
            &finish(&mut reload(&fused, env)?),
            &whole,
        )?;
        if !shows_reworking {
            same(
                &what("with fusions, for none"),
                &visible(reload(&fused, &plain)?),
                &wanted,
            )?;
            same(
                &what("without fusions"),
                &visible(reload(&unfused, env)?),
                &wanted,
            )?;
        }
    }
    Ok(())
}

/// Hooks make the machine run one instruction at a time, without any fusion.
struct Unfused;

impl Hooks for Unfused {}

/// Checks that fused instructions give the results, the steps and the state of the ordinary ones.
pub fn fusions_change_nothing(env: &Environment, source: &str) -> Verdict {
    let mut hooked = env.snapshot();
    hooked.set_hooks(Unfused);
    let (Ok(mut fused), Ok(mut unfused)) = (Run::new(env, source), Run::new(&hooked, source))
    else {
        return Ok(());
    };
    same("the fused run", finish(&mut fused), finish(&mut unfused))
}

/// Checks that the caches of globals, cells and shortcuts change no result and no state.
pub fn caches_change_nothing(env: &Environment, source: &str) -> Verdict {
    let outcomes = [env.snapshot(), unoptimised(env)].map(|mut env| {
        env.set_limits(env.limits().steps(20_000));
        let result = shown(&env.eval(source));
        (result, globals(&env))
    });
    if outcomes
        .iter()
        .any(|(result, _)| result.starts_with("limit"))
    {
        return Ok(());
    }
    same("the run with caches", &outcomes[0], &outcomes[1])
}

/// Runs a program in a pushed layer, under a resolver hook, and calls a closure from that layer
/// afterwards. It must not matter whether the layer was popped or left by a speculation, or whether
/// the code was reworked.
pub fn a_closure_keeps_its_layer(program: &Program) -> Verdict {
    let Some((summary, forms)) = program.forms().split_last() else {
        return Ok(());
    };
    let run = |form: &String| format!("(try (eval (read-string {form:?}) (env)) (catch e 0))");
    let forms = forms.iter().map(run).collect::<Vec<_>>().concat();
    let body = format!("(env-push) {forms} (begin1 (lambda () {summary}) (env-pop))");
    let outcomes =
        [("begin", true), ("begin", false), ("speculate", true)].map(|(form, reworks)| {
            // A speculation rightly undoes changes to the host's objects, so there are none here.
            let mut env = Environment::new();
            env.set_limits(sandbox().limits());
            env.set_rework(reworks);
            shown(&env.eval(format!(
                "(defun *RESOLVE-SYMBOL* (name frame) 0) (({form} {body}))"
            )))
        });
    if outcomes.iter().any(|outcome| outcome.starts_with("limit")) {
        return Ok(());
    }
    outcomes
        .iter()
        .try_for_each(|outcome| same("the closure's result", outcome, &outcomes[0]))
}

fn view(moment: Moment<'_>) -> String {
    let locals: Vec<_> = moment
        .locals()
        .iter()
        .map(|(name, value)| format!("{name} {value:.200}"))
        .collect();
    format!(
        "{} {:?} {locals:?} {} {:?}",
        moment.steps(),
        moment.location(),
        moment.depth(),
        behaviour(&moment.environment())
    )
}

pub fn seeking_finds_the_past(env: &Environment, source: &str) -> Verdict {
    let Ok(mut recording) = Recording::new(env, source) else {
        return Ok(());
    };
    let mut seen = Vec::new();
    for step in interesting_steps(u64::MAX / 2) {
        recording.seek(step).map_err(|error| error.to_string())?;
        seen.push((step, view(recording.moment())));
        if let Some(outcome) = recording.outcome() {
            // A recording keeps every variable for the debugger, so none is ever moved out of
            // reach.
            let plain = shown(&env.snapshot().eval(source));
            if !plain.contains("moved away") {
                same("the outcome", shown(outcome), plain)?;
            }
            break;
        }
    }
    seen.into_iter().rev().try_for_each(|(step, first_seen)| {
        recording.seek(step).map_err(|error| error.to_string())?;
        same(
            &format!("step {step}"),
            view(recording.moment()),
            first_seen,
        )
    })
}

pub fn loading_changes_nothing(env: &Environment, source: &str) -> Verdict {
    let bytes = env.to_bytes().map_err(|error| error.to_string())?;
    let mut loaded =
        Environment::from_bytes(&bytes, env.snapshot()).map_err(|error| error.to_string())?;
    let mut original = env.snapshot();
    same(
        "the result",
        shown(&loaded.eval(source)),
        shown(&original.eval(source)),
    )?;
    same("the state", behaviour(&loaded), behaviour(&original))
}

fn perform(timeline: &mut Timeline, operation: &Operation) -> Result<Value> {
    match operation {
        Operation::Eval(source) => timeline.eval(source),
        Operation::Undo(count) => timeline.undo(*count).map(Value::from),
        Operation::Redo(count) => timeline.redo(*count).map(Value::from),
        Operation::GoTo(version) => timeline.go_to(*version).map(Value::from),
        Operation::Tag(name) => timeline.tag(name).map(Value::from),
        Operation::At(version, source) => timeline.at(*version)?.eval(source),
        Operation::Amend(version, source) => timeline.amend(*version, source),
        Operation::Bind(name, value) => {
            let mut env = timeline.environment().snapshot();
            env.bind(name, *value)?;
            // The label is Lisp code that makes this binding, so that the replay can evaluate it.
            timeline
                .commit(&format!("(defvar {name} {value})"), env)
                .map(Value::from)
        }
        Operation::Call(name, argument) => timeline.call(&Value::symbol(name), [*argument]),
        Operation::Run(name, arguments) => timeline.run(name, arguments.clone()),
        other => panic!("{other:?} is not covered"),
    }
}

fn outline(timeline: &Timeline) -> String {
    format!(
        "{:?} {:?} {}",
        timeline.versions().collect::<Vec<_>>(),
        timeline.tags().collect::<Vec<_>>(),
        timeline.current().number()
    )
}

/// Each version is what its inputs give from scratch, and each diff names what has changed.
pub fn timeline_agrees_with_replay(operations: &Operations) -> Verdict {
    let mut timeline = Timeline::new(sandbox());
    for operation in operations.operations() {
        let before = (outline(&timeline), behaviour(timeline.environment()));
        if perform(&mut timeline, operation).is_err() || matches!(operation, Operation::At(..)) {
            same(
                "a refused operation",
                (outline(&timeline), behaviour(timeline.environment())),
                before,
            )?;
        }
        same(
            "the current state",
            behaviour(timeline.environment()),
            behaviour(&timeline.at(timeline.current().number()).unwrap()),
        )?;
    }
    let current = timeline.current().number();
    timeline.versions().try_for_each(|version| {
        let lineage: Vec<_> = std::iter::successors(Some(version), |later| {
            timeline.version(later.parent()?).ok()
        })
        .collect();
        let mut replayed = sandbox();
        let state = timeline.at(version.number()).unwrap();
        lineage
            .iter()
            .rev()
            .for_each(|version| _ = replayed.eval(version.input()));
        same(
            &format!("{version:?}"),
            behaviour(&state),
            behaviour(&replayed),
        )?;
        let named: Vec<_> = timeline
            .diff(version.number(), current)
            .unwrap()
            .into_iter()
            .map(|difference| difference.name)
            .collect();
        let now = timeline.environment();
        let mut changed = state
            .bindings()
            .into_iter()
            .chain(now.bindings())
            .filter(|(name, _)| state.get(name) != now.get(name));
        changed
            .find(|(name, _)| !named.contains(name))
            .map_or(Ok(()), |(name, _)| {
                Err(format!("the diff from {version:?} misses {name}"))
            })
    })
}

/// Amending the first of some inputs gives what typing them all afresh gives.
pub fn amending_agrees_with_retyping(program: &Program) -> Verdict {
    let start = |value| format!("(defvar g0 {value}) (defvar g1 {value}) (defvar g2 {value})");
    let alarm = "(when (> g1 0) (set! g2 (+ g2 1)))";
    let inputs = program.forms().iter().flat_map(|form| [alarm, form]);
    let [mut amended, mut retyped] = [0, 2].map(|value| {
        let mut timeline = Timeline::new(sandbox());
        timeline.eval(start(value)).unwrap();
        timeline
    });
    for input in inputs {
        let outcomes = [amended.eval(input), retyped.eval(input)];
        if outcomes
            .iter()
            .any(|outcome| shown(outcome).starts_with("limit"))
        {
            return Ok(());
        }
    }
    let mut amended = through_bytes(amended);
    if amended.amend(1, start(2)).is_err() {
        return Ok(());
    }
    same(
        "the amended state",
        behaviour(amended.environment()),
        behaviour(retyped.environment()),
    )
}

/// A timeline that is saved and loaded after every operation behaves like one that never is.
pub fn timeline_survives_saving(
    operations: &Operations,
    mut reload: impl FnMut(Timeline) -> Timeline,
) -> Verdict {
    let mut kept = Timeline::new(sandbox());
    let mut saved = reload(Timeline::new(sandbox()));
    for operation in operations.operations() {
        same(
            &format!("{operation:?}"),
            shown(&perform(&mut saved, operation)),
            shown(&perform(&mut kept, operation)),
        )?;
        saved = reload(saved);
        same(
            "the tree",
            (outline(&saved), behaviour(saved.environment())),
            (outline(&kept), behaviour(kept.environment())),
        )?;
    }
    let history = |timeline: &Timeline| {
        timeline
            .versions()
            .map(|version| format!("{:?}", timeline.diff(0, version.number())))
            .collect::<Vec<_>>()
    };
    same("the diffs", history(&saved), history(&kept))
}

pub fn through_bytes(timeline: Timeline) -> Timeline {
    Timeline::from_bytes(&timeline.to_bytes().unwrap(), sandbox()).unwrap()
}

/// A search with traps stops where looking at every expression does, in both directions, and the
/// program ends as it does without.
pub fn searching_finds_what_stepping_does(env: &Environment, form: &str) -> Verdict {
    // Each list gets a line of its own, and a breakpoint goes on every seventh.
    let source = Source::new("form", &form.replace(" (", "\n("));
    let lines = Vec::from_iter((1..=source.text().lines().count()).step_by(7));
    let (Ok(mut stepped), Ok(mut searched)) = (
        Recording::new(env, source.clone()),
        Recording::new(env, source.clone()),
    ) else {
        return Ok(());
    };
    let place = |recording: &Recording| {
        (
            recording.moment().steps(),
            recording.moment().location().map(|at| at.range()),
        )
    };
    let search = lines.iter().fold(Search::new(), |search, line| {
        search.breakpoint(Breakpoint::line(&source, *line))
    });
    let mut stops = |direction| {
        let mut stops = Vec::new();
        while stops.len() < 200
            && let Ok(Some(_)) = searched.search(direction, &search, |_| ())
        {
            stops.push(place(&searched));
        }
        stops
    };
    let forwards = stops(Direction::Forward);
    let backwards = stops(Direction::Backward);
    let is_wanted = |moment: Moment<'_>| {
        moment.starts_line()
            && moment
                .location()
                .is_some_and(|at| at.source().name() == "form" && lines.contains(&at.line()))
    };
    while forwards.len() < 200 && stepped.find(Direction::Forward, is_wanted).unwrap_or(false) {
        let stop = place(&stepped);
        if !forwards.contains(&stop) || stepped.outcome().is_none() && !backwards.contains(&stop) {
            return Err(format!("no search stops at {stop:?} in\n{}", source.text()));
        }
    }
    let _ = (stepped.seek(u64::MAX), searched.seek(u64::MAX));
    let [expected, ours] = [stepped, searched]
        .map(|recording| (recording.moment().steps(), recording.outcome().map(shown)));
    if ours == expected {
        Ok(())
    } else {
        Err(format!(
            "with breakpoints, {form} ends in {ours:?}, not {expected:?}"
        ))
    }
}

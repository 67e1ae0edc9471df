//! Reports all that a program or a host could observe, for `tests/platforms.test.js` to compare.
//!
//! As a native program it takes one request on standard input, and as WebAssembly it has the
//! exports that the page's module has.

use everlisp::{
    Context, Dialect, Environment, ErrorKind, Limits, Result, Run, Status, Timeline, Value,
};
use everlisp_playground::Message;
use serde_json::{Value as Json, json};

const STEPS: u64 = 30_000_000;
/// The exact cost of an input is found only if it is no more than this.
const CHEAP: u64 = 1 << 14;

#[unsafe(no_mangle)]
extern "C" fn make_room(length: usize) -> *mut u8 {
    everlisp_playground::make_room(length)
}

#[unsafe(no_mangle)]
extern "C" fn exchange() -> usize {
    everlisp_playground::exchange(|request| Message {
        json: answer(&request.json),
        bytes: Vec::new(),
    })
}

fn main() -> serde_json::Result<()> {
    println!(
        "{}",
        answer(&serde_json::from_reader(std::io::stdin().lock())?)
    );
    Ok(())
}

fn answer(request: &Json) -> Json {
    let outcome = match request["do"].as_str() {
        Some("cases") => list(&request["cases"]).map(case).collect(),
        Some("builtins") => builtins(request["values"].as_str().unwrap_or_default()),
        Some("defaults") => Ok(list(&request["inputs"])
            .map(|input| shown(Environment::new().eval(text(input))))
            .collect()),
        Some("save") => save(request),
        _ => go_on(request),
    };
    outcome.unwrap_or_else(|error| json!({ "error": error.to_string() }))
}

fn list(json: &Json) -> impl Iterator<Item = &Json> {
    json.as_array().into_iter().flatten()
}

fn text(json: &Json) -> &str {
    json.as_str().unwrap_or_default()
}

/// The message of a limit may name an option that only one platform has.
fn shown(outcome: Result<Value>) -> String {
    match outcome {
        Ok(value) => format!("{value:.2000}"),
        Err(error) if error.kind() == ErrorKind::Limit => "error[limit]".into(),
        Err(error) => error.to_string(),
    }
}

/// For each input: its result, its steps, the least step limit that it fits in, and the fingerprint
/// of the state after it.
fn case(case: &Json) -> Result<Json> {
    let mut env = text(&case["dialect"]).parse::<Dialect>()?.environment();
    env.set_limits(
        Limits::untrusted()
            .steps(STEPS)
            .depth(2_000_000)
            .memory(512 << 20),
    );
    let observe = |input: &Json| {
        let steps =
            Run::new(&env, text(input)).map(|mut run| (run.resume(u64::MAX), run.steps()).1);
        let cost = least_limit(&env, text(input));
        let result = shown(env.eval(text(input)));
        json!([
            input,
            result,
            steps.ok(),
            cost,
            env.fingerprint().ok().map(|hash| hash.to_string())
        ])
    };
    Ok(list(&case["inputs"]).map(observe).collect())
}

fn least_limit(env: &Environment, input: &str) -> u64 {
    let mut too_few = 0;
    let mut enough = CHEAP;
    while too_few + 1 < enough {
        let steps = u64::midpoint(too_few, enough);
        let mut limited = env.snapshot();
        limited.set_limits(env.limits().steps(steps));
        match limited.eval(input) {
            Err(error) if error.kind() == ErrorKind::Limit => too_few = steps,
            _ => enough = steps,
        }
    }
    enough
}

/// Calls every function on each of some values, on each two of them, and on each three.
fn builtins(values: &str) -> Result<Json> {
    let mut env = Environment::new();
    env.set_limits(Limits::untrusted().steps(20_000).memory(1 << 20));
    let values: Vec<Value> = env.eval(values)?.to()?;
    let mut lines = Vec::new();
    for name in env.names() {
        let Some(function) = env
            .get(&name)
            .filter(|value| value.type_name() == "function")
        else {
            continue;
        };
        let mut calls = vec![Vec::new()];
        while let Some(arguments) = calls.pop() {
            let outcome = env.snapshot().call(&function, &arguments);
            if !outcome
                .as_ref()
                .is_err_and(|error| error.kind() == ErrorKind::Arity)
            {
                lines.push(format!(
                    "{name} {}: {}",
                    Value::list(&arguments),
                    shown(outcome)
                ));
            }
            let longer = values
                .iter()
                .map(|value| [&arguments[..], std::slice::from_ref(value)].concat());
            calls.extend(longer.filter(|longer| longer.len() <= 3));
        }
    }
    Ok(lines.into())
}

fn asking() -> Result<Environment> {
    let mut env = Environment::new();
    env.register(
        "ask",
        |lisp: &mut Context, question: Value| -> Result<Value> { Err(lisp.suspend(question)) },
    )?;
    Ok(env)
}

/// Saves a timeline of some inputs, and a run in its last version that waits for an answer.
fn save(request: &Json) -> Result<Json> {
    let mut timeline = Timeline::new(asking()?);
    for input in list(&request["inputs"]) {
        timeline.eval(text(input))?;
    }
    let mut run = Run::new(timeline.environment(), text(&request["run"]))?;
    run.resume(u64::MAX)?;
    Ok(json!({ "timeline": timeline.to_bytes()?, "run": run.to_bytes()? }))
}

/// Amends the saved timeline, and answers each question of the saved run with the question itself.
fn go_on(request: &Json) -> Result<Json> {
    let bytes =
        |json: &Json| Vec::from_iter(list(json).filter_map(|byte| Some(byte.as_u64()? as u8)));
    let mut timeline = Timeline::from_bytes(&bytes(&request["timeline"]), asking()?)?;
    let next = shown(timeline.eval(text(&request["input"])));
    let amended = shown(timeline.amend(1, text(&request["amendment"])));
    let mut run = Run::from_bytes(&bytes(&request["run"]), asking()?)?;
    let value = loop {
        match run.resume(u64::MAX)? {
            Status::Waiting(question) => run.supply(Ok(question))?,
            Status::Done(value) => break value,
            _ => {}
        }
    };
    let fingerprints = [
        timeline.environment().fingerprint()?,
        run.environment().fingerprint()?,
    ];
    Ok(json!({
        "results": [next, amended, value.to_string()],
        "steps": run.steps(),
        "fingerprints": fingerprints.map(|hash| hash.to_string()),
    }))
}

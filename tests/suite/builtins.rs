//! Every builtin, on every pair of awkward arguments.

use everlisp::{Dialect, ErrorKind, Limits, Value};

use crate::checks::shown;

const VALUES: &str = "[() 0 1 -1 9223372036854775807 -9223372036854775808 (expt 2 64) \
                      (- (expt 7 400)) 0.5 -1e308 \"\" \"é(\" #\\a 'x :k
    UNDEFINED '(1 2) '(a . b) '((x 1)) '(x &rest) (vector 1) {1 2} car if cond \
    (lambda x x) (env 1) (let ((x 1)) (current-frame))]";

#[test]
fn none_panics_and_reworking_changes_none() {
    let awkward: Vec<Value> = Dialect::Everlisp
        .environment()
        .eval(VALUES)
        .unwrap()
        .to()
        .unwrap();
    let quoted = |value: &Value| Value::from((Value::builtin_named("quote"), value));
    let pairs = awkward
        .iter()
        .flat_map(|a| awkward.iter().map(move |b| vec![a, b]));
    let triples = pairs
        .clone()
        .enumerate()
        .map(|(index, pair)| [pair, vec![&awkward[index * 11 / 3 % awkward.len()]]].concat());
    let lists: Vec<_> = [vec![]]
        .into_iter()
        .chain(awkward.iter().map(|a| vec![a]))
        .chain(pairs)
        .chain(triples)
        .collect();
    for dialect in Dialect::ALL {
        let mut env = dialect.environment();
        env.set_limits(Limits::untrusted().steps(20_000).memory(1 << 20));
        for name in env.names() {
            let is_function = env.get(&name).unwrap().type_name() == "function";
            for arguments in &lists {
                let arguments = arguments.iter().map(|value| {
                    if is_function {
                        quoted(value)
                    } else {
                        (*value).clone()
                    }
                });
                let form = Value::cons(Value::symbol(&name), Value::list(arguments));
                let mut env = env.snapshot();
                let Ok(parsed) = env.parse(&form) else {
                    continue;
                };
                let (plain, reworked) = (
                    env.snapshot().compute(&parsed),
                    env.rework(&parsed).and_then(|expr| env.compute(&expr)),
                );
                assert!(
                    shown(&plain) == shown(&reworked)
                        || plain.is_err_and(|error| error.kind() == ErrorKind::Limit),
                    "{form}"
                );
            }
        }
    }
}

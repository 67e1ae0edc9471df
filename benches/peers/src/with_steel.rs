use steel::SteelVal;
use steel::rvals::FromSteelVal;
use steel::steel_vm::engine::Engine as Steel;
use steel::steel_vm::register_fn::RegisterFn;

use crate::{BINDINGS, CALLBACKS, Engine, HOST_VALUES, Task, names};

pub const ENGINE: Engine = Engine {
    name: "Steel",
    first_evaluation,
    restore,
    rule,
    call_script,
    call_host,
};

fn value(steel: &mut Steel, source: &str) -> SteelVal {
    steel.run(source.to_owned()).unwrap().pop().unwrap()
}

fn calling(mut steel: Steel, source: &str, arguments: Vec<i64>) -> Task {
    let function = value(&mut steel, source);
    Box::new(move || {
        let arguments = arguments
            .iter()
            .map(|n| SteelVal::IntV(*n as isize))
            .collect();
        i64::from_steelval(
            &steel
                .call_function_with_args(function.clone(), arguments)
                .unwrap(),
        )
        .unwrap()
    })
}

fn first_evaluation() -> Task {
    Box::new(|| i64::from_steelval(&value(&mut Steel::new(), "(+ 1 2)")).unwrap())
}

fn restore() -> Task {
    let mut steel = Steel::new();
    names(BINDINGS)
        .iter()
        .for_each(|(name, value)| _ = steel.register_value(name, SteelVal::IntV(*value as isize)));
    let change = value(&mut steel, "(lambda () (set! v7 0))");
    Box::new(move || {
        let snapshot = steel.clone();
        steel
            .call_function_with_args(change.clone(), Vec::new())
            .unwrap();
        steel = snapshot;
        steel.extract("v7").unwrap()
    })
}

/// Steel has no scopes of named values for a host to make, so the values are the arguments of a
/// function. That is less work than the others do.
fn rule() -> Task {
    let (names, values): (Vec<_>, Vec<_>) = names(HOST_VALUES).into_iter().unzip();
    calling(
        Steel::new(),
        &format!(
            "(lambda ({}) (if (and (> v19 v3) (< v1 v2)) (+ (* v5 v10) v14) v0))",
            names.join(" ")
        ),
        values,
    )
}

fn call_script() -> Task {
    calling(Steel::new(), "(lambda (a b) (+ a b))", vec![20, 22])
}

fn call_host() -> Task {
    let mut steel = Steel::new();
    steel.register_fn("increment", |n: isize| n + 1);
    calling(
        steel,
        &format!("(lambda () (let loop ([n 0]) (if (< n {CALLBACKS}) (loop (increment n)) n)))"),
        Vec::new(),
    )
}

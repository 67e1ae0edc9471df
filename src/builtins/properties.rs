//! Builtins that declare tests and properties, and that are used in them.
//!
//! A declaration only adds data to the state. The `testing` feature runs it.

use super::generators::generators;
use super::{form, quoted};
use crate::compute::{Exploration, Machine, Next};
use crate::difference::describe_mismatch;
use crate::error::{ErrorDetail, Result, bail, error};
use crate::limits::{Meter, with_stack};
use crate::value::{Access, Builtin, Origin, Pair, Role, Symbol, Value, equal};

/// How many actions `explore` runs at most, unless it is told.
const MOST_ACTIONS: usize = 50;

pub(super) static PROPERTIES: &[Builtin] = &[
    Builtin::pure(
        "deftest name body...",
        "Declares a test, which fails on an error or if its last value is ().",
        |a, m| declare(&a[0], &Value::NIL, &a[1..], m),
    )
    .acting_as(Role::Special),
    Builtin::pure(
        "defproperty name ((name generator)...) body...",
        "Declares a test that must pass for all generated values.",
        |a, m| declare(&a[0], &a[1], &a[2..], m),
    )
    .acting_as(Role::Special),
    Builtin::pure(
        "assert-equal got wanted",
        "Gives T if the two are =, and otherwise fails with the paths at which they differ.",
        |a, m| match equal(&a[0], &a[1], m)? {
            true => Ok(Value::TRUE),
            false => bail!(
                User,
                "the values differ{}",
                describe_mismatch(["got", "wanted"], &a[0], &a[1], m)?
            ),
        },
    ),
    Builtin::effect(
        "assume test",
        "Gives T if the test is true, and otherwise discards the case or the running action.",
        |m, a| match (m.case().map(drop), a[0].is_true()) {
            (_, true) => Ok(Value::TRUE),
            (Ok(()), false) => {
                Err(error!(User, "this assumption is false").with_detail(ErrorDetail::Rejected))
            }
            (Err(_), false) => bail!(User, "this assumption is false"),
        },
    ),
    Builtin::control(
        "explore actions invariant [most]",
        "Runs up to most (50) generated actions, from a map of names to functions, and fails if \
         the invariant gives () after one. It gives T.",
        explore,
    ),
    Builtin::effect(
        "notice value",
        "Tells the fuzzer that a value which it has not seen here is progress. It gives the value.",
        |m, a| {
            m.notice(&a[0]);
            Ok(a[0].clone())
        },
    ),
];

/// The builtins that a declaration expands into.
pub(super) static TEST_HELPERS: [Builtin; 4] = [
    // This adds `(name function (parameter...) generator...)` to the front of the list of tests.
    Builtin::effect(
        "add-test name function parameters generator...",
        "Declares a test.",
        add,
    )
    .helper(),
    Builtin::pure(
        "test-inner-statement value",
        "Explains a when or an unless that fails a test.",
        |a, _| match a[0].is_nil() {
            true => bail!(
                User,
                "this gave (), which is false; when and unless pass only as a test's own last \
                 form, so put T after this, or use assume"
            ),
            false => Ok(a[0].take()),
        },
    )
    .helper(),
    Builtin::control(
        "test-equality function a b",
        "Runs the last form (= a b) of a test.",
        test_equality,
    )
    .helper(),
    Builtin::effect(
        "test-statement value",
        "Notes it if the body of a test's last when or unless gave ().",
        |m, a| {
            let location = m.location().cloned();
            if a[0].is_nil()
                && let Ok(case) = m.case()
            {
                case.ignored_falsehood = location;
            }
            Ok(a[0].clone())
        },
    ),
];

fn explore(machine: &mut Machine, arguments: &[Value]) -> Result<Next> {
    let map = arguments[0].entries()?;
    map.charge_sorting(&mut machine.meter)?;
    let actions = map
        .iter()
        .map(|(name, function)| Ok((name.clone(), function.function()?.clone())));
    let actions = actions.collect::<Result<Vec<_>>>()?;
    if actions.is_empty() {
        bail!(Range, "there are no actions");
    }
    let invariant = arguments[1].function()?.clone();
    let most = arguments
        .get(2)
        .map_or(Ok(MOST_ACTIONS), |most| most.to::<u16>().map(usize::from))?;
    machine.case()?;
    Ok(Next::Exploration(Box::new(Exploration::new(
        actions, invariant, most,
    ))))
}

fn test_equality(machine: &mut Machine, arguments: &[Value]) -> Result<Next> {
    let (function, a, b) = (&arguments[0], &arguments[1], &arguments[2]);
    if !function.is(&Value::core("=")) || equal(a, b, &mut machine.meter)? {
        return Ok(Next::Call(function.clone(), vec![a.clone(), b.clone()]));
    }
    let sides = describe_mismatch(["left", "right"], a, b, &mut machine.meter)?;
    bail!(User, "this gave (), which is false{sides}")
}

fn head(form: &Value) -> Option<&str> {
    form.items().next()?.as_symbol()
}

/// Rewrites the form that gives a test its value, so that a false `(= a b)` shows its two sides.
fn showing_sides(last: &Value, meter: &mut Meter) -> Result<Value> {
    let (mut items, tail) = last.unpack(meter).unwrap_or((Vec::new(), last));
    let tails = match (head(last), &*items) {
        _ if !tail.is_nil() => return Ok(last.clone()),
        (Some("="), [_, _, _]) => {
            let origin = last.origin().map(|origin| origin.with_head_repeated());
            return Ok(form("test-equality", items).written_at(origin));
        }
        (Some("when" | "unless"), _) => {
            let origin = last
                .origin()
                .map(|origin| Origin::new(origin.list().clone(), &[]));
            return Ok(form("test-inner-statement", [last.clone()]).written_at(origin));
        }
        (Some("let" | "let*"), [_, bindings, _, ..]) if bindings.to_symbol().is_none() => {
            items.len() - 1..items.len()
        }
        (Some("begin"), [_, _, ..]) => items.len() - 1..items.len(),
        (Some("if"), [_, _, _, _]) => 2..4,
        _ => return Ok(last.clone()),
    };
    meter.reserve_each(items.len(), Pair::BYTES)?;
    for item in &mut items[tails] {
        *item = with_stack(|| showing_sides(item, meter))?;
    }
    Ok(Value::list(items).written_at(last.origin().cloned()))
}

/// Rewrites a `when` or an `unless` that ends a test, so that the report can warn if its body gives
/// `()`, which its writer may take for a failure.
fn noting_falsehood(last: &Value, meter: &mut Meter) -> Result<Value> {
    let Ok(mut items) = last.to_vec(meter) else {
        return Ok(last.clone());
    };
    let (Some("when" | "unless"), [_, _, .., inner]) = (head(last), &mut *items) else {
        return Ok(last.clone());
    };
    *inner = match head(inner) {
        Some("when" | "unless" | "while") => with_stack(|| noting_falsehood(inner, meter))?,
        _ => form("test-statement", [form("begin", [inner.clone()])]),
    };
    meter.reserve_each(items.len() + 4, Pair::BYTES)?;
    Ok(Value::list(items).written_at(last.origin().cloned()))
}

fn declare(name: &Value, bindings: &Value, body: &[Value], meter: &mut Meter) -> Result<Value> {
    let Some(label) = name.as_symbol().or(name.as_str()) else {
        bail!(Syntax, "expected a name for the test, got {}", name.brief())
    };
    meter.reserve_each(bindings.items().count() + body.len() + 8, 3 * Pair::BYTES)?;
    let Ok(bindings) = bindings.to::<Vec<(Value, Value)>>() else {
        bail!(
            Syntax,
            "expected ((name generator)...), got {}",
            bindings.brief()
        )
    };
    let (parameters, generators): (Vec<_>, Vec<_>) = bindings.into_iter().unzip();
    // A test fails if it gives (), but these forms give () when all is well. So a body that ends in
    // one of them, or is empty, gets a final T.
    let mut body = body.to_vec();
    match body.last_mut() {
        Some(last) if !matches!(head(last), Some("when" | "unless" | "while")) => {
            *last = showing_sides(last, meter)?;
        }
        Some(last) => {
            *last = noting_falsehood(last, meter)?;
            body.push(quoted(Value::TRUE));
        }
        None => body.push(quoted(Value::TRUE)),
    }
    let function = form(
        "lambda",
        [label.into(), Value::list(&parameters)]
            .into_iter()
            .chain(body),
    );
    Ok(form(
        "add-test",
        [quoted(name), function, quoted(parameters)]
            .into_iter()
            .chain(generators),
    ))
}

fn add(machine: &mut Machine, test: &[Value]) -> Result<Value> {
    generators(&test[3..])?;
    machine.meter.reserve_each(test.len() + 1, Pair::BYTES)?;
    let tests = machine.state.base_mut().own_mut(Symbol::TESTS);
    let earlier = tests.get(Symbol::TESTS).map(|slot| slot.value.clone());
    tests.bind(
        Symbol::TESTS,
        Value::cons(Value::list(test), earlier),
        Access::Variable,
    );
    Ok(Value::UNDEFINED)
}

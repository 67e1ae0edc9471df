//! Builtins that declare tests, properties and generators.
//!
//! A declaration only adds data to the state. The `testing` feature runs it.

use super::{form, quoted};
use crate::compute::Machine;
use crate::error::{Result, bail};
use crate::limits::Meter;
use crate::value::{Access, Builtin, Nested, Object, Pair, Role, Symbol, Value, order};

/// The tag of a generator value. The value wraps the call that made it, as a list such as
/// `(gen-integer 0 9)`.
pub(crate) const GENERATOR: &str = "generator";

macro_rules! generator {
    ($name:literal, $parameters:literal, $doc:literal, $check:expr) => {
        Builtin::pure(concat!($name, $parameters), $doc, |arguments, meter| {
            let check: fn(&[Value]) -> Result<()> = $check;
            check(arguments)?;
            meter.reserve_each(arguments.len() + 4, Pair::BYTES)?;
            Ok(Object::Tagged(
                GENERATOR.into(),
                Nested(Value::cons(Value::symbol($name), Value::list(&*arguments))),
            )
            .into())
        })
    };
}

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
    generator!(
        "gen-integer",
        " [least] [greatest]",
        "Generates integers, of any size or within both bounds.",
        |a| { bounds(a, |n| n.to::<i64>().map(drop)) }
    ),
    generator!(
        "gen-float",
        " [least] [greatest]",
        "Generates floats, of any size or within both bounds.",
        |a| bounds(a, |n| n.to::<f64>().map(drop))
    ),
    generator!("gen-string", " [longest]", "Generates strings.", longest),
    generator!(
        "gen-list",
        " generator [longest]",
        "Generates lists.",
        |a| generators(&a[..1]).and(longest(&a[1..]))
    ),
    generator!(
        "gen-map",
        " keys values [longest]",
        "Generates maps.",
        |a| generators(&a[..2]).and(longest(&a[2..]))
    ),
    generator!(
        "gen-choice",
        " value more...",
        "Generates one of the values. Earlier ones count as simpler.",
        |_| Ok(())
    ),
    generator!(
        "gen-one-of",
        " generator more...",
        "Generates what one of the generators does.",
        generators
    ),
    generator!(
        "gen-apply",
        " function generator...",
        "Generates the function's result on generated arguments.",
        |a| a[0].function().and(generators(&a[1..]))
    ),
];

/// Adds `(name function (parameter...) generator...)` to the front of the list of tests.
pub(super) static ADD_TEST: Builtin = Builtin::effect(
    "add-test name function parameters generator...",
    "Declares a test.",
    add,
);

fn generators(values: &[Value]) -> Result<()> {
    let is_generator = |value: &&Value| match value.object() {
        Some(Object::Tagged(tag, _)) => **tag == *GENERATOR,
        _ => false,
    };
    values
        .iter()
        .find(|value| !is_generator(value))
        .map_or(Ok(()), |other| {
            Err(other.unexpected("a generator, such as (gen-integer)"))
        })
}

fn longest(length: &[Value]) -> Result<()> {
    length
        .iter()
        .try_for_each(|length| length.to::<u16>().map(drop))
}

fn bounds(bounds: &[Value], check: fn(&Value) -> Result<()>) -> Result<()> {
    bounds.iter().try_for_each(check)?;
    match bounds {
        [_] => bail!(Arity, "expected both bounds or neither"),
        [least, greatest] if order(least, greatest).is_gt() => {
            bail!(Range, "{least} is above {greatest}")
        }
        _ => Ok(()),
    }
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
    let ends_in_statement = body.last().is_none_or(|last| {
        matches!(
            last.items().next().and_then(Value::as_symbol),
            Some("when" | "unless" | "while")
        )
    });
    let body = body
        .iter()
        .cloned()
        .chain(ends_in_statement.then(|| quoted(Value::TRUE)));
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

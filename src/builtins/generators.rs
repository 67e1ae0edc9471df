//! Generators, and drawing values from them.
//!
//! A generator is plain data that describes itself. Drawing interprets that description, and takes
//! its [choices](crate::choices) from the case that is running.

use crate::choices::choice::{LARGEST, from_float, to_float};
use crate::choices::{Domain, ITEM, Kind, Label};
use crate::compute::{Drawing, Machine};
use crate::error::{Error, ErrorDetail, Result, bail, error};
use crate::limits::with_stack;
use crate::value::{Builtin, Nested, Object, Pair, Text, Value, order};

/// The tag of a generator value. The value wraps the call that made it, as a list such as
/// `(gen-integer 0 9)`.
const GENERATOR: &str = "generator";
/// The default for the greatest length of a generated string, list or map.
const LONGEST: usize = 100;
/// How often `gen-filter` draws before it gives up.
const FILTER_ATTEMPTS: usize = 20;
/// From this many generators inside each other on, every random choice is the simplest.
const DEEP: usize = 24;
/// Generators that are nested deeper than this, or whose functions draw more often, will not end.
const TOO_DEEP: usize = 96;
const TOO_MANY_DRAWS: usize = 20_000;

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

pub(super) static GENERATORS: &[Builtin] = &[
    generator!(
        "gen-integer",
        " [least] [greatest]",
        "Generates integers within both bounds, or else of up to 125 bits.",
        |a| { bounds(a, |n| integer_bound(n).map(drop)) }
    ),
    generator!(
        "gen-float",
        " [least] [greatest]",
        "Generates floats, of any size or within both bounds.",
        |a| bounds(a, |n| n.to::<f64>().map(drop))
    ),
    generator!(
        "gen-string",
        " [longest]",
        "Generates strings, of up to 100 characters by default.",
        longest
    ),
    generator!(
        "gen-list",
        " generator [longest]",
        "Generates lists, of up to 100 items by default.",
        |a| generators(&a[..1]).and(longest(&a[1..]))
    ),
    generator!(
        "gen-map",
        " keys values [longest]",
        "Generates maps, of up to 100 entries by default.",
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
    generator!(
        "gen-from",
        " function",
        "Generates the results of a function that draws. If it is recursive, deep draws get \
         simpler, so let its simplest draws end it.",
        |a| a[0].function().map(drop)
    ),
    generator!(
        "gen-filter",
        " generator function",
        "Generates only the values for which the function is true.",
        |a| generators(&a[..1]).and(a[1].function().map(drop))
    ),
    Builtin::effect(
        "draw generator",
        "A generated value, anywhere during a test. It can depend on earlier ones, and shrinks \
         with them.",
        |m, a| draw_shown(m, "draw".into(), &a[0]),
    ),
];

/// The call that made a generator.
fn description(generator: &Value) -> Result<&Value> {
    match generator.object() {
        Some(Object::Tagged(tag, description)) if **tag == *GENERATOR => Ok(description),
        _ => Err(generator.unexpected("a generator, such as (gen-integer)")),
    }
}

pub(super) fn generators(values: &[Value]) -> Result<()> {
    values
        .iter()
        .try_for_each(|value| description(value).map(drop))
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

fn integer_bound(bound: &Value) -> Result<i128> {
    bound.integer()?;
    let bound = bound
        .to::<i128>()
        .ok()
        .filter(|bound| (-LARGEST..=LARGEST).contains(bound));
    bound.ok_or_else(|| error!(Range, "a bound must lie within 2^125 of zero"))
}

fn discarded(reason: &str) -> Error {
    error!(User, "{reason}").with_detail(ErrorDetail::Discarded)
}

/// Draws a value, and lists it in the report under a name.
pub(crate) fn draw_shown(
    machine: &mut Machine,
    name: std::borrow::Cow<'static, str>,
    generator: &Value,
) -> Result<Value> {
    if let Some(drawing) = &mut machine.case()?.drawing {
        drawing.draws += 1;
    }
    let value = draw(machine, generator)?;
    machine.case()?.show(name, value.clone());
    Ok(value)
}

fn draw(machine: &mut Machine, generator: &Value) -> Result<Value> {
    let (kind, arguments) = description(generator)?.pair()?;
    let kind = kind.as_symbol().unwrap_or_default();
    let arguments = arguments.to_vec(&mut machine.meter)?;
    machine.meter.charge(1)?;

    let case = machine.case()?;
    let start = case.choices.position();
    let is_outermost = case.drawing.is_none();
    let drawing = case.drawing.get_or_insert(Drawing {
        depth: 0,
        draws: 0,
        budget: 0,
    });
    if is_outermost && let Some(random) = case.choices.chance() {
        drawing.budget = 16 << random.below(6);
    }
    drawing.depth += 1;
    let Drawing {
        depth,
        draws,
        budget,
    } = *drawing;
    let is_endless = depth > TOO_DEEP || draws > TOO_MANY_DRAWS || start > case.most_choices;
    // The alternatives of a recursive generator are few, and its leaves should stay varied.
    let is_simplest = case.choices.chance().is_some_and(|random| {
        draws > 4 * budget
            || (draws > budget || random.below(DEEP) + 4 < depth) && is_few(kind, &arguments)
    });
    case.choices.is_forced = is_simplest;
    let is_echo = matches!(kind, "gen-string" | "gen-list" | "gen-map")
        && case.choices.begin_echo(label_of(kind));

    let value = if is_endless {
        Err(discarded(
            "this generator does not end; its simplest choices must not recurse",
        ))
    } else {
        with_stack(|| draw_kind(machine, kind, &arguments))
    };

    let case = machine.case()?;
    case.choices.is_forced = false;
    if is_echo {
        case.choices.end_echo();
    }
    case.choices.end_span(label_of(kind), start);
    case.drawing = case
        .drawing
        .filter(|_| !is_outermost)
        .map(|drawing| Drawing {
            depth: depth - 1,
            ..drawing
        });
    value
}

/// Whether a generator chooses among few alternatives, or how many items there are.
fn is_few(kind: &str, arguments: &[Value]) -> bool {
    match (kind, arguments) {
        ("gen-integer", [least, greatest]) => {
            let bounds = integer_bound(least).ok().zip(integer_bound(greatest).ok());
            bounds.is_some_and(|(least, greatest)| greatest - least <= 100)
        }
        _ => matches!(kind, "gen-choice" | "gen-one-of" | "gen-list" | "gen-map"),
    }
}

fn label_of(kind: &str) -> Label {
    GENERATORS
        .iter()
        .position(|builtin| builtin.usage.starts_with(kind))
        .unwrap_or(0) as Label
}

fn draw_kind(machine: &mut Machine, kind: &str, arguments: &[Value]) -> Result<Value> {
    let longest = |given: &[Value]| {
        given
            .first()
            .map_or(Ok(LONGEST), |length| length.to::<u16>().map(usize::from))
    };
    let choices = &mut machine.case()?.choices;
    let mut between = |kind, least: i128, greatest: i128| {
        choices.choose(Domain::new(kind, least, greatest.max(least)))
    };
    match (kind, arguments) {
        ("gen-integer", []) => Ok(between(Kind::Integer, -LARGEST, LARGEST).into()),
        ("gen-integer", [least, greatest]) => Ok(between(
            Kind::Integer,
            integer_bound(least)?,
            integer_bound(greatest)?,
        )
        .into()),
        ("gen-float", bounds) => {
            let bound = |index: usize, otherwise| {
                bounds
                    .get(index)
                    .map_or(Ok(otherwise), Value::to::<f64>)
                    .map(from_float)
            };
            Ok(to_float(between(
                Kind::Float,
                bound(0, f64::MIN)?,
                bound(1, f64::MAX)?,
            ))
            .into())
        }
        ("gen-string", length) => {
            let text =
                String::from_iter(choices.items(longest(length)?, |choices| choices.character()));
            machine.meter.reserve(Text::bytes_for(text.len()))?;
            Ok(text.into())
        }
        ("gen-list", [item, length @ ..]) => {
            series(machine, longest(length)?, std::slice::from_ref(item)).map(Value::list)
        }
        ("gen-map", [_, _, length @ ..]) => {
            let mut entries = series(machine, longest(length)?, &arguments[..2])?;
            Value::map_of_alternating(&mut entries, &mut machine.meter)
        }
        ("gen-choice", [_, ..]) => Ok(choices.pick(arguments).clone()),
        ("gen-one-of", [_, ..]) => {
            let generator = choices.pick(arguments);
            draw(machine, generator)
        }
        ("gen-apply" | "gen-from", [function, generators @ ..]) => {
            let arguments = generators.iter().map(|generator| draw(machine, generator));
            let arguments = arguments.collect::<Result<Vec<_>>>()?;
            machine.call(function, arguments)
        }
        ("gen-filter", [generator, function]) => {
            for _ in 0..FILTER_ATTEMPTS {
                let value = draw(machine, generator)?;
                if machine.call(function, [value.clone()])?.is_true() {
                    return Ok(value);
                }
            }
            Err(error!(User, "this gen-filter let no value pass")
                .with_detail(ErrorDetail::Rejected))
        }
        _ => bail!(Type, "{kind} is not a kind of generator"),
    }
}

/// Draws from each of the generators in turn, for each item of a series.
fn series(machine: &mut Machine, longest: usize, generators: &[Value]) -> Result<Vec<Value>> {
    let mut series = machine.case()?.choices.series(longest);
    let mut values = Vec::new();
    loop {
        let choices = &mut machine.case()?.choices;
        let start = choices.position();
        if !choices.goes_on(&series) {
            return Ok(values);
        }
        machine.meter.reserve_each(generators.len(), Pair::BYTES)?;
        for generator in generators {
            values.push(draw(machine, generator)?);
        }
        machine.case()?.choices.end_span(ITEM, start);
        series.count += 1;
    }
}

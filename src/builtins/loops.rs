//! The macro `for`, and the builtins that its expansion calls.
//!
//! Every loop counts from 0, and makes each item from the count and a *source*:
//!
//! | Over | The source is |
//! |---|---|
//! | A range of integers with a step of 1 | Its first number |
//! | Any other range | A pair of its first number and its step |
//! | Anything else | A vector of its items |

use super::form;
use super::lists::Steps;
use crate::error::{Result, bail};
use crate::limits::Meter;
use crate::read::without_brackets;
use crate::value::number::Operation;
use crate::value::{Builtin, Pair, Primitive, Repr, Role, SequenceKind, Symbol, Value};

pub(super) static FOR: Builtin = Builtin::pure(
    "for ((pattern collection)...) body...",
    "Nested loops over sequences, strings, or maps as [key value], with fresh variables in each \
     turn. It gives (). A (range ...) here builds no list.",
    expand,
)
.acting_as(Role::Macro);

pub(super) static LOOP_HELPERS: [Builtin; 3] = [
    Builtin::pure(
        "loop-over collection",
        "A pair of the number of items and their source.",
        |a, m| over_collection(&a[0], m).map_err(|error| error.within("for")),
    )
    .helper(),
    Builtin::pure(
        "loop-over-range [from] to [step]",
        "The same for a range.",
        |a, m| over_range(a, m).map_err(|error| error.within("range")),
    )
    .helper(),
    Builtin::pure("loop-item source index", "One item.", item)
        .primitive(Primitive::LoopItem)
        .helper(),
];

fn expand(parts: &mut [Value], meter: &mut Meter) -> Result<Value> {
    const BINDINGS: &str = "a list of (pattern collection)";
    let list = without_brackets(&parts[0]);
    if !list.is_nil() && list.as_pair().is_none() {
        bail!(Syntax, "expected {BINDINGS}, got {}", list.brief());
    }
    let bindings = list.to_vec(meter)?;
    meter.reserve_each(80 * bindings.len() + parts.len(), Pair::BYTES)?;
    let mut body = parts[1..].to_vec();
    for binding in bindings.iter().rev() {
        let mut items = without_brackets(binding).items();
        let (Some(pattern), Some(collection), true) =
            (items.next(), items.next(), items.rest.is_nil())
        else {
            bail!(Syntax, "expected {BINDINGS}, got {}", parts[0].brief())
        };
        body = vec![one_loop(pattern, collection, body)];
    }
    let scope = [Value::NIL].into_iter().chain(body).chain([Value::NIL]);
    Ok(form("let", scope))
}

fn one_loop(pattern: &Value, collection: &Value, body: Vec<Value>) -> Value {
    let [start, length, source, index] =
        ["\0start", "\0length", "\0source", "\0index"].map(Value::symbol);
    let bindings = Value::list([
        (&start, start_of(collection)),
        (&length, form("car", [start.clone()])),
        (&source, form("cdr", [start.clone()])),
        (&index, 0.into()),
    ]);
    let item = Value::list([(pattern, form("loop-item", [source, index.clone()]))]);
    let test = form("<", [index.clone(), length]);
    let turn = form("let", [item].into_iter().chain(body));
    let count = form("set!", [index.clone(), form("+", [index, 1.into()])]);
    form("let*", [bindings, form("while", [test, turn, count])])
}

/// A form for the pair of a collection's length and its source. A program may define a `range` of
/// its own at any time, so that is looked up when the loop starts.
fn start_of(collection: &Value) -> Value {
    let mut parts = collection.items();
    let items: Vec<_> = parts.by_ref().take(4).collect();
    let [head, bounds @ ..] = &items[..] else {
        return form("loop-over", [collection.clone()]);
    };
    if head.to_symbol() != Some(Symbol::RANGE) || bounds.is_empty() || !parts.rest.is_nil() {
        return form("loop-over", [collection.clone()]);
    }
    let names = &["\0from", "\0to", "\0step"].map(Value::symbol)[..bounds.len()];
    let located = |call: Value| call.written_at(collection.origin().cloned());
    let choice = [
        form("==", [(*head).clone(), Value::core("range")]),
        located(form("loop-over-range", names.to_vec())),
        form(
            "loop-over",
            [located(Value::cons(*head, Value::list(names)))],
        ),
    ];
    form(
        "let",
        [
            Value::list(names.iter().zip(bounds.iter().copied())),
            form("if", choice),
        ],
    )
}

fn over_collection(collection: &Value, meter: &mut Meter) -> Result<Value> {
    meter.reserve(Pair::BYTES)?;
    let items = match &collection.0 {
        Repr::Vector(vector) => return Ok(Value::cons(vector.len(), collection)),
        Repr::Nil(_) | Repr::Pair(_) => collection.to_vec(meter)?,
        Repr::Text(text) => {
            meter.reserve_each(text.char_count(), size_of::<Value>())?;
            text.pieces()
                .flat_map(str::chars)
                .map(Value::from)
                .collect()
        }
        _ if let Some(map) = collection.as_map() => {
            meter.reserve_each(map.len(), 2 * Pair::BYTES)?;
            map.charge_sorting(meter)?;
            let entry = |(key, value)| Value::cons(key, Value::cons(value, Value::NIL));
            map.iter().map(entry).collect()
        }
        _ => return Err(collection.unexpected("a list, a vector, a map or a string")),
    };
    Ok(Value::cons(
        items.len(),
        SequenceKind::Vector.build(items, meter)?,
    ))
}

fn over_range(bounds: &[Value], meter: &mut Meter) -> Result<Value> {
    meter.reserve(2 * Pair::BYTES)?;
    let Steps { from, step, count } = Steps::of(bounds, meter)?;
    Ok(match (&from.0, &step.0) {
        (Repr::Int(_), Repr::Int(1)) => Value::cons(count, from),
        _ => Value::cons(count, Value::cons(from, step)),
    })
}

fn item(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let source = &arguments[0];
    let index = &arguments[1];
    match (source.vector_item(index), source.as_pair()) {
        (Some(item), _) => Ok(item.copy()),
        (_, Some((from, step))) => Steps::item(from, step, index, meter),
        _ => Operation::Add.apply(source, index, meter),
    }
}

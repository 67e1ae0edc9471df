//! Builtins that call a function, such as `map` and `fold`.
//!
//! They only describe the calls. The machine makes them, so a run can pause between two calls.

use super::sequences::side_by_side;
use crate::compute::{Finish, Iteration, Machine, Next, Style};
use crate::error::{Result, bail};
use crate::limits::Meter;
use crate::value::{Builtin, Pair, Primitive, SequenceKind, Trie, Value, order};

pub(super) static FUNCTIONS: &[Builtin] = &[
    Builtin::control(
        "apply function argument... sequence",
        "Calls the function with the arguments, followed by the items.",
        apply,
    )
    .sx(),
    Builtin::control(
        "map function sequence more...",
        "The function's results on the first items, the second items, and so on, as far as the \
         shortest sequence goes. The dotted tail of a single list is mapped too.",
        map,
    )
    .sx()
    .primitive(Primitive::Iterating),
    Builtin::control(
        "fold function initial sequence",
        "Calls (function item result) on each item from the left.",
        |m, a| iterate(m, a, |_| Style::Fold(a[1].clone())),
    )
    .sx()
    .primitive(Primitive::Iterating),
    Builtin::control(
        "fold-reverse function initial sequence",
        "The same as fold, from the right.",
        |m, a| {
            iterate(m, a, |items| {
                items.reverse();
                Style::Fold(a[1].clone())
            })
        },
    )
    .sx()
    .primitive(Primitive::Iterating),
    Builtin::control(
        "filter function sequence",
        "The items for which the function is true.",
        |m, a| iterate(m, a, |items| Style::Collect(&FILTER, items.to_vec())),
    ),
    Builtin::control(
        "for-each function sequence more...",
        "Calls the function as map does, and gives the undefined value.",
        |m, a| in_step(m, a, Style::Ignore),
    ),
    Builtin::control(
        "sort sequence [less?]",
        "The items in key order, or so that (less? a b) is false of each a that comes after a b. \
         Equal ones keep their order.",
        sort,
    ),
    Builtin::control(
        "sort-by function sequence",
        "The items in the key order of the function's results. Equal ones keep their order.",
        |m, a| iterate(m, a, |items| Style::Collect(&SORT_BY, items.to_vec())),
    ),
    Builtin::control(
        "find function sequence",
        "The first item for which the function is true, or ().",
        |m, a| iterate(m, a, |_| Style::Find(Value::NIL)),
    ),
    Builtin::control(
        "count function sequence",
        "The number of items for which the function is true.",
        |m, a| iterate(m, a, |_| Style::Collect(&COUNT, Vec::new())),
    ),
    Builtin::control(
        "flat-map function sequence",
        "The items of all the sequences that the function gives.",
        |m, a| iterate(m, a, |_| Style::Collect(&FLAT_MAP, Vec::new())),
    ),
    Builtin::control(
        "group-by function sequence",
        "A map from each of the function's results to the list of the items that gave it.",
        |m, a| iterate(m, a, |items| Style::Collect(&GROUP_BY, items.to_vec())),
    ),
    Builtin::control(
        "map-fold function initial map",
        "Calls (function key value result) on each entry, in key order.",
        map_fold,
    ),
];

/// Every way to finish an iteration, for loading one.
pub(crate) static FINISHES: [&Finish; 6] =
    [&FILTER, &SORT_BY, &MAP_DOTTED, &COUNT, &FLAT_MAP, &GROUP_BY];

static FILTER: Finish = Finish {
    name: "filter",
    make: |verdicts, mut items, kind, meter| {
        let mut verdicts = verdicts.iter();
        items.retain(|_| verdicts.next().is_some_and(Value::is_true));
        kind.build(items, meter)
    },
};

static SORT_BY: Finish = Finish {
    name: "sort-by",
    make: sort_by_keys,
};

static MAP_DOTTED: Finish = Finish {
    name: "map-dotted",
    make: |mut results, _, _, meter| {
        let tail = results.pop().unwrap_or_default();
        meter.reserve_each(results.len(), Pair::BYTES)?;
        Ok(Value::list_onto(results, tail))
    },
};

static COUNT: Finish = Finish {
    name: "count",
    make: |verdicts, _, _, _| Ok(verdicts.into_iter().filter(Value::is_true).count().into()),
};

static FLAT_MAP: Finish = Finish {
    name: "flat-map",
    make: |results, _, kind, meter| {
        let mut items = Vec::new();
        for result in results {
            if result.sequence().is_err() {
                bail!(
                    Type,
                    "the function gave {}, which is no sequence",
                    result.brief()
                );
            }
            items.append(&mut result.sequence_to_vec(meter)?);
        }
        kind.build(items, meter)
    },
};

static GROUP_BY: Finish = Finish {
    name: "group-by",
    make: |keys, items, _, meter| {
        // Numbering the groups first keeps the earliest of equal keys, such as 1 and 1.0.
        let mut numbers = Value::empty_map();
        let mut groups: Vec<(Value, Vec<Value>)> = Vec::new();
        for (key, item) in keys.into_iter().zip(items) {
            key.check_key(meter)?;
            meter.reserve(Pair::BYTES)?;
            match numbers.entries()?.get(&key).and_then(Value::as_index) {
                Some(number) => groups[number].1.push(item),
                None => {
                    meter.reserve(Trie::ENTRY_BYTES)?;
                    numbers.map_insert(&key, groups.len().into(), &mut 0);
                    groups.push((key, vec![item]));
                }
            }
        }
        for (key, items) in groups {
            numbers.map_insert(&key, Value::list_onto(items, Value::NIL), &mut 0);
        }
        Ok(numbers)
    },
};

fn apply(machine: &mut Machine, arguments: &[Value]) -> Result<Next> {
    let last = arguments.len() - 1;
    let function = arguments[0].function()?.clone();
    let mut items = arguments[last].sequence_to_vec(&mut machine.meter)?;
    items.splice(..0, arguments[1..last].iter().cloned());
    Ok(Next::Call(function, items))
}

/// Starts an iteration that calls the first argument on each item of the last argument.
fn iterate(
    machine: &mut Machine,
    arguments: &[Value],
    style: impl FnOnce(&mut [Value]) -> Style,
) -> Result<Next> {
    let function = arguments[0].function()?.clone();
    let sequence = &arguments[arguments.len() - 1];
    let mut items = sequence.sequence_to_vec(&mut machine.meter)?;
    let iteration = Iteration::new(style(&mut items), items, SequenceKind::of(sequence));
    Ok(Next::Iteration(function, iteration))
}

/// Starts an iteration that calls the first argument on one item from each of the others.
fn in_step(machine: &mut Machine, arguments: &[Value], style: Style) -> Result<Next> {
    let sequences = &arguments[1..];
    if sequences.len() == 1 {
        return iterate(machine, arguments, |_| style);
    }
    let function = arguments[0].function()?.clone();
    let rows = side_by_side(sequences, &mut machine.meter)?;
    let kind = SequenceKind::of(&sequences[0]);
    let iteration = Iteration::in_rows(style, rows, sequences.len(), kind);
    Ok(Next::Iteration(function, iteration))
}

fn map(machine: &mut Machine, arguments: &[Value]) -> Result<Next> {
    if arguments.len() > 2 || arguments[1].as_pair().is_none() {
        return in_step(machine, arguments, Style::Map);
    }
    let function = arguments[0].function()?.clone();
    let (mut items, tail) = arguments[1].unpack(&mut machine.meter)?;
    let style = if tail.is_nil() {
        Style::Map
    } else {
        items.push(tail.clone());
        Style::Collect(&MAP_DOTTED, Vec::new())
    };
    let iteration = Iteration::new(style, items, SequenceKind::List);
    Ok(Next::Iteration(function, iteration))
}

fn map_fold(machine: &mut Machine, arguments: &[Value]) -> Result<Next> {
    let function = arguments[0].function()?.clone();
    let map = arguments[2].entries()?;
    machine
        .meter
        .reserve_each(map.len(), 4 * size_of::<Value>())?;
    map.charge_sorting(&mut machine.meter)?;
    let rows = map.iter().flat_map(<[_; 2]>::from).cloned().collect();
    let style = Style::Fold(arguments[1].clone());
    let iteration = Iteration::in_rows(style, rows, 2, SequenceKind::List);
    Ok(Next::Iteration(function, iteration))
}

fn sort(machine: &mut Machine, arguments: &[Value]) -> Result<Next> {
    let items = arguments[0].sequence_to_vec(&mut machine.meter)?;
    let kind = SequenceKind::of(&arguments[0]);
    Ok(match arguments.get(1) {
        Some(less) => Next::Iteration(less.function()?.clone(), Iteration::sort(items, kind)),
        None => Next::Value(sort_by_keys(
            items.clone(),
            items,
            kind,
            &mut machine.meter,
        )?),
    })
}

/// Sorts the items stably, where `keys[i]` is the key of `items[i]`.
fn sort_by_keys(
    keys: Vec<Value>,
    items: Vec<Value>,
    kind: SequenceKind,
    meter: &mut Meter,
) -> Result<Value> {
    let comparisons = (keys.len() + 1).ilog2() as usize + 1;
    meter.charge(keys.len() * comparisons / 4)?;
    meter.reserve_each(keys.len(), 3 * size_of::<Value>())?;
    keys.iter()
        .try_for_each(|key| key.check_comparable(comparisons, meter))?;
    let mut entries: Vec<_> = keys.into_iter().zip(items).collect();
    entries.sort_by(|a, b| order(&a.0, &b.0));
    kind.build(entries.into_iter().map(|(_, item)| item).collect(), meter)
}

//! Builtins that print values.

use std::borrow::Cow;

use crate::compute::Machine;
use crate::error::Result;
use crate::value::{Builtin, Notation, Objects, Printer, Repr, Value, weigh};

pub(super) static OUTPUT: &[Builtin] = &[
    Builtin::effect(
        "print value...",
        "Writes the values with spaces between and a newline, strings without quotes.",
        print,
    ),
    Builtin::effect(
        "pp value",
        "Writes the value with the items of lists on lines of their own, and gives ().",
        pretty_print,
    )
    .sx(),
];

fn print<'a>(machine: &mut Machine, values: &'a [Value]) -> Result<Value> {
    let notation = machine.settings.language.notation;
    let shown = |value: &'a Value| match &value.0 {
        Repr::Text(text) => machine.meter.reserve(text.len()).map(|()| text.to_str()),
        _ => Printer::print(value, notation, Some(&machine.state), &mut machine.meter)
            .map(Cow::Owned),
    };
    let line = values
        .iter()
        .map(shown)
        .collect::<Result<Vec<_>>>()?
        .join(" ")
        + "\n";
    machine.output(&line).map(|()| Value::UNDEFINED)
}

fn pretty_print(machine: &mut Machine, arguments: &[Value]) -> Result<Value> {
    let meter = &mut machine.meter;
    let objects: Objects<'_> = Some(&machine.state);
    weigh(&arguments[0], meter)?;
    let mut text = String::new();
    // For each list that is still open: its remaining items, and how many have been written.
    let mut open = Vec::new();
    let mut next = Some(&arguments[0]);
    loop {
        match next.take() {
            Some(list) if list.as_pair().is_some() => {
                text.push('(');
                open.push((list, 0));
            }
            Some(atom) => text += &Printer::print(atom, Notation::STANDARD, objects, meter)?,
            None => {}
        }
        let Some((rest, written)) = open.pop() else {
            break;
        };
        let Some((item, rest)) = rest.as_pair() else {
            text += &if rest.is_nil() {
                ")".to_owned()
            } else {
                format!(
                    " . {})",
                    Printer::print(rest, Notation::STANDARD, objects, meter)?
                )
            };
            continue;
        };
        let indent = 4 + open.len();
        meter.reserve(indent)?;
        meter.charge(1)?;
        match written {
            0 => {}
            1 if item.as_pair().is_none() => text.push(' '),
            _ => text.extend(std::iter::once('\n').chain(std::iter::repeat_n(' ', indent))),
        }
        open.push((rest, written + 1));
        next = Some(item);
    }
    machine.output(&(text + "\n")).map(|()| Value::NIL)
}

//! Builtins that put values in order. All but `compare` take only numbers, only strings, or only
//! characters, since a mixture is most likely a mistake.

use std::cmp::Ordering;

use crate::error::Result;
use crate::limits::Meter;
use crate::value::{Builtin, Primitive, Repr, Value, number, order};

pub(super) static COMPARISONS: &[Builtin] = &[
    Builtin::pure(
        "< a b more...",
        "Whether the values rise. Here and below, they are all numbers, all strings or \
         all characters.",
        |a, m| chain(a, m, Ordering::is_lt),
    )
    .sx()
    .primitive(Primitive::Less),
    Builtin::pure(
        "<= a b more...",
        "Whether the values never fall.",
        |a, m| chain(a, m, Ordering::is_le),
    )
    .sx()
    .primitive(Primitive::LessOrEqual),
    Builtin::pure("> a b more...", "Whether the values fall.", |a, m| {
        chain(a, m, Ordering::is_gt)
    })
    .sx()
    .primitive(Primitive::Greater),
    Builtin::pure(
        ">= a b more...",
        "Whether the values never rise.",
        |a, m| chain(a, m, Ordering::is_ge),
    )
    .sx()
    .primitive(Primitive::GreaterOrEqual),
    Builtin::pure("min value more...", "The least.", |a, m| {
        extreme(a, m, Ordering::Less)
    }),
    Builtin::pure("max value more...", "The greatest.", |a, m| {
        extreme(a, m, Ordering::Greater)
    }),
    Builtin::pure(
        "compare a b",
        "-1, 0 or 1 as a comes before, with or after b in key order. They may be any data.",
        |a, m| {
            a.iter()
                .try_for_each(|value| value.check_comparable(1, m))?;
            Ok((order(&a[0], &a[1]) as i64).into())
        },
    ),
];

fn compare(a: &Value, b: &Value, meter: &mut Meter) -> Result<Ordering> {
    meter.scan(a.comparison_bytes().min(b.comparison_bytes()))?;
    match &a.0 {
        Repr::Text(a) => Ok(a.compare(b.text()?)),
        Repr::Char(a) => Ok(a.get().cmp(&b.character()?)),
        _ => number::compare(a, b),
    }
}

/// Whether `holds` is true of the ordering of every two neighbours, as in `(< 1 2 3)`.
fn chain(values: &[Value], meter: &mut Meter, holds: fn(Ordering) -> bool) -> Result<Value> {
    for pair in values.windows(2) {
        if !holds(compare(&pair[0], &pair[1], meter)?) {
            return Ok(Value::NIL);
        }
    }
    Ok(Value::TRUE)
}

fn extreme(values: &[Value], meter: &mut Meter, wanted: Ordering) -> Result<Value> {
    values
        .iter()
        .try_fold(&values[0], |best, value| {
            Ok(if compare(best, value, meter)? == wanted.reverse() {
                value
            } else {
                best
            })
        })
        .cloned()
}

//! Builtins that test equality and the types of values.

use crate::error::Result;
use crate::limits::Meter;
use crate::value::number::Number;
use crate::value::{Builtin, Primitive, Repr, Value, equal, identical};

/// A row for a test of one value.
macro_rules! predicate {
    ($name:literal, $doc:literal, |$value:ident| $test:expr) => {
        Builtin::pure(concat!($name, " value"), $doc, |arguments, _| {
            let $value = &arguments[0];
            Ok($test.into())
        })
    };
}

pub(super) static PREDICATES: &[Builtin] = &[
    Builtin::pure(
        "= a b more...",
        "Whether all have the same structure. Numbers compare exactly across kinds.",
        all_equal,
    )
    .sx()
    .primitive(Primitive::Equal),
    Builtin::pure(
        "== a b more...",
        "Whether all are the same object. Numbers, strings and symbols compare by value.",
        all_identical,
    )
    .sx()
    .primitive(Primitive::Identical),
    Builtin::pure("!= a b more...", "The opposite of =.", |a, m| {
        Ok(all_equal(a, m)?.is_nil().into())
    }),
    Builtin::pure("equal? a b more...", "Another name for =.", all_equal),
    Builtin::pure("eq? a b more...", "Another name for ==.", all_identical),
    predicate!(
        "not",
        "Whether the value is false: (), zero, \"\" or the undefined value.",
        |v| !v.is_true()
    )
    .sx()
    .primitive(Primitive::Not),
    predicate!("null?", "Whether the value is ().", |v| v.is_nil())
        .sx()
        .primitive(Primitive::IsNil),
    predicate!("pair?", "Whether the value is a pair.", |v| v
        .as_pair()
        .is_some())
    .sx()
    .primitive(Primitive::IsPair),
    Builtin::pure(
        "list? value",
        "Whether the value is a proper list or ().",
        is_list,
    )
    .sx(),
    predicate!("vector?", "Whether the value is a vector or ().", |v| v
        .is_nil()
        || v.as_vector().is_some())
    .sx(),
    predicate!("map?", "Whether the value is a map.", |v| v
        .as_map()
        .is_some()),
    predicate!("number?", "Whether the value is a number.", |v| v
        .as_number()
        .is_some())
    .sx()
    .primitive(Primitive::IsNumber),
    predicate!("integer?", "Whether the value is an integer.", |v| v
        .as_number()
        .is_some_and(|number| !number.is_float())),
    predicate!("float?", "Whether the value is a float.", |v| v
        .as_number()
        .is_some_and(Number::is_float)),
    predicate!("string?", "Whether the value is a string.", |v| matches!(
        v.0,
        Repr::Text(_)
    )),
    predicate!("char?", "Whether the value is a character.", |v| matches!(
        v.0,
        Repr::Char(_)
    )),
    predicate!(
        "symbol?",
        "Whether the value is a symbol or a keyword.",
        |v| v.to_symbol().is_some()
    )
    .sx()
    .primitive(Primitive::IsSymbol),
    predicate!("keyword?", "Whether the value is a keyword.", |v| v
        .is_keyword())
    .sx(),
    predicate!(
        "callable?",
        "Whether the value is a function. Macros and special forms are not.",
        |v| v.is_callable()
    )
    .sx(),
    predicate!(
        "defined?",
        "Whether the value is anything but the undefined value.",
        |v| !v.is_undefined()
    )
    .sx(),
    predicate!(
        "undefined?",
        "Whether the value is the undefined value.",
        |v| v.is_undefined()
    ),
    predicate!(
        "type-of",
        "A symbol that names the type, such as integer, string, list, map or function.",
        |v| { Value::symbol(v.type_name()) }
    ),
];

fn all_equal(values: &mut [Value], meter: &mut Meter) -> Result<Value> {
    all(values, |first, other| equal(first, other, meter))
}

fn all_identical(values: &mut [Value], meter: &mut Meter) -> Result<Value> {
    all(values, |first, other| identical(first, other, meter))
}

fn all(values: &[Value], mut is_same: impl FnMut(&Value, &Value) -> Result<bool>) -> Result<Value> {
    values[1..]
        .iter()
        .try_fold(true, |so_far, other| {
            Ok(so_far && is_same(&values[0], other)?)
        })
        .map(Value::from)
}

fn is_list(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let value = &arguments[0];
    Ok((value.is_nil() || value.as_pair().is_some() && value.spine(meter)?.1.is_nil()).into())
}

//! Builtins that raise errors.

use super::strings::{bare, whole};
use crate::error::{Error, ErrorKind, Result, bail};
use crate::limits::Meter;
use crate::state::unbound;
use crate::value::{Builtin, Objects, Value};

pub(super) static ERRORS: &[Builtin] = &[
    Builtin::pure(
        "error part...",
        "Raises a user error. The message is the parts as by ->string, with spaces between.",
        |a, m| Err(user_error(a, None, m)?),
    )
    .with_state(|m, a| Err(user_error(a, Some(&m.state), &mut m.meter)?))
    .sx(),
    Builtin::pure(
        "assert condition [message]",
        "Raises a user error unless the condition is true, and gives T.",
        |a, m| assert(a, None, m),
    )
    .with_state(|m, a| assert(a, Some(&m.state), &mut m.meter)),
    Builtin::pure(
        "not-bound-error symbol [frame]",
        "Raises the unbound error for the symbol.",
        |a, _| {
            a.get(1).map(super::evaluation::frame).transpose()?;
            Err(unbound(a[0].name()?))
        },
    )
    .sx(),
    Builtin::pure(
        "raise data",
        "Raises a user error whose handler finds the data under :data. The message is the data's \
         :message, if that is a string.",
        raise,
    ),
    Builtin::pure(
        "rethrow error",
        "Raises an error that was caught again, with its kind, message, data and place.",
        |a, m| Err(caught(&a[0], m).unwrap_or_else(|error| error.within("rethrow"))),
    )
    .helper(),
];

fn user_error(parts: &[Value], objects: Objects<'_>, meter: &mut Meter) -> Result<Error> {
    let parts = parts
        .iter()
        .map(|part| bare(part, objects, meter))
        .collect::<Result<Vec<_>>>()?;
    Ok(Error::new(ErrorKind::User, parts.join(" ")))
}

fn assert(arguments: &[Value], objects: Objects<'_>, meter: &mut Meter) -> Result<Value> {
    match arguments {
        [condition, ..] if condition.is_true() => Ok(Value::TRUE),
        [_] => bail!(User, "assertion failed"),
        _ => Err(user_error(&arguments[1..], objects, meter)?),
    }
}

fn field<'a>(map: &'a Value, key: &str) -> Option<&'a Value> {
    map.as_map()?.get(&Value::symbol(key))
}

fn raise(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let data = &arguments[0];
    let text = field(data, ":message").unwrap_or(data);
    let message = match text.as_text() {
        Some(_) => whole(text, meter)?.into_owned(),
        None => format!("{data:.200}"),
    };
    meter.scan(message.len())?;
    Err(Error::new(ErrorKind::User, message).with_data(data))
}

/// The error that a handler's map describes. No handler gets a limit error, and a program must not
/// be able to make one up.
fn caught(description: &Value, meter: &mut Meter) -> Result<Error> {
    let name = field(description, ":kind").and_then(|kind| kind.as_symbol()?.strip_prefix(':'));
    let mut kinds = ErrorKind::ALL.into_iter();
    let kind = kinds.find(|kind| *kind != ErrorKind::Limit && Some(kind.name()) == name);
    let Some((kind, message)) = kind.zip(field(description, ":message")) else {
        return Err(description.unexpected("an error that was caught, with :kind and :message"));
    };
    let error = Error::new(kind, whole(message, meter)?).at(message.text()?.raised_at());
    Ok(match field(description, ":data") {
        Some(data) => error.with_data(data),
        None => error,
    })
}

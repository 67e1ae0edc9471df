//! Builtins for binary data. `length` and `nth` take it too.

use crate::error::{Result, error};
use crate::limits::Meter;
use crate::value::{Builtin, Bytes, Object, Pair, Text, Value};

pub(super) static BYTES: &[Builtin] = &[
    Builtin::pure(
        "bytes byte...",
        "Bytes of integers from 0 to 255.",
        |a, m| new_bytes(a.len(), m, || a.iter().map(byte).collect()),
    ),
    Builtin::pure("bytes? value", "Whether the value is bytes.", |a, _| {
        Ok(a[0].as_bytes().is_some().into())
    }),
    Builtin::pure(
        "list->bytes list",
        "The bytes of a list of integers.",
        |a, m| {
            new_bytes(a[0].proper_length(m)?, m, || {
                a[0].items().map(byte).collect()
            })
        },
    ),
    Builtin::pure(
        "bytes->list bytes",
        "The list of the bytes as integers.",
        |a, m| {
            let bytes = a[0].bytes()?;
            m.reserve_each(bytes.len(), Pair::BYTES)?;
            Ok(Value::list(bytes.iter().copied()))
        },
    ),
    Builtin::pure("string->bytes string", "The string in UTF-8.", |a, m| {
        let text = a[0].text()?;
        new_bytes(text.len(), m, || {
            Ok(text.to_str().into_owned().into_bytes())
        })
    }),
    Builtin::pure(
        "bytes->string bytes",
        "The string that the bytes spell in UTF-8. It is a range error if they spell none.",
        decode,
    ),
    Builtin::pure(
        "subbytes bytes from [to]",
        "A copy of the bytes from one position up to but not including another, or to the end.",
        slice,
    ),
    Builtin::pure(
        "bytes-append bytes...",
        "A copy of all the bytes, joined.",
        |a, m| {
            let parts = a.iter().map(Value::bytes).collect::<Result<Vec<_>>>()?;
            let length = parts
                .iter()
                .fold(0, |sum, part| part.len().saturating_add(sum));
            new_bytes(length, m, || Ok(parts.concat()))
        },
    ),
];

/// So many bytes, paid for before `make` is called.
fn new_bytes(
    length: usize,
    meter: &mut Meter,
    make: impl FnOnce() -> Result<Vec<u8>>,
) -> Result<Value> {
    meter.reserve(length.saturating_add(Object::BYTES))?;
    Ok(Bytes(make()?).into())
}

fn byte(value: &Value) -> Result<u8> {
    u8::try_from(value.clamped_integer()?)
        .map_err(|_| error!(Range, "{} is not from 0 to 255", value.brief()))
}

fn decode(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let bytes = arguments[0].bytes()?;
    meter.reserve(Text::bytes_for(bytes.len()))?;
    str::from_utf8(bytes).map(Value::from).map_err(|fault| {
        error!(
            Range,
            "the bytes are not UTF-8 from position {} on",
            fault.valid_up_to()
        )
    })
}

fn slice(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let bytes = arguments[0].bytes()?;
    let part = &bytes[arguments[1].span_to(arguments.get(2), bytes.len())?];
    new_bytes(part.len(), meter, || Ok(part.to_vec()))
}

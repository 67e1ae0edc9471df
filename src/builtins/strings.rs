//! Builtins for strings. Positions and lengths count Unicode scalar values.

use std::borrow::Cow;

use crate::error::{Result, Source, bail, error};
use crate::limits::Meter;
use crate::read::{Author, Form, literal_data, read_all};
use crate::value::{Builtin, Notation, Object, Objects, Pair, Printer, Repr, Text, Value};

pub(super) static STRINGS: &[Builtin] = &[
    Builtin::pure("concat string...", "The strings joined.", concatenate).sx(),
    Builtin::pure(
        "string-append string...",
        "Another name for concat.",
        concatenate,
    ),
    Builtin::pure(
        "->string value",
        "A string itself, the bare name of a symbol or a package, and otherwise the printed form.",
        to_string,
    )
    .with_state(|m, a| {
        Ok(bare(&a[0], Some(&m.state), &mut m.meter)?
            .into_owned()
            .into())
    })
    .sx(),
    Builtin::pure(
        "string-length string",
        "The number of characters.",
        |a, _| Ok(a[0].text()?.char_count().into()),
    ),
    Builtin::pure(
        "substring string from [to]",
        "The characters from one position up to but not including another, or to the end.",
        substring,
    ),
    Builtin::pure(
        "string->list string",
        "The list of the characters.",
        |a, m| {
            m.reserve_each(a[0].text()?.char_count(), Pair::BYTES)?;
            Ok(Value::list_onto(
                a[0].text()?.pieces().flat_map(str::chars).map(Value::from),
                Value::NIL,
            ))
        },
    ),
    Builtin::pure(
        "list->string sequence",
        "The string of a sequence of characters.",
        |a, m| {
            Ok(a[0]
                .sequence_to_vec(m)?
                .iter()
                .map(Value::character)
                .collect::<Result<String>>()?
                .into())
        },
    ),
    Builtin::pure(
        "split string separator",
        "The parts between the separators. With \"\" each character is a part.",
        split,
    ),
    Builtin::pure(
        "join sequence separator",
        "The strings joined, with the separator between them.",
        join,
    ),
    Builtin::pure(
        "trim string",
        "The string without white space at its ends.",
        |a, m| derived(&a[0], m, |text| text.trim().to_owned()),
    ),
    Builtin::pure("upcase string", "The string in upper case.", |a, m| {
        derived(&a[0], m, str::to_uppercase)
    }),
    Builtin::pure("downcase string", "The string in lower case.", |a, m| {
        derived(&a[0], m, str::to_lowercase)
    }),
    Builtin::pure(
        "contains? string part",
        "Whether the part occurs in the string.",
        contains,
    ),
    Builtin::pure(
        "starts-with? string part",
        "Whether the string starts with the part.",
        |a, m| has_at(a, m, |_| 0),
    ),
    Builtin::pure(
        "ends-with? string part",
        "Whether the string ends with the part.",
        |a, m| has_at(a, m, |latest| latest),
    ),
    Builtin::pure(
        "replace string old new",
        "The string with every occurrence of old replaced.",
        replace,
    ),
    Builtin::pure(
        "read-string string",
        "The first form in the string, as the reader gives it to eval.",
        read_string,
    ),
    Builtin::pure(
        "read-data string",
        "The one value that the string spells, with its lists and maps as quote gives them. \
         So the text of a vector gives a list.",
        read_data,
    ),
];

pub(super) fn reserve_text(bytes: usize, meter: &mut Meter) -> Result<()> {
    meter.reserve(Text::bytes_for(bytes))
}

/// The result shares the first string's chunks, so only the others are copied and paid for.
/// Building a long string by appending is therefore linear.
fn concatenate(strings: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let total = strings
        .iter()
        .map(|string| Ok(string.text()?.len()))
        .sum::<Result<usize>>()?;
    let [Value(Repr::Text(first)), others @ ..] = strings else {
        return Ok("".into());
    };
    reserve_text(total - first.len(), meter)?;
    let mut copied = 0;
    Text::append(first, others.iter().filter_map(Value::as_text), &mut copied);
    meter.count_copy(copied);
    Ok(strings[0].take())
}

/// The text that `->string` gives: a string without quotes, a symbol or a package by its bare name,
/// and anything else as it is printed.
pub(super) fn bare<'a>(
    value: &'a Value,
    objects: Objects<'_>,
    meter: &mut Meter,
) -> Result<Cow<'a, str>> {
    let text = match (&value.0, value.object()) {
        (Repr::Text(text), _) => text.to_str(),
        (Repr::Symbol(symbol), _) => symbol.name()[usize::from(symbol.is_keyword())..]
            .to_owned()
            .into(),
        (Repr::Int(number), _) => number.to_string().into(),
        (_, Some(Object::Package(name))) => Cow::Borrowed(*name),
        _ => return Printer::print(value, Notation::STANDARD, objects, meter).map(Cow::Owned),
    };
    reserve_text(text.len(), meter)?;
    Ok(text)
}

fn to_string(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    if let Repr::Text(_) = arguments[0].0 {
        Ok(arguments[0].take())
    } else {
        Ok(bare(&arguments[0], None, meter)?.into_owned().into())
    }
}

fn substring(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let text = arguments[0].text()?;
    let span = arguments[1].span_to(arguments.get(2), text.char_count())?;
    let part = text.slice(span).into_owned();
    reserve_text(part.len(), meter).map(|()| part.into())
}

fn derived(string: &Value, meter: &mut Meter, derive: fn(&str) -> String) -> Result<Value> {
    let text = string.text()?;
    reserve_text(text.len(), meter).map(|()| derive(&text.to_str()).into())
}

fn contains(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let text = arguments[0].text()?;
    let part = arguments[1].text()?;
    meter.scan(text.len())?;
    Ok((part.len() <= text.len() && text.to_str().contains(&*part.to_str())).into())
}

/// The position at which a part or a character first occurs in a text.
pub(super) fn position_in(text: &Text, part: &Value, meter: &mut Meter) -> Result<Option<usize>> {
    let part = match part.0 {
        Repr::Char(char) => char.get().to_string().into(),
        Repr::Text(_) => whole(part, meter)?,
        _ => return Err(part.unexpected("a string or a character")),
    };
    meter.scan(text.len())?;
    let text = text.to_str();
    Ok(text.find(&*part).map(|at| text[..at].chars().count()))
}

/// Whether a string has a part at one position, which `choose` picks given the latest that fits.
fn has_at(arguments: &[Value], meter: &mut Meter, choose: fn(usize) -> usize) -> Result<Value> {
    let text = arguments[0].text()?;
    let part = arguments[1].text()?;
    let Some(start) = text.char_count().checked_sub(part.char_count()).map(choose) else {
        return Ok(Value::NIL);
    };
    meter.scan(part.len())?;
    Ok((text.slice(start..start + part.char_count()) == part.to_str()).into())
}

/// A string in one piece, paid for.
pub(super) fn whole<'a>(string: &'a Value, meter: &mut Meter) -> Result<Cow<'a, str>> {
    let text = string.text()?;
    meter.scan(text.len()).map(|()| text.to_str())
}

fn split(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let text = whole(&arguments[0], meter)?;
    let separator = &*whole(&arguments[1], meter)?;
    reserve_text(text.len(), meter)?;
    let parts = text
        .split(separator)
        .filter(|part| !separator.is_empty() || !part.is_empty());
    meter.reserve_each(parts.clone().count(), Pair::BYTES + Text::OVERHEAD)?;
    Ok(Value::list(parts))
}

fn join(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let strings = arguments[0].sequence_to_vec(meter)?;
    let count = strings.len();
    let separator = arguments[1].text()?;
    let parts = strings
        .iter()
        .map(Value::text)
        .collect::<Result<Vec<_>>>()?;
    reserve_text(
        parts
            .iter()
            .map(|part| part.len())
            .sum::<usize>()
            .saturating_add(count.saturating_mul(separator.len())),
        meter,
    )?;
    let separator = if count > 1 {
        separator.to_str()
    } else {
        "".into()
    };
    Ok(parts
        .iter()
        .map(|part| part.to_str())
        .collect::<Vec<_>>()
        .join(&separator)
        .into())
}

fn replace(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let text = whole(&arguments[0], meter)?;
    let old = &*whole(&arguments[1], meter)?;
    let new = &*whole(&arguments[2], meter)?;
    if old.is_empty() {
        bail!(Range, "the text to replace must not be empty");
    }
    let count = text.matches(old).count();
    meter.charge(count / 4)?;
    reserve_text(
        text.len().saturating_add(count.saturating_mul(new.len())),
        meter,
    )?;
    Ok(text.replace(old, new).into())
}

/// The forms in a string, of which there is at least one.
fn forms_in(string: &Value, meter: &mut Meter) -> Result<Vec<Form>> {
    let text = string.text()?;
    reserve_text(text.len(), meter)?;
    meter.charge(text.len() / 4)?;
    let source = Source::verbatim("<string>", &text.to_str());
    let forms = read_all(&source, Notation::STANDARD, Author::Program, meter)?;
    if forms.is_empty() {
        bail!(Read, "the string holds no form");
    }
    Ok(forms)
}

fn read_string(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    Ok(forms_in(&arguments[0], meter)?.swap_remove(0).value)
}

fn read_data(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let forms = forms_in(&arguments[0], meter)?;
    match forms.get(1) {
        Some(second) => {
            Err(error!(Read, "the string holds more than one value").at(Some(&second.location)))
        }
        None => literal_data(&forms[0].value, meter),
    }
}

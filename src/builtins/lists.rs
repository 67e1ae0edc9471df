//! Builtins for pairs and lists.

use crate::error::{Result, bail};
use crate::limits::Meter;
use crate::value::number::{self, Number, Operation};
use crate::value::{Builtin, Pair, Primitive, Repr, Value, equal};

pub(super) static LISTS: &[Builtin] = &[
    Builtin::pure("cons car cdr", "A pair.", |a, m| {
        m.reserve(Pair::BYTES)
            .map(|()| Value::cons(a[0].take(), a[1].take()))
    })
    .sx()
    .primitive(Primitive::Cons),
    Builtin::pure("car pair", "The first half of a pair.", |a, _| {
        Ok(a[0].pair()?.0.clone())
    })
    .sx()
    .primitive(Primitive::Car),
    Builtin::pure("cdr pair", "The second half of a pair.", |a, _| {
        Ok(a[0].pair()?.1.clone())
    })
    .sx()
    .primitive(Primitive::Cdr),
    Builtin::pure("list item...", "The list of the items.", |a, m| {
        new_list(a.iter_mut().map(Value::take), m)
    })
    .sx(),
    Builtin::pure(
        "assoc list key",
        "The first pair in the list whose car is = to the key, or ().",
        assoc,
    )
    .sx(),
    Builtin::pure(
        "member list item",
        "The rest of the list from the first item that is = to this one, or ().",
        member,
    ),
    Builtin::pure(
        "range [from] to [step]",
        "The numbers from 0 or from, by 1 or step, up to but not including to.",
        range,
    ),
];

macro_rules! accessors {
    ($($letters:literal)*) => {
        &[$(Builtin::pure(concat!("c", $letters, "r pair"), ACCESSOR_DOC, |a, _| {
            a[0].follow(path($letters)).cloned().map_err(|at| at.unexpected("a pair"))
        })
            .sx()
            .primitive(Primitive::Cxr(path($letters)))),*]
    };
}

const ACCESSOR_DOC: &str =
    "Takes car for each a and cdr for each d, from the right. After the first, () gives ().";

pub(super) static ACCESSORS: &[Builtin] = accessors!(
    "aa" "ad" "da" "dd" "aaa" "aad" "ada" "add" "daa" "dad" "dda" "ddd" "aaaa" "aaad" "aada" "aadd"
    "adaa" "adad" "adda" "addd" "daaa" "daad" "dada" "dadd" "ddaa" "ddad" "ddda" "dddd"
);

/// Encodes the letters of an accessor for [`Value::follow`]: a leading 1, then a 0 for each `a` and
/// a 1 for each `d`. For example, the `"ad"` of `cadr` is `0b101`.
const fn path(letters: &str) -> u8 {
    let mut path = 1;
    let mut index = 0;
    while index < letters.len() {
        path = path << 1 | (letters.as_bytes()[index] == b'd') as u8;
        index += 1;
    }
    path
}

/// Builds a list of the items, after reserving its memory with the meter.
pub(super) fn new_list(
    items: impl IntoIterator<Item = Value, IntoIter: DoubleEndedIterator + ExactSizeIterator>,
    meter: &mut Meter,
) -> Result<Value> {
    let items = items.into_iter();
    meter.reserve_each(items.len(), Pair::BYTES)?;
    Ok(Value::list_onto(items, Value::NIL))
}

pub(super) fn count(value: &Value) -> Result<usize> {
    let Ok(count) = u64::try_from(value.clamped_integer()?) else {
        bail!(Range, "the count {} is negative", value.brief())
    };
    // Nothing is so long where a `usize` is narrower.
    Ok(usize::try_from(count).unwrap_or(usize::MAX))
}

/// The rest of a list from the first item whose `key` is equal to `wanted`.
fn find<'a>(
    list: &'a Value,
    wanted: &Value,
    meter: &mut Meter,
    key: fn(&Value) -> Option<&Value>,
) -> Result<Option<&'a Value>> {
    let mut rest = list.list_items()?.rest;
    while let Some((item, after)) = rest.as_pair() {
        meter.charge(1)?;
        if key(item).map_or(Ok(false), |key| equal(key, wanted, meter))? {
            return Ok(Some(rest));
        }
        rest = after;
    }
    Ok(None)
}

fn assoc(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let found = find(&arguments[0], &arguments[1], meter, |item| {
        Some(item.as_pair()?.0)
    })?;
    Ok(found.and_then(|rest| rest.items().next()).into())
}

fn member(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    Ok(find(&arguments[0], &arguments[1], meter, |item| Some(item))?.into())
}

/// The numbers of a range.
pub(super) struct Steps {
    pub from: Value,
    pub step: Value,
    pub count: Value,
}

impl Steps {
    /// The numbers that `range` gives for these arguments.
    pub fn of(bounds: &[Value], meter: &mut Meter) -> Result<Self> {
        let zero = Value::from(0);
        let one = Value::from(1);
        let (from, to, step) = match bounds {
            [from, to, step] => (from, to, step),
            [from, to] => (from, to, &one),
            _ => (&zero, &bounds[0], &one),
        };
        let direction = number::compare(step, &zero)?;
        let towards_end = number::compare(to, from)?;
        if direction.is_eq() {
            bail!(Range, "the step must not be zero");
        }
        let mut count = zero.clone();
        if direction == towards_end {
            let distance = Operation::Subtract.apply(to, from, meter)?;
            count = Operation::Quotient.apply(&distance, step, meter)?;
            if let whole_steps @ Number::Float(_) = count.number()? {
                count = number::integer(whole_steps.to_big().into_owned());
            }
            if number::compare(to, &Self::item(from, step, &count, meter)?)? == direction {
                count = Operation::Add.apply(&count, &one, meter)?;
            }
        }
        Ok(Self {
            from: from.clone(),
            step: step.clone(),
            count,
        })
    }

    /// Multiplying keeps the errors of a float's steps from adding up.
    pub fn item(from: &Value, step: &Value, index: &Value, meter: &mut Meter) -> Result<Value> {
        Operation::Add.apply(from, &Operation::Multiply.apply(step, index, meter)?, meter)
    }
}

fn range(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let Steps { from, step, count } = Steps::of(arguments, meter)?;
    let length = self::count(&count)?;
    if length == 0 {
        return Ok(Value::NIL);
    }
    meter.reserve_each(length.saturating_add(1), Pair::BYTES)?;
    if let (Repr::Int(from), Repr::Int(1)) = (&from.0, &step.0)
        && let Some(to) = from.checked_add(length as i64)
    {
        return Ok(Value::list_onto((*from..to).map(Value::from), Value::NIL));
    }
    (0..length).try_rfold(Value::NIL, |list, index| {
        Steps::item(&from, &step, &index.into(), meter).map(|item| Value::cons(item, list))
    })
}

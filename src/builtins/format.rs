//! The `format` builtin, whose templates are those of Rust's `format!`:
//!
//! ```text
//! { index : fill align sign # 0 width .precision type }      every part is optional
//! ```

use std::borrow::Cow;

use super::strings::{reserve_text, whole};
use crate::error::{Result, bail, error};
use crate::limits::Meter;
use crate::value::number::{Number, charge_product};
use crate::value::{Builtin, Notation, Objects, Printer, Repr, Value};

pub(super) static FORMAT: &[Builtin] = &[Builtin::pure(
    "format template value...",
    "The template with a value in place of each {}, as in Rust: {:.2}, {:>8}, {:<8}, {:^8}, \
     {:08.3}, {:+}, {:x}, {:b}, {0} and {{. Strings and characters are bare, except in {:?}.",
    |a, m| format(a, None, m),
)
.with_state(|m, a| format(a, Some(&m.state), &mut m.meter))];

fn format(arguments: &[Value], objects: Objects<'_>, meter: &mut Meter) -> Result<Value> {
    let template = whole(&arguments[0], meter)?;
    reserve_text(template.len(), meter)?;
    let values = &arguments[1..];
    let mut is_used = vec![false; values.len()];
    let mut next = 0..;
    let mut text = String::new();
    let mut rest = &*template;
    while let Some(at) = rest.find(['{', '}']) {
        meter.charge(1)?;
        text += &rest[..at];
        rest = &rest[at..];
        if rest.starts_with("{{") || rest.starts_with("}}") {
            text += &rest[..1];
            rest = &rest[2..];
            continue;
        }
        let Some((inside, after)) = rest.strip_prefix('{').and_then(|rest| rest.split_once('}'))
        else {
            bail!(
                Syntax,
                "a {0} has no partner; write {0}{0} for a plain one",
                &rest[..1]
            )
        };
        let field = Field::parse(inside).ok_or_else(|| {
            let inside = &inside[..inside.floor_char_boundary(40)];
            error!(
                Syntax,
                "{{{inside}}} is not a field such as {{}}, {{:>8}} or {{:.2}}, up to 65535"
            )
        })?;
        let index = field.index.or_else(|| next.next()).unwrap_or_default();
        let Some(value) = values.get(index) else {
            bail!(
                Arity,
                "the template needs value number {}, but got {}",
                index.saturating_add(1),
                values.len()
            )
        };
        is_used[index] = true;
        field.write(value, &mut text, objects, meter)?;
        rest = after;
    }
    if let Some(index) = is_used.iter().position(|is_used| !is_used) {
        bail!(
            Arity,
            "{} is left over; each value needs a {{}} in the template",
            values[index].brief()
        );
    }
    Ok((text + rest).into())
}

/// What stands between a pair of braces.
#[derive(Default)]
struct Field {
    index: Option<usize>,
    fill: Option<char>,
    align: Option<char>,
    shows_plus: bool,
    shows_radix: bool,
    pads_with_zeros: bool,
    width: usize,
    precision: Option<u16>,
    style: Option<char>,
}

/// Takes the first character off a text if it is one of these.
fn take_one(text: &mut &str, wanted: &str) -> Option<char> {
    let first = text
        .chars()
        .next()
        .filter(|first| wanted.contains(*first))?;
    *text = &text[1..];
    Some(first)
}

/// Takes the digits off the start of a text. A number that is too large saturates.
fn take_number(text: &mut &str) -> Option<usize> {
    let rest = text.trim_start_matches(|char: char| char.is_ascii_digit());
    let digits = &text[..text.len() - rest.len()];
    *text = rest;
    (!digits.is_empty()).then(|| digits.parse().unwrap_or(usize::MAX))
}

impl Field {
    fn parse(mut text: &str) -> Option<Self> {
        let text = &mut text;
        let mut field = Self {
            index: take_number(text),
            ..Self::default()
        };
        if take_one(text, ":").is_some() {
            let mut chars = text.chars();
            if let (fill @ Some(_), Some('<' | '^' | '>')) = (chars.next(), chars.clone().next()) {
                field.fill = fill;
                *text = chars.as_str();
            }
            field.align = take_one(text, "<^>");
            field.shows_plus = take_one(text, "+").is_some();
            field.shows_radix = take_one(text, "#").is_some();
            field.pads_with_zeros = take_one(text, "0").is_some();
            field.width = take_number(text).unwrap_or(0);
            if take_one(text, ".").is_some() {
                field.precision = Some(take_number(text)?.try_into().ok()?);
            }
            field.style = take_one(text, "xXobe?");
        }
        text.is_empty().then_some(field)
    }

    fn write(
        &self,
        value: &Value,
        out: &mut String,
        objects: Objects<'_>,
        meter: &mut Meter,
    ) -> Result<()> {
        let is_numeric = value.as_number().is_some() || self.style.is_some_and(|one| one != '?');
        let (prefix, body) = if is_numeric {
            self.number(value, meter)?
        } else {
            (String::new(), self.other(value, objects, meter)?)
        };
        let gap = self
            .width
            .saturating_sub(prefix.len() + body.chars().count());
        reserve_text(gap.saturating_mul(4).saturating_add(body.len()), meter)?;
        let (before, zeros) = match self.align {
            _ if is_numeric && self.pads_with_zeros => (0, gap),
            Some('^') => (gap / 2, 0),
            Some('>') => (gap, 0),
            None if is_numeric => (gap, 0),
            _ => (0, 0),
        };
        let fill = |count| std::iter::repeat_n(self.fill.unwrap_or(' '), count);
        out.extend(fill(before).chain(prefix.chars()));
        out.extend(std::iter::repeat_n('0', zeros).chain(body.chars()));
        out.extend(fill(gap - before - zeros));
        Ok(())
    }

    /// A number's sign and radix, and its digits. Zeros that pad it go between the two.
    fn number(&self, value: &Value, meter: &mut Meter) -> Result<(String, String)> {
        let number = value.number()?;
        let places = self.precision.map(usize::from);
        charge_product(number.words(), number.words(), meter)?;
        reserve_text(places.unwrap_or(0), meter)?;
        let radix = |radix| value.integer().map(|it| it.to_big().to_str_radix(radix));
        let (mark, text) = match (self.style, number, places) {
            (Some('x'), ..) => ("0x", radix(16)?),
            (Some('X'), ..) => ("0x", radix(16)?.to_uppercase()),
            (Some('o'), ..) => ("0o", radix(8)?),
            (Some('b'), ..) => ("0b", radix(2)?),
            (Some('e'), _, None) => ("", format!("{:e}", number.to_f64()?)),
            // A float has fewer digits than this, and Rust does not allow many more.
            (Some('e'), _, Some(places)) => {
                ("", format!("{:.1$e}", number.to_f64()?, places.min(800)))
            }
            (_, Number::Float(float), Some(places)) => ("", format!("{float:.places$}")),
            // Unlike in Rust, an integer gets its places too, since (/ 6 2) is one.
            (.., Some(places @ 1..)) => ("", format!("{value}.{}", "0".repeat(places))),
            _ => ("", value.to_string()),
        };
        let (sign, digits) = match text.strip_prefix('-') {
            Some(digits) => ("-", digits),
            None => (if self.shows_plus { "+" } else { "" }, &*text),
        };
        let mark = if self.shows_radix { mark } else { "" };
        Ok(([sign, mark].concat(), digits.to_owned()))
    }

    /// The text for anything but a number. A precision cuts a string short.
    fn other(&self, value: &Value, objects: Objects<'_>, meter: &mut Meter) -> Result<String> {
        let text: Cow<'_, str> = match (&value.0, self.style) {
            (Repr::Text(_), None) => whole(value, meter)?,
            (Repr::Char(char), None) => char.get().to_string().into(),
            _ if self.precision.is_some() => {
                return Err(value.unexpected("a number or a string for a precision"));
            }
            _ => Printer::print(value, Notation::STANDARD, objects, meter)?.into(),
        };
        let most = self.precision.map_or(usize::MAX, usize::from);
        Ok(text.chars().take(most).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::limits::Limits;

    #[test]
    fn it_agrees_with_rust() {
        let mut meter = Meter::new(Limits::default(), None);
        macro_rules! agrees {
            ($($template:literal)* ; $values:tt) => {$(
                for value in $values {
                    let ours = format(&[$template.into(), value.into()], None, &mut meter);
                    assert_eq!(ours.unwrap().as_str(), Some(&*format!($template, value)));
                }
            )*};
        }
        agrees!("{}" "{:5}" "{:<5}|" "{:^6}" "{:*>5}" "{:05}" "{:<05}" "{:+}"; [0, 42, -7, 12_345]);
        agrees!("{:x}" "{:#X}" "{:#06x}" "{:08b}" "{:o}" "{{{0}}}{0}"; [0, 255, 48_879]);
        agrees!("{:.2}" "{:08.3}" "{:.0}" "{:+9.1}" "{:e}" "{:.2e}"; [0.5, 2.675, -1.005, 1e21]);
        agrees!("{}" "{:6}|" "{:>6}" "{:é^7}" "{:.2}" "{:06}" "{:?}"; ["", "größe"]);
    }
}

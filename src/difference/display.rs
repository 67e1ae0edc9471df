//! How a difference reads: a line for each changed part, showing where its two sides differ.

use std::fmt;

use super::parts::Walk;
use super::{ChangedPart, Difference, Place};
use crate::error::Result;
use crate::expr::Function;
use crate::limits::Meter;
use crate::value::{Text, Value, equal, lay_out};

const MOST_PARTS: usize = 20;
/// How much of a value or a key is shown.
const VALUE_BYTES: usize = 60;
/// How much is shown of what two long values have in common before they differ.
const CONTEXT_CHARS: usize = 20;
/// How much is shown of a function's source, and read of a value to find where it differs.
const SOURCE_BYTES: usize = 16 << 10;
/// How many keys are shown at each end of a long path.
const KEYS_AT_EACH_END: usize = 8;

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = &self.name;
        let note = match self.place {
            Place::Environment => " (in an environment)",
            Place::Captured => " (captured)",
            Place::SymbolValue => " (symbol value)",
            Place::Global | Place::Local | Place::Internal | Place::Object | Place::Coroutine => "",
        };
        let mut parts = self.parts();
        let shown = parts.by_ref().take(MOST_PARTS);
        let mut lines: Vec<_> = shown.map(|part| describe(name, &part, note)).collect();
        if parts.next().is_some() {
            lines.push(format!("~ {name} has more changes{note}"));
        } else if lines.is_empty() {
            let value = Value::from(self.before.as_ref());
            lines.push(format!(
                "~ {name} = {value:.VALUE_BYTES$} -> an equal value{note}"
            ));
        }
        f.write_str(&lines.join("\n"))
    }
}

/// Lines that show two unequal values under their names, and then the paths at which they differ.
pub(crate) fn describe_mismatch(
    names: [&str; 2],
    a: &Value,
    b: &Value,
    meter: &mut Meter,
) -> Result<String> {
    const SIDE_BYTES: usize = 200;
    const MOST_PATHS: usize = 10;
    let [first, second] = names;
    let width = first.len().max(second.len());
    let mut text =
        format!("\n  {first:>width$}: {a:.SIDE_BYTES$}\n  {second:>width$}: {b:.SIDE_BYTES$}");
    let mut paths = 0;
    for part in Walk::new(Some(a), Some(b)) {
        meter.charge(part.path.len())?;
        let [own, other] = match (&part.before, &part.after) {
            // A diff tells `1` from `1.0`, which `=` does not.
            (Some(a), Some(b)) if equal(a, b, meter)? => continue,
            (Some(a), Some(b)) => match a.as_text().zip(b.as_text()) {
                Some((a, b)) => string_excerpts(a, b),
                None => printed_excerpts(a, b),
            },
            (a, b) => [a, b].map(|side| side.as_ref().map_or("nothing".into(), Value::brief)),
        };
        if paths == MOST_PATHS {
            return Ok(text + "\n  and at more paths");
        }
        paths += 1;
        if !part.path.is_empty() {
            text += &format!("\n  at {}: {own}, not {other}", subscripts(&part.path));
        } else if own.starts_with("...") {
            text += &format!("\n  first at {own}, not {other}");
        }
    }
    Ok(text)
}

fn describe(name: &str, part: &ChangedPart, note: &str) -> String {
    let place = format!("{name}{}", subscripts(&part.path));
    let (before, after) = match (&part.before, &part.after) {
        (Some(before), Some(after)) => (before, after),
        (Some(before), None) => return format!("- {place} = {before:.VALUE_BYTES$}{note}"),
        (None, after) => {
            let after = after.as_ref().unwrap_or(&Value::UNDEFINED);
            return format!("+ {place} = {after:.VALUE_BYTES$}{note}");
        }
    };
    let [old, new] = if let Some((old, new)) = definition(before).zip(definition(after)) {
        let [old, new] = sources(old, new);
        if old != new {
            return format!("~ {place}{note}{}{}", marked('-', &old), marked('+', &new));
        }
        [before.brief(), "another with the same source".into()]
    } else if let Some((old, new)) = before.as_text().zip(after.as_text()) {
        string_excerpts(old, new)
    } else {
        printed_excerpts(before, after)
    };
    format!("~ {place} = {old} -> {new}{note}")
}

fn subscripts(path: &[Value]) -> String {
    if path.len() > 2 * KEYS_AT_EACH_END {
        let first = subscripts(&path[..KEYS_AT_EACH_END]);
        let last = subscripts(&path[path.len() - KEYS_AT_EACH_END..]);
        return format!("{first}...{last}");
    }
    let keys = path.iter().map(|key| format!("[{key:.VALUE_BYTES$}]"));
    keys.collect::<Vec<_>>().concat()
}

fn definition(value: &Value) -> Option<&Function> {
    value.closure()?.code.definition.as_deref()
}

/// The sources of two functions as they were written. Where that is unknown, or is the same because
/// a macro or `eval` made both, they are rebuilt from the functions' trees.
fn sources(old: &Function, new: &Function) -> [String; 2] {
    let written = |function: &Function| {
        let location = function.location.as_ref()?;
        let text = &location.source().text()[location.range()];
        let shown = &text[..text.floor_char_boundary(SOURCE_BYTES)];
        Some(if shown == text {
            text.into()
        } else {
            format!("{shown}...")
        })
    };
    match written(old).zip(written(new)) {
        Some((old, new)) if old != new => [old, new],
        _ => [old, new].map(|function| lay_out(&format!("{:.SOURCE_BYTES$}", function.unparse()))),
    }
}

/// Each line of a source on a new line, after a mark.
fn marked(mark: char, source: &str) -> String {
    let lines = source.lines().map(|line| format!("\n  {mark} {line}"));
    lines.collect::<Vec<_>>().concat()
}

/// Where to start showing two texts that begin with so many characters in common.
fn excerpt_start(common_chars: usize, is_long: bool) -> usize {
    if is_long {
        common_chars.saturating_sub(CONTEXT_CHARS)
    } else {
        0
    }
}

/// Two strings, each from a little before their first difference if either is long.
fn string_excerpts(old: &Text, new: &Text) -> [String; 2] {
    let is_long = old.len().max(new.len()) + "\"\"".len() > VALUE_BYTES;
    let start = excerpt_start(old.common_prefix(new), is_long);
    [old, new].map(|text| {
        let end = text.char_count().min(start + VALUE_BYTES);
        let mut shown = Value::from(&*text.slice(start..end)).to_string();
        if end < text.char_count() {
            shown.push_str("...");
        }
        if start > 0 {
            format!("...{shown}")
        } else {
            shown
        }
    })
}

/// Two values as they print, each from a little before their first difference if either is long.
fn printed_excerpts(old: &Value, new: &Value) -> [String; 2] {
    let briefly = [old, new].map(Value::brief);
    if briefly[0] != briefly[1] {
        return briefly;
    }
    let [old, new] = [old, new].map(|value| format!("{value:.SOURCE_BYTES$}"));
    let common = old.chars().zip(new.chars()).take_while(|(a, b)| a == b);
    let start = excerpt_start(common.count(), old != new);
    [old, new].map(|printed| {
        let mut rest = printed.chars().skip(start);
        let shown: String = rest.by_ref().take(VALUE_BYTES).collect();
        let dots = |is_cut: bool| if is_cut { "..." } else { "" };
        format!("{}{shown}{}", dots(start > 0), dots(rest.next().is_some()))
    })
}

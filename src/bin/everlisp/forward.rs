//! The `forward` command, which finds uses of names before their definitions.
//!
//! It scans the text, so it works for any dialect and even for files that cannot be read as forms.

use std::collections::HashMap;
use std::path::PathBuf;

use everlisp::{Result, Source};

use crate::{Verdict, console};

const EXTENSIONS: [&str; 4] = ["lisp", "inc", "vp", "sxn"];

pub fn check(mut paths: Vec<PathBuf>) -> Result<Verdict> {
    if paths.is_empty() {
        while let Some(line) = console::read_line()? {
            paths.push(line?.trim().into());
        }
    }
    let mut verdict = Verdict::Success;
    for path in paths.iter().filter(|path| {
        path.extension()
            .is_some_and(|own| EXTENSIONS.iter().any(|extension| own == *extension))
    }) {
        match Source::read_file(path) {
            Ok(source) => early_uses(source.text()).try_for_each(|(line, name)| {
                console::line(format_args!("{} ({line}) {name}", path.display()))
            })?,
            Err(error) => {
                console::report(&error);
                verdict = Verdict::Failure;
            }
        }
    }
    Ok(verdict)
}

/// Finds each name that follows a `(` and is first defined on a later line. Yields the line of the
/// use and the name. A definition is a `defun` or a `defmacro` that starts a line.
fn early_uses(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let openings = openings(text);
    let mut definitions = HashMap::new();
    for opening in openings
        .iter()
        .filter(|opening| opening.starts_line && matches!(name(opening.rest), "defun" | "defmacro"))
    {
        definitions
            .entry(name(opening.rest[name(opening.rest).len()..].trim_start()))
            .or_insert(opening.line);
    }
    let uses = openings
        .into_iter()
        .map(|opening| (opening.line, name(opening.rest)));
    uses.filter(move |(line, name)| {
        !name.is_empty() && definitions.get(name).is_some_and(|defined| defined > line)
    })
}

fn name(text: &str) -> &str {
    text.split(|char: char| char.is_whitespace() || "()[]{}\"';`,".contains(char))
        .next()
        .unwrap_or_default()
}

/// A `(` that is not in a string, a comment or a character literal.
struct Opening<'a> {
    line: usize,
    starts_line: bool,
    /// The text after it.
    rest: &'a str,
}

fn openings(text: &str) -> Vec<Opening<'_>> {
    let mut openings = Vec::new();
    let mut line = 1;
    let mut starts_line = true;
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        let length = match rest.as_bytes() {
            [b';', ..] => rest.find('\n').unwrap_or(rest.len()),
            [b'"', ..] => string_length(rest),
            [b'#', b'|', ..] => comment_length(rest),
            [b'#', b'\\', b'(' | b'"' | b';', ..] => 3,
            _ => first.len_utf8(),
        };
        let token;
        (token, rest) = rest.split_at(length);
        if first == '(' {
            openings.push(Opening {
                line,
                starts_line,
                rest,
            });
        }
        line += token.matches('\n').count();
        starts_line = first == '\n' || starts_line && first.is_whitespace();
    }
    openings
}

/// The length in bytes of the string literal that starts the text. If the literal is never closed,
/// this is 1, so that scanning goes on after the quote mark.
fn string_length(text: &str) -> usize {
    let mut bytes = text.bytes().enumerate().skip(1);
    while let Some((index, byte)) = bytes.next() {
        match byte {
            b'"' => return index + 1,
            b'\\' => drop(bytes.next()),
            _ => {}
        }
    }
    1
}

fn comment_length(text: &str) -> usize {
    let mut depth = 0;
    let mut index = 0;
    while let Some(pair) = text.as_bytes().get(index..index + 2) {
        let change = i32::from(pair == b"#|") - i32::from(pair == b"|#");
        depth += change;
        index += if change == 0 { 1 } else { 2 };
        if depth == 0 {
            return index;
        }
    }
    1
}

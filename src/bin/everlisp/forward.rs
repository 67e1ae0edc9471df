//! The `forward` command, which finds uses of names before their definitions.
//!
//! It scans the text, so it works even for files that cannot be read as forms.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use everlisp::{Result, Source};

use crate::{Verdict, console};

#[derive(Clone, Copy, PartialEq)]
enum Language {
    Everlisp,
    ChrysaLisp,
}

impl Language {
    fn of(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()? {
            "sxn" => Some(Self::Everlisp),
            "lisp" | "inc" | "vp" => Some(Self::ChrysaLisp),
            _ => None,
        }
    }

    /// The name that starts the text, which is empty if something else does.
    fn name(self, text: &str) -> &str {
        let ends = match self {
            Self::Everlisp => "();\"[]{}'`,#",
            Self::ChrysaLisp if text.starts_with(['{', '\'', '`', ',', '~']) => return "",
            Self::ChrysaLisp => "();\"",
        };
        let mut words = text.split(|char: char| char.is_whitespace() || ends.contains(char));
        words.next().unwrap_or_default()
    }

    /// The length in bytes of the token, the comment or the space that starts the text.
    fn token_length(self, text: &str) -> usize {
        let one_char = |text: &str| text.chars().next().map_or(0, char::len_utf8);
        match (self, text.as_bytes()) {
            (_, [b';', ..]) => text.find('\n').unwrap_or(text.len()),
            (_, [b'"', ..]) => string_length(text),
            (Self::ChrysaLisp, [b'{', ..]) => text.find('}').map_or(1, |end| end + 1),
            (Self::Everlisp, [b'#', b'|', ..]) => comment_length(text),
            (Self::Everlisp, [b'#', b'\\', ..]) => 2 + one_char(&text[2..]),
            _ => self.name(text).len().max(one_char(text)),
        }
    }

    /// The name that the form at an opening defines. A `define` counts only at top level.
    fn defined<'a>(self, opening: &Opening<'a>) -> Option<&'a str> {
        let head = self.name(opening.rest);
        let after = opening.rest[head.len()..].trim_start();
        match (self, head) {
            _ if !opening.starts_line => None,
            (_, "defun" | "defmacro") | (Self::Everlisp, "defdyn") => Some(self.name(after)),
            (Self::Everlisp, "define") if opening.depth == 0 => {
                Some(self.name(after.strip_prefix('(').unwrap_or(after).trim_start()))
            }
            _ => None,
        }
    }
}

pub fn check(mut paths: Vec<PathBuf>) -> Result<Verdict> {
    if paths.is_empty() {
        while let Some(line) = console::read_line()? {
            paths.push(line?.trim().into());
        }
    }
    let mut verdict = Verdict::Success;
    for (path, language) in paths
        .iter()
        .filter_map(|path| Some((path, Language::of(path)?)))
    {
        match Source::read_file(path) {
            Ok(source) => early_uses(source.text(), language).try_for_each(|(line, name)| {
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

/// Finds each name that follows a `(` and is first defined on a later line, by a form that starts
/// that line. Yields the line of the use and the name.
fn early_uses(text: &str, language: Language) -> impl Iterator<Item = (usize, &str)> {
    let openings = openings(text, language);
    let mut definitions = HashMap::new();
    for opening in &openings {
        if let Some(name) = language.defined(opening) {
            definitions.entry(name).or_insert(opening.line);
        }
    }
    let uses = openings
        .into_iter()
        .map(move |opening| (opening.line, language.name(opening.rest)));
    uses.filter(move |(line, name)| {
        !name.is_empty() && definitions.get(name).is_some_and(|defined| defined > line)
    })
}

/// A `(` that is not in a string, a comment or a character literal.
struct Opening<'a> {
    line: usize,
    starts_line: bool,
    /// How many round brackets are open around it.
    depth: usize,
    /// The text after it.
    rest: &'a str,
}

fn openings(text: &str, language: Language) -> Vec<Opening<'_>> {
    let mut openings = Vec::new();
    let mut line = 1;
    let mut starts_line = true;
    let mut depth = 0_usize;
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        let token;
        (token, rest) = rest.split_at(language.token_length(rest));
        if first == '(' {
            openings.push(Opening {
                line,
                starts_line,
                depth,
                rest,
            });
        }
        depth = depth.saturating_add_signed(isize::from(first == '(') - isize::from(first == ')'));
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

//! What the commands of the REPL and those of the debugger have in common.

use everlisp::{Error, ErrorKind};

pub fn misuse(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Syntax, message)
}

/// Splits the text into its first word and the rest, both trimmed.
pub fn split(text: &str) -> (&str, &str) {
    let text = text.trim();
    text.split_once(char::is_whitespace)
        .map_or((text, ""), |(word, rest)| (word, rest.trim_start()))
}

pub fn lines(lines: impl Iterator<Item = String>, if_none: &str) -> String {
    Some(lines.collect::<Vec<_>>().join("\n"))
        .filter(|text| !text.is_empty())
        .unwrap_or_else(|| if_none.to_owned())
}

/// Joins the lines that a long value is laid out in.
pub fn on_one_line(shown: &str) -> String {
    Vec::from_iter(shown.lines().map(str::trim_start)).join(" ")
}

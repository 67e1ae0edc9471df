//! How an error looks to a person.

use std::fmt;

use unicode_width::UnicodeWidthStr;

use super::{Call, Error, Location};

/// How many characters of a long line are shown before the underlined part.
const CONTEXT_BEFORE: usize = 60;
/// How many characters of a long line are shown from the start of the underlined part on.
const CONTEXT_FROM: usize = 100;

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "error[{}]: {}", self.kind(), self.message())?;
        if let Some(location) = self.location() {
            write!(f, "\n{}", location.excerpt())?;
        }
        if let Some(data) = &self.0.shown_data {
            write!(f, "\n  data: {data}")?;
        }
        if let Some(usage) = self.usage() {
            write!(f, "\n  usage: {usage}")?;
        }
        // A backtrace of just the top-level form would only repeat the excerpt.
        if !matches!(self.backtrace(), [Call { function: None, .. }]) {
            self.backtrace()
                .iter()
                .try_for_each(|call| write!(f, "\n  {call}"))?;
        }
        Ok(())
    }
}

impl fmt::Display for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.function(), self.location()) {
            (Some("..."), None) => return write!(f, "... {} more calls", self.count),
            (Some(function), _) => write!(f, "in {function}")?,
            (None, _) => write!(f, "at top level")?,
        }
        if let Some(location) = self.location() {
            write!(f, " ({location})")?;
        }
        if self.count > 1 {
            write!(f, ", {} times", self.count)?;
        }
        Ok(())
    }
}

impl Location {
    /// The position, and below it the first line of the stretch, underlined.
    pub fn excerpt(&self) -> String {
        let text = self.source().text();
        let range = self.range();
        let before = &text[self.line_start()..range.start];
        let before = match before.char_indices().nth_back(CONTEXT_BEFORE) {
            Some((cut, _)) => format!("...{}", visible(&before[cut..])),
            None => visible(before),
        };
        let line = text[range.start..].split('\n').next().unwrap_or_default();
        let shown = line
            .char_indices()
            .nth(CONTEXT_FROM)
            .map_or(line, |(cut, _)| &line[..cut]);
        let ellipsis = if shown.len() < line.len() { "..." } else { "" };
        let marks = "^".repeat(
            visible(&shown[..range.len().min(shown.len())])
                .width()
                .max(1),
        );
        let number = self.line().to_string();
        let gutter = " ".repeat(number.len());
        let indent = " ".repeat(before.width());
        let shown = visible(shown);
        format!(
            "{gutter}--> {self}\n{number} | {before}{shown}{ellipsis}\n{gutter} | {indent}{marks}"
        )
    }
}

/// Replaces tabs, which would shift the underline, and other control characters, which could drive
/// the terminal.
fn visible(text: &str) -> String {
    text.replace('\t', "    ")
        .replace(char::is_control, "\u{fffd}")
}

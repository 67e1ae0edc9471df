//! Source text, and locations in it.

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

/// Program text with a name for error messages. Cloning is O(1).
///
/// A `&str` or `String` converts into a source named `<input>`.
#[derive(Clone)]
pub struct Source(Arc<Contents>);

struct Contents {
    name: Box<str>,
    text: Box<str>,
    /// Only errors and the debugger ask for lines, so these are found on first use.
    line_starts: OnceLock<Vec<usize>>,
}

impl Source {
    /// Names a text. A byte-order mark is dropped, and CRLF and CR become LF.
    pub fn new(name: &str, text: &str) -> Self {
        let text = text.strip_prefix('\u{feff}').unwrap_or(text);
        if text.contains('\r') {
            return Self::verbatim(name, &text.replace("\r\n", "\n").replace('\r', "\n"));
        }
        Self::verbatim(name, text)
    }

    /// Names a text and keeps it exactly as it is, unlike [`new`](Self::new).
    pub(crate) fn verbatim(name: &str, text: &str) -> Self {
        Self(Arc::new(Contents {
            name: name.into(),
            text: text.into(),
            line_starts: OnceLock::new(),
        }))
    }

    /// The name, usually a path.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The whole text.
    pub fn text(&self) -> &str {
        &self.0.text
    }

    pub(crate) fn address(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }

    pub(crate) fn owners(&self) -> usize {
        Arc::strong_count(&self.0)
    }

    /// The location of a range of bytes. The offsets must lie on character boundaries of the text.
    pub(crate) fn locate(&self, bytes: Range<usize>) -> Location {
        Location {
            source: self.clone(),
            start: bytes.start as u32,
            end: bytes.end as u32,
        }
    }

    fn line_starts(&self) -> &[usize] {
        let after_breaks = self.text().match_indices('\n').map(|(at, _)| at + 1);
        self.0
            .line_starts
            .get_or_init(|| std::iter::once(0).chain(after_breaks).collect())
    }
}

impl From<&str> for Source {
    fn from(text: &str) -> Self {
        Self::new("<input>", text)
    }
}

impl From<&String> for Source {
    fn from(text: &String) -> Self {
        text.as_str().into()
    }
}

impl From<String> for Source {
    fn from(text: String) -> Self {
        text.as_str().into()
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Source").field(&self.name()).finish()
    }
}

/// A stretch of a [`Source`]. It displays as `name:line:column`.
#[derive(Clone)]
pub struct Location {
    source: Source,
    start: u32,
    end: u32,
}

impl Location {
    /// The source that this is part of.
    pub fn source(&self) -> &Source {
        &self.source
    }

    /// The byte offsets in the source's text.
    pub fn range(&self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    /// The line where it starts, counted from 1.
    pub fn line(&self) -> usize {
        self.source
            .line_starts()
            .partition_point(|&start| start <= self.start as usize)
    }

    /// The column where it starts, counted from 1 in characters.
    pub fn column(&self) -> usize {
        self.source.text()[self.line_start()..self.start as usize]
            .chars()
            .count()
            + 1
    }

    pub(crate) fn contains(&self, other: &Self) -> bool {
        self.source.address() == other.source.address()
            && self.start <= other.start
            && other.end <= self.end
    }

    pub(super) fn line_start(&self) -> usize {
        self.source.line_starts()[self.line() - 1]
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}:{}:{}",
            self.source.name(),
            self.line(),
            self.column()
        )
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

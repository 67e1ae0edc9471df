//! The contents of a Lisp string.

use std::ops::Deref;

/// A string that knows its length in characters, so that ASCII text is indexed in O(1).
#[derive(Clone, Default)]
pub(crate) struct Text {
    text: String,
    chars: usize,
}

impl Text {
    /// What a string takes on the heap besides its bytes.
    pub const OVERHEAD: usize = size_of::<Self>() + 2 * size_of::<usize>();

    pub fn new(text: String) -> Self {
        Self {
            chars: if text.is_ascii() {
                text.len()
            } else {
                text.chars().count()
            },
            text,
        }
    }

    pub fn with_capacity(bytes: usize) -> Self {
        Self {
            text: String::with_capacity(bytes),
            chars: 0,
        }
    }

    pub fn char_count(&self) -> usize {
        self.chars
    }

    pub fn is_ascii(&self) -> bool {
        self.chars == self.text.len()
    }

    pub fn push(&mut self, other: &Self) {
        self.text.push_str(other);
        self.chars += other.chars;
    }

    /// The byte offset of a character position, which may be the end.
    pub fn offset(&self, position: usize) -> usize {
        if self.is_ascii() {
            return position;
        }
        self.text
            .char_indices()
            .nth(position)
            .map_or(self.text.len(), |(offset, _)| offset)
    }
}

impl Deref for Text {
    type Target = str;

    #[inline]
    fn deref(&self) -> &str {
        &self.text
    }
}

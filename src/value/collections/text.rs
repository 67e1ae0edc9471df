//! Strings, which are indexed by character and cheap to append to.
//!
//! A short string is one piece of UTF-8. A longer one is cut into chunks of exactly [`CHUNK`]
//! characters, which a persistent vector holds, and a tail with the rest:
//!
//! ```text
//!   chunks: (vector "256 characters" "256 characters")    tail: "1 to 256 characters"
//! ```
//!
//! So a position leads straight to its chunk, however many bytes the characters before it take. And
//! appending copies at most the tail, so that all versions of a growing text share their chunks.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::ops::Range;
use std::sync::OnceLock;

use triomphe::Arc;

use super::vector::Vector;
use crate::error::Location;
use crate::limits::charged_size;
use crate::value::{Links, Repr, Traced, Value};

const CHUNK: usize = 256;

#[derive(Clone, Default)]
pub(crate) struct Text {
    tail: String,
    /// The number of characters, those in the chunks included.
    chars: usize,
    head: Option<Box<Head>>,
    /// Set on the message of an error that was caught, for `rethrow`. Like the origin of a list, it
    /// is no part of the value.
    raised_at: Option<Box<Location>>,
}

/// What comes before the tail of a long string.
struct Head {
    /// Each item is a short string. No chunk is ever used at two positions, so two strings that
    /// share one also share all before it.
    chunks: Vector,
    bytes: usize,
    /// The whole string in one piece, made when a host first asks to borrow it.
    whole: OnceLock<Box<str>>,
}

impl Clone for Head {
    fn clone(&self) -> Self {
        Self {
            chunks: self.chunks.clone(),
            bytes: self.bytes,
            whole: OnceLock::new(),
        }
    }
}

fn count_chars(text: &str) -> usize {
    if text.is_ascii() {
        text.len()
    } else {
        text.chars().count()
    }
}

/// The byte offset of a position in a piece of so many characters. The position may be its end.
fn offset(piece: &str, chars: usize, position: usize) -> usize {
    if piece.len() == chars {
        return position;
    }
    let mut rest = piece.chars();
    if let Some(before) = position.checked_sub(1) {
        rest.nth(before);
    }
    piece.len() - rest.as_str().len()
}

impl Text {
    /// What a string or a chunk takes on the heap besides its bytes.
    pub const OVERHEAD: usize = charged_size::<Self>(56);

    /// What a new string of so many bytes takes on the heap at most.
    pub fn bytes_for(length: usize) -> usize {
        length.saturating_add((length / CHUNK + 1) * Self::OVERHEAD)
    }

    pub fn new(text: String) -> Self {
        let chars = count_chars(&text);
        if chars <= CHUNK {
            return Self {
                tail: text,
                chars,
                ..Self::default()
            };
        }
        let mut long = Self::default();
        long.push_counted(&text, chars);
        long
    }

    /// The message of an error that happened at a location.
    pub fn message(text: &str, location: Option<Location>) -> Self {
        Self {
            raised_at: location.map(Box::new),
            ..Self::new(text.to_owned())
        }
    }

    pub fn raised_at(&self) -> Option<&Location> {
        self.raised_at.as_deref()
    }

    /// The length in bytes.
    #[inline]
    pub fn len(&self) -> usize {
        self.tail.len() + self.head.as_ref().map_or(0, |head| head.bytes)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.chars == 0
    }

    pub fn char_count(&self) -> usize {
        self.chars
    }

    #[inline]
    fn chunk_count(&self) -> usize {
        self.head.as_ref().map_or(0, |head| head.chunks.len())
    }

    fn chunk(&self, index: usize) -> Option<&Value> {
        self.head.as_ref()?.chunks.get(index)
    }

    /// A chunk, or the tail for the index after the last chunk.
    fn piece(&self, index: usize) -> &str {
        match self.chunk(index) {
            Some(Value(Repr::Text(chunk))) => &chunk.tail,
            _ => &self.tail,
        }
    }

    fn chars_in_piece(&self, index: usize) -> usize {
        (self.chars - index * CHUNK).min(CHUNK)
    }

    /// The whole string, if it is short enough to have no chunks.
    #[inline(always)]
    pub fn as_short(&self) -> Option<&str> {
        self.head.is_none().then_some(&self.tail)
    }

    /// The chunks and the tail.
    pub fn pieces(&self) -> impl DoubleEndedIterator<Item = &str> {
        (0..self.chunk_count() + 1).map(|index| self.piece(index))
    }

    /// The string in one piece, which for a long one is a copy.
    pub fn to_str(&self) -> Cow<'_, str> {
        self.as_short()
            .map_or_else(|| self.slice(0..self.chars), Cow::Borrowed)
    }

    /// The string in one piece, for a host to borrow. A long one keeps the copy that this makes,
    /// which the memory limit does not see, so builtins use [`to_str`](Self::to_str).
    pub fn as_str(&self) -> &str {
        match &self.head {
            Some(head) => head.whole.get_or_init(|| self.to_str().into()),
            None => &self.tail,
        }
    }

    /// The characters in a range, which must lie within the string.
    pub fn slice(&self, range: Range<usize>) -> Cow<'_, str> {
        if range.is_empty() {
            return Cow::Borrowed("");
        }
        let part_of = |index: usize| {
            let piece = self.piece(index);
            let chars = self.chars_in_piece(index);
            let offset_of = |position: usize| match position.saturating_sub(index * CHUNK) {
                inside if inside < chars => offset(piece, chars, inside),
                _ => piece.len(),
            };
            &piece[offset_of(range.start)..offset_of(range.end)]
        };
        let pieces = range.start / CHUNK..range.end.div_ceil(CHUNK);
        if pieces.len() == 1 {
            return Cow::Borrowed(part_of(pieces.start));
        }
        let mut joined = String::with_capacity(range.len());
        joined.extend(pieces.map(part_of));
        Cow::Owned(joined)
    }

    /// Appends strings to one, which is changed in place if it has no other owner. The size of what
    /// a shared one has to copy is added to `copied` either way.
    pub fn append<'a>(
        text: &mut Arc<Self>,
        others: impl Iterator<Item = &'a Self> + Clone,
        copied: &mut usize,
    ) {
        let added = others.clone().map(Self::len).sum::<usize>();
        let chunks = text.chunk_count();
        *copied += text.tail.len();
        if !text.is_unique() {
            let mut tail = String::with_capacity(text.tail.len() + added.min(CHUNK));
            tail.push_str(&text.tail);
            *text = Arc::new(Self {
                tail,
                chars: text.chars,
                head: text.head.clone(),
                raised_at: None,
            });
        }
        let Some(text) = Arc::get_mut(text) else {
            return;
        };
        text.raised_at = None;
        for other in others {
            if text.chars + other.chars <= CHUNK {
                text.tail.push_str(&other.tail);
                text.chars += other.chars;
                continue;
            }
            for (index, piece) in other.pieces().enumerate() {
                text.push_counted(piece, other.chars_in_piece(index));
            }
        }
        if let Some(head) = text.head.as_ref().filter(|head| head.chunks.len() > chunks) {
            *copied += head.chunks.path_bytes();
        }
    }

    /// Appends a piece of so many characters.
    #[inline]
    fn push_counted(&mut self, mut piece: &str, mut chars: usize) {
        if let Some(head) = &mut self.head {
            head.whole.take();
        }
        loop {
            let room = (self.chunk_count() + 1) * CHUNK - self.chars;
            if chars <= room {
                self.tail.push_str(piece);
                self.chars += chars;
                return;
            }
            let (filling, rest) = piece.split_at(offset(piece, chars, room));
            self.add_chunk([&self.tail, filling].concat());
            self.tail.clear();
            self.chars += room;
            piece = rest;
            chars -= room;
        }
    }

    fn add_chunk(&mut self, chunk: String) {
        let bytes = chunk.len();
        let chunk = Value::from(Self {
            tail: chunk,
            chars: CHUNK,
            ..Self::default()
        });
        match &mut self.head {
            Some(head) => {
                head.chunks.push(chunk, &mut 0);
                head.bytes += bytes;
            }
            None => {
                self.head = Some(Box::new(Head {
                    chunks: Vector::single(chunk),
                    bytes,
                    whole: OnceLock::new(),
                }));
            }
        }
    }

    /// The index of the first piece that differs, or of the last piece of the shorter string.
    /// Shared chunks cost nothing to pass.
    fn first_different_piece(&self, other: &Self) -> usize {
        let common = self.chunk_count().min(other.chunk_count());
        let (Some(ours), Some(theirs)) = (&self.head, &other.head) else {
            return 0;
        };
        let mut unshared = ours
            .chunks
            .unshared(&theirs.chunks)
            .map(|(index, ..)| index);
        unshared
            .find(|&index| index >= common || self.piece(index) != other.piece(index))
            .unwrap_or(common)
    }

    /// Compares by code points.
    #[inline]
    pub fn compare(&self, other: &Self) -> Ordering {
        if self.head.is_none() && other.head.is_none() {
            return self.tail.cmp(&other.tail);
        }
        let index = self.first_different_piece(other);
        self.piece(index)
            .cmp(other.piece(index))
            .then(self.chars.cmp(&other.chars))
    }

    /// How many characters two strings have in common at their start.
    pub fn common_prefix(&self, other: &Self) -> usize {
        let index = self.first_different_piece(other);
        let pairs = self.piece(index).chars().zip(other.piece(index).chars());
        index * CHUNK + pairs.take_while(|(ours, theirs)| ours == theirs).count()
    }

    /// The chunks, last first.
    pub fn chunks_backwards(&self) -> impl Iterator<Item = &Value> {
        self.head.iter().flat_map(|head| head.chunks.iter().rev())
    }

    /// Whether [`with_ending`](Self::with_ending) can keep so many characters and add so many: it
    /// must not cut into a chunk, or leave nothing after the chunks.
    pub fn can_end_with(&self, kept: usize, added: usize) -> bool {
        let in_chunks = self.chunk_count() * CHUNK;
        (in_chunks..=self.chars).contains(&kept) && kept + added > in_chunks
    }

    /// The first `kept` characters and then `ending`, sharing all chunks with this string.
    pub fn with_ending(&self, kept: usize, ending: &str) -> Option<Self> {
        let added = count_chars(ending);
        self.can_end_with(kept, added).then(|| {
            let tail = self.slice(self.chunk_count() * CHUNK..kept).into_owned();
            let mut text = Self {
                tail,
                chars: kept,
                head: self.head.clone(),
                raised_at: None,
            };
            text.push_counted(ending, added);
            text
        })
    }
}

impl Traced for Text {
    fn bytes(&self) -> usize {
        Self::OVERHEAD + self.tail.len() + self.head.as_deref().map_or(0, size_of_val)
    }

    fn trace<'a>(&'a self, links: &mut Links<'a>) {
        links
            .own
            .extend(self.head.as_ref().map(|head| head.chunks.link()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_string_as_it_grows_and_snapshots_stay() {
        let mut text = Arc::new(Text::default());
        let mut model = String::new();
        let mut snapshots = Vec::new();
        for turn in 0..400 {
            let piece = ["a", "ß", "", "€uro", "😀"][turn % 5].repeat(if turn % 41 == 40 {
                300
            } else {
                turn % 23
            });
            Text::append(&mut text, [&Text::new(piece.clone())].into_iter(), &mut 0);
            model += &piece;
            assert_eq!(text.as_str(), model);
            snapshots.extend((turn % 7 < 2).then(|| (text.clone(), model.clone())));
        }
        for (text, model) in &snapshots {
            let chars: Vec<_> = model.chars().collect();
            assert_eq!((text.len(), text.char_count()), (model.len(), chars.len()));
            for from in (0..chars.len()).step_by(CHUNK / 2 - 1) {
                let to = chars.len().min(from + from % 700);
                assert_eq!(
                    text.slice(from..to),
                    chars[from..to].iter().collect::<String>()
                );
            }
            assert!(text.compare(&Text::new(model.clone())).is_eq());
            for (other, other_model) in &snapshots {
                assert_eq!(text.compare(other), model.cmp(other_model));
            }
        }
    }

    #[test]
    fn strings_compare_and_end_alike_at_the_edges_of_chunks() {
        let edges = [0, 1, CHUNK - 1, CHUNK, CHUNK + 1, 2 * CHUNK, 2 * CHUNK + 1];
        let models: Vec<_> = edges
            .iter()
            .flat_map(|&length| ["", "a", "€"].map(|end| "é".repeat(length) + end))
            .collect();
        for (a, b) in models
            .iter()
            .flat_map(|a| models.iter().map(move |b| (a, b)))
        {
            let [ours, theirs] = [a, b].map(|model| Text::new(model.clone()));
            let common = a.chars().zip(b.chars()).take_while(|(a, b)| a == b).count();
            assert_eq!(
                (ours.compare(&theirs), ours.common_prefix(&theirs)),
                (a.cmp(b), common)
            );
            if let Some(rebuilt) =
                ours.with_ending(common, &theirs.slice(common..theirs.char_count()))
            {
                assert!(rebuilt.compare(&theirs).is_eq());
            }
        }
    }
}

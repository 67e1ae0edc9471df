//! Generation as a series of choices.
//!
//! A generator never rolls dice itself. It asks for choices, each an integer within bounds, and
//! builds a well-formed case from whatever it is told. The list `(7 -2)` is this series:
//!
//! ```text
//!   1     7    1     -2    0
//!   more  7    more  -2    no more
//!   |- item -| |- item -|
//! ```
//!
//! So the tools that work on cases need to know nothing about them. Shrinking and fuzzing edit the
//! series and run the generator again, and a file that saves a case holds only its series. The
//! choice nearest to zero is always the simplest, and a series that has run out gives only those.

pub(crate) mod chance;
pub(crate) mod choice;
mod random;
mod trace;

use std::sync::Arc;

pub(crate) use choice::{Choice, Domain, Kind};
pub(crate) use random::Random;
pub(crate) use trace::{ITEM, Label, Span, Trace};

/// Answers a generator's questions, and keeps the trace of the answers.
#[derive(Clone)]
pub(crate) struct Choices {
    source: Source,
    /// While this is set, every choice is the simplest.
    pub is_forced: bool,
    pub trace: Trace,
    /// The choices that come next in place of random ones, the last first.
    echo: Vec<i128>,
}

#[derive(Clone)]
enum Source {
    /// Chance, which favours the hints.
    Random(Random, Arc<[Choice]>),
    Given(std::vec::IntoIter<i128>),
    /// The input of a fuzzer that knows only bytes.
    Bytes(std::vec::IntoIter<u8>),
}

/// A series of items that is being generated.
#[derive(Clone)]
pub(crate) struct Series {
    /// How many items it has so far.
    pub count: usize,
    pub longest: usize,
    /// How many it gets if the choices are random.
    pub planned: usize,
}

impl Choices {
    fn new(source: Source) -> Self {
        Self {
            source,
            is_forced: false,
            trace: Trace::default(),
            echo: Vec::new(),
        }
    }

    pub fn random(seed: u64) -> Self {
        Self::hinted(seed, Arc::default())
    }

    pub fn hinted(seed: u64, hints: Arc<[Choice]>) -> Self {
        Self::new(Source::Random(Random(seed), hints))
    }

    pub fn given(values: Vec<i128>) -> Self {
        Self::new(Source::Given(values.into_iter()))
    }

    pub fn from_bytes(bytes: &[u8]) -> Self {
        Self::new(Source::Bytes(Vec::from(bytes).into_iter()))
    }

    /// Keeps the trace, and makes the further choices as `other` would.
    pub fn go_on_as(&mut self, other: Self) {
        self.source = other.source;
    }

    /// The source of chance, unless the choices are given.
    pub fn chance(&mut self) -> Option<&mut Random> {
        match &mut self.source {
            Source::Random(random, _) => Some(random),
            _ => None,
        }
    }

    pub fn choose(&mut self, domain: Domain) -> i128 {
        self.choose_by(domain, |random, earlier, hints| {
            chance::choose(random, domain, earlier, hints)
        })
    }

    /// Makes a choice. If it is up to chance, `roll` makes it from the earlier ones and the hints.
    pub fn choose_by(
        &mut self,
        domain: Domain,
        roll: impl FnOnce(&mut Random, &[Choice], &[Choice]) -> i128,
    ) -> i128 {
        let value = match &mut self.source {
            Source::Random(random, hints) => self
                .echo
                .pop()
                .unwrap_or_else(|| roll(random, &self.trace.choices, hints)),
            Source::Given(values) => values.next().unwrap_or(0),
            Source::Bytes(bytes) => decode(bytes, domain),
        };
        let value = if self.is_forced {
            domain.simplest()
        } else {
            domain.adapt(value)
        };
        self.trace.choices.push(Choice { value, domain });
        value
    }

    /// An index below `count`, which is not zero.
    pub fn below(&mut self, count: usize) -> usize {
        self.choose(Domain::new(Kind::Index, 0, count as i128 - 1)) as usize
    }

    pub fn pick<'a, T>(&mut self, options: &'a [T]) -> &'a T {
        &options[self.below(options.len())]
    }

    pub fn integer(&mut self, least: i128, greatest: i128) -> i128 {
        self.choose(Domain::new(Kind::Integer, least, greatest))
    }

    pub fn character(&mut self) -> char {
        choice::to_char(self.choose(Domain::CHARS))
    }

    /// Begins a series of at most `longest` items, whose length is like that of a collection.
    pub fn series(&mut self, longest: usize) -> Series {
        let made = self.position();
        let planned = self
            .chance()
            .map_or(0, |random| chance::length(random, longest, made));
        Series {
            count: 0,
            longest,
            planned,
        }
    }

    /// Chooses whether a series gets another item. The caller starts each item's span with this
    /// choice, so that shrinking can drop any one item.
    pub fn goes_on(&mut self, series: &Series) -> bool {
        let domain = Domain::new(Kind::More, 0, (series.count < series.longest).into());
        self.choose_by(domain, |_, _, _| (series.count < series.planned).into()) == 1
    }

    /// Generates the items of a series, each in a span of its own.
    pub fn items<T>(&mut self, longest: usize, mut item: impl FnMut(&mut Self) -> T) -> Vec<T> {
        let mut series = self.series(longest);
        let mut items = Vec::new();
        while self.goes_on(&series) {
            let start = self.position() - 1;
            items.push(item(self));
            self.end_span(ITEM, start);
            series.count += 1;
        }
        items
    }

    /// Now and then, makes the span that is about to begin repeat an earlier one with its label, so
    /// that a case can have two equal strings or lists. Says whether it does.
    pub fn begin_echo(&mut self, label: Label) -> bool {
        let Source::Random(random, _) = &mut self.source else {
            return false;
        };
        let earlier = self
            .trace
            .spans
            .iter()
            .rev()
            .take(1_024)
            .filter(|span| span.label == label);
        let is_due = self.echo.is_empty() && random.one_in(8);
        let Some(span) = is_due
            .then(|| earlier.take(1 + random.geometric(1)).last())
            .flatten()
        else {
            return false;
        };
        self.echo = self.trace.values_in(span.range.clone());
        self.echo.reverse();
        true
    }

    pub fn end_echo(&mut self) {
        self.echo.clear();
    }

    /// Where a span begins, to be given to [`end_span`](Self::end_span).
    pub fn position(&self) -> usize {
        self.trace.choices.len()
    }

    pub fn end_span(&mut self, label: Label, start: usize) {
        let range = start..self.position();
        self.trace.spans.push(Span { label, range });
    }

    /// Takes the choices from `start` on out of the trace, because what they built was undone.
    pub fn forget_from(&mut self, start: usize) {
        self.trace.choices.truncate(start);
        while self
            .trace
            .spans
            .pop_if(|span| span.range.end > start)
            .is_some()
        {}
    }
}

/// Reads a choice from bytes. A small domain takes one. A large one takes a byte that gives the
/// sign and the length, and then the magnitude, so that a number appears as it is in memory.
fn decode(bytes: &mut impl Iterator<Item = u8>, domain: Domain) -> i128 {
    let Some(first) = bytes.next() else { return 0 };
    match domain.kind {
        Kind::More => return (first >= 16).into(),
        Kind::Char if first.is_ascii() => return choice::from_char(first.into()),
        _ if domain.size() <= 256 => {
            return domain.least + i128::from(first) % domain.size() as i128;
        }
        _ => {}
    }
    let length = if domain.kind == Kind::Float {
        8
    } else {
        usize::from(first >> 1) % 10
    };
    let digits = bytes.take(length).zip((0..).step_by(8));
    let magnitude: i128 = digits.map(|(byte, shift)| i128::from(byte) << shift).sum();
    let value = if first & 1 == 1 {
        -magnitude
    } else {
        magnitude
    };
    domain.least + (value - domain.least).rem_euclid(domain.size() as i128)
}

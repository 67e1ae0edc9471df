//! The reader, which turns text into values with source positions.
//!
//! It keeps its open brackets on a stack of its own, so only the nesting limit bounds their depth.
//! The items of all open brackets share a second stack. After reading `(a (b c`, the two are:
//!
//! ```text
//!   open:   (   (
//!           v   v
//!   items:  a   b c
//! ```
//!
//! A closing bracket pops the innermost bracket's items, and pushes the list that they make.

mod decode;
mod literal;
mod token;

use std::ops::Range;

pub(crate) use literal::{LIST_LITERAL, MAP_LITERAL, is_literal, literal_data, without_brackets};
use token::{Lexer, Token};

use crate::error::{Error, ErrorDetail, Location, Result, Source, error};
use crate::limits::Meter;
use crate::value::{Notation, Origin, Pair, Symbol, Value};

/// A top-level value and where it was written.
#[derive(Clone)]
pub(crate) struct Form {
    pub value: Value,
    pub location: Location,
}

/// Who wrote the text, which decides who pays for it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Author {
    /// The host chose to read it, so it is part of the state that a run starts from.
    Host,
    /// The running program made it, so its values and its new names count against the limits.
    Program,
}

/// Reads every form of a source.
pub(crate) fn read_all(
    source: &Source,
    notation: Notation,
    author: Author,
    meter: &mut Meter,
) -> Result<Vec<Form>> {
    if u32::try_from(source.text().len()).is_err() {
        return Err(error!(Read, "{} is longer than 4 GiB", source.name()));
    }
    let lexer = Lexer::new(source, notation, author, meter);
    Reader {
        lexer,
        open: Vec::new(),
        items: Vec::new(),
        ranges: Vec::new(),
        forms: Vec::new(),
    }
    .all()
}

struct Reader<'a> {
    lexer: Lexer<'a>,
    open: Vec<Open>,
    /// The items of all open brackets, and where each was written.
    items: Vec<Value>,
    ranges: Vec<(u32, u32)>,
    forms: Vec<Form>,
}

/// A bracket or a quote prefix that is waiting for its contents.
struct Open {
    /// The bracket, or `None` for a prefix.
    bracket: Option<u8>,
    start: usize,
    /// The index in [`Reader::items`] where its contents begin.
    first_item: usize,
    /// The index of the item after the dot.
    tail: Option<usize>,
}

impl Reader<'_> {
    fn all(mut self) -> Result<Vec<Form>> {
        while let Some((token, range)) = self.lexer.next()? {
            match token {
                Token::Atom(value) => self.deliver(value, range)?,
                Token::Open(bracket) => {
                    self.begin(Some(bracket), self.literal_head(bracket), range)?;
                }
                Token::Prefix(name) => self.begin(None, Some(name.into()), range)?,
                Token::Close(bracket) => self.close(bracket, range)?,
                Token::Dot => self.dot(range)?,
            }
        }
        if self.open.is_empty() {
            Ok(self.forms)
        } else {
            Err(self.unclosed())
        }
    }

    fn literal_head(&self, bracket: u8) -> Option<Value> {
        match bracket {
            b'[' => Some(LIST_LITERAL.value()),
            b'{' => Some(MAP_LITERAL.value()),
            _ => None,
        }
    }

    fn begin(
        &mut self,
        bracket: Option<u8>,
        head: Option<Value>,
        range: Range<usize>,
    ) -> Result<()> {
        let limits = self.lexer.meter.limits;
        if self.open.len() >= limits.nesting {
            return Err(limits
                .too_nested()
                .at(Some(&self.lexer.source.locate(range))));
        }
        self.open.push(Open {
            bracket,
            start: range.start,
            first_item: self.items.len(),
            tail: None,
        });
        if let Some(head) = head {
            self.push(head, &range);
        }
        Ok(())
    }

    fn push(&mut self, item: Value, range: &Range<usize>) {
        self.items.push(item);
        self.ranges.push((range.start as u32, range.end as u32));
    }

    /// Wraps a finished value in any quote prefixes before it, then adds it to the innermost open
    /// bracket, or to the top-level forms if there is none.
    fn deliver(&mut self, mut value: Value, mut range: Range<usize>) -> Result<()> {
        while let Some(prefix) = self.open.pop_if(|open| open.bracket.is_none()) {
            self.push(value, &range);
            range.start = prefix.start;
            value = self.list(&prefix, range.end)?;
        }
        match self.open.last() {
            None => self.forms.push(Form {
                value,
                location: self.lexer.source.locate(range),
            }),
            Some(open) if open.tail.is_some_and(|tail| self.items.len() > tail) => {
                return Err(self.lexer.error("only one value may follow the dot", range));
            }
            Some(_) => self.push(value, &range),
        }
        Ok(())
    }

    fn dot(&mut self, range: Range<usize>) -> Result<()> {
        let count = self.items.len();
        match self.open.last_mut() {
            Some(Open {
                bracket: Some(b'('),
                tail: tail @ None,
                first_item,
                ..
            }) if count > *first_item => {
                *tail = Some(count);
                Ok(())
            }
            _ => Err(self.lexer.error(
                "a dot belongs before the last value of a list, as in (a . b)",
                range,
            )),
        }
    }

    fn close(&mut self, bracket: u8, range: Range<usize>) -> Result<()> {
        let closing = char::from(bracket);
        let Some(open) = self.open.pop() else {
            return Err(self
                .lexer
                .error(&format!("this `{closing}` closes nothing"), range));
        };
        let count = self.items.len() - open.first_item;
        let whole = open.start..range.end;
        let complaint = match (open.bracket, bracket) {
            (None, _) => "a quote mark needs a value after it",
            (Some(b'('), b')') if open.tail == Some(self.items.len()) => {
                "a value must follow the dot"
            }
            (Some(b'('), b')') if count == 0 && self.lexer.notation.minimal => {
                "() has no operator; the empty list is []"
            }
            (Some(b'{'), b'}') if count.is_multiple_of(2) => "a map needs a value for each key",
            (Some(b'('), b')') | (Some(b'['), b']') | (Some(b'{'), b'}') => {
                let list = self.list(&open, range.end)?;
                return self.deliver(list, whole);
            }
            (Some(opening), _) => {
                let opening = char::from(opening);
                let place = self.lexer.source.locate(whole);
                let (line, column) = (place.line(), place.column());
                let message = format!(
                    "this `{closing}` does not match the `{opening}` \
                     at line {line}, column {column}"
                );
                return Err(self.lexer.error(&message, range));
            }
        };
        Err(self.lexer.error(complaint, whole))
    }

    /// Pops the items of `open`, and makes a list that remembers where they were written.
    fn list(&mut self, open: &Open, end: usize) -> Result<Value> {
        self.lexer
            .pay((self.items.len() - open.first_item + 1) * Pair::BYTES)?;
        let origin = Origin::new(
            self.lexer.source.locate(open.start..end),
            &self.ranges[open.first_item..],
        );
        self.ranges.truncate(open.first_item);
        let tail = open.tail.and_then(|_| self.items.pop()).unwrap_or_default();
        Ok(Value::list_onto(self.items.drain(open.first_item..), tail).written_at(Some(origin)))
    }

    /// The error for text that ends too early. It points at the innermost open bracket, because
    /// everything after that is balanced.
    fn unclosed(&self) -> Error {
        let innermost = self
            .open
            .iter()
            .rev()
            .find(|open| open.bracket.is_some())
            .or(self.open.last());
        let (bracket, start) = innermost.map_or((None, 0), |open| (open.bracket, open.start));
        let message = match bracket {
            Some(bracket) => format!("this `{}` is never closed", char::from(bracket)),
            None => "a quote mark needs a value after it".to_owned(),
        };
        self.lexer
            .error(&message, start..start + 1)
            .with_detail(ErrorDetail::Incomplete)
    }
}

/// Interns a name that a running program made, and charges it to the run.
pub(crate) fn new_symbol(name: &str, meter: &mut Meter) -> Result<Symbol> {
    meter.scan(name.len())?;
    meter.afford(2 * name.len())?;
    let symbol = match Symbol::existing(name) {
        Some(symbol) => symbol,
        None => meter
            .claim_room_for_name(name.len())
            .map(|()| Symbol::new(name))?,
    };
    meter.name(symbol.id(), name.len())?;
    Ok(symbol)
}

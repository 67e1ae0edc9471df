//! The lexer, which splits text into brackets, quote marks, dots and atoms.

mod chrysalisp;

use std::ops::Range;

use super::{Author, LIST_LITERAL, new_symbol};
use crate::error::{Error, ErrorDetail, ErrorKind, Result, Source, error};
use crate::limits::Meter;
use crate::value::{Notation, Pair, Symbol, Text, Value, is_graphic, number};

pub(super) enum Token {
    Atom(Value),
    Open(u8),
    Close(u8),
    /// A quote mark, by the name of the form that it stands for.
    Prefix(Symbol),
    Dot,
}

pub(super) struct Lexer<'a> {
    pub source: &'a Source,
    pub notation: Notation,
    pub meter: &'a mut Meter,
    author: Author,
    text: &'a str,
    at: usize,
}

const TYPOGRAPHIC_QUOTES: [char; 6] = ['“', '”', '„', '‘', '’', '‚'];

/// Whether a character may be part of a word: a symbol or a number, with any dots and colons in it.
#[inline]
fn is_in_word(char: char) -> bool {
    match char {
        '"' | '#' | '\'' | '(' | ')' | '[' | ']' | '{' | '}' | ',' | ';' | '`' => false,
        '!'..='~' => true,
        _ => !char.is_ascii() && is_graphic(char) && !char.is_whitespace(),
    }
}

fn is_space(char: char) -> bool {
    char <= ' ' || char.is_whitespace()
}

impl<'a> Lexer<'a> {
    pub fn new(
        source: &'a Source,
        notation: Notation,
        author: Author,
        meter: &'a mut Meter,
    ) -> Self {
        let text = source.text();
        let is_script = text.starts_with("#!") && (!notation.minimal || text.starts_with("#!/"));
        let at = if is_script {
            text.find('\n').unwrap_or(text.len())
        } else {
            0
        };
        Self {
            source,
            notation,
            meter,
            author,
            text,
            at,
        }
    }

    pub fn error(&self, message: &str, range: Range<usize>) -> Error {
        error!(Read, "{message}").at(Some(&self.source.locate(range)))
    }

    /// Charges for memory if a running program wrote the text. For the host's text it only checks
    /// the interrupt.
    pub fn pay(&mut self, bytes: usize) -> Result<()> {
        if self.author == Author::Program {
            self.meter.reserve(bytes)
        } else {
            self.meter.poll()
        }
    }

    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let taken = &rest[..rest.find(|char| !wanted(char)).unwrap_or(rest.len())];
        self.at += taken.len();
        taken
    }

    fn take_char(&mut self) -> Option<char> {
        let char = self.rest().chars().next()?;
        self.at += char.len_utf8();
        Some(char)
    }

    fn skip(&mut self, expected: &str) -> bool {
        let found = self.rest().starts_with(expected);
        self.at += if found { expected.len() } else { 0 };
        found
    }

    pub fn next(&mut self) -> Result<Option<(Token, Range<usize>)>> {
        self.skip_space()?;
        let start = self.at;
        let Some(first) = self.take_char() else {
            return Ok(None);
        };
        let token = match first {
            _ if self.notation.is_chrysalisp => self.chrysalisp_token(first, start),
            '(' | '[' => Ok(Token::Open(first as u8)),
            ')' | ']' => Ok(Token::Close(first as u8)),
            _ if TYPOGRAPHIC_QUOTES.contains(&first) => Err(error!(
                Read,
                "{first} is a typographic quote; use a plain \" or ' instead"
            )),
            _ if self.notation.minimal => self.minimal_atom(first, start).map(Token::Atom),
            _ => self.standard_token(first, start),
        };
        let token = token.map_err(|error| error.at(Some(&self.source.locate(start..self.at))))?;
        Ok(Some((token, start..self.at)))
    }

    fn skip_space(&mut self) -> Result<()> {
        loop {
            self.take_while(is_space);
            match self.rest().as_bytes() {
                [b';', ..] => drop(self.take_while(|char| char != '\n')),
                [b'#', b'|', ..] if !self.notation.minimal && !self.notation.is_chrysalisp => {
                    self.skip_block_comment()?;
                }
                _ => return Ok(()),
            }
        }
    }

    fn skip_block_comment(&mut self) -> Result<()> {
        let start = self.at;
        let mut depth = 0_usize;
        loop {
            if self.skip("#|") {
                depth += 1;
            } else if self.skip("|#") {
                depth -= 1;
            } else if self.take_char().is_none() {
                let error = self.error("this comment is never closed with |#", start..start + 2);
                return Err(error.with_detail(ErrorDetail::Incomplete));
            }
            if depth == 0 {
                return Ok(());
            }
        }
    }

    fn standard_token(&mut self, first: char, start: usize) -> Result<Token> {
        Ok(match first {
            '{' => Token::Open(b'{'),
            '}' => Token::Close(b'}'),
            '\'' => Token::Prefix(Symbol::QUOTE),
            '`' => Token::Prefix(Symbol::QUASIQUOTE),
            ',' if self.skip("@") => Token::Prefix(Symbol::UNQUOTE_SPLICING),
            ',' => Token::Prefix(Symbol::UNQUOTE),
            '"' => Token::Atom(self.string(start)?),
            '#' if self.skip("\\") => Token::Atom(self.character()?.into()),
            '#' => {
                let hint = match self.take_while(is_in_word) {
                    "t" | "true" => "; true is written T",
                    "f" | "false" => "; false is written ()",
                    "" if self.rest().starts_with('(') => "; write (vector ...) or (lambda ...)",
                    "" if self.rest().starts_with('\'') => "; a function is just its name",
                    _ => "",
                };
                return Err(error!(
                    Read,
                    "`#` only starts a character, #\\a, or a comment, #| ... |#{hint}"
                ));
            }
            '.' if self.rest().starts_with(is_space) => Token::Dot,

            _ if is_in_word(first) => {
                self.take_while(is_in_word);
                Token::Atom(self.word(&self.text[start..self.at])?)
            }
            _ => {
                return Err(error!(
                    Read,
                    "the invisible character U+{:04X} is only allowed in a string",
                    u32::from(first)
                ));
            }
        })
    }

    /// Reads a word as a number, a symbol or a keyword. It may have a package prefix, as in
    /// `INIT:car`.
    fn word(&mut self, word: &'a str) -> Result<Value> {
        if let Some(number) =
            number::parse(word, self.meter).map_err(|error| out_of_range(error, word))?
        {
            return Ok(number);
        }
        if !word.bytes().any(|byte| byte == b'.' || byte == b':') {
            return self.symbol(word);
        }
        if word.contains('.') {
            return Err(error!(
                Read,
                "a dot belongs in a number, or between spaces as in (a . b)"
            ));
        }
        let (package, rest) = word.split_once(':').unwrap_or_default();
        // A colon ends a name, so `:a:b` is two keywords.
        let name = rest.split(':').next().unwrap_or_default();
        self.at -= rest.len() - name.len();
        match package {
            _ if name.is_empty() => Err(error!(Read, "a colon needs a name after it")),
            "INIT" => self.symbol(name),
            "" | "KEYWORD" => self.symbol(&word[package.len()..=package.len() + name.len()]),
            _ => Err(error!(Read, "there is no package named {package}")),
        }
    }

    fn symbol(&mut self, name: &str) -> Result<Value> {
        Ok(if self.author == Author::Program {
            new_symbol(name, self.meter)?
        } else {
            Symbol::new(name)
        }
        .into())
    }

    fn string(&mut self, start: usize) -> Result<Value> {
        let mut text = String::new();
        loop {
            text += self.take_while(|char| char != '"' && char != '\\');
            if self.skip("\"") {
                self.pay(Text::OVERHEAD + text.len())?;
                return Ok(text.into());
            }
            let escape = self.at;
            text.push(match self.take_char().and_then(|_| self.take_char()) {
                None => return Err(self.unclosed_string(start)),
                Some('n') => '\n',
                Some('r') => '\r',
                Some('t') => '\t',
                Some('x') => self.code_point(2, escape)?,
                Some('u') => self.code_point(4, escape)?,
                Some('U') => self.code_point(6, escape)?,
                Some(other) => other,
            });
        }
    }

    fn unclosed_string(&self, start: usize) -> Error {
        let message = match self.text[start..]
            .chars()
            .find(|char| matches!(char, '“' | '”'))
        {
            Some(quote) => format!(
                "this string is never closed; {quote} is a typographic quote, not a plain \""
            ),
            None => "this string is never closed".to_owned(),
        };
        self.error(&message, start..start + 1)
            .with_detail(ErrorDetail::Incomplete)
    }

    fn code_point(&mut self, digits: usize, escape: usize) -> Result<char> {
        let Some(code) = self.rest().get(..digits).and_then(hexadecimal) else {
            return Err(self.error(
                &format!("this escape needs {digits} hexadecimal digits"),
                escape..self.at,
            ));
        };
        self.at += digits;
        Ok(char::from_u32(code).unwrap_or(char::REPLACEMENT_CHARACTER))
    }

    fn character(&mut self) -> Result<char> {
        let start = self.at;
        let first = self
            .take_char()
            .ok_or_else(|| error!(Read, "#\\ needs a character after it"))?;
        if !first.is_alphanumeric() || self.take_while(is_in_word).is_empty() {
            return Ok(first);
        }
        match &self.text[start..self.at] {
            "space" => Ok(' '),
            "newline" => Ok('\n'),
            "tab" => Ok('\t'),
            "return" => Ok('\r'),
            name => (name
                .strip_prefix('x')
                .and_then(hexadecimal)
                .and_then(char::from_u32))
            .ok_or_else(|| error!(Read, "there is no character named {name}")),
        }
    }

    /// Reads an atom in the [minimal](Notation::minimal) notation.
    fn minimal_atom(&mut self, first: char, start: usize) -> Result<Value> {
        let is_in_symbol =
            |char: char| char.is_ascii_alphanumeric() || "!@#$%^&*-_=+?/<>".contains(char);
        let atom = if first == '"' {
            let text = self.take_while(|char| char != '"');
            if !self.skip("\"") {
                return Err(self.unclosed_string(start));
            }
            self.pay(text.len() * Pair::BYTES)?;
            Value::cons(LIST_LITERAL.value(), Value::list(text.chars()))
        } else if first.is_ascii_digit() || first == '.' {
            self.take_while(|char| char.is_ascii_digit() || char == '.');
            let digits = &self.text[start..self.at];
            let number = digits
                .parse()
                .map_err(|_| error!(Read, "{digits} is not a number"))?;
            number::float(number).map_err(|error| out_of_range(error, digits))?
        } else if is_in_symbol(first) {
            self.take_while(is_in_symbol);
            self.symbol(&self.text[start..self.at])?
        } else {
            return Err(error!(
                Read,
                "the character {first:?} is only allowed in a string"
            ));
        };
        match self.rest().chars().next() {
            Some(next) if !is_space(next) && !"()[];".contains(next) => {
                Err(error!(Read, "{next:?} cannot follow this directly"))
            }
            _ => Ok(atom),
        }
    }
}

fn hexadecimal(digits: &str) -> Option<u32> {
    u32::from_str_radix(digits, 16)
        .ok()
        .filter(|_| !digits.starts_with('+'))
}

fn out_of_range(error: Error, digits: &str) -> Error {
    if error.kind() == ErrorKind::Limit {
        error
    } else {
        error!(Read, "{digits:.40} is too large for a float")
    }
}

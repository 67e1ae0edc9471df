//! ChrysaLisp's tokens. Its quote marks and braces count only at the start of a token, so a symbol
//! may hold almost anything.

use super::{Lexer, Token, hexadecimal, is_space, out_of_range};
use crate::error::{ErrorDetail, Result, error};
use crate::value::{Symbol, Text, Value, number};

impl Lexer<'_> {
    pub(super) fn chrysalisp_token(&mut self, first: char, start: usize) -> Result<Token> {
        let is_digit = |char: char| char.is_ascii_digit();
        Ok(match first {
            '(' => Token::Open(b'('),
            ')' => Token::Close(b')'),
            '\'' => Token::Prefix(Symbol::QUOTE),
            '`' => Token::Prefix(Symbol::QUASIQUOTE),
            ',' => Token::Prefix(Symbol::UNQUOTE),
            '~' => Token::Prefix(Symbol::UNQUOTE_SPLICING),
            '"' | '{' => Token::Atom(self.chrysalisp_string(first, start)?),
            _ if is_digit(first) || first == '-' && self.rest().starts_with(is_digit) => {
                self.take_while(|char| char.is_ascii_alphanumeric() || char == '.');
                Token::Atom(parse_number(&self.text[start..self.at])?)
            }
            _ => {
                self.take_while(|char| !is_space(char) && !"();\"".contains(char));
                Token::Atom(self.symbol(&self.text[start..self.at])?)
            }
        })
    }

    fn chrysalisp_string(&mut self, opening: char, start: usize) -> Result<Value> {
        let rest = self.rest();
        let mut is_escaped = false;
        let is_end = |char: char| match opening {
            '{' => char == '}',
            _ => {
                let is_end = char == '"' && !is_escaped;
                is_escaped = char == '\\' && !is_escaped;
                is_end
            }
        };
        let Some(length) = rest.find(is_end) else {
            let error = self.error("this string is never closed", start..start + 1);
            return Err(error.with_detail(ErrorDetail::Incomplete));
        };
        self.at += length + 1;
        self.pay(Text::OVERHEAD + length)?;
        Ok(unescaped(&rest[..length]).into())
    }
}

fn unescaped(mut rest: &str) -> String {
    let mut text = String::with_capacity(rest.len());
    while let Some((before, after)) = rest.split_once('\\') {
        text += before;
        let mut chars = after.chars();
        text.extend(chars.next().map(|char| match char {
            'r' => '\r',
            'f' => '\x0C',
            'v' => '\x0B',
            'n' => '\n',
            't' => '\t',
            'q' => '"',
            'x' if let Some(code) = after.get(1..3).and_then(hexadecimal) => {
                chars.nth(1);
                char::from(code as u8)
            }
            other => other,
        }));
        rest = chars.as_str();
    }
    text + rest
}

fn parse_number(word: &str) -> Result<Value> {
    let unsigned = word.trim_start_matches('-');
    let is_negative = unsigned.len() < word.len();
    let (radix, digits) = match unsigned.split_at_checked(2) {
        Some(("0x", digits)) => (16, digits),
        Some(("0o", digits)) => (8, digits),
        Some(("0b", digits)) => (2, digits),
        _ => (10, unsigned),
    };
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let both = || whole.chars().chain(fraction.chars());
    if whole.is_empty() || !both().all(|char| char.is_digit(radix)) {
        return Err(error!(Read, "{word:.40} is not a number"));
    }
    if whole.len() < digits.len() {
        let size = digits
            .parse()
            .ok()
            .filter(|_| radix == 10)
            .unwrap_or_else(|| {
                let digits = both().filter_map(|char| char.to_digit(radix));
                let scaled =
                    digits.fold(0.0, |sum, digit| sum * f64::from(radix) + f64::from(digit));
                scaled / libm::pow(radix.into(), fraction.len() as f64)
            });
        return number::float(if is_negative { -size } else { size })
            .map_err(|error| out_of_range(error, word));
    }
    // In another radix than ten a number is a pattern of bits, and may use all 64.
    let integer = match radix {
        10 => word.parse(),
        _ => u64::from_str_radix(digits, radix).map(|bits| {
            if is_negative {
                bits.wrapping_neg()
            } else {
                bits
            }
            .cast_signed()
        }),
    };
    integer
        .map(Value::from)
        .map_err(|_| error!(Read, "{word:.40} does not fit in 64 bits"))
}

//! The smallest parts of the format: numbers, text, and the tags that tell things apart.
//!
//! A tag's number is part of the format. New ones go at the end of their list.

use crate::error::{Error, Result, error};

/// Declares an enumeration that is written as one byte.
macro_rules! tags {
    ($($(#[$doc:meta])* $name:ident { $($tag:ident),* $(,)? })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq)]
        pub(crate) enum $name { $($tag),* }

        impl Tag for $name {
            const ALL: &[Self] = &[$(Self::$tag),*];
        }
    )*};
}

/// Something that is written as its index in a list.
pub(crate) trait Tag: Copy + PartialEq + 'static {
    const ALL: &[Self];
}

tags! {
    RecordTag { Start, Versions, Visit, Tag, Entries, Run }
    /// What an entry of the file's table of objects is. `End` ends a record's new entries.
    ObjectTag {
        End, Symbol, Source, Function, Code, Pair, Text, Closure, Cell, Scope, Big, Vector, Map,
        Contents, Parsed, Package, Tagged, Host, Builtin, Continuation, LocatedFunction,
        RecursiveCell, Bytes, Handle, Instance, Coroutine, Stack, Message, DocumentedFunction,
    }
    ValueTag {
        Nil, Undefined, Int, Float, Char, False, True, Globals, Layer, Absent, Generated, Object,
        Blank,
    }
    NodeTag {
        End, Literal, Constant, Get, Take, Set, Define, DefineConstant, If, Begin, Begin1, And, Or,
        While, Let, Lambda, Call, Try, Guard, SetPart, Recursive,
    }
    VarRefTag { Local, Global, Named }
    ChangeTag { Global, Own, Cell, Member }
    InputTag { Commit, Source, Call, Command }
}

mod model {
    use super::Tag;
    use crate::bytecode::{FunctionKind, Protection};
    use crate::expr::VariableKind;
    use crate::value::{Absence, Access, Accessor};

    impl Tag for bool {
        const ALL: &[Self] = &[false, true];
    }

    impl Tag for Accessor {
        const ALL: &[Self] = &Self::ALL;
    }

    impl Tag for Access {
        const ALL: &[Self] = &[Self::Variable, Self::Constant, Self::ReadOnly, Self::Copied];
    }

    impl Tag for Absence {
        const ALL: &[Self] = &[
            Self::Undefined,
            Self::Moved,
            Self::Uncaptured,
            Self::Expired,
        ];
    }

    impl Tag for FunctionKind {
        const ALL: &[Self] = &[Self::Lambda, Self::Dynamic, Self::Macro, Self::TopLevel];
    }

    impl Tag for VariableKind {
        const ALL: &[Self] = &[Self::Plain, Self::Cell, Self::OwnClosure];
    }

    impl Tag for Protection {
        const ALL: &[Self] = &[Self::Transaction, Self::Speculation];
    }
}

#[derive(Default)]
pub(crate) struct ByteWriter(pub Vec<u8>);

impl ByteWriter {
    pub fn tag<T: Tag>(&mut self, tag: T) {
        self.0.push(
            T::ALL
                .iter()
                .position(|own| *own == tag)
                .unwrap_or(u8::MAX.into()) as u8,
        );
    }

    /// Writes seven bits to a byte, lowest first. The top bit of a byte says that more follow.
    pub fn number(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.0.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.0.push(number as u8);
    }

    pub fn count(&mut self, count: usize) {
        self.number(count as u64);
    }

    /// Writes zero for `None`, and otherwise one more than the number.
    pub fn optional(&mut self, number: Option<usize>) {
        self.count(number.map_or(0, |number| number + 1));
    }

    /// Writes 0, -1, 1, -2, ... as 0, 1, 2, 3, ..., so that small negative numbers are short too.
    pub fn signed(&mut self, number: i64) {
        self.number(((number << 1) ^ (number >> 63)) as u64);
    }

    pub fn bytes(&mut self, bytes: &[u8]) {
        self.count(bytes.len());
        self.0.extend_from_slice(bytes);
    }

    pub fn text(&mut self, text: &str) {
        self.bytes(text.as_bytes());
    }
}

pub(crate) fn malformed() -> Error {
    error!(
        Host,
        "it is damaged: a record has a valid checksum but makes no sense"
    )
}

pub(crate) fn ensure(condition: bool) -> Result<()> {
    if condition { Ok(()) } else { Err(malformed()) }
}

pub(crate) struct ByteReader<'a>(pub &'a [u8]);

impl<'a> ByteReader<'a> {
    fn byte(&mut self) -> Result<u8> {
        self.0.split_off_first().copied().ok_or_else(malformed)
    }

    pub fn tag<T: Tag>(&mut self) -> Result<T> {
        T::ALL
            .get(usize::from(self.byte()?))
            .copied()
            .ok_or_else(malformed)
    }

    pub fn number(&mut self) -> Result<u64> {
        let mut number = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(malformed())
    }

    pub fn index(&mut self) -> Result<usize> {
        u32::try_from(self.number()?)
            .map(|index| index as usize)
            .map_err(|_| malformed())
    }

    /// Reads the number of items that follow. Each takes at least a byte, so a count above the
    /// bytes that remain is refused, and a forged one cannot ask for much memory.
    pub fn count(&mut self) -> Result<usize> {
        let count = self.index()?;
        ensure(count <= self.0.len()).map(|()| count)
    }

    pub fn optional(&mut self) -> Result<Option<usize>> {
        Ok(self.index()?.checked_sub(1))
    }

    pub fn signed(&mut self) -> Result<i64> {
        self.number()
            .map(|number| (number >> 1) as i64 ^ -((number & 1) as i64))
    }

    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        let length = self.count()?;
        self.0.split_off(..length).ok_or_else(malformed)
    }

    pub fn text(&mut self) -> Result<&'a str> {
        std::str::from_utf8(self.bytes()?).map_err(|_| malformed())
    }

    /// Reads a count, and then that many items.
    pub fn many<T>(&mut self, mut one: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.count()?).map(|_| one(self)).collect()
    }
}

//! Checks of a value's type that fail with a message for the user, and the values in errors.

use std::ops::Range;

use super::number::Number;
use super::pair::Items;
use super::{Map, Object, Repr, Symbol, Text, Value};
use crate::error::{Error, Result, bail, error};
use crate::limits::Meter;

impl Error {
    /// Adds a value, which a `catch` clause finds under `:data`.
    ///
    /// ```
    /// # use everlisp::{Environment, Error, ErrorKind, Result};
    /// let mut env = Environment::new();
    /// env.register("fetch", || -> Result<()> {
    ///     Err(Error::new(ErrorKind::Host, "not found").with_data(404))
    /// })?;
    /// assert_eq!(env.eval("(try (fetch) (catch e (:data e)))")?, 404);
    /// # Ok::<(), Error>(())
    /// ```
    #[must_use]
    pub fn with_data(self, data: impl Into<Value>) -> Self {
        self.with_payload(data.into())
    }

    /// The value that [`with_data`](Self::with_data) added.
    pub fn data(&self) -> Option<&Value> {
        self.payload()
    }
}

impl Value {
    #[cold]
    pub(crate) fn unexpected(&self, wanted: &str) -> Error {
        error!(Type, "expected {wanted}, got {}", self.brief())
    }

    #[inline]
    pub(crate) fn text(&self) -> Result<&Text> {
        self.as_text().ok_or_else(|| self.unexpected("a string"))
    }

    pub(crate) fn bytes(&self) -> Result<&[u8]> {
        self.as_bytes().ok_or_else(|| self.unexpected("bytes"))
    }

    pub(crate) fn name(&self) -> Result<Symbol> {
        self.to_symbol().ok_or_else(|| self.unexpected("a symbol"))
    }

    pub(crate) fn character(&self) -> Result<char> {
        if let Repr::Char(char) = self.0 {
            Ok(char.get())
        } else {
            Err(self.unexpected("a character"))
        }
    }

    #[inline]
    pub(crate) fn pair(&self) -> Result<(&Self, &Self)> {
        self.as_pair().ok_or_else(|| self.unexpected("a pair"))
    }

    pub(crate) fn entries(&self) -> Result<Map<'_>> {
        self.as_map().ok_or_else(|| self.unexpected("a map"))
    }

    pub(crate) fn function(&self) -> Result<&Self> {
        if self.is_callable() || self.is_keyword() {
            Ok(self)
        } else {
            Err(self.unexpected("a function"))
        }
    }

    /// An integer for use as a position or a count. One that does not fit in an `i64` becomes
    /// `i64::MIN` or `i64::MAX`.
    #[inline]
    pub(crate) fn clamped_integer(&self) -> Result<i64> {
        match self.as_number() {
            Some(Number::Int(number)) => Ok(number),
            Some(Number::Big(number)) if number.sign() == num_bigint::Sign::Minus => Ok(i64::MIN),
            Some(Number::Big(_)) => Ok(i64::MAX),
            _ => Err(self.unexpected("an integer")),
        }
    }

    /// The positions from this one up to `end`, or else up to `length`, which neither may exceed.
    pub(crate) fn span_to(&self, end: Option<&Self>, length: usize) -> Result<Range<usize>> {
        let length = length as i64;
        let from = self.clamped_integer()?;
        let to = end.map_or(Ok(length), Self::clamped_integer)?;
        if from < 0 || from > to || to > length {
            bail!(Range, "{from} to {to} is out of range for length {length}");
        }
        Ok(from as usize..to as usize)
    }

    /// An index below `length`.
    #[inline]
    pub(crate) fn index(&self, length: usize) -> Result<usize> {
        let index = usize::try_from(self.clamped_integer()?)
            .ok()
            .filter(|index| *index < length);
        index.ok_or_else(|| {
            error!(
                Range,
                "index {} is out of range for length {length}",
                self.brief()
            )
        })
    }

    #[inline]
    pub(crate) fn list_items(&self) -> Result<Items<'_>> {
        if matches!(self.0, Repr::Nil(_) | Repr::Pair(_)) {
            Ok(self.items())
        } else {
            Err(self.unexpected("a list"))
        }
    }

    /// The length of a list and its final tail, which is `()` unless the list is dotted. The walk
    /// is charged to the meter.
    pub(crate) fn spine(&self, meter: &mut Meter) -> Result<(usize, &Self)> {
        let mut items = self.list_items()?;
        let length = items.by_ref().count();
        meter.charge(length / 4)?;
        Ok((length, items.rest))
    }

    /// The length of a proper list. The walk is charged to the meter.
    pub(crate) fn proper_length(&self, meter: &mut Meter) -> Result<usize> {
        match self.spine(meter)? {
            (length, end) if end.is_nil() => Ok(length),
            _ => Err(self.unexpected("a proper list")),
        }
    }

    /// Copies the items of a list, and gives its final tail too. The copy is smaller than the list,
    /// so it is safe to make it first and charge the meter afterwards.
    pub(crate) fn unpack(&self, meter: &mut Meter) -> Result<(Vec<Self>, &Self)> {
        if let Some(Object::Range(range)) = self.object() {
            const END: &Value = &Value::NIL;
            let all: Vec<_> = range.clone().map(Self::from).collect();
            return meter
                .reserve_each(all.len(), 2 * size_of::<Self>())
                .map(|()| (all, END));
        }
        let mut items = self.list_items()?;
        let mut all = Vec::with_capacity(if self.is_nil() { 0 } else { 16 });
        items.by_ref().for_each(|item| all.push(item.copy()));
        meter.reserve_each(all.len(), 2 * size_of::<Self>())?;
        Ok((all, items.rest))
    }

    /// Copies the items of a proper list, and charges the meter for the copy.
    pub(crate) fn to_vec(&self, meter: &mut Meter) -> Result<Vec<Self>> {
        match self.unpack(meter)? {
            (items, end) if end.is_nil() => Ok(items),
            _ => Err(self.unexpected("a proper list")),
        }
    }
}

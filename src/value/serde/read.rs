//! Values to serde types.

use serde::de::value::{MapAccessDeserializer, MapDeserializer, SeqDeserializer};
use serde::de::{self, IntoDeserializer, Visitor};

use super::{Failure, embedded, one_deeper};
use crate::limits::with_stack;
use crate::value::convert::sequence;
use crate::value::number::Number;
use crate::value::{Blank, Map, Repr, Value};

#[derive(Clone, Copy)]
pub(super) struct Reader<'a> {
    value: &'a Value,
    depth: usize,
    /// How many of the `Some`s that a `()` remembers have been read.
    somes_read: usize,
}

impl<'a> Reader<'a> {
    pub fn new(value: &'a Value) -> Self {
        Self {
            value,
            depth: 0,
            somes_read: 0,
        }
    }

    /// What this `()` stands for, inside the `Some`s that have been read.
    fn blank(self) -> Option<Blank> {
        let Repr::Nil(blank) = self.value.0 else {
            return None;
        };
        (0..self.somes_read).try_fold(blank, |blank, _| blank.content())
    }

    /// Reads a value that the type wants a sequence of, for which any `()` will do.
    fn items<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Failure> {
        const EMPTY: &Value = &Value::NIL;
        if let Some(bytes) = self.value.as_bytes() {
            let items = SeqDeserializer::new(bytes.iter().copied());
            return de::Deserializer::deserialize_any(items, visitor);
        }
        let value = if self.value.is_nil() {
            EMPTY
        } else {
            self.value
        };
        de::Deserializer::deserialize_any(
            Self {
                value,
                somes_read: 0,
                ..self
            },
            visitor,
        )
    }

    fn inner(self) -> Result<Self, Failure> {
        Ok(Self {
            depth: one_deeper(self.depth)?,
            ..self
        })
    }

    fn entries(
        self,
        map: Map<'a>,
    ) -> MapDeserializer<'a, impl Iterator<Item = (Self, Self)>, Failure> {
        MapDeserializer::new(
            map.iter()
                .map(move |(key, value)| (Self { value: key, ..self }, Self { value, ..self })),
        )
    }

    /// A string, or a symbol's name without the colon of a keyword.
    fn word(self) -> Option<&'a str> {
        self.value.as_str().or_else(|| {
            self.value
                .as_symbol()
                .map(|name| name.strip_prefix(':').unwrap_or(name))
        })
    }
}

impl<'de> IntoDeserializer<'de, Failure> for Reader<'de> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'de> de::Deserializer<'de> for Reader<'de> {
    type Error = Failure;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Failure> {
        let value = self.value;
        let inner = self.inner()?;
        with_stack(|| match (&value.0, value.as_number(), value.as_map()) {
            (Repr::Undefined, ..) => visitor.visit_unit(),
            _ if self.blank().and_then(Blank::content).is_some() => {
                self.deserialize_option(visitor)
            }
            _ if self.blank() == Some(Blank::FALSE) => visitor.visit_bool(false),
            _ if self.blank() == Some(Blank::NONE) => visitor.visit_unit(),
            (Repr::True | Repr::False, ..) => visitor.visit_bool(value.is_true()),
            _ if value.is(&Value::TRUE) => visitor.visit_bool(true),
            (Repr::Char(char), ..) => visitor.visit_char(char.get()),
            (_, Some(Number::Int(number)), _) => visitor.visit_i64(number),
            (_, Some(Number::Float(number)), _) => visitor.visit_f64(number),
            (_, Some(Number::Big(_)), _) => match (value.to(), value.to()) {
                (Ok(number), _) => visitor.visit_u64(number),
                (_, Ok(number)) => visitor.visit_i128(number),
                _ => visitor.visit_u128(value.to().map_err(Failure)?),
            },
            (.., Some(map)) => inner.entries(map).deserialize_any(visitor),
            _ if let Some(bytes) = value.as_bytes() => visitor.visit_bytes(bytes),
            _ if let Some(word) = self.word() => visitor.visit_str(word),
            _ => {
                let items = sequence(value).map_err(|_| Failure(value.unexpected("data")))?;
                SeqDeserializer::new(items.into_iter().map(|value| Self { value, ..inner }))
                    .deserialize_any(visitor)
            }
        })
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Failure> {
        if self.word().is_some() && !self.value.is(&Value::TRUE) {
            return self.deserialize_any(visitor);
        }
        visitor.visit_bool(self.value.is_true())
    }

    fn deserialize_f32<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Failure> {
        match self.value.as_number() {
            Some(_) => visitor.visit_f32(self.value.to().map_err(Failure)?),
            None => self.deserialize_any(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Failure> {
        let inner = self.inner()?;
        if self.blank().and_then(Blank::content).is_some() {
            let somes_read = self.somes_read + 1;
            with_stack(|| {
                visitor.visit_some(Self {
                    somes_read,
                    ..inner
                })
            })
        } else if self.value.is_nil() || self.value.is_undefined() {
            visitor.visit_none()
        } else {
            with_stack(|| visitor.visit_some(inner))
        }
    }

    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Failure> {
        if self.value.is_nil() {
            visitor.visit_unit()
        } else {
            self.deserialize_any(visitor)
        }
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, Failure> {
        self.deserialize_unit(visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &str,
        visitor: V,
    ) -> Result<V::Value, Failure> {
        if name == embedded::NEWTYPE {
            let value = self
                .blank()
                .map_or_else(|| self.value.clone(), Blank::value);
            return embedded::pass(value, || visitor.visit_newtype_struct(self));
        }
        self.inner()
            .and_then(|inner| with_stack(|| visitor.visit_newtype_struct(inner)))
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        _: &[&str],
        visitor: V,
    ) -> Result<V::Value, Failure> {
        let inner = self.inner()?;
        match (self.word(), self.value.as_map()) {
            (Some(name), _) => visitor.visit_enum(name.into_deserializer()),
            (_, Some(map)) if map.len() == 1 => {
                with_stack(|| visitor.visit_enum(MapAccessDeserializer::new(inner.entries(map))))
            }
            _ => Err(Failure(
                self.value.unexpected("a keyword, or a map of one entry"),
            )),
        }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Failure> {
        self.items(visitor)
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value, Failure> {
        self.items(visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        _: &[&str],
        visitor: V,
    ) -> Result<V::Value, Failure> {
        self.items(visitor)
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f64 char str string bytes byte_buf
        tuple_struct map identifier ignored_any
    }
}

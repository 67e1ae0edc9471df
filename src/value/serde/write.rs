//! Serde types to values.

use serde::ser::{self, Serialize};

use super::{Failure, embedded, one_deeper};
use crate::error::error;
use crate::limits::with_stack;
use crate::value::{Blank, Repr, Value, number};

type Written<T = Value> = Result<T, Failure>;

#[derive(Clone, Copy)]
pub(super) struct Writer {
    pub depth: usize,
}

fn keyword(name: &str) -> Value {
    Value::symbol(&format!(":{name}"))
}

fn sequence(items: Vec<Value>) -> Value {
    if items.is_empty() {
        Blank::EMPTY.value()
    } else {
        items.into()
    }
}

impl Writer {
    fn part<T: Serialize + ?Sized>(self, part: &T) -> Written {
        let depth = one_deeper(self.depth)?;
        with_stack(|| part.serialize(Self { depth }))
    }

    fn compound(self, variant: Option<&'static str>) -> Written<Compound> {
        Ok(Compound {
            writer: self,
            variant,
            items: Vec::new(),
        })
    }
}

macro_rules! plain {
    ($($method:ident $type:ty,)*) => {$(
        fn $method(self, value: $type) -> Written {
            Ok(value.into())
        }
    )*};
}

impl ser::Serializer for Writer {
    type Ok = Value;
    type Error = Failure;
    type SerializeSeq = Compound;
    type SerializeTuple = Compound;
    type SerializeTupleStruct = Compound;
    type SerializeTupleVariant = Compound;
    type SerializeMap = Compound;
    type SerializeStruct = Compound;
    type SerializeStructVariant = Compound;

    plain! {
        serialize_char char, serialize_str &str,
        serialize_i8 i8, serialize_i16 i16, serialize_i32 i32, serialize_i64 i64,
        serialize_i128 i128,
        serialize_u8 u8, serialize_u16 u16, serialize_u32 u32, serialize_u64 u64,
        serialize_u128 u128,
    }

    fn serialize_bool(self, value: bool) -> Written {
        Ok(if value {
            Value::TRUE
        } else {
            Blank::FALSE.value()
        })
    }
    fn serialize_f32(self, value: f32) -> Written {
        self.serialize_f64(value.into())
    }
    fn serialize_f64(self, value: f64) -> Written {
        number::float(value).map_err(Failure)
    }
    fn serialize_bytes(self, bytes: &[u8]) -> Written {
        Ok(sequence(
            bytes.iter().map(|byte| Value::from(*byte)).collect(),
        ))
    }
    fn serialize_none(self) -> Written {
        Ok(Blank::NONE.value())
    }
    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Written {
        Ok(match self.part(value)? {
            Value(Repr::Nil(blank)) => blank.in_some().value(),
            value => value,
        })
    }
    fn serialize_unit(self) -> Written {
        Ok(Blank::NONE.value())
    }
    fn serialize_unit_struct(self, _: &str) -> Written {
        Ok(Blank::NONE.value())
    }
    fn serialize_unit_variant(self, _: &str, _: u32, variant: &str) -> Written {
        Ok(keyword(variant))
    }
    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, name: &str, value: &T) -> Written {
        match (name == embedded::NEWTYPE).then(embedded::take).flatten() {
            Some(value) => Ok(value),
            None => self.part(value),
        }
    }
    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &str,
        _: u32,
        variant: &str,
        value: &T,
    ) -> Written {
        tagged(Some(variant), self.part(value)?)
    }
    fn serialize_seq(self, _: Option<usize>) -> Written<Compound> {
        self.compound(None)
    }
    fn serialize_tuple(self, _: usize) -> Written<Compound> {
        self.compound(None)
    }
    fn serialize_tuple_struct(self, _: &str, _: usize) -> Written<Compound> {
        self.compound(None)
    }
    fn serialize_tuple_variant(
        self,
        _: &str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Written<Compound> {
        self.compound(Some(variant))
    }
    fn serialize_map(self, _: Option<usize>) -> Written<Compound> {
        self.compound(None)
    }
    fn serialize_struct(self, _: &str, _: usize) -> Written<Compound> {
        self.compound(None)
    }
    fn serialize_struct_variant(
        self,
        _: &str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Written<Compound> {
        self.compound(Some(variant))
    }
}

/// Wraps the content of an enum variant as `{:Variant content}`. Other content is left as it is.
fn tagged(variant: Option<&str>, content: Value) -> Written {
    match variant {
        Some(variant) => Value::map([(keyword(variant), content)]).map_err(Failure),
        None => Ok(content),
    }
}

/// Collects the items of a list, or the alternating keys and values of a map.
pub(super) struct Compound {
    writer: Writer,
    variant: Option<&'static str>,
    items: Vec<Value>,
}

impl Compound {
    fn push<T: Serialize + ?Sized>(&mut self, item: &T) -> Written<()> {
        self.writer.part(item).map(|item| self.items.push(item))
    }

    fn into_map(self) -> Written {
        let entries = self
            .items
            .as_chunks()
            .0
            .iter()
            .map(|[key, value]| (key, value));
        let map = Value::map(entries.clone()).map_err(Failure)?;
        // Rust may tell keys apart that Lisp takes for one, such as `None` and `Some(false)`.
        if let Some(merged) = map.as_map().filter(|map| map.len() < entries.len()) {
            let is_lost = |key: &&Value| !merged.own_key(key).is_some_and(|own| own.is(key));
            if let Some(key) = entries.map(|(key, _)| key).find(is_lost) {
                return Err(Failure(error!(
                    Type,
                    "two keys of a map both become {}",
                    key.brief()
                )));
            }
        }
        tagged(self.variant, map)
    }
}

macro_rules! lists {
    ($($trait:ident $method:ident,)*) => {$(
        impl ser::$trait for Compound {
            type Ok = Value;
            type Error = Failure;

            fn $method<T: Serialize + ?Sized>(&mut self, item: &T) -> Written<()> {
                self.push(item)
            }

            fn end(self) -> Written {
                tagged(self.variant, sequence(self.items))
            }
        }
    )*};
}

lists! {
    SerializeSeq serialize_element,
    SerializeTuple serialize_element,
    SerializeTupleStruct serialize_field,
    SerializeTupleVariant serialize_field,
}

macro_rules! structs {
    ($($trait:ident)*) => {$(
        impl ser::$trait for Compound {
            type Ok = Value;
            type Error = Failure;

            fn serialize_field<T: Serialize + ?Sized>(
                &mut self,
                name: &'static str,
                value: &T,
            ) -> Written<()> {
                self.items.push(keyword(name));
                self.push(value)
            }

            fn end(self) -> Written {
                self.into_map()
            }
        }
    )*};
}

structs!(SerializeStruct SerializeStructVariant);

impl ser::SerializeMap for Compound {
    type Ok = Value;
    type Error = Failure;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Written<()> {
        self.push(key)
    }
    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Written<()> {
        self.push(value)
    }
    fn end(self) -> Written {
        self.into_map()
    }
}

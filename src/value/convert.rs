//! Conversions between values and Rust types: [`From`] makes a value, and [`FromValue`] reads one.

use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, Hash};

use num_bigint::BigInt;
use triomphe::Arc;

use super::number::{self, Number};
use super::{Char, Object, Repr, Symbol, Text, Value};
use crate::error::{Result, bail, error};

/// A Rust type that a [`Value`] can convert to, and so one that a host function can take.
///
/// | Rust | Lisp |
/// |---|---|
/// | integer types | an integer in range |
/// | `f64`, `f32` | any number |
/// | `bool` | any value, by its truth |
/// | `char`, `String` | a character, a string |
/// | `Option<T>` | `()` or the undefined value for `None`, or nothing at the end of a call |
/// | `Vec<T>`, tuples | a list or a vector; for `Vec`, bytes too |
/// | [`Bytes`] | bytes, or a list or a vector of integers |
/// | `HashMap`, `BTreeMap` | a map |
/// | `()` | any value, ignored |
pub trait FromValue: Sized {
    /// Whether converting visits every part of the value, as often as it occurs. An evaluation pays
    /// for that before it passes the value to a host function.
    #[doc(hidden)]
    const COPIES_DEEPLY: bool = false;

    /// Whether a script may leave it out at the end of a call.
    #[doc(hidden)]
    const IS_OPTIONAL: bool = false;

    /// Converts, or gives an error that says what was expected.
    fn from_value(value: &Value) -> Result<Self>;
}

/// As the last parameter of a host function: all remaining arguments.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rest<T>(pub Vec<T>);

/// Binary data, which converts to Lisp's `bytes`. A plain `Vec<u8>` converts to a list, which takes
/// 48 times the memory. [`Value::as_bytes`] reads bytes without a copy.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Bytes(pub Vec<u8>);

impl From<Bytes> for Value {
    fn from(bytes: Bytes) -> Self {
        Object::Bytes(bytes.0.into()).into()
    }
}

impl FromValue for Bytes {
    const COPIES_DEEPLY: bool = true;

    fn from_value(value: &Value) -> Result<Self> {
        match value.as_bytes() {
            Some(bytes) => Ok(Self(bytes.to_vec())),
            None if sequence(value).is_ok() => value.to().map(Self),
            None => Err(value.unexpected("bytes")),
        }
    }
}

impl FromValue for Value {
    fn from_value(value: &Value) -> Result<Self> {
        Ok(value.clone())
    }
}

impl From<&Value> for Value {
    fn from(value: &Value) -> Self {
        value.clone()
    }
}

impl From<Symbol> for Value {
    #[inline]
    fn from(symbol: Symbol) -> Self {
        Self(Repr::Symbol(symbol))
    }
}

macro_rules! integers {
    ($($type:ty),*) => {$(
        impl From<$type> for Value {
            #[inline]
            #[allow(clippy::unnecessary_fallible_conversions, clippy::useless_conversion)]
            fn from(number: $type) -> Self {
                i64::try_from(number).map_or_else(
                    |_| number::integer(BigInt::from(number)),
                    |small| Self(Repr::Int(small)),
                )
            }
        }

        impl FromValue for $type {
            #[inline]
            #[allow(clippy::unnecessary_fallible_conversions, clippy::useless_conversion)]
            fn from_value(value: &Value) -> Result<Self> {
                let converted = match value.as_number() {
                    Some(Number::Int(small)) => Self::try_from(small).ok(),
                    Some(Number::Big(big)) => Self::try_from(big).ok(),
                    _ => return Err(value.unexpected("an integer")),
                };
                converted.ok_or_else(|| {
                    error!(Range, "{} does not fit in {}", value.brief(), stringify!($type))
                })
            }
        }
    )*};
}

integers!(
    i8, i16, i32, i64, i128, isize, u8, u16, u32, u64, u128, usize
);

/// Lisp has no infinities and no NaN. They become the undefined value, which arithmetic refuses.
impl From<f64> for Value {
    fn from(number: f64) -> Self {
        number::float(number).unwrap_or(Self::UNDEFINED)
    }
}

impl From<f32> for Value {
    fn from(number: f32) -> Self {
        f64::from(number).into()
    }
}

impl FromValue for f64 {
    fn from_value(value: &Value) -> Result<Self> {
        value.number()?.to_f64()
    }
}

impl FromValue for f32 {
    fn from_value(value: &Value) -> Result<Self> {
        let narrowed = Some(value.to::<f64>()? as Self).filter(|number| number.is_finite());
        narrowed.ok_or_else(|| error!(Range, "{} does not fit in f32", value.brief()))
    }
}

/// `T` or `()`.
impl From<bool> for Value {
    #[inline]
    fn from(truth: bool) -> Self {
        if truth { Self::TRUE } else { Self::NIL }
    }
}

impl FromValue for bool {
    fn from_value(value: &Value) -> Result<Self> {
        Ok(value.is_true())
    }
}

impl From<char> for Value {
    fn from(char: char) -> Self {
        Self(Repr::Char(Char(char.into())))
    }
}

impl FromValue for char {
    fn from_value(value: &Value) -> Result<Self> {
        value.character()
    }
}

impl From<Text> for Value {
    fn from(text: Text) -> Self {
        Self(Repr::Text(Arc::new(text)))
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Text::new(text).into()
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl FromValue for String {
    fn from_value(value: &Value) -> Result<Self> {
        Ok(value.text()?.to_str().into_owned())
    }
}

/// The undefined value.
impl From<()> for Value {
    fn from((): ()) -> Self {
        Self::UNDEFINED
    }
}

impl FromValue for () {
    fn from_value(_: &Value) -> Result<Self> {
        Ok(())
    }
}

/// `None` is `()`.
impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(option: Option<T>) -> Self {
        option.map_or(Self::NIL, T::into)
    }
}

impl<T: FromValue> FromValue for Option<T> {
    const COPIES_DEEPLY: bool = T::COPIES_DEEPLY;
    const IS_OPTIONAL: bool = true;

    fn from_value(value: &Value) -> Result<Self> {
        if value.is_nil() || value.is_undefined() {
            Ok(None)
        } else {
            value.to().map(Some)
        }
    }
}

/// A list.
impl<T: Into<Value>> From<Vec<T>> for Value {
    fn from(items: Vec<T>) -> Self {
        Self::list(items)
    }
}

impl<T: FromValue> FromValue for Vec<T> {
    const COPIES_DEEPLY: bool = T::COPIES_DEEPLY;

    fn from_value(value: &Value) -> Result<Self> {
        match value.as_bytes() {
            Some(bytes) => bytes.iter().map(|byte| Value::from(*byte).to()).collect(),
            None => sequence(value)?.into_iter().map(Value::to).collect(),
        }
    }
}

/// The items of a vector or a proper list.
pub(crate) fn sequence(value: &Value) -> Result<Vec<&Value>> {
    if let Some(vector) = value.as_vector() {
        return Ok(vector.iter().collect());
    }
    let mut items = value.items();
    let all = items.by_ref().collect();
    if items.rest.is_nil() {
        Ok(all)
    } else {
        Err(value.unexpected("a list or a vector"))
    }
}

macro_rules! tuples {
    ($(($($type:ident $item:ident),+))*) => {$(
        /// A list.
        impl<$($type: Into<Value>),+> From<($($type,)+)> for Value {
            fn from(($($item,)+): ($($type,)+)) -> Self {
                Self::list_onto([$($item.into()),+], Self::NIL)
            }
        }

        impl<$($type: FromValue),+> FromValue for ($($type,)+) {
            fn from_value(value: &Value) -> Result<Self> {
                let [$($item),+] = sequence(value)?[..] else {
                    let count = [$(stringify!($item)),+].len();
                    bail!(Type, "expected {count} items, got {}", value.brief());
                };
                Ok(($($item.to()?,)+))
            }
        }
    )*};
}

tuples! {
    (A a)
    (A a, B b)
    (A a, B b, C c)
    (A a, B b, C c, D d)
    (A a, B b, C c, D d, E e)
    (A a, B b, C c, D d, E e, F f)
}

/// Builds a map without checking its keys, since `From` cannot fail. A key that is not data, such
/// as a function, can then be listed but not looked up.
fn map_of<K: Into<Value>, V: Into<Value>>(entries: impl IntoIterator<Item = (K, V)>) -> Value {
    let mut map = Value::empty_map();
    entries
        .into_iter()
        .for_each(|(key, value)| map.map_insert(&key.into(), value.into(), &mut 0));
    map
}

fn entries_of<K: FromValue, V: FromValue, M: FromIterator<(K, V)>>(value: &Value) -> Result<M> {
    value
        .entries()?
        .iter()
        .map(|(key, value)| Ok((key.to()?, value.to()?)))
        .collect()
}

impl<K: Into<Value> + Hash, V: Into<Value>, S> From<HashMap<K, V, S>> for Value {
    fn from(entries: HashMap<K, V, S>) -> Self {
        map_of(entries)
    }
}

impl<K: Into<Value> + Ord, V: Into<Value>> From<BTreeMap<K, V>> for Value {
    fn from(entries: BTreeMap<K, V>) -> Self {
        map_of(entries)
    }
}

impl<K: FromValue + Eq + Hash, V: FromValue, S: BuildHasher + Default> FromValue
    for HashMap<K, V, S>
{
    fn from_value(value: &Value) -> Result<Self> {
        entries_of(value)
    }
}

impl<K: FromValue + Ord, V: FromValue> FromValue for BTreeMap<K, V> {
    fn from_value(value: &Value) -> Result<Self> {
        entries_of(value)
    }
}

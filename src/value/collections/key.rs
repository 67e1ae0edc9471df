//! The keys of maps: which values can be one, what that costs, and their hashes.
//!
//! A hash agrees with `=`, so `1` and `1.0` have the same. It is also the same in every process:
//! symbols are hashed by name, and there is no random seed. The shape of a map therefore follows
//! from its keys, and so does whatever the limits count.
//!
//! Without a secret, a program can make keys whose quick hashes collide. That gains it little. A
//! trie that has used up the quick hash goes on with [`strong_hash`], where each further level of
//! collision takes a brute-force search.

use std::hash::{DefaultHasher, Hash, Hasher};

use crate::error::{Result, bail};
use crate::limits::{Meter, with_stack};
use crate::value::number::Number;
use crate::value::{IdHasher, Object, Repr, Text, Value, weigh};

/// How many bits of a quick hash depend on the key's contents. The five above them give its size.
const CONTENT_BITS: u32 = 55;
/// How many bits of a quick hash are in use.
pub(super) const HASH_BITS: u32 = CONTENT_BITS + 5;
/// Finding a key reads it twice: to hash it, and to compare it with the one that is found.
const READS_PER_LOOKUP: usize = 2;
/// A flat list of up to this many small atoms is checked without weighing it.
const SHORT_LIST: usize = 8;

impl Value {
    /// Whether this is a key whose lookup costs no step, so that it needs no check.
    #[inline(always)]
    pub(crate) fn is_small_key(&self) -> bool {
        match &self.0 {
            Repr::Int(_) | Repr::Float(_) | Repr::Char(_) => true,
            Repr::Text(text) => Meter::is_free_to_scan(text.len() * READS_PER_LOOKUP),
            Repr::Symbol(_) => Meter::is_free_to_scan(self.comparison_bytes() * READS_PER_LOOKUP),
            _ => false,
        }
    }

    /// Checks that this is data all the way down, and pays for finding it in a map.
    #[inline]
    pub(crate) fn check_key(&self, meter: &mut Meter) -> Result<()> {
        if self.is_small_key() {
            Ok(())
        } else {
            self.check_comparable(READS_PER_LOOKUP, meter)
        }
    }

    /// Checks that this is data all the way down, and pays for reading it so many times.
    pub(crate) fn check_comparable(&self, reads: usize, meter: &mut Meter) -> Result<()> {
        match &self.0 {
            Repr::Int(_) | Repr::Float(_) | Repr::Char(_) => return Ok(()),
            Repr::Text(_) | Repr::Symbol(_) => {
                return meter.scan(self.comparison_bytes().saturating_mul(reads));
            }
            _ => {}
        }
        let mut items = self.items();
        if items.by_ref().take(SHORT_LIST).all(Self::is_small_key) && items.rest.is_nil() {
            return meter.charge(reads / 2);
        }
        let weight = weigh(self, meter)?;
        meter.charge((weight.bytes / 8).saturating_mul(reads))?;
        if let Some(part) = weight.first_without_order {
            bail!(
                Type,
                "{} is not data, so it cannot be a key or be sorted",
                part.brief()
            );
        }
        Ok(())
    }
}

/// The hash that the first levels of a trie use.
///
/// Keys of very different sizes never have the same one. So when adding a key makes the trie hash
/// an older one again, that costs about as much as the new key was charged.
#[inline(always)]
pub(super) fn quick_hash(key: &Value) -> u64 {
    let mut hasher = QuickHasher::default();
    match key.0 {
        Repr::Int(number) if number != i64::MIN => hasher.write_i64(number),
        _ => return quick_hash_of_any(key),
    }
    hasher.finish()
}

fn quick_hash_of_any(key: &Value) -> u64 {
    let mut hasher = QuickHasher::default();
    match &key.0 {
        Repr::Text(text) => feed_text(text, &mut hasher),
        _ => feed(key, &mut hasher),
    }
    hasher.finish()
}

/// The size in bytes, within a factor of two, of the key that has this quick hash.
pub(super) fn size_of_key(hash: u64) -> usize {
    8_usize.saturating_mul(1 << (hash >> CONTENT_BITS))
}

/// A cryptographic hash, and another one for each `round`.
#[cold]
pub(super) fn strong_hash(key: &Value, round: u32) -> u64 {
    let mut hasher = DefaultHasher::new();
    hasher.write_u32(round);
    hasher.write_u64(key.class_number());
    feed(key, &mut hasher);
    hasher.finish()
}

/// It agrees with `=`, so `1` and `1.0` hash alike, and a function hashes by its identity. Shared
/// structure can make a small value endless to visit, so only its first 16 million parts count.
impl Hash for Value {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(self.class_number());
        feed(
            self,
            &mut Bounded {
                hasher,
                room: 32 << 20,
            },
        );
    }
}

/// A hasher that may have had enough.
trait Consumer: Hasher {
    #[inline(always)]
    fn is_full(&self) -> bool {
        false
    }
}

impl Consumer for DefaultHasher {}

impl Consumer for QuickHasher {}

/// A host's hasher, and how many more words it gets.
struct Bounded<'a, H> {
    hasher: &'a mut H,
    room: usize,
}

impl<H: Hasher> Hasher for Bounded<'_, H> {
    fn write(&mut self, bytes: &[u8]) {
        self.room = self.room.saturating_sub(bytes.len() / 8);
        self.hasher.write(bytes);
    }

    fn finish(&self) -> u64 {
        self.hasher.finish()
    }
}

impl<H: Hasher> Consumer for Bounded<'_, H> {
    fn is_full(&self) -> bool {
        self.room == 0
    }
}

/// Writes a value so that equal values give the same words, and unequal ones different words.
fn feed(value: &Value, hasher: &mut impl Consumer) {
    let mut rest = value;
    while let Some((item, after)) = rest.as_pair() {
        if hasher.is_full() {
            return;
        }
        hasher.write_u64(item.class_number());
        if item.has_identity() {
            with_stack(|| feed(item, hasher));
        } else {
            feed(item, hasher);
        }
        hasher.write_u64(after.class_number());
        rest = after;
    }
    if let Some(number) = rest.as_number() {
        return feed_number(number, hasher);
    }
    match &rest.0 {
        Repr::Text(text) => feed_text(text, hasher),
        Repr::Symbol(symbol) => {
            hasher.write_u64(symbol.serial().map_or(0, |serial| serial + 1));
            feed_name(symbol.interned_name().unwrap_or_default(), hasher);
        }
        Repr::Char(char) => hasher.write_u64(char.get().into()),
        Repr::True => hasher.write_u64(1),
        Repr::Nil(_) | Repr::Undefined | Repr::False => {}
        _ if let Some(bytes) = rest.as_bytes() => feed_bytes(bytes, hasher),
        _ => feed_container(rest, hasher),
    }
}

#[inline(always)]
fn feed_text(text: &Text, hasher: &mut impl Consumer) {
    hasher.write_u64(text.len() as u64);
    match text.as_short() {
        Some(short) => hasher.write(short.as_bytes()),
        None => text
            .pieces()
            .for_each(|piece| hasher.write(piece.as_bytes())),
    }
}

fn feed_name(name: &str, hasher: &mut impl Consumer) {
    feed_bytes(name.as_bytes(), hasher);
}

fn feed_bytes(bytes: &[u8], hasher: &mut impl Consumer) {
    hasher.write_u64(bytes.len() as u64);
    hasher.write(bytes);
}

fn feed_container(value: &Value, hasher: &mut impl Consumer) {
    let Some(parts) = value.parts() else {
        // Only a host can make a key of something that is not data. It equals itself alone.
        match (value.any_cell(), value.object()) {
            (Some(cell), _) => hasher.write_u64(cell.id),
            (_, Some(Object::Package(_))) => {}
            _ => hasher.write_usize(value.address()),
        }
        return feed_name(&value.brief(), hasher);
    };
    if let Some(Object::Tagged(name, _)) = value.object() {
        feed_name(name, hasher);
    }
    for part in parts {
        if hasher.is_full() {
            return;
        }
        hasher.write_u64(part.class_number());
        with_stack(|| feed(part, hasher));
    }
    hasher.write_u64(u64::MAX);
}

/// An integer that fits is one word. The least of those is the mark of a longer form, which all
/// other numbers have, and so has that integer itself.
fn feed_number(number: Number<'_>, hasher: &mut impl Consumer) {
    match number {
        Number::Int(small) if small != i64::MIN => hasher.write_i64(small),
        Number::Float(float) if float.fract() != 0.0 => [1 << 63, 0, float.to_bits()]
            .into_iter()
            .for_each(|word| hasher.write_u64(word)),
        Number::Float(float) if float.abs() < -(i64::MIN as f64) => hasher.write_i64(float as i64),
        _ => {
            let bytes = number.to_big().to_signed_bytes_le();
            hasher.write_i64(i64::MIN);
            hasher.write_u64(bytes.len() as u64);
            hasher.write(&bytes);
        }
    }
}

/// One multiplication for each word, whose high half is folded into its low half.
#[derive(Default)]
struct QuickHasher {
    state: u64,
    words: u64,
}

impl Hasher for QuickHasher {
    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        let (words, rest) = bytes.as_chunks();
        words
            .iter()
            .for_each(|word| self.write_u64(u64::from_le_bytes(*word)));
        self.write_u64(
            rest.iter()
                .fold(0, |word, &byte| word << 8 | u64::from(byte)),
        );
    }

    #[inline(always)]
    fn write_u64(&mut self, word: u64) {
        let product = u128::from(self.state.wrapping_add(word) ^ 0x243F_6A88_85A3_08D3)
            * u128::from(IdHasher::SPREAD);
        self.state = product as u64 ^ (product >> 64) as u64;
        self.words += 1;
    }

    #[inline(always)]
    fn write_i64(&mut self, word: i64) {
        self.write_u64(word as u64);
    }

    #[inline(always)]
    fn finish(&self) -> u64 {
        let size = u64::from(self.words.max(1).ilog2()).min(31);
        (self.state % (1 << CONTENT_BITS)) | (size << CONTENT_BITS)
    }
}

/// One of many pairs that have the same quick hash. The hasher adds each word to its state, so the
/// second number can cancel the first.
#[cfg(test)]
pub(super) fn colliding_key(number: usize) -> Value {
    let class = Value::from(0).class_number();
    let mut hasher = QuickHasher::default();
    [class, number as u64, class]
        .into_iter()
        .for_each(|word| hasher.write_u64(word));
    Value::cons(number, hasher.state.wrapping_neg() as i64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_keys_have_equal_hashes() {
        let numbers: [(Value, Value); 5] = [
            (1.into(), 1.0.into()),
            (0.into(), (-0.0).into()),
            (i64::MIN.into(), (i64::MIN as f64).into()),
            ((1_u64 << 63).into(), 2_f64.powi(63).into()),
            ((-1_i128 << 100).into(), (-(2_f64.powi(100))).into()),
        ];
        for (a, b) in numbers {
            let nested = |number: &Value| Value::list([Value::vector([number])]);
            for (a, b) in [(nested(&a), nested(&b)), (a, b)] {
                assert_eq!(a, b);
                assert_eq!(quick_hash(&a), quick_hash(&b), "{a}");
                assert_eq!(strong_hash(&a, 3), strong_hash(&b, 3), "{a}");
            }
        }
    }
}

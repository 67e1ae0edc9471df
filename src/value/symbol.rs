//! Symbols, and the interner that gives each name a number.
//!
//! There is one interner for the process, behind a lock that threads would contend for. Two tables
//! keep most uses away from it: [`RECENT`] maps names to symbols for one thread, and [`NAMES`] maps
//! symbols back to names with no lock.
//!
//! A symbol's top bit says that `gensym` made it, and the next bit that it is a keyword. The other
//! bits are its serial number or its index in the interner.

use std::borrow::Cow;
use std::cell::Cell;
use std::cmp::Ordering;
use std::collections::{HashMap, HashSet};
use std::fmt;
use std::hash::{BuildHasherDefault, Hasher};
use std::sync::{LazyLock, OnceLock, PoisonError, RwLock};

use string_interner::StringInterner;
use string_interner::backend::StringBackend;
use string_interner::symbol::{Symbol as _, SymbolUsize};

use crate::error::{Result, bail};

/// An interned name, or a symbol made by `gensym`, which is only a number.
///
/// The number of an interned name depends on what the process interned before. It may serve as a
/// hash key, but must never show in a result: the derived order is for sets, and programs see
/// [`Symbol::by_name`].
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Symbol(u64);

const GENERATED: u64 = 1 << 63;
const KEYWORD: u64 = 1 << 62;

/// Declares the symbols that the implementation itself needs. They are interned first, in this
/// order.
macro_rules! well_known {
    ($($constant:ident = $name:literal,)*) => {
        #[expect(non_camel_case_types, clippy::upper_case_acronyms)]
        enum Position { $($constant,)* }
        impl Symbol { $(pub const $constant: Self = Self(Position::$constant as u64);)* }
        const WELL_KNOWN: &[&str] = &[$($name,)*];
    };
}

// A name that starts with a NUL cannot be written in a program, and listings leave it out.
well_known! {
    T = "T",
    QUOTE = "quote",
    QUASIQUOTE = "quasiquote",
    UNQUOTE = "unquote",
    UNQUOTE_SPLICING = "unquote-splicing",
    DEFINE = "define",
    ELSE = "else",
    CATCH = "catch",
    OPTIONAL = "&optional",
    REST = "&rest",
    WILDCARD = "_",
    RESOLVE_SYMBOL = "*RESOLVE-SYMBOL*",
    RESOLVE_CALLABLE = "*RESOLVE-CALLABLE*",
    FRAME = "\0frame",
    ENVIRONMENT = "\0environment",
    PUSHED = "\0pushed",
    TEMPORARY = "\0temporary",
    TESTS = "\0tests",
    COROUTINE = "\0coroutine",
    RUNNING = "running",
    DONE = "done",
    FAILED = "failed",
    // The library's names that fusions know, from `MAP_GET` to `IS_ZERO`.
    MAP_GET = "map-get",
    MAP_HAS = "map-has?",
    MAP_SET = "map-set",
    VSET = "vset",
    VPUSH = "vpush",
    RANGE = "range",
    FOR_EACH = "for-each",
    DIVIDE = "/",
    MIN = "min",
    MAX = "max",
    ABS = "abs",
    SQRT = "sqrt",
    FLOOR = "floor",
    IS_EVEN = "even?",
    IS_ODD = "odd?",
    IS_ZERO = "zero?",
}

type Interner = StringInterner<StringBackend<SymbolUsize>>;

static INTERNER: LazyLock<RwLock<Interner>> =
    LazyLock::new(|| RwLock::new(WELL_KNOWN.iter().collect()));

/// A second copy of the interned names, in blocks of doubling size that never move. Ordering and
/// printing symbols read them here without the interner's lock, which threads would otherwise
/// contend for on every map lookup.
static NAMES: [OnceLock<Box<[NameSlot]>>; 48] = [const { OnceLock::new() }; 48];
type NameSlot = OnceLock<Box<str>>;

thread_local! {
    /// A cache of the names that this thread looked up last. A hit avoids the interner's lock.
    static RECENT: [Cell<(&'static str, Symbol)>; 256] =
        const { [const { Cell::new((WELL_KNOWN[0], Symbol(0))) }; 256] };
}

/// The slot in [`NAMES`] for an index. Block `n` has `2^n` slots, and adding 256 to the index skips
/// the blocks that are smaller than that.
fn name_slot(index: usize) -> &'static NameSlot {
    let position = index + 256;
    let block = position.ilog2();
    let slots = NAMES[block as usize]
        .get_or_init(|| (0..1_usize << block).map(|_| OnceLock::new()).collect());
    &slots[position - (1 << block)]
}

impl Symbol {
    pub fn new(name: &str) -> Self {
        Self::existing(name).unwrap_or_else(|| {
            let mut interner = INTERNER.write().unwrap_or_else(PoisonError::into_inner);
            let index = interner.get_or_intern(name).to_usize();
            name_slot(index).get_or_init(|| name.into());
            Self::at(index, name)
        })
    }

    /// The symbol for a name that the host wants to give a value.
    #[inline]
    pub fn variable(name: &str) -> Result<Self> {
        if name.starts_with(':') {
            bail!(
                Constant,
                "{name} is a keyword, and always stands for itself"
            );
        }
        Ok(Self::new(name))
    }

    /// The symbol of that name, if it has been interned. Unlike [`new`](Self::new), this never adds
    /// a name to the interner.
    pub fn existing(name: &str) -> Option<Self> {
        let hash = name.bytes().fold(0_usize, |hash, byte| {
            hash.wrapping_mul(31).wrapping_add(byte.into())
        });
        RECENT.with(|recent| {
            let slot = &recent[hash % recent.len()];
            if slot.get().0 != name {
                let index = INTERNER
                    .read()
                    .unwrap_or_else(PoisonError::into_inner)
                    .get(name)?
                    .to_usize();
                let symbol = Self::at(index, name);
                slot.set((symbol.interned_name()?, symbol));
            }
            Some(slot.get().1)
        })
    }

    fn at(index: usize, name: &str) -> Self {
        Self(index as u64 | if name.starts_with(':') { KEYWORD } else { 0 })
    }

    pub fn generated(serial: u64) -> Self {
        Self(GENERATED | (serial & (KEYWORD - 1)))
    }

    /// The number that `gensym` gave this symbol.
    pub fn serial(self) -> Option<u64> {
        (self.0 & GENERATED != 0).then_some(self.0 & !GENERATED)
    }

    #[inline]
    pub fn id(self) -> u64 {
        self.0
    }

    /// The symbol whose [`id`](Self::id) this is.
    pub fn from_id(id: u64) -> Self {
        Self(id)
    }

    pub fn is_keyword(self) -> bool {
        self.0 & KEYWORD != 0
    }

    /// A bit of its own for each of the library's names that fusions know, and 0 for any other.
    #[inline]
    pub fn library_bit(self) -> u16 {
        if (Self::MAP_GET..=Self::IS_ZERO).contains(&self) {
            1 << (self.0 - Self::MAP_GET.0)
        } else {
            0
        }
    }

    /// The names whose [`library_bit`](Self::library_bit)s are set.
    pub fn with_library_bits(bits: u16) -> impl Iterator<Item = Self> {
        (Self::MAP_GET.0..=Self::IS_ZERO.0)
            .map(Self)
            .filter(move |name| name.library_bit() & bits != 0)
    }

    /// Whether this is a name for the implementation's own bookkeeping.
    pub fn is_hidden(self) -> bool {
        self.interned_name()
            .is_some_and(|name| name.starts_with('\0'))
    }

    pub fn interned_name(self) -> Option<&'static str> {
        if self.serial().is_some() {
            return None;
        }
        let index = (self.0 & !KEYWORD) as usize;
        WELL_KNOWN
            .get(index)
            .copied()
            .or_else(|| name_slot(index).get().map(|name| &**name))
    }

    /// The name as printed, with the colon of a keyword.
    pub fn name(self) -> Cow<'static, str> {
        self.interned_name().map_or_else(
            || format!("#:g{}", self.0 & !GENERATED).into(),
            Cow::Borrowed,
        )
    }

    /// The order that programs see: by name, and generated symbols last, by age.
    pub fn by_name(self, other: Self) -> Ordering {
        if self == other {
            return Ordering::Equal;
        }
        (self.serial(), self.interned_name()).cmp(&(other.serial(), other.interned_name()))
    }
}

impl fmt::Display for Symbol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name())
    }
}

/// A fast hasher for symbols, identities and addresses. A program can choose among its
/// generated symbols, but pays a step for each that it passes over, which bounds the harm.
#[derive(Clone, Copy, Default)]
pub(crate) struct IdHasher(u64);

pub(crate) type IdMap<K, V> = HashMap<K, V, BuildHasherDefault<IdHasher>>;
pub(crate) type IdSet<K> = HashSet<K, BuildHasherDefault<IdHasher>>;

impl IdHasher {
    /// 2^64 divided by the golden ratio, whose multiples spread consecutive numbers evenly.
    pub const SPREAD: u64 = 0x9E37_79B9_7F4A_7C15;
}

impl Hasher for IdHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(byte.into()));
    }

    #[inline]
    fn write_u64(&mut self, number: u64) {
        self.0 = (self.0 ^ number).wrapping_mul(Self::SPREAD).rotate_left(26);
    }

    #[inline]
    fn write_usize(&mut self, number: usize) {
        self.write_u64(number as u64);
    }

    #[inline]
    fn finish(&self) -> u64 {
        self.0
    }
}

impl fmt::Debug for Symbol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name().trim_start_matches('\0'))
    }
}

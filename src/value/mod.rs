//! Lisp values: their representation, order, printing and conversions.
//!
//! A [`Value`] is two machine words, a tag and a payload. Numbers that fit, characters and symbols
//! are the payload itself, and anything larger is behind a reference count. Everything here is
//! immutable once it is shared. A program can nest data to any depth, so comparing, printing and
//! dropping a value all use a bounded amount of the native stack.

mod builtin;
mod cell;
mod closure;
mod collections;
mod compare;
mod convert;
mod expect;
pub(crate) mod forward;
mod heap;
mod host_object;
mod instance;
mod layout;
pub(crate) mod number;
mod object;
mod pair;
mod print;
#[cfg(feature = "serde")]
mod serde;
mod symbol;
mod table;

use std::any::Any;

use triomphe::Arc;

use crate::bytecode::FunctionKind;
use crate::error::Result;

#[cfg(feature = "serde")]
pub use self::serde::Serde;
pub(crate) use builtin::{Action, Arity, Builtin, Primitive, PureFn, Role, Switch};
pub(crate) use cell::{Cell, CellId, CellIds, Contents, Scope};
pub(crate) use closure::{BorrowedClosure, Closure};
pub(crate) use collections::{
    Accessor, Block, Map, Record, SET_IN, SET_PART, SequenceKind, Text, Trie, Vector,
};
pub(crate) use compare::{equal, identical, order};
pub(crate) use convert::sequence;
pub use convert::{Bytes, FromValue, Rest};
pub(crate) use heap::{Family, Held, Link, Links, Nested, Traced, release, weigh};
pub(crate) use host_object::ObjectType;
pub use host_object::{Codec, HostObject};
pub(crate) use instance::Instance;
pub(crate) use layout::lay_out;
pub(crate) use object::{HostFunction, Object};
pub(crate) use pair::{Origin, Pair};
pub(crate) use print::{Notation, Objects, Printer, is_graphic};
pub(crate) use symbol::{IdHasher, IdMap, IdSet, Symbol};
pub(crate) use table::{Access, Slot, Table};

/// Any Lisp value. It is immutable, `Send + Sync`, and O(1) to clone.
///
/// Make one with [`From`] or the constructors here, and take it apart with [`to`](Self::to) or the
/// accessors. `==` is Lisp's `=`, and `Hash` agrees with it.
///
/// It displays as Lisp prints it, and `{:#}` breaks it into lines. A precision, as in `{:.80}`,
/// cuts the text short at that many bytes; without one it is cut at 64 MiB, because shared
/// structure can make a small value endless to print.
pub struct Value(pub(crate) Repr);

impl Default for Value {
    #[inline(always)]
    fn default() -> Self {
        Self::NIL
    }
}

impl Clone for Value {
    #[inline]
    fn clone(&self) -> Self {
        self.copy()
    }
}

/// The representation of a [`Value`]. Every payload is one integer or pointer wide, so that a value
/// travels in two machine registers.
#[derive(Clone)]
#[repr(u64)]
pub(crate) enum Repr {
    Nil(Blank),
    Undefined,
    Int(i64),
    Float(Float),
    Char(Char),
    Symbol(Symbol),
    /// The booleans of those dialects that have their own.
    False,
    True,
    Builtin(&'static Builtin),
    /// The environment that stands for the innermost global layer of whichever state it is used in.
    Globals,
    /// The environment that stands for the global layer at this level. The root is level 0.
    Layer(usize),
    /// Marks a variable that has no value, and says why. Lisp code never holds one.
    Absent(Absence),
    /// An uncounted reference to a closure that a caller keeps alive. It occurs only in registers.
    BorrowedClosure(BorrowedClosure),
    /// This variant and those after it are reference counted. Their tags start at 16 so that they
    /// have a bit in common, which lets one test cover several values.
    Pair(Arc<Pair>) = 16,
    Text(Arc<Text>),
    Closure(Arc<Closure>),
    /// A variable that lives in the store. Lisp code never holds one.
    Cell(Arc<Cell>),
    /// A frame or a first-class environment: a cell whose content is a [`Scope`].
    Scope(Arc<Cell>),
    Object(Arc<Object>),
    Vector(Vector),
    /// A small map whose keys are all symbols.
    Record(Record),
    /// Any other map.
    Trie(Trie),
    /// A node below the root of a vector. Lisp code never holds one.
    Block(Arc<Block>),
    /// A cell whose content says where the coroutine stands.
    Coroutine(Arc<Cell>),
}

impl Repr {
    /// Copies a value that is not counted. The compiler turns this into a copy of two words, but
    /// only if it is left to inline it by itself.
    #[inline]
    fn copy_plain(&self) -> Self {
        match *self {
            Self::Undefined => Self::Undefined,
            Self::False => Self::False,
            Self::True => Self::True,
            Self::Globals => Self::Globals,
            Self::Int(number) => Self::Int(number),
            Self::Float(number) => Self::Float(number),
            Self::Char(char) => Self::Char(char),
            Self::Symbol(symbol) => Self::Symbol(symbol),
            Self::Builtin(builtin) => Self::Builtin(builtin),
            Self::Layer(level) => Self::Layer(level),
            Self::Absent(why) => Self::Absent(why),
            Self::BorrowedClosure(closure) => Self::BorrowedClosure(closure),
            Self::Nil(blank) => Self::Nil(blank),
            Self::Pair(_)
            | Self::Text(_)
            | Self::Closure(_)
            | Self::Cell(_)
            | Self::Scope(_)
            | Self::Object(_)
            | Self::Vector(_)
            | Self::Record(_)
            | Self::Trie(_)
            | Self::Block(_)
            | Self::Coroutine(_) => Self::Nil(Blank::PLAIN),
        }
    }
}

/// What a `()` was in the host's data, so that it can be converted back. No program can tell.
///
/// The low two bits are one of the constants, and the others count the `Some`s around it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Blank(pub u64);

impl Blank {
    /// It did not come from the host's data.
    pub const PLAIN: Self = Self(0);
}

/// A finite `f64`, kept as its bits.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Float(u64);

impl Float {
    #[inline]
    pub fn new(number: f64) -> Option<Self> {
        // This is `is_finite`, in fewer instructions.
        (!(number * 0.0).is_nan()).then_some(Self(number.to_bits()))
    }

    #[inline]
    pub fn get(self) -> f64 {
        f64::from_bits(self.0)
    }
}

impl std::fmt::Debug for Float {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.get().fmt(f)
    }
}

/// A `char`, widened to 64 bits like every other payload.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Char(u64);

impl Char {
    pub fn get(self) -> char {
        char::from_u32(self.0 as u32).unwrap_or(char::REPLACEMENT_CHARACTER)
    }
}

/// The reason why a variable has no value.
#[derive(Clone, Copy, PartialEq)]
#[repr(u64)]
pub(crate) enum Absence {
    /// Its definition has not run yet.
    Undefined,
    /// Its value was moved away at its last use.
    Moved,
    /// It belongs to an enclosing function and was not captured.
    Uncaptured,
    /// It is reached through a frame that was made for one call, and that call has ended.
    Expired,
}

impl Value {
    /// The empty list, which is also the empty vector and the usual false.
    pub const NIL: Self = Self(Repr::Nil(Blank::PLAIN));
    /// The undefined value.
    pub const UNDEFINED: Self = Self(Repr::Undefined);
    /// The symbol `T`, the usual true.
    pub const TRUE: Self = Self(Repr::Symbol(Symbol::T));

    /// The symbol of that name, or the keyword if the name starts with `:`.
    pub fn symbol(name: &str) -> Self {
        Symbol::new(name).into()
    }

    /// Wraps a Rust value that Lisp code can pass around and compare by identity, but not look
    /// into. Snapshots share it, so what it keeps behind a lock does not rewind. A [`HostObject`]
    /// does.
    pub fn opaque<T: Any + Send + Sync>(object: T) -> Self {
        Object::Opaque(std::any::type_name::<T>(), Box::new(object)).into()
    }

    /// Converts to a Rust type, or says why it cannot.
    pub fn to<T: FromValue>(&self) -> Result<T> {
        T::from_value(self)
    }

    /// Whether `if` takes this for true: anything but `()`, zero, `""` and the undefined value.
    #[inline]
    pub fn is_true(&self) -> bool {
        match &self.0 {
            Repr::Nil(_) | Repr::Undefined | Repr::False => false,
            Repr::Int(number) => *number != 0,
            Repr::Float(number) => number.get() != 0.0,
            Repr::Text(text) => !text.is_empty(),
            _ => true,
        }
    }

    /// Whether this is `()`.
    #[inline]
    pub fn is_nil(&self) -> bool {
        matches!(self.0, Repr::Nil(_))
    }

    /// Whether this is the undefined value.
    pub fn is_undefined(&self) -> bool {
        matches!(self.0, Repr::Undefined)
    }

    /// The text of a string.
    pub fn as_str(&self) -> Option<&str> {
        self.as_text().map(Text::as_str)
    }

    /// The bytes of a value that [`Bytes`] or the builtin `bytes` made.
    pub fn as_bytes(&self) -> Option<&[u8]> {
        match self.object()? {
            Object::Bytes(bytes) => Some(bytes),
            _ => None,
        }
    }

    /// The name of a symbol; that of a keyword starts with `:`. A symbol from `gensym` has none.
    pub fn as_symbol(&self) -> Option<&str> {
        self.to_symbol()?.interned_name()
    }

    /// The Rust value that [`opaque`](Self::opaque) wrapped, if it is a `T`. It also gives the
    /// version of a [`HostObject`] on one side of a [`Difference`](crate::Difference).
    pub fn as_opaque<T: Any>(&self) -> Option<&T> {
        match self.object()? {
            Object::Opaque(_, object) => object.downcast_ref(),
            Object::Instance(instance) => instance.downcast(),
            _ => None,
        }
    }

    /// The name that `type-of` gives.
    pub fn type_name(&self) -> &'static str {
        match &self.0 {
            Repr::Nil(_) | Repr::Pair(_) => "list",
            Repr::Undefined | Repr::Absent(_) | Repr::BorrowedClosure(_) | Repr::Cell(_) => {
                "undefined"
            }
            Repr::Int(_) => "integer",
            Repr::Float(_) => "float",
            Repr::Char(_) => "char",
            Repr::Symbol(symbol) if symbol.is_keyword() => "keyword",
            Repr::Symbol(_) => "symbol",
            Repr::False | Repr::True => "boolean",
            Repr::Text(_) => "string",
            Repr::Vector(_) | Repr::Block(_) => "vector",
            Repr::Record(_) | Repr::Trie(_) => "map",
            Repr::Builtin(_) | Repr::Closure(_) => self.role().map_or("function", Role::type_name),
            Repr::Scope(cell) if cell.name == Symbol::FRAME => "frame",
            Repr::Globals | Repr::Layer(_) | Repr::Scope(_) => "environment",
            Repr::Coroutine(_) => "coroutine",
            Repr::Object(object) => object.type_name(),
        }
    }

    /// How this value acts at the head of a list, or `None` if it cannot be an operator.
    pub(crate) fn role(&self) -> Option<Role> {
        match &self.0 {
            Repr::Builtin(builtin) => Some(builtin.role),
            Repr::Closure(closure) if closure.code.kind == FunctionKind::Macro => Some(Role::Macro),
            Repr::Closure(_) => Some(Role::Function),
            _ => self.host_function().map(|host| host.role),
        }
    }

    pub(crate) fn is_callable(&self) -> bool {
        self.role() == Some(Role::Function)
    }

    /// Whether calling this looks at the caller's variables by name.
    pub(crate) fn reads_frames(&self) -> bool {
        match &self.0 {
            Repr::Builtin(builtin) => builtin.reads_frames,
            Repr::Closure(closure) => closure.code.kind == FunctionKind::Dynamic,
            _ => false,
        }
    }

    #[inline]
    pub(crate) fn to_symbol(&self) -> Option<Symbol> {
        if let Repr::Symbol(symbol) = self.0 {
            Some(symbol)
        } else {
            None
        }
    }

    #[inline]
    pub(crate) fn as_text(&self) -> Option<&Text> {
        if let Repr::Text(text) = &self.0 {
            Some(text)
        } else {
            None
        }
    }

    #[inline]
    pub(crate) fn object(&self) -> Option<&Object> {
        if let Repr::Object(object) = &self.0 {
            Some(object)
        } else {
            None
        }
    }

    pub(crate) fn host_function(&self) -> Option<&HostFunction> {
        if let Object::Host(function) = self.object()? {
            Some(function)
        } else {
            None
        }
    }

    pub(crate) const fn absent(why: Absence) -> Self {
        Self(Repr::Absent(why))
    }

    /// Whether this value holds a reference count. If it does not, dropping it does nothing.
    #[inline(always)]
    pub(crate) fn is_counted(&self) -> bool {
        use Repr::{
            Block, Cell, Closure, Coroutine, Object, Pair, Record, Scope, Text, Trie, Vector,
        };
        matches!(
            self.0,
            Pair(_)
                | Text(_)
                | Closure(_)
                | Cell(_)
                | Scope(_)
                | Object(_)
                | Vector(_)
                | Record(_)
                | Trie(_)
                | Block(_)
                | Coroutine(_)
        )
    }

    /// A clone that is sure to be inlined, for hot paths.
    #[inline(always)]
    pub(crate) fn copy(&self) -> Self {
        if !self.is_counted() {
            return Self(self.0.copy_plain());
        }
        std::hint::cold_path();
        self.clone_counted()
    }

    /// A [`copy`](Self::copy) for values that are often lists. It saves those a call, and costs the
    /// others one test more.
    #[inline(always)]
    pub(crate) fn copy_list(&self) -> Self {
        if let Repr::Pair(pair) = &self.0 {
            Self(Repr::Pair(pair.clone()))
        } else {
            self.copy()
        }
    }

    #[inline(never)]
    fn clone_counted(&self) -> Self {
        Self(self.0.clone())
    }

    #[inline(always)]
    pub(crate) fn closure(&self) -> Option<&Closure> {
        if let Repr::Closure(closure) = &self.0 {
            Some(closure)
        } else {
            None
        }
    }

    #[inline(always)]
    pub(crate) fn borrowed_closure(&self) -> Option<BorrowedClosure> {
        if let Repr::BorrowedClosure(borrowed) = self.0 {
            Some(borrowed)
        } else {
            None
        }
    }

    #[inline(always)]
    pub(crate) fn cell(&self) -> Option<&Arc<Cell>> {
        if let Repr::Cell(cell) = &self.0 {
            Some(cell)
        } else {
            None
        }
    }

    /// Moves the value out and leaves `()`.
    #[inline(always)]
    pub(crate) fn take(&mut self) -> Self {
        std::mem::take(self)
    }

    /// Moves the value out on a hot path. One that is not counted is left behind as well, because
    /// reading it whole just after it was stored in two halves would stall the processor.
    #[inline(always)]
    pub(crate) fn take_quickly(&mut self) -> Self {
        if self.is_counted() {
            self.take()
        } else {
            Self(self.0.copy_plain())
        }
    }

    /// Becomes a copy of another value, if neither is counted.
    #[inline(always)]
    pub(crate) fn overwrite(&mut self, other: &Self) -> Option<()> {
        (!self.is_counted() && !other.is_counted()).then(|| self.set(other.copy()))
    }

    /// Overwrites this value. In the common case the old value has nothing to drop, and this costs
    /// one test more than a plain store.
    #[inline(always)]
    pub(crate) fn set(&mut self, value: Self) {
        if self.is_counted() {
            // This branch is not rare, but it pays for a call anyway. Marking it cold keeps the
            // setup for that call out of the other branch.
            std::hint::cold_path();
            release(std::mem::replace(self, value));
        } else {
            std::mem::forget(std::mem::replace(self, value));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_and_instructions_are_two_words() {
        assert_eq!(size_of::<Value>(), 16);
        assert_eq!(size_of::<crate::error::Result<Value>>(), 16);
        assert_eq!(size_of::<crate::bytecode::Instruction>(), 16);
    }
}

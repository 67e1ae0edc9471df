//! Equality, identity and the order of keys.

use std::cmp::Ordering;

use super::{Builtin, IdSet, Map, Object, Repr, Value, number};
use crate::error::Result;
use crate::limits::Meter;

/// After this many steps a comparison remembers which containers it has found equal, so that shared
/// structure is compared once.
const STEPS_BEFORE_REMEMBERING: usize = 256;

/// The classes of values in key order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Class {
    Undefined,
    Boolean,
    Number,
    Char,
    String,
    Bytes,
    Symbol,
    Keyword,
    Nil,
    Pair,
    Vector,
    Map,
    Tagged,
    /// Functions, environments and the like: equal only to themselves, and in no order.
    Other,
}

impl Value {
    fn class(&self) -> Class {
        match (&self.0, self.object()) {
            (Repr::Undefined, _) => Class::Undefined,
            (Repr::False | Repr::True, _) => Class::Boolean,
            (Repr::Int(_) | Repr::Float(_), _) | (_, Some(Object::Big(_))) => Class::Number,
            (Repr::Char(_), _) => Class::Char,
            (Repr::Text(_), _) => Class::String,
            (_, Some(Object::Bytes(_))) => Class::Bytes,
            (Repr::Symbol(symbol), _) if symbol.is_keyword() => Class::Keyword,
            (Repr::Symbol(_), _) => Class::Symbol,
            (Repr::Nil(_), _) => Class::Nil,
            (Repr::Pair(_), _) => Class::Pair,
            (Repr::Vector(_), _) => Class::Vector,
            (Repr::Record(_) | Repr::Trie(_), _) => Class::Map,
            (_, Some(Object::Tagged(..))) => Class::Tagged,
            _ => Class::Other,
        }
    }

    /// A number for the class, to hash.
    pub(super) fn class_number(&self) -> u64 {
        self.class() as u64
    }

    pub(super) fn has_order(&self) -> bool {
        self.class() != Class::Other
    }

    /// Whether `==` can tell this from an equal value.
    pub(crate) fn has_identity(&self) -> bool {
        self.is_counted() && self.class() >= Class::Pair
    }

    /// Whether nothing can tell the two apart. It is Lisp's `==`, except that a host can tell a
    /// `()` that was its `false` from one that was its `None`.
    pub(crate) fn is(&self, other: &Self) -> bool {
        match (&self.0, &other.0) {
            (Repr::Nil(a), Repr::Nil(b)) => a == b,
            (Repr::Int(a), Repr::Int(b)) => a == b,
            (Repr::Float(a), Repr::Float(b)) => a == b,
            (Repr::Char(a), Repr::Char(b)) => a == b,
            (Repr::Symbol(a), Repr::Symbol(b)) => a == b,
            (Repr::Builtin(a), Repr::Builtin(b)) => std::ptr::eq(*a, *b),
            (Repr::Layer(a), Repr::Layer(b)) => a == b,
            (Repr::Absent(a), Repr::Absent(b)) => a == b,
            (Repr::Scope(a), Repr::Scope(b))
            | (Repr::Cell(a), Repr::Cell(b))
            | (Repr::Coroutine(a), Repr::Coroutine(b)) => a.id == b.id,
            _ if self.is_counted() && self.address() == other.address() => true,
            (Repr::Text(a), Repr::Text(b)) => a.len() == b.len() && a.compare(b).is_eq(),
            (Repr::Object(a), Repr::Object(b)) => match (&**a, &**b) {
                (Object::Big(a), Object::Big(b)) => a == b,
                (Object::Bytes(a), Object::Bytes(b)) => a == b,
                (Object::Package(a), Object::Package(b)) => a == b,
                _ => false,
            },
            (a, b) => !self.is_counted() && std::mem::discriminant(a) == std::mem::discriminant(b),
        }
    }

    /// The bytes that comparing this atom may have to read.
    pub(crate) fn comparison_bytes(&self) -> usize {
        match (&self.0, self.object()) {
            (Repr::Text(text), _) => text.len(),
            (Repr::Symbol(symbol), _) => symbol.interned_name().map_or(0, str::len),
            (_, Some(Object::Big(number))) => (number.bits() / 8) as usize,
            (_, Some(Object::Bytes(bytes))) => bytes.len(),
            _ => 0,
        }
    }
}

/// Lisp's `=`.
#[inline(always)]
pub(crate) fn equal(a: &Value, b: &Value, meter: &mut Meter) -> Result<bool> {
    if let (Repr::Int(a), Repr::Int(b)) = (&a.0, &b.0) {
        return Ok(a == b);
    }
    std::hint::cold_path();
    if let Repr::Symbol(b) = b.0 {
        Ok(a.to_symbol() == Some(b))
    } else {
        equal_structure(a, b, meter)
    }
}

/// Lisp's `==`.
#[inline(always)]
pub(crate) fn identical(a: &Value, b: &Value, meter: &mut Meter) -> Result<bool> {
    if let Repr::Symbol(b) = b.0 {
        return Ok(a.to_symbol() == Some(b));
    }
    meter
        .scan(a.comparison_bytes())
        .map(|()| a.is(b) || a.is_nil() && b.is_nil())
}

#[inline(never)]
fn equal_structure(a: &Value, b: &Value, meter: &mut Meter) -> Result<bool> {
    compare(a, b, Goal::Equality, |bytes| meter.scan(bytes)).map(Ordering::is_eq)
}

/// The order of keys. Values that have none come out unequal, in no meaningful order.
#[inline]
pub(crate) fn order(a: &Value, b: &Value) -> Ordering {
    match (&a.0, &b.0) {
        (Repr::Int(a), Repr::Int(b)) => a.cmp(b),
        (Repr::Text(a), Repr::Text(b)) => a.compare(b),
        (Repr::Symbol(a), Repr::Symbol(b)) if a.is_keyword() == b.is_keyword() => a.by_name(*b),
        _ => {
            let Ok(ordering) =
                compare(a, b, Goal::Order, |_| Ok::<_, std::convert::Infallible>(()));
            ordering
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Goal {
    Order,
    /// Only whether the values are equal matters, so the entries of maps may come in any order.
    Equality,
}

/// The parts of two containers side by side. A missing part is less than any other.
type Parts<'a> = Box<dyn Iterator<Item = (Option<&'a Value>, Option<&'a Value>)> + 'a>;

enum Pending<'a> {
    /// The rests of two lists, and whether the pairs before them can be met only once.
    Tails(&'a Value, &'a Value, bool),
    Parts(Parts<'a>),
}

/// The parts that decide between two containers of one class, without those in shared nodes.
fn parts_to_compare<'a>(a: &'a Value, b: &'a Value, goal: Goal) -> Option<Parts<'a>> {
    let unequal = || Box::new(std::iter::once((None, Some(b))));
    let lengths = [a, b].map(|value| value.as_map().map(Map::len));
    Some(match (&a.0, &b.0) {
        (Repr::Vector(a), Repr::Vector(b)) if goal == Goal::Equality && a.len() != b.len() => {
            unequal()
        }
        (Repr::Vector(a), Repr::Vector(b)) => Box::new(a.unshared(b).map(|(_, a, b)| (a, b))),
        _ if goal == Goal::Equality && lengths[0] != lengths[1] => unequal(),
        (Repr::Trie(a), Repr::Trie(b)) if goal == Goal::Equality => match a.side_by_side(b) {
            Some(parts) => Box::new(parts.map(|(a, b)| (Some(a), Some(b)))),
            None => unequal(),
        },
        _ => {
            let [a, b] = [a.parts()?, b.parts()?].map(|parts| parts.map(Some).chain([None]));
            Box::new(a.zip(b).filter(|(a, b)| a.is_some() || b.is_some()))
        }
    })
}

/// Compares depth first. `scan` is told the work in bytes, and may end it.
///
/// Values have no cycles and the first difference ends the comparison, so two containers that are
/// met a second time were equal. Remembering them makes shared structure linear to compare.
fn compare<'a, E>(
    mut a: &'a Value,
    mut b: &'a Value,
    goal: Goal,
    mut scan: impl FnMut(usize) -> Result<(), E>,
) -> Result<Ordering, E> {
    let mut pending = Vec::new();
    let mut met = IdSet::default();
    // Whether `a` and `b` are halves of two pairs that cannot be met again.
    let mut is_met_once = false;
    for step in 0.. {
        let ordering = shallow(a, b);
        scan(a.comparison_bytes().min(b.comparison_bytes()) + 64 * usize::from(step > 0))?;
        if ordering.is_ne() {
            return Ok(ordering);
        }
        let remembers = step > STEPS_BEFORE_REMEMBERING;
        let mut is_new = || {
            let has_one_owner = |value: &Value| value.link().is_some_and(|link| link.owners == 1);
            is_met_once && has_one_owner(a) && has_one_owner(b)
                || met.insert((a.address(), b.address()))
        };
        if a.has_identity() && a.address() != b.address() && (!remembers || is_new()) {
            if let (Some(left), Some(right)) = (a.as_pair(), b.as_pair()) {
                is_met_once = remembers;
                if left.0.is_counted() || !left.0.is(right.0) {
                    pending.push(Pending::Tails(left.1, right.1, remembers));
                    (a, b) = (left.0, right.0);
                } else {
                    (a, b) = (left.1, right.1);
                }
                continue;
            }
            pending.extend(parts_to_compare(a, b, goal).map(Pending::Parts));
        }
        (a, b, is_met_once) = loop {
            match pending.pop() {
                None => return Ok(Ordering::Equal),
                Some(Pending::Tails(left, right, is_met_once)) => break (left, right, is_met_once),
                Some(Pending::Parts(mut parts)) => match parts.next() {
                    None => {}
                    Some((Some(left), Some(right))) => {
                        pending.push(Pending::Parts(parts));
                        break (left, right, false);
                    }
                    Some((left, right)) => return Ok(left.is_some().cmp(&right.is_some())),
                },
            }
        };
    }
    Ok(Ordering::Equal)
}

/// Compares everything but the parts of containers.
#[inline]
fn shallow(a: &Value, b: &Value) -> Ordering {
    let class = a.class();
    class.cmp(&b.class()).then_with(|| match (&a.0, &b.0) {
        (Repr::Text(a), Repr::Text(b)) => a.compare(b),
        (Repr::Symbol(a), Repr::Symbol(b)) => a.by_name(*b),
        (Repr::Char(a), Repr::Char(b)) => a.get().cmp(&b.get()),
        _ => match (class, a.object(), b.object()) {
            (Class::Number, ..) => number::compare(a, b).unwrap_or(Ordering::Equal),
            (Class::Boolean, ..) => a.is_true().cmp(&b.is_true()),
            (Class::Bytes, ..) => a.as_bytes().cmp(&b.as_bytes()),
            (_, Some(Object::Tagged(a, _)), Some(Object::Tagged(b, _))) => a.cmp(b),
            (Class::Other, ..) if !a.is(b) => {
                let place = |value: &Value| (value.address(), value.builtin().map(Builtin::name));
                place(a).cmp(&place(b)).then(Ordering::Less)
            }
            _ => Ordering::Equal,
        },
    })
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        order(self, other).is_eq()
    }
}

impl Eq for Value {}

macro_rules! comparable_with {
    ($($other:ty),*) => {$(
        impl PartialEq<$other> for Value {
            fn eq(&self, other: &$other) -> bool {
                order(self, &Self::from(*other)).is_eq()
            }
        }
    )*};
}

comparable_with!(i32, i64, f64, bool, char, &str);

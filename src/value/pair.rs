//! Pairs, the lists that are made of them, and the source positions that lists carry.

use triomphe::{Arc, ThinArc};

use super::heap::{bounded, release};
use super::{Repr, Value};
use crate::error::Location;
use crate::limits::charged_size;

pub(crate) struct Pair {
    pub car: Value,
    pub cdr: Value,
    /// Set on the first pair of a list that was read, so positions follow code through macros and
    /// `eval`.
    pub origin: Option<Origin>,
}

/// Where a list was written, and the byte range of each of its items.
#[derive(Clone)]
pub(crate) struct Origin(ThinArc<Location, (u32, u32)>);

impl Origin {
    pub fn new(list: Location, items: &[(u32, u32)]) -> Self {
        Self(ThinArc::from_header_and_slice(list, items))
    }

    pub fn list(&self) -> &Location {
        &self.0.header.header
    }

    pub fn items(&self) -> &[(u32, u32)] {
        &self.0.slice
    }

    /// The origin of the same list with one more item in front.
    pub fn with_head_repeated(&self) -> Self {
        let items = self.items();
        Self::new(
            self.list().clone(),
            &[&items[..items.len().min(1)], items].concat(),
        )
    }

    pub fn item(&self, index: usize) -> Option<Location> {
        let &(start, end) = self.items().get(index)?;
        Some(self.list().source().locate(start as usize..end as usize))
    }
}

impl Pair {
    /// What one pair takes on the heap.
    pub const BYTES: usize = charged_size::<Self>(48);

    /// Takes the pair apart without running its destructor, which would have nothing left to do.
    #[inline(always)]
    pub fn into_parts(mut self) -> (Value, Value) {
        let parts = (self.car.take(), self.cdr.take());
        self.origin = None;
        std::mem::forget(self);
        parts
    }
}

impl Drop for Pair {
    fn drop(&mut self) {
        if self.car.is_counted() || self.cdr.is_counted() {
            bounded([self.car.take(), self.cdr.take()], |parts| {
                parts.into_iter().for_each(release);
            });
        }
    }
}

impl Value {
    /// A pair.
    #[inline]
    pub fn cons(car: impl Into<Self>, cdr: impl Into<Self>) -> Self {
        Self(Repr::Pair(Arc::new(Pair {
            car: car.into(),
            cdr: cdr.into(),
            origin: None,
        })))
    }

    /// A proper list.
    pub fn list<T: Into<Self>>(items: impl IntoIterator<Item = T>) -> Self {
        Self::list_onto(
            items.into_iter().map(T::into).collect::<Vec<_>>(),
            Self::NIL,
        )
    }

    /// The two halves of a pair.
    #[inline]
    pub fn as_pair(&self) -> Option<(&Self, &Self)> {
        if let Repr::Pair(pair) = &self.0 {
            Some((&pair.car, &pair.cdr))
        } else {
            None
        }
    }

    /// The items of a list, without the tail of a dotted one. Other values have none.
    pub fn iter(&self) -> impl Iterator<Item = &Self> + Clone {
        self.items()
    }

    #[inline]
    pub(crate) fn items(&self) -> Items<'_> {
        Items { rest: self }
    }

    #[inline]
    pub(crate) fn list_onto(
        items: impl IntoIterator<Item = Self, IntoIter: DoubleEndedIterator>,
        tail: Self,
    ) -> Self {
        items
            .into_iter()
            .rfold(tail, |rest, item| Self::cons(item, rest))
    }

    /// Follows the `car` and `cdr` steps of a [`Primitive::Cxr`](super::Primitive::Cxr). A list
    /// that ends too early gives `()`. If a step meets any other value that is not a pair, or
    /// `self` is `()`, that value is the error.
    #[inline(always)]
    pub(crate) fn follow(&self, mut path: u8) -> Result<&Self, &Self> {
        let mut at = self;
        while path > 1 {
            let Some((car, cdr)) = at.as_pair() else {
                return if at.is_nil() && !self.is_nil() {
                    Ok(at)
                } else {
                    Err(at)
                };
            };
            at = if path & 1 == 0 { car } else { cdr };
            path >>= 1;
        }
        Ok(at)
    }

    /// Where a list was written, if it was [read](crate::Environment::read).
    pub fn location(&self) -> Option<&Location> {
        self.origin().map(Origin::list)
    }

    pub(crate) fn origin(&self) -> Option<&Origin> {
        if let Repr::Pair(pair) = &self.0 {
            pair.origin.as_ref()
        } else {
            None
        }
    }

    /// Marks a list that was just made as written at `origin`.
    pub(crate) fn written_at(mut self, origin: Option<Origin>) -> Self {
        if let Repr::Pair(pair) = &mut self.0
            && let Some(pair) = Arc::get_mut(pair)
        {
            pair.origin = origin;
        }
        self
    }
}

/// An iterator over the items of a list.
#[derive(Clone)]
pub(crate) struct Items<'a> {
    /// What has not been visited. At the end it is `()` or the tail of a dotted list.
    pub rest: &'a Value,
}

impl<'a> Iterator for Items<'a> {
    type Item = &'a Value;

    #[inline]
    fn next(&mut self) -> Option<&'a Value> {
        let item;
        (item, self.rest) = self.rest.as_pair()?;
        Some(item)
    }
}

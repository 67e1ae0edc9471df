//! Sequences: what lists and vectors have in common.

use super::Vector;
use crate::error::Result;
use crate::limits::Meter;
use crate::value::{Object, Pair, Repr, Value};

/// A function that is given a sequence mostly gives one of the same kind.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum SequenceKind {
    List,
    Vector,
}

impl SequenceKind {
    /// `()` is both, and counts as a list.
    #[inline]
    pub fn of(sequence: &Value) -> Self {
        match sequence.0 {
            Repr::Vector(_) => Self::Vector,
            _ => Self::List,
        }
    }

    /// A sequence of this kind, paid for first.
    pub fn build(self, items: Vec<Value>, meter: &mut Meter) -> Result<Value> {
        match self {
            Self::List => {
                meter.reserve_each(items.len(), Pair::BYTES)?;
                Ok(Value::list_onto(items, Value::NIL))
            }
            Self::Vector => {
                meter.reserve(items.len() * Vector::ITEM_BYTES + Vector::OVERHEAD)?;
                Ok(Value::vector(items))
            }
        }
    }
}

impl Value {
    /// This value, if it is a list or a vector. A list may still turn out to be dotted.
    #[inline]
    pub(crate) fn sequence(&self) -> Result<&Self> {
        match (&self.0, self.object()) {
            (Repr::Nil(_) | Repr::Pair(_) | Repr::Vector(_), _) | (_, Some(Object::Range(_))) => {
                Ok(self)
            }
            _ => Err(self.unexpected("a list or a vector")),
        }
    }

    /// Copies the items of a vector or a proper list, and charges the meter for the copy.
    pub(crate) fn sequence_to_vec(&self, meter: &mut Meter) -> Result<Vec<Self>> {
        let Some(vector) = self.sequence()?.as_vector() else {
            return self.to_vec(meter);
        };
        meter.reserve_each(vector.len(), 2 * size_of::<Self>())?;
        let mut items = Vec::with_capacity(vector.len());
        vector.iter().for_each(|item| items.push(item.copy()));
        Ok(items)
    }

    /// The items of a vector or a list, without the tail of a dotted one. The caller pays for them.
    pub(crate) fn sequence_items(&self) -> Result<impl Iterator<Item = &Self>> {
        let vector = self.sequence()?.as_vector();
        Ok(self
            .items()
            .chain(vector.into_iter().flat_map(Vector::iter)))
    }
}

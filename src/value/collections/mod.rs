//! Persistent vectors, maps and text.
//!
//! | Operation | Vector | Map |
//! |---|---|---|
//! | Clone, length | O(1) | O(1) |
//! | Get, set, add | O(log n) | O(log n) comparisons |
//!
//! A collection that only one value holds is changed in place.

mod map;
mod text;
mod vector;

pub(crate) use map::{Key, Map};
pub(crate) use text::Text;
pub(crate) use vector::Vector;

use super::{Object, Value};

impl Value {
    /// What a vector, a map or a tagged value holds, in printed order.
    pub(crate) fn parts(&self) -> Option<Box<dyn Iterator<Item = &Self> + '_>> {
        match self.object()? {
            Object::Vector(vector) => Some(Box::new(vector.iter())),
            Object::Map(map) => Some(Box::new(map.iter().flat_map(|(key, value)| [key, value]))),
            Object::Tagged(_, content) => Some(Box::new(std::iter::once(&**content))),
            _ => None,
        }
    }
}

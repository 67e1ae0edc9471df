//! Persistent vectors, maps and text.
//!
//! | Operation | Vector | Record | Trie | Text |
//! |---|---|---|---|---|
//! | Clone, length | O(1) | O(1) | O(1) | O(1) |
//! | Get, set | O(log n) | O(1) | O(log n) | O(log n) to get |
//! | Add | O(log n) at the end | O(1) | O(log n) | what is appended |
//! | Iterate in order | O(n) | O(n) | O(n log n), then O(n) | O(n) |
//! | Compare two versions | what differs | O(1) | what differs | what differs |
//!
//! The logarithms are to base 64 or 32, and a record has at most 16 fields.
//!
//! A node with one owner is changed in place, and any other is copied first. Whether a node has one
//! owner can depend on what other threads hold, so the limits must not see the difference. Each
//! change therefore adds the size of its whole path to a count named `copied`, as if nothing had
//! been changed in place.

mod key;
mod map;
mod node;
mod ordering;
mod path;
mod record;
mod sequence;
mod text;
mod trie;
mod vector;

pub(crate) use map::Map;
pub(crate) use path::{Accessor, SET_IN, SET_PART};
pub(crate) use record::Record;
pub(crate) use sequence::SequenceKind;
pub(crate) use text::Text;
pub(crate) use trie::Trie;
pub(crate) use vector::{Block, Vector};

use super::{Object, Repr, Value};

impl Value {
    /// Whether a builtin can make use of being this value's only owner.
    #[inline]
    pub(crate) fn is_changeable_in_place(&self) -> bool {
        matches!(
            self.0,
            Repr::Text(_) | Repr::Vector(_) | Repr::Record(_) | Repr::Trie(_)
        )
    }

    /// Makes this vector or map one that `==` tells from all others, as the result of a change
    /// always is. The size of its root is added to `copied`.
    pub(crate) fn unshare(&mut self, copied: &mut usize) {
        *copied += self.link().map_or(0, |link| link.target.bytes());
        match &mut self.0 {
            Repr::Vector(vector) => vector.unshare(),
            Repr::Record(record) => record.unshare(),
            Repr::Trie(trie) => trie.unshare(),
            _ => {}
        }
    }

    /// What a vector, a map or a tagged value holds, in printed order.
    pub(crate) fn parts(&self) -> Option<Box<dyn Iterator<Item = &Self> + '_>> {
        if let Some(map) = self.as_map() {
            return Some(Box::new(map.iter().flat_map(<[_; 2]>::from)));
        }
        match (&self.0, self.object()) {
            (Repr::Vector(vector), _) => Some(Box::new(vector.iter())),
            (_, Some(Object::Tagged(_, content))) => Some(Box::new(std::iter::once(&**content))),
            _ => None,
        }
    }

    /// What one node of a vector or a map holds: items, or the nodes below it.
    pub(crate) fn in_node(&self) -> Box<dyn Iterator<Item = &Self> + '_> {
        match &self.0 {
            Repr::Vector(vector) => Box::new(vector.slots().iter().map(|slot| &**slot)),
            Repr::Block(block) => Box::new(block.slots().iter().map(|slot| &**slot)),
            Repr::Record(record) => Box::new(record.iter().map(|(_, value)| value)),
            Repr::Trie(trie) => Box::new(
                trie.slots()
                    .iter()
                    .flat_map(|slot| [&*slot.key, &slot.value]),
            ),
            _ => Box::new(std::iter::empty()),
        }
    }

    /// The nodes directly below this node of a large vector or map.
    pub(crate) fn child_nodes(&self) -> Box<dyn Iterator<Item = &Self> + '_> {
        match &self.0 {
            Repr::Vector(_) | Repr::Block(_) => Box::new(
                self.in_node()
                    .take_while(|slot| matches!(slot.0, Repr::Block(_))),
            ),
            Repr::Trie(trie) => Box::new(trie.children()),
            _ => Box::new(std::iter::empty()),
        }
    }
}

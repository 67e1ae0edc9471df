//! Persistent vectors: a shallow trie whose leaves hold the items inline.
//!
//! An index is read as digits in base [`WIDTH`], and each digit chooses a slot on the way down. The
//! slots of a branch are smaller vectors, all full but the last. With a width of 4, this would be
//! the vector of `a` to `f`:
//!
//! ```text
//!            [ * | * ]              index 5 is 11 in base 4
//!             /     \
//!   [a b c d]        [e f _ _]
//! ```
//!
//! A change copies the nodes on its path that another version shares, and no others.

use super::node::Node;
use crate::value::{Link, Links, Repr, Traced, Value};

const BITS: u32 = 5;
const WIDTH: usize = 1 << BITS;

/// A vector is never empty: the empty one is `()`.
#[derive(Clone)]
pub(crate) struct Vector(Node<Header, Value>);

#[derive(Clone, Copy)]
struct Header {
    /// The number of items. The last node of each level may have spare slots, which hold `()`.
    len: usize,
    /// How far an index is shifted right to give its digit for this node. It is 0 in a leaf.
    shift: u32,
}

impl Vector {
    /// What one item takes on the heap, with its share of the nodes.
    pub const ITEM_BYTES: usize = size_of::<Value>() + 2;
    /// What a vector takes besides its items.
    pub const OVERHEAD: usize = Node::<Header, Value>::bytes_with(0);

    /// The vector of the items, unless there are none.
    pub fn new(items: impl Iterator<Item = Value>) -> Option<Self> {
        let mut items = items.fuse();
        let mut buffer = Vec::with_capacity(items.size_hint().0.min(WIDTH));
        let mut next_leaf = || {
            buffer.extend(items.by_ref().take(WIDTH));
            let len = buffer.len();
            (len > 0).then(|| Self(Node::new(Header { len, shift: 0 }, buffer.drain(..))))
        };
        let first = next_leaf()?;
        let Some(second) = next_leaf() else {
            return Some(first);
        };
        let mut level: Vec<_> = [first, second]
            .into_iter()
            .chain(std::iter::from_fn(next_leaf))
            .collect();
        while level.len() > 1 {
            level = level.chunks(WIDTH).map(Self::branch).collect();
        }
        level.pop()
    }

    pub fn single(item: Value) -> Self {
        Self(Node::new(
            Header { len: 1, shift: 0 },
            std::iter::once(item),
        ))
    }

    fn branch(children: &[Self]) -> Self {
        let len = children.iter().map(Self::len).sum();
        let shift = children[0].shift() + BITS;
        Self(Node::new(
            Header { len, shift },
            children.iter().cloned().map(Value::from),
        ))
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.0.header().len
    }

    #[inline(always)]
    fn shift(&self) -> u32 {
        self.0.header().shift
    }

    /// The slot that an index leads to in this node.
    #[inline(always)]
    fn slot_for(&self, index: usize) -> Option<&Value> {
        self.0.slots().get((index >> self.shift()) % WIDTH)
    }

    /// The leaf that holds an index, which must be in range.
    #[inline(always)]
    fn leaf_for(&self, index: usize) -> Option<&Self> {
        let mut node = self;
        while node.shift() != 0 {
            node = node.slot_for(index)?.as_vector()?;
        }
        Some(node)
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Option<&Value> {
        if index >= self.len() {
            return None;
        }
        self.leaf_for(index)?.0.slots().get(index % WIDTH)
    }

    /// The items of a leaf.
    fn leaf_items(&self) -> &[Value] {
        &self.0.slots()[..self.len()]
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &Value> + Clone {
        (0..self.len())
            .step_by(WIDTH)
            .filter_map(|start| self.leaf_for(start))
            .flat_map(Self::leaf_items)
    }

    /// Gives `change` the item at an index, or gives `None` if there is none. The size of the path
    /// to it is added to `copied`, whether or not the path had to be copied.
    #[inline(always)]
    pub fn update<R>(
        &mut self,
        index: usize,
        copied: &mut usize,
        change: impl FnOnce(&mut Value, &mut usize) -> R,
    ) -> Option<R> {
        if index >= self.len() {
            return None;
        }
        self.update_within(index, copied, change)
    }

    fn update_within<R>(
        &mut self,
        index: usize,
        copied: &mut usize,
        change: impl FnOnce(&mut Value, &mut usize) -> R,
    ) -> Option<R> {
        let shift = self.shift();
        *copied += self.0.bytes();
        self.0.edit(
            |node| match node.slice_mut().get_mut((index >> shift) % WIDTH)? {
                item if shift == 0 => Some(change(item, copied)),
                Value(Repr::Vector(child)) => child.update_within(index, copied, change),
                _ => None,
            },
        )
    }

    /// Adds an item at the end. The size of the path to it is added to `copied`.
    pub fn push(&mut self, item: Value, copied: &mut usize) {
        if self.len() >> self.shift() == WIDTH {
            *self = Self::branch(std::slice::from_ref(self));
        }
        let Header { len, shift } = *self.0.header();
        let position = len >> shift;
        if position == self.0.slots().len() {
            self.0.rearrange((2 * position).clamp(4, WIDTH), |at| {
                (at < position).then_some(at)
            });
        }
        *copied += self.0.bytes();
        self.0.edit(|node| {
            node.header_mut().len += 1;
            match &mut node.slice_mut()[position] {
                Value(Repr::Vector(child)) if shift > 0 => child.push(item, copied),
                spare => *spare = (0..shift / BITS).fold(item, Self::wrap),
            }
        });
    }

    /// The most that a change to one item can have to copy.
    pub fn path_bytes(&self) -> usize {
        self.0.bytes() + (self.shift() / BITS) as usize * Node::<Header, Value>::bytes_with(WIDTH)
    }

    /// A node at so many levels above the leaves, whose only slot is `content`.
    fn wrap(content: Value, level: u32) -> Value {
        Self(Node::new(
            Header {
                len: 1,
                shift: level * BITS,
            },
            std::iter::once(content),
        ))
        .into()
    }

    pub(super) fn unshare(&mut self) {
        self.0.edit(|_| ());
    }

    pub(super) fn slots(&self) -> &[Value] {
        self.0.slots()
    }

    /// The nodes directly below this one.
    pub(super) fn children(&self) -> impl Iterator<Item = &Value> {
        self.0
            .slots()
            .iter()
            .take_while(|slot| self.shift() > 0 && !slot.is_nil())
    }

    /// Each index at which two vectors do not share a leaf, in order, with the items there. One item
    /// is missing where one vector is longer. Shared nodes cost nothing to pass.
    pub fn unshared<'a>(
        &'a self,
        other: &'a Self,
    ) -> impl Iterator<Item = (usize, Option<&'a Value>, Option<&'a Value>)> {
        let mut next = 0;
        let leaves = std::iter::from_fn(move || {
            while let Some(shared) = self.shared_node_at(next, other) {
                next += shared.len().next_multiple_of(WIDTH);
            }
            let start = next;
            next += WIDTH;
            (start < self.len().max(other.len())).then_some(start)
        });
        leaves.flat_map(move |start| {
            let [ours, theirs] = [self, other].map(|vector| {
                let leaf = vector.leaf_for(start).filter(|_| start < vector.len());
                leaf.map_or(&[][..], Self::leaf_items)
            });
            (0..ours.len().max(theirs.len()))
                .map(move |at| (start + at, ours.get(at), theirs.get(at)))
        })
    }

    /// The highest node on the way to an index that both vectors have.
    fn shared_node_at<'a>(&'a self, index: usize, other: &'a Self) -> Option<&'a Self> {
        if index >= self.len().min(other.len()) {
            return None;
        }
        let mut nodes = [self, other];
        while nodes[0].0.address() != nodes[1].0.address() {
            let highest = nodes[0].shift().max(nodes[1].shift());
            for node in nodes.iter_mut().filter(|node| node.shift() == highest) {
                *node = node.slot_for(index).filter(|_| highest > 0)?.as_vector()?;
            }
        }
        Some(nodes[0])
    }

    pub fn link(&self) -> Link<'_> {
        self.0.link(self)
    }
}

impl Traced for Vector {
    fn bytes(&self) -> usize {
        self.0.bytes()
    }

    fn trace<'a>(&'a self, links: &mut Links<'a>) {
        links.values(self.0.slots());
    }
}

impl From<Vector> for Value {
    fn from(vector: Vector) -> Self {
        Self(Repr::Vector(vector))
    }
}

impl Value {
    /// A vector, or `()` if there are no items.
    pub fn vector<T: Into<Self>>(items: impl IntoIterator<Item = T>) -> Self {
        Vector::new(items.into_iter().map(T::into)).into()
    }

    #[inline(always)]
    pub(crate) fn as_vector(&self) -> Option<&Vector> {
        if let Repr::Vector(vector) = &self.0 {
            Some(vector)
        } else {
            None
        }
    }

    #[inline(always)]
    pub(crate) fn vector_mut(&mut self) -> Option<&mut Vector> {
        if let Repr::Vector(vector) = &mut self.0 {
            Some(vector)
        } else {
            None
        }
    }

    /// This integer as an index. A negative one becomes an index that no vector has.
    #[inline(always)]
    pub(crate) fn as_index(&self) -> Option<usize> {
        let Repr::Int(index) = self.0 else {
            return None;
        };
        usize::try_from(index as u64).ok()
    }

    /// The item at an index, if this is a vector that has one.
    #[inline(always)]
    pub(crate) fn vector_item(&self, index: &Self) -> Option<&Self> {
        self.as_vector()?.get(index.as_index()?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn numbers(vector: &Vector) -> Vec<usize> {
        vector.iter().map(|item| item.to().unwrap()).collect()
    }

    fn counting_to(length: usize) -> Vector {
        Vector::new((0..length).map(Value::from)).unwrap()
    }

    fn set(vector: &mut Vector, index: usize, item: usize) {
        vector
            .update(index, &mut 0, |old, _| *old = item.into())
            .unwrap();
    }

    #[test]
    fn it_agrees_with_a_vec_as_it_grows_and_snapshots_stay() {
        let mut vector = counting_to(1);
        let mut model = vec![0];
        let mut snapshots = Vec::new();
        for turn in 1..WIDTH * WIDTH * 2 + 5 {
            vector.push(turn.into(), &mut 0);
            model.push(turn);
            let index = turn * 7919 % model.len();
            set(&mut vector, index, turn * 3);
            model[index] = turn * 3;
            if turn % 97 == 0 || (turn + 1).is_power_of_two() || turn.is_power_of_two() {
                snapshots.push((vector.clone(), model.clone()));
            }
        }
        for (vector, model) in snapshots {
            assert_eq!(numbers(&vector), model);
            assert!((0..model.len()).all(|index| vector.get(index) == Some(&model[index].into())));
            assert!(vector.get(model.len()).is_none());
        }
    }

    #[test]
    fn one_that_was_built_at_once_can_grow() {
        for length in [
            1,
            3,
            WIDTH - 1,
            WIDTH,
            WIDTH + 1,
            WIDTH * WIDTH,
            WIDTH * WIDTH + 1,
            WIDTH.pow(3),
        ] {
            let mut vector = counting_to(length);
            (length..length + 70).for_each(|item| vector.push(item.into(), &mut 0));
            assert_eq!(numbers(&vector), (0..length + 70).collect::<Vec<_>>());
        }
    }

    #[test]
    fn a_change_is_in_place_unless_the_vector_is_shared() {
        let mut vector = counting_to(5_000);
        let place_of = |vector: &Vector| std::ptr::from_ref(vector.get(7).unwrap());
        let first = place_of(&vector);
        set(&mut vector, 7, 0);
        assert_eq!(place_of(&vector), first);
        let _snapshot = vector.clone();
        set(&mut vector, 7, 1);
        assert_ne!(place_of(&vector), first);
    }

    #[test]
    fn only_the_leaves_that_differ_are_unshared() {
        for length in [WIDTH * 3 + 1, WIDTH * WIDTH, WIDTH.pow(3) + 9] {
            let old = counting_to(length);
            let mut new = old.clone();
            set(&mut new, WIDTH + 2, 0);
            new.push(0.into(), &mut 0);
            for (a, b) in [(&old, &new), (&new, &old)] {
                assert!(a.unshared(b).count() <= 2 * WIDTH);
                let differing = a
                    .unshared(b)
                    .filter(|(_, a, b)| a != b)
                    .map(|(index, ..)| index);
                assert_eq!(differing.collect::<Vec<_>>(), [WIDTH + 2, length]);
            }
        }
    }
}

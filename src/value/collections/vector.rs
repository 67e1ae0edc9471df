//! Persistent vectors: a shallow trie whose leaves hold the items inline.
//!
//! An index is read as digits in base [`WIDTH`], and each digit chooses a slot on the way down. The
//! root has only the slots that it needs, so a short vector is one small allocation. The nodes
//! below it are [`Block`]s of one size, which need no check of bounds. With a width of 4, this
//! would be the vector of `a` to `f`:
//!
//! ```text
//!            [ * | * ]              index 5 is 11 in base 4
//!             /     \
//!   [a b c d]        [e f _ _]
//! ```
//!
//! A change copies the nodes on its path that another version shares, and no others.

use triomphe::Arc;

use super::node::Node;
use crate::limits::WORD;
use crate::limits::charged_size;
use crate::value::{Held, Link, Links, Repr, Traced, Value};

const BITS: u32 = 6;
const WIDTH: usize = 1 << BITS;

/// A vector is never empty: the empty one is `()`.
#[derive(Clone)]
pub(crate) struct Vector(Node<Header, Held, 16>);

#[derive(Clone, Copy)]
struct Header {
    /// The number of items. The slots past the last hold `()`.
    len: usize,
    /// How far an index is shifted right to give its slot in the root. It is 0 if the root holds
    /// the items themselves.
    shift: u32,
}

/// Items, or the blocks of the next level.
#[derive(Clone)]
pub(crate) struct Block([Held; WIDTH]);

impl Block {
    const BYTES: usize = size_of::<Self>() + WORD;

    /// A block of as many of the slots as fit.
    fn of(slots: &mut impl Iterator<Item = Held>) -> Held {
        Value(Repr::Block(Arc::new(Self(std::array::from_fn(|_| {
            slots.next().unwrap_or_default()
        })))))
        .into()
    }

    pub(super) fn slots(&self) -> &[Held] {
        &self.0
    }

    /// Changes a block for this owner alone.
    #[inline(always)]
    fn edit(block: &mut Arc<Self>) -> Option<&mut [Held; WIDTH]> {
        if !block.is_unique() {
            Self::replace_by_copy(block);
        }
        Arc::get_mut(block).map(|block| &mut block.0)
    }

    #[cold]
    #[inline(never)]
    fn replace_by_copy(block: &mut Arc<Self>) {
        block.fetch_counts();
        *block = Arc::new(Self::clone(block));
    }

    /// Reads the items' reference counts, which are about to change. Plain reads wait for memory
    /// all at once, whereas atomic updates would wait for it one after the other.
    fn fetch_counts(&self) {
        let counted = self.0.iter().filter(|item| item.is_counted());
        let owners = counted
            .filter_map(|item| item.link())
            .map(|link| link.owners);
        std::hint::black_box(owners.fold(0, usize::wrapping_add));
    }
}

/// The slots of the block that is in a slot.
#[inline(always)]
fn below(slot: &Value) -> Option<&[Held; WIDTH]> {
    if let Repr::Block(block) = &slot.0 {
        Some(&block.0)
    } else {
        None
    }
}

impl Vector {
    /// What one item takes on the heap, with its share of the nodes.
    pub const ITEM_BYTES: usize = size_of::<Value>() + 2;
    /// What a vector takes besides its items.
    pub const OVERHEAD: usize = charged_size::<(Header, usize)>(32);

    /// The vector of the items, unless there are none.
    pub fn new(items: impl Iterator<Item = Value>) -> Option<Self> {
        let mut slots: Vec<_> = items.map(Held::from).collect();
        let mut header = Header {
            len: slots.len(),
            shift: 0,
        };
        while slots.len() > WIDTH {
            let blocks = 0..slots.len().div_ceil(WIDTH);
            let mut level = slots.into_iter();
            slots = blocks.map(|_| Block::of(&mut level)).collect();
            header.shift += BITS;
        }
        (header.len > 0).then(|| Self(Node::new(header, slots.into_iter())))
    }

    pub fn single(item: Value) -> Self {
        Self(Node::new(
            Header { len: 1, shift: 0 },
            std::iter::once(item.into()),
        ))
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.0.header().len
    }

    /// The most that a change to one item can have to copy.
    #[inline(always)]
    pub fn path_bytes(&self) -> usize {
        self.0.bytes() + self.0.header().shift as usize * (Block::BYTES / BITS as usize)
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Option<&Value> {
        let Header { len, mut shift } = *self.0.header();
        let mut slot = self.0.slots().get(index >> shift).filter(|_| index < len)?;
        while shift != 0 {
            shift -= BITS;
            slot = &below(slot)?[(index >> shift) % WIDTH];
        }
        Some(slot)
    }

    /// The slots of the node on the way to an index whose own digit is at this shift.
    fn node_for(&self, index: usize, wanted: u32) -> Option<&[Held]> {
        let Header { len, mut shift } = *self.0.header();
        let mut slots = Some(self.0.slots()).filter(|_| index < len && wanted <= shift)?;
        while shift > wanted {
            slots = below(slots.get((index >> shift) % WIDTH)?)?;
            shift -= BITS;
        }
        Some(slots)
    }

    /// The items of the leaf that begins at an index. There are none past the end.
    fn leaf(&self, start: usize) -> impl DoubleEndedIterator<Item = &Value> + Clone {
        let slots = self.node_for(start, 0).unwrap_or_default();
        slots
            .iter()
            .take(self.len().saturating_sub(start))
            .map(|item| &**item)
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &Value> + Clone {
        (0..self.len())
            .step_by(WIDTH)
            .flat_map(|start| self.leaf(start))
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
        let Header { len, mut shift } = *self.0.header();
        if index >= len {
            return None;
        }
        *copied += self.path_bytes();
        self.0.edit(
            #[inline(always)]
            |root| {
                let mut slot: &mut Value = root.slice_mut().get_mut(index >> shift)?;
                while shift != 0 {
                    shift -= BITS;
                    let Repr::Block(block) = &mut slot.0 else {
                        return None;
                    };
                    slot = &mut Block::edit(block)?[(index >> shift) % WIDTH];
                }
                Some(change(slot, copied))
            },
        )
    }

    /// Replaces an item that is not counted by a copy of another such, if that needs no node to be
    /// copied. Gives what [`update`](Self::update) would add to `copied`.
    #[inline(always)]
    pub fn overwrite(&mut self, index: usize, item: &Value) -> Option<usize> {
        let Header { len, mut shift } = *self.0.header();
        let bytes = self.path_bytes();
        self.0.edit_in_place(
            #[inline(always)]
            |root| {
                let mut slot: &mut Value = root.get_mut(index >> shift).filter(|_| index < len)?;
                while shift != 0 {
                    shift -= BITS;
                    let Repr::Block(block) = &mut slot.0 else {
                        return None;
                    };
                    slot = &mut Arc::get_mut(block)?.0[(index >> shift) % WIDTH];
                }
                slot.overwrite(item).map(|()| bytes)
            },
        )
    }

    /// Adds an item at the end. The size of the path to it is added to `copied`.
    pub fn push(&mut self, item: Value, copied: &mut usize) {
        let Header { len, mut shift } = *self.0.header();
        if len >> shift == WIDTH {
            shift += BITS;
            let block = Block::of(&mut self.0.slots().iter().cloned());
            self.0 = Node::new(Header { len, shift }, std::iter::once(block));
        }
        let position = len >> shift;
        if position == self.0.slots().len() {
            self.0.rearrange((2 * position).clamp(4, WIDTH), |at| {
                (at < position).then_some(at)
            });
        }
        *copied += self.path_bytes();
        self.0.edit(|root| {
            root.header_mut().len += 1;
            let mut slot = &mut root.slice_mut()[position];
            while shift != 0 {
                shift -= BITS;
                if slot.is_nil() {
                    *slot = Block::of(&mut std::iter::empty());
                }
                let Repr::Block(block) = &mut (**slot).0 else {
                    return;
                };
                let Some(slots) = Block::edit(block) else {
                    return;
                };
                slot = &mut slots[(len >> shift) % WIDTH];
            }
            slot.set(item);
        });
    }

    /// Removes the last of two or more items. The size of the path to it is added to `copied`.
    ///
    /// Blocks that become empty go, and so does a level, because the fingerprint relies on vectors
    /// of one length having one shape.
    pub fn pop(&mut self, copied: &mut usize) {
        let Header { len, mut shift } = *self.0.header();
        let len = len - 1;
        *copied += self.path_bytes();
        if shift != 0 && len == 1 << shift {
            let slots = self.0.slots().first().and_then(|block| below(block));
            let slots = slots.map_or(&[][..], |slots| slots).iter().cloned();
            shift -= BITS;
            self.0 = Node::new(Header { len, shift }, slots);
            return;
        }
        self.0.edit(|root| {
            root.header_mut().len = len;
            let mut slot: &mut Value = &mut root.slice_mut()[len >> shift];
            while len % (1 << shift) != 0 {
                shift -= BITS;
                let Repr::Block(block) = &mut slot.0 else {
                    return;
                };
                let Some(slots) = Block::edit(block) else {
                    return;
                };
                slot = &mut slots[(len >> shift) % WIDTH];
            }
            slot.set(Value::NIL);
        });
    }

    pub(super) fn unshare(&mut self) {
        self.0.edit(|_| ());
    }

    /// What the root holds: the items, or blocks.
    pub(super) fn slots(&self) -> &[Held] {
        self.0.slots()
    }

    /// Each index at which two vectors do not share a leaf, in order, with the items there. One
    /// item is missing where one vector is longer. Shared nodes cost nothing to pass.
    pub fn unshared<'a>(
        &'a self,
        other: &'a Self,
    ) -> impl Iterator<Item = (usize, Option<&'a Value>, Option<&'a Value>)> {
        let mut next = 0;
        let leaves = std::iter::from_fn(move || {
            while let Some(span) = self.shared_span_at(next, other) {
                next += span;
            }
            let start = next;
            next += WIDTH;
            (start < self.len().max(other.len())).then_some(start)
        });
        leaves.flat_map(move |start| {
            let [mut ours, mut theirs] = [self, other].map(|vector| vector.leaf(start));
            let side_by_side = (start..).map(move |index| (index, ours.next(), theirs.next()));
            side_by_side.take_while(|(_, ours, theirs)| ours.is_some() || theirs.is_some())
        })
    }

    /// How many indexes the highest node covers that both vectors have on the way to an index.
    fn shared_span_at(&self, index: usize, other: &Self) -> Option<usize> {
        let mut shifts = (0..=self.0.header().shift).rev().step_by(BITS as usize);
        let is_shared = |shift: &u32| {
            let nodes = self
                .node_for(index, *shift)
                .zip(other.node_for(index, *shift));
            nodes.is_some_and(|(ours, theirs)| std::ptr::eq(ours, theirs))
        };
        shifts.find(is_shared).map(|shift| WIDTH << shift)
    }

    #[inline]
    pub fn link(&self) -> Link<'_> {
        self.0.link(self)
    }
}

impl Traced for Vector {
    fn bytes(&self) -> usize {
        self.0.bytes()
    }

    fn trace<'a>(&'a self, links: &mut Links<'a>) {
        links.values(self.slots().iter().map(|slot| &**slot));
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        self.fetch_counts();
    }
}

impl Traced for Block {
    fn bytes(&self) -> usize {
        Self::BYTES
    }

    fn trace<'a>(&'a self, links: &mut Links<'a>) {
        links.values(self.0.iter().map(|slot| &**slot));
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
    fn popping_leaves_the_shape_of_a_new_vector() {
        fn blocks(slots: &[Held]) -> usize {
            let blocks_below = slots.iter().filter_map(|slot| below(slot));
            blocks_below.map(|slots| 1 + blocks(slots)).sum()
        }
        let whole = counting_to(WIDTH * WIDTH + WIDTH + 2);
        let mut vector = whole.clone();
        for length in (1..whole.len()).rev() {
            vector.pop(&mut 0);
            let fresh = counting_to(length);
            assert_eq!(blocks(vector.slots()), blocks(fresh.slots()));
            assert_eq!(Value::from(vector.clone()), Value::from(fresh));
        }
        assert_eq!(numbers(&whole), (0..whole.len()).collect::<Vec<_>>());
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

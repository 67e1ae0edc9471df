//! Persistent vectors.

use rpds::VectorSync;

use crate::value::{Family, Nested, Object, Repr, Value};

/// `rpds` boxes each element, so items are stored in chunks of this many to save allocations.
const CHUNK: usize = 16;

#[derive(Clone, Default)]
pub(crate) struct Vector {
    /// This is `None` while the vector is empty or being dropped, because even an empty `rpds`
    /// vector allocates.
    chunks: Nested<Option<VectorSync<[Value; CHUNK]>>>,
    length: usize,
    pub family: Family,
}

impl Vector {
    /// What one item takes on the heap.
    pub const ITEM_BYTES: usize = 18;
    /// What the smallest vector takes, and what a change allocates at most in one of ordinary size.
    pub const CHANGE_BYTES: usize = 512;

    pub fn len(&self) -> usize {
        self.length
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<&Value> {
        self.chunks
            .as_ref()
            .filter(|_| index < self.length)?
            .get(index / CHUNK)
            .map(|chunk| &chunk[index % CHUNK])
    }

    pub fn iter(&self) -> impl Iterator<Item = &Value> {
        self.chunks.iter().flatten().flatten().take(self.length)
    }

    /// Replaces an item, or adds one if `index` is past the end.
    pub fn put(&mut self, index: usize, item: Value) {
        let chunks = self.chunks.get_or_insert_with(VectorSync::new_sync);
        let index = index.min(self.length);
        match chunks.get_mut(index / CHUNK) {
            Some(chunk) => chunk[index % CHUNK].set(item),
            None => chunks.push_back_mut(chunk(&mut std::iter::once(item))),
        }
        self.length = self.length.max(index + 1);
    }
}

fn chunk(items: &mut impl Iterator<Item = Value>) -> [Value; CHUNK] {
    std::array::from_fn(|_| items.next().unwrap_or_default())
}

impl Value {
    /// A vector, or `()` if there are no items.
    pub fn vector<T: Into<Self>>(items: impl IntoIterator<Item = T>) -> Self {
        let mut vector = Vector::default();
        let mut length = 0;
        let mut items = items
            .into_iter()
            .map(T::into)
            .inspect(|_| length += 1)
            .fuse()
            .peekable();
        while items.peek().is_some() {
            vector
                .chunks
                .get_or_insert_with(VectorSync::new_sync)
                .push_back_mut(chunk(&mut items));
        }
        drop(items);
        if length == 0 {
            Self::NIL
        } else {
            Object::Vector(Vector { length, ..vector }).into()
        }
    }

    #[inline]
    pub(crate) fn as_vector(&self) -> Option<&Vector> {
        if let Object::Vector(vector) = self.object()? {
            Some(vector)
        } else {
            None
        }
    }

    /// The item at an index, if this is a vector that has one.
    #[inline(never)]
    pub(crate) fn vector_item(&self, index: &Self) -> Option<&Self> {
        let Repr::Int(index) = index.0 else {
            return None;
        };
        self.as_vector()?.get(usize::try_from(index).ok()?)
    }

    pub(crate) fn vector_mut(&mut self) -> Option<&mut Vector> {
        let copy = |object: &Object| {
            if let Object::Vector(v) = object {
                Some(Object::Vector(v.clone()))
            } else {
                None
            }
        };
        if let Object::Vector(vector) = self.object_mut(copy)? {
            Some(vector)
        } else {
            None
        }
    }
}

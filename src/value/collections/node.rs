//! The block that vectors and maps are made of: a header and its slots in one counted allocation.

use triomphe::{Arc, HeaderSliceWithLengthProtected, ThinArc};

use crate::limits::WORD;
use crate::value::{Link, Traced};

/// A node is copied on write: a change is made in place if it has one owner, and otherwise in a
/// copy that replaces it for this owner alone.
/// The header is charged as `HEADER_BYTES`, so that steps do not depend on the width of a pointer.
pub(super) struct Node<H, S, const HEADER_BYTES: usize>(ThinArc<H, S>);

impl<H: Clone, S: Clone + Default, const HEADER_BYTES: usize> Node<H, S, HEADER_BYTES> {
    #[inline]
    pub fn new(header: H, slots: impl ExactSizeIterator<Item = S>) -> Self {
        Self(ThinArc::from_header_and_iter(header, slots))
    }

    /// What a node with so many slots takes on the heap, with its count and its length.
    pub const fn bytes_with(slots: usize) -> usize {
        const { assert!(size_of::<H>() <= HEADER_BYTES) };
        2 * WORD + HEADER_BYTES + slots * size_of::<S>()
    }

    #[inline(always)]
    pub fn bytes(&self) -> usize {
        Self::bytes_with(self.slots().len())
    }

    #[inline(always)]
    pub fn header(&self) -> &H {
        &self.0.header.header
    }

    #[inline(always)]
    pub fn slots(&self) -> &[S] {
        &self.0.slice
    }

    #[inline(always)]
    pub fn address(&self) -> usize {
        self.0.as_ptr().addr()
    }

    /// A link to this node, which `wrapper` stands for in a trace.
    pub fn link<'a>(&self, wrapper: &'a dyn Traced) -> Link<'a> {
        Link {
            address: self.address(),
            owners: ThinArc::strong_count(&self.0),
            target: wrapper,
        }
    }

    /// Changes the node for this owner alone.
    #[inline(always)]
    pub fn edit<R>(
        &mut self,
        change: impl FnOnce(&mut HeaderSliceWithLengthProtected<H, S>) -> R,
    ) -> R {
        if self.is_shared() {
            self.replace_by_copy();
        }
        self.0.with_arc_mut(
            #[inline(always)]
            |node| change(Arc::get_mut(node).expect("the node has just been copied")),
        )
    }

    #[inline(always)]
    fn is_shared(&self) -> bool {
        !self.0.with_arc(Arc::is_unique)
    }

    #[cold]
    #[inline(never)]
    fn replace_by_copy(&mut self) {
        let slots = self.slots();
        // `cloned` would leave a call for each slot.
        *self = Self::new(
            self.header().clone(),
            (0..slots.len()).map(|at| slots[at].clone()),
        );
    }

    /// Changes the slots if the node has one owner.
    #[inline(always)]
    pub fn edit_in_place<R>(&mut self, change: impl FnOnce(&mut [S]) -> Option<R>) -> Option<R> {
        self.0.with_arc_mut(
            #[inline(always)]
            |node| change(Arc::get_mut(node)?.slice_mut()),
        )
    }

    /// Replaces the node by one with `length` slots. `source` says which old slot each new one is,
    /// and a slot for which it gives `None` is left empty.
    pub fn rearrange(&mut self, length: usize, source: impl Fn(usize) -> Option<usize>) {
        let header = self.header().clone();
        *self = self.0.with_arc_mut(|node| {
            let sources = (0..length).map(source);
            match Arc::get_mut(node).map(|own| own.slice_mut()) {
                Some(slots) => Self::new(
                    header,
                    sources
                        .map(|at| at.map_or_else(S::default, |at| std::mem::take(&mut slots[at]))),
                ),
                None => Self::new(
                    header,
                    sources.map(|at| at.map_or_else(S::default, |at| node.slice()[at].clone())),
                ),
            }
        });
    }

    /// Puts an empty slot before the one at `position`.
    pub fn insert_slot(&mut self, position: usize) {
        self.rearrange(self.slots().len() + 1, |at| {
            (at != position).then(|| at - usize::from(at > position))
        });
    }

    pub fn remove_slot(&mut self, position: usize) {
        self.rearrange(self.slots().len() - 1, |at| {
            Some(at + usize::from(at >= position))
        });
    }
}

impl<H, S, const HEADER_BYTES: usize> Clone for Node<H, S, HEADER_BYTES> {
    #[inline(always)]
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

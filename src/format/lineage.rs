//! Which objects of a file were written for the ancestors of the version that is being written.

use std::ops::Range;

/// The versions that have been written, oldest first.
#[derive(Default)]
pub(super) struct Lineage {
    written: Vec<Written>,
    /// The index of the version whose ancestors are marked.
    tip: Option<usize>,
    /// The objects that were written for no version, in order.
    strays: Vec<Range<usize>>,
}

struct Written {
    version: usize,
    /// The index of its parent, unless that was in the file when it was opened.
    parent: Option<usize>,
    first_object: usize,
    is_ancestor: bool,
}

impl Lineage {
    /// Starts on a version, whose objects will be numbered from `first_object` on.
    pub fn begin(&mut self, version: usize, parent: Option<usize>, first_object: usize) {
        let index_of = |version| {
            self.written
                .binary_search_by_key(&version, |written| written.version)
        };
        let parent = parent.and_then(|parent| index_of(parent).ok());
        // A number is used again if its version could not be saved.
        let (Ok(index) | Err(index)) = index_of(version);
        self.move_tip(parent);
        self.written.truncate(index);
        self.written.push(Written {
            version,
            parent,
            first_object,
            is_ancestor: true,
        });
        self.tip = Some(index);
    }

    fn move_tip(&mut self, mut new: Option<usize>) {
        let mut old = self.tip;
        while old != new
            && let Some(index) = old.max(new)
        {
            let written = &mut self.written[index];
            written.is_ancestor = new > old;
            *(if written.is_ancestor {
                &mut new
            } else {
                &mut old
            }) = written.parent;
        }
    }

    pub fn add_strays(&mut self, objects: Range<usize>) {
        match self.strays.last_mut() {
            Some(last) if last.end == objects.start => last.end = objects.end,
            _ => self.strays.extend((!objects.is_empty()).then_some(objects)),
        }
    }

    /// Forgets the strays from number `count` on, because their record could not be written.
    pub fn truncate_strays(&mut self, count: usize) {
        self.strays.retain_mut(|objects| {
            objects.end = objects.end.min(count);
            objects.start < count
        });
    }

    /// Whether an object was written for a version on another branch, or for none.
    pub fn is_foreign(&self, object: usize) -> bool {
        let next = self.strays.partition_point(|objects| objects.end <= object);
        if self
            .strays
            .get(next)
            .is_some_and(|objects| objects.contains(&object))
        {
            return true;
        }
        let later = self
            .written
            .partition_point(|written| written.first_object <= object);
        self.written[..later]
            .last()
            .is_some_and(|written| !written.is_ancestor)
    }
}

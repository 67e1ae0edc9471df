//! Confirming that cells are garbage, while other threads may be using the same values.
//!
//! The collector reads reference counts at different moments. Another thread can walk a structure
//! meanwhile, taking hold of a child and letting go of its parent. If the collector read the
//! child's count before that and the parent's after, it saw neither held:
//!
//! ```text
//!   collector       reads child: not held                       reads parent: not held
//!   other thread                            clones child, drops parent
//! ```
//!
//! Values form no cycles, so reading every parent before its children leaves a walker nowhere to
//! hide. That is the order in which dropping frees them, so this module plays the drop through.
//!
//! The one way back up is from a cell to its content, in a store that shares the entry. So the
//! cells are first marked as suspects, and reading one clears its mark. A read that began before
//! the mark holds its cell. The first pass proves that all such reads have ended, and the second
//! that they kept nothing.

use std::sync::atomic::{AtomicU32, Ordering};

use triomphe::Arc;

use crate::value::{Cell, IdMap, IdSet, Instance, Link, Links, Traced, Value};

/// Gives each confirmation a mark of its own, so that one cannot restore a mark that another lost.
static MARKS: AtomicU32 = AtomicU32::new(0);

/// A cell and its content.
pub(super) type Entry<'a> = (&'a Arc<Cell>, &'a Value);

#[derive(PartialEq)]
pub(super) enum Verdict {
    Dead,
    /// Another thread has been using one of the cells.
    Held,
    /// A host's object has turned out not to own all its values, which the next trace will know.
    TraceAgain,
}

/// Whether nothing but these entries and the `weak` references reaches the entries' cells.
pub(super) fn confirm<'a, W: Iterator<Item = Link<'a>>>(
    entries: &[Entry<'a>],
    weak: impl Fn() -> W,
) -> Verdict {
    if entries.is_empty() {
        return Verdict::Dead;
    }
    let mark = MARKS.fetch_add(2, Ordering::Relaxed) | 1;
    entries.iter().for_each(|(cell, _)| cell.suspect(mark));
    let mut passes = (0..2).map(|_| rehearse(entries, weak()));
    match passes.find(|verdict| *verdict != Verdict::Dead) {
        Some(doubt) => doubt,
        None if entries.iter().all(|(cell, _)| cell.is_suspect(mark)) => Verdict::Dead,
        None => Verdict::Held,
    }
}

fn rehearse<'a>(entries: &[Entry<'a>], weak: impl Iterator<Item = Link<'a>>) -> Verdict {
    let mut rehearsal = Rehearsal::default();
    weak.for_each(|link| rehearsal.let_go(link));
    for (cell, content) in entries {
        rehearsal.let_go(Link::to(cell));
        content
            .link()
            .into_iter()
            .for_each(|link| rehearsal.let_go(link));
    }
    rehearsal.free_all();
    let is_freed =
        |(cell, _): &Entry<'_>| rehearsal.freed_cells.contains(&Arc::as_ptr(cell).addr());
    if entries.iter().all(is_freed) {
        Verdict::Dead
    } else if rehearsal.has_found_sharing {
        Verdict::TraceAgain
    } else {
        Verdict::Held
    }
}

/// A drop that changes no count.
#[derive(Default)]
struct Rehearsal<'a> {
    /// How many references to each shared block have been let go.
    released: IdMap<usize, usize>,
    /// Blocks that have lost their last owner, each with its address, and still hold their parts.
    unowned: Vec<(usize, &'a dyn Traced)>,
    /// The items of the freed tables of each family. They go when the family does.
    waiting_items: IdMap<usize, Vec<&'a Value>>,
    seen_items: IdSet<usize>,
    freed_cells: IdSet<usize>,
    has_found_sharing: bool,
}

impl<'a> Rehearsal<'a> {
    fn let_go(&mut self, link: Link<'a>) {
        let is_last = link.owners == 1 || {
            let released = self.released.entry(link.address).or_default();
            *released += 1;
            *released == link.owners
        };
        if is_last {
            self.unowned.push((link.address, link.target));
        }
    }

    fn free_all(&mut self) {
        let mut links = Links::default();
        while let Some((address, block)) = self.unowned.pop() {
            if block.as_cell().is_some() {
                self.freed_cells.insert(address);
            }
            self.has_found_sharing |= block.as_instance().is_some_and(Instance::find_sharing);
            links.owned_by(block);
            if let Some(items) = links.items.take() {
                let family = items.family.link();
                let is_new = |item: &&Value| {
                    item.is_counted() && self.seen_items.insert(std::ptr::from_ref(*item).addr())
                };
                let waiting = self.waiting_items.entry(family.address).or_default();
                waiting.extend(items.values.filter(is_new));
                links.own.push(family);
            }
            links.values(self.waiting_items.remove(&address).into_iter().flatten());
            links.own.drain(..).for_each(|link| self.let_go(link));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::state::Store;
    use crate::value::{CellIds, Repr, Symbol};

    /// A store with one cell, whose content is a list that holds the cell.
    fn ring() -> Store {
        let cell = CellIds::default().cell(Symbol::T, Value::NIL);
        let mut store = Store::default();
        store.set(cell.clone(), Value::list([Value(Repr::Cell(cell))]));
        store
    }

    /// Confirms the ring's cell, and calls `walk` before each pass as another thread might.
    fn is_confirmed(store: &Store, walk: impl Fn()) -> bool {
        let entry = store.entries().next().unwrap();
        let weak = || {
            walk();
            std::iter::empty()
        };
        confirm(&[(&entry.cell, &entry.content)], weak) == Verdict::Dead
    }

    #[test]
    fn a_ring_is_confirmed_only_if_no_part_is_held() {
        let store = ring();
        let content = store.entries().next().unwrap().content.clone();
        assert!(!is_confirmed(&store, || {}));
        drop(content);
        assert!(is_confirmed(&store, || {}));
    }

    #[test]
    fn reading_a_suspect_through_a_shared_entry_keeps_it() {
        let store = ring();
        let other = store.clone();
        let cell = &other.entries().next().unwrap().cell;
        assert!(!is_confirmed(&store, || _ = other.content(cell)));
    }
}

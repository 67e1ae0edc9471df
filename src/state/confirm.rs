//! Confirming that cells are garbage, while other threads may be using the same values.
//!
//! The collector reads reference counts at different moments. Another thread can walk a structure
//! meanwhile, taking hold of a child and letting go of its parent. If the collector read the child's
//! count before that and the parent's after, it saw neither held:
//!
//! ```text
//!   collector       reads child: not held                       reads parent: not held
//!   other thread                            clones child, drops parent
//! ```
//!
//! Values form no cycles, so reading every parent before its children leaves a walker nowhere to
//! hide. That is the order in which dropping frees them, so this module plays the drop through.
//!
//! The one way back up is from a cell to its content, in a store that shares the entry. So the cells
//! are first marked as suspects, and reading one clears its mark. A read that began before the mark
//! holds its cell. The first pass proves that all such reads have ended, and the second that they
//! kept nothing.

use std::sync::atomic::{AtomicU32, Ordering};

use triomphe::Arc;

use crate::value::{Cell, IdMap, IdSet, Link, Links, Traced, Value};

/// Gives each confirmation a mark of its own, so that one cannot restore a mark that another lost.
static MARKS: AtomicU32 = AtomicU32::new(0);

/// Whether nothing but these entries and the `weak` references reaches the entries' cells.
pub(super) fn are_dead<'a, W: Iterator<Item = Link<'a>>>(
    entries: &[(&'a Arc<Cell>, &'a Value)],
    weak: impl Fn() -> W,
) -> bool {
    let mark = MARKS.fetch_add(2, Ordering::Relaxed) | 1;
    entries.iter().for_each(|(cell, _)| cell.suspect(mark));
    (0..2).all(|_| dropping_would_free(entries, weak()))
        && entries.iter().all(|(cell, _)| cell.is_suspect(mark))
}

fn dropping_would_free<'a>(
    entries: &[(&'a Arc<Cell>, &'a Value)],
    weak: impl Iterator<Item = Link<'a>>,
) -> bool {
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
    entries
        .iter()
        .all(|(cell, _)| rehearsal.freed_cells.contains(&Arc::as_ptr(cell).addr()))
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
            block.trace(&mut links);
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
        are_dead(&[(&entry.cell, &entry.content)], || {
            walk();
            std::iter::empty()
        })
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

//! Finding the cells that nothing can reach.
//!
//! A cell's content may hold a closure that holds the cell, so counting references never frees it.
//! Nor can the collector start from roots, because the host keeps values that no state knows about.
//!
//! So it does what CPython does. It traces from the cells' contents and counts the references that
//! it meets. A block with more owners than that is held from outside, and so is everything that it
//! reaches. The remaining cells are garbage.
//!
//! ```text
//!   store entry --> cell <-- closure <-- the entry's content      cell: 2 owners, 2 met
//!                               ^                                 closure: 2 owners, 1 met
//!                               '-- the host                      so both are alive
//! ```
//!
//! A reference that goes uncounted only makes its target look alive. So any subset of the cells can
//! be collected, and the trace can stop at any point. Other threads may change the counts
//! meanwhile, so what the trace finds is then [confirmed](super::confirm).

use super::confirm::{Entry, Verdict, confirm};
use triomphe::Arc;

use crate::value::{Cell, CellId, IdMap, IdSet, Link, Links, Traced, Value};

pub(super) struct Garbage {
    pub cells: IdSet<CellId>,
    /// How many live blocks and items were visited. The next collection will visit these again.
    pub work: usize,
}

/// Finds the garbage among `entries`, each of which owns one reference to its cell.
pub(super) fn garbage<'a>(
    entries: impl Iterator<Item = (&'a Arc<Cell>, &'a Value)>,
    budget: usize,
) -> Garbage {
    garbage_despite(std::iter::empty, entries, budget)
}

/// Does what [`garbage`] does, but the references in `weak` keep nothing alive.
pub(super) fn garbage_despite<'a, W: Iterator<Item = Link<'a>>>(
    weak: impl Fn() -> W,
    entries: impl Iterator<Item = (&'a Arc<Cell>, &'a Value)>,
    budget: usize,
) -> Garbage {
    let entries: Vec<_> = entries.collect();
    loop {
        let (mut dead, work) = suspects(weak(), &entries, budget);
        match confirm(&dead, &weak) {
            Verdict::Dead => {}
            Verdict::Held => dead.clear(),
            Verdict::TraceAgain => continue,
        }
        let cells = dead.iter().map(|(cell, _)| cell.id).collect();
        return Garbage { cells, work };
    }
}

/// The entries that one trace finds no outside owner of, and the work that the others cost.
fn suspects<'a>(
    weak: impl Iterator<Item = Link<'a>>,
    entries: &[Entry<'a>],
    budget: usize,
) -> (Vec<Entry<'a>>, usize) {
    let mut graph = Graph::default();
    weak.for_each(|link| _ = graph.meet(link));
    let nodes: Vec<_> = entries
        .iter()
        .map(|(cell, _)| graph.meet(Link::to(cell)))
        .collect();
    for (node, (_, content)) in nodes.iter().zip(entries) {
        graph.follow(*node, content.link());
    }
    graph.explore(budget);
    graph.mark_what_is_held();
    let dead = nodes
        .iter()
        .zip(entries)
        .filter(|(node, _)| graph.nodes[**node].unmet_owners == 0);
    let live = graph.nodes.iter().filter(|node| node.unmet_owners != 0);
    (
        dead.map(|(_, entry)| *entry).collect(),
        live.map(|node| node.work).sum(),
    )
}

/// A block with several owners, together with all that it alone owns.
struct Node {
    unmet_owners: usize,
    successors: Vec<usize>,
    work: usize,
}

#[derive(Default)]
struct Graph<'a> {
    nodes: Vec<Node>,
    by_address: IdMap<usize, usize>,
    /// Blocks yet to be traced, each with the node that it is part of.
    pending: Vec<(usize, &'a dyn Traced)>,
    counted_items: IdSet<usize>,
    work: usize,
}

impl<'a> Graph<'a> {
    /// Counts one reference, and gives its target's node.
    fn meet(&mut self, link: Link<'a>) -> usize {
        let node = *self.by_address.entry(link.address).or_insert_with(|| {
            self.pending.push((self.nodes.len(), link.target));
            self.nodes.push(Node {
                unmet_owners: link.owners,
                successors: Vec::new(),
                work: 0,
            });
            self.nodes.len() - 1
        });
        self.nodes[node].unmet_owners = self.nodes[node].unmet_owners.wrapping_sub(1);
        node
    }

    fn follow(&mut self, from: usize, link: Option<Link<'a>>) {
        match link {
            Some(link) if link.owners == 1 => self.pending.push((from, link.target)),
            Some(link) => _ = self.connect(from, link),
            None => {}
        }
    }

    fn connect(&mut self, from: usize, link: Link<'a>) -> usize {
        let to = self.meet(link);
        self.nodes[from].successors.push(to);
        to
    }

    fn visit(&mut self, node: usize) {
        self.work += 1;
        self.nodes[node].work += 1;
    }

    fn explore(&mut self, budget: usize) {
        let mut links = Links::default();
        while self.work < budget
            && let Some((node, block)) = self.pending.pop()
        {
            self.visit(node);
            links.owned_by(block);
            links
                .own
                .drain(..)
                .for_each(|link| self.follow(node, Some(link)));
            let Some(items) = links.items.take() else {
                continue;
            };
            // Any member of the family may hold an item, so the family as a whole owns them all.
            let family = self.connect(node, items.family.link());
            for item in items.values.take(budget - self.work) {
                self.visit(family);
                if item.is_counted() && self.counted_items.insert(std::ptr::from_ref(item).addr()) {
                    self.follow(family, item.link());
                }
            }
        }
    }

    /// Leaves `unmet_owners` zero only where nothing outside reaches.
    fn mark_what_is_held(&mut self) {
        let mut held: Vec<_> = (0..self.nodes.len())
            .filter(|&node| self.nodes[node].unmet_owners != 0)
            .collect();
        while let Some(node) = held.pop() {
            self.nodes[node].unmet_owners = 1;
            held.append(&mut self.nodes[node].successors);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::value::{CellIds, Repr, Symbol};

    type Entry = (Arc<Cell>, Value);

    fn reference_to(cell: &Arc<Cell>) -> Value {
        Value(Repr::Cell(cell.clone()))
    }

    /// Two cells whose contents hold each other, each inside what `wrap` makes.
    fn ring(wrap: fn(Value) -> Value) -> [Entry; 2] {
        let mut ids = CellIds::default();
        let [a, b] = [(); 2].map(|()| ids.cell(Symbol::T, Value::NIL));
        let to_a = wrap(reference_to(&a));
        let to_b = wrap(reference_to(&b));
        [(a, to_b), (b, to_a)]
    }

    fn dead_count(entries: &[Entry], budget: usize) -> usize {
        garbage(
            entries.iter().map(|(cell, content)| (cell, content)),
            budget,
        )
        .cells
        .len()
    }

    const WRAPPERS: [fn(Value) -> Value; 3] = [
        |value| Value::list([value]),
        |value| Value::vector(vec![value; 100]),
        |value| Value::map((0..100).map(|key| (key, value.clone()))).unwrap(),
    ];

    #[test]
    fn a_ring_that_nothing_holds_is_garbage() {
        for wrap in WRAPPERS {
            assert_eq!(dead_count(&ring(wrap), usize::MAX), 2);
        }
    }

    #[test]
    fn holding_any_part_of_a_ring_keeps_all_of_it() {
        for wrap in WRAPPERS {
            let entries = ring(wrap);
            let cell = entries[0].0.clone();
            assert_eq!(dead_count(&entries, usize::MAX), 0);
            drop(cell);
            let _content = entries[1].1.clone();
            assert_eq!(dead_count(&entries, usize::MAX), 0);
        }
    }

    #[test]
    fn another_version_of_a_collection_keeps_the_items_that_it_shares() {
        let entries =
            ring(|value| Value::vector(std::iter::once(value).chain((0..99).map(Value::from))));
        let mut version = entries[0].1.clone();
        version.vector_mut().unwrap().push(Value::NIL, &mut 0);
        assert_eq!(dead_count(&entries, usize::MAX), 0);
        drop(version);
        assert_eq!(dead_count(&entries, usize::MAX), 2);
    }

    #[test]
    fn what_is_not_traced_counts_as_alive() {
        let entries = ring(WRAPPERS[0]);
        assert_eq!(dead_count(&entries, 0), 0);
        assert_eq!(dead_count(&entries[..1], usize::MAX), 0);
    }
}

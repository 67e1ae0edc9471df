//! Finding an earlier version of a collection in the file, so that only the changes are written.
//!
//! A collection does not know what it was made from, but it shares most of its nodes with that. So
//! each node that is written is noted with the collection that it came in. Walking down a new
//! collection then passes only its new nodes before it meets known ones, and those name the bases.
//!
//! A poor choice of base costs bytes, never correctness: changes are found by comparing the two.

use crate::value::{IdMap, Link, Repr, Value};

#[derive(Default)]
pub(super) struct Bases {
    /// The nodes below the roots of written collections, and the last chunks of written strings.
    nodes: IdMap<usize, Sighting>,
    /// For each family of large tables, the number of the member that was written last.
    tables: IdMap<usize, usize>,
}

struct Sighting {
    /// Keeps the address from being used for another node.
    node: Value,
    /// The numbers of the first object that had the node, and of the last that was seen to.
    first: usize,
    last: usize,
}

/// The address of the token that all copies of an environment's large table hold.
fn family(value: &Value) -> Option<usize> {
    Some(value.as_scope()?.table.family()?.link().address)
}

impl Bases {
    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn links(&self) -> impl Iterator<Item = Link<'_>> {
        self.nodes.values().filter_map(|seen| seen.node.link())
    }

    /// The nodes of a collection that are new, and the known ones directly below those.
    fn new_nodes_and_edge<'a>(&self, collection: &'a Value) -> Vec<&'a Value> {
        let mut nodes: Vec<_> = collection.child_nodes().collect();
        let mut next = 0;
        while let Some(&node) = nodes.get(next) {
            if !self.nodes.contains_key(&node.address()) {
                nodes.extend(node.child_nodes());
            }
            next += 1;
        }
        nodes
    }

    /// The numbers of up to two objects that a value may be a small change to.
    ///
    /// The first is the object that brought the newest node that the value shares. If the value was
    /// made from it, however indirectly, then the two differ only within the value's new nodes. The
    /// second is the latest to share a node, which is usually closer, but may be on another branch.
    pub fn candidates(&self, value: &Value) -> [Option<usize>; 2] {
        let sighting = |node: &Value| self.nodes.get(&node.address());
        if let Repr::Text(text) = &value.0 {
            return [
                None,
                text.chunks_backwards()
                    .find_map(sighting)
                    .map(|seen| seen.last),
            ];
        }
        if let Some(family) = family(value) {
            return [None, self.tables.get(&family).copied()];
        }
        let nodes = self.new_nodes_and_edge(value);
        let sightings = nodes.into_iter().filter_map(sighting);
        [
            sightings.clone().map(|seen| seen.first).max(),
            sightings.map(|seen| seen.last).max(),
        ]
    }

    /// Notes the nodes of a value that has been written under this number.
    pub fn add(&mut self, value: &Value, number: usize) {
        self.tables
            .extend(family(value).map(|family| (family, number)));
        let nodes = match &value.0 {
            Repr::Text(text) => text.chunks_backwards().take(1).collect(),
            _ => self.new_nodes_and_edge(value),
        };
        for node in nodes {
            let first_sighting = || Sighting {
                node: node.clone(),
                first: number,
                last: number,
            };
            self.nodes
                .entry(node.address())
                .or_insert_with(first_sighting)
                .last = number;
        }
    }

    /// Forgets the nodes that nothing else holds, and the tables whose object is no longer kept.
    pub fn sweep(&mut self, is_kept: impl Fn(usize) -> bool) {
        self.tables.retain(|_, number| is_kept(*number));
        // Dropping a node can leave those below it with no other owner.
        let mut before = usize::MAX;
        while self.nodes.len() < before {
            before = self.nodes.len();
            self.nodes
                .retain(|_, seen| seen.node.link().is_some_and(|link| link.owners > 1));
        }
    }
}

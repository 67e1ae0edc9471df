//! Shortcuts through long chains of frames.
//!
//! Under dynamic scope a frame's parent is its caller's frame, so the chain is as long as the call
//! stack. A recursion that looked a name up at each level would take quadratic time. So a long
//! search leaves a shortcut at some of the frames that it passed, to the scope where it ended.

use crate::value::{CellId, IdMap, Symbol, Value};

/// A search leaves a shortcut at one in this many scopes, and starts to look for shortcuts once it
/// has passed this many.
pub(super) const SPACING: usize = 8;

#[derive(Clone, Default)]
pub(super) struct Shortcuts {
    /// For a name and a scope: a scope further out, with no binding of the name in between.
    targets: IdMap<Symbol, IdMap<CellId, Value>>,
    was_used: bool,
}

impl Shortcuts {
    pub fn get(&self, name: Symbol, from: CellId) -> Option<&Value> {
        self.targets.get(&name)?.get(&from)
    }

    pub fn add(&mut self, name: Symbol, from: Vec<CellId>, to: &Value) {
        self.was_used = true;
        self.targets
            .entry(name)
            .or_default()
            .extend(from.into_iter().map(|id| (id, to.clone())));
    }

    /// Forgets the shortcuts for a name, which is about to be bound or removed somewhere.
    pub fn forget(&mut self, name: Symbol) {
        self.targets.remove(&name);
    }

    pub fn clear(&mut self) {
        self.targets.clear();
    }

    /// Whether any shortcut has been added since this was last asked.
    pub fn take_was_used(&mut self) -> bool {
        std::mem::take(&mut self.was_used)
    }
}

//! Cells, which let immutable values refer to things that can be assigned.
//!
//! A closure may assign a variable that it has captured, yet a snapshot that shares the closure
//! must not see the change. So the closure holds only the variable's identity, a [`Cell`], and each
//! state keeps the content in its own store:
//!
//! ```text
//!   closure --> cell 7, initially 0      store of one state:  7 -> 2
//!                                        store of a snapshot: 7 -> 1
//! ```
//!
//! Frames and first-class environments are cells too, whose content is a [`Scope`], and so are
//! coroutines and a host's objects.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering};

use triomphe::Arc;

use super::{Absence, Nested, Object, Repr, Symbol, Table, Value};
use crate::error::Result;

pub(crate) type CellId = u64;

/// The identity of something that can be assigned: a captured variable, a frame, an environment or
/// a host's object.
///
/// Its content is in the store of each state. A state that has no entry for it, because the cell
/// was never assigned or comes from another branch of history, sees the initial content.
pub(crate) struct Cell {
    pub id: CellId,
    pub name: Symbol,
    pub initial: Nested<Value>,
    /// For one of several local functions that call each other, what a state without an entry makes
    /// them from. It is `()` for any other cell.
    pub recipe: Nested<Value>,
    /// Whether any state has ever had an entry for it. While this is false, a read skips the search
    /// of the store.
    assigned: AtomicBool,
    /// The mark of a collection that takes the cell for garbage, or 0 if it has been read since.
    suspicion: AtomicU32,
    /// Whether it is an object that the host made by itself, and not one that a run got new from a
    /// host function. Running the inputs again makes another of the second kind only.
    is_the_hosts: AtomicBool,
}

impl Cell {
    /// What a cell takes on the heap, with its entry in the store.
    pub const BYTES: usize = 160;

    #[inline]
    pub fn was_ever_assigned(&self) -> bool {
        self.assigned.load(Ordering::Relaxed)
    }

    pub fn note_assignment(&self) {
        self.assigned.store(true, Ordering::Relaxed);
    }

    pub fn is_the_hosts(&self) -> bool {
        self.is_the_hosts.load(Ordering::Relaxed)
    }

    pub fn set_is_the_hosts(&self, is_the_hosts: bool) {
        self.is_the_hosts.store(is_the_hosts, Ordering::Relaxed);
    }

    /// Notes that the content is being read from a store, which proves that the cell is alive.
    #[inline]
    pub fn note_read(&self) {
        if !self.is_suspect(0) {
            self.suspect(0);
        }
    }

    pub fn suspect(&self, mark: u32) {
        self.suspicion.store(mark, Ordering::SeqCst);
    }

    #[inline]
    pub fn is_suspect(&self, mark: u32) -> bool {
        self.suspicion.load(Ordering::SeqCst) == mark
    }
}

/// Whatever knows the contents of cells in some state.
pub(crate) trait Contents {
    fn of<'a>(&'a self, cell: &'a Cell) -> &'a Value;
}

/// A range of cell identities reserved for one owner, so that threads do not contend for each one.
/// The identities that one owner hands out only rise.
///
/// A clone hands out the same identities again, which is right for a replay and for nothing else.
#[derive(Clone, Default)]
pub(crate) struct CellIds {
    start: CellId,
    next: CellId,
    end: CellId,
    /// The identities that were handed out from earlier ranges, in order.
    earlier: Vec<Range<CellId>>,
}

/// The lowest identity that no range has reserved. No cell has the identity 0.
static UNRESERVED: AtomicU64 = AtomicU64::new(1);

impl CellIds {
    pub fn reserve(count: u64) -> Self {
        let next = UNRESERVED.fetch_add(count, Ordering::Relaxed);
        Self {
            start: next,
            next,
            end: next + count,
            earlier: Vec::new(),
        }
    }

    /// Gives up the rest of the range. A clone that is no replay must do this first.
    pub fn abandon_range(&mut self) {
        self.end = self.next;
    }

    /// Whether this owner has handed out `id` since it last [forgot](Self::forget_earlier).
    pub fn has_handed_out(&self, id: CellId) -> bool {
        let index = self.earlier.partition_point(|range| range.end <= id);
        self.earlier
            .get(index)
            .unwrap_or(&(self.start..self.next))
            .contains(&id)
    }

    #[inline]
    pub fn forget_earlier(&mut self) {
        self.earlier.clear();
    }

    #[cold]
    pub fn reserve_more(&mut self, count: u64) {
        let mut fresh = Self::reserve(count);
        fresh.earlier = std::mem::take(&mut self.earlier);
        if fresh.start == self.next {
            fresh.start = self.start;
        } else if self.start < self.next {
            fresh.earlier.push(self.start..self.next);
        }
        *self = fresh;
    }

    /// An identity above that of every cell so far, and below all that are reserved later.
    pub fn horizon() -> CellId {
        UNRESERVED.load(Ordering::Relaxed)
    }

    /// The identity that the next cell will get.
    pub fn upcoming(&mut self) -> CellId {
        if self.next == self.end {
            self.reserve_more(4096);
        }
        self.next
    }

    /// Whether `id` is later than all that this owner has handed out.
    pub fn is_ahead(&self, id: CellId) -> bool {
        id >= self.next
    }

    pub fn cell(&mut self, name: Symbol, initial: Value) -> Arc<Cell> {
        self.make(name, initial, Value::NIL)
    }

    /// A cell with a [recipe](Cell::recipe) in place of an initial content.
    pub fn recursive_cell(&mut self, name: Symbol, recipe: Value) -> Arc<Cell> {
        self.make(name, Value::absent(Absence::Undefined), recipe)
    }

    #[inline]
    fn make(&mut self, name: Symbol, initial: Value, recipe: Value) -> Arc<Cell> {
        let id = self.upcoming();
        self.next += 1;
        Arc::new(Cell {
            id,
            name,
            initial: Nested(initial),
            recipe: Nested(recipe),
            assigned: AtomicBool::new(false),
            suspicion: AtomicU32::new(0),
            is_the_hosts: AtomicBool::new(false),
        })
    }
}

/// What a frame or a first-class environment holds.
#[derive(Clone, Default)]
pub(crate) struct Scope {
    /// The bindings. If a slot holds a cell, the variable lives in that cell, which compiled code
    /// shares.
    pub table: Nested<Table>,
    /// The enclosing scope. It is `()` for a frame at top level, and the undefined value for an
    /// environment with no parent.
    pub parent: Nested<Value>,
    /// Whether this frame continues its parent, so that the two count as one. In a `let*`, each
    /// name after the first gets such a frame.
    pub continues: bool,
}

impl Scope {
    pub fn new(table: Table, parent: Value) -> Self {
        Self {
            table: Nested(table),
            parent: Nested(parent),
            continues: false,
        }
    }
}

impl Value {
    pub(crate) fn as_scope(&self) -> Option<&Scope> {
        if let Object::Scope(scope) = self.object()? {
            Some(scope)
        } else {
            None
        }
    }

    pub(crate) fn scope_mut(&mut self) -> Option<&mut Scope> {
        let copy = |object: &Object| {
            if let Object::Scope(s) = object {
                Some(Object::Scope(s.clone()))
            } else {
                None
            }
        };
        if let Object::Scope(scope) = self.object_mut(copy)? {
            Some(scope)
        } else {
            None
        }
    }

    /// The cell of a frame or a stored environment. A global layer has none.
    pub(crate) fn scope_cell(&self) -> Option<&Arc<Cell>> {
        if let Repr::Scope(cell) = &self.0 {
            Some(cell)
        } else {
            None
        }
    }

    /// The cell of a variable, a frame, a stored environment or a coroutine.
    pub(crate) fn any_cell(&self) -> Option<&Arc<Cell>> {
        match &self.0 {
            Repr::Cell(cell) | Repr::Scope(cell) | Repr::Coroutine(cell) => Some(cell),
            _ => None,
        }
    }

    pub(crate) fn coroutine(&self) -> Result<&Arc<Cell>> {
        match &self.0 {
            Repr::Coroutine(cell) => Ok(cell),
            _ => Err(self.unexpected("a coroutine")),
        }
    }

    /// Whether names can be looked up in this: a frame or any environment.
    pub(crate) fn is_scope(&self) -> bool {
        matches!(self.0, Repr::Scope(_) | Repr::Globals | Repr::Layer(_))
    }

    pub(crate) fn is_frame(&self) -> bool {
        self.scope_cell()
            .is_some_and(|cell| cell.name == Symbol::FRAME)
    }
}

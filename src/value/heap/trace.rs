//! The heap as a graph, for measuring memory and for finding cells that nothing reaches.

use triomphe::Arc;

use crate::value::{Cell, Closure, Instance, Object, Pair, Repr, Table, Value};

/// A block on the heap.
pub(crate) trait Traced {
    /// The size of the block itself, without what it links to.
    fn bytes(&self) -> usize;

    /// Reports each counted reference that it holds.
    fn trace<'a>(&'a self, links: &mut Links<'a>);

    fn as_cell(&self) -> Option<&Cell> {
        None
    }

    fn as_instance(&self) -> Option<&Instance> {
        None
    }

    fn is_closure(&self) -> bool {
        false
    }
}

/// A counted reference.
#[derive(Clone, Copy)]
pub(crate) struct Link<'a> {
    pub address: usize,
    /// How many references to the target exist anywhere.
    pub owners: usize,
    pub target: &'a dyn Traced,
}

impl<'a> Link<'a> {
    pub fn to<T: Traced>(target: &'a Arc<T>) -> Self {
        Self {
            address: Arc::as_ptr(target).addr(),
            owners: Arc::count(target),
            target: &**target,
        }
    }

    /// Does what [`to`](Self::to) does, for the standard library's `Arc`.
    pub fn to_std<T: Traced>(target: &'a std::sync::Arc<T>) -> Self {
        Self {
            address: std::sync::Arc::as_ptr(target).addr(),
            owners: std::sync::Arc::strong_count(target),
            target: &**target,
        }
    }
}

/// A token that all copies of one large [`Table`] hold.
///
/// Two copies share nodes, and the `im` crate hides those nodes. A value in a shared node has one
/// owner however many copies reach it, so its count cannot tell whether a trace has met them all.
/// Each copy holds one reference to the token, so the token's count can.
#[derive(Clone, Default)]
pub(crate) struct Family(Arc<FamilyToken>);

#[derive(Default)]
struct FamilyToken;

impl Family {
    pub fn link(&self) -> Link<'_> {
        Link::to(&self.0)
    }
}

impl Traced for FamilyToken {
    fn bytes(&self) -> usize {
        0
    }

    fn trace<'a>(&'a self, _: &mut Links<'a>) {}
}

/// The references that one block reports when it is traced.
#[derive(Default)]
pub(crate) struct Links<'a> {
    /// The references that the block holds directly.
    pub own: Vec<Link<'a>>,
    /// The values of a large table, which other members of its family may hold at the same
    /// addresses.
    pub items: Option<SharedItems<'a>>,
    /// The values in a host's object, which other objects may hold at the same addresses.
    pub in_object: Vec<&'a Value>,
}

pub(crate) struct SharedItems<'a> {
    pub family: &'a Family,
    pub values: Box<dyn Iterator<Item = &'a Value> + 'a>,
}

impl<'a> Links<'a> {
    pub fn value(&mut self, value: &'a Value) {
        self.own.extend(value.link());
    }

    pub fn values(&mut self, values: impl IntoIterator<Item = &'a Value>) {
        self.own.extend(values.into_iter().filter_map(Value::link));
    }

    /// Traces a block for the references that go when it goes.
    pub fn owned_by(&mut self, block: &'a dyn Traced) {
        block.trace(self);
        if let Some(instance) = block.as_instance() {
            let owned = self
                .in_object
                .drain(..)
                .filter(|value| instance.owns(value));
            self.own.extend(owned.filter_map(Value::link));
        }
    }

    pub fn table(&mut self, table: &'a Table) {
        let values = table.unordered().map(|(_, slot)| &slot.value);
        match table.family() {
            Some(family) => {
                self.items = Some(SharedItems {
                    family,
                    values: Box::new(values),
                });
            }
            None => self.values(values),
        }
    }
}

impl Value {
    /// The counted reference that this value is, or `None` if it is not on the heap.
    #[inline]
    pub(crate) fn link(&self) -> Option<Link<'_>> {
        match &self.0 {
            Repr::Pair(pair) => Some(Link::to(pair)),
            Repr::Text(text) => Some(Link::to(text)),
            Repr::Closure(closure) => Some(Link::to(closure)),
            Repr::Cell(cell) | Repr::Scope(cell) | Repr::Coroutine(cell) => Some(Link::to(cell)),
            Repr::Object(object) => Some(Link::to(object)),
            Repr::Vector(vector) => Some(vector.link()),
            Repr::Record(record) => Some(record.link()),
            Repr::Trie(trie) => Some(trie.link()),
            Repr::Block(block) => Some(Link::to(block)),
            _ => None,
        }
    }

    /// Where the value is on the heap, or 0 if it is not.
    #[inline]
    pub(crate) fn address(&self) -> usize {
        self.link().map_or(0, |link| link.address)
    }

    /// Whether both values are references to one vector, map or string.
    #[inline(always)]
    pub(crate) fn is_same_collection(&self, other: &Self) -> bool {
        match (&self.0, &other.0) {
            (Repr::Vector(a), Repr::Vector(b)) => a.link().address == b.link().address,
            (Repr::Record(a), Repr::Record(b)) => a.link().address == b.link().address,
            (Repr::Trie(a), Repr::Trie(b)) => a.link().address == b.link().address,
            (Repr::Text(a), Repr::Text(b)) => triomphe::Arc::ptr_eq(a, b),
            _ => false,
        }
    }
}

impl Traced for Pair {
    fn bytes(&self) -> usize {
        Self::BYTES
            + self
                .origin
                .as_ref()
                .map_or(0, |origin| 32 + size_of_val(origin.items()))
    }

    fn trace<'a>(&'a self, links: &mut Links<'a>) {
        links.values([&self.cdr, &self.car]);
    }
}

impl Traced for Closure {
    fn bytes(&self) -> usize {
        Self::OVERHEAD + size_of_val(&**self.captures)
    }

    fn trace<'a>(&'a self, links: &mut Links<'a>) {
        links.own.push(Link::to(&self.code));
        links.values(self.captures.iter());
    }

    fn is_closure(&self) -> bool {
        true
    }
}

impl Traced for Cell {
    fn bytes(&self) -> usize {
        Self::BYTES
    }

    fn trace<'a>(&'a self, links: &mut Links<'a>) {
        links.values([&*self.initial, &*self.recipe]);
    }

    fn as_cell(&self) -> Option<&Cell> {
        Some(self)
    }
}

impl Traced for Object {
    fn bytes(&self) -> usize {
        Self::BYTES
            + match self {
                Self::Big(number) => (number.bits() / 8) as usize,
                Self::Bytes(bytes) => bytes.len(),
                Self::Scope(scope) => scope.table.len().min(32) * 32,
                Self::Tagged(name, _) => name.len(),
                Self::Instance(instance) => instance.object.bytes(),
                Self::Stack(stack) => stack.bytes(),
                _ => 0,
            }
    }

    fn trace<'a>(&'a self, links: &mut Links<'a>) {
        match self {
            Self::Scope(scope) => {
                links.value(&scope.parent);
                links.table(&scope.table);
            }
            Self::Parsed(code) => links.own.push(Link::to(code)),
            Self::Tagged(_, content) => links.value(content),
            Self::Handle(cell) => links.own.push(Link::to(cell)),
            Self::Instance(instance) => links.in_object = instance.values(),
            Self::Stack(stack) => stack.trace(links),
            Self::Big(_)
            | Self::Bytes(_)
            | Self::Range(_)
            | Self::Package(_)
            | Self::Host(_)
            | Self::Opaque(..) => {}
        }
    }

    fn as_instance(&self) -> Option<&Instance> {
        match self {
            Self::Instance(instance) => Some(instance),
            _ => None,
        }
    }
}

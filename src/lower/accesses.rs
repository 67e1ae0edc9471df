//! Recognising the calls that read or change collections.

use super::calls::pure_builtin;
use crate::bytecode::Calls;
use crate::expr::{Kind, Node, VarRef};
use crate::value::{Primitive, Symbol};

/// No fusion follows more selectors than this.
pub(super) const LONGEST_PATH: usize = 4;

/// What a call does to the collection that is its first argument.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Verb {
    Nth,
    Get,
    Has,
    SetItem,
    SetEntry,
    Push,
}

impl Verb {
    pub fn is_read(self) -> bool {
        matches!(self, Self::Nth | Self::Get | Self::Has)
    }

    pub fn is_on_vector(self) -> bool {
        matches!(self, Self::Nth | Self::SetItem | Self::Push)
    }
}

/// A call that reads or changes a collection.
#[derive(Clone, Copy)]
pub(super) struct Access<'a> {
    pub node: &'a Node,
    pub verb: Verb,
    pub operator: &'a Node,
    pub arguments: &'a [Node],
    /// What the call costs unless it is to a constant builtin.
    pub calls: Calls,
}

impl<'a> Access<'a> {
    pub fn of(node: &'a Node) -> Option<Self> {
        let Kind::Call(nodes) = &node.kind else {
            return None;
        };
        let (operator, arguments) = nodes.split_last()?;
        let primitive = pure_builtin(operator).and_then(|builtin| builtin.primitive);
        let name = library_name(operator);
        let verb = match (primitive, name, arguments.len()) {
            (Some(Primitive::Nth), _, 2) => Verb::Nth,
            (Some(Primitive::Assigning), _, 3) | (_, Some(Symbol::VSET), 3) => Verb::SetItem,
            (_, Some(Symbol::MAP_GET), 2 | 3) => Verb::Get,
            (_, Some(Symbol::MAP_HAS), 2) => Verb::Has,
            (_, Some(Symbol::MAP_SET), 3) => Verb::SetEntry,
            (_, Some(Symbol::VPUSH), 2) => Verb::Push,
            (_, _, 1 | 2) if operator.constant()?.is_keyword() => Verb::Get,
            _ => return None,
        };
        let calls = Calls {
            names: name.map_or(0, Symbol::library_bit),
            steps: primitive.is_none().into(),
        };
        Some(Self {
            node,
            verb,
            operator,
            arguments,
            calls,
        })
    }

    pub fn collection(self) -> &'a Node {
        &self.arguments[0]
    }

    /// Whether the operator is the key, as in `(:x point)`.
    pub fn is_keyword_call(self) -> bool {
        self.verb == Verb::Get && self.calls.names == 0
    }

    pub fn key(self) -> Option<&'a Node> {
        match self.verb {
            Verb::Push => None,
            _ if self.is_keyword_call() => Some(self.operator),
            _ => Some(&self.arguments[1]),
        }
    }

    /// The new value of a change, or the default of a read.
    pub fn value(self) -> Option<&'a Node> {
        self.arguments
            .get(if self.verb == Verb::Push || self.is_keyword_call() {
                1
            } else {
                2
            })
    }

    /// The read that gives this call its collection, if it has no default.
    pub fn inner_read(self) -> Option<Self> {
        Self::of(self.collection())
            .filter(|inner| matches!(inner.verb, Verb::Nth | Verb::Get) && inner.value().is_none())
    }

    /// The change that gives this one its new value, if it may be a change to the old value.
    pub fn inner_change(self) -> Option<Self> {
        let inner = Self::of(self.value().filter(|_| self.verb != Verb::Push)?)?;
        let is_old_value = inner.collection().variable().is_some()
            || Self::of(inner.collection()).is_some_and(|read| read.verb.is_read());
        (!inner.verb.is_read() && is_old_value).then_some(inner)
    }
}

/// The name of an operator, if it is one of the library's that fusions know.
pub(super) fn library_name(operator: &Node) -> Option<Symbol> {
    match operator.kind {
        Kind::Get(VarRef::Global(name)) if name.library_bit() != 0 => Some(name),
        _ => None,
    }
}

/// What all the calls cost together.
pub(super) fn total<'a>(accesses: impl IntoIterator<Item = Access<'a>>) -> Calls {
    accesses
        .into_iter()
        .fold(Calls::default(), |sum, access| Calls {
            names: sum.names | access.calls.names,
            steps: sum.steps + access.calls.steps,
        })
}

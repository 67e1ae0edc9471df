//! The less common kinds of heap value, which share one tag of [`Value`].

use std::any::Any;

use num_bigint::BigInt;
use triomphe::Arc;

use super::forward::{HostBody, Stack};
use super::{Arity, Cell, Instance, Nested, ObjectType, Repr, Role, Scope, Value};
use crate::bytecode::Code;
use crate::limits::charged_size;

/// The heap values that the machine's fast paths do not need to tell apart.
pub(crate) enum Object {
    /// An integer that does not fit in an `i64`.
    Big(BigInt),
    Bytes(Box<[u8]>),
    /// The content of a frame or an environment. Lisp code holds only the cell that names it.
    Scope(Scope),
    /// A parsed expression.
    Parsed(Arc<Code>),
    Package(&'static str),
    /// Stands for the list of these integers, on its way from `range` to a builtin that only
    /// [unpacks](Value::unpack) it. Lisp code never holds one.
    Range(std::ops::Range<i64>),
    /// A value wrapped in a type that the program named.
    Tagged(Box<str>, Nested<Value>),
    Host(Box<HostFunction>),
    /// What Lisp code holds of a [`HostObject`](super::HostObject). The cell has the type's name.
    Handle(Arc<Cell>),
    /// The content of a handle's cell.
    Instance(Instance),
    /// The content of a coroutine that waits in `yield`. Lisp code never holds one.
    Stack(Nested<Stack>),
    /// A Rust value that never changes or rewinds, and the name of its type.
    Opaque(&'static str, Box<dyn Any + Send + Sync>),
}

/// A function or special form that the host supplied.
pub(crate) struct HostFunction {
    pub name: Box<str>,
    pub documentation: Option<Box<str>>,
    pub arity: Arity,
    pub role: Role,
    /// Whether a call may be repeated on replay, and folded unless it uses the state.
    pub pure: bool,
    /// Whether it takes a context or a host's object.
    pub uses_state: bool,
    /// Whether its body gives a future, so that a call suspends the run.
    pub is_async: bool,
    /// The types of the objects that it takes, which registering it makes known.
    pub object_types: Box<[ObjectType]>,
    pub body: HostBody,
}

impl HostFunction {
    /// The first line of its documentation.
    pub fn usage(&self) -> Option<String> {
        Some(self.documentation.as_deref()?.lines().next()?.to_owned())
    }
}

impl Object {
    /// What the object itself takes on the heap.
    pub const BYTES: usize = charged_size::<Self>(96);

    pub fn type_name(&self) -> &'static str {
        match self {
            Self::Big(_) => "integer",
            Self::Bytes(_) => "bytes",
            Self::Scope(_) => "environment",
            Self::Parsed(_) => "expression",
            Self::Package(_) => "package",
            Self::Range(_) => "list",
            Self::Tagged(..) => "datum",
            Self::Host(function) => function.role.type_name(),
            Self::Opaque(..) => "opaque",
            Self::Stack(_) => "stack",
            Self::Handle(cell) => cell.name.interned_name().unwrap_or("object"),
            Self::Instance(instance) => instance.object.name(),
        }
    }
}

impl From<Object> for Value {
    fn from(object: Object) -> Self {
        Self(Repr::Object(Arc::new(object)))
    }
}

impl Value {
    /// Gives mutable access to the object. If it is shared, this value first gets its own, made by
    /// `copy`. The result is `None` if this is not an object or `copy` gives `None`.
    #[inline]
    pub(crate) fn object_mut(
        &mut self,
        copy: impl FnOnce(&Object) -> Option<Object>,
    ) -> Option<&mut Object> {
        let Repr::Object(object) = &mut self.0 else {
            return None;
        };
        if !object.is_unique() {
            *object = Arc::new(copy(object)?);
        }
        Arc::get_mut(object)
    }
}

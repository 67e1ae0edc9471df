//! The expression tree: what parsing makes, reworking improves, and lowering compiles.

mod function;
pub(crate) mod pattern;
mod unparse;
mod usage;

use std::fmt;
use std::sync::{Arc, OnceLock};

pub(crate) use function::{Capture, Function, Group, VarId, Variable, VariableKind};

use crate::bytecode::{Code, Protection};
use crate::error::Location;
use crate::limits::with_stack;
use crate::value::{Accessor, Symbol, Value};

/// A parsed form. It can be computed many times, in any environment and on any thread, and is
/// lowered to instructions only once. Cloning is O(1).
///
/// It displays as the form that it stands for, with macros expanded.
#[derive(Clone)]
pub struct Expr {
    pub(crate) function: Arc<Function>,
    pub(crate) code: Arc<OnceLock<triomphe::Arc<Code>>>,
}

impl Expr {
    pub(crate) fn new(function: Arc<Function>) -> Self {
        Self {
            function,
            code: Arc::default(),
        }
    }
}

impl fmt::Display for Expr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.function.unparse(), f)
    }
}

impl fmt::Debug for Expr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[derive(Default)]
pub(crate) struct Node {
    pub kind: Kind,
    pub location: Option<Location>,
}

/// What a node does.
#[derive(Clone)]
pub(crate) enum Kind {
    Literal(Value),
    /// A name that was a constant when it was parsed, and the value that it had.
    Constant(Symbol, Value),
    Get(VarRef),
    /// A local variable at its last use, whose value may be moved.
    Take(VarId),
    Set(VarRef, Box<Node>),
    /// Assigns to a place inside a variable. The nodes are the keys from the variable outwards, and
    /// then the value. The variable is read after all of them.
    SetPart(Box<PartRef>, Vec<Node>),
    /// Gives a name its value. The name is either a local variable that its group left undefined,
    /// or a new binding in the current layer or frame.
    Define(VarRef, Box<Node>),
    DefineConstant(Symbol, Box<Node>),
    /// `[test, result, test, result, ..., otherwise]`. The last node is always present, and runs if
    /// no test is true.
    If(Vec<Node>),
    Begin(Vec<Node>),
    Begin1(Vec<Node>),
    And(Vec<Node>),
    Or(Vec<Node>),
    /// The test, then the body.
    While(Box<[Node; 2]>),
    /// Each group sees those before it, and the body sees all.
    Let(Vec<Group>, Box<Node>),
    Lambda(Arc<Function>),
    /// The definitions of local functions that call each other. Their variables are cells that no
    /// closure holds yet. Its own value is `()`.
    Recursive(Vec<Node>),
    /// The arguments, then the operator: the order in which they are evaluated.
    Call(Vec<Node>),
    /// The body, then the handler, which sees the error as the first variable of the group.
    Try(Box<Group>, Box<[Node; 2]>),
    /// A transaction or a speculation.
    Guard(Protection, Box<Node>),
}

/// Where the variable that a name refers to is found.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum VarRef {
    Local(VarId),
    Global(Symbol),
    /// A name that is searched for when the code runs, starting from the innermost frame.
    Named(Symbol),
}

/// A part of the data in a variable, without the keys that lead to it.
#[derive(Clone)]
pub(crate) struct PartRef {
    pub variable: VarRef,
    /// One for each key.
    pub accessors: Vec<Accessor>,
}

impl Default for Kind {
    fn default() -> Self {
        Self::Literal(Value::NIL)
    }
}

impl Node {
    /// What a node takes in memory, with its share of the instructions made from it.
    pub const BYTES: usize = 2 * size_of::<Self>();

    /// The value, if it is known without running anything.
    pub fn constant(&self) -> Option<&Value> {
        if let Kind::Literal(value) | Kind::Constant(_, value) = &self.kind {
            Some(value)
        } else {
            None
        }
    }

    /// The variable, if this only reads one.
    pub fn variable(&self) -> Option<VarId> {
        if let Kind::Get(VarRef::Local(variable)) | Kind::Take(variable) = self.kind {
            Some(variable)
        } else {
            None
        }
    }

    /// The nodes directly below, in order of evaluation. The body of a lambda is not among them.
    pub fn children(&self) -> impl DoubleEndedIterator<Item = &Self> {
        let (groups, nodes): (&[Group], &[Self]) = match &self.kind {
            Kind::Set(_, node)
            | Kind::Define(_, node)
            | Kind::DefineConstant(_, node)
            | Kind::Guard(_, node) => (&[], std::slice::from_ref(node)),
            Kind::If(nodes)
            | Kind::Begin(nodes)
            | Kind::Begin1(nodes)
            | Kind::Recursive(nodes)
            | Kind::And(nodes)
            | Kind::Or(nodes)
            | Kind::Call(nodes)
            | Kind::SetPart(_, nodes) => (&[], nodes),
            Kind::While(nodes) | Kind::Try(_, nodes) => (&[], &**nodes),
            Kind::Let(groups, body) => (groups, std::slice::from_ref(body)),
            Kind::Literal(_)
            | Kind::Constant(..)
            | Kind::Get(_)
            | Kind::Take(_)
            | Kind::Lambda(_) => (&[], &[]),
        };
        groups.iter().flat_map(|group| &group.values).chain(nodes)
    }

    pub fn children_mut(&mut self) -> impl DoubleEndedIterator<Item = &mut Self> {
        let (groups, nodes): (&mut [Group], &mut [Self]) = match &mut self.kind {
            Kind::Set(_, node)
            | Kind::Define(_, node)
            | Kind::DefineConstant(_, node)
            | Kind::Guard(_, node) => (&mut [], std::slice::from_mut(node)),
            Kind::If(nodes)
            | Kind::Begin(nodes)
            | Kind::Begin1(nodes)
            | Kind::Recursive(nodes)
            | Kind::And(nodes)
            | Kind::Or(nodes)
            | Kind::Call(nodes)
            | Kind::SetPart(_, nodes) => (&mut [], nodes),
            Kind::While(nodes) | Kind::Try(_, nodes) => (&mut [], &mut **nodes),
            Kind::Let(groups, body) => (groups, std::slice::from_mut(body)),
            Kind::Literal(_)
            | Kind::Constant(..)
            | Kind::Get(_)
            | Kind::Take(_)
            | Kind::Lambda(_) => (&mut [], &mut []),
        };
        groups
            .iter_mut()
            .flat_map(|group| &mut group.values)
            .chain(nodes)
    }
}

impl Clone for Node {
    fn clone(&self) -> Self {
        with_stack(|| Self {
            kind: self.kind.clone(),
            location: self.location.clone(),
        })
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        if !matches!(
            self.kind,
            Kind::Literal(_) | Kind::Constant(..) | Kind::Get(_) | Kind::Take(_)
        ) {
            with_stack(|| drop(std::mem::take(&mut self.kind)));
        }
    }
}

use std::sync::Arc;

use super::{Kind, Node};
use crate::bytecode::FunctionKind;
use crate::value::forward::{Later, TreeTypes};
use crate::value::{Link, Links, Symbol, Traced, Value};

/// An index into [`Function::variables`].
pub(crate) type VarId = usize;

/// A lambda, a macro or a top-level form. It refers to no other function's variables, so it can be lowered
/// and saved by itself.
#[derive(Clone, Default)]
pub(crate) struct Function {
    pub kind: FunctionKind,
    pub name: Option<Arc<str>>,
    pub variables: Vec<Variable>,
    /// The parameters, then the body's definitions.
    pub parameters: Group,
    pub required: usize,
    pub has_rest: bool,
    pub captures: Vec<Capture>,
    /// The variable that holds the frame outside this function, if anything in it looks for names there.
    /// A lambda captures it; dynamic and top-level code get it from the caller.
    pub outer_frame: Option<VarId>,
    /// The names of all variables of enclosing functions, as a list.
    pub enclosing: Value,
    pub body: Node,
}

#[derive(Clone)]
pub(crate) struct Variable {
    pub name: Symbol,
    pub kind: VariableKind,
    /// Whether some closure relies on its value never changing.
    pub is_copied: bool,
}

/// How a variable holds its value.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum VariableKind {
    /// Directly. Closures get copies, which is right because it is never assigned once they can.
    Plain,
    /// In a cell, which closures and frames share.
    Cell,
    /// Not at all: it names the function that it is captured by, so its value is the running closure.
    OwnClosure,
}

#[derive(Clone, Copy)]
pub(crate) struct Capture {
    /// The variable in the function that makes the closure.
    pub outer: VarId,
    pub inner: VarId,
}

/// Variables that come into scope together.
#[derive(Clone, Default)]
pub(crate) struct Group {
    pub variables: Vec<VarId>,
    /// The values of the first variables, computed outside the group. A later one has none until it is defined.
    pub values: Vec<Node>,
    /// How many of the first variables are those of a `letrec`, which hide outer ones even before they are
    /// defined. Only parsing needs to know.
    pub recursive: usize,
    /// The variable that holds the group's first-class frame, if it has one.
    pub frame: Option<VarId>,
}

impl Function {
    pub fn declare(&mut self, name: Symbol) -> VarId {
        self.variables.push(Variable {
            name,
            kind: VariableKind::Plain,
            is_copied: false,
        });
        self.variables.len() - 1
    }

    /// All nodes of the body, each before its children, and those from last to first.
    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        let mut pending = vec![&self.body];
        std::iter::from_fn(move || {
            pending
                .pop()
                .inspect(|node| pending.extend(node.children()))
        })
    }
}

impl TreeTypes for Later {
    type Function = Function;
}

impl Traced for Function {
    fn bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(&*self.variables) + self.nodes().count() * size_of::<Node>()
    }

    fn trace<'a>(&'a self, links: &mut Links<'a>) {
        links.value(&self.enclosing);
        for node in self.nodes() {
            links.values(node.constant());
            if let Kind::Lambda(function) = &node.kind {
                let address = Arc::as_ptr(function).addr();
                let owners = Arc::strong_count(function);
                links.own.push(Link {
                    address,
                    owners,
                    target: &**function,
                });
            }
        }
    }
}

//! Functions in the expression tree, with their variables, captures and groups of variables.

use std::sync::Arc;

use super::{Kind, Node, VarRef};
use crate::bytecode::FunctionKind;
use crate::error::Location;
use crate::value::forward::{Later, TreeTypes};
use crate::value::{IdSet, Link, Links, Symbol, Traced, Value};

/// An index into [`Function::variables`].
pub(crate) type VarId = usize;

/// A lambda, a macro or a top-level form. It refers to no other function's variables, so it can be
/// lowered and saved by itself.
#[derive(Clone, Default)]
pub(crate) struct Function {
    pub kind: FunctionKind,
    pub name: Option<Arc<str>>,
    /// The string that stood before the rest of its body.
    pub documentation: Option<Arc<str>>,
    pub variables: Vec<Variable>,
    /// The parameters, then the body's definitions.
    pub parameters: Group,
    /// The number of parameters, not counting a rest parameter.
    pub positional: usize,
    /// How many of those, at their end, are `()` if a call leaves them out.
    pub optional: usize,
    pub has_rest: bool,
    pub captures: Vec<Capture>,
    /// The variable that holds the frame outside this function, if anything in it looks for names
    /// there. A lambda captures it; dynamic and top-level code get it from the caller.
    pub outer_frame: Option<VarId>,
    /// The names of all variables of enclosing functions, as a Lisp list. It is left empty if the
    /// form uses first-class frames, because those hold the names.
    pub enclosing: Value,
    pub body: Node,
    /// The form that made it, for a diff to show. Files of format 1 do not have it.
    pub location: Option<Location>,
}

#[derive(Clone)]
pub(crate) struct Variable {
    pub name: Symbol,
    pub kind: VariableKind,
    /// Whether some closure holds a copy of the value, and so relies on it never changing.
    pub is_copied: bool,
}

/// How a variable holds its value.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum VariableKind {
    /// The variable holds the value directly. Closures get copies, which is right because a
    /// variable that is both captured and assigned is never plain.
    Plain,
    /// The variable holds a cell, which closures and frames share, and the cell holds the value.
    Cell,
    /// The variable is the name by which a local function calls itself. It needs no storage,
    /// because its value is always the running closure.
    OwnClosure,
}

/// A variable that a closure takes from the enclosing function when the closure is made.
#[derive(Clone, Copy)]
pub(crate) struct Capture {
    /// The variable in the function that makes the closure.
    pub outer: VarId,
    /// The variable that stands for it inside the closure.
    pub inner: VarId,
}

/// Variables that come into scope together.
#[derive(Clone, Default)]
pub(crate) struct Group {
    pub variables: Vec<VarId>,
    /// The initial values of the first variables, computed outside the group's scope. The others
    /// are parameters, a caught error, or variables that have no value until a [`Kind::Define`]
    /// runs.
    pub values: Vec<Node>,
    /// How many of the first variables are those of a `letrec`, which hide outer ones even before
    /// they are defined. Only parsing needs to know.
    pub recursive: usize,
    /// The variable that holds the group's first-class frame, if it has one.
    pub frame: Option<VarId>,
}

impl Value {
    /// Where the form is written that gives this function its value.
    pub(crate) fn result_location(&self) -> Option<&Location> {
        let body = &self.closure()?.code.definition.as_ref()?.body;
        let last = match &body.kind {
            Kind::Begin(forms) => forms.last().unwrap_or(body),
            _ => body,
        };
        last.location.as_ref()
    }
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

    /// The addresses of the inner functions whose closures are the values of global definitions,
    /// directly or as the result of a conditional or a sequence. Reworking keeps each a result, so
    /// it does not change this.
    pub fn defined_closures(&self) -> IdSet<usize> {
        let values = self.nodes().filter_map(|node| match &node.kind {
            Kind::Define(VarRef::Global(_), value) | Kind::DefineConstant(_, value) => {
                Some(&**value)
            }
            _ => None,
        });
        let mut results: Vec<_> = values.collect();
        let mut defined = IdSet::default();
        while let Some(result) = results.pop() {
            match &result.kind {
                Kind::Lambda(function) => _ = defined.insert(Arc::as_ptr(function).addr()),
                Kind::If(nodes) => results.extend(nodes.chunks(2).filter_map(<[_]>::last)),
                Kind::Begin(nodes) | Kind::And(nodes) => results.extend(nodes.last()),
                Kind::Begin1(nodes) => results.extend(nodes.first()),
                Kind::Or(nodes) => results.extend(nodes),
                Kind::Let(groups, body)
                    if groups.iter().all(|group| group.variables.is_empty()) =>
                {
                    results.push(body);
                }
                _ => {}
            }
        }
        defined
    }

    /// Visits all nodes of the body: a parent before its children, and the children from last to
    /// first. Reversed, this gives each node after its children, as a file stores them.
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
        size_of::<Self>()
            + self.documentation.as_deref().map_or(0, str::len)
            + size_of_val(&*self.variables)
            + self.nodes().count() * size_of::<Node>()
    }

    fn trace<'a>(&'a self, links: &mut Links<'a>) {
        links.value(&self.enclosing);
        for node in self.nodes() {
            links.values(node.constant());
            if let Kind::Lambda(function) = &node.kind {
                links.own.push(Link::to_std(function));
            }
        }
    }
}

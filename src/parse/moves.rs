//! The third pass: marks the last uses of variables, where a value can be moved instead of copied.
//!
//! Moving saves two atomic operations, and lets a vector or a map change in place. But a callee may look at its
//! caller's variables by name, so a use counts as the last only if every call after it is to a function that
//! is known not to. The pass walks each function backwards.

use std::sync::Arc;

use super::{Facts, is_trusted};
use crate::expr::{Function, Kind, Node, VarId, VarRef, Variable, VariableKind};
use crate::limits::with_stack;

pub(super) fn mark(function: &mut Function, facts: &Facts) {
    let everything = function.variables.len();
    let mut liveness = Liveness {
        facts,
        variables: &function.variables,
        is_needed: vec![false; everything + 1],
        trail: Vec::new(),
        everything,
    };
    function
        .captures
        .iter()
        .for_each(|capture| liveness.need(capture.inner));
    liveness.node(&mut function.body);
}

struct Liveness<'a> {
    facts: &'a Facts,
    variables: &'a [Variable],
    /// Whether each variable may be used after the current node.
    is_needed: Vec<bool>,
    /// The variables in the order in which they became needed, so that a branch can be taken back.
    trail: Vec<VarId>,
    /// A pseudo-variable: when it is needed, all are.
    everything: VarId,
}

impl Liveness<'_> {
    fn need(&mut self, variable: VarId) {
        if !std::mem::replace(&mut self.is_needed[variable], true) {
            self.trail.push(variable);
        }
    }

    fn node(&mut self, node: &mut Node) {
        with_stack(|| match &mut node.kind {
            Kind::Get(VarRef::Local(variable)) => self.need(*variable),
            Kind::Define(VarRef::Local(variable), value) => match &mut value.kind {
                Kind::Lambda(function) => self.lambda(function, Some(*variable)),
                _ => self.node(value),
            },
            Kind::Lambda(function) => self.lambda(function, None),
            Kind::If(nodes) => self.conditional(nodes),
            Kind::Call(nodes) => self.call(nodes),
            kind => {
                // These run their parts again, or go on from the middle of one.
                if matches!(kind, Kind::While(_) | Kind::Try(..) | Kind::Guard(..)) {
                    self.need(self.everything);
                }
                node.children_mut().rev().for_each(|child| self.node(child));
            }
        });
    }

    /// Also tells the function how the variables that it captures are kept, which is only now known.
    fn lambda(&mut self, function: &mut Arc<Function>, own_name: Option<VarId>) {
        let function = Arc::make_mut(function);
        for capture in &function.captures {
            self.need(capture.outer);
            let (outer, inner) = (
                &self.variables[capture.outer],
                &mut function.variables[capture.inner],
            );
            inner.is_copied = outer.is_copied;
            inner.kind = match outer.kind {
                _ if outer.is_copied && own_name == Some(capture.outer) => VariableKind::OwnClosure,
                VariableKind::Cell => VariableKind::Cell,
                VariableKind::Plain | VariableKind::OwnClosure => VariableKind::Plain,
            };
        }
        mark(function, self.facts);
    }

    fn conditional(&mut self, nodes: &mut [Node]) {
        let start = self.trail.len();
        let mut needs_of_results = Vec::new();
        for result in nodes.chunks_mut(2).filter_map(<[Node]>::last_mut) {
            self.node(result);
            let needs = self.trail.split_off(start);
            needs
                .iter()
                .for_each(|&variable| self.is_needed[variable] = false);
            needs_of_results.push(needs);
        }
        for (clause, needs) in nodes.chunks_mut(2).zip(needs_of_results).rev() {
            needs.into_iter().for_each(|variable| self.need(variable));
            if let [test, _] = clause {
                self.node(test);
            }
        }
    }

    fn call(&mut self, nodes: &mut [Node]) {
        let Some((operator, arguments)) = nodes.split_last_mut() else {
            return;
        };
        if !self.is_trusted(operator) {
            self.need(self.everything);
        }
        self.node(operator);
        for argument in arguments.iter_mut().rev() {
            let is_last = |variable: &VarId| {
                self.variables[*variable].kind == VariableKind::Plain
                    && !self.is_needed[*variable]
                    && !self.is_needed[self.everything]
            };
            let last_use = argument.variable().filter(is_last);
            self.node(argument);
            if let Some(variable) = last_use {
                argument.kind = Kind::Take(variable);
            }
        }
    }

    fn is_trusted(&self, operator: &Node) -> bool {
        match &operator.kind {
            Kind::Literal(value) | Kind::Constant(_, value) => is_trusted(value),
            Kind::Get(VarRef::Global(name)) => {
                self.facts.trusted.contains(name) || self.facts.defined.contains(name)
            }
            Kind::Get(VarRef::Local(variable)) => {
                self.variables[*variable].kind == VariableKind::OwnClosure
            }
            Kind::Lambda(_) => true,
            // The operator of a named `let`.
            Kind::Let(_, body) => {
                matches!(&body.kind, Kind::Define(_, value) if matches!(value.kind, Kind::Lambda(_)))
            }
            _ => false,
        }
    }
}

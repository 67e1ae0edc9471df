//! The third pass: marks the last uses of variables, where a value can be moved instead of copied.
//!
//! In `(lambda (v) (vset v 0 1))` nothing needs `v` after the call. Moving it saves two atomic
//! operations, and leaves the vector with one owner, so that it can change in place.
//!
//! This is the usual analysis of liveness, which walks each function backwards. There is one twist:
//! a callee may look at its caller's variables by name. So a call needs every variable, unless its
//! operator is *trusted*, that is, known at parse time not to do that.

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
    /// The variables in the order in which they became needed, so that a branch can be undone.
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
            Kind::SetPart(part, nodes) => {
                if let VarRef::Local(variable) = part.variable {
                    self.need(variable);
                }
                nodes.iter_mut().rev().for_each(|node| self.node(node));
            }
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

    /// Also gives each captured variable the kind of its original, which is only now known.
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

#[cfg(test)]
mod tests {
    use super::super::{CONSTRUCTORS, Evaluator, Grammar, OuterFrame, TABLES, parse};
    use super::*;
    use crate::error::{Result, Source};
    use crate::limits::{Limits, Meter};
    use crate::read::{Author, read_all};
    use crate::state::{BoundIn, Resolved};
    use crate::value::{Access, Notation, Symbol, Value};

    /// Knows the special forms, and one trusted function named `f`.
    struct FormsOnly(Meter);

    impl Evaluator for FormsOnly {
        fn meter(&mut self) -> &mut Meter {
            &mut self.0
        }

        fn meaning(&mut self, name: Symbol, _: &Value) -> Result<Option<Resolved>> {
            let form = TABLES
                .into_iter()
                .flatten()
                .find(|form| form.name() == name.name());
            let builtin = form.or((name.name() == "f").then_some(&CONSTRUCTORS[0]));
            Ok(builtin.map(|builtin| Resolved {
                value: builtin.value(),
                access: Access::Constant,
                bound_in: BoundIn::Layer(0),
            }))
        }

        fn expand(&mut self, _: &Value, _: Vec<Value>) -> Result<Value> {
            unreachable!("there are no macros")
        }

        fn executor(&self) -> Value {
            unreachable!("there are no parsed expressions")
        }
    }

    fn capitalise_moves(function: &Function, text: &mut String) {
        for node in function.nodes() {
            match &node.kind {
                Kind::Take(_) => {
                    text[node.location.as_ref().unwrap().range()].make_ascii_uppercase()
                }
                Kind::Lambda(inner) => capitalise_moves(inner, text),
                _ => {}
            }
        }
    }

    /// Checks the body of a function of `a` and `b`, in which a capital letter marks each move.
    #[track_caller]
    fn assert_moves(body: &str) {
        let wanted = format!("(lambda (a b) {body})");
        let mut text = wanted.to_lowercase();
        let mut evaluator = FormsOnly(Meter::new(Limits::default(), None));
        let forms = read_all(
            &Source::from(&text),
            Notation::STANDARD,
            Author::Host,
            &mut evaluator.0,
        )
        .unwrap();
        let top = OuterFrame::Known(Value::NIL);
        let form = parse(
            &forms[0].value,
            None,
            &top,
            &Grammar::default(),
            &mut evaluator,
        )
        .unwrap();
        capitalise_moves(&form, &mut text);
        assert_eq!(text, wanted);
    }

    #[test]
    fn only_the_last_use_is_a_move() {
        assert_moves("(f a B A)");
        assert_moves("(f a) (f A) b");
        assert_moves("(f a) a");
    }

    #[test]
    fn each_branch_has_its_own_last_use() {
        assert_moves("(if (f a B) (f A) (f A))");
        assert_moves("(if (f a) (f A b) 0) b");
    }

    #[test]
    fn an_unknown_callee_may_need_every_variable() {
        assert_moves("(f a) (unknown b)");
        assert_moves("(unknown a) (f B)");
    }

    #[test]
    fn a_later_turn_or_a_handler_needs_what_it_uses() {
        assert_moves("(while (f a) (f b))");
        assert_moves("(try (f a) (catch e a))");
    }

    #[test]
    fn what_a_closure_captures_stays_in_it() {
        assert_moves("(f a) (lambda (c) (f a C))");
        assert_moves("(lambda () (set! a 1)) (f a)");
    }
}

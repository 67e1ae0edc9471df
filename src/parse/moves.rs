//! The third pass: marks the last uses of variables, where a value can be moved instead of copied.
//!
//! In `(lambda (v) (vset v 0 1))` nothing needs `v` after the call. Moving it saves two atomic
//! operations, and leaves the vector with one owner, so that it can change in place.
//!
//! This is the usual analysis of liveness, which walks each function backwards. There is one twist:
//! a callee may look at its caller's variables by name. So a call needs every variable, unless its
//! operator is *trusted*, that is, known at parse time not to do that.

use std::ops::BitOrAssign;
use std::sync::Arc;

use super::{Facts, is_trusted};
use crate::expr::{Function, Group, Kind, Node, VarId, VarRef, Variable, VariableKind};
use crate::limits::with_stack;

pub(super) fn mark(function: &mut Function, facts: &Facts) {
    let mut liveness = Liveness {
        facts,
        variables: &function.variables,
        live: VarSet::NONE,
        pinned: VarSet::NONE,
    };
    // A closure keeps its captures for its next call.
    function
        .captures
        .iter()
        .for_each(|capture| liveness.pinned.insert(capture.inner));
    liveness.node(&mut function.body);
}

/// A set of a function's variables, cheap enough to copy at each branch. The few functions that
/// have more than it can tell apart never move the others: those are in every set.
#[derive(Clone, Copy)]
struct VarSet([u64; 8]);

impl VarSet {
    const NONE: Self = Self([0; _]);
    const ALL: Self = Self([u64::MAX; _]);

    fn contains(&self, variable: VarId) -> bool {
        self.0
            .get(variable / 64)
            .is_none_or(|word| word >> (variable % 64) & 1 == 1)
    }

    fn insert(&mut self, variable: VarId) {
        if let Some(word) = self.0.get_mut(variable / 64) {
            *word |= 1 << (variable % 64);
        }
    }

    fn remove(&mut self, variable: VarId) {
        if let Some(word) = self.0.get_mut(variable / 64) {
            *word &= !(1 << (variable % 64));
        }
    }
}

impl BitOrAssign for VarSet {
    fn bitor_assign(&mut self, other: Self) {
        self.0
            .iter_mut()
            .zip(other.0)
            .for_each(|(word, other)| *word |= other);
    }
}

struct Liveness<'a> {
    facts: &'a Facts,
    variables: &'a [Variable],
    /// The variables whose values may be read after the current node, if that succeeds.
    live: VarSet,
    /// The variables that may be read after any failure here, by a handler or what follows it.
    pinned: VarSet,
}

impl Liveness<'_> {
    fn node(&mut self, node: &mut Node) {
        let after = self.live;
        with_stack(|| match &mut node.kind {
            Kind::Get(VarRef::Local(variable)) => self.live.insert(*variable),
            Kind::Set(VarRef::Local(variable), value) => {
                self.live.remove(*variable);
                self.node(value);
            }
            Kind::SetPart(part, nodes) => {
                if let VarRef::Local(variable) = part.variable {
                    self.live.insert(variable);
                }
                nodes.iter_mut().rev().for_each(|node| self.node(node));
            }
            Kind::Define(VarRef::Local(variable), value) => match &mut value.kind {
                Kind::Lambda(function) => self.lambda(function, Some(*variable)),
                _ => self.node(value),
            },
            Kind::Lambda(function) => self.lambda(function, None),
            Kind::If(nodes) => self.conditional(nodes),
            Kind::Call(nodes) => self.call(nodes),
            // Any operand may be the last to run.
            Kind::And(nodes) | Kind::Or(nodes) => nodes.iter_mut().rev().for_each(|node| {
                self.live |= after;
                self.node(node);
            }),
            // The next turn is taken to need every variable from outside the loop.
            Kind::While(parts) => parts.iter_mut().for_each(|part| {
                self.live = VarSet::ALL;
                self.node(part);
                self.live = VarSet::ALL;
            }),
            Kind::Let(groups, body) => {
                groups.iter().for_each(|group| self.end_scope(group));
                self.node(body);
                let values = groups.iter_mut().flat_map(|group| &mut group.values);
                values.rev().for_each(|value| self.node(value));
            }
            Kind::Try(group, parts) => self.try_catch(group, parts),
            // A rollback undoes the assignments in the body.
            Kind::Guard(_, body) => {
                self.node(body);
                self.live |= after;
            }
            _ => node.children_mut().rev().for_each(|child| self.node(child)),
        });
    }

    /// Nothing can read a group's variables once their scope has ended, not even by name.
    fn end_scope(&mut self, group: &Group) {
        for &variable in &group.variables {
            self.live.remove(variable);
            self.pinned.remove(variable);
        }
    }

    /// Also gives each captured variable the kind of its original, which is only now known.
    fn lambda(&mut self, function: &mut Arc<Function>, own_name: Option<VarId>) {
        let function = Arc::make_mut(function);
        for capture in &function.captures {
            self.live.insert(capture.outer);
            let outer = &self.variables[capture.outer];
            let inner = &mut function.variables[capture.inner];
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
        let after = self.live;
        for clause in nodes.chunks_mut(2).rev() {
            let [test, result] = clause else {
                self.node(&mut clause[0]);
                continue;
            };
            let if_false = std::mem::replace(&mut self.live, after);
            self.node(result);
            self.live |= if_false;
            self.node(test);
        }
    }

    fn try_catch(&mut self, group: &Group, [body, handler]: &mut [Node; 2]) {
        let after = self.live;
        self.end_scope(group);
        self.node(handler);
        let for_handler = std::mem::replace(&mut self.live, after);
        let outer = self.pinned;
        self.pinned |= for_handler;
        self.node(body);
        self.pinned = outer;
        self.live |= for_handler;
    }

    fn call(&mut self, nodes: &mut [Node]) {
        let Some((operator, arguments)) = nodes.split_last_mut() else {
            return;
        };
        if !self.is_trusted(operator) {
            self.live = VarSet::ALL;
        }
        self.node(operator);
        for argument in arguments.iter_mut().rev() {
            let last_use = argument.variable().filter(|&variable| {
                self.variables[variable].kind == VariableKind::Plain
                    && !self.live.contains(variable)
                    && !self.pinned.contains(variable)
            });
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
                matches!(
                    &body.kind,
                    Kind::Define(_, value) if matches!(value.kind, Kind::Lambda(_))
                )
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

        fn literal_maker(&self) -> Value {
            Value::NIL
        }

        fn literal_of(&self, _: &Value) -> Option<Value> {
            None
        }
    }

    fn capitalise_moves(function: &Function, text: &mut String) {
        for node in function.nodes() {
            match &node.kind {
                Kind::Take(_) => {
                    text[node.location.as_ref().unwrap().range()].make_ascii_uppercase();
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
        assert_moves("(try (f a B) (catch e 0)) a");
        assert_moves("(try (f a) (catch e a))");
    }

    #[test]
    fn a_value_that_is_about_to_be_replaced_is_moved() {
        assert_moves("(while b (set! a (f a A)) (unknown))");
        assert_moves("(while b (let ((c (f A))) (f C) (set! a 1)))");
        assert_moves("(set! a (if b (f A) (f A))) a");
        assert_moves("(set! a (f a (unknown))) a");
        assert_moves("(set! (nth a (f a)) (f B))");
    }

    #[test]
    fn an_assignment_that_may_not_last_replaces_nothing() {
        assert_moves("(f a) (and b (set! a 1)) a");
        assert_moves("(f a) (if b (set! a 1)) a");
        assert_moves("(f a) (while b (set! a 1)) a");
        assert_moves("(f a) (speculate (set! a 1)) a");
        assert_moves("(try (set! a (f a B)) (catch e 0)) a");
        assert_moves("(try (let ((c a)) (f C)) (catch e (unknown)))");
    }

    #[test]
    fn what_a_closure_captures_stays_in_it() {
        assert_moves("(f a) (lambda (c) (f a C))");
        assert_moves("(lambda () (set! a 1)) (f a)");
    }
}

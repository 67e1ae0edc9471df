//! Lowering conditions and guards.

use super::{Destination, Lowerer};
use crate::bytecode::{Instruction, Protection};
use crate::expr::{Group, Kind, Node};
use crate::value::Value;

/// A place in the code that has not been emitted yet, with the jumps to patch once it is.
#[derive(Default)]
pub(super) struct Label {
    jumps: Vec<usize>,
    unpaid: u32,
}

impl<'a> Lowerer<'a> {
    /// Aims the last instruction at a label.
    pub(super) fn jump_last_to(&mut self, label: &mut Label) {
        label.jumps.push(self.code.instructions.len() - 1);
        label.unpaid = label.unpaid.max(self.unpaid);
    }

    fn jump(&mut self, label: &mut Label) {
        self.emit(Instruction::Jump { target: 0 });
        self.jump_last_to(label);
    }

    /// Places a label at the next instruction, and patches the jumps to it.
    pub(super) fn bind_label(&mut self, label: Label) {
        let here = self.here();
        for jump in label.jumps {
            if let Some(target) = self.code.instructions[jump].target_mut() {
                *target = here;
            }
        }
        self.unpaid = self.unpaid.max(label.unpaid);
    }

    /// Jumps to the label if the node's truth is `when`, and otherwise goes on.
    pub(super) fn branch(&mut self, node: &'a Node, when: bool, label: &mut Label) {
        self.within(node, |this| match &node.kind {
            Kind::Literal(value) | Kind::Constant(_, value) if value.is_true() == when => {
                this.jump(label);
            }
            Kind::Literal(_) | Kind::Constant(..) => {}
            Kind::And(nodes) if !nodes.is_empty() => this.branch_on_all(nodes, false, when, label),
            Kind::Or(nodes) if !nodes.is_empty() => this.branch_on_all(nodes, true, when, label),
            Kind::Let(groups, body) => this.branch_in_scope(groups, body, when, label),
            _ if this.primitive_branch(node, when, label)
                || !when && this.test_fit(node, label) => {}
            _ => {
                let a = this.operand(node, &[]);
                this.emit(Instruction::IfTrue { a, when, target: 0 })
                    .is_stop = node.variable().is_some();
                this.jump_last_to(label);
            }
        });
    }

    /// Branches on the body of a scope, whose variables must be cleared either way.
    fn branch_in_scope(
        &mut self,
        groups: &'a [Group],
        body: &'a Node,
        when: bool,
        label: &mut Label,
    ) {
        let mut past = Label::default();
        let variables = self.in_scope(groups, None, |this| this.branch(body, !when, &mut past));
        let clear = Instruction::Clear {
            first: variables.start,
            count: variables.len() as u32,
        };
        self.emit(clear);
        self.jump(label);
        self.bind_label(past);
        self.emit(clear);
    }

    /// Branches on an `and` or an `or` without computing its value. `ends_on` is the truth that
    /// ends it early: false for `and`, and true for `or`.
    fn branch_on_all(&mut self, nodes: &'a [Node], ends_on: bool, when: bool, label: &mut Label) {
        let Some((last, others)) = nodes.split_last() else {
            return;
        };
        let mut past = Label::default();
        for node in others {
            self.branch(
                node,
                ends_on,
                if ends_on == when {
                    &mut *label
                } else {
                    &mut past
                },
            );
        }
        self.branch(last, when, label);
        self.bind_label(past);
    }

    /// Ends one arm of a conditional by jumping to `end`, unless the arm has already returned.
    fn rejoin(&mut self, destination: Destination, end: &mut Label) {
        if destination == Destination::Caller {
            self.unpaid = 0;
        } else {
            self.jump(end);
        }
    }

    pub(super) fn conditional(&mut self, nodes: &'a [Node], destination: Destination) {
        let (clauses, otherwise) = nodes.as_chunks();
        let mut end = Label::default();
        for [test, result] in clauses {
            let mut next = Label::default();
            self.branch(test, false, &mut next);
            self.node(result, destination);
            self.rejoin(destination, &mut end);
            self.bind_label(next);
        }
        self.sequence(otherwise, destination);
        self.bind_label(end);
    }

    /// Computes `T` or `()` for a predicate such as `<`, whose only instruction is a conditional
    /// jump.
    pub(super) fn truth(&mut self, predicate: &'a Node, destination: Destination) {
        let mut is_false = Label::default();
        let mut end = Label::default();
        self.branch(predicate, false, &mut is_false);
        self.literal(&Value::TRUE, destination);
        self.rejoin(destination, &mut end);
        self.bind_label(is_false);
        self.literal(&Value::NIL, destination);
        self.bind_label(end);
    }

    /// Lowers `and`, which ends on a false value, or `or`, which ends on a true one.
    pub(super) fn short_circuit(
        &mut self,
        nodes: &'a [Node],
        ends_on: bool,
        destination: Destination,
    ) {
        let Some((last, others)) = nodes.split_last() else {
            return self.literal(&(!ends_on).into(), destination);
        };
        let mut end = Label::default();
        let result = self.next();
        for node in others {
            if destination == Destination::Nowhere {
                self.branch(node, ends_on, &mut end);
                continue;
            }
            self.node(node, Destination::Next);
            self.emit(Instruction::IfTrue {
                a: result,
                when: ends_on,
                target: 0,
            });
            self.jump_last_to(&mut end);
        }
        self.node(last, destination);
        self.bind_label(end);
        self.deliver(result, destination);
    }

    pub(super) fn guarded(&mut self, guard: Protection, body: &'a Node, destination: Destination) {
        let first = self.next();
        self.emit(Instruction::Enter {
            guard,
            first,
            handler: 0,
        });
        self.note_point();
        self.node(body, Destination::Next);
        self.leave_guard();
        self.deliver(first, destination);
    }

    pub(super) fn try_catch(
        &mut self,
        body: &'a Node,
        group: &'a Group,
        handler: &'a Node,
        destination: Destination,
    ) {
        let first = self.next();
        let mut failure = Label::default();
        let mut end = Label::default();
        self.emit(Instruction::Enter {
            guard: Protection::Try,
            first,
            handler: 0,
        });
        self.note_point();
        self.jump_last_to(&mut failure);
        self.node(body, Destination::Next);
        self.leave_guard();
        self.deliver(first, destination);
        failure.unpaid = failure.unpaid.max(self.unpaid);
        self.rejoin(destination, &mut end);
        self.bind_label(failure);
        self.scope(
            std::slice::from_ref(group),
            Some(first),
            handler,
            destination,
        );
        self.bind_label(end);
    }
}

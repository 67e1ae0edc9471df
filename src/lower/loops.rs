//! Lowering `while`, and preparing a function that is a loop.

use super::branches::Label;
use super::{Destination, Lowerer};
use crate::bytecode::{Amount, FunctionKind, Instruction, Storage};
use crate::expr::{Function, Kind, Node, VarId, VarRef, VariableKind};
use crate::value::Value;

/// No more captures than this are copied into registers, since a loop may end at once.
const MOST_HOISTED: usize = 8;

impl<'a> Lowerer<'a> {
    pub(super) fn repeat_while(
        &mut self,
        test: &'a Node,
        body: &'a Node,
        destination: Destination,
    ) {
        self.stop_before_leading_loop();
        let start = self.here();
        let mut end = Label::default();
        self.branch(test, false, &mut end);
        let (last, others) = match &body.kind {
            Kind::Begin(nodes) if let Some(parts) = nodes.split_last() => parts,
            _ => (body, &[][..]),
        };
        let is_test_simple = self.here() == start + 1;
        self.within(body, |this| {
            this.sequence(others, Destination::Nowhere);
            if is_test_simple && let Some(fusion) = this.count_and_loop(start, last) {
                this.fuse_next_item(fusion);
                this.emit(fusion);
            }
            this.node(last, Destination::Nowhere);
        });
        self.emit(Instruction::Loop { target: start });
        self.note_point();
        self.bind_label(end);
        self.literal(&Value::NIL, destination);
    }

    /// Gives a function that begins with a loop a stop outside it. A breakpoint on the function
    /// would otherwise stop at each turn.
    fn stop_before_leading_loop(&mut self) {
        let has_stop = self.code.sites.iter().any(|site| site.is_stop);
        if !has_stop && self.function.kind != FunctionKind::TopLevel {
            let location = self.function.location.as_ref().or(self.location);
            self.emit_stop(Instruction::Jump {
                target: self.here() + 1,
            })
            .location = location.cloned();
        }
    }

    /// The fusion for a loop whose `last` node adds to a variable, if the instruction at `start`
    /// tests that the variable is below a limit.
    fn count_and_loop(&self, start: u32, last: &Node) -> Option<Instruction> {
        let in_register = |register: u32| register.try_into().ok().map(Amount::In);
        let fixed = |number: i32| number.try_into().ok().map(Amount::Fixed);
        // The test jumps when the loop is over.
        let (counter, limit, is_inclusive) = match self.code.instructions[start as usize] {
            Instruction::IfLess {
                a, b, when: false, ..
            } if a != b => (a, in_register(b)?, false),
            Instruction::IfGreater {
                a, b, when: true, ..
            } if a != b => (a, in_register(b)?, true),
            Instruction::IfLessInt {
                a, b, when: false, ..
            } => (a, fixed(b)?, false),
            Instruction::IfGreaterInt {
                a, b, when: true, ..
            } => (a, fixed(b)?, true),
            _ => return None,
        };
        let Kind::Set(VarRef::Local(variable), sum) = &last.kind else {
            return None;
        };
        let (base, by) = self.amount_added(sum)?;
        let counts =
            base.variable() == Some(*variable) && self.register_of(*variable) == Some(counter);
        (counts && self.may_fuse_next()).then_some(Instruction::CountAndLoop {
            counter: counter.try_into().ok()?,
            is_inclusive,
            by,
            limit,
            body: start + 1,
        })
    }

    /// Puts a fusion before the last instruction, if that clears the variables of a turn of a `for`
    /// and is to be followed by the fusion `count`.
    fn fuse_next_item(&mut self, count: Instruction) -> Option<()> {
        let Instruction::CountAndLoop {
            counter,
            is_inclusive: false,
            by: Amount::Fixed(1),
            limit: Amount::In(limit),
            body,
        } = count
        else {
            return None;
        };
        let [
            Instruction::LoopItem { to, a, b },
            ..,
            Instruction::Clear { first, count },
        ] = self.code.instructions[body as usize..]
        else {
            return None;
        };
        (first == to && b == counter.into()).then_some(())?;
        *self.code.instructions.last_mut()? = Instruction::NextItem {
            to: to.try_into().ok()?,
            count: count.try_into().ok()?,
            source: a.try_into().ok()?,
            counter,
            limit: limit.try_into().ok()?,
            body: body + 1,
        };
        self.emit(Instruction::Clear { first, count });
        Some(())
    }

    /// Copies the captures that a loop reads into registers, where every instruction can use them
    /// as they are. A self tail call does not copy them again.
    pub(super) fn hoist_captures(&mut self) {
        let function = self.function;
        if !self.fuses() || function.captures.is_empty() || !is_loop(function) {
            return;
        }
        let mut is_read = vec![false; function.variables.len()];
        for node in function.nodes() {
            if let Kind::Get(VarRef::Local(variable)) = node.kind {
                is_read[variable] = self.kind_of(variable) == VariableKind::Plain;
            }
        }
        let (first, closure) = (self.free, self.closure_register());
        let captures = function.captures.iter().zip(0..);
        for (capture, index) in captures
            .filter(|(capture, _)| is_read[capture.inner])
            .take(MOST_HOISTED)
        {
            let to = self.reserve();
            self.emit(Instruction::Capture { to, closure, index });
            self.storage[capture.inner] = Some(Storage::Register(to));
        }
        self.hoisted = first..self.free;
    }

    /// The instruction after those that hoist the captures.
    pub(super) fn loop_start(&self) -> u8 {
        self.hoisted.len() as u8
    }
}

/// Whether one call of a function is likely to run its code many times: it has a `while`, or calls
/// itself and does so only in tail position.
fn is_loop(function: &Function) -> bool {
    let is_own = |variable: VarId| function.variables[variable].kind == VariableKind::OwnClosure;
    let calls_itself = |node: &&Node| match &node.kind {
        Kind::Call(nodes) => nodes.last().and_then(Node::variable).is_some_and(is_own),
        _ => false,
    };
    let self_calls = function.nodes().filter(calls_itself).count();
    let has_while = function
        .nodes()
        .any(|node| matches!(node.kind, Kind::While(_)));
    has_while || self_calls > 0 && self_calls == tails(&function.body).filter(calls_itself).count()
}

/// The nodes in tail position.
fn tails(body: &Node) -> impl Iterator<Item = &Node> {
    let mut pending = vec![body];
    std::iter::from_fn(move || {
        let node = pending.pop()?;
        match &node.kind {
            Kind::If(nodes) => pending.extend(nodes.chunks(2).filter_map(<[_]>::last)),
            Kind::Begin(nodes) | Kind::And(nodes) | Kind::Or(nodes) => pending.extend(nodes.last()),
            Kind::Let(_, body) => pending.push(body),
            _ => {}
        }
        Some(node)
    })
}

//! Giving a fusion its operands, and placing it among the ordinary instructions.
//!
//! A fusion stands before the instructions that it can replace, and skips them when it applies.
//! Arguments that have to be computed come before it, in their usual order. Those after the last of
//! them are *simple*: variables and constants, which the fusion reads where they are. For
//! `(map-set point :x (+ x 1))` that gives:
//!
//! ```text
//! Copy r3 <- point
//! AddInt r5 <- x, 1
//! Write :x of r3 <- r5, skip 2     the fusion
//! Symbol r4 <- :x                  a constant can wait, since it never changes
//! CallGlobal map-set on r3 to r5
//! ```

use super::{Destination, Lowerer};
use crate::bytecode::{Instruction, Operand, Register, Selector, Spent, Storage};
use crate::expr::{Kind, Node, VarRef, VariableKind};

/// The arguments of a call, of which those up to the last that is not simple have been computed.
pub(super) struct Arguments<'a> {
    /// The register of the first.
    pub first: Register,
    nodes: Vec<&'a Node>,
    computed: usize,
}

impl Arguments<'_> {
    /// The register that an argument has been computed into, if it has.
    pub fn temporary(&self, index: usize) -> Option<Register> {
        (index < self.computed && self.nodes[index].constant().is_none())
            .then_some(self.first + index as Register)
    }
}

impl<'a> Lowerer<'a> {
    pub(super) fn is_simple(&self, node: &Node) -> bool {
        node.constant().is_some() || self.variable_operand(node).is_some()
    }

    /// Where the variable is that a node reads, if that is all it does.
    pub(super) fn variable_operand(&self, node: &Node) -> Option<Operand> {
        match node.kind {
            Kind::Get(var_ref) => self.operand_for(var_ref),
            Kind::Take(variable) => self.operand_for(VarRef::Local(variable)),
            _ => None,
        }
    }

    pub(super) fn operand_for(&self, var_ref: VarRef) -> Option<Operand> {
        let variable = match var_ref {
            VarRef::Local(variable) => variable,
            VarRef::Global(name) => return Some(Operand::Global(name)),
            VarRef::Named(_) => return None,
        };
        Some(
            match (
                self.storage[variable]?,
                self.kind_of(variable) == VariableKind::Cell,
            ) {
                (Storage::Register(register), false) => Operand::Register(register),
                (Storage::Register(register), true) => Operand::Cell(register),
                (Storage::Capture(index), false) => Operand::Capture(index),
                (Storage::Capture(index), true) => Operand::CapturedCell(index),
                (Storage::OwnClosure, _) => return None,
            },
        )
    }

    /// The operand for a simple node.
    pub(super) fn simple_operand(&mut self, node: &Node) -> Option<Operand> {
        let Some(constant) = node.constant() else {
            return self.variable_operand(node);
        };
        self.code.constants.push(constant.clone());
        Some(Operand::Constant(self.code.constants.len() as u32 - 1))
    }

    /// The selector for a simple key, or for an index such as `(- i 1)`.
    pub(super) fn simple_selector(&mut self, key: &Node, is_index: bool) -> Option<Selector> {
        if is_index {
            let (index, offset) = self.index_and_offset(key);
            return Some(Selector::Item(self.simple_operand(index)?, offset));
        }
        match key.constant().and_then(|key| key.to_symbol()) {
            Some(name) => Some(Selector::Field(name)),
            None => self.simple_operand(key).map(Selector::Entry),
        }
    }

    /// Computes the first `at_least` arguments, and all up to the last that is not simple.
    pub(super) fn compute_arguments(
        &mut self,
        nodes: Vec<&'a Node>,
        at_least: usize,
    ) -> Arguments<'a> {
        let last = nodes.iter().rposition(|node| !self.is_simple(node));
        let computed = last.map_or(0, |last| last + 1).max(at_least);
        let first = self.next();
        for node in &nodes[..computed] {
            if node.constant().is_some() {
                self.reserve_operand(node)
            } else {
                self.push(node)
            };
        }
        Arguments {
            first,
            nodes,
            computed,
        }
    }

    pub(super) fn argument_operand(
        &mut self,
        arguments: &Arguments<'_>,
        index: usize,
    ) -> Option<Operand> {
        arguments
            .temporary(index)
            .map(Operand::Register)
            .or_else(|| self.simple_operand(arguments.nodes[index]))
    }

    pub(super) fn argument_selector(
        &mut self,
        arguments: &Arguments<'_>,
        index: usize,
        is_index: bool,
    ) -> Option<Selector> {
        match arguments.temporary(index).map(Operand::Register) {
            Some(key) if is_index => Some(Selector::Item(key, 0)),
            Some(key) => Some(Selector::Entry(key)),
            None => self.simple_selector(arguments.nodes[index], is_index),
        }
    }

    /// What a call on these arguments empties, besides the register of its result.
    pub(super) fn spent_by(&self, arguments: &Arguments<'_>) -> Spent {
        Spent {
            variables: self.moved_among(arguments.nodes[arguments.computed..].iter().copied()),
            temporaries: arguments.first + 1..arguments.first + arguments.computed as Register,
        }
    }

    /// The registers of the variables that these arguments move.
    pub(super) fn moved_among<'n>(&self, nodes: impl Iterator<Item = &'n Node>) -> Box<[Register]> {
        let moved = nodes.filter(|node| matches!(node.kind, Kind::Take(_)));
        moved
            .filter_map(|node| self.register_of(node.variable()?))
            .collect()
    }

    /// Puts the arguments that a fusion would have read in place into their registers.
    pub(super) fn finish_arguments(&mut self, arguments: &Arguments<'a>) {
        for (index, &node) in arguments.nodes.iter().enumerate() {
            if index >= arguments.computed {
                self.push(node);
            } else if arguments.temporary(index).is_none() {
                self.fill(arguments.first + index as Register, |this| {
                    this.node(node, Destination::Next);
                });
            }
        }
    }

    /// Emits a fusion, if there is one, and after it the ordinary instructions that it skips. Those
    /// are few, and have among them no step for straight-line code and no fusions of their own.
    pub(super) fn fused(&mut self, fusion: Option<Instruction>, ordinary: impl FnOnce(&mut Self)) {
        let Some(fusion) = fusion.filter(|_| self.fuses()) else {
            return ordinary(self);
        };
        let at = self.code.instructions.len();
        self.emit(fusion);
        let was_in_fusion = std::mem::replace(&mut self.is_in_fusion, true);
        ordinary(self);
        self.is_in_fusion = was_in_fusion;
        let count = self.code.instructions.len() - at - 1;
        debug_assert!(count <= u8::MAX.into(), "a fusion skips too much");
        if let Some(skip) = self.code.instructions[at].skip_mut() {
            *skip = count as u8;
        }
    }
}

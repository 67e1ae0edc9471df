//! The places where a call can wait, as both the tree and the instructions know them.
//!
//! A file says that a call waits at some node, with these variables and these *pending operands*:
//! the values of nodes that have been computed and not yet used. Which registers those are in
//! depends on the lowering. In `(+ (* x 2) (f y))`, while `f` runs:
//!
//! ```text
//!   the tree says                          these instructions have
//!   waiting at (f y)                       the instruction after the call
//!   variables x and y                      registers 0 and 1
//!   the operand (* x 2)                    register 2
//! ```
//!
//! Few functions are ever saved while they wait, so code does not carry this table. It is made when
//! it is needed, by lowering the function again.

use std::iter::successors;

use super::Lowerer;
use crate::bytecode::{Code, Instruction, Register};
use crate::expr::{Function, Kind, Node, VarId, VariableKind};
use crate::value::{IdMap, Value};

/// A node's place in the order in which a file has the nodes of its function.
pub(crate) type NodeId = usize;

/// The points of one function.
#[derive(Default)]
pub(crate) struct Points {
    /// In the order of their instructions.
    all: Vec<Point>,
    by_node: IdMap<NodeId, usize>,
    /// Each operand, with the index of the one that was pending before it.
    pending: Vec<(Operand, Option<usize>)>,
    /// The variable that each `Take` node moves.
    takes: IdMap<NodeId, VarId>,
    /// The registers that hold copies of captures, and the index of each capture.
    pub hoisted: Vec<(Register, u32)>,
}

/// A call, the end of a turn of a loop, or the start of a `try` or a transaction.
pub(crate) struct Point {
    pub pc: u32,
    pub node: NodeId,
    /// The first register that holds neither a variable nor a pending operand.
    pub first: Register,
    /// What a call has in registers from `first` on, just before it is made.
    pub arguments: Vec<Operand>,
    pending: Option<usize>,
    guard: Option<usize>,
}

/// The value of a node, in a register.
pub(crate) struct Operand {
    pub node: NodeId,
    pub register: Register,
    pub origin: Origin,
}

/// How to find the value of an operand that a file lacks, because the lowering that wrote it would
/// have read it later. It could only do so if nothing meanwhile changed the value.
pub(crate) enum Origin {
    Constant(Value),
    Variable(VarId),
    Capture(u32),
    Computed,
}

impl Points {
    pub fn of(code: &Code) -> Self {
        let Some(function) = &*code.definition else {
            return Self::default();
        };
        let mut lowerer = Lowerer::new(function, code.lowering, None);
        lowerer.survey = Some(Survey::of(function));
        lowerer.body();
        let mut points = lowerer
            .survey
            .map(|survey| survey.points)
            .unwrap_or_default();
        let copies = code.instructions.iter().take(lowerer.hoisted.len());
        points.hoisted.extend(copies.filter_map(|copy| match *copy {
            Instruction::Capture { to, index, .. } => Some((to, index)),
            _ => None,
        }));
        points
    }

    pub fn at_instruction(&self, pc: u32) -> Option<&Point> {
        let index = self.all.binary_search_by_key(&pc, |point| point.pc).ok()?;
        self.all.get(index)
    }

    pub fn at_node(&self, node: NodeId) -> Option<&Point> {
        self.all.get(*self.by_node.get(&node)?)
    }

    pub fn pending(&self, point: &Point) -> impl Iterator<Item = &Operand> {
        let indexes = successors(point.pending, |index| self.pending[*index].1);
        indexes.map(|index| &self.pending[index].0)
    }

    /// The starts of the `try`s and transactions around a point, outermost first.
    pub fn guards(&self, point: &Point) -> Vec<&Point> {
        let indexes = successors(point.guard, |index| self.all[*index].guard);
        let mut guards: Vec<_> = indexes.map(|index| &self.all[index]).collect();
        guards.reverse();
        guards
    }

    pub fn variable_taken_by(&self, node: NodeId) -> Option<VarId> {
        self.takes.get(&node).copied()
    }
}

/// The points that a lowering has passed.
pub(super) struct Survey {
    points: Points,
    /// The nodes by their addresses.
    nodes: IdMap<usize, NodeId>,
    captures: IdMap<VarId, u32>,
}

/// What is around the node that is being lowered, as indexes into its [`Points`].
#[derive(Clone, Copy, Default)]
pub(super) struct Surroundings {
    pending: Option<usize>,
    guard: Option<usize>,
}

fn address(node: &Node) -> usize {
    std::ptr::from_ref(node).addr()
}

impl Survey {
    fn of(function: &Function) -> Self {
        let nodes: Vec<_> = function.nodes().collect();
        let numbered = || nodes.iter().rev().enumerate();
        let takes = numbered().filter_map(|(id, node)| match node.kind {
            Kind::Take(variable) => Some((id, variable)),
            _ => None,
        });
        Self {
            points: Points {
                takes: takes.collect(),
                ..Points::default()
            },
            nodes: numbered().map(|(id, node)| (address(node), id)).collect(),
            captures: function
                .captures
                .iter()
                .map(|capture| capture.inner)
                .zip(0..)
                .collect(),
        }
    }

    fn operand(&self, node: &Node, register: Register, function: &Function) -> Operand {
        let is_plain = |variable: &VarId| function.variables[*variable].kind == VariableKind::Plain;
        let origin = match (node.constant(), node.variable().filter(is_plain)) {
            (Some(value), _) => Origin::Constant(value.clone()),
            (_, Some(variable)) => match self.captures.get(&variable) {
                Some(index) => Origin::Capture(*index),
                None => Origin::Variable(variable),
            },
            _ => Origin::Computed,
        };
        Operand {
            node: self.nodes[&address(node)],
            register,
            origin,
        }
    }

    /// The innermost of some pending operands that lies below a register.
    fn below(&self, pending: Option<usize>, register: Register) -> Option<usize> {
        let all = &self.points.pending;
        successors(pending, |index| all[*index].1).find(|index| all[*index].0.register < register)
    }
}

impl Lowerer<'_> {
    /// Reserves the register that has the value of a node, or will get that of a constant.
    #[inline]
    pub(super) fn reserve_operand(&mut self, node: &Node) -> Register {
        let register = self.reserve();
        if let Some(survey) = &mut self.survey {
            let outer = survey.below(self.surroundings.pending, register);
            let operand = survey.operand(node, register, self.function);
            self.surroundings.pending = Some(survey.points.pending.len());
            survey.points.pending.push((operand, outer));
        }
        register
    }

    /// Notes that the operands from a register on have become variables.
    pub(super) fn forget_operands_from(&mut self, register: Register) {
        if let Some(survey) = &self.survey {
            self.surroundings.pending = survey.below(self.surroundings.pending, register);
        }
    }

    /// Notes that the last instruction is the point of the node that is being lowered. A guard
    /// surrounds what follows, until [`Self::leave_guard`].
    #[inline]
    pub(super) fn note_point(&mut self) {
        let (Some(survey), Some(&instruction)) = (&mut self.survey, self.code.instructions.last())
        else {
            return;
        };
        let first = match instruction {
            Instruction::CallPure { .. } => return,
            Instruction::Enter { first, .. } => first,
            _ => instruction
                .arguments()
                .map_or(self.free, |(first, _)| first),
        };
        let arguments = in_registers(instruction, self.current).into_iter();
        let point = Point {
            pc: self.code.instructions.len() as u32 - 1,
            node: survey.nodes[&address(self.current)],
            first,
            arguments: arguments
                .map(|(node, at)| survey.operand(node, at, self.function))
                .collect(),
            pending: survey.below(self.surroundings.pending, first),
            guard: self.surroundings.guard,
        };
        let index = survey.points.all.len();
        survey.points.by_node.insert(point.node, index);
        survey.points.all.push(point);
        if let Instruction::Enter { .. } = instruction {
            self.surroundings.guard = Some(index);
        }
    }

    /// Ends the innermost guard.
    pub(super) fn leave_guard(&mut self) {
        self.emit(Instruction::Leave);
        if let Some((survey, guard)) = self.survey.as_ref().zip(self.surroundings.guard) {
            self.surroundings.guard = survey.points.all[guard].guard;
        }
    }
}

/// The parts of a call that its instruction finds in temporary registers, and those registers.
fn in_registers(instruction: Instruction, call: &Node) -> Vec<(&Node, Register)> {
    let (Some((first, count)), Kind::Call(nodes)) = (instruction.arguments(), &call.kind) else {
        return Vec::new();
    };
    let mut parts: Vec<_> = nodes.iter().zip(first..first + count).collect();
    match instruction {
        Instruction::TailCallSelf { changed, .. }
        | Instruction::TailCallSelfGlobal { changed, .. } => {
            parts.retain(|(_, register)| changed & 1 << (register - first) != 0);
        }
        Instruction::Call { callee, .. } | Instruction::TailCall { callee, .. }
            if callee >= first =>
        {
            parts.extend(nodes.last().map(|operator| (operator, callee)));
        }
        _ => {}
    }
    parts
}

//! Lowering calls.

use super::{Destination, Lowerer};
use crate::expr::{Kind, Node, Place};
use crate::value::{Action, Builtin, FunctionKind, Instruction, Register, Role, Storage};

/// The builtin that an operator is known to be, if it is a pure function.
pub(super) fn pure_builtin(operator: &Node) -> Option<&'static Builtin> {
    operator
        .constant()?
        .builtin()
        .filter(|builtin| builtin.role == Role::Function && matches!(builtin.action, Action::Pure(_)))
}

impl<'a> Lowerer<'a> {
    pub(super) fn call(&mut self, call: &'a Node, nodes: &'a [Node], destination: Destination) {
        let Some((operator, arguments)) = nodes.split_last() else { return self.sequence(nodes, destination) };
        if self.primitive(call, destination) {
            return;
        }
        let (first, is_tail) =
            (self.next(), destination == Destination::Caller && self.function.kind != FunctionKind::TopLevel);
        let instruction = match self.repetition(operator, arguments).filter(|_| is_tail) {
            Some(repeat) => repeat(self.changed_arguments(arguments)),
            None => {
                arguments.iter().for_each(|argument| _ = self.push(argument));
                self.invocation(operator, first, is_tail)
            }
        };
        // The callee's closure may go in the register after the arguments.
        self.next();
        self.perform(instruction);
        self.deliver(first, destination);
    }

    fn is_itself(&self, operator: &Node, count: usize) -> bool {
        self.takes_exactly(count)
            && operator.variable().is_some_and(|variable| self.storage[variable] == Some(Storage::Itself))
    }

    fn takes_exactly(&self, count: usize) -> bool {
        self.function.kind == FunctionKind::Lambda && !self.function.has_rest && self.function.required == count
    }

    /// The instruction for a tail call that is likely to be to the running function, given which arguments
    /// are kept.
    fn repetition(&self, operator: &Node, arguments: &[Node]) -> Option<impl FnOnce(u16) -> Instruction + use<>> {
        let (first, count) =
            (self.free, u8::try_from(arguments.len()).ok().filter(|count| u32::from(*count) <= u16::BITS)?);
        let global = match operator.kind {
            _ if self.is_itself(operator, arguments.len()) => None,
            Kind::Get(Place::Global(name))
                if self.takes_exactly(arguments.len())
                    && self.function.captures.is_empty()
                    && self.function.name.as_deref() == name.interned_name() =>
            {
                Some(name)
            }
            _ => return None,
        };
        Some(move |kept| match global {
            Some(name) => Instruction::RepeatGlobal { first, count, kept, name },
            None => Instruction::Repeat { first, count, kept },
        })
    }

    /// Computes the arguments that are not simply the parameter in their position, and says which those are.
    fn changed_arguments(&mut self, arguments: &'a [Node]) -> u16 {
        let mut kept = 0;
        for (index, argument) in arguments.iter().enumerate() {
            if self.undisturbed(argument, &arguments[index + 1..]) == Some(index as Register) {
                kept |= 1 << index;
                self.reserve();
            } else {
                self.push(argument);
            }
        }
        kept
    }

    /// The instruction that calls the operator on the arguments from `first` on.
    fn invocation(&mut self, operator: &'a Node, first: Register, is_tail: bool) -> Instruction {
        let count = self.free - first;
        match (&operator.kind, pure_builtin(operator), u16::try_from(count)) {
            (_, Some(builtin), Ok(count)) if builtin.arity.admits(count.into()) => {
                Instruction::CallPure { first, count, builtin }
            }
            (&Kind::Get(Place::Global(name)), _, Ok(count)) if is_tail => {
                Instruction::TailCallGlobal { first, count, name }
            }
            (&Kind::Get(Place::Global(name)), _, Ok(count)) => Instruction::CallGlobal { first, count, name },
            _ if !is_tail && self.is_itself(operator, count as usize) => Instruction::CallItself { first, count },
            _ => {
                let callee = self.operand(operator, &[]);
                if let (
                    Kind::Get(_),
                    Some(
                        Instruction::GetGlobal { is_operator, to, .. } | Instruction::GetNamed { is_operator, to, .. },
                    ),
                ) = (&operator.kind, self.code.instructions.last_mut())
                {
                    *is_operator |= *to == callee && operator.variable().is_none();
                }
                if is_tail {
                    Instruction::TailCall { first, count, callee }
                } else {
                    Instruction::Call { first, count, callee }
                }
            }
        }
    }
}

//! Lowering calls: computing the arguments, and choosing the cheapest call instruction.
//!
//! A function's tail call to itself is how most loops are written, so it gets the most care. It
//! becomes a jump to the start, and an argument that only passes a parameter on is not computed at
//! all. In a function `f` of `i` and `n`, the call `(f (+ i 1) n)` just adds to `i` and jumps.

use super::{Destination, Lowerer};
use crate::bytecode::{FunctionKind, Instruction, Register, Storage};
use crate::expr::{Kind, Node, VarRef, VariableKind};
use crate::value::{Action, Builtin, Role, Symbol};

/// The builtin that an operator is known to be, if it is a pure function.
pub(super) fn pure_builtin(operator: &Node) -> Option<&'static Builtin> {
    operator.constant()?.builtin().filter(|builtin| {
        builtin.role == Role::Function && matches!(builtin.action, Action::Pure(_))
    })
}

impl<'a> Lowerer<'a> {
    pub(super) fn call(&mut self, call: &'a Node, nodes: &'a [Node], destination: Destination) {
        let Some((operator, arguments)) = nodes.split_last() else {
            return self.sequence(nodes, destination);
        };
        if self.fused_call(call, nodes, destination) || self.primitive(call, destination) {
            return;
        }
        let first = self.next();
        let is_tail = self.is_tail(destination);
        let count = u8::try_from(arguments.len())
            .ok()
            .filter(|count| is_tail && u32::from(*count) <= u16::BITS);
        let instruction = match (count, self.own_name(operator, arguments.len())) {
            (Some(count), Some(name)) => Instruction::TailCallSelfGlobal {
                first,
                count,
                changed: self.changed_arguments(arguments, true),
                name,
            },
            (Some(count), None) if self.is_own_closure(operator, arguments.len()) => {
                Instruction::TailCallSelf {
                    first,
                    count,
                    changed: self.changed_arguments(arguments, false),
                    start: self.loop_start(),
                }
            }
            _ => {
                arguments
                    .iter()
                    .for_each(|argument| _ = self.push(argument));
                self.invocation(operator, first, is_tail)
            }
        };
        self.used = self.used.max(first + 1);
        self.emit_stop(instruction);
        self.note_point();
        self.deliver(first, destination);
    }

    pub(super) fn is_tail(&self, destination: Destination) -> bool {
        destination == Destination::Caller && self.function.kind != FunctionKind::TopLevel
    }

    /// Calls the operator on the arguments that have been computed from `first` on.
    pub(super) fn emit_call(&mut self, operator: &'a Node, first: Register, is_tail: bool) {
        let instruction = self.invocation(operator, first, is_tail);
        self.emit_stop(instruction);
        self.note_point();
    }

    /// Calls a pure builtin on the registers from `first` on.
    pub(super) fn call_pure(&mut self, builtin: &'static Builtin, first: Register) {
        let count = self.free - first;
        if let Ok(count) = u16::try_from(count) {
            self.emit(Instruction::CallPure {
                first,
                count,
                builtin,
            });
        } else {
            self.literal(&builtin.value(), Destination::Next);
            self.emit(Instruction::Call {
                first,
                count,
                callee: self.free,
            });
        }
    }

    fn is_own_closure(&self, operator: &Node, count: usize) -> bool {
        self.takes_exactly(count)
            && operator
                .variable()
                .is_some_and(|variable| self.storage[variable] == Some(Storage::OwnClosure))
    }

    fn takes_exactly(&self, count: usize) -> bool {
        self.function.kind == FunctionKind::Lambda
            && !self.function.has_rest
            && self.function.positional == count
    }

    /// The operator's name, if it is a global that probably holds the running function. The machine
    /// checks that it really does when the call runs.
    fn own_name(&self, operator: &Node, count: usize) -> Option<Symbol> {
        let Kind::Get(VarRef::Global(name)) = operator.kind else {
            return None;
        };
        let is_own = self.function.name.as_deref() == name.interned_name();
        (is_own && self.takes_exactly(count) && self.function.captures.is_empty()).then_some(name)
    }

    /// Computes the arguments of a self tail call, except those that pass a parameter on in its own
    /// position. Returns a mask with a bit set for each one that it computed.
    fn changed_arguments(&mut self, arguments: &'a [Node], is_global: bool) -> u16 {
        let first = self.free;
        let mut changed = 0;
        for (index, argument) in arguments.iter().enumerate() {
            if self.stable_register(argument, &arguments[index + 1..]) == Some(index as Register) {
                self.reserve();
            } else {
                let is_kept = |(later, argument): (usize, &Node)| {
                    self.stable_register(argument, &[]) == Some(later as Register)
                };
                // If the last argument to change only adds a constant to its parameter, the
                // addition and the call can be fused.
                if let Some(by) = self.counted_by(argument, index as Register)
                    && arguments.iter().enumerate().skip(index + 1).all(is_kept)
                {
                    self.emit(Instruction::CountAndTailCallSelf {
                        first,
                        changed,
                        counter: index as u8,
                        by,
                        start: self.loop_start(),
                        is_global,
                    });
                }
                changed |= 1 << index;
                self.push(argument);
            }
        }
        changed
    }

    /// The instruction that calls the operator on the arguments from `first` on.
    fn invocation(&mut self, operator: &'a Node, first: Register, is_tail: bool) -> Instruction {
        let count = self.free - first;
        let closure = self.closure_register();
        if let (Some(variable), Ok(count)) = (operator.variable(), u16::try_from(count))
            && let (Some(Storage::Capture(index)), VariableKind::Plain) =
                (self.storage[variable], self.kind_of(variable))
        {
            return if is_tail {
                Instruction::TailCallCapture {
                    first,
                    count,
                    closure,
                    index,
                }
            } else {
                Instruction::CallCapture {
                    first,
                    count,
                    closure,
                    index,
                }
            };
        }
        match (&operator.kind, pure_builtin(operator), u16::try_from(count)) {
            (_, Some(builtin), Ok(count)) if builtin.arity.admits(count.into()) => {
                Instruction::CallPure {
                    first,
                    count,
                    builtin,
                }
            }
            (&Kind::Get(VarRef::Global(name)), _, Ok(count)) if is_tail => {
                Instruction::TailCallGlobal { first, count, name }
            }
            (&Kind::Get(VarRef::Global(name)), _, Ok(count))
                if self.own_name(operator, count.into()).is_some() =>
            {
                Instruction::CallSelfGlobal { first, count, name }
            }
            (&Kind::Get(VarRef::Global(name)), _, Ok(count)) => {
                Instruction::CallGlobal { first, count, name }
            }
            _ if !is_tail && self.is_own_closure(operator, count as usize) => {
                Instruction::CallSelf { first, count }
            }
            _ => {
                let callee = self.operand(operator, &[]);
                if let (
                    Kind::Get(_),
                    Some(
                        Instruction::GetGlobal {
                            is_operator, to, ..
                        }
                        | Instruction::GetNamed {
                            is_operator, to, ..
                        },
                    ),
                ) = (&operator.kind, self.code.instructions.last_mut())
                {
                    *is_operator |= *to == callee && operator.variable().is_none();
                }
                if is_tail {
                    Instruction::TailCall {
                        first,
                        count,
                        callee,
                    }
                } else {
                    Instruction::Call {
                        first,
                        count,
                        callee,
                    }
                }
            }
        }
    }
}

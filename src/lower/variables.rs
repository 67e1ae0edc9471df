//! Lowering scopes, closures, and the reading and writing of variables.

use std::ops::Range;
use std::sync::Arc;

use super::accesses::Access;
use super::{Destination, Lowerer, lower};
use crate::bytecode::{FunctionKind, Instruction, Local, Register, Storage};
use crate::expr::{Function, Group, Kind, Node, PartRef, VarId, VarRef, VariableKind};
use crate::value::{Absence, SET_PART, Value};

/// How many nodes [`Lowerer::stable_register`] examines before it gives up, so that the variable is
/// copied to a temporary.
const LOOKAHEAD: usize = 48;

impl<'a> Lowerer<'a> {
    /// Brings the captures and the parameters into scope.
    pub(super) fn prologue(&mut self) {
        let function = self.function;
        let closure = self.closure_register();
        let gets_frame = matches!(
            function.kind,
            FunctionKind::Dynamic | FunctionKind::TopLevel
        );
        self.free = closure + u32::from(gets_frame || !function.captures.is_empty());
        self.used = self.used.max(self.free);
        if let Some(frame) = function.outer_frame.filter(|_| gets_frame) {
            self.bring_into_scope(frame, Storage::Register(closure), false);
        }
        // A captured frame comes first, and so is outermost.
        for (index, capture) in function.captures.iter().enumerate() {
            let is_own_closure = self.kind_of(capture.inner) == VariableKind::OwnClosure;
            self.bring_into_scope(
                capture.inner,
                if is_own_closure {
                    Storage::OwnClosure
                } else {
                    Storage::Capture(index as u32)
                },
                false,
            );
        }
        self.hoist_captures();
        self.open(&function.parameters, 0..closure, false);
    }

    fn bring_into_scope(&mut self, variable: VarId, storage: Storage, starts_frame: bool) {
        let declared = &self.function.variables[variable];
        let is_cell = self.kind_of(variable) == VariableKind::Cell;
        self.storage[variable] = Some(storage);
        self.code.locals.push(Local {
            name: declared.name,
            variable: variable as u32,
            storage,
            is_cell,
            is_copied: declared.is_copied,
            starts_frame,
            outer: self.innermost,
        });
        self.innermost = Some(self.code.locals.len() as u32 - 1);
    }

    /// Brings a group into scope. The values of its first variables are in the registers `bound`,
    /// and the rest start out undefined.
    fn open(&mut self, group: &Group, mut bound: Range<Register>, continues: bool) {
        for (index, &variable) in group.variables.iter().enumerate() {
            let at = bound.next().unwrap_or_else(|| {
                self.literal(&Value::absent(Absence::Undefined), Destination::Next);
                self.reserve()
            });
            if self.kind_of(variable) == VariableKind::Cell {
                self.emit(Instruction::MakeCell {
                    at,
                    name: self.function.variables[variable].name,
                });
            }
            self.bring_into_scope(variable, Storage::Register(at), index == 0 && !continues);
        }
        if let Some(frame) = group.frame {
            let to = self.reserve();
            self.emit(Instruction::Frame {
                to,
                count: group.variables.len() as u32,
                continues,
            });
            self.bring_into_scope(frame, Storage::Register(to), false);
        }
    }

    /// Lowers a body in the scope of some groups. `caught` is the register of an error, for a
    /// handler's group.
    pub(super) fn scope(
        &mut self,
        groups: &'a [Group],
        caught: Option<Register>,
        body: &'a Node,
        destination: Destination,
    ) {
        let Range { start: first, end } =
            self.in_scope(groups, caught, |this| this.node(body, destination));
        let first_dead = first + u32::from(destination == Destination::Next);
        if destination == Destination::Next && end > first {
            self.emit(Instruction::Move {
                to: first,
                from: end,
            });
        }
        if destination != Destination::Caller && end > first_dead {
            self.emit(Instruction::Clear {
                first: first_dead,
                count: end - first_dead,
            });
        }
    }

    /// Brings some groups into scope for `lower`. Gives their registers, which are free again but
    /// have yet to be cleared.
    pub(super) fn in_scope(
        &mut self,
        groups: &'a [Group],
        caught: Option<Register>,
        lower: impl FnOnce(&mut Self),
    ) -> Range<Register> {
        let first = self.free;
        let innermost = self.innermost;
        for (index, group) in groups.iter().enumerate() {
            let start = self.free;
            if caught.is_some() {
                self.reserve();
            }
            self.push_values(&group.values);
            self.forget_operands_from(start);
            self.open(group, start..self.free, index > 0);
        }
        let end = self.free;
        lower(self);
        self.free = first;
        self.innermost = innermost;
        groups
            .iter()
            .flat_map(|group| group.variables.iter().chain(&group.frame))
            .for_each(|&variable| self.storage[variable] = None);
        first..end
    }

    pub(super) fn closure(&mut self, function: &Arc<Function>, destination: Destination) {
        let first = self.next();
        for capture in &function.captures {
            // A function reaches itself through its closure register, so its capture of its own
            // name is left as `()`.
            let storage = self.storage[capture.outer]
                .filter(|_| function.variables[capture.inner].kind != VariableKind::OwnClosure);
            let to = self.reserve();
            self.emit(copy(storage, self.closure_register(), to));
        }
        let child = self.code.children.len() as u32;
        self.code.children.extend(match &mut self.lowered {
            _ if self.survey.is_some() => None,
            Some(lowered) => Some(lowered.code_of(function)),
            None => Some(lower(function, self.lowering)),
        });
        self.emit(Instruction::Closure {
            first,
            count: self.free - first,
            child,
            is_defined: self.defined.contains(&Arc::as_ptr(function).addr()),
        })
        .is_stop = destination == Destination::Caller;
        self.deliver(first, destination);
    }

    /// Lowers the definitions of functions that call each other. The closures capture the cells
    /// that the variables have now, which `Tie` takes for placeholders.
    pub(super) fn recursive(&mut self, members: &'a [Node], destination: Destination) {
        let first = self.next();
        let mut variables = Vec::new();
        for member in members {
            if let Kind::Define(VarRef::Local(variable), function) = &member.kind
                && let Some(Storage::Register(from)) = self.storage[*variable]
            {
                let to = self.reserve();
                self.emit(Instruction::Copy { to, from });
                self.push(function);
                variables.push(Instruction::Move { to: from, from: to });
            }
        }
        let count = variables.len() as u32;
        self.emit_stop(Instruction::Tie { first, count });
        variables.into_iter().for_each(|store| _ = self.emit(store));
        self.free = first;
        self.literal(&Value::NIL, destination);
    }

    /// The register that holds a variable's value, if one does.
    pub(super) fn register_of(&self, variable: VarId) -> Option<Register> {
        match self.storage[variable] {
            Some(Storage::Register(register)) if self.kind_of(variable) != VariableKind::Cell => {
                Some(register)
            }
            _ => None,
        }
    }

    /// The register of the variable that `node` reads, if none of the `later` nodes can assign or
    /// move it. An instruction can then read it in place, even after those nodes have run.
    pub(super) fn stable_register(&self, node: &Node, later: &[Node]) -> Option<Register> {
        let variable = node.variable()?;
        let register = self
            .register_of(variable)
            .filter(|_| self.fuses() || later.is_empty())?;
        if self.hoisted.contains(&register) {
            return Some(register);
        }
        let mut pending: Vec<_> = later.iter().take(LOOKAHEAD + 1).collect();
        for _ in 0..LOOKAHEAD {
            let Some(node) = pending.pop() else {
                return Some(register);
            };
            match &node.kind {
                Kind::Take(other)
                | Kind::Set(VarRef::Local(other), _)
                | Kind::Define(VarRef::Local(other), _)
                    if *other == variable =>
                {
                    break;
                }
                Kind::SetPart(part, _) if part.variable == VarRef::Local(variable) => break,
                // An unbound name calls a resolver hook, which might assign the variable by name.
                Kind::Get(VarRef::Global(_) | VarRef::Named(_)) => break,
                // So might any callee but a pure builtin.
                Kind::Call(nodes)
                    if nodes.last().and_then(super::calls::pure_builtin).is_none() =>
                {
                    break;
                }
                _ => pending.extend(node.children().take(LOOKAHEAD + 1)),
            }
        }
        None
    }

    /// A register with the node's value that stays valid while the `later` nodes run.
    pub(super) fn operand(&mut self, node: &'a Node, later: &[Node]) -> Register {
        // A later operand that is just a variable is read in the same way, and so is never moved.
        let plain_reads = later
            .iter()
            .take_while(|node| node.variable().is_some())
            .count();
        self.stable_register(node, &later[plain_reads..])
            .unwrap_or_else(|| match node.variable() {
                // Copy the variable even at its last use. Otherwise whether it is moved would
                // depend on what reworking made of the later nodes.
                Some(variable) => {
                    self.within(node, |this| {
                        this.get(VarRef::Local(variable), Destination::Next);
                    });
                    self.reserve_operand(node)
                }
                None => self.push(node),
            })
    }

    pub(super) fn get(&mut self, var_ref: VarRef, destination: Destination) {
        let closure = self.closure_register();
        let variable = match var_ref {
            VarRef::Local(variable) => variable,
            VarRef::Global(name) => {
                return self.produce(destination, |to| Instruction::GetGlobal {
                    to,
                    name,
                    is_operator: false,
                });
            }
            VarRef::Named(name) => {
                return self.produce(destination, |to| Instruction::GetNamed {
                    to,
                    name,
                    is_operator: false,
                });
            }
        };
        match (self.storage[variable], self.kind_of(variable), destination) {
            (Some(Storage::Register(cell)), VariableKind::Cell, _) => {
                self.produce(destination, |to| Instruction::GetCell { to, cell });
            }
            (Some(Storage::Capture(index)), VariableKind::Cell, _) => {
                self.produce(destination, |to| Instruction::GetCapturedCell {
                    to,
                    closure,
                    index,
                });
            }
            (_, _, Destination::Nowhere) => {}
            (Some(Storage::Register(from)), _, Destination::Caller) => {
                _ = self.emit_stop(Instruction::Return {
                    from,
                    used: self.used,
                });
            }
            (storage, ..) => self.produce(destination, |to| copy(storage, closure, to)),
        }
    }

    pub(super) fn take(&mut self, variable: VarId, destination: Destination) {
        match self.register_of(variable) {
            Some(from) => self.produce(destination, |to| Instruction::Take { to, from }),
            None => self.get(VarRef::Local(variable), destination),
        }
    }

    pub(super) fn set(&mut self, var_ref: VarRef, value: &'a Node, destination: Destination) {
        if let VarRef::Local(variable) = var_ref
            && let Some(register) = self.register_of(variable)
            && self.arithmetic_into(value, register)
        {
            self.note_assignment(var_ref);
            return self.get(var_ref, destination);
        }
        let from = self.next();
        let increase = self
            .increase(var_ref, value)
            .filter(|_| destination == Destination::Nowhere);
        let fusion = increase.or_else(|| self.assignment_fusion(var_ref, value, destination));
        self.fused(fusion, |this| {
            this.assigned_value(var_ref, value);
            this.emit_stop(this.store(var_ref, from, destination == Destination::Nowhere));
        });
        self.note_assignment(var_ref);
        self.deliver(from, destination);
    }

    /// Lowers an assignment to a place, as an assignment of what [`SET_PART`] makes of the
    /// variable.
    pub(super) fn set_part(&mut self, part: &PartRef, nodes: &'a [Node], destination: Destination) {
        self.check_assignable(part.variable);
        let result = (destination != Destination::Nowhere).then(|| self.reserve());
        let first = self.reserve();
        let accessors = self.reserve();
        let arguments =
            self.compute_arguments(nodes.iter().collect(), result.map_or(0, |_| nodes.len()));
        if let (Some(to), Some(value)) = (result, nodes.last()) {
            match arguments.temporary(nodes.len() - 1) {
                Some(from) => _ = self.emit(Instruction::Copy { to, from }),
                None => self.fill(to, |this| this.node(value, Destination::Next)),
            }
        }
        let fusion = self.place_fusion(part, &arguments, first);
        self.fused(fusion, |this| {
            this.finish_arguments(&arguments);
            this.fill(first, |this| this.get(part.variable, Destination::Next));
            let numbers = Value::list(part.accessors.iter().map(|accessor| *accessor as u8));
            this.fill(accessors, |this| this.literal(&numbers, Destination::Next));
            this.call_pure(&SET_PART, first);
            this.emit_stop(this.store(part.variable, first, true));
        });
        self.note_assignment(part.variable);
        self.deliver(result.unwrap_or(first), destination);
    }

    fn note_assignment(&mut self, var_ref: VarRef) {
        let name = match var_ref {
            VarRef::Local(variable) => self.function.variables[variable].name,
            VarRef::Global(name) | VarRef::Named(name) => name,
        };
        self.code.assignments.push((self.here(), name));
    }

    fn check_assignable(&mut self, var_ref: VarRef) {
        match var_ref {
            VarRef::Global(name) => _ = self.emit(Instruction::CheckGlobal { name }),
            VarRef::Named(name) => _ = self.emit(Instruction::CheckNamed { name }),
            VarRef::Local(_) => {}
        }
    }

    /// Computes the value of an assignment, after a check that the variable can be assigned, so
    /// that a bad assignment fails first. If the value starts by reading the same global, one
    /// instruction both checks and reads.
    fn assigned_value(&mut self, var_ref: VarRef, value: &'a Node) {
        let first_argument = |node: &&'a Node| match &node.kind {
            // A fused read may skip the instruction that gets its collection.
            _ if Access::of(node).is_some_and(|access| access.verb.is_read()) => None,
            Kind::Call(nodes) if nodes.len() > 1 => nodes.first(),
            _ => None,
        };
        let first_step = std::iter::successors(Some(value), first_argument).last();
        let is_merged =
            first_step.is_some_and(|node| matches!(node.kind, Kind::Get(read) if read == var_ref));
        if !is_merged || matches!(var_ref, VarRef::Named(_)) {
            self.check_assignable(var_ref);
        }
        let start = self.code.instructions.len();
        self.push(value);
        let first = self.code.instructions[start..]
            .iter()
            .position(|first| !matches!(first, Instruction::Loop { .. }));
        if let Some(read) = first
            .filter(|_| is_merged)
            .map(|offset| &mut self.code.instructions[start + offset])
            && let Instruction::GetGlobal { to, name, .. } = *read
        {
            *read = Instruction::CheckAndGetGlobal { to, name };
        }
    }

    /// The instruction that assigns the register `from` to a variable.
    fn store(&self, var_ref: VarRef, from: Register, take: bool) -> Instruction {
        let variable = match var_ref {
            VarRef::Local(variable) => variable,
            VarRef::Global(name) => return Instruction::SetGlobal { from, name, take },
            VarRef::Named(name) => return Instruction::SetNamed { from, name },
        };
        match (self.storage[variable], self.kind_of(variable)) {
            (Some(Storage::Register(cell)), VariableKind::Cell) => {
                Instruction::SetCell { cell, from, take }
            }
            (Some(Storage::Capture(index)), _) => Instruction::SetCapturedCell {
                from,
                closure: self.closure_register(),
                index,
                take,
            },
            (Some(Storage::Register(to)), _) if take => Instruction::Move { to, from },
            (Some(Storage::Register(to)), _) => Instruction::Copy { to, from },
            (Some(Storage::OwnClosure) | None, _) => Instruction::Clear {
                first: from,
                count: 0,
            },
        }
    }
}

/// Copies what a variable's storage holds, be it a value or a cell.
fn copy(storage: Option<Storage>, closure: Register, to: Register) -> Instruction {
    match storage {
        Some(Storage::Register(from)) => Instruction::Copy { to, from },
        Some(Storage::Capture(index)) => Instruction::Capture { to, closure, index },
        Some(Storage::OwnClosure) => Instruction::OwnClosure { to, closure },
        None => Instruction::Nil { to },
    }
}

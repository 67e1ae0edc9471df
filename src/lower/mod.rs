//! Lowering, which turns an expression tree into instructions.
//!
//! Registers are handed out like a stack: variables and temporaries alike take the next free one,
//! and an expression leaves its value in the register that was free when it began. Arguments are
//! therefore computed straight into the place where the callee expects them. In a function of one
//! parameter `x`, the call `(f (g x) 2)` uses:
//!
//! ```text
//! register 0   x
//! register 1   a copy of x for g, then the result of g, then the result of f
//! register 2   2
//! ```
//!
//! Each node is lowered with a [`Destination`], which says whether its value is dropped, kept or
//! returned. A call whose value a function returns becomes a tail call.

mod accesses;
mod branches;
mod calls;
mod compact;
mod fusions;
mod loops;
mod operands;
mod patterns;
mod points;
mod primitives;
mod variables;

use std::sync::Arc;

pub(crate) use points::{NodeId, Operand, Origin, Point, Points};

use crate::bytecode::{
    Code, FunctionKind, Instruction, Local, Lowering, NARROW, Read, Register, Shape, Site, Storage,
    Write,
};
use crate::error::Location;
use crate::expr::{Function, Kind, Node, VarRef, VariableKind};
use crate::limits::with_stack;
use crate::value::{IdMap, IdSet, Nested, Repr, Symbol, Value};
use points::{Surroundings, Survey};

/// Straight-line code is charged one step for about this many instructions, so that a step is a
/// bounded amount of work. The charge is a `Loop` that jumps to the next instruction.
const INSTRUCTIONS_PER_STEP: u32 = 256;

/// Lowers a function and all that it contains. Any tree whose variables are in range can be
/// lowered.
pub(crate) fn lower(function: &Arc<Function>, lowering: Lowering) -> triomphe::Arc<Code> {
    Lowerer::new(function, lowering, None).finish()
}

/// The code of the functions that have been lowered, by their addresses. Each code keeps its
/// function alive, so no address is used twice.
pub(crate) struct Lowered(IdMap<usize, triomphe::Arc<Code>>, Lowering);

impl Lowered {
    pub fn new(lowering: Lowering) -> Self {
        Self(IdMap::default(), lowering)
    }

    /// Lowers a function, but neither it nor any that it contains for a second time.
    pub fn code_of(&mut self, function: &Arc<Function>) -> triomphe::Arc<Code> {
        let address = Arc::as_ptr(function).addr();
        if let Some(code) = self.0.get(&address) {
            return code.clone();
        }
        let code = Lowerer::new(function, self.1, Some(self)).finish();
        self.0.entry(address).or_insert(code).clone()
    }
}

/// The parts of a [`Code`] that grow while a function is lowered.
#[derive(Default)]
struct Assembly {
    instructions: Vec<Instruction>,
    sites: Vec<Site>,
    constants: Vec<Value>,
    reads: Vec<Read>,
    writes: Vec<Write>,
    shapes: Vec<Shape>,
    children: Vec<triomphe::Arc<Code>>,
    locals: Vec<Local>,
    assignments: Vec<(u32, Symbol)>,
}

impl Assembly {
    /// Makes every `Return` clear `all` registers if the function has a self tail call. A return
    /// normally clears only those written before it in the code, but after a jump back to the
    /// start, any of them may hold a value.
    fn widen_returns_after_self_tail_calls(&mut self, all: u32) {
        if self.instructions.iter().any(|one| {
            matches!(
                one,
                Instruction::TailCallSelf { .. } | Instruction::TailCallSelfGlobal { .. }
            )
        }) {
            for instruction in &mut self.instructions {
                if let Instruction::Return { used, .. } = instruction {
                    *used = all;
                }
            }
        }
    }
}

/// Where an expression's value goes.
#[derive(Clone, Copy, PartialEq)]
enum Destination {
    /// The value is not needed, only the effects.
    Nowhere,
    /// The first free register.
    Next,
    /// The value is returned from the function.
    Caller,
}

struct Lowerer<'a> {
    function: &'a Arc<Function>,
    lowering: Lowering,
    code: Assembly,
    lowered: Option<&'a mut Lowered>,
    /// Where each variable is while it is in scope.
    storage: Vec<Option<Storage>>,
    /// The innermost variable in scope, as an index into the code's locals.
    innermost: Option<u32>,
    /// The first free register.
    free: Register,
    /// One more than the highest register written so far.
    used: Register,
    location: Option<&'a Location>,
    /// The most instructions that can have run, on any path to here, since a step was charged.
    unpaid: u32,
    /// Whether the instructions being emitted are ones that a fusion skips.
    is_in_fusion: bool,
    /// The latest fusion that tests a pattern: its own index, and that of the instruction after
    /// those that it skips.
    fit_test: Option<(usize, u32)>,
    /// See [`Function::defined_closures`].
    defined: IdSet<usize>,
    /// The registers that captures have been copied into for a loop.
    hoisted: std::ops::Range<Register>,
    /// The node that is being lowered.
    current: &'a Node,
    /// Set if the function is being lowered only to find its [`Points`].
    survey: Option<Survey>,
    surroundings: Surroundings,
}

impl<'a> Lowerer<'a> {
    fn new(
        function: &'a Arc<Function>,
        lowering: Lowering,
        lowered: Option<&'a mut Lowered>,
    ) -> Self {
        Self {
            lowered,
            lowering,
            function,
            code: Assembly::default(),
            storage: vec![None; function.variables.len()],
            innermost: None,
            free: 0,
            used: 1,
            location: function.body.location.as_ref(),
            unpaid: 0,
            is_in_fusion: false,
            hoisted: 0..0,
            fit_test: None,
            current: &function.body,
            survey: None,
            surroundings: Surroundings::default(),
            defined: function.defined_closures(),
        }
    }

    fn body(&mut self) {
        self.prologue();
        self.node(&self.function.body, Destination::Caller);
    }

    fn finish(mut self) -> triomphe::Arc<Code> {
        self.body();
        let Self {
            mut code,
            used,
            function,
            lowering,
            ..
        } = self;
        code.widen_returns_after_self_tail_calls(used);
        let is_direct =
            function.kind == FunctionKind::Lambda && !function.has_rest && used < NARROW;
        let instructions = Arc::<[_]>::from(code.instructions);
        triomphe::Arc::new(Code {
            id: Code::fresh_id(),
            hot: instructions.clone(),
            instructions,
            original: Nested(None),
            assignments: code.assignments.into(),
            registers: used + 1,
            direct_arity: if is_direct {
                function.positional as u32
            } else {
                u32::MAX
            },
            positional: function.positional as u32,
            optional: function.optional as u32,
            has_rest: function.has_rest,
            lowering,
            needs_closure: !function.captures.is_empty(),
            kind: function.kind,
            name: function.name.clone(),
            constants: Nested(code.constants.into()),
            reads: code.reads.into(),
            writes: code.writes.into(),
            shapes: code.shapes.into(),
            children: Nested(code.children.into()),
            sites: code.sites.into(),
            locals: code.locals.into(),
            enclosing: Nested(function.enclosing.clone()),
            definition: Nested(Some(function.clone())),
            home: Nested(Value::NIL),
            home_id: 0,
        })
    }

    fn emit(&mut self, instruction: Instruction) -> &mut Site {
        self.unpaid += 1;
        self.code.instructions.push(instruction);
        self.code.sites.push_mut(Site {
            location: self.location.cloned(),
            innermost: self.innermost,
            ..Site::default()
        })
    }

    /// Emits the instruction that does the current expression's own work, before which the debugger
    /// stops.
    fn emit_stop(&mut self, instruction: Instruction) -> &mut Site {
        let site = self.emit(instruction);
        site.is_stop = true;
        site
    }

    fn here(&self) -> u32 {
        self.code.instructions.len() as u32
    }

    /// The first free register, which is about to be written.
    fn next(&mut self) -> Register {
        self.used = self.used.max(self.free + 1);
        self.free
    }

    fn reserve(&mut self) -> Register {
        let register = self.next();
        self.free += 1;
        register
    }

    /// Computes a value into a register that stays reserved.
    fn push(&mut self, node: &'a Node) -> Register {
        self.node(node, Destination::Next);
        self.reserve_operand(node)
    }

    /// Lowers something into a register that was reserved for it before those that are in use now.
    fn fill(&mut self, register: Register, lower: impl FnOnce(&mut Self)) {
        let free = std::mem::replace(&mut self.free, register);
        lower(self);
        self.free = free;
    }

    /// Lowers one node with its location as the current one, and frees the registers that it
    /// reserved.
    fn within<T>(&mut self, node: &'a Node, lower: impl FnOnce(&mut Self) -> T) -> T {
        let location = self.location;
        let free = self.free;
        let surroundings = self.surroundings;
        let outer = std::mem::replace(&mut self.current, node);
        self.location = node.location.as_ref().or(location);
        if self.unpaid >= INSTRUCTIONS_PER_STEP && !self.is_in_fusion {
            self.emit(Instruction::Loop {
                target: self.here() + 1,
            });
            self.unpaid = 0;
        }
        let lowered = with_stack(|| lower(self));
        self.location = location;
        self.free = free;
        self.surroundings = surroundings;
        self.current = outer;
        lowered
    }

    fn node(&mut self, node: &'a Node, destination: Destination) {
        self.within(node, |this| match &node.kind {
            Kind::Literal(value) | Kind::Constant(_, value) => this.literal(value, destination),
            Kind::Get(var_ref) => this.get(*var_ref, destination),
            Kind::Take(variable) => this.take(*variable, destination),
            Kind::Set(var_ref, value) => this.set(*var_ref, value, destination),
            Kind::SetPart(part, nodes) => this.set_part(part, nodes, destination),
            Kind::Define(VarRef::Local(variable), value) => {
                this.set(VarRef::Local(*variable), value, destination);
            }
            Kind::Define(VarRef::Global(name), value) => {
                this.define(value, destination, |from| Instruction::Define {
                    from,
                    name: *name,
                    constant: false,
                });
            }
            Kind::Define(VarRef::Named(name), value) => {
                this.define(value, destination, |from| Instruction::DefineNamed {
                    from,
                    name: *name,
                });
            }
            Kind::DefineConstant(name, value) => {
                this.define(value, destination, |from| Instruction::Define {
                    from,
                    name: *name,
                    constant: true,
                });
            }
            Kind::If(nodes) => this.conditional(nodes, destination),
            Kind::Begin(nodes) => this.sequence(nodes, destination),
            Kind::Begin1(nodes) => this.first_of(nodes, destination),
            Kind::And(nodes) => this.short_circuit(nodes, false, destination),
            Kind::Or(nodes) => this.short_circuit(nodes, true, destination),
            Kind::While(parts) => this.repeat_while(&parts[0], &parts[1], destination),
            Kind::Let(groups, body) => this.scope(groups, None, body, destination),
            Kind::Lambda(function) => this.closure(function, destination),
            Kind::Recursive(members) => this.recursive(members, destination),
            Kind::Call(nodes) => this.call(node, nodes, destination),
            Kind::Try(group, parts) => this.try_catch(&parts[0], group, &parts[1], destination),
            Kind::Guard(guard, body) => this.guarded(*guard, body, destination),
        });
    }

    /// Finishes an expression whose value is in the temporary `from`, by returning it if the
    /// destination is the caller.
    fn deliver(&mut self, from: Register, destination: Destination) {
        if destination == Destination::Caller {
            let site = self.emit(Instruction::Return {
                from,
                used: self.used,
            });
            // A result in register 0 may have overwritten a variable, so none is in scope any more.
            site.innermost = site.innermost.filter(|_| from != 0);
        }
    }

    /// Where an expression's last instruction should write. A function's result is wanted in
    /// register 0.
    fn result_register(&mut self, destination: Destination) -> Register {
        if destination == Destination::Caller {
            0
        } else {
            self.next()
        }
    }

    /// Finishes an expression with one instruction that writes its value to a register.
    fn produce(
        &mut self,
        destination: Destination,
        instruction: impl FnOnce(Register) -> Instruction,
    ) {
        let to = self.result_register(destination);
        // The debugger stops at a bare name or literal only if the function returns it.
        self.emit(instruction(to)).is_stop = destination == Destination::Caller;
        self.deliver(to, destination);
    }

    fn literal(&mut self, value: &Value, destination: Destination) {
        let index = self.code.constants.len() as u32;
        match value.0 {
            _ if destination == Destination::Nowhere => {}
            Repr::Nil(_) => self.produce(destination, |to| Instruction::Nil { to }),
            Repr::Int(value) => self.produce(destination, |to| Instruction::Int { to, value }),
            Repr::Float(value) => self.produce(destination, |to| Instruction::Float { to, value }),
            Repr::Symbol(symbol) => {
                self.produce(destination, |to| Instruction::Symbol { to, symbol });
            }
            _ => {
                self.code.constants.push(value.clone());
                self.produce(destination, |to| Instruction::Constant { to, index });
            }
        }
    }

    fn define(
        &mut self,
        value: &'a Node,
        destination: Destination,
        instruction: impl FnOnce(Register) -> Instruction,
    ) {
        let from = self.push(value);
        self.emit_stop(instruction(from));
        self.deliver(from, destination);
    }

    fn sequence(&mut self, nodes: &'a [Node], destination: Destination) {
        let Some((last, others)) = nodes.split_last() else {
            return self.literal(&Value::NIL, destination);
        };
        others
            .iter()
            .for_each(|node| self.node(node, Destination::Nowhere));
        self.node(last, destination);
    }

    fn first_of(&mut self, nodes: &'a [Node], destination: Destination) {
        let Some((first, others)) = nodes.split_first() else {
            return self.literal(&Value::NIL, destination);
        };
        let result = self.push(first);
        self.sequence(others, Destination::Nowhere);
        self.deliver(result, destination);
    }

    fn fuses(&self) -> bool {
        self.lowering == Lowering::Fused
    }

    /// Whether a fusion may stand for the next few instructions. It may not if [`Self::within`]
    /// could emit a step among them, because it would skip that step.
    fn may_fuse_next(&self) -> bool {
        self.fuses() && self.unpaid + 8 < INSTRUCTIONS_PER_STEP
    }

    fn closure_register(&self) -> Register {
        (self.function.positional + usize::from(self.function.has_rest)) as Register
    }

    fn kind_of(&self, variable: usize) -> VariableKind {
        self.function.variables[variable].kind
    }
}

//! Looking at a paused machine, for the debugger.

use super::call_stack::{CallStack, Position};
use super::coroutine::Resumed;
use super::guards::Guard;
use super::report::backtrace;
use crate::bytecode::{Code, FunctionKind, Instruction, Local, Storage};
use crate::error::{Call, Location};
use crate::state::WorkingState;
use crate::value::{CellId, IdSet, Repr, Symbol, Value};

/// Identifies a local variable in a way that stays valid at earlier and later moments of a run.
#[derive(Clone)]
pub(crate) enum Watched {
    /// The cell's identity, and what it held when it was made.
    Cell(CellId, Value),
    /// A variable of the call that has `depth` callers, provided that this call is running
    /// `function`. In a coroutine, only the callers within that count.
    Local {
        /// Its index in the function's tree, which tells it from others of its name.
        variable: u32,
        coroutine: Option<CellId>,
        depth: usize,
        function: Option<std::sync::Arc<str>>,
    },
}

/// A view of one call in a machine that stands between two instructions. It cannot change the
/// machine.
#[derive(Clone, Copy)]
pub(crate) struct Inspector<'a> {
    calls: &'a CallStack,
    guards: &'a [Guard],
    state: &'a WorkingState,
    /// How many callers the call has. At first it is the running one.
    depth: usize,
}

impl<'a> Inspector<'a> {
    pub(super) fn new(calls: &'a CallStack, guards: &'a [Guard], state: &'a WorkingState) -> Self {
        Self {
            calls,
            guards,
            state,
            depth: calls.callers().len(),
        }
    }

    pub fn at_depth(self, depth: usize) -> Self {
        Self { depth, ..self }
    }

    /// The call's position. For the running call, that is as it will be while the next instruction
    /// runs, which is just past it.
    fn position(self) -> Position {
        let running = || Position {
            pc: self.calls.at().pc + 1,
            ..self.calls.at()
        };
        self.calls
            .callers()
            .get(self.depth)
            .copied()
            .unwrap_or_else(running)
    }

    /// This call and its callers, without the routines.
    pub fn visible_calls(self) -> impl Iterator<Item = Self> {
        let calls = (0..=self.depth)
            .rev()
            .map(move |depth| self.at_depth(depth));
        calls.filter(|call| call.code().kind != FunctionKind::Routine)
    }

    pub(super) fn visible_positions(self) -> impl Iterator<Item = Position> {
        self.visible_calls().map(Self::position)
    }

    pub fn code(self) -> &'a Code {
        self.calls.code_at(self.position())
    }

    /// The instruction that is next, or that a caller is in.
    pub fn pc(self) -> usize {
        self.position().current()
    }

    pub fn instruction(self) -> Option<Instruction> {
        self.code().instructions.get(self.pc()).copied()
    }

    pub fn is_at_step(self) -> bool {
        self.instruction().is_some_and(Instruction::is_step)
    }

    /// Whether the instruction does the work of an expression in the source.
    pub fn is_at_stop(self) -> bool {
        self.code().is_stop(self.pc())
    }

    pub fn upcoming_location(self) -> Option<&'a Location> {
        self.visible_calls()
            .find_map(|call| call.code().sites.get(call.pc())?.location.as_ref())
    }

    pub fn depth(self) -> usize {
        self.depth
    }

    pub fn function_name(self) -> Option<&'a str> {
        self.visible_calls().next()?.code().name.as_deref()
    }

    /// The code and the instruction at which a caller will go on.
    pub fn return_address(self) -> (u64, u32) {
        (self.position().code, self.position().pc)
    }

    /// The value that the next instruction returns, if it is a return.
    pub fn returning(self) -> Option<Value> {
        match self.instruction()? {
            Instruction::Return { from, .. } => self.value_in(self.calls.get(from)),
            _ => None,
        }
    }

    /// Whether the call is one of this closure.
    pub fn is_call_of(self, function: &Value) -> bool {
        let own = Local {
            name: Symbol::TEMPORARY,
            variable: 0,
            storage: Storage::OwnClosure,
            is_cell: false,
            is_copied: false,
            starts_frame: false,
            outer: None,
        };
        function
            .closure()
            .is_some_and(|closure| closure.code.id == self.code().id)
            && (!self.code().needs_closure || self.calls.stored(self.position(), &own).is(function))
    }

    /// What the parameters hold. Unless the call has only just begun, any that the function assigns
    /// to is `None`.
    pub fn arguments(self, has_just_begun: bool) -> Vec<Option<Value>> {
        let code = self.code();
        let argument = |register| {
            let parameter = code
                .locals
                .iter()
                .find(|local| local.storage == Storage::Register(register));
            let is_assigned = parameter
                .is_none_or(|local| code.assignments.iter().any(|(_, name)| *name == local.name));
            let stored = &self.calls.values()[self.position().index_of(register)];
            self.value_in(stored)
                .filter(|_| has_just_begun || !is_assigned)
        };
        let mut arguments: Vec<_> = (0..code.closure_register()).map(argument).collect();
        if let Some(Some(rest)) = arguments.pop_if(|rest| code.has_rest && rest.is_some()) {
            arguments.extend(rest.items().cloned().map(Some));
        }
        arguments
    }

    pub fn backtrace(self) -> Vec<Call> {
        backtrace(self.calls, self.visible_positions())
    }

    /// The variables at a position, innermost first, each as it is stored: a value or a cell.
    fn variables_at(self, position: Position) -> Vec<(Symbol, Value)> {
        let code = self.calls.code_at(position);
        let mut variables = Vec::new();
        for local in code.locals_at(position.current()) {
            let stored = self.calls.stored(position, local);
            if local.name != Symbol::FRAME {
                variables.push((local.name, stored));
                continue;
            }
            let frames =
                std::iter::successors(Some(&stored), |frame| Some(self.state.parent(frame)))
                    .take_while(|frame| frame.is_frame());
            // Under dynamic scope the frames go on through every caller.
            let count = if code.kind == FunctionKind::Dynamic {
                1
            } else {
                usize::MAX
            };
            for table in frames
                .take(count)
                .filter_map(|frame| self.state.stale_table(frame))
            {
                variables.extend(
                    table
                        .ordered()
                        .into_iter()
                        .rev()
                        .map(|(name, slot)| (name, slot.value.clone())),
                );
            }
            break;
        }
        variables
    }

    /// What the storage of the call's variable of this name holds.
    fn stored(self, name: Symbol) -> Option<Value> {
        let position = self.position();
        let mut locals = self.code().locals_at(self.pc());
        let local = locals.find(|local| local.name == name || local.name == Symbol::FRAME)?;
        if local.name == name {
            return Some(self.calls.stored(position, local));
        }
        self.variables_at(position)
            .into_iter()
            .find(|(own, _)| *own == name)
            .map(|(_, stored)| stored)
    }

    /// The value of the call's variable of this name.
    pub fn local(self, name: Symbol) -> Option<Value> {
        self.value_in(&self.stored(name)?)
    }

    fn value_in(self, stored: &Value) -> Option<Value> {
        Some(
            stored
                .cell()
                .map_or(stored, |cell| self.state.content(cell)),
        )
        .filter(|value| !matches!(value.0, Repr::Absent(_)))
        .cloned()
    }

    /// The variables of the running function, outermost first.
    pub fn locals(self) -> Vec<(Symbol, Value)> {
        let mut seen = IdSet::default();
        let variables = self
            .visible_positions()
            .next()
            .map(|position| self.variables_at(position))
            .unwrap_or_default();
        let defined = variables
            .into_iter()
            .filter_map(|(name, stored)| Some((name, self.value_in(&stored)?)));
        let mut locals: Vec<_> = defined
            .filter(|(name, _)| !name.is_hidden() && seen.insert(*name))
            .collect();
        locals.reverse();
        locals
    }

    /// The coroutines that are running, innermost first.
    fn coroutines(self) -> impl Iterator<Item = &'a Resumed> {
        self.guards.iter().rev().filter_map(|guard| match guard {
            Guard::Coroutine(resumed) => Some(resumed),
            _ => None,
        })
    }

    /// Identifies the call's variable of this name, if it has one.
    pub fn watch(self, name: Symbol) -> Option<Watched> {
        if let Repr::Cell(cell) = &self.stored(name)?.0 {
            return Some(Watched::Cell(cell.id, cell.initial.0.clone()));
        }
        let coroutine = self
            .coroutines()
            .find(|resumed| resumed.depth as usize <= self.depth);
        Some(Watched::Local {
            variable: self
                .code()
                .locals_at(self.pc())
                .find(|local| local.name == name)?
                .variable,
            coroutine: coroutine.map(|resumed| resumed.cell.id),
            depth: self.depth - coroutine.map_or(0, |resumed| resumed.depth as usize),
            function: self.code().name.clone(),
        })
    }

    /// A variable's value now, or `None` if it does not exist at this moment.
    pub fn watched(self, variable: &Watched) -> Option<Value> {
        match variable {
            Watched::Cell(id, _) if self.state.ids.is_ahead(*id) => None,
            Watched::Cell(id, initial) => {
                self.value_in(self.state.assigned_content(*id).unwrap_or(initial))
            }
            Watched::Local {
                variable,
                coroutine,
                depth,
                function,
            } => {
                let running = self
                    .coroutines()
                    .find(|resumed| Some(resumed.cell.id) == *coroutine);
                if let (Some(id), None) = (coroutine, running) {
                    let stack = self.state.assigned_content(*id)?.stack()?;
                    return self.value_in(stack.variable(
                        *depth,
                        function.as_deref(),
                        *variable,
                    )?);
                }
                let depth = depth + running.map_or(0, |resumed| resumed.depth as usize);
                let owner = self
                    .coroutines()
                    .find(|resumed| resumed.depth as usize <= depth);
                if owner.map(|resumed| resumed.cell.id) != *coroutine {
                    return None;
                }
                let call = self.at_depth(depth);
                (depth <= self.depth && call.code().name == *function).then_some(())?;
                let local = call
                    .code()
                    .locals_at(call.pc())
                    .find(|local| local.variable == *variable)?;
                self.value_in(&self.calls.stored(call.position(), local))
            }
        }
    }
}

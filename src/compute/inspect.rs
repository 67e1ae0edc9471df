//! Looking at a paused machine, for the debugger.

use super::call_stack::{CallStack, Position};
use super::coroutine::Resumed;
use super::guards::Guard;
use super::report::backtrace;
use crate::bytecode::{FunctionKind, Instruction, Site};
use crate::error::{Call, Location};
use crate::state::WorkingState;
use crate::value::{CellId, IdSet, Repr, Symbol, Value};

/// Identifies a variable in a way that stays valid at earlier and later moments of the same run.
#[derive(Clone)]
pub(crate) enum Watched {
    Global(Symbol),
    /// The cell's identity, and what it held when it was made.
    Cell(CellId, Value),
    /// The variable `name` in the call that has `depth` callers, provided that this call is running
    /// `function`. In a coroutine, only the callers within that count.
    Local {
        name: Symbol,
        coroutine: Option<CellId>,
        depth: usize,
        function: Option<std::sync::Arc<str>>,
    },
}

/// A view of a machine that stands between two instructions. It cannot change the machine.
#[derive(Clone, Copy)]
pub(crate) struct Inspector<'a> {
    calls: &'a CallStack,
    guards: &'a [Guard],
    state: &'a WorkingState,
}

impl<'a> Inspector<'a> {
    pub(super) fn new(calls: &'a CallStack, guards: &'a [Guard], state: &'a WorkingState) -> Self {
        Self {
            calls,
            guards,
            state,
        }
    }

    /// The position as it will be while the next instruction runs, which is just past it.
    fn upcoming(self) -> Position {
        Position {
            pc: self.calls.at().pc + 1,
            ..self.calls.at()
        }
    }

    /// The positions in the program's own code, innermost first.
    pub(super) fn visible_positions(self) -> impl Iterator<Item = Position> {
        let callers = self.calls.callers().iter().rev().copied();
        std::iter::once(self.upcoming())
            .chain(callers)
            .filter(|position| self.calls.code_at(*position).kind != FunctionKind::Routine)
    }

    fn upcoming_site(self) -> Option<&'a Site> {
        self.calls.code().sites.get(self.calls.at().pc as usize)
    }

    /// Whether the next instruction does the work of an expression in the source.
    pub fn is_at_stop(self) -> bool {
        self.upcoming_site()
            .is_some_and(|site| site.is_stop && site.location.is_some())
    }

    pub fn upcoming_location(self) -> Option<&'a Location> {
        self.visible_positions().find_map(|position| {
            self.calls
                .code_at(position)
                .sites
                .get(position.current())?
                .location
                .as_ref()
        })
    }

    pub fn is_at_tail_call(self) -> bool {
        self.calls
            .code()
            .instructions
            .get(self.calls.at().pc as usize)
            .is_some_and(|instruction| instruction.is_tail_call())
    }

    pub fn is_at_step(self) -> bool {
        self.calls
            .code()
            .instructions
            .get(self.calls.at().pc as usize)
            .is_some_and(|instruction| instruction.is_step())
    }

    pub fn depth(self) -> usize {
        self.calls.callers().len()
    }

    pub fn function_name(self) -> Option<&'a str> {
        self.calls.code().name.as_deref()
    }

    pub fn backtrace(self) -> Vec<Call> {
        backtrace(self.calls, self.visible_positions())
    }

    /// Whether the next instruction is a stop that `is_wanted` accepts, and can be reached from the
    /// start of its function without passing another such stop.
    pub fn is_first_stop(self, is_wanted: impl Fn(&Location) -> bool) -> bool {
        let code = self.calls.code();
        let is_wanted = |pc: usize| {
            code.sites
                .get(pc)
                .is_some_and(|site| site.is_stop && site.location.as_ref().is_some_and(&is_wanted))
        };
        let mut pending = vec![0];
        let mut seen = IdSet::default();
        while let Some(pc) = pending
            .pop()
            .filter(|_| is_wanted(self.calls.at().pc as usize))
        {
            if pc == self.calls.at().pc as usize {
                return true;
            }
            let Some(mut instruction) = code
                .instructions
                .get(pc)
                .copied()
                .filter(|_| !is_wanted(pc) && seen.insert(pc))
            else {
                continue;
            };
            let goes_on = !matches!(
                instruction,
                Instruction::Jump { .. } | Instruction::Loop { .. } | Instruction::Return { .. }
            );
            pending.extend(
                instruction
                    .target_mut()
                    .map(|target| *target as usize)
                    .into_iter()
                    .chain(goes_on.then_some(pc + 1)),
            );
        }
        false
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

    /// Identifies the variable that `name` refers to at the next instruction.
    pub fn watch(self, name: Symbol) -> Watched {
        match self
            .variables_at(self.upcoming())
            .into_iter()
            .find(|(own, _)| *own == name)
        {
            Some((_, Value(Repr::Cell(cell)))) => Watched::Cell(cell.id, cell.initial.0.clone()),
            Some(_) => {
                let coroutine = self.coroutines().next();
                let below = coroutine.map_or(0, |resumed| resumed.depth as usize);
                Watched::Local {
                    name,
                    coroutine: coroutine.map(|resumed| resumed.cell.id),
                    depth: self.depth().saturating_sub(below),
                    function: self.calls.code().name.clone(),
                }
            }
            None => Watched::Global(name),
        }
    }

    /// A variable's value now, or `None` if it does not exist at this moment.
    pub fn watched(self, variable: &Watched) -> Option<Value> {
        match variable {
            Watched::Global(name) => self.state.global(*name),
            Watched::Cell(id, _) if self.state.ids.is_ahead(*id) => None,
            Watched::Cell(id, initial) => {
                self.value_in(self.state.assigned_content(*id).unwrap_or(initial))
            }
            Watched::Local {
                name,
                coroutine,
                depth,
                function,
            } => {
                let running = self
                    .coroutines()
                    .find(|resumed| Some(resumed.cell.id) == *coroutine);
                if let (Some(id), None) = (coroutine, running) {
                    let stack = self.state.assigned_content(*id)?.stack()?;
                    return self.value_in(stack.variable(*depth, function.as_deref(), *name)?);
                }
                let depth = depth + running.map_or(0, |resumed| resumed.depth as usize);
                let owner = self
                    .coroutines()
                    .find(|resumed| resumed.depth as usize <= depth);
                if owner.map(|resumed| resumed.cell.id) != *coroutine {
                    return None;
                }
                let position = if depth == self.depth() {
                    self.upcoming()
                } else {
                    *self.calls.callers().get(depth)?
                };
                let variables = (self.calls.code_at(position).name == *function)
                    .then(|| self.variables_at(position))?;
                self.value_in(&variables.iter().find(|(own, _)| own == name)?.1)
            }
        }
    }
}

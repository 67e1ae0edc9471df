//! First-class frames, through which `eval` and dynamic functions reach variables by name.
//!
//! A form that shows the need keeps its variables in cells, and gathers them into frames as it
//! goes. Other code keeps them in registers and pays nothing. If such code turns out to call a
//! function that wants its frame, one is made for that call alone, from the table that says which
//! register holds which name. The variables are *spilled* into cells that the frame holds, and go
//! back to their registers when the call returns, with whatever it assigned to them.

use triomphe::Arc;

use super::Machine;
use super::call_stack::{CallStack, Position};
use crate::bytecode::{FunctionKind, Local, Register, Storage};
use crate::error::Result;
use crate::limits::Meter;
use crate::state::WorkingState;
use crate::value::{Absence, Access, Cell, Scope, Symbol, Table, Value};

/// The variables that were moved from registers into cells for one call.
#[derive(Clone)]
pub(super) struct Spill {
    /// Each cell, and the index on the stack of the register that it stands in for.
    pub cells: Vec<(usize, Arc<Cell>)>,
    /// Whether the function goes on after the call. It then uses its registers again, so a callee
    /// that kept the frame must get an error from it and not a stale value.
    pub expires: bool,
}

impl Spill {
    /// Puts the variables back in their registers.
    pub fn restore(self, calls: &mut CallStack, state: &mut WorkingState) {
        for (index, cell) in self.cells {
            calls.values_mut()[index].set(state.content(&cell).clone());
            if self.expires && !cell.is_unique() {
                state.cells.set(&cell, Value::absent(Absence::Expired));
            }
        }
    }
}

/// Makes frames for a call that has none of its own.
struct Spiller<'a> {
    calls: &'a CallStack,
    state: &'a mut WorkingState,
    meter: &'a mut Meter,
    position: Position,
    spill: Spill,
}

impl Spiller<'_> {
    /// Makes one frame for the enclosing functions' variables, and inside it one for each scope of
    /// the function itself. Gives the innermost.
    fn frames(&mut self) -> Result<Value> {
        let code = self.calls.code_at(self.position);
        let mut locals: Vec<_> = code
            .locals_at(self.position.current())
            .take_while(|local| local.name != Symbol::FRAME)
            .collect();
        locals.reverse();
        self.meter
            .charge(locals.len() + code.enclosing.items().count())?;
        let outermost = Some(self.calls.frame_at(self.position)).filter(|frame| !frame.is_nil());
        let mut frame = outermost.unwrap_or_else(|| code.home.0.clone());

        let (captured, own) = locals.split_at(
            locals.partition_point(|local| !matches!(local.storage, Storage::Register(_))),
        );
        let mut enclosing = Table::default();
        for name in code.enclosing.items().filter_map(Value::to_symbol) {
            enclosing.bind(name, Value::absent(Absence::Uncaptured), Access::Variable);
        }
        self.bind_all(&mut enclosing, captured);
        if enclosing.len() > 0 {
            frame = self.frame(enclosing, frame);
        }
        let has_parameters = own
            .first()
            .is_some_and(|local| local.storage == Storage::Register(0))
            && code.closure_register() > 0;
        if !has_parameters && code.kind != FunctionKind::TopLevel {
            frame = self.frame(Table::default(), frame);
        }
        for group in own.chunk_by(|_, next| !next.starts_frame) {
            let mut table = Table::default();
            self.bind_all(&mut table, group);
            frame = self.frame(table, frame);
        }
        Ok(frame)
    }

    fn frame(&mut self, table: Table, parent: Value) -> Value {
        self.state
            .new_scope(Symbol::FRAME, Scope::new(table, parent), self.meter)
    }

    fn bind_all(&mut self, table: &mut Table, locals: &[&Local]) {
        for local in locals {
            let stored = self.calls.stored(self.position, local);
            match local.storage {
                Storage::Register(register) if !local.is_cell && !local.is_copied => {
                    let variable = self.state.new_variable(local.name, stored, self.meter);
                    let index = self.position.index_of(register);
                    self.spill
                        .cells
                        .extend(variable.cell().map(|cell| (index, cell.clone())));
                    table.bind(local.name, variable, Access::Variable);
                }
                _ => table.bind(
                    local.name,
                    stored,
                    if local.is_copied {
                        Access::Copied
                    } else {
                        Access::Variable
                    },
                ),
            }
        }
    }
}

impl Machine {
    /// The frame of top-level code.
    pub fn top_frame(&self) -> Value {
        if self.settings.language.grammar.scopes_by_name {
            self.state.base().current.clone()
        } else {
            Value::NIL
        }
    }

    /// Runs the `Frame` instruction.
    pub(super) fn make_frame(&mut self, to: Register, count: u32, continues: bool) -> Result<()> {
        let at = self.calls.at();
        let code = self.calls.code();
        let own: Vec<_> = code.locals_at(at.current()).take(count as usize).collect();
        let mut table = Table::default();
        own.iter().rev().for_each(|local| {
            table.bind(local.name, self.calls.stored(at, local), Access::Variable);
        });
        let parent = Some(self.calls.frame_at(at))
            .filter(|frame| !frame.is_nil())
            .unwrap_or_else(|| code.home.0.clone());
        let frame = self.state.new_scope(
            Symbol::FRAME,
            Scope {
                continues,
                ..Scope::new(table, parent)
            },
            &mut self.meter,
        );
        self.calls.register(to).set(frame);
        self.meter.charge(count as usize / 4)
    }

    /// The frame of the code that is calling, in a language whose scopes are all frames.
    pub fn calling_frame(&self) -> Value {
        self.calls.calling_position().map_or_else(
            || self.top_frame(),
            |position| self.calls.frame_at(position),
        )
    }

    /// The frame of the code that is calling, and the spill to restore if one had to be made.
    pub(super) fn caller_frame(&mut self) -> Result<(Value, Option<Spill>)> {
        let Some(position) = self.calls.calling_position() else {
            return Ok((self.top_frame(), None));
        };
        let is_direct = position.code == self.calls.at().code;
        let is_tail_call =
            is_direct && self.calls.code().instructions[position.current()].is_tail_call();
        self.frame_or_spill(position, !is_tail_call)
    }

    /// The frame of the call at a position, which is made now if the call has none.
    pub(super) fn frame_or_spill(
        &mut self,
        position: Position,
        expires: bool,
    ) -> Result<(Value, Option<Spill>)> {
        let Self {
            calls,
            state,
            meter,
            ..
        } = self;
        let code = calls.code_at(position);
        match code
            .locals_at(position.current())
            .find(|local| local.name != Symbol::TEMPORARY)
        {
            Some(
                local @ Local {
                    name: Symbol::FRAME,
                    storage: Storage::Register(_),
                    ..
                },
            ) => Ok((calls.stored(position, local), None)),
            None if code.kind == FunctionKind::TopLevel => Ok((Value::NIL, None)),
            _ => {
                let spill = Spill {
                    cells: Vec::new(),
                    expires,
                };
                let mut spiller = Spiller {
                    calls,
                    state,
                    meter,
                    position,
                    spill,
                };
                Ok((spiller.frames()?, Some(spiller.spill)))
            }
        }
    }

    /// Makes an environment the one that the calling code is in, for languages whose scopes are all
    /// frames.
    pub fn set_caller_frame(&mut self, environment: Value) {
        let position = self.calls.calling_position();
        let frame = position.and_then(|position| {
            self.calls
                .code_at(position)
                .locals_at(position.current())
                .find(|local| local.name == Symbol::FRAME)
        });
        if let (
            Some(position),
            Some(&Local {
                storage: Storage::Register(register),
                ..
            }),
        ) = (position, frame)
        {
            self.calls.values_mut()[position.index_of(register)].set(environment.clone());
        }
        if position
            .is_none_or(|position| self.calls.code_at(position).kind == FunctionKind::TopLevel)
        {
            self.state.set_current(environment);
        }
    }
}

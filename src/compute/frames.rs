//! Variables by name.
//!
//! A form that shows the need keeps its variables in cells and gathers them into first-class frames as it
//! goes. Other code pays nothing: if a callee turns out to want a frame, one is made from the table that says
//! which register holds which name, and is lent for the length of that call.

use triomphe::Arc;

use super::routines::Routine;
use super::{Machine, Position};
use crate::bytecode::{Code, FunctionKind, Local, Register, Site, Storage};
use crate::error::Result;
use crate::value::{Absence, Access, Cell, Repr, Scope, Symbol, Table, Value};

/// The variables that were moved from registers into cells for a call, each with its place on the stack.
#[derive(Clone)]
pub(super) struct Spill {
    pub cells: Vec<(usize, Arc<Cell>)>,
    /// Whether the function goes on afterwards, which makes the cells stale.
    expires: bool,
}

impl Position {
    /// The instruction in progress, given that the position is past it.
    pub(super) fn current(self) -> usize {
        self.pc.saturating_sub(1) as usize
    }
}

impl Machine {
    pub(super) fn site(&self) -> Option<&Site> {
        self.code().sites.get(self.at.current())
    }

    /// What the storage of a variable holds: its value, or its cell.
    pub(super) fn stored(&self, position: Position, code: &Code, local: &Local) -> Value {
        let register = |register: Register| self.stack.get((position.base + register) as usize);
        let closure = || match register(code.closure_register())? {
            Value(Repr::BorrowedClosure(borrowed)) => borrowed.find(&self.stack),
            closure => Some(closure),
        };
        let stored = match local.storage {
            Storage::Register(own) => register(own),
            Storage::Capture(index) => closure().and_then(|closure| closure.closure()?.captures.get(index as usize)),
            Storage::OwnClosure => closure(),
        };
        stored.cloned().unwrap_or_default()
    }

    /// The frame of the nearest scope that has one, among `locals`.
    fn frame_among<'a>(&self, position: Position, code: &Code, mut locals: impl Iterator<Item = &'a Local>) -> Value {
        locals.find(|local| local.name == Symbol::FRAME).map_or(Value::NIL, |local| self.stored(position, code, local))
    }

    pub(super) fn innermost_frame(&self) -> Value {
        self.frame_among(self.at, self.code(), self.code().locals_at(self.at.current()))
    }

    /// The frame of top-level code.
    pub fn top_frame(&self) -> Value {
        if self.settings.language.grammar.scopes_by_name { self.state.base().current.clone() } else { Value::NIL }
    }

    pub(super) fn make_frame(&mut self, to: Register, count: u32, continues: bool) -> Result<()> {
        let code = self.code();
        let mut locals = code.locals_at(self.at.current());
        let own: Vec<_> = locals.by_ref().take(count as usize).collect();
        let mut table = Table::default();
        own.iter().rev().for_each(|local| table.bind(local.name, self.stored(self.at, code, local), Access::Variable));
        let parent = Some(self.frame_among(self.at, code, locals))
            .filter(|frame| !frame.is_nil())
            .unwrap_or_else(|| code.home.0.clone());
        let frame =
            self.state.new_scope(Symbol::FRAME, Scope { continues, ..Scope::new(table, parent) }, &mut self.meter);
        self.register(to).set(frame);
        self.meter.charge(count as usize / 4)
    }

    /// Where the program is, past any routines. There is no such place if Rust made the call.
    pub(super) fn calling_position(&self) -> Option<Position> {
        let is_routine = |position: &Position| self.code_at(*position).kind == FunctionKind::Routine;
        let halt = Routine::Halt.code().id;
        self.positions()
            .find(|position| position.code == halt || !is_routine(position))
            .filter(|position| !is_routine(position))
    }

    /// The frame of the code that is calling, in a language whose scopes are all frames.
    pub fn calling_frame(&self) -> Value {
        let frame = |position: Position| {
            self.frame_among(position, self.code_at(position), self.code_at(position).locals_at(position.current()))
        };
        self.calling_position().map_or_else(|| self.top_frame(), frame)
    }

    /// The frame of the code that is calling, and the loan to [`unspill`](Self::unspill) if one was needed.
    pub(super) fn caller_frame(&mut self) -> Result<(Value, Option<Spill>)> {
        let Some(position) = self.calling_position() else { return Ok((self.top_frame(), None)) };
        let is_direct = position.code == self.at.code;
        let is_tail_call = is_direct && self.code().instructions[position.current()].is_tail_call();
        self.frame_at(position, position.current(), !is_tail_call)
    }

    /// The frame of the code at a position, as it is at the instruction `pc`.
    pub(super) fn frame_at(&mut self, position: Position, pc: usize, expires: bool) -> Result<(Value, Option<Spill>)> {
        let code = self.code_at(position);
        let mut visible = code.locals_at(pc).filter(|local| local.name != Symbol::TEMPORARY);
        match visible.next() {
            Some(local @ Local { name: Symbol::FRAME, storage: Storage::Register(_), .. }) => {
                Ok((self.stored(position, code, local), None))
            }
            None if code.kind == FunctionKind::TopLevel => Ok((Value::NIL, None)),
            _ => {
                drop(visible);
                self.lend(position, &code.clone(), pc, expires)
            }
        }
    }

    fn lend(&mut self, position: Position, code: &Code, pc: usize, expires: bool) -> Result<(Value, Option<Spill>)> {
        let mut locals: Vec<_> = code.locals_at(pc).take_while(|local| local.name != Symbol::FRAME).collect();
        locals.reverse();
        self.meter.charge(locals.len() + code.enclosing.items().count())?;
        let outermost = Some(self.frame_among(position, code, code.locals_at(pc))).filter(|frame| !frame.is_nil());
        let mut frame = outermost.unwrap_or_else(|| code.home.0.clone());
        let mut spill = Spill { cells: Vec::new(), expires };

        let (captured, own) =
            locals.split_at(locals.partition_point(|local| !matches!(local.storage, Storage::Register(_))));
        let mut enclosing = Table::default();
        for name in code.enclosing.items().filter_map(Value::to_symbol) {
            enclosing.bind(name, Value::absent(Absence::Uncaptured), Access::Variable);
        }
        self.lend_all(&mut enclosing, captured, position, code, &mut spill);
        if enclosing.len() > 0 {
            frame = self.state.new_scope(Symbol::FRAME, Scope::new(enclosing, frame), &mut self.meter);
        }
        let has_parameters =
            own.first().is_some_and(|local| local.storage == Storage::Register(0)) && code.closure_register() > 0;
        if !has_parameters && code.kind != FunctionKind::TopLevel {
            frame = self.state.new_scope(Symbol::FRAME, Scope::new(Table::default(), frame), &mut self.meter);
        }
        for group in own.chunk_by(|_, next| !next.starts_frame) {
            let mut table = Table::default();
            self.lend_all(&mut table, group, position, code, &mut spill);
            frame = self.state.new_scope(Symbol::FRAME, Scope::new(table, frame), &mut self.meter);
        }
        Ok((frame, Some(spill)))
    }

    fn lend_all(&mut self, table: &mut Table, locals: &[&Local], position: Position, code: &Code, spill: &mut Spill) {
        for local in locals {
            let stored = self.stored(position, code, local);
            match local.storage {
                Storage::Register(register) if !local.is_cell && !local.is_copied => {
                    let variable = self.state.new_variable(local.name, stored, &mut self.meter);
                    spill.cells.extend(variable.cell().map(|cell| ((position.base + register) as usize, cell.clone())));
                    table.bind(local.name, variable, Access::Variable);
                }
                _ => table.bind(local.name, stored, if local.is_copied { Access::Copied } else { Access::Variable }),
            }
        }
    }

    /// Puts lent variables back in their registers, with whatever was assigned to them.
    pub(super) fn unspill(&mut self, spill: Spill) {
        for (index, cell) in spill.cells {
            self.stack[index].set(self.state.content(&cell).clone());
            if spill.expires && !cell.is_unique() {
                self.state.cells.set(&cell, Value::absent(Absence::Expired));
            }
        }
    }

    /// Makes an environment the one that the calling code is in, for languages whose scopes are all frames.
    pub fn set_caller_frame(&mut self, environment: Value) {
        let position = self.calling_position();
        let frame = position.and_then(|position| {
            self.code_at(position).locals_at(position.current()).find(|local| local.name == Symbol::FRAME)
        });
        if let (Some(position), Some(&Local { storage: Storage::Register(register), .. })) = (position, frame) {
            self.stack[(position.base + register) as usize].set(environment.clone());
        }
        if position.is_none_or(|position| self.code_at(position).kind == FunctionKind::TopLevel) {
            self.state.set_current(environment);
        }
    }
}

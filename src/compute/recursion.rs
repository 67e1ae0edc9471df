//! Local functions that call each other.
//!
//! Values form no cycles, so each such function reaches the others through cells. The contents of
//! those are in the store, which stays behind when a closure is carried to another state. So each
//! cell also holds a *recipe* for the whole group, from which that state makes the functions again.
//!
//! A recipe is a list of pairs of a placeholder cell and a closure. The closures have captured the
//! placeholders, which hold nothing, so a recipe has no cycle either.

use triomphe::Arc;

use super::{Machine, internal_error};
use crate::bytecode::Register;
use crate::error::Result;
use crate::state::absence_error;
use crate::value::{Cell, Closure, IdMap, Pair, Repr, Value};

impl Machine {
    /// Runs the `Tie` instruction.
    pub(super) fn tie(&mut self, first: Register, count: u32) -> Result<()> {
        self.meter.reserve_each(2 * count as usize, Pair::BYTES)?;
        let (members, _) = self.calls.range(first, 2 * count).as_chunks_mut();
        let members = members
            .iter_mut()
            .map(|[placeholder, closure]| Value::cons(placeholder.take(), closure.take()));
        let recipe = Value::list(members);
        let cells = self.make_group(&recipe, None)?;
        for (register, cell) in (first..).step_by(2).zip(cells) {
            self.calls.register(register).set(Value(Repr::Cell(cell)));
        }
        self.housekeep()
    }

    /// Reads a cell in which the hot loop found no value.
    pub(super) fn read_empty_cell(&mut self, to: Register, cell: Option<Arc<Cell>>) -> Result<()> {
        let cell = cell.ok_or_else(|| internal_error("a variable has lost its cell"))?;
        self.make_group(&cell.recipe, Some(&cell))?;
        let content = self.state.content(&cell).clone();
        if let Repr::Absent(why) = content.0 {
            return Err(absence_error(cell.name, why));
        }
        self.calls.register(to).set(content);
        Ok(())
    }

    /// Makes the functions of a recipe, and gives their cells. All are new but `existing`.
    fn make_group(
        &mut self,
        recipe: &Value,
        existing: Option<&Arc<Cell>>,
    ) -> Result<Vec<Arc<Cell>>> {
        let mut members = Vec::new();
        let mut cells = IdMap::default();
        for member in recipe.items() {
            let (placeholder, closure) = member
                .as_pair()
                .and_then(|(placeholder, closure)| placeholder.cell().zip(closure.closure()))
                .ok_or_else(|| internal_error("a recursive function has lost its recipe"))?;
            let captures = size_of_val(&**closure.captures);
            self.meter
                .reserve(Cell::BYTES + Closure::OVERHEAD + captures)?;
            let cell = existing
                .filter(|cell| cell.name == placeholder.name)
                .cloned()
                .unwrap_or_else(|| {
                    self.state
                        .ids
                        .recursive_cell(placeholder.name, recipe.clone())
                });
            cells.insert(placeholder.id, Value(Repr::Cell(cell.clone())));
            members.push((cell, closure));
        }
        for (cell, closure) in &members {
            let captures = closure.captures.iter().map(|captured| {
                let member = captured.cell().and_then(|cell| cells.get(&cell.id));
                member.unwrap_or(captured).clone()
            });
            let function = Closure::value(closure.code.clone(), captures.collect());
            self.state.cells.set(cell, function);
        }
        Ok(members.into_iter().map(|(cell, _)| cell).collect())
    }
}

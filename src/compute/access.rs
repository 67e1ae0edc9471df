//! Running the fused reads and writes of collections that [`crate::bytecode::Read`] and
//! [`crate::bytecode::Write`] describe.
//!
//! Each does exactly what the ordinary instructions after it would, down to the steps and the bytes
//! that it counts. Or it gives `None` having changed nothing, and leaves those instructions to deal
//! with whatever is unusual: an error, a list, a costly key, or a variable that is not cached yet.

use super::operands::{Registers, Window};
use crate::bytecode::{
    Calls, Code, Instruction, Lookup, Operand, Read, Register, Selector, Spent, Write,
};
use crate::limits::Meter;
use crate::state::WorkingState;
use crate::value::{Absence, Repr, Value};

/// Whether a fusion may stand for these calls now. If so, it must go on to pay their steps.
#[inline(always)]
pub(super) fn may_fuse(calls: Calls, code: &Code, state: &WorkingState, meter: &Meter) -> bool {
    meter.fuel >= calls.steps.into()
        && state
            .globals
            .has_library_meanings(calls.names, code.home_id)
}

/// Finds the values of operands.
struct Operands<'a, W: ?Sized> {
    registers: &'a Registers<'a, W>,
    code: &'a Code,
    state: &'a WorkingState,
}

impl<'a, W: Window + ?Sized> Operands<'a, W> {
    #[inline(always)]
    fn get(&self, operand: Operand) -> Option<&'a Value> {
        if let Operand::Register(register) = operand {
            return Some(self.registers.get(register));
        }
        if let Operand::Capture(index) = operand {
            return self.registers.capture(self.code.closure_register(), index);
        }
        self.get_elsewhere(operand)
    }

    #[inline(always)]
    fn get_elsewhere(&self, operand: Operand) -> Option<&'a Value> {
        let cell = match operand {
            Operand::Constant(index) => return self.code.constants.get(index as usize),
            Operand::Global(name) => return self.state.globals.get(name, self.code.home_id),
            Operand::Cell(register) => self.registers.get(register).cell()?,
            Operand::CapturedCell(index) => self
                .registers
                .captured_cell(self.code.closure_register(), index)?,
            Operand::Register(_) | Operand::Capture(_) => return None,
        };
        Some(self.state.content(cell)).filter(|content| !matches!(content.0, Repr::Absent(_)))
    }

    #[inline(always)]
    fn index(&self, operand: Operand, offset: i32) -> Option<usize> {
        let Repr::Int(index) = self.get(operand)?.0 else {
            return None;
        };
        Value::from(index.wrapping_add(offset.into())).as_index()
    }

    /// The part that a selector chooses. The inner `None` is a key that the map does not have.
    #[inline(always)]
    fn select<'v>(&self, collection: &'v Value, selector: &Selector) -> Option<Option<&'v Value>> {
        match *selector {
            Selector::Item(index, offset) => collection
                .as_vector()?
                .get(self.index(index, offset)?)
                .map(Some),
            Selector::Field(name) => match collection.as_record() {
                Some(record) => Some(record.get(name)),
                None => entry(collection, &name.into()),
            },
            Selector::Entry(key) => entry(collection, self.get(key)?),
        }
    }

    /// Whether the part that `last` chooses can be set, or an item be added if there is no `last`.
    #[inline(always)]
    fn can_change(&self, collection: &Value, last: Option<&Selector>) -> Option<bool> {
        Some(match last {
            None => collection.as_vector().is_some(),
            Some(&Selector::Item(index, offset)) => {
                self.index(index, offset)? < collection.as_vector()?.len()
            }
            Some(&Selector::Field(name)) => collection.as_map()?.is_free_key(&name.into()),
            Some(&Selector::Entry(key)) => collection.as_map()?.is_free_key(self.get(key)?),
        })
    }

    /// Makes a write that has been checked, from a collection on its path on.
    #[inline(always)]
    fn store(
        &self,
        collection: &mut Value,
        path: &[Selector],
        last: Option<&Selector>,
        value: Value,
        copied: &mut usize,
    ) -> Option<()> {
        if let [selector, rest @ ..] = path {
            return self.store_below(collection, selector, rest, last, value, copied);
        }
        match last {
            None => collection.vector_mut()?.push(value, copied),
            Some(&Selector::Item(index, offset)) => {
                collection
                    .vector_mut()?
                    .update(self.index(index, offset)?, copied, |old, _| old.set(value))?
            }
            Some(&Selector::Field(name)) => collection.map_insert(&name.into(), value, copied),
            Some(&Selector::Entry(key)) => collection.map_insert(self.get(key)?, value, copied),
        }
        Some(())
    }

    fn store_below(
        &self,
        collection: &mut Value,
        selector: &Selector,
        rest: &[Selector],
        last: Option<&Selector>,
        value: Value,
        copied: &mut usize,
    ) -> Option<()> {
        let go_on =
            |part: &mut Value, copied: &mut usize| self.store(part, rest, last, value, copied);
        match *selector {
            Selector::Item(index, offset) => {
                collection
                    .vector_mut()?
                    .update(self.index(index, offset)?, copied, go_on)?
            }
            Selector::Field(name) => collection.map_update(&name.into(), copied, go_on)?,
            Selector::Entry(key) => collection.map_update(self.get(key)?, copied, go_on)?,
        }
    }
}

#[inline(never)]
fn entry<'v>(map: &'v Value, key: &Value) -> Option<Option<&'v Value>> {
    let map = map.as_map().filter(|map| map.is_free_key(key))?;
    Some(map.get(key))
}

impl<W: Window + ?Sized> Registers<'_, W> {
    #[inline(always)]
    fn operands<'s>(&'s self, code: &'s Code, state: &'s WorkingState) -> Operands<'s, W> {
        Operands {
            registers: self,
            code,
            state,
        }
    }

    #[inline(always)]
    fn spend(&mut self, spent: &Spent, moves: bool) {
        for &variable in &spent.variables {
            if self.get(variable).is_counted() && moves {
                self.set(variable, Value::absent(Absence::Moved));
            }
        }
        self.clear(spent.temporaries.clone());
    }

    #[inline(always)]
    pub fn read(
        &mut self,
        read: &Read,
        to: Register,
        code: &Code,
        state: &WorkingState,
        moves: bool,
    ) -> Option<()> {
        let operands = self.operands(code, state);
        // The default is evaluated even when it is not needed, and that can fail.
        let default = match read.outcome {
            Lookup::PartOr(default) => Some(operands.get(default)?),
            _ => None,
        };
        let mut part = Some(operands.get(read.root)?);
        for selector in &read.path {
            part = operands.select(part?, selector)?;
        }
        let value = match read.outcome {
            Lookup::Presence => part.is_some().into(),
            _ => part.or(default).map_or(Value::NIL, Value::copy),
        };
        self.spend(&read.spent, moves);
        self.set(to, value);
        Some(())
    }

    /// Makes a write, and gives the bytes that it may have copied. `first` is the register for its
    /// result, and `next` the instruction that follows those which it skips.
    #[inline(never)]
    pub fn write(
        mut self,
        write: &Write,
        first: Register,
        next: Option<&Instruction>,
        code: &Code,
        state: &mut WorkingState,
        moves: bool,
    ) -> Option<usize> {
        let operands = self.operands(code, state);
        let mut collection = operands.get(write.root)?;
        for (level, selector) in write.path.iter().enumerate() {
            collection = operands.select(collection, selector)??;
            if write
                .parts
                .get(level)
                .is_some_and(|part| !self.get(*part).is(collection))
            {
                return None;
            }
        }
        operands
            .can_change(collection, write.last.as_ref())?
            .then_some(())?;
        let copy = match write.value {
            Operand::Register(register) if register > first => None,
            value => Some(operands.get(value)?.copy()),
        };
        let mut root = self.assignable(write.root, code, state)?.take();

        // Nothing can fail from here on. Whatever else holds the collections lets go of them first.
        let value = match (copy, write.value) {
            (None, Operand::Register(temporary)) => self.take(temporary),
            (copy, _) => copy.unwrap_or_default(),
        };
        let is_temporary = write.root == Operand::Register(first);
        write
            .parts
            .iter()
            .for_each(|part| self.set(*part, Value::NIL));
        self.set(first, Value::NIL);
        if let Some(next) = next.filter(|_| is_temporary && moves) {
            self.empty_assignee(next, first, root.address(), code, state);
        }
        let mut copied = 0;
        let stored = self.operands(code, state).store(
            &mut root,
            &write.path,
            write.last.as_ref(),
            value,
            &mut copied,
        );
        debug_assert!(stored.is_some(), "a write failed after it had been checked");
        self.spend(&write.spent, moves);
        if write.has_result && !is_temporary {
            self.set(first, root.clone());
        }
        self.assignable(write.root, code, state)?.set(root);
        Some(copied)
    }

    /// If `next` assigns the register `source` to a variable that holds the value at `address`,
    /// empties that variable and says which it is.
    #[inline(always)]
    pub fn empty_assignee(
        &mut self,
        next: &Instruction,
        source: Register,
        address: usize,
        code: &Code,
        state: &mut WorkingState,
    ) -> Option<Operand> {
        let (assignee, _) = next.assignment().filter(|(_, from)| *from == source)?;
        let variable = self
            .assignable(assignee, code, state)
            .filter(|variable| variable.address() == address)?;
        variable.set(Value::NIL);
        Some(assignee)
    }

    /// The variable or temporary that an operand is, if it can be assigned where it is.
    #[inline(always)]
    pub fn assignable<'s>(
        &'s mut self,
        operand: Operand,
        code: &Code,
        state: &'s mut WorkingState,
    ) -> Option<&'s mut Value> {
        if let Operand::Register(register) = operand {
            return Some(self.slot(register));
        }
        match operand {
            Operand::Global(name) => state.globals.get_mut(name, code.home_id),
            Operand::Cell(register) => state.cells.get_mut(self.get(register).cell()?),
            Operand::CapturedCell(index) => state
                .cells
                .get_mut(self.captured_cell(code.closure_register(), index)?),
            Operand::Register(_) | Operand::Constant(_) | Operand::Capture(_) => None,
        }
    }
}

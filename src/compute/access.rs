//! Running the fused reads and writes of collections that [`crate::bytecode::Read`] and
//! [`crate::bytecode::Write`] describe.
//!
//! Each does exactly what the ordinary instructions after it would, down to the steps and the bytes
//! that it counts. Or it gives `None` having changed nothing, and leaves those instructions to deal
//! with whatever is unusual: an error, a list, a costly key, or a variable that is not cached yet.

use std::mem::ManuallyDrop;

use super::operands::{Registers, Window};
use crate::bytecode::{
    Calls, Code, Instruction, Lookup, Operand, Read, Register, Selector, ShortOperand, Spent,
    Stored, Write,
};
use crate::limits::Meter;
use crate::state::WorkingState;
use crate::value::{Absence, Object, Pair, Repr, Symbol, Traced, Value};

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
        index_plus(self.get(operand)?, offset.into())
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
                None => entry(collection, &key_of(name)),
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
            Some(&Selector::Field(name)) => collection.as_map()?.is_free_key(&key_of(name)),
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
            Some(&Selector::Field(name)) => collection.map_insert(&key_of(name), value, copied),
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
            Selector::Field(name) => collection.map_update(&key_of(name), copied, go_on)?,
            Selector::Entry(key) => collection.map_update(self.get(key)?, copied, go_on)?,
        }
    }
}

#[inline(never)]
fn entry<'v>(map: &'v Value, key: &Value) -> Option<Option<&'v Value>> {
    let map = map.as_map().filter(|map| map.is_free_key(key))?;
    Some(map.get(key))
}

/// A symbol as a key. Saying that it has nothing to drop saves a call.
#[inline(always)]
fn key_of(name: Symbol) -> ManuallyDrop<Value> {
    ManuallyDrop::new(name.into())
}

#[inline(always)]
fn index_plus(index: &Value, offset: i64) -> Option<usize> {
    let Repr::Int(index) = index.0 else {
        return None;
    };
    usize::try_from(index.wrapping_add(offset) as u64).ok()
}

#[inline(always)]
fn copy_or_nil(value: Option<&Value>) -> Value {
    const NIL: &Value = &Value::NIL;
    value.unwrap_or(NIL).copy()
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

    #[inline(never)]
    pub fn read(
        mut self,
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
            _ => copy_or_nil(part.or(default)),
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
                .is_some_and(|part| !self.get(*part).is_same_block(collection))
            {
                return None;
            }
        }
        operands
            .can_change(collection, write.last.as_ref())?
            .then_some(())?;
        operands.get(write.value)?;
        self.assignable(write.root, code, state)?;

        // Nothing can fail from here on. Whatever else holds the collections lets go of them first.

        let value = match write.value {
            Operand::Register(temporary) if temporary > first => self.take(temporary),
            value => self.operands(code, state).get(value)?.copy(),
        };
        let mut root = self.assignable(write.root, code, state)?.take();
        let is_temporary = write.root == Operand::Register(first);
        write
            .parts
            .iter()
            .for_each(|part| self.set(*part, Value::NIL));
        self.set(first, Value::NIL);
        if let Some(next) = next.filter(|_| is_temporary && moves) {
            self.empty_assignee(next, first, &root, code, state);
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

    /// If `next` assigns the register `source` to a variable that holds this very value,
    /// empties that variable and says which it is.
    #[inline(always)]
    fn empty_assignee(
        &mut self,
        next: &Instruction,
        source: Register,
        value: &Value,
        code: &Code,
        state: &mut WorkingState,
    ) -> Option<Operand> {
        let (assignee, _) = next.assignment().filter(|(_, from)| *from == source)?;
        let variable = self
            .assignable(assignee, code, state)
            .filter(|variable| variable.is_same_block(value))?;
        variable.set(Value::NIL);
        Some(assignee)
    }

    /// Does what [`empty_assignee`](Self::empty_assignee) does for the value in `source` itself.
    #[inline(never)]
    pub fn unshare_from_assignee(
        mut self,
        next: Option<&Instruction>,
        source: Register,
        code: &Code,
        state: &mut WorkingState,
    ) -> Option<Operand> {
        let next = next.filter(|next| next.assignment().is_some())?;
        let value = self.take(source);
        let emptied = self.empty_assignee(next, source, &value, code, state);
        self.set(source, value);
        emptied
    }

    /// Reads a field of a record. A missing one gives `()`.
    #[inline(always)]
    pub fn get_field(
        &mut self,
        to: Register,
        from: Register,
        name: Symbol,
        is_moved: bool,
    ) -> Option<()> {
        let value = copy_or_nil(self.get(from).as_record()?.get(name));
        if is_moved {
            self.set(from, Value::absent(Absence::Moved));
        }
        self.set(to, value);
        Some(())
    }

    /// Makes a record from the registers that the template's values name, and gives its size.
    #[inline(never)]
    pub fn make_record(mut self, to: Register, template: &Value) -> Option<usize> {
        let take =
            |register: &Value| self.take(register.as_index().unwrap_or_default() as Register);
        let record = template.as_record()?.with_values(take);
        let bytes = record.bytes();
        self.set(to, record.into());
        Some(bytes)
    }

    #[inline(always)]
    fn short_operand(&self, variable: ShortOperand, closure: u8) -> Option<&Value> {
        match variable {
            ShortOperand::Register(register) => Some(self.get(register.into())),
            ShortOperand::Capture(index) => self.capture(closure.into(), index.into()),
        }
    }

    /// Reads an item of a vector, or of the vectors that further indexes lead through.
    #[inline(always)]
    pub fn get_item<const N: usize>(
        &mut self,
        to: u8,
        closure: u8,
        vector: ShortOperand,
        indexes: [(ShortOperand, i64); N],
    ) -> Option<()> {
        let mut part = self.short_operand(vector, closure)?;
        for (index, offset) in indexes {
            part = part
                .as_vector()?
                .get(index_plus(self.short_operand(index, closure)?, offset)?)?;
        }
        self.set(to.into(), part.copy());
        Some(())
    }

    /// Gets the value for a write that has been checked. `first` is emptied unless it holds the
    /// collection, since it may still hold an earlier result and with that a second reference.
    #[inline(always)]
    fn value_to_store(
        &mut self,
        value: Stored,
        first: u8,
        collection: u8,
        code: &Code,
        moves: bool,
    ) -> Value {
        if first != collection {
            self.set(first.into(), Value::NIL);
        }
        match value {
            Stored::Temporary(register) => self.slot(register.into()).take_quickly(),
            Stored::Moved(register) if moves && self.get(register.into()).is_counted() => {
                std::mem::replace(self.slot(register.into()), Value::absent(Absence::Moved))
            }
            Stored::Moved(register) | Stored::Variable(register) => {
                self.get(register.into()).copy()
            }
            Stored::Constant(index) => code.constants[usize::from(index)].copy(),
        }
    }

    /// Sets an item of the vector in a register, and gives the bytes that it may have copied.
    /// `if_shared` is called first if the vector is a temporary that has another owner.
    #[inline(always)]
    pub fn set_item(
        &mut self,
        [first, vector, index]: [u8; 3],
        value: Stored,
        code: &Code,
        moves: bool,
        if_shared: impl FnOnce(Registers<'_, W>),
    ) -> Option<usize> {
        let items = self.get(vector.into()).as_vector()?;
        let index = self
            .get(index.into())
            .as_index()
            .filter(|index| *index < items.len())?;
        let is_shared = items.is_shared();
        let mut value = ManuallyDrop::new(self.value_to_store(value, first, vector, code, moves));
        if is_shared && first == vector {
            if_shared(self.reborrow());
        }
        let mut copied = 0;
        self.slot(vector.into()).vector_mut()?.update(
            index,
            &mut copied,
            #[inline(always)]
            |old, _| old.set(value.take()),
        );
        Some(copied)
    }

    /// Does what [`set_item`](Self::set_item) does for a field that a record already has.
    #[inline(always)]
    pub fn set_field(
        &mut self,
        [first, record]: [u8; 2],
        name: Symbol,
        value: Stored,
        code: &Code,
        moves: bool,
        if_shared: impl FnOnce(Registers<'_, W>),
    ) -> Option<usize> {
        let fields = self.get(record.into()).as_record()?;
        let position = fields.position(name)?;
        let is_shared = fields.is_shared();
        let value = self.value_to_store(value, first, record, code, moves);
        if is_shared && first == record {
            if_shared(self.reborrow());
        }
        let Repr::Record(fields) = &mut self.slot(record.into()).0 else {
            return None;
        };
        fields.set_at(position, value);
        Some(fields.bytes())
    }

    /// Replaces the integer bounds at `first` by a range, and gives the bytes of the list that it
    /// stands for. It declines a range that is empty, or whose list would make a measurement due.
    #[inline(never)]
    pub fn range(mut self, first: Register, count: u8, meter: &Meter) -> Option<usize> {
        let bound = |register| {
            if let Repr::Int(bound) = self.get(register).0 {
                Some(bound)
            } else {
                None
            }
        };
        let range = if count == 1 {
            0..bound(first)?
        } else {
            bound(first)?..bound(first + 1)?
        };
        let length = u32::try_from(range.end.checked_sub(range.start)?)
            .ok()
            .filter(|length| *length > 0)?;
        let bytes = (u64::from(length) + 1) * Pair::BYTES as u64;
        let bytes = usize::try_from(bytes)
            .ok()
            .filter(|_| meter.is_far_from_measuring(bytes))?;
        self.set(first, Object::Range(range).into());
        Some(bytes)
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

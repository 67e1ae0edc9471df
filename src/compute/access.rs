//! Running the fused reads and writes of collections that [`crate::bytecode::Read`] and
//! [`crate::bytecode::Write`] describe.
//!
//! Each does exactly what the ordinary instructions after it would, down to the steps and the bytes
//! that it counts. Or it gives `None` having changed nothing, and leaves those instructions to deal
//! with whatever is unusual: an error, a list, a costly key, or a variable that is not cached yet.

use std::mem::ManuallyDrop;

use super::operands::{Registers, Window};
use crate::bytecode::{
    Calls, Code, Index, Instruction, Lookup, Operand, Read, Register, Selector, ShortOperand,
    Spent, Stored, Write,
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
}

/// The second half of a write, which makes the change that the first has checked.
struct Store<'a, W: ?Sized> {
    operands: Operands<'a, W>,
    last: Option<&'a Selector>,
    value: &'a mut Value,
}

impl<W: Window + ?Sized> Store<'_, W> {
    /// Goes on from a collection that the rest of the path starts at.
    #[inline(always)]
    fn follow(
        &mut self,
        collection: &mut Value,
        path: &[Selector],
        copied: &mut usize,
    ) -> Option<()> {
        if let [selector, rest @ ..] = path {
            return self.descend(collection, selector, rest, copied);
        }
        match self.last {
            None => collection.vector_mut()?.push(self.value.take(), copied),
            Some(&Selector::Item(index, offset)) => {
                let index = self.operands.index(index, offset)?;
                collection
                    .vector_mut()?
                    .update(index, copied, |old, _| old.set(self.value.take()))?;
            }
            Some(&Selector::Field(name)) => {
                collection.map_insert(&key_of(name), self.value.take(), copied)
            }
            Some(&Selector::Entry(key)) => {
                collection.map_insert(self.operands.get(key)?, self.value.take(), copied)
            }
        }
        Some(())
    }

    fn descend(
        &mut self,
        collection: &mut Value,
        selector: &Selector,
        rest: &[Selector],
        copied: &mut usize,
    ) -> Option<()> {
        let field;
        let key = match *selector {
            Selector::Item(index, offset) => {
                let index = self.operands.index(index, offset)?;
                return collection.vector_mut()?.update(
                    index,
                    copied,
                    #[inline(always)]
                    |part, copied| self.follow(part, rest, copied),
                )?;
            }
            Selector::Field(name) => {
                field = key_of(name);
                &field
            }
            Selector::Entry(key) => self.operands.get(key)?,
        };
        collection.map_update(key, copied, |part, copied| self.follow(part, rest, copied))?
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

    /// Does what moving a variable and dropping its value would, if it is at its last use and the
    /// machine `moves` such variables.
    #[inline(always)]
    pub fn forget_if(&mut self, is_last_use: bool, moves: &bool, variable: Register) {
        if is_last_use && *moves && self.get(variable).is_counted() {
            self.set(variable, Value::absent(Absence::Moved));
        }
    }

    #[inline(always)]
    fn spend(&mut self, spent: &Spent, moves: bool) {
        spent
            .variables
            .iter()
            .for_each(|&variable| self.forget_if(true, &moves, variable));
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

    /// Makes a write, and gives the bytes that it may have copied. `next` is the instruction that
    /// follows those which it skips.
    #[inline(never)]
    pub fn write(
        mut self,
        write: &Write,
        next: Option<&Instruction>,
        code: &Code,
        state: &mut WorkingState,
        moves: bool,
    ) -> Option<usize> {
        // The root is out of its variable for the duration, so that the keys can be borrowed.
        let mut root = ManuallyDrop::new(self.assignable(write.root, code, state)?.take());
        let copied = self.write_into(&mut root, write, next.filter(|_| moves), code, state);
        if copied.is_some() {
            self.spend(&write.spent, moves);
            if write.has_result && write.root != Operand::Register(write.first) {
                self.set(write.first, root.copy());
            }
        }
        self.assignable(write.root, code, state)?.set(root.take());
        copied
    }

    #[inline(always)]
    fn write_into(
        &mut self,
        root: &mut Value,
        write: &Write,
        next: Option<&Instruction>,
        code: &Code,
        state: &mut WorkingState,
    ) -> Option<usize> {
        let operands = self.operands(code, state);
        let mut collection = &*root;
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
        let mut value = ManuallyDrop::new(match write.value {
            Operand::Register(temporary) if temporary > write.first => self.take(temporary),
            value => operands.get(value)?.copy(),
        });

        // Nothing can fail from here on. Whatever else holds the collections lets go of them first.
        // That includes `first`, which may still hold the result of an earlier write.
        write
            .parts
            .iter()
            .for_each(|part| self.set(*part, Value::NIL));
        if write.root != Operand::Register(write.first) {
            self.set(write.first, Value::NIL);
        } else if let Some(next) = next {
            self.empty_assignee(next, write.first, root, code, state);
        }
        let mut copied = 0;
        let mut store = Store {
            operands: self.operands(code, state),
            last: write.last.as_ref(),
            value: &mut value,
        };
        let stored = store.follow(root, &write.path, &mut copied);
        debug_assert!(stored.is_some(), "a write failed after it had been checked");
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
    #[inline(always)]
    pub fn unshare_from_assignee(
        &mut self,
        next: &Instruction,
        source: Register,
        code: &Code,
        state: &mut WorkingState,
    ) -> Option<Operand> {
        next.assignment()?;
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
        moves: &bool,
    ) -> Option<()> {
        let value = match self.get(from).as_record()?.get(name) {
            Some(value) => value.copy(),
            None => Value::NIL,
        };
        self.forget_if(is_moved, moves, from);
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
    fn short_operand(&self, operand: ShortOperand) -> Option<&Value> {
        match operand.capture {
            None => Some(self.get(operand.register.into())),
            Some(index) => self.capture(operand.register.into(), index.into()),
        }
    }

    /// Reads an item of a vector, or of the vectors that further indexes lead through.
    #[inline(always)]
    pub fn get_item<const N: usize>(
        &mut self,
        to: u8,
        vector: ShortOperand,
        indexes: [Index; N],
        is_moved: bool,
        moves: &bool,
    ) -> Option<()> {
        let mut part = self.short_operand(vector)?;
        for Index(index, offset) in indexes {
            part = part
                .as_vector()?
                .get(index_plus(self.short_operand(index)?, offset.into())?)?;
        }
        let item = part.copy();
        self.forget_if(is_moved, moves, vector.register.into());
        self.set(to.into(), item);
        Some(())
    }

    #[inline(always)]
    fn stored(&self, value: Stored, code: &Code) -> Option<ManuallyDrop<Value>> {
        let value = match value {
            Stored::Register(register) => self.get(register.into()),
            Stored::Constant(index) => code.constants.get(usize::from(index))?,
        };
        (!value.is_counted()).then(|| ManuallyDrop::new(value.copy()))
    }

    /// The quick way to make a write, which involves no count of references.
    #[inline(always)]
    pub fn overwrite_item(
        &mut self,
        vector: u8,
        index: u8,
        value: Stored,
        code: &Code,
    ) -> Option<usize> {
        let index = self.get(index.into()).as_index()?;
        let value = self.stored(value, code)?;
        self.slot(vector.into())
            .vector_mut()?
            .overwrite(index, &value)
    }

    #[inline(always)]
    pub fn overwrite_field(
        &mut self,
        record: u8,
        name: Symbol,
        value: Stored,
        code: &Code,
    ) -> Option<usize> {
        let value = self.stored(value, code)?;
        let Repr::Record(record) = &mut self.slot(record.into()).0 else {
            return None;
        };
        record.overwrite(name, &value)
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

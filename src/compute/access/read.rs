//! Running the fused reads of collections.

use super::{entry, index_plus};
use crate::bytecode::{Code, Index, Lookup, Read, Register};
use crate::compute::operands::{Registers, Window};
use crate::state::WorkingState;
use crate::value::{Repr, Symbol, Value};

#[inline(always)]
fn copy_or_nil(value: Option<&Value>) -> Value {
    const NIL: &Value = &Value::NIL;
    value.unwrap_or(NIL).copy()
}

/// What the builtin `loop-item` gives, unless that needs floats or large integers.
#[inline(always)]
pub(in crate::compute) fn loop_item(source: &Value, index: i64) -> Option<Value> {
    let small = |number: &Value| match number.0 {
        Repr::Int(number) => Some(number),
        _ => None,
    };
    let number = match (&source.0, source.as_pair()) {
        (Repr::Int(from), _) => from.checked_add(index),
        (_, Some((from, step))) => small(from)?.checked_add(small(step)?.checked_mul(index)?),
        _ => {
            return source
                .as_vector()?
                .get(index.try_into().ok()?)
                .map(Value::copy);
        }
    };
    number.map(Value::from)
}

impl<W: Window + ?Sized> Registers<'_, W> {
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
        let (last, path) = read.path.split_last()?;
        let collection = operands.follow(operands.get(read.root)?, path)?;
        let part = operands.select(collection, last)?;
        let value = match read.outcome {
            Lookup::Presence => part.is_some().into(),
            _ => copy_or_nil(part.or(default)),
        };
        self.set(to, value);
        self.spend(&read.spent, moves);
        Some(())
    }

    /// Moves a `for` on to its next item, if it has one.
    #[inline(always)]
    pub fn next_item(
        &mut self,
        to: u8,
        count: u8,
        source: u8,
        counter: u8,
        limit: u8,
    ) -> Option<()> {
        let [to, count, source, counter, limit] =
            [to, count, source, counter, limit].map(Register::from);
        let (&Repr::Int(index), &Repr::Int(limit)) = (&self.get(counter).0, &self.get(limit).0)
        else {
            return None;
        };
        let index = index.checked_add(1).filter(|index| *index < limit)?;
        let item = loop_item(self.get(source), index)?;
        self.set(counter, index.into());
        self.set(to, item);
        if count > 1 {
            self.clear(to + 1..to + count);
        }
        Some(())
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
        self.set(to, value);
        self.forget_if(is_moved, moves, from);
        Some(())
    }

    /// Reads an entry of a map. A missing one gives `()`.
    #[inline(always)]
    pub fn get_entry(
        &mut self,
        to: u8,
        map: u8,
        key: u8,
        is_moved: bool,
        moves: &bool,
    ) -> Option<()> {
        std::hint::cold_path();
        let value = copy_or_nil(entry(self.get(map.into()), self.get(key.into()))?);
        self.set(to.into(), value);
        self.forget_if(is_moved, moves, map.into());
        Some(())
    }

    #[inline(always)]
    pub fn item<'v>(&self, vector: &'v Value, &Index(index, offset): &Index) -> Option<&'v Value> {
        vector
            .as_vector()?
            .get(index_plus(self.get(index.into()), offset.into())?)
    }

    /// Reads an item of a vector, or of the vectors that further indexes lead through.
    #[inline(always)]
    pub fn get_item<const N: usize>(
        &mut self,
        to: u8,
        vector: u8,
        indexes: &[Index; N],
        is_moved: bool,
        moves: &bool,
    ) -> Option<()> {
        let mut part = self.get(vector.into());
        for index in indexes {
            part = self.item(part, index)?;
        }
        self.set(to.into(), part.copy());
        self.forget_if(is_moved, moves, vector.into());
        Some(())
    }
}

//! Running the fused writes of collections. A write checks its whole path before it changes
//! anything, and lets go of the other references that it knows of, so that it can work in place.

use std::mem::ManuallyDrop;

use super::{Operands, key_of};
use crate::bytecode::{Code, Instruction, Operand, Register, Selector, Stored, Write};
use crate::compute::operands::{Registers, Window};
use crate::state::WorkingState;
use crate::value::{Repr, Symbol, Value};

impl<W: Window + ?Sized> Operands<'_, W> {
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
                collection.map_insert(&key_of(name), self.value.take(), copied);
            }
            Some(&Selector::Entry(key)) => {
                collection.map_insert(self.operands.get(key)?, self.value.take(), copied);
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

impl<W: Window + ?Sized> Registers<'_, W> {
    /// Makes a write, and gives the bytes that it may have copied. `next` is the instruction that
    /// follows those which it skips.
    #[inline(always)]
    pub fn write(
        self,
        write: &Write,
        next: Option<&Instruction>,
        code: &Code,
        state: &mut WorkingState,
        moves: bool,
    ) -> Option<usize> {
        if write.path.is_empty() {
            self.write_root::<false>(write, next, code, state, moves)
        } else {
            self.write_root::<true>(write, next, code, state, moves)
        }
    }

    /// It is compiled twice, so that a write that is not `NESTED` has no loops over its path.
    #[inline(never)]
    fn write_root<const NESTED: bool>(
        mut self,
        write: &Write,
        next: Option<&Instruction>,
        code: &Code,
        state: &mut WorkingState,
        moves: bool,
    ) -> Option<usize> {
        // The root is out of its variable for the duration, so that the keys can be borrowed.
        let mut root = ManuallyDrop::new(self.assignable(write.root, code, state)?.take());
        let copied =
            self.write_into::<NESTED>(&mut root, write, next.filter(|_| moves), code, state);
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
    fn write_into<const NESTED: bool>(
        &mut self,
        root: &mut Value,
        write: &Write,
        next: Option<&Instruction>,
        code: &Code,
        state: &mut WorkingState,
    ) -> Option<usize> {
        let operands = self.operands(code, state);
        let (path, parts): (&[_], &[_]) = if NESTED {
            (&write.path, &write.parts)
        } else {
            (&[], &[])
        };
        let mut collection = &*root;
        for (level, selector) in path.iter().enumerate() {
            collection = operands.select(collection, selector)??;
            if parts
                .get(level)
                .is_some_and(|part| !self.get(*part).is_same_collection(collection))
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
        parts.iter().for_each(|part| self.set(*part, Value::NIL));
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
        let stored = store.follow(root, path, &mut copied);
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
        // A register above the source is no variable, and may hold another argument.
        if matches!(assignee, Operand::Register(register) if register >= source) {
            return None;
        }
        let variable = self
            .assignable(assignee, code, state)
            .filter(|variable| variable.is_same_collection(value))?;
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

    #[inline(always)]
    fn stored(&self, value: &Stored, code: &Code) -> Option<ManuallyDrop<Value>> {
        let value = match *value {
            Stored::Register(register) => self.get(register.into()),
            Stored::Constant(index) => code.constants.get(usize::from(index))?,
        };
        (!value.is_counted()).then(|| ManuallyDrop::new(value.copy()))
    }

    /// The operands for the quick way to write an item, which involves no count of references.
    #[inline(always)]
    pub fn item_to_store(
        &self,
        index: u8,
        value: &Stored,
        code: &Code,
    ) -> Option<(usize, ManuallyDrop<Value>)> {
        Some((
            self.get(index.into()).as_index()?,
            self.stored(value, code)?,
        ))
    }

    #[inline(always)]
    pub fn overwrite_field(
        &mut self,
        record: u8,
        name: Symbol,
        value: &Stored,
        code: &Code,
    ) -> Option<usize> {
        let value = self.stored(value, code)?;
        let Repr::Record(record) = &mut self.slot(record.into()).0 else {
            return None;
        };
        record.overwrite(name, &value)
    }

    /// Sets a field in a copy of a record that has other owners. It declines if `next` is an
    /// assignment, because the only other owner may be the variable that is assigned.
    #[inline(never)]
    pub fn set_shared_field(
        mut self,
        record: u8,
        name: Symbol,
        value: &Stored,
        next: Option<&Instruction>,
        code: &Code,
    ) -> Option<usize> {
        let value = self
            .stored(value, code)
            .filter(|_| next.and_then(|next| next.assignment()).is_none())?;
        let Repr::Record(record) = &mut self.slot(record.into()).0 else {
            return None;
        };
        let mut copied = 0;
        record.update(name, &mut copied, |old, _| old.set(value.copy()))?;
        Some(copied)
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

#[cfg(test)]
mod tests {
    use crate::{Environment, Value};

    /// Whether the second of two runs of `update` leaves `part` at its address. The first run
    /// separates the data from its other holders. `scope` has `@` for the code that does all that.
    fn is_in_place(scope: &str, update: &str, part: &str) -> bool {
        let mut env = Environment::new();
        env.register("address", |value: Value| value.address())
            .unwrap();
        let check = format!(
            "(let ((turn 0) (before 0))
               (while (< turn 2) (set! before (address {part})) {update} (set! turn (+ turn 1)))
               (= before (address {part})))"
        );
        let data = "{:n 0 :row (vector 1 2) :table {1 2} :text (->string 1)}";
        env.eval(scope.replace('@', &check).replace("DATA", data))
            .unwrap()
            .is_true()
    }

    #[test]
    fn an_update_makes_no_copy_where_the_old_value_is_dead() {
        for scope in [
            "(defvar x DATA) @",
            "(let ((x DATA)) @)",
            "(let ((x DATA)) ((lambda () @)))",
            "(let ((x DATA)) (try @ (catch e x)))",
        ] {
            for (update, part) in [
                ("(set! x (map-set x :n turn))", "x"),
                ("(set! x (map-set x :n (+ (map-get x :n) 1)))", "x"),
                (
                    "(set! x (map-set x :row (vset (map-get x :row) 0 turn)))",
                    "(:row x)",
                ),
                ("(set! x (set-in x '(:table 1) turn))", "(:table x)"),
                ("(set! (nth (:row x) 1) (+ turn 1))", "(:row x)"),
                ("(set! (get-in x '(:table 1)) turn)", "(:table x)"),
            ] {
                assert!(is_in_place(scope, update, part), "{update} in {scope}");
            }
            let keeping = "(let ((old x)) (set! (:n x) turn) (address old))";
            assert!(!is_in_place(scope, keeping, "x"));
        }
    }
}

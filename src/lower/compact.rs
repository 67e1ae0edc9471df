//! Choosing the instruction for a fused read or write.
//!
//! The commonest shapes fit into an instruction of their own, which the hot loop runs inline. Any
//! other is run from its description, and takes about twice as long.

use super::Lowerer;
use crate::bytecode::{
    Calls, Index, Instruction, Lookup, Operand, Read, Register, Selector, Stored, Write,
};

impl Lowerer<'_> {
    pub(super) fn read_instruction(&mut self, read: Read, to: Register) -> Instruction {
        compact_read(&read, to).unwrap_or_else(|| {
            self.code.reads.push(read);
            Instruction::Read {
                to,
                index: self.code.reads.len() as u32 - 1,
                skip: 0,
            }
        })
    }

    pub(super) fn write_instruction(&mut self, write: Write) -> Instruction {
        let index = self.code.writes.len() as u32;
        compact_write(self.code.writes.push_mut(write), index)
            .unwrap_or(Instruction::Write { index, skip: 0 })
    }
}

fn narrow(number: u32) -> Option<u8> {
    number.try_into().ok()
}

fn register(operand: Operand) -> Option<u8> {
    if let Operand::Register(register) = operand {
        narrow(register)
    } else {
        None
    }
}

fn compact_read(read: &Read, to: Register) -> Option<Instruction> {
    let to = narrow(to).filter(|_| read.outcome == Lookup::Part)?;
    let is_root = |moved: &Register| Operand::Register(*moved) == read.root;
    let is_moved = read.spent.variables.iter().any(is_root);
    let index = |operand, offset: i32| Some(Index(register(operand)?, offset.try_into().ok()?));
    let (names, skip) = (read.calls.names, 0);
    Some(match (read.root, &*read.path) {
        (root, &[Selector::Field(name)]) => Instruction::GetField {
            to,
            from: register(root)?,
            is_moved,
            names,
            name,
            skip,
        },
        // It does not let go of its key, so it is only for one that stays in its variable.
        (root, &[Selector::Entry(key)])
            if read.spent.temporaries.is_empty() && read.spent.variables.iter().all(is_root) =>
        {
            Instruction::GetEntry {
                to,
                map: register(root)?,
                key: register(key)?,
                is_moved,
                names,
                skip,
            }
        }
        (Operand::Global(name), &[Selector::Item(item, offset)]) => Instruction::GetGlobalItem {
            to,
            index: index(item, offset)?,
            name,
            skip,
        },
        (root, &[Selector::Item(item, offset)]) => Instruction::GetItem {
            to,
            vector: register(root)?,
            is_moved,
            index: index(item, offset)?,
            skip,
        },
        (
            root,
            &[
                Selector::Item(outer, outer_offset),
                Selector::Item(inner, inner_offset),
            ],
        ) => Instruction::GetNestedItem {
            to,
            vector: register(root)?,
            is_moved,
            indexes: [index(outer, outer_offset)?, index(inner, inner_offset)?],
            skip,
        },
        _ => return None,
    })
}

fn compact_write(description: &Write, index: u32) -> Option<Instruction> {
    let Write { root, calls, .. } = *description;
    let needs_copy = description.has_result && root != Operand::Register(description.first);
    if needs_copy || !description.path.is_empty() || calls != Calls::single(calls.names) {
        return None;
    }
    let value = match description.value {
        Operand::Constant(index) => Stored::Constant(narrow(index)?),
        other => Stored::Register(register(other)?),
    };
    let (write, names, skip) = (narrow(index)?, calls.names, 0);
    Some(match (root, description.last?) {
        (root, Selector::Field(name)) => Instruction::SetField {
            record: register(root)?,
            value,
            write,
            names,
            name,
            skip,
        },
        (Operand::Global(name), Selector::Item(index, 0)) => Instruction::SetGlobalItem {
            index: register(index)?,
            value,
            write,
            names,
            name,
            skip,
        },
        (root, Selector::Item(index, 0)) => Instruction::SetItem {
            vector: register(root)?,
            index: register(index)?,
            value,
            write,
            names,
            skip,
        },
        _ => return None,
    })
}

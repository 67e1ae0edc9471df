//! Choosing the instruction for a fused read or write.
//!
//! The commonest shapes fit into an instruction of their own, which the hot loop runs inline. Any
//! other is run from its description, and takes about twice as long.

use super::Lowerer;
use crate::bytecode::{
    Index, Instruction, Lookup, Operand, Read, Register, Selector, ShortOperand, Stored, Write,
};

impl Lowerer<'_> {
    pub(super) fn read_instruction(&mut self, read: Read, to: Register) -> Instruction {
        compact_read(&read, to, self.closure_register()).unwrap_or_else(|| {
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

fn short_operand(operand: Operand, closure: Register) -> Option<ShortOperand> {
    Some(match operand {
        Operand::Capture(index) => ShortOperand {
            register: narrow(closure)?,
            capture: Some(narrow(index)?),
        },
        _ => ShortOperand {
            register: register(operand)?,
            capture: None,
        },
    })
}

fn compact_read(read: &Read, to: Register, closure: Register) -> Option<Instruction> {
    let to = narrow(to).filter(|_| read.outcome == Lookup::Part)?;
    let is_moved = read
        .spent
        .variables
        .iter()
        .any(|moved| Operand::Register(*moved) == read.root);
    let vector = short_operand(read.root, closure)?;
    let index = |operand, offset: i32| {
        Some(Index(
            short_operand(operand, closure)?,
            offset.try_into().ok()?,
        ))
    };
    Some(match *read.path {
        [Selector::Field(name)] => Instruction::GetField {
            to,
            from: register(read.root)?,
            is_moved,
            names: read.calls.names,
            name,
            skip: 0,
        },
        [Selector::Item(item, offset)] => Instruction::GetItem {
            to,
            vector,
            is_moved,
            index: index(item, offset)?,
            skip: 0,
        },
        [
            Selector::Item(outer, outer_offset),
            Selector::Item(inner, inner_offset),
        ] => Instruction::GetNestedItem {
            to,
            vector,
            is_moved,
            indexes: [index(outer, outer_offset)?, index(inner, inner_offset)?],
            skip: 0,
        },
        _ => return None,
    })
}

fn compact_write(write: &Write, index: u32) -> Option<Instruction> {
    let needs_copy = write.has_result && write.root != Operand::Register(write.first);
    let root = register(write.root).filter(|_| write.path.is_empty() && !needs_copy)?;
    let value = match write.value {
        Operand::Constant(index) => Stored::Constant(narrow(index)?),
        other => Stored::Register(register(other)?),
    };
    let last = write.last?;
    let write = index.try_into().ok()?;
    Some(match last {
        Selector::Field(name) => Instruction::SetField {
            record: root,
            value,
            write,
            name,
            skip: 0,
        },
        Selector::Item(index, 0) => Instruction::SetItem {
            vector: root,
            index: register(index)?,
            value,
            write,
            skip: 0,
        },
        _ => return None,
    })
}

//! Choosing the instruction for a fused read or write.
//!
//! The commonest shapes fit into an instruction of their own, which the hot loop runs inline. Any
//! other goes into a table of the code, and takes about twice as long.

use super::Lowerer;
use crate::bytecode::{
    Instruction, Lookup, Operand, Read, Register, Selector, ShortOperand, Stored, Write,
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

    pub(super) fn write_instruction(&mut self, write: Write, first: Register) -> Instruction {
        compact_write(&write, first).unwrap_or_else(|| {
            self.code.writes.push(write);
            Instruction::Write {
                first,
                index: self.code.writes.len() as u32 - 1,
                skip: 0,
            }
        })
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

fn short_operand(operand: Operand) -> Option<ShortOperand> {
    match operand {
        Operand::Capture(index) => narrow(index).map(ShortOperand::Capture),
        _ => register(operand).map(ShortOperand::Register),
    }
}

fn compact_read(read: &Read, to: Register, closure: Register) -> Option<Instruction> {
    let to = narrow(to).filter(|_| read.outcome == Lookup::Part)?;
    let closure = narrow(closure)?;
    let index = |operand, offset: i32| Some((short_operand(operand)?, offset.try_into().ok()?));
    Some(match *read.path {
        [Selector::Field(name)] => Instruction::GetField {
            to,
            from: register(read.root)?,
            is_moved: !read.spent.variables.is_empty(),
            names: read.calls.names,
            name,
            skip: 0,
        },
        [Selector::Item(index, offset)] => Instruction::GetItem {
            to,
            closure,
            vector: short_operand(read.root)?,
            index: short_operand(index)?,
            offset: offset.try_into().ok()?,
            skip: 0,
        },
        [
            Selector::Item(outer, outer_offset),
            Selector::Item(inner, inner_offset),
        ] => Instruction::GetNestedItem {
            to,
            closure,
            vector: short_operand(read.root)?,
            indexes: [index(outer, outer_offset)?, index(inner, inner_offset)?],
            skip: 0,
        },
        _ => return None,
    })
}

fn compact_write(write: &Write, first: Register) -> Option<Instruction> {
    let root = register(write.root)?;
    let needs_copy = write.has_result && write.root != Operand::Register(first);
    if !write.path.is_empty() || needs_copy || write.value == write.root {
        return None;
    }
    let value = match write.value {
        Operand::Constant(index) => Stored::Constant(narrow(index)?),
        Operand::Register(from) if from > first => Stored::Temporary(narrow(from)?),
        Operand::Register(from) if write.spent.variables.contains(&from) => {
            Stored::Moved(narrow(from)?)
        }
        other => Stored::Variable(register(other)?),
    };
    let first = narrow(first)?;
    Some(match write.last? {
        Selector::Field(name) => Instruction::SetField {
            first,
            record: root,
            value,
            is_place: write.calls.steps == 0,
            name,
            skip: 0,
        },
        Selector::Item(index, 0) => Instruction::SetItem {
            first,
            vector: root,
            index: register(index)?,
            value,
            calls: write.calls,
            skip: 0,
        },
        _ => return None,
    })
}

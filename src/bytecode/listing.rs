//! Compiled code as text, for `everlisp explain`.

use std::fmt::Write;

use super::{Code, Instruction};

/// The instructions of some code and of the closures that it makes, for a person to read.
pub(crate) fn listing(code: &Code) -> String {
    let mut text = String::new();
    let mut pending = vec![code];
    while let Some(code) = pending.pop() {
        // Writing to a string cannot fail.
        let _ = writeln!(text, "{}:", code.name());
        for (pc, instruction) in code.instructions.iter().enumerate() {
            let shown = format!("{instruction:?}")
                .replace(" {", "")
                .replace(" }", "")
                .replace(": ", "=")
                .replace(',', "");
            let _ = match instruction {
                Instruction::Constant { index, .. } => {
                    writeln!(
                        text,
                        "{pc:4}  {shown}  ; {}",
                        code.constants[*index as usize].brief()
                    )
                }
                _ => writeln!(text, "{pc:4}  {shown}"),
            };
        }
        pending.extend(code.children.iter().rev().map(|child| &**child));
    }
    text
}

//! Routines: the few short instruction sequences that belong to the machine and not to a program.
//!
//! They put work such as looping over a list on the call stack, where it can be paused like any
//! call.

use std::sync::LazyLock;

use triomphe::Arc;

use crate::bytecode::{Code, Instruction};

/// Each routine has its result in register 0.
#[derive(Clone, Copy)]
pub(super) enum Routine {
    /// Waits for one call from Rust to return.
    Halt,
    /// Ends the innermost guard when a call returns.
    Leave,
    /// Calls a function on each item of a list. Register 1 holds the function.
    Iteration,
    /// Runs the forms of a source for the host.
    Program,
    /// Runs the forms of a source for `import`.
    Import,
    /// Waits for the function of `update-in`. Registers 0 to 2 are the data, the path and its
    /// result.
    Update,
    /// Lies under the calls of a coroutine, and ends its guard when its function returns.
    Resume,
    /// Runs the actions of `explore`.
    Explore,
}

impl Routine {
    /// The instruction that the routine goes on at when a call that it has made returns.
    pub fn return_address(self) -> u32 {
        matches!(self, Self::Program | Self::Import).into()
    }

    #[inline]
    pub fn code(self) -> &'static Arc<Code> {
        use Instruction::{Explore, FinishUpdate, Halt, Iterate, Jump, Leave, Load, Return};
        static CODES: LazyLock<[Arc<Code>; 8]> = LazyLock::new(|| {
            let back = Return { from: 0, used: 5 };
            let routines: [&[Instruction]; 8] = [
                &[Halt],
                &[Leave, back],
                &[Iterate, back],
                &[Load { done: 2 }, Jump { target: 0 }, Halt],
                &[Load { done: 2 }, Jump { target: 0 }, back],
                &[FinishUpdate],
                &[Leave, back],
                &[Explore, back],
            ];
            routines.map(|instructions| {
                let instructions = std::sync::Arc::<[_]>::from(instructions);
                Arc::new(Code {
                    id: Code::fresh_id(),
                    hot: instructions.clone(),
                    instructions,
                    registers: 6,
                    ..Code::default()
                })
            })
        });
        &CODES[self as usize]
    }
}

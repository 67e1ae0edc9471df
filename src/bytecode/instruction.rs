//! The machine's instruction set.
//!
//! Registers and jump targets are 32 bits wide, so no program is too large for them. `to` is the
//! register written, and `target` is an instruction index. A conditional jump is taken if its test
//! comes out as `when`. An operand marked `take` is at its last use, and may be moved instead of
//! copied.
//!
//! A *fused instruction* stands in front of a few ordinary ones. In the common case it does their
//! work and skips them. Otherwise it does nothing and they run, so it needs no error handling of
//! its own. For example, `(= (mod n 3) 0)` as a test becomes:
//!
//! ```text
//! IfMultiple     if n is a small integer, decides the test and skips the next two
//! RemainderInt
//! IfEqualInt
//! ```

use super::{Index, Numeric, Operand, Stored};
use crate::value::{Builtin, Float, Symbol};

pub(crate) type Register = u32;

/// Code with no more registers than this runs in the machine's fastest loop.
pub(crate) const NARROW: u32 = 1 << u8::BITS;

#[derive(Clone, Copy, Debug)]
#[rustfmt::skip]
pub(crate) enum Instruction {
    // Registers.
    Nil { to: Register },
    Int { to: Register, value: i64 },
    Float { to: Register, value: Float },
    Symbol { to: Register, symbol: Symbol },
    Constant { to: Register, index: u32 },
    Copy { to: Register, from: Register },
    /// Moves a temporary.
    Move { to: Register, from: Register },
    /// Moves a variable at its last use, unless a debugger wants to see it.
    Take { to: Register, from: Register },
    Clear { first: Register, count: u32 },

    // Closures and cells. `closure` is the register of the running closure.
    /// Makes a closure of a child code, moving its captures from the registers at `first`.
    /// `is_defined` says that it is the value of a global definition.
    Closure { first: Register, count: u32, child: u32, is_defined: bool },
    OwnClosure { to: Register, closure: Register },
    Capture { to: Register, closure: Register, index: u32 },
    /// Replaces the value in a register by a cell that holds it.
    MakeCell { at: Register, name: Symbol },
    GetCell { to: Register, cell: Register },
    SetCell { cell: Register, from: Register, take: bool },
    GetCapturedCell { to: Register, closure: Register, index: u32 },
    SetCapturedCell { from: Register, closure: Register, index: u32, take: bool },

    // Globals.
    GetGlobal { to: Register, name: Symbol, is_operator: bool },
    /// Fails if the global cannot be assigned. It runs before the new value is computed.
    CheckGlobal { name: Symbol },
    /// `CheckGlobal` and `GetGlobal` in one, for an assignment that starts by reading its variable.
    CheckAndGetGlobal { to: Register, name: Symbol },
    SetGlobal { from: Register, name: Symbol, take: bool },
    Define { from: Register, name: Symbol, constant: bool },

    // Fused instructions that add to a variable. If the variable, the amount and the sum are all
    // small integers, they add in place and jump over the next `skip` instructions.
    IncreaseGlobal { name: Symbol, by: Amount, skip: u8 },
    IncreaseCapturedCell { closure: Register, index: u32, by: Amount, skip: u8 },

    // Fused instructions for calls on collections and numbers. `names` are the library's names that
    // must have their usual meanings, as in `Calls`.
    Read { to: Register, index: u32, skip: u8 },
    Write { index: u32, skip: u8 },
    /// The commonest reads need no description. `is_moved` says that the
    /// collection is in a variable at its last use.
    GetField { to: u8, from: u8, is_moved: bool, skip: u8, names: u16, name: Symbol },
    GetItem { to: u8, vector: u8, is_moved: bool, index: Index, skip: u8 },
    GetGlobalItem { to: u8, index: Index, skip: u8, name: Symbol },
    GetEntry { to: u8, map: u8, key: u8, is_moved: bool, skip: u8, names: u16 },
    GetNestedItem { to: u8, vector: u8, is_moved: bool, indexes: [Index; 2], skip: u8 },
    /// These first try to overwrite one number or the like by another, and then act as `Write`.
    SetField { record: u8, value: Stored, write: u8, skip: u8, names: u16, name: Symbol },
    SetItem { vector: u8, index: u8, value: Stored, write: u8, skip: u8, names: u16 },
    SetGlobalItem { index: u8, value: Stored, write: u8, skip: u8, names: u16, name: Symbol },
    /// Calls `range` for `map` or its like, which can do with the bounds in place of the list.
    Range { first: u8, count: u8, names: u16, skip: u8 },
    /// Makes a record like the constant `template`, each of whose values is the register to take.
    MakeRecord { to: Register, template: u32, skip: u8 },
    /// Fits a variable to a shape. If it fits and this `binds`, its parts go in the registers from
    /// `to` on. If it does not fit, this jumps, unless `target` is 0.
    Fit { to: u8, from: u8, binds: bool, is_moved: bool, skip: u8, shape: u16, target: u32 },
    /// A function of one argument has it in both `a` and `b`.
    Numeric { function: Numeric, to: u8, a: u8, b: u8, names: u16, skip: u8 },
    /// Makes functions that call each other, from `count` pairs of a placeholder cell and a
    /// closure. Each placeholder is replaced by the cell that holds its function.
    Tie { first: Register, count: u32 },

    // Variables by name. The frame is the innermost one in scope at the instruction.
    /// Makes a frame of the `count` innermost variables in scope.
    Frame { to: Register, count: u32, continues: bool },
    GetNamed { to: Register, name: Symbol, is_operator: bool },
    CheckNamed { name: Symbol },
    SetNamed { from: Register, name: Symbol },
    DefineNamed { from: Register, name: Symbol },

    // Builtins with instructions of their own. Outside the common case, such as on overflow or a
    // wrong type, they call the builtin that their `Site` names.
    Add { to: Register, a: Register, b: Register },
    Subtract { to: Register, a: Register, b: Register },
    Multiply { to: Register, a: Register, b: Register },
    Quotient { to: Register, a: Register, b: Register },
    Remainder { to: Register, a: Register, b: Register },
    Negate { to: Register, a: Register },
    AddInt { to: Register, a: Register, b: i32 },
    SubtractInt { to: Register, a: Register, b: i32 },
    MultiplyInt { to: Register, a: Register, b: i32 },
    QuotientInt { to: Register, a: Register, b: i32 },
    RemainderInt { to: Register, a: Register, b: i32 },
    /// Divides by two to the power of `shift`, using shifts and masks.
    QuotientPower { to: Register, a: Register, shift: u8 },
    RemainderPower { to: Register, a: Register, shift: u8 },
    /// A fusion of the two instructions after it, which add `a` times `b` to `c` or subtract it.
    MultiplyAdd { to: u8, a: u8, b: u8, c: u8, subtracts: bool },
    Car { to: Register, from: Register },
    Cdr { to: Register, from: Register },
    /// Like `Car`, but `from` is at its last use, so an unshared pair can be taken apart.
    TakeCar { to: Register, from: Register, is_variable: bool },
    TakeCdr { to: Register, from: Register, is_variable: bool },
    /// `cadr` and its like. `path` is encoded as in `Primitive::Cxr`.
    Cxr { to: Register, from: Register, path: u8 },
    Nth { to: Register, a: Register, b: Register, is_moved: bool },
    /// The item of a `for` with the source `a` and the index `b`.
    LoopItem { to: Register, a: Register, b: Register },
    Cons { to: Register, car: Register, cdr: Register, take_car: bool, take_cdr: bool },

    // Jumps.
    Jump { target: u32 },
    /// A jump that counts as a step.
    Loop { target: u32 },
    /// A fusion of the end of a counting loop: the addition and the `Loop` after it, and the test
    /// that the loop starts with. `body` is the instruction after that test.
    CountAndLoop { counter: u8, is_inclusive: bool, by: Amount, limit: Amount, body: u32 },
    /// A fusion of the end of a turn of a `for`, and the start of the next up to its `LoopItem`.
    /// The turn's variables are the `count` from `to` on. It leaves the last turn to the others.
    NextItem { to: u8, count: u8, source: u8, counter: u8, limit: u8, body: u32 },
    IfTrue { a: Register, when: bool, target: u32 },
    IfNil { a: Register, when: bool, target: u32 },
    IfPair { a: Register, when: bool, target: u32 },
    IfNumber { a: Register, when: bool, target: u32 },
    IfSymbol { a: Register, when: bool, target: u32 },
    IfIdentical { a: Register, b: Register, when: bool, target: u32 },
    IfEqual { a: Register, b: Register, when: bool, target: u32 },
    IfEqualInt { a: Register, b: i32, when: bool, target: u32 },
    /// A fusion of the two instructions after it, which compare a remainder with zero.
    IfMultiple { a: Register, b: u32, when: bool, target: u32 },
    /// `>=` and `<=` are `<` and `>` with `when` inverted.
    IfLess { a: Register, b: Register, when: bool, target: u32 },
    IfLessInt { a: Register, b: i32, when: bool, target: u32 },
    IfGreater { a: Register, b: Register, when: bool, target: u32 },
    IfGreaterInt { a: Register, b: i32, when: bool, target: u32 },

    // Calls. The `count` arguments are in the registers at `first`, which also gets the result. A
    // tail call is followed by a return, because only a call to a closure can really replace its
    // caller.
    Call { first: Register, count: u32, callee: Register },
    TailCall { first: Register, count: u32, callee: Register },
    CallGlobal { first: Register, count: u16, name: Symbol },
    TailCallGlobal { first: Register, count: u16, name: Symbol },
    CallCapture { first: Register, count: u16, closure: Register, index: u32 },
    TailCallCapture { first: Register, count: u16, closure: Register, index: u32 },
    /// A call to the running closure.
    CallSelf { first: Register, count: u32 },
    /// Acts as `CallSelf` if the global holds the running function, and as `CallGlobal` otherwise.
    CallSelfGlobal { first: Register, count: u16, name: Symbol },
    /// A tail call to the running closure. Bit `i` of `changed` is set if argument `i` was
    /// computed. If it is clear, parameter `i` keeps its value. It may go on at `start`, since the
    /// instructions before that only copy captures into registers.
    TailCallSelf { first: Register, count: u8, changed: u16, start: u8 },
    /// Acts as `TailCallSelf` if the global holds the running function, and as an ordinary tail
    /// call otherwise.
    TailCallSelfGlobal { first: Register, count: u8, changed: u16, name: Symbol },
    /// A fusion of the two instructions after it, which add `by` to the parameter `counter` and
    /// make a self tail call with the sum in its place.
    CountAndTailCallSelf {
        first: Register, changed: u16, counter: u8, by: i32, start: u8, is_global: bool,
    },
    /// Calls a pure builtin that was known at lowering. Unlike other calls, it is not a step.
    CallPure { first: Register, count: u16, builtin: &'static Builtin },
    /// Moves the result to register 0, clears the other registers below `used`, and returns.
    Return { from: Register, used: u32 },

    // Guards, which act when the code that they enclose ends or fails.
    /// Pushes a guard. The registers below `first` belong to the code outside it. A handler gets
    /// the error in `first`.
    Enter { guard: Protection, first: Register, handler: u32 },
    /// Ends the innermost guard, whose code has succeeded.
    Leave,

    // The machine's own routines.
    /// Advances the iteration of `map` or its like: stores the last call's result and makes the
    /// next call, which returns to this instruction.
    Iterate,
    /// Makes the next call of an `explore`, which returns to this instruction.
    Explore,
    /// Parses and starts the next form of a source, or jumps to `done`.
    Load { done: u32 },
    /// Returns from the routine of `update-in`, and calls `set-in` on its registers.
    FinishUpdate,
    /// Leaves the hot loop before the instruction that it stands in for, for a debugger.
    Trap,
    /// Gives control back to Rust.
    Halt,
}

/// An integer that a fused instruction counts by or up to: a constant, or the value in a register.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Amount {
    Fixed(i16),
    In(u16),
}

/// The kind of guard that `Enter` pushes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Protection {
    Try,
    Transaction,
    Speculation,
}

impl Instruction {
    /// How many of the instructions after it a fusion skips when it applies.
    pub fn skip_mut(&mut self) -> Option<&mut u8> {
        match self {
            Self::IncreaseGlobal { skip, .. }
            | Self::IncreaseCapturedCell { skip, .. }
            | Self::Read { skip, .. }
            | Self::Write { skip, .. }
            | Self::GetField { skip, .. }
            | Self::GetItem { skip, .. }
            | Self::GetGlobalItem { skip, .. }
            | Self::GetEntry { skip, .. }
            | Self::SetGlobalItem { skip, .. }
            | Self::GetNestedItem { skip, .. }
            | Self::SetField { skip, .. }
            | Self::SetItem { skip, .. }
            | Self::Range { skip, .. }
            | Self::MakeRecord { skip, .. }
            | Self::Fit { skip, .. }
            | Self::Numeric { skip, .. } => Some(skip),
            _ => None,
        }
    }

    /// The variable that this assigns to, and the register with its new value.
    #[inline(always)]
    pub fn assignment(self) -> Option<(Operand, Register)> {
        Some(match self {
            Self::Copy { to, from } | Self::Move { to, from } => (Operand::Register(to), from),
            Self::SetGlobal { name, from, .. } => (Operand::Global(name), from),
            Self::SetCell { cell, from, .. } => (Operand::Cell(cell), from),
            Self::SetCapturedCell { index, from, .. } => (Operand::CapturedCell(index), from),
            _ => return None,
        })
    }

    /// The instruction that this one may jump to. For the `Enter` of a `try`, that is its handler.
    pub fn target_mut(&mut self) -> Option<&mut u32> {
        match self {
            Self::Jump { target }
            | Self::Loop { target }
            | Self::Fit { target, .. }
            | Self::IfTrue { target, .. }
            | Self::IfNil { target, .. }
            | Self::IfPair { target, .. }
            | Self::IfNumber { target, .. }
            | Self::IfSymbol { target, .. }
            | Self::IfIdentical { target, .. }
            | Self::IfEqual { target, .. }
            | Self::IfEqualInt { target, .. }
            | Self::IfMultiple { target, .. }
            | Self::IfLess { target, .. }
            | Self::IfLessInt { target, .. }
            | Self::IfGreater { target, .. }
            | Self::IfGreaterInt { target, .. }
            | Self::Enter {
                guard: Protection::Try,
                handler: target,
                ..
            } => Some(target),
            _ => None,
        }
    }

    /// The register that an arithmetic instruction, `Nth` or `LoopItem` writes.
    pub fn destination(self) -> Option<Register> {
        match self {
            Self::Add { to, .. }
            | Self::Subtract { to, .. }
            | Self::Multiply { to, .. }
            | Self::Quotient { to, .. }
            | Self::Remainder { to, .. }
            | Self::Negate { to, .. }
            | Self::AddInt { to, .. }
            | Self::SubtractInt { to, .. }
            | Self::MultiplyInt { to, .. }
            | Self::QuotientInt { to, .. }
            | Self::RemainderInt { to, .. }
            | Self::QuotientPower { to, .. }
            | Self::RemainderPower { to, .. }
            | Self::Nth { to, .. }
            | Self::LoopItem { to, .. } => Some(to),
            _ => None,
        }
    }

    /// The first register and the number of a call's arguments.
    pub fn arguments(self) -> Option<(Register, u32)> {
        match self {
            Self::Call { first, count, .. }
            | Self::TailCall { first, count, .. }
            | Self::CallSelf { first, count } => Some((first, count)),
            Self::CallGlobal { first, count, .. }
            | Self::CallSelfGlobal { first, count, .. }
            | Self::CallCapture { first, count, .. }
            | Self::TailCallCapture { first, count, .. }
            | Self::TailCallGlobal { first, count, .. }
            | Self::CallPure { first, count, .. } => Some((first, count.into())),
            Self::TailCallSelf { first, count, .. }
            | Self::TailCallSelfGlobal { first, count, .. } => Some((first, count.into())),
            _ => None,
        }
    }

    /// Whether this counts as a step, so that a run can pause before it.
    pub fn is_step(self) -> bool {
        let is_call = self.arguments().is_some() && !matches!(self, Self::CallPure { .. });
        is_call
            || matches!(
                self,
                Self::Loop { .. } | Self::Iterate | Self::Explore | Self::Load { .. }
            )
    }

    pub fn is_tail_call(self) -> bool {
        matches!(
            self,
            Self::TailCall { .. }
                | Self::TailCallCapture { .. }
                | Self::TailCallGlobal { .. }
                | Self::TailCallSelf { .. }
                | Self::TailCallSelfGlobal { .. }
        )
    }
}

//! The calls in progress: their registers, where each will return to, and their code.
//!
//! All calls share one stack of registers. A callee's registers begin at its arguments, which the
//! caller has computed into its own topmost registers, so a call copies nothing:
//!
//! ```text
//!            base of f         base of g
//!            v                 v
//!   ... main | f's variables   | arguments | g's variables | unused ...
//! ```
//!
//! Three rules hold between any two instructions, and the hot loop relies on them.
//!
//! - There are at least [`NARROW`] registers from the running function's base on.
//! - The registers past those of the running function hold nothing on the heap.
//! - The code of every call in progress is pinned.

use std::cell::Cell;

use triomphe::Arc;

use super::operands::Registers;
use super::routines::Routine;
use super::traps::{Activity, Traps};
use crate::bytecode::{Code, FunctionKind, Local, NARROW, Register, Site, Storage};
use crate::error::{Location, Result};
use crate::limits::Meter;
use crate::state::IdTable;
use crate::value::{IdSet, Repr, Symbol, Value};

/// The registers that a machine starts with, which do not count against the memory limit.
pub(super) const FIRST_REGISTERS: usize = NARROW as usize + 32;
/// The callers that do not count against the depth limit: the routine that waits for the host.
const FREE_CALLERS: usize = 1;
/// Finished code is unpinned when there are more pins than this. Unpinning walks all callers, so a
/// deep stack raises the threshold.
const FEW_PINS: usize = 256;
/// How much code an idle machine keeps pinned, for the next evaluation to find at once.
const IDLE_PINS: usize = 32;

thread_local! {
    /// The registers of the last idle machine that was dropped. Making them is much of the cost of
    /// a short evaluation.
    static SPARE_REGISTERS: Cell<Option<Vec<Value>>> = const { Cell::new(None) };
}

/// How far one call has got.
#[derive(Clone, Copy, Default)]
pub(super) struct Position {
    /// The [`Code::id`], or 0 if nothing is running.
    pub code: u64,
    /// The next instruction.
    pub pc: u32,
    /// Where the call's register 0 is on the stack.
    pub base: u32,
}

impl Position {
    /// The instruction in progress, which the position is already past.
    pub fn current(self) -> usize {
        self.pc.saturating_sub(1) as usize
    }

    /// Where one of the call's registers is on the stack.
    pub fn index_of(self, register: Register) -> usize {
        (self.base + register) as usize
    }
}

/// A call in progress, to come back to when the calls above it are abandoned.
#[derive(Clone, Copy)]
pub(super) struct Mark {
    pub at: Position,
    /// How many callers it has.
    pub depth: usize,
}

#[derive(Clone)]
pub(super) struct CallStack {
    registers: Vec<Value>,
    /// The highest base that leaves room for [`NARROW`] registers.
    highest_base: usize,
    at: Position,
    /// Where each call in progress will return to.
    callers: Vec<Position>,
    /// How many callers there can be before the limits must be checked again.
    caller_room: usize,
    /// Keeps code alive while it runs, so that a call need not count a reference to it.
    pins: IdTable<Arc<Code>>,
    /// What a debugger wants in the code that is pinned.
    traps: Option<Arc<Traps>>,
    /// The code that has been unpinned, if a recording wants to know all that has run.
    activity: Option<Box<Activity>>,
}

/// A call stack taken apart for the hot loop, which borrows code and registers at the same time. It
/// may call and return within the room that there is, but cannot make more room or pin code.
pub(super) struct Parts<'a> {
    pub registers: &'a mut Vec<Value>,
    pub highest_base: &'a usize,
    pub at: &'a mut Position,
    pub callers: &'a mut Vec<Position>,
    pub caller_room: &'a usize,
    pub pins: &'a IdTable<Arc<Code>>,
    pub watches_returns: bool,
}

impl CallStack {
    pub fn new() -> Self {
        let spare = SPARE_REGISTERS.try_with(Cell::take).ok().flatten();
        Self {
            registers: spare.unwrap_or_else(|| vec![Value::NIL; FIRST_REGISTERS]),
            highest_base: FIRST_REGISTERS - NARROW as usize,
            at: Position::default(),
            callers: Vec::new(),
            caller_room: 0,
            pins: IdTable::default(),
            traps: None,
            activity: None,
        }
    }

    #[inline(always)]
    pub fn parts(&mut self) -> Parts<'_> {
        let Self {
            registers,
            highest_base,
            at,
            callers,
            caller_room,
            pins,
            traps,
            ..
        } = self;
        Parts {
            registers,
            highest_base,
            at,
            callers,
            caller_room,
            pins,
            watches_returns: traps
                .as_ref()
                .is_some_and(|traps| !traps.returns.is_empty()),
        }
    }

    /// The position of the running call.
    #[inline]
    pub fn at(&self) -> Position {
        self.at
    }

    pub fn jump(&mut self, pc: u32) {
        self.at.pc = pc;
    }

    /// Makes the running call return to one instruction later than it would.
    pub fn skip_in_caller(&mut self) {
        if let Some(caller) = self.callers.last_mut() {
            caller.pc += 1;
        }
    }

    #[inline]
    pub fn is_idle(&self) -> bool {
        self.at.code == 0
    }

    /// The callers of the running call, outermost first.
    pub fn callers(&self) -> &[Position] {
        &self.callers
    }

    /// The position of the running call and those of its callers, innermost first.
    pub fn positions(&self) -> impl DoubleEndedIterator<Item = Position> {
        std::iter::once(self.at).chain(self.callers.iter().rev().copied())
    }

    /// The code at a position. An idle machine counts as halted.
    #[inline]
    pub fn code_at(&self, position: Position) -> &Arc<Code> {
        let code = self.pins.get(position.code);
        debug_assert!(
            code.is_some() || position.code == 0,
            "running code is not pinned"
        );
        code.unwrap_or_else(|| Routine::Halt.code())
    }

    #[inline]
    pub fn code(&self) -> &Arc<Code> {
        self.code_at(self.at)
    }

    /// What is known about the instruction in progress at a position.
    pub fn site_at(&self, position: Position) -> Option<&Site> {
        self.code_at(position).sites.get(position.current())
    }

    /// The innermost expression in progress that has a place in the source.
    pub fn location(&self) -> Option<&Location> {
        self.positions()
            .find_map(|position| self.site_at(position)?.location.as_ref())
    }

    /// The innermost call that is the program's own and not a routine. There is none if Rust made
    /// the call that is running, or if that is the function of a coroutine.
    pub fn calling_position(&self) -> Option<Position> {
        self.own_position_above(&[Routine::Halt, Routine::Resume])
    }

    /// Whether there are only routines between the running call and a caller in Rust.
    pub fn is_called_from_rust(&self) -> bool {
        self.own_position_above(&[Routine::Halt]).is_none()
    }

    fn own_position_above(&self, floors: &[Routine]) -> Option<Position> {
        let is_floor =
            |position: &Position| floors.iter().any(|floor| floor.code().id == position.code);
        self.positions()
            .take_while(|position| !is_floor(position))
            .find(|position| self.code_at(*position).kind != FunctionKind::Routine)
    }

    /// The registers of all calls.
    pub fn values(&self) -> &[Value] {
        &self.registers
    }

    pub fn values_mut(&mut self) -> &mut [Value] {
        &mut self.registers
    }

    /// The registers of the running call.
    pub fn registers(&mut self) -> Registers<'_> {
        Registers::all(&mut self.registers, self.at.base)
    }

    pub fn get(&self, register: Register) -> &Value {
        &self.registers[self.at.index_of(register)]
    }

    #[inline]
    pub fn register(&mut self, register: Register) -> &mut Value {
        &mut self.registers[self.at.index_of(register)]
    }

    /// `count` registers of the running call, from `first` on.
    pub fn range(&mut self, first: Register, count: u32) -> &mut [Value] {
        &mut self.registers[self.at.index_of(first)..][..count as usize]
    }

    /// What the storage of a call's variable holds: the value, or the cell that has it.
    pub fn stored(&self, position: Position, local: &Local) -> Value {
        let register = |register: Register| self.registers.get(position.index_of(register));
        let closure = || match register(self.code_at(position).closure_register())? {
            Value(Repr::BorrowedClosure(borrowed)) => borrowed.find(&self.registers),
            closure => Some(closure),
        };
        let stored = match local.storage {
            Storage::Register(own) => register(own),
            Storage::Capture(index) => {
                closure().and_then(|closure| closure.closure()?.captures.get(index as usize))
            }
            Storage::OwnClosure => closure(),
        };
        stored.cloned().unwrap_or_default()
    }

    /// The innermost first-class frame that is in scope at a position, or `()`.
    pub fn frame_at(&self, position: Position) -> Value {
        let mut locals = self.code_at(position).locals_at(position.current());
        locals
            .find(|local| local.name == Symbol::FRAME)
            .map_or(Value::NIL, |local| self.stored(position, local))
    }

    /// Starts `code` with its registers at `first`. Whatever was running becomes its caller.
    #[inline(always)]
    pub fn push(&mut self, code: &Arc<Code>, first: Register, meter: &mut Meter) -> Result<()> {
        self.make_room(first, code.registers, meter)?;
        if !self.is_idle() {
            if self.callers.len() >= self.caller_room {
                self.make_room_for_caller(meter)?;
            }
            self.callers.push(self.at);
        }
        self.at.base += first;
        self.replace(code);
        Ok(())
    }

    /// Goes back to the caller, and gives its register where those of the ended call begin.
    pub fn pop(&mut self) -> Option<Register> {
        let ended = std::mem::replace(&mut self.at, self.callers.pop()?);
        Some(ended.base - self.at.base)
    }

    /// Starts `code` in place of the running call, on the same registers.
    #[inline(always)]
    pub fn replace(&mut self, code: &Arc<Code>) {
        debug_assert!(self.at.index_of(code.registers.max(NARROW)) <= self.registers.len());
        if self.pins.get(code.id).is_none() {
            self.pin(code);
        }
        self.at.code = code.id;
        self.at.pc = 0;
    }

    #[inline(never)]
    fn pin(&mut self, code: &Arc<Code>) {
        self.pins
            .insert(code.id, Traps::applied(self.traps.as_deref(), code));
    }

    pub fn traps(&self) -> Option<Arc<Traps>> {
        self.traps.clone()
    }

    pub fn set_traps(&mut self, traps: Option<&Arc<Traps>>) {
        if self.traps.as_ref().map(Arc::as_ptr) != traps.map(Arc::as_ptr) {
            self.traps = traps.cloned();
            let pinned: Vec<_> = self.pins.values().cloned().collect();
            pinned.iter().for_each(|code| self.pin(code));
        }
    }

    /// The code that has run since this was last asked. Code is pinned before it runs, so it is
    /// enough to unpin it now.
    pub fn take_activity(&mut self) -> Activity {
        self.unpin();
        self.activity
            .replace(Box::default())
            .map_or_else(Activity::default, |activity| *activity)
    }

    /// Makes sure that there is room for a call with `count` registers at `first`.
    #[inline]
    pub fn make_room(&mut self, first: Register, count: u32, meter: &mut Meter) -> Result<()> {
        let needed = self.at.index_of(first) + count.max(NARROW) as usize;
        if needed > self.registers.len() {
            return self.grow(needed, meter);
        }
        Ok(())
    }

    #[cold]
    fn grow(&mut self, needed: usize, meter: &mut Meter) -> Result<()> {
        let length = needed + needed / 4 + 4;
        if length > i32::MAX as usize {
            return Err(meter.limits.too_much_memory());
        }
        meter.count((length - self.registers.len()) * size_of::<Value>());
        self.resize(length);
        Ok(())
    }

    fn make_room_for_caller(&mut self, meter: &mut Meter) -> Result<()> {
        let most = meter.limits.depth.saturating_add(FREE_CALLERS);
        if self.callers.len() >= most {
            return Err(meter.limits.too_deep());
        }
        let room = (self.callers.len() + self.callers.len() / 4 + 64).min(most);
        meter.count((room - self.callers.len()) * size_of::<Position>());
        self.caller_room = room;
        Ok(())
    }

    fn resize(&mut self, length: usize) {
        self.registers.resize_with(length, Value::default);
        self.highest_base = length - NARROW as usize;
    }

    #[inline]
    pub fn mark(&self) -> Mark {
        Mark {
            at: self.at,
            depth: self.callers.len(),
        }
    }

    /// Marks the call that is now at the depth of a mark. One from an idle machine stays as it is.
    #[inline]
    pub fn same_call(&self, mark: Mark) -> Mark {
        match self.callers.get(mark.depth) {
            Some(&at) if mark.at.code != 0 => Mark { at, ..mark },
            _ => mark,
        }
    }

    /// Goes back to a marked call. The calls above it must have cleared their registers.
    #[inline]
    pub fn return_to(&mut self, mark: Mark) {
        self.callers.truncate(mark.depth);
        self.at = mark.at;
    }

    /// Does what [`return_to`](Self::return_to) does, for the caller that has `depth` callers
    /// itself.
    #[inline]
    pub fn return_to_caller(&mut self, depth: usize) {
        self.at = self.callers[depth];
        self.callers.truncate(depth);
    }

    /// Abandons the calls above a marked one, and drops what is in its registers from `first` on.
    pub fn unwind_to(&mut self, mark: Mark, first: Register) {
        let end = self.at.index_of(self.code().registers.max(NARROW));
        let abandoned = self
            .registers
            .iter_mut()
            .take(end)
            .skip(mark.at.index_of(first));
        abandoned.for_each(|register| register.set(Value::NIL));
        self.return_to(mark);
    }

    /// Shrinks the stacks to their first size when an evaluation has ended.
    #[inline]
    pub fn end_evaluation(&mut self) {
        debug_assert!(self.callers.is_empty(), "an evaluation ended inside a call");
        if self.registers.len() != FIRST_REGISTERS {
            self.resize(FIRST_REGISTERS);
            self.registers.shrink_to_fit();
        }
        self.callers.shrink_to(1024);
        self.caller_room = 0;
        self.at = Position::default();
        if self.pins.len() > IDLE_PINS {
            self.pins.clear();
        }
    }

    /// Frees the registers that only calls which have returned needed.
    pub fn trim(&mut self) {
        self.resize(self.registers_needed());
    }

    fn registers_needed(&self) -> usize {
        let end =
            |position: Position| position.index_of(self.code_at(position).registers.max(NARROW));
        self.positions().map(end).fold(FIRST_REGISTERS, usize::max)
    }

    /// Unlike [`trim`](Self::trim), this can be undone exactly, so a replay allocates as the first
    /// run did.
    pub fn pack(&mut self) {
        self.registers.truncate(self.registers_needed());
        self.registers.shrink_to_fit();
    }

    pub fn unpack(&mut self) {
        self.resize(self.highest_base + NARROW as usize);
    }

    pub fn has_many_pins(&self) -> bool {
        self.pins.len() > FEW_PINS + self.callers.len() / 8
    }

    /// Lets go of all code that is not running.
    pub fn unpin(&mut self) {
        if let Some(activity) = &mut self.activity {
            activity.add_codes(self.pins.values());
        }
        if self.is_idle() {
            return self.pins.clear();
        }
        let running: IdSet<u64> = self.positions().map(|position| position.code).collect();
        self.pins.retain(|id, _| running.contains(&id));
    }

    /// The size of the stacks themselves, without what the registers refer to.
    pub fn bytes(&self) -> usize {
        size_of_val(&*self.registers) + size_of_val(&*self.callers)
    }
}

impl Drop for CallStack {
    fn drop(&mut self) {
        if self.is_idle() && self.registers.len() == FIRST_REGISTERS {
            // This fails while a thread is ending, and then the registers are simply freed.
            let _ = SPARE_REGISTERS
                .try_with(|spare| spare.set(Some(std::mem::take(&mut self.registers))));
        }
    }
}

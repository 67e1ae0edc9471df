//! Running at full speed until something happens that a debugger cares about.
//!
//! Looking at every instruction is ten times slower than running it. So a debugger says which
//! instructions matter, and the machine pins a copy of each code in which those are replaced by
//! `Trap`. The hot loop finds all code through the pins, so it runs the copies, and pays nothing
//! between two traps. Closures and other runs still hold the originals.

use std::ops::Range;

use triomphe::Arc;

use super::dispatch::Exit;
use super::operands::Narrow;
use super::{Machine, Outcome};
use crate::bytecode::{Code, Instruction, Line, NARROW};
use crate::error::Result;
use crate::state::Marks;
use crate::value::Symbol;

/// An [`Activity`] with more codes than this counts as having run any code.
const MOST_CODES: usize = 1_024;

/// Says which instructions to stop before. It may name more than are needed.
#[derive(Clone, Default)]
pub(crate) struct Traps {
    pub lines: Vec<Line>,
    /// The starts of the functions with these names.
    pub functions: Vec<Symbol>,
    /// The starts of the functions that were written at these bytes of any source.
    pub definitions: Vec<Option<Range<usize>>>,
    /// The instructions after the assignments to variables with these names.
    pub assigned: Vec<Symbol>,
    /// Where a variable begins and ends, in the functions of one name.
    pub locals: Vec<(Option<std::sync::Arc<str>>, Symbol)>,
    /// The instructions that calls return to, each with the identity of its code.
    pub returns: Vec<(u64, u32)>,
}

impl Traps {
    pub fn in_code(&self, code: &Code) -> Vec<usize> {
        let mut traps: Vec<_> = self
            .lines
            .iter()
            .flat_map(|line| code.line_stops(line))
            .collect();
        let is_named = |name: &Symbol| code.name.as_deref() == name.interned_name();
        if self.functions.iter().any(is_named)
            || self
                .definitions
                .contains(&code.location().map(|own| own.range()))
        {
            traps.extend(code.entry_stops());
        }
        let assignments = code
            .assignments
            .iter()
            .filter(|(_, name)| self.assigned.contains(name));
        traps.extend(assignments.map(|(pc, _)| *pc as usize));
        for (pc, instruction) in code.instructions.iter().enumerate() {
            if let Instruction::MakeCell { name, .. } = instruction
                && self.assigned.contains(name)
            {
                traps.push(pc + 1);
            }
        }
        for (_, name) in self
            .locals
            .iter()
            .filter(|(function, _)| *function == code.name)
        {
            traps.extend(code.scope_edges(*name));
        }
        traps.extend(
            self.returns
                .iter()
                .filter(|(id, _)| *id == code.id)
                .map(|(_, pc)| *pc as usize),
        );
        traps
    }

    /// The code to pin in place of this one, which may have other traps from earlier.
    pub(super) fn applied(traps: Option<&Self>, code: &Arc<Code>) -> Arc<Code> {
        let original = code.original.as_ref().unwrap_or(code);
        match traps.map(|traps| traps.in_code(original)) {
            Some(traps) if !traps.is_empty() => Code::with_traps(original, &traps),
            _ => original.clone(),
        }
    }
}

/// What a run has done in some stretch of time. If that has no trap and no mark that a search cares
/// about, the search can skip the stretch.
#[derive(Clone, Default)]
pub(crate) struct Activity {
    codes: Vec<Arc<Code>>,
    is_unknown: bool,
    marks: Marks,
}

impl Activity {
    pub fn unknown() -> Self {
        Self {
            is_unknown: true,
            ..Self::default()
        }
    }

    pub(super) fn add_codes<'a>(&mut self, codes: impl Iterator<Item = &'a Arc<Code>>) {
        if !self.is_unknown {
            self.codes
                .extend(codes.map(|code| Traps::applied(None, code)));
            self.codes.sort_unstable_by_key(|code| code.id);
            self.codes.dedup_by_key(|code| code.id);
        }
        if self.codes.len() > MOST_CODES {
            *self = Self::unknown();
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.is_unknown |= other.is_unknown;
        self.marks.add(other.marks);
        self.add_codes(other.codes.iter());
    }

    pub fn codes(&self) -> &[Arc<Code>] {
        &self.codes
    }

    pub fn may_concern(&self, traps: &Traps, marks: Marks) -> bool {
        self.is_unknown
            || self.marks.overlaps(marks)
            || self
                .codes
                .iter()
                .any(|code| !traps.in_code(code).is_empty())
    }
}

/// How a run goes on after a look.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Pace {
    /// At full speed, to the next trap or the next instruction that needs the general path.
    Fast,
    OneInstruction,
    Stop,
}

impl Machine {
    pub fn set_traps(&mut self, traps: Option<&Arc<Traps>>) {
        self.calls.set_traps(traps);
    }

    /// What the run has done since this was last asked. The first call starts the record.
    pub fn take_activity(&mut self) -> Activity {
        let marks = std::mem::take(&mut self.state.touched.since_checkpoint);
        Activity {
            marks,
            ..self.calls.take_activity()
        }
    }

    /// Frees the registers that only calls which have returned needed, in a machine that is kept
    /// for later. It must be [unpacked](Self::unpacked) before it runs.
    pub fn pack(&mut self) {
        self.calls.pack();
    }

    pub fn unpacked(&self) -> Self {
        let mut machine = self.clone();
        machine.calls.unpack();
        machine
    }

    /// Does what [`run`](Self::run) does, and calls `look` whenever the hot loop is left. Its
    /// second argument says whether that is at a trap. Gives `None` if it stops the run.
    pub fn run_looking(
        &mut self,
        until: u64,
        mut look: impl FnMut(&mut Self, bool) -> Pace,
    ) -> Result<Option<Outcome>> {
        self.meter.end_slice();
        let is_plain = self.settings.is_plain();
        loop {
            let code = self.calls.code();
            let is_trap = matches!(
                code.hot.get(self.calls.at().pc as usize),
                Some(Instruction::Trap)
            );
            let can_be_fast = !is_plain && code.registers <= NARROW;
            let exit = match look(self, is_trap) {
                Pace::Stop => return Ok(None),
                Pace::Fast if can_be_fast && !is_trap => self.dispatch::<Narrow, false>(),
                Pace::Fast if can_be_fast => match self.dispatch_one() {
                    Exit::Stepped if self.calls.code().registers <= NARROW => {
                        self.dispatch::<Narrow, false>()
                    }
                    exit => exit,
                },
                _ => self.dispatch_one(),
            };
            if matches!(exit, Exit::Trapped) {
                continue;
            }
            match self.handle_exit(exit, until) {
                Ok(None) => {}
                Ok(outcome) => return Ok(outcome),
                Err(error) => self.recover(error, 0)?,
            }
        }
    }

    /// Runs the instruction under a trap that nobody is looking at, as in a macro.
    #[cold]
    pub(super) fn pass_trap(&mut self, until: u64) -> Result<Option<Outcome>> {
        let exit = self.dispatch_one();
        self.handle_exit(exit, until)
    }
}

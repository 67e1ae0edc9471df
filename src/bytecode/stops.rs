//! Where a debugger stops in a function's code, and copies of code that leave the hot loop there.

use std::ops::Range;

use triomphe::Arc;

use super::{Code, FunctionKind, Instruction as I};
use crate::error::{Location, Source};
use crate::value::{IdSet, Nested, Symbol};

/// One line of a source.
#[derive(Clone, Debug)]
pub(crate) struct Line {
    source: Source,
    bytes: Range<usize>,
}

impl Line {
    /// The line with this number, counted from 1. Past the last there are only empty ones.
    pub fn new(source: &Source, number: usize) -> Self {
        let mut lengths = source.text().split_inclusive('\n').map(str::len);
        let start = lengths.by_ref().take(number.saturating_sub(1)).sum();
        Self {
            source: source.clone(),
            bytes: start..start + lengths.next().unwrap_or(0),
        }
    }

    /// A file is the same each time that it is read, but all of the REPL's inputs share one name.
    fn is_in(&self, source: &Source) -> bool {
        source.name() == self.source.name()
            && (!source.name().starts_with('<') || source.text() == self.source.text())
    }

    fn starts(&self, location: &Location) -> bool {
        self.bytes.contains(&location.range().start) && self.is_in(location.source())
    }

    /// Whether an expression begins before this line and reaches it.
    fn continues(&self, location: &Location) -> bool {
        let range = location.range();
        range.start < self.bytes.start
            && self.bytes.start < range.end
            && self.is_in(location.source())
    }
}

impl I {
    /// How many of the instructions after it a fusion may do the work of.
    pub fn fused_count(mut self) -> usize {
        match self {
            Self::MultiplyAdd { .. }
            | Self::IfMultiple { .. }
            | Self::CountAndLoop { .. }
            | Self::CountAndTailCallSelf { .. } => 2,
            Self::NextItem { .. } => 4,
            _ => self.skip_mut().map_or(0, |skip| usize::from(*skip)),
        }
    }
}

impl Code {
    pub fn location(&self) -> Option<&Location> {
        self.definition.as_ref()?.location.as_ref()
    }

    pub fn is_stop(&self, pc: usize) -> bool {
        self.sites
            .get(pc)
            .is_some_and(|site| site.is_stop && site.location.is_some())
    }

    fn location_at(&self, pc: usize) -> Option<&Location> {
        self.sites.get(pc)?.location.as_ref()
    }

    /// The instructions that can run right after one.
    pub fn successors(&self, pc: usize) -> impl Iterator<Item = usize> + use<> {
        let mut instruction = self.instructions[pc];
        let goes_on = !matches!(
            instruction,
            I::Jump { .. } | I::Loop { .. } | I::Return { .. }
        );
        let next = Some(pc + 1).filter(|next| goes_on && *next < self.instructions.len());
        instruction
            .target_mut()
            .map(|target| *target as usize)
            .into_iter()
            .chain(next)
    }

    /// The wanted instructions that can be reached from the start without passing another.
    fn first_among(&self, enters_handlers: bool, is_wanted: impl Fn(usize) -> bool) -> Vec<usize> {
        let mut found = Vec::new();
        let mut pending = vec![0];
        let mut seen = IdSet::default();
        while let Some(pc) = pending.pop() {
            match self.instructions.get(pc).filter(|_| seen.insert(pc)) {
                None => {}
                Some(_) if is_wanted(pc) => found.push(pc),
                Some(I::Enter { .. }) if !enters_handlers => pending.push(pc + 1),
                Some(_) => pending.extend(self.successors(pc)),
            }
        }
        found
    }

    /// Where a breakpoint on the function stops.
    pub fn entry_stops(&self) -> Vec<usize> {
        self.first_among(false, |pc| self.is_stop(pc))
    }

    /// Where a breakpoint on a line stops.
    ///
    /// That is at the first expression on it that does some work. A line may have none, if it holds
    /// only a variable or the parameters. Then it is where the line's value is read or used, or
    /// else at the next expression.
    pub fn line_stops(&self, line: &Line) -> Vec<usize> {
        let starts = |pc: usize| {
            self.location_at(pc)
                .is_some_and(|location| line.starts(location))
        };
        let stops = self.first_among(true, |pc| self.is_stop(pc) && starts(pc));
        let has_line = |code: &Self| {
            code.location()
                .is_some_and(|own| line.continues(own) || code.is_named() && line.starts(own))
        };
        if !stops.is_empty() || self.children.iter().any(|child| has_line(child)) {
            return stops;
        }
        if self.is_named() && self.location().is_some_and(|own| line.starts(own)) {
            return self.entry_stops();
        }
        let reads = self.first_among(true, starts);
        if !reads.is_empty() {
            return reads;
        }
        let stops = || (0..self.sites.len()).filter(|pc| self.is_stop(*pc));
        let located = || stops().filter_map(|pc| Some((pc, self.location_at(pc)?)));
        let around = located().filter(|(_, location)| line.continues(location));
        let user = around.min_by_key(|(_, location)| location.range().len());
        let is_later =
            |(_, location): &(usize, &Location)| location.range().start >= line.bytes.end;
        let is_inside = has_line(self)
            || self.kind == FunctionKind::TopLevel
                && self
                    .sites
                    .iter()
                    .filter_map(|site| site.location.as_ref())
                    .any(|location| line.continues(location));
        let next = || {
            located()
                .find(is_later)
                .or_else(|| located().next_back())
                .filter(|_| is_inside)
        };
        user.or_else(next).map(|(pc, _)| pc).into_iter().collect()
    }

    /// Whether it was defined under a name. Any other function is named by its parameter list.
    fn is_named(&self) -> bool {
        self.name
            .as_deref()
            .is_some_and(|name| !name.starts_with('('))
    }

    /// The instructions at which a local variable of this name may have begun or ceased to exist,
    /// or is about to.
    pub fn scope_edges(&self, name: Symbol) -> Vec<usize> {
        let variable = |pc: usize| {
            self.locals_at(pc)
                .find(|local| local.name == name)
                .map(std::ptr::from_ref)
        };
        let mut edges = vec![0];
        for (pc, instruction) in self.instructions.iter().enumerate() {
            edges.extend(
                self.successors(pc)
                    .filter(|next| variable(*next) != variable(pc)),
            );
            match *instruction {
                I::TailCallSelf { start, .. } => edges.push(start.into()),
                I::Return { .. } => edges.push(pc),
                _ if instruction.is_tail_call() => edges.push(pc),
                _ => {}
            }
        }
        edges
    }

    /// The names of the globals and cells that the code may read.
    pub fn names_read(&self) -> impl Iterator<Item = Symbol> {
        let globals = self
            .instructions
            .iter()
            .filter_map(|instruction| match *instruction {
                I::GetGlobal { name, .. }
                | I::CheckAndGetGlobal { name, .. }
                | I::GetNamed { name, .. }
                | I::CallGlobal { name, .. }
                | I::TailCallGlobal { name, .. }
                | I::Symbol { symbol: name, .. } => Some(name),
                _ => None,
            });
        globals.chain(
            self.locals
                .iter()
                .filter(|local| local.is_cell)
                .map(|local| local.name),
        )
    }

    /// A copy with the same identity, on which the hot loop stops before each of these
    /// instructions. No fusion skips one of them.
    pub fn with_traps(original: &Arc<Self>, traps: &[usize]) -> Arc<Self> {
        let mut hot = original.instructions.to_vec();
        for (pc, instruction) in hot.iter_mut().enumerate() {
            let at_loop_start = match *instruction {
                I::CountAndLoop { body, .. } => body as usize - 1..body as usize,
                I::NextItem { body, .. } => body as usize - 2..body as usize,
                _ => 0..0,
            };
            let is_skipped = |trap: &usize| {
                (pc + 1..=pc + instruction.fused_count()).contains(trap)
                    || at_loop_start.contains(trap)
            };
            if traps.contains(&pc) {
                *instruction = I::Trap;
            } else if traps.iter().any(is_skipped) {
                *instruction = I::Jump {
                    target: pc as u32 + 1,
                };
            }
        }
        Arc::new(Self {
            hot: hot.into(),
            original: Nested(Some(original.clone())),
            ..Self::clone(original)
        })
    }
}

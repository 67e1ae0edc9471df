//! What the machine adds to an error that nothing catches: its place, a backtrace, and
//! hints.

mod foreign;
mod mistakes;

use super::Machine;
use super::call_stack::{CallStack, Position};
use crate::bytecode::FunctionKind;
use crate::error::{Call, Error};

/// How many lines are kept from the start and the end of a long backtrace.
const INNERMOST_LINES: usize = 12;
const OUTERMOST_LINES: usize = 4;

impl Machine {
    pub(super) fn annotate(&mut self, error: Error) -> Error {
        // A handler further out may still catch the error and go on, so this work is charged as
        // steps. If that exceeds the limit, the next step reports it.
        let _ = self.meter.charge(self.calls.callers().len() / 8);
        // If Rust made the failing call, leave the location for that caller to fill in, since it
        // knows which form it was working on.
        let location = self
            .calls
            .location()
            .filter(|_| !self.calls.is_called_from_rust());
        let error = error
            .at(location)
            .traced(|| backtrace(&self.calls, self.calls.positions()));
        let data = error
            .data()
            .filter(|data| data.as_str() != Some(error.message()));
        let data = data
            .map(|data| format!("{data:.200}"))
            .filter(|data| data != error.message());
        self.explain(error.showing_data(data))
    }
}

/// Lists the calls at `positions`, without routines. Consecutive calls from one instruction share a
/// line, and the middle of a long list is replaced by `...`.
pub(super) fn backtrace(calls: &CallStack, positions: impl Iterator<Item = Position>) -> Vec<Call> {
    let mut lines: Vec<(Position, usize)> = Vec::new();
    for position in
        positions.filter(|position| calls.code_at(*position).kind != FunctionKind::Routine)
    {
        match lines.last_mut() {
            Some((last, count)) if (last.code, last.pc) == (position.code, position.pc) => {
                *count += 1;
            }
            _ => lines.push((position, 1)),
        }
    }
    let call = |&(position, count): &(Position, usize)| Call {
        function: calls.code_at(position).name.clone(),
        location: calls
            .site_at(position)
            .and_then(|site| site.location.clone()),
        count,
    };
    if lines.len() <= INNERMOST_LINES + OUTERMOST_LINES + 1 {
        return lines.iter().map(call).collect();
    }
    let (inner, rest) = lines.split_at(INNERMOST_LINES);
    let (middle, outer) = rest.split_at(rest.len() - OUTERMOST_LINES);
    let gap = Call {
        function: Some("...".into()),
        location: None,
        count: middle.iter().map(|(_, count)| count).sum(),
    };
    inner
        .iter()
        .map(call)
        .chain([gap])
        .chain(outer.iter().map(call))
        .collect()
}

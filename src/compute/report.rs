//! What the machine adds to an error that nothing catches: its place, a backtrace, and a
//! suggestion.

use super::call_stack::{CallStack, Position};
use crate::bytecode::FunctionKind;
use crate::error::{Call, Error, ErrorDetail};
use crate::limits::Meter;
use crate::state::WorkingState;
use crate::value::Symbol;

/// How many lines are kept from the start and the end of a long backtrace.
const INNERMOST_LINES: usize = 12;
const OUTERMOST_LINES: usize = 4;

pub(super) fn annotate(
    error: Error,
    calls: &CallStack,
    state: &WorkingState,
    meter: &mut Meter,
) -> Error {
    // A handler further out may still catch the error and go on, so this work is charged as steps.
    // If that exceeds the limit, the next step reports it.
    let names = if let ErrorDetail::Missing(_) = error.detail() {
        state.visible_names().count()
    } else {
        0
    };
    let _ = meter.charge(names + calls.callers().len() / 8);
    let error = match error.detail().clone() {
        ErrorDetail::Missing(name) => match near_name(&name, calls, state) {
            Some(near) => error.reworded(|message| format!("{message}; did you mean {near}?")),
            None => error,
        }
        .with_detail(ErrorDetail::None),
        _ => error,
    };
    // If Rust made the failing call, leave the location for that caller to fill in, since it knows
    // which form it was working on.
    let location = calls.location().filter(|_| !calls.is_called_from_rust());
    error
        .at(location)
        .traced(|| backtrace(calls, calls.positions()))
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

/// The visible name that is fewest edits from `missing`, if it is close enough to suggest a typo.
fn near_name(missing: &str, calls: &CallStack, state: &WorkingState) -> Option<&'static str> {
    let code = calls.code();
    let locals = code
        .locals_at(calls.at().current())
        .map(|local| local.name)
        .chain(code.enclosing.items().filter_map(|name| name.to_symbol()));
    let most = (missing.chars().count() / 3).min(3);
    let names = locals
        .chain(state.visible_names())
        .filter(|name| !name.is_hidden())
        .filter_map(Symbol::interned_name);
    let similar =
        names.filter(|name| *name != missing && name.len().abs_diff(missing.len()) <= most);
    let distance = |name: &str| {
        if name.eq_ignore_ascii_case(missing) {
            0
        } else {
            strsim::osa_distance(name, missing)
        }
    };
    similar
        .map(|name| (distance(name), name))
        .filter(|(distance, _)| *distance <= most)
        .min()
        .map(|(_, name)| name)
}

//! The errors for a name that cannot be read, assigned or defined.

use crate::error::{Error, ErrorDetail, error};
use crate::value::{Absence, Symbol};

pub(crate) fn unbound(name: Symbol) -> Error {
    let text = name.name();
    let brief = &text[..text.floor_char_boundary(200)];
    error!(Unbound, "{brief} is not bound").with_detail(ErrorDetail::Missing(brief.into()))
}

pub(crate) fn absence_error(name: Symbol, why: Absence) -> Error {
    let reason = match why {
        Absence::Undefined => return error!(Unbound, "{name} is used before its definition"),
        Absence::Moved => "its value was moved away at its last use",
        Absence::Uncaptured => "it belongs to an enclosing function and was not captured",
        Absence::Expired => "the call that its frame was lent to has ended",
    };
    out_of_reach(name, reason)
}

/// The error for using a local variable by name, through a frame, after an optimisation has made
/// that impossible.
pub(super) fn out_of_reach(name: Symbol, reason: &str) -> Error {
    let advice = "to keep every variable, mention current-frame anywhere \
                  in the top-level form that binds it";
    error!(
        Unbound,
        "optimisation has put the variable {name} out of reach by name: {reason}; {advice}"
    )
}

pub(super) fn constant_again(name: Symbol) -> Error {
    error!(Constant, "{name} is a constant and cannot be defined again")
}

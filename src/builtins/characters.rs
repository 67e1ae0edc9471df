//! Builtins for characters, which are Unicode scalar values.

use crate::error::error;
use crate::value::Builtin;

pub(super) static CHARACTERS: &[Builtin] = &[
    Builtin::pure("char->integer character", "Its code point.", |a, _| {
        Ok(u32::from(a[0].character()?).into())
    }),
    Builtin::pure(
        "integer->char integer",
        "The character with that code point.",
        |a, _| {
            let code = u32::try_from(a[0].clamped_integer()?).ok();
            let character = code.and_then(char::from_u32).map(Into::into);
            character.ok_or_else(|| error!(Range, "no character has the code {}", a[0].brief()))
        },
    ),
    Builtin::pure(
        "letter? character",
        "Whether it is alphabetic, in any script.",
        |a, _| Ok(a[0].character()?.is_alphabetic().into()),
    ),
    Builtin::pure(
        "digit? character",
        "Whether it is one of 0 to 9.",
        |a, _| Ok(a[0].character()?.is_ascii_digit().into()),
    ),
    Builtin::pure("space? character", "Whether it is white space.", |a, _| {
        Ok(a[0].character()?.is_whitespace().into())
    }),
];

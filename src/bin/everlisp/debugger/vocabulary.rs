//! The names of the debugger's commands, and their help.

use everlisp::Direction::{self, Backward, Forward};

/// Each command's name, its short form, its argument and what it does. The first five also go in
/// reverse.
const COMMANDS: [(&str, &str, &str, &str); 21] = [
    ("step", "s", "[N]", "to the next expression, into calls"),
    ("next", "n", "[N]", "to the next expression, over calls"),
    (
        "finish",
        "f",
        "",
        "out of the function, showing what it returns",
    ),
    ("continue", "c", "", "to a breakpoint, an error or the end"),
    (
        "watch",
        "w",
        "FORM",
        "to the next change of a variable or a form",
    ),
    (
        "break",
        "b",
        "[PLACE [if FORM]]",
        "stop at LINE, FILE:LINE or FUNCTION; without a place, list the breakpoints",
    ),
    ("delete", "d", "[PLACE]", "remove a breakpoint, or all"),
    ("catch", "", "[on|off]", "stop at errors that a try catches"),
    ("seek", "", "STEP", "to a step by its number"),
    (
        "print",
        "p",
        "FORM",
        "the form's value here; changes nothing",
    ),
    ("locals", "", "", "the function's variables"),
    ("backtrace", "bt", "", "the calls in progress"),
    ("up", "u", "[N]", "look at the caller"),
    ("down", "", "[N]", "look at the callee again"),
    (
        "frame",
        "",
        "[N]",
        "look at a call by its number in the backtrace",
    ),
    (
        "calls",
        "",
        "[N]",
        "the tree of calls within N (20) steps, with arguments and results",
    ),
    ("list", "l", "", "the source around here"),
    (
        "set",
        "",
        "PLACE FORM",
        "go on in a new branch, in which a variable has another value",
    ),
    (
        "branch",
        "",
        "[N]",
        "go to a branch; without a number, list them",
    ),
    ("help", "h", "", "this list"),
    ("quit", "q", "", "leave the debugger"),
];
const REVERSIBLE: usize = 5;

pub fn command_names() -> Vec<String> {
    let reversed = COMMANDS[..REVERSIBLE]
        .iter()
        .map(|(name, ..)| format!("reverse-{name}"));
    COMMANDS
        .iter()
        .map(|(name, ..)| (*name).to_owned())
        .chain(reversed)
        .collect()
}

/// Whether the command of this name also goes in reverse.
pub fn is_reversible(name: &str) -> bool {
    COMMANDS[..REVERSIBLE]
        .iter()
        .any(|command| command.0 == name)
}

/// What follows the command of this name.
pub fn arguments_of(name: &str) -> &'static str {
    COMMANDS
        .iter()
        .find(|command| command.0 == name)
        .map_or("", |command| command.2)
}

/// A command's full name and its direction.
pub fn recognise(word: &str) -> Option<(&'static str, Direction)> {
    let among = |commands: &[(&'static str, &str, &str, &str)], word: &str| {
        let is_meant = |(name, short, ..): &&(&str, &str, &str, &str)| {
            !word.is_empty() && (*name == word || *short == word)
        };
        commands.iter().find(is_meant).map(|(name, ..)| *name)
    };
    let reversed = || {
        among(
            &COMMANDS[..REVERSIBLE],
            word.strip_prefix("reverse-")
                .or_else(|| word.strip_prefix('r'))?,
        )
    };
    among(&COMMANDS, word)
        .map(|name| (name, Forward))
        .or_else(|| Some((reversed()?, Backward)))
}

pub fn help() -> String {
    let rows = COMMANDS.map(|(name, short, argument, help)| {
        format!("{:25}{short:4}{help}", format!("{name} {argument}"))
    });
    let reverse = "reverse-step, reverse-next, reverse-finish, reverse-continue and reverse-watch \
                   (rs, rn, rf, rc, rw) go backwards; an empty line moves again";
    [
        &rows[..REVERSIBLE].join("\n"),
        reverse,
        &rows[REVERSIBLE..].join("\n"),
    ]
    .join("\n")
}

//! The builtin functions, with one file for each topic and one table row for each function.
//!
//! A row gives the usage, the text for the manual and the implementation. In its closure, `a` is
//! the slice of arguments, and `m` is the meter for a pure builtin or the machine for any other.
//! The number of arguments is checked against the usage before the call, so an implementation can
//! index the required ones. `.sx()` marks a builtin of the sx language, whose name is a constant.

mod bits;
mod bytes;
mod characters;
mod collections;
mod comparisons;
mod coroutines;
mod environments;
mod errors;
mod evaluation;
mod format;
mod functions;
mod generators;
mod lists;
mod loops;
mod macros;
mod modules;
mod numbers;
mod output;
mod paths;
mod patterns;
mod prebind;
mod predicates;
mod properties;
mod sequences;
mod strings;
mod symbols;

use std::collections::HashMap;
use std::sync::LazyLock;

pub(crate) use environments::current_environment;
pub(crate) use evaluation::{EXECUTOR, evaluate_in};
pub(crate) use functions::FINISHES;
#[cfg(feature = "testing")]
pub(crate) use generators::draw_shown;
pub(crate) use prebind::{expand_all, prebind};
pub(crate) use symbols::find_package;

use crate::expr::pattern;
use crate::parse;
use crate::read::{LIST_LITERAL, MAP_LITERAL};
use crate::value::{Builtin, SET_IN, Value};

/// The builtins of the main language under their headings in the manual.
pub(crate) static TOPICS: [(&str, &[&[Builtin]]); 18] = [
    ("Special forms", &parse::TABLES),
    ("Macros", &[macros::MACROS]),
    ("Equality and types", &[predicates::PREDICATES]),
    ("Order", &[comparisons::COMPARISONS]),
    ("Numbers", &[numbers::NUMBERS, bits::BITS]),
    (
        "Lists",
        &[
            lists::LISTS,
            parse::CONSTRUCTORS.split_at(2).0,
            lists::ACCESSORS,
        ],
    ),
    ("Sequences", &[sequences::SEQUENCES]),
    ("Calling a function on each item", &[functions::FUNCTIONS]),
    ("Vectors and maps", &[collections::COLLECTIONS]),
    ("Paths", &[std::slice::from_ref(&SET_IN), paths::PATHS]),
    (
        "Text",
        &[strings::STRINGS, format::FORMAT, characters::CHARACTERS],
    ),
    ("Bytes", &[bytes::BYTES]),
    ("Symbols and packages", &[symbols::SYMBOLS]),
    ("Output and errors", &[output::OUTPUT, errors::ERRORS]),
    ("Evaluation and frames", &[evaluation::EVALUATION]),
    ("Coroutines", &[coroutines::COROUTINES]),
    (
        "Environments and modules",
        &[
            environments::ENVIRONMENTS,
            patterns::PATTERNS,
            modules::MODULES,
        ],
    ),
    (
        "Tests and properties",
        &[properties::PROPERTIES, generators::GENERATORS],
    ),
];

/// The forms that `(import :syntax)` binds. Binding them from the start would change the meaning of
/// a program that uses one of their names before it defines it.
static SYNTAX: [&Builtin; 3] = [&parse::MATCH, &loops::FOR, &parse::THREAD];

/// Every builtin that the main language binds.
pub(crate) fn all() -> impl Iterator<Item = &'static Builtin> {
    TOPICS
        .iter()
        .flat_map(|(_, tables)| tables.iter().copied().flatten())
}

/// Finds a builtin by name, whether the main language binds it or only expansions use it.
pub(crate) fn find(name: &str) -> Option<&'static Builtin> {
    static BY_NAME: LazyLock<HashMap<&str, &Builtin>> = LazyLock::new(|| {
        let unbound = [
            &LIST_LITERAL,
            &MAP_LITERAL,
            &parse::CALL,
            &parse::LET_TEMPORARY,
            &parse::CONSTRUCTORS[2],
            &crate::compute::TEMPLATE_LITERAL,
            &pattern::PART,
            &pattern::FITS,
        ];
        all()
            .chain(unbound)
            .chain(SYNTAX)
            .chain(&parse::MATCH_HELPERS)
            .chain(&loops::LOOP_HELPERS)
            .chain(&properties::TEST_HELPERS)
            .map(|builtin| (builtin.name(), builtin))
            .collect()
    });
    BY_NAME.get(name).copied()
}

/// Builds the form `(name parts...)`. Its head is the builtin itself and not a symbol, so the form
/// keeps its meaning if a program rebinds the name.
pub(crate) fn form(name: &str, parts: impl IntoIterator<Item = Value>) -> Value {
    Value::cons(Value::core(name), Value::list(parts))
}

pub(crate) fn quoted(value: impl Into<Value>) -> Value {
    form("quote", [value.into()])
}

impl Value {
    /// A function or special form of the main language, whatever its name is bound to anywhere.
    ///
    /// The expansion of a [host form](crate::Environment::register_form) can put one at the head of
    /// a list, so that it works in any root and under any rebinding.
    pub fn builtin_named(name: &str) -> Option<Self> {
        all()
            .chain([&parse::CALL])
            .chain(SYNTAX)
            .find(|builtin| builtin.name() == name)
            .map(Builtin::value)
    }

    /// The builtin with this name, which must exist. Unlike [`Self::builtin_named`], this also
    /// finds all the builtins that only expansions use.
    pub(crate) fn core(name: &str) -> Self {
        debug_assert!(find(name).is_some(), "there is no builtin named {name}");
        find(name).map_or(Self::UNDEFINED, Builtin::value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const INTRODUCTION: &str = "# Builtins

This page is made from the tables in the source; `,doc NAME` at the REPL shows one row. \
A part in `[ ]` is optional, and one
followed by `...` repeats. A star marks the builtins of sx, which are \
[constants](language.md#names). `T`, `NIL` and `UNDEFINED`
are constants too, and `pi` is read-only. A *sequence* is a list or a vector, and a function \
that gives a list
for a list gives a vector for a vector.
";

    fn page() -> String {
        let row = |builtin: &Builtin| {
            format!(
                "| `({})`{} | {} |\n",
                builtin.usage,
                if builtin.constant { " *" } else { "" },
                builtin.doc.replace('`', "\\`")
            )
        };
        let section = |heading: &str, builtins: &mut dyn Iterator<Item = &Builtin>| {
            let rows: String = builtins.map(row).collect();
            format!("\n## {heading}\n\n| Usage | Meaning |\n|---|---|\n{rows}")
        };
        let mut page = INTRODUCTION.to_owned();
        for (heading, tables) in TOPICS {
            page += &section(heading, &mut tables.iter().copied().flatten());
        }
        page + &section("After `(import :syntax)`", &mut SYNTAX.into_iter())
    }

    #[test]
    fn the_manual_lists_the_tables() {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/builtins.md");
        if std::env::var_os("UPDATE_GOLDEN").is_some() {
            std::fs::write(path, page()).unwrap();
        }
        assert!(
            std::fs::read_to_string(path).unwrap() == page(),
            "docs/builtins.md is out of date; UPDATE_GOLDEN=1 rewrites it"
        );
    }

    /// A saved file refers to a builtin by its name, so names must be unique.
    #[test]
    fn each_name_is_that_of_one_builtin() {
        all().for_each(|builtin| {
            assert!(
                std::ptr::eq(find(builtin.name()).unwrap(), builtin),
                "{builtin:?}"
            );
        });
        assert_eq!(EXECUTOR.name(), "execute-expression");
    }
}

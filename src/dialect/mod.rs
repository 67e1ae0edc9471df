//! Other languages that run on the same pipeline.
//!
//! A dialect is a root layer and a few settings. Its special forms work like those of a host: each
//! is a function that rewrites the parts of a form into the main language's forms. Its scopes are
//! first-class frames, which makes it slower than the main language. Snapshots, limits and the
//! debugger work for it with no extra code.

mod application;
mod beagle;
mod chrysalisp;
mod lisp_rs;

use std::str::FromStr;
use std::sync::OnceLock;

use crate::compute::Language;
use crate::environment::{Environment, standard_language, standard_state};
use crate::error::{Error, Result, error};
use crate::parse::Grammar;
use crate::state::{Layer, State};
use crate::value::{Access, Builtin, Repr, Symbol, Value};

/// A language that everlisp runs.
///
/// ```
/// # use everlisp::Dialect;
/// let mut env = Dialect::Beagle.environment();
/// let value = env.eval(r#"[(neg 2) (cdr "wolf")]"#)?;
/// assert_eq!(env.print(&value)?, r#"[-2 "olf"]"#);
/// # Ok::<(), everlisp::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Dialect {
    /// The main language.
    #[default]
    Everlisp,
    /// Beagle: lexical scope, floats, and special forms as run-time values.
    Beagle,
    /// lisp-rs: integers, sequences and dynamic scope.
    LispRs,
    /// ChrysaLisp: first-class environments, dynamic scope and prebinding.
    ChrysaLisp,
}

/// What makes up a dialect.
struct Definition {
    name: &'static str,
    language: fn() -> Language,
    state: fn() -> State,
    /// The builtins that the dialect adds, including helpers that are bound to no name.
    builtins: &'static [&'static [Builtin]],
}

static EVERLISP: Definition = Definition {
    name: "everlisp",
    language: standard_language,
    state: standard_state,
    builtins: &[&application::HELPERS],
};

impl Dialect {
    /// Every dialect, the main language first.
    pub const ALL: &[Self] = &[Self::Everlisp, Self::Beagle, Self::LispRs, Self::ChrysaLisp];

    fn definition(self) -> &'static Definition {
        match self {
            Self::Everlisp => &EVERLISP,
            Self::Beagle => &beagle::DEFINITION,
            Self::LispRs => &lisp_rs::DEFINITION,
            Self::ChrysaLisp => &chrysalisp::DEFINITION,
        }
    }

    /// The name that `--dialect` and [`FromStr`] take.
    pub fn name(self) -> &'static str {
        self.definition().name
    }

    /// A new environment for this language. It is O(1) after the first.
    pub fn environment(self) -> Environment {
        static FRESH: [OnceLock<Environment>; Dialect::ALL.len()] = [const { OnceLock::new() }; _];
        let Definition {
            name,
            language,
            state,
            ..
        } = self.definition();
        FRESH[self as usize]
            .get_or_init(|| Environment::speaking(Language { name, ..language() }, state()))
            .clone()
    }
}

impl FromStr for Dialect {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let names = || {
            Self::ALL
                .iter()
                .map(|dialect| dialect.name())
                .collect::<Vec<_>>()
                .join(", ")
        };
        Self::ALL
            .iter()
            .copied()
            .find(|dialect| dialect.name() == name)
            .ok_or_else(|| error!(Range, "there is no dialect {name}; there are {}", names()))
    }
}

impl Environment {
    /// The language of this environment.
    pub fn dialect(&self) -> Dialect {
        self.settings.language.name.parse().unwrap_or_default()
    }
}

/// Every builtin that a dialect adds, with the name of that dialect.
fn own_builtins() -> impl Iterator<Item = (&'static str, &'static Builtin)> {
    let definitions = Dialect::ALL.iter().map(|dialect| dialect.definition());
    definitions.flat_map(|definition| {
        definition
            .builtins
            .iter()
            .copied()
            .flatten()
            .map(|builtin| (definition.name, builtin))
    })
}

/// The name under which a builtin is saved. One that a dialect adds has the dialect's name in
/// front, as in `beagle car`.
pub(crate) fn saved_name(builtin: &'static Builtin) -> String {
    let dialect = own_builtins().find(|(_, own)| std::ptr::eq(*own, builtin));
    dialect.map_or_else(
        || builtin.name().to_owned(),
        |(dialect, _)| format!("{dialect} {}", builtin.name()),
    )
}

/// The inverse of [`saved_name`].
pub(crate) fn saved_builtin(saved: &str) -> Option<&'static Builtin> {
    match saved.split_once(' ') {
        Some(wanted) => own_builtins()
            .find(|(dialect, builtin)| (*dialect, builtin.name()) == wanted)
            .map(|(_, builtin)| builtin),
        None => crate::builtins::find(saved),
    }
}

/// The settings that the three other dialects share: variables are found by name in frames, and
/// `list_rule` rewrites lists in place of the parser's usual rules.
fn by_name(list_rule: &'static Builtin) -> Language {
    Language {
        grammar: Grammar {
            scopes_by_name: true,
            list_rule: Some(list_rule.value()),
            top_rule: None,
        },
        ..standard_language()
    }
}

/// A root layer that binds the builtins as variables, so that a program can assign to them.
fn open_root(builtins: impl IntoIterator<Item = &'static Builtin>) -> Layer {
    let mut root = Layer::default();
    builtins.into_iter().for_each(|builtin| {
        root.table.bind(
            Symbol::new(builtin.name()),
            builtin.value(),
            Access::Variable,
        );
    });
    root
}

/// Builds a call whose head is the builtin itself, so that no rebinding affects it.
fn call(builtin: &'static Builtin, arguments: impl IntoIterator<Item = Value>) -> Value {
    Value::cons(builtin.value(), Value::list(arguments))
}

fn boolean(truth: bool) -> Value {
    Value(if truth { Repr::True } else { Repr::False })
}

/// Returns the value if it is a boolean, and a type error otherwise.
fn only_boolean(value: &Value) -> Result<Value> {
    if value.type_name() == "boolean" {
        Ok(value.clone())
    } else {
        Err(value.unexpected("true or false"))
    }
}

fn integers(values: &[Value]) -> Result<Vec<i64>> {
    values
        .iter()
        .try_for_each(|value| value.clamped_integer().map(drop))?;
    values
        .iter()
        .map(|value| {
            value
                .to()
                .map_err(|_| error!(Arithmetic, "{} does not fit in 64 bits", value.brief()))
        })
        .collect()
}

/// Folds 64-bit integers from the left.
fn arithmetic(values: &[Value], operate: fn(i64, i64) -> Option<i64>) -> Result<Value> {
    let failure = |b| {
        error!(
            Arithmetic,
            "{}",
            if b == 0 {
                "division by zero"
            } else {
                "the result does not fit in 64 bits"
            }
        )
    };
    let numbers = integers(values)?;
    numbers[1..]
        .iter()
        .try_fold(numbers[0], |a, &b| operate(a, b).ok_or_else(|| failure(b)))
        .map(Value::from)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_builtin_is_found_again_by_its_saved_name() {
        own_builtins().for_each(|(_, builtin)| {
            assert!(
                std::ptr::eq(saved_builtin(&saved_name(builtin)).unwrap(), builtin),
                "{builtin:?}"
            );
        });
    }

    #[test]
    fn each_builtin_of_each_root_is_loaded_as_itself() {
        for environment in Dialect::ALL.iter().map(|dialect| dialect.environment()) {
            let slots = environment
                .state
                .globals
                .layers()
                .flat_map(|layer| layer.table.unordered());
            for builtin in slots.filter_map(|(_, slot)| slot.value.builtin()) {
                let loaded = saved_builtin(&saved_name(builtin));
                assert!(
                    loaded.is_some_and(|loaded| std::ptr::eq(loaded, builtin)),
                    "{builtin:?}"
                );
            }
        }
    }
}

//! The root layer of the main language, which holds its builtins.

use std::sync::LazyLock;

use triomphe::Arc;

use super::Environment;
use crate::builtins;
use crate::compute::Language;
use crate::error::{Result, error};
use crate::parse::Grammar;
use crate::state::{Layer, State};
use crate::value::{Access, Builtin, Notation, Symbol, Value};

pub(crate) fn standard_language() -> Language {
    Language {
        name: "everlisp",
        notation: Notation::STANDARD,
        grammar: Grammar::default(),
        nothing: Value::NIL,
        executor: builtins::EXECUTOR.value(),
        replaceable: &[],
    }
}

type Binding = (&'static str, Value, Access);

/// The builtins and `pi`.
fn library() -> impl Iterator<Item = Binding> {
    let binding = |builtin: &'static Builtin| {
        let access = match builtin.constant {
            true => Access::Constant,
            false => Access::ReadOnly,
        };
        (builtin.name(), builtin.value(), access)
    };
    let pi = ("pi", std::f64::consts::PI.into(), Access::ReadOnly);
    builtins::all().map(binding).chain([pi])
}

/// Makes a state whose frozen root layer holds `T`, `NIL`, `UNDEFINED` and these bindings, with an
/// empty layer over it for the program's definitions.
fn state_with(bindings: impl Iterator<Item = Binding>) -> State {
    let nil = Symbol::new("NIL");
    let mut root = Layer::default();
    for (name, value) in [
        (Symbol::T, Value::TRUE),
        (nil, Value::NIL),
        (Symbol::new("UNDEFINED"), Value::UNDEFINED),
    ] {
        root.table.bind(name, value, Access::Constant);
    }
    for (name, value, access) in bindings {
        root.table.bind(Symbol::new(name), value, access);
    }
    root.frozen = true;
    let mut state = State::new(Layer::child(&Arc::new(root)));
    state
        .own_mut(Symbol::T)
        .bind(Symbol::T, Value::TRUE, Access::Constant);
    state.own_mut(nil).bind(nil, Value::NIL, Access::Constant);
    state
}

pub(crate) fn standard_state() -> State {
    state_with(library())
}

pub(super) fn standard() -> Environment {
    static STANDARD: LazyLock<Environment> =
        LazyLock::new(|| Environment::speaking(standard_language(), standard_state()));
    STANDARD.clone()
}

impl Environment {
    /// An environment whose root holds only the named builtins, besides `T`, `NIL` and `UNDEFINED`.
    /// Special forms count as builtins, `quote` and `quasiquote` included.
    ///
    /// ```
    /// # use everlisp::{Environment, ErrorKind};
    /// let mut env = Environment::with_builtins(["if", "<", "+"])?;
    /// assert_eq!(env.eval("(if (< 1 2) (+ 1 2))")?, 3);
    /// assert_eq!(env.eval("(eval 1)").unwrap_err().kind(), ErrorKind::Unbound);
    /// # Ok::<(), everlisp::Error>(())
    /// ```
    pub fn with_builtins<'a>(names: impl IntoIterator<Item = &'a str>) -> Result<Self> {
        let find = |name| {
            library()
                .find(|(own, ..)| *own == name)
                .ok_or_else(|| error!(Unbound, "there is no builtin named {name}"))
        };
        let chosen = names.into_iter().map(find).collect::<Result<Vec<_>>>()?;
        Ok(Self::speaking(
            standard_language(),
            state_with(chosen.into_iter()),
        ))
    }
}

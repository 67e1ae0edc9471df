//! What leads from one version to the next: source text, a call, a command or a commit.

use std::sync::{Arc, OnceLock};

use crate::environment::Environment;
use crate::error::{Result, Source};
use crate::state::{Store, unbound};
use crate::value::Value;

/// How much of each part of a call its text shows.
const PART_BYTES: usize = 200;

#[derive(Clone)]
pub(super) enum Input {
    Source(Source),
    Call(Arc<HostCall>),
    /// The host made the state, and gave it this label.
    Commit(Box<str>),
}

/// A call that the host made.
pub(super) struct HostCall {
    pub callee: Callee,
    pub arguments: Box<[Value]>,
    /// The store before the call. It tells a file which first values of cells a replay may need.
    pub store: Store,
    text: OnceLock<String>,
}

#[derive(Clone)]
pub(super) enum Callee {
    /// A function, or the symbol of a global one.
    Function(Value),
    Command(Box<str>),
}

impl Input {
    pub fn call<T: Into<Value>>(
        callee: Callee,
        arguments: impl IntoIterator<Item = T>,
        store: &Store,
    ) -> Self {
        Self::Call(Arc::new(HostCall {
            callee,
            arguments: arguments.into_iter().map(T::into).collect(),
            store: store.clone(),
            text: OnceLock::new(),
        }))
    }

    pub fn text(&self) -> &str {
        match self {
            Self::Source(source) => source.text(),
            Self::Call(call) => call.text.get_or_init(|| call.describe()),
            Self::Commit(label) => label,
        }
    }

    /// Does what the input says. A commit has no code to run.
    pub fn apply(&self, environment: &mut Environment) -> Result<Value> {
        match self {
            Self::Source(source) => environment.eval(source.clone()),
            Self::Call(call) => call.apply(environment),
            Self::Commit(_) => Ok(Value::UNDEFINED),
        }
    }
}

impl HostCall {
    fn apply(&self, environment: &mut Environment) -> Result<Value> {
        let function = match &self.callee {
            Callee::Command(name) => return environment.run(name, &self.arguments),
            Callee::Function(function) => match function.to_symbol() {
                Some(name) if !name.is_keyword() => {
                    environment.global(name).ok_or_else(|| unbound(name))?
                }
                _ => function.clone(),
            },
        };
        environment.call(&function, &self.arguments)
    }

    fn describe(&self) -> String {
        let callee = match &self.callee {
            Callee::Function(function) => format!("{function:.PART_BYTES$}"),
            Callee::Command(name) => name.to_string(),
        };
        let arguments = self
            .arguments
            .iter()
            .map(|argument| format!(" {argument:.PART_BYTES$}"));
        format!("({callee}{})", arguments.collect::<Vec<_>>().concat())
    }
}

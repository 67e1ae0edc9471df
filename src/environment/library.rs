//! Groups of host functions, which a crate can hand out.

use std::fmt;

use super::Environment;
use crate::compute::{AsyncHostFn, Erased, HostFn, Purity, host_function};
use crate::error::Result;
use crate::value::{HostObject, ObjectType, Role, Value};

/// Host functions with their documentation, and the constants, commands and types that go with
/// them. One library can be [installed](Environment::install) in any number of environments.
///
/// ```
/// # use everlisp::{Environment, Library};
/// fn geometry() -> Library {
///     Library::new()
///         .constant("tau", std::f64::consts::TAU)
///         .pure_function(
///             "area width [height]",
///             "The area of a rectangle, or of a square.",
///             |width: i64, height: Option<i64>| width * height.unwrap_or(width),
///         )
/// }
///
/// let mut env = Environment::new();
/// env.install(&geometry())?;
/// assert_eq!(env.eval("(area 3)")?, 9);
/// assert_eq!(
///     env.eval("area")?.documentation().unwrap(),
///     "(area width [height])\nThe area of a rectangle, or of a square.",
/// );
/// # Ok::<(), everlisp::Error>(())
/// ```
///
/// The first word of a `usage` is the function's name. The rest is for people to read, with the
/// `help`, in [`Value::documentation`] and from `,doc`.
#[derive(Clone, Default)]
#[must_use]
pub struct Library {
    entries: Vec<Entry>,
}

#[derive(Clone)]
enum Entry {
    Function(Box<str>, Value),
    Constant(Box<str>, Value),
    Command(Box<str>, Value),
    Type(ObjectType),
}

impl Library {
    /// An empty library.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a function, as [`Environment::register`] does.
    pub fn function<S>(self, usage: &str, help: &str, function: impl HostFn<S>) -> Self {
        self.documented(usage, help, Role::Function, Purity::Effectful, |name| {
            function.erase(name)
        })
    }

    /// Adds a function, as [`Environment::register_pure`] does.
    pub fn pure_function<S>(self, usage: &str, help: &str, function: impl HostFn<S>) -> Self {
        self.documented(usage, help, Role::Function, Purity::Pure, |name| {
            function.erase(name)
        })
    }

    /// Adds a function, as [`Environment::register_async`] does.
    pub fn async_function<S>(self, usage: &str, help: &str, function: impl AsyncHostFn<S>) -> Self {
        self.documented(usage, help, Role::Function, Purity::Async, |name| {
            function.erase(name)
        })
    }

    /// Adds a special form, as [`Environment::register_form`] does.
    pub fn form<S>(self, usage: &str, help: &str, expand: impl HostFn<S>) -> Self {
        self.documented(usage, help, Role::Special, Purity::Effectful, |name| {
            expand.erase(name)
        })
    }

    /// Adds a constant, as [`Environment::bind_constant`] does.
    pub fn constant(self, name: &str, value: impl Into<Value>) -> Self {
        self.with(Entry::Constant(name.into(), value.into()))
    }

    /// Adds a command, as [`Environment::register_command`] does.
    pub fn command<S>(self, name: &str, command: impl HostFn<S>) -> Self {
        let command = host_function(name, Role::Function, Purity::Effectful, command);
        self.with(Entry::Command(name.into(), command))
    }

    /// Adds a type of object, as [`Environment::register_type`] does.
    pub fn object_type<T: HostObject>(self) -> Self {
        self.with(Entry::Type(ObjectType::of::<T>()))
    }

    fn documented(
        self,
        usage: &str,
        help: &str,
        role: Role,
        purity: Purity,
        erase: impl FnOnce(&str) -> Erased,
    ) -> Self {
        let name = usage.split_whitespace().next().unwrap_or_default();
        let documentation = Some(format!("({usage})\n{help}").into());
        let function = erase(name).into_value(name, documentation, role, purity);
        self.with(Entry::Function(name.into(), function))
    }

    fn with(mut self, entry: Entry) -> Self {
        self.entries.push(entry);
        self
    }
}

impl fmt::Debug for Library {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = self.entries.iter().map(|entry| match entry {
            Entry::Function(name, _) | Entry::Constant(name, _) | Entry::Command(name, _) => name,
            Entry::Type(object_type) => (object_type.name)(),
        });
        f.debug_list().entries(names).finish()
    }
}

impl Environment {
    /// Adds all that a library has, or nothing if any part is refused.
    pub fn install(&mut self, library: &Library) -> Result<()> {
        let mut extended = self.clone();
        for entry in library.entries.iter().cloned() {
            match entry {
                Entry::Function(name, function) => extended.bind_function(&name, function)?,
                Entry::Constant(name, value) => {
                    extended.bind_constant(&name, value)?;
                    extended.check_spelling(&name);
                }
                Entry::Command(name, command) => extended.add_command(&name, command)?,
                Entry::Type(object_type) => extended.add_types(&[object_type])?,
            }
        }
        *self = extended;
        Ok(())
    }
}

//! What the host adds to an environment: functions, forms, limits, hooks, output and the loader.

use std::io::Write;
use std::sync::Arc;

use super::Environment;
use crate::compute::{AsyncHostFn, Hooks, HostFn, Purity, host_function};
use crate::error::{Result, Source, error};
use crate::limits::{Interrupt, Limits};
use crate::value::{Role, Value};

impl Environment {
    /// Binds a name to a Rust closure. See [`HostFn`] for the closures that fit.
    ///
    /// The function may have effects: a [`Recording`](crate::Recording) calls it once and remembers
    /// the result. If it panics, the evaluation fails with a host error.
    ///
    /// ```
    /// # use everlisp::{Context, Environment, Rest, Value};
    /// let mut env = Environment::new();
    /// env.register("parse-port", |text: String| text.parse::<u16>())?;
    /// env.register("sum", |Rest(numbers): Rest<f64>| numbers.iter().sum::<f64>())?;
    /// env.register("twice", |lisp: &mut Context, f: Value, x: Value| {
    ///     let once = lisp.call(&f, [x])?;
    ///     lisp.call(&f, [once])
    /// })?;
    /// assert_eq!(env.eval(r#"(twice (lambda (x) (sum x x)) (parse-port "20"))"#)?, 80);
    /// # Ok::<(), everlisp::Error>(())
    /// ```
    pub fn register<S>(&mut self, name: &str, function: impl HostFn<S>) -> Result<()> {
        self.bind_function(
            name,
            host_function(name, Role::Function, Purity::Effectful, function),
        )
    }

    /// Binds a name to a Rust closure whose result depends on its parameters alone, and that
    /// changes nothing but the objects among them. Unlike a function from
    /// [`register`](Self::register), it is not recorded but called again. If it takes no object and
    /// no context, and its layer is [frozen](Self::freeze), reworking may call it ahead of time.
    pub fn register_pure<S>(&mut self, name: &str, function: impl HostFn<S>) -> Result<()> {
        self.bind_function(
            name,
            host_function(name, Role::Function, Purity::Pure, function),
        )
    }

    /// Binds a name to a Rust closure that returns a future. See [`AsyncHostFn`] for those that
    /// fit.
    ///
    /// Scripts call it like any function, under [`eval_async`](Self::eval_async). A
    /// [`Run`](crate::Run) that calls it waits, with a list of the function and its arguments as
    /// the request. Under plain `eval`, in a macro or in a callback from a host function, it is an
    /// error.
    pub fn register_async<S>(&mut self, name: &str, function: impl AsyncHostFn<S>) -> Result<()> {
        let function = function
            .erase(name)
            .into_value(name, None, Role::Function, Purity::Async);
        self.bind_function(name, function)
    }

    /// Binds a name to a special form. When a form is parsed, `expand` gets its parts unevaluated,
    /// and gives the form to parse in its place.
    ///
    /// ```
    /// # use everlisp::{Environment, Value};
    /// let mut env = Environment::new();
    /// env.register_form("if-not", |test: Value, then: Value, otherwise: Value| {
    ///     (Value::builtin_named("if"), test, otherwise, then)
    /// })?;
    /// assert_eq!(env.eval("(if-not () 1 (error))")?, 1);
    /// # Ok::<(), everlisp::Error>(())
    /// ```
    pub fn register_form<S>(&mut self, name: &str, expand: impl HostFn<S>) -> Result<()> {
        self.bind_function(
            name,
            host_function(name, Role::Special, Purity::Effectful, expand),
        )
    }

    /// Names a Rust closure as a command: a function that the host can [`run`](Self::run), and
    /// scripts cannot. A [`Timeline`](crate::Timeline::run) keeps the name and the arguments as an
    /// input.
    pub fn register_command<S>(&mut self, name: &str, command: impl HostFn<S>) -> Result<()> {
        self.add_command(
            name,
            host_function(name, Role::Function, Purity::Effectful, command),
        )
    }

    pub(super) fn add_command(&mut self, name: &str, command: Value) -> Result<()> {
        self.add_types_of(&command)?;
        Arc::make_mut(&mut self.settings_mut().commands).insert(name.into(), command);
        Ok(())
    }

    /// Runs a [command](Self::register_command). Like any evaluation, it changes nothing if it
    /// fails.
    pub fn run<T: Into<Value>>(
        &mut self,
        command: &str,
        arguments: impl IntoIterator<Item = T>,
    ) -> Result<Value> {
        self.call(&self.command(command)?.clone(), arguments)
    }

    pub(crate) fn command(&self, name: &str) -> Result<&Value> {
        let command = self.settings.commands.get(name);
        command.ok_or_else(|| error!(Unbound, "the host has registered no command named {name}"))
    }

    fn add_types_of(&mut self, function: &Value) -> Result<()> {
        self.add_types(
            function
                .host_function()
                .map_or(&[], |host| &host.object_types),
        )
    }

    pub(super) fn bind_function(&mut self, name: &str, function: Value) -> Result<()> {
        self.add_types_of(&function)?;
        self.bind(name, function)?;
        self.check_spelling(name);
        Ok(())
    }

    /// Warns of a name that the reader could never produce. It is no error, because a script can
    /// still reach it through `sym`.
    pub(super) fn check_spelling(&mut self, name: &str) {
        let forms = self.read(name).unwrap_or_default();
        if matches!(&forms[..], [only] if only.as_symbol() == Some(name)) {
            return;
        }
        let warning =
            format!("no script can write the name {name:?}: it does not read as one symbol");
        if cfg!(debug_assertions) {
            // A warning must not fail where there is no standard error.
            let _ = writeln!(std::io::stderr(), "everlisp: {warning}");
        }
        self.settings_mut().warnings.push(warning);
    }

    /// What was doubtful about the functions that have been registered: each name, such as
    /// `math.floor`, that does not read as one symbol. A debug build also writes these to standard
    /// error at once.
    pub fn warnings(&self) -> &[String] {
        &self.settings.warnings
    }

    /// Changes what lists mean, for a language of the host's own. When a list is parsed, `()`
    /// included, `rewrite` gets it and gives the form to parse in its place. Only a list whose head
    /// is a [builtin itself](crate::Value::builtin_named) keeps its usual meaning; `call` makes an
    /// ordinary call.
    pub fn set_list_rule<S>(&mut self, rewrite: impl HostFn<S>) {
        self.settings_mut().language.grammar.list_rule = Some(host_function(
            "the list rule",
            Role::Special,
            Purity::Effectful,
            rewrite,
        ));
    }

    /// The bounds on each evaluation.
    pub fn limits(&self) -> Limits {
        self.settings.limits
    }

    /// Sets the bounds on each evaluation.
    pub fn set_limits(&mut self, limits: Limits) {
        self.settings_mut().limits = limits;
    }

    /// Sets whether evaluation reworks forms. It does by default.
    pub fn set_rework(&mut self, reworks: bool) {
        self.settings_mut().reworks = reworks;
    }

    /// Sets where `print` and `pp` write. Without a sink, output is dropped. If the sink fails, so
    /// does the evaluation: with a host error, or with the [`Error`](crate::Error) that the sink's
    /// error wraps.
    pub fn set_output(
        &mut self,
        sink: impl Fn(&str) -> std::io::Result<()> + Send + Sync + 'static,
    ) {
        self.settings_mut().output = Some(Arc::new(sink));
    }

    /// Sets where `import` gets its files. Without a loader it fails.
    ///
    /// The loader is given the path and the name of the importing source. It must give one file the
    /// same source name however the path is spelled, because that name is how repeats and cycles
    /// are recognised.
    pub fn set_loader(
        &mut self,
        loader: impl Fn(&str, Option<&str>) -> Result<Source> + Send + Sync + 'static,
    ) {
        self.settings_mut().loader = Some(Arc::new(loader));
    }

    /// Sets the hooks that are told of parsing, reworking and calls.
    pub fn set_hooks(&mut self, hooks: impl Hooks + 'static) {
        self.settings_mut().hooks = Some(Arc::new(hooks));
    }

    /// Makes evaluations watch a switch that another thread can trigger.
    pub fn set_interrupt(&mut self, interrupt: Interrupt) {
        self.settings_mut().interrupt = Some(interrupt);
    }
}

//! What the host decides about evaluations. None of it is state, so none of it rewinds.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::observe::Tally;
use crate::bytecode::Lowering;
use crate::error::{Result, Source};
use crate::expr::Expr;
use crate::limits::{Interrupt, Limits};
use crate::parse::Grammar;
use crate::value::{Builtin, Notation, ObjectType, Printer, Symbol, Value};

/// Notifications of what an evaluation does. Each method may stop it by returning an error, which
/// Lisp code can catch unless its kind is [`Limit`](crate::ErrorKind::Limit).
///
/// Hooks slow every evaluation while they are set, and cost nothing otherwise. They are called
/// again when a [`Recording`](crate::Recording) replays.
#[allow(unused_variables)]
pub trait Hooks: Send + Sync {
    /// A form is about to be parsed: a top-level one, or one given to `eval`. Return another to
    /// replace it.
    fn parse(&self, form: &Value) -> Result<Option<Value>> {
        Ok(None)
    }

    /// A form has been parsed.
    fn parsed(&self, form: &Value, expr: &Expr) -> Result<()> {
        Ok(())
    }

    /// An expression has been reworked.
    fn reworked(&self, before: &Expr, after: &Expr) -> Result<()> {
        Ok(())
    }

    /// A function is about to be called. Calls that were folded are not reported, nor are those of
    /// the builtins that have instructions of their own: arithmetic, comparisons, `car`, `cdr` and
    /// their compounds, `cons`, `nth`, `not`, `null?`, `pair?`, `number?` and `symbol?`.
    fn call(&self, function: &Value, arguments: &[Value]) -> Result<()> {
        Ok(())
    }
}

type Output = dyn Fn(&str) -> std::io::Result<()> + Send + Sync;
type Loader = dyn Fn(&str, Option<&str>) -> Result<Source> + Send + Sync;

#[derive(Clone)]
pub(crate) struct Settings {
    pub language: Language,
    pub limits: Limits,
    pub reworks: bool,
    /// Whether code has fusions, and the caches last from one instruction to the next. Only tests
    /// turn this off.
    pub optimises: bool,
    pub output: Option<Arc<Output>>,
    pub loader: Option<Arc<Loader>>,
    pub hooks: Option<Arc<dyn Hooks>>,
    pub interrupt: Option<Interrupt>,
    /// Where to count the instructions that run, for coverage.
    pub tally: Option<Arc<Tally>>,
    /// The host's types of object that a file may hold, by name.
    pub object_types: Arc<BTreeMap<&'static str, ObjectType>>,
    /// The host's commands, by name.
    pub commands: Arc<BTreeMap<Box<str>, Value>>,
    pub warnings: Vec<String>,
}

impl Settings {
    pub fn new(language: Language) -> Self {
        Self {
            language,
            limits: Limits::default(),
            reworks: true,
            optimises: true,
            output: None,
            loader: None,
            hooks: None,
            interrupt: None,
            tally: None,
            object_types: Arc::default(),
            commands: Arc::default(),
            warnings: Vec::new(),
        }
    }

    /// Whether instructions must be run one at a time.
    #[inline]
    pub fn is_plain(&self) -> bool {
        self.hooks.is_some() || !self.optimises
    }

    pub fn lowering(&self) -> Lowering {
        if self.optimises {
            Lowering::Fused
        } else {
            Lowering::Plain
        }
    }
}

/// All that sets a language apart, besides its root binding.
#[derive(Clone)]
pub(crate) struct Language {
    pub name: &'static str,
    pub notation: Notation,
    pub grammar: Grammar,
    /// What the functions on environments give when there is no value.
    pub nothing: Value,
    /// The function that runs a parsed expression.
    pub executor: Value,
    /// The builtins whose names a program may take for itself, and which are therefore not
    /// prebound.
    pub replaceable: &'static [Builtin],
}

impl Language {
    /// Whether a name still has the meaning of a [replaceable](Self::replaceable) builtin.
    pub fn is_replaceable(&self, name: Symbol, meaning: &Value) -> bool {
        let mut builtins = self.replaceable.iter();
        builtins.any(|builtin| meaning.is_builtin(builtin) && builtin.name() == name.name())
    }

    /// The start of a value's printed form, for messages.
    pub fn brief(&self, value: &Value) -> String {
        Printer::shortened(value, self.notation, None, 60)
    }
}

//! The description of a builtin function or special form: its usage, its arity and its Rust code.

use std::fmt;

use super::forward::{ControlFn, EffectFn, SyntaxFn};
use super::number::Operation;
use super::{Repr, Value};
use crate::error::{Error, Result, bail};
use crate::limits::Meter;

/// One row in a table of builtin functions and forms. The help text and the reference come from
/// these.
pub(crate) struct Builtin {
    /// How it is used, without the brackets: the name, then the parameters. A parameter in `[ ]` is
    /// optional, and one followed by `...` repeats.
    pub usage: &'static str,
    pub doc: &'static str,
    pub arity: Arity,
    pub role: Role,
    pub action: Action,
    /// What stands in for a pure builtin that has met a host's object, which only the state can
    /// show. The builtin must leave its arguments in place when it fails for that reason.
    pub with_state: Option<EffectFn>,
    /// The instruction that can stand in for a call.
    pub primitive: Option<Primitive>,
    /// Whether it looks at its caller's variables by name.
    pub reads_frames: bool,
    /// Whether it is bound as a constant, as all of sx's builtins are. Code that has been parsed
    /// then keeps using it even if the name is shadowed later.
    pub constant: bool,
    /// Whether its name stays out of its errors, as it must if only expansions call it.
    pub is_helper: bool,
}

/// A function whose result depends only on its arguments. It may move them out of the slice, but it
/// must leave the first in place until it can no longer fail.
pub(crate) type PureFn = fn(&mut [Value], &mut Meter) -> Result<Value>;

/// The Rust code behind a builtin.
#[derive(Clone, Copy)]
pub(crate) enum Action {
    Pure(PureFn),
    /// A function that reads or changes the state, such as `gensym`.
    Effect(EffectFn),
    /// A function that runs more code, such as `map`. It says what to run, and the machine runs
    /// that on its own stack, so the run can pause in it.
    Control(ControlFn),
    /// `resume` or `yield`, which the machine does itself.
    Switch(Switch),
    /// A special form that the parser turns into a node, such as `if`.
    Syntax(SyntaxFn),
}

#[derive(Clone, Copy)]
pub(crate) enum Switch {
    Resume,
    Yield,
}

/// What a value does at the head of a list. Macros and special forms get their arguments
/// unevaluated.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Function,
    Macro,
    Special,
}

impl Role {
    pub fn type_name(self) -> &'static str {
        match self {
            Self::Function => "function",
            Self::Macro => "macro",
            Self::Special => "special",
        }
    }
}

/// The builtins that the compiler treats specially, mostly by replacing a call with an instruction.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Primitive {
    Arithmetic(Operation),
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Equal,
    Not,
    IsNil,
    IsPair,
    IsNumber,
    IsSymbol,
    Identical,
    /// `cadr` and its like. The bits are the steps, lowest first, with 0 for `car` and 1 for `cdr`,
    /// and a final 1 marks the end. `cadr` takes the `cdr` and then the `car`, so it is `0b101`.
    Cxr(u8),
    Car,
    Cdr,
    Cons,
    Nth,
    /// `vset!`, which also assigns to its first argument.
    Assigning,
    /// `map` or a fold, which only unpacks the list that is its last argument.
    Iterating,
    ListToVector,
    Fits,
    PatternPart,
    LoopItem,
}

/// How many arguments a function takes. `max` is `usize::MAX` if there is no upper bound.
#[derive(Clone, Copy)]
pub(crate) struct Arity {
    pub min: usize,
    pub max: usize,
}

impl Arity {
    pub const fn new(required: usize, has_rest: bool) -> Self {
        Self {
            min: required,
            max: if has_rest { usize::MAX } else { required },
        }
    }

    /// Counts the parameters in a usage text. For example, `f a [b]` takes one or two arguments,
    /// and `f a b...` takes one or more. A group in round brackets is one parameter.
    const fn of_usage(usage: &str) -> Self {
        let bytes = usage.as_bytes();
        let mut arity = Self::new(0, false);
        let mut at = 0;
        let mut depth = 0;
        let mut is_optional = false;
        while at < bytes.len() {
            match bytes[at] {
                b'(' => depth += 1,
                b')' => depth -= 1,
                b' ' if depth == 0 => {
                    is_optional = bytes[at + 1] == b'[';
                    arity.min += !is_optional as usize;
                    arity.max = arity.max.saturating_add(1);
                }
                b'.' if depth == 0 && bytes[at - 1] != b'.' => {
                    arity.min -= !is_optional as usize;
                    arity.max = usize::MAX;
                }
                _ => {}
            }
            at += 1;
        }
        arity
    }

    #[inline]
    pub fn admits(self, count: usize) -> bool {
        (self.min..=self.max).contains(&count)
    }

    #[inline]
    pub fn check(self, name: &str, count: usize) -> Result<()> {
        if !self.admits(count) {
            bail!(Arity, "{name} takes {self}, but got {count}");
        }
        Ok(())
    }
}

impl fmt::Display for Arity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plural = if self.min == 1 { "" } else { "s" };
        match self.max {
            usize::MAX => write!(f, "at least {} argument{plural}", self.min),
            max if max == self.min => write!(f, "{max} argument{plural}"),
            max => write!(f, "{} to {max} arguments", self.min),
        }
    }
}

impl Builtin {
    const fn new(usage: &'static str, doc: &'static str, action: Action) -> Self {
        let arity = Arity::of_usage(usage);
        Self {
            usage,
            doc,
            arity,
            role: Role::Function,
            action,
            primitive: None,
            with_state: None,
            is_helper: false,
            reads_frames: false,
            constant: false,
        }
    }

    pub const fn pure(usage: &'static str, doc: &'static str, function: PureFn) -> Self {
        Self::new(usage, doc, Action::Pure(function))
    }

    pub const fn effect(usage: &'static str, doc: &'static str, function: EffectFn) -> Self {
        Self::new(usage, doc, Action::Effect(function))
    }

    pub const fn control(usage: &'static str, doc: &'static str, function: ControlFn) -> Self {
        Self::new(usage, doc, Action::Control(function))
    }

    pub const fn switch(usage: &'static str, doc: &'static str, switch: Switch) -> Self {
        Self::new(usage, doc, Action::Switch(switch))
    }

    pub const fn special(usage: &'static str, doc: &'static str, parse: SyntaxFn) -> Self {
        Self::new(usage, doc, Action::Syntax(parse)).acting_as(Role::Special)
    }

    /// Marks one of sx's own builtins, which are constants.
    pub const fn sx(self) -> Self {
        Self {
            constant: true,
            ..self
        }
    }

    pub const fn primitive(self, primitive: Primitive) -> Self {
        Self {
            primitive: Some(primitive),
            ..self
        }
    }

    pub const fn with_state(self, function: EffectFn) -> Self {
        Self {
            with_state: Some(function),
            ..self
        }
    }

    pub const fn reading_frames(self) -> Self {
        Self {
            reads_frames: true,
            ..self
        }
    }

    pub const fn helper(self) -> Self {
        Self {
            is_helper: true,
            ..self
        }
    }

    /// An error of this builtin, with its name in front and its usage.
    #[cold]
    pub fn blame(&self, error: Error) -> Error {
        if self.is_helper {
            error
        } else {
            self.with_usage(error.within(self.name()))
        }
    }

    fn with_usage(&self, error: Error) -> Error {
        error.with_usage(|| Some(format!("({})", self.usage)))
    }

    pub const fn acting_as(self, role: Role) -> Self {
        Self { role, ..self }
    }

    pub fn name(&self) -> &'static str {
        self.usage.split(' ').next().unwrap_or_default()
    }

    #[inline(always)]
    pub fn is_pure_function_of(&self, count: usize) -> bool {
        self.role == Role::Function
            && matches!(self.action, Action::Pure(_))
            && self.arity.admits(count)
    }

    #[inline]
    pub fn check_arity(&self, count: usize) -> Result<()> {
        if self.arity.admits(count) {
            Ok(())
        } else {
            self.arity
                .check(self.name(), count)
                .map_err(|error| self.with_usage(error))
        }
    }

    pub const fn value(&'static self) -> Value {
        Value(Repr::Builtin(self))
    }
}

impl fmt::Debug for Builtin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl Value {
    #[inline]
    pub(crate) fn builtin(&self) -> Option<&'static Builtin> {
        if let Repr::Builtin(builtin) = self.0 {
            Some(builtin)
        } else {
            None
        }
    }

    pub(crate) fn is_builtin(&self, builtin: &Builtin) -> bool {
        self.builtin().is_some_and(|own| std::ptr::eq(own, builtin))
    }
}

//! Errors, and the places in source text that they point at.

mod render;
mod source;

use std::any::Any;
use std::fmt;
use std::sync::Arc;

pub use source::{Location, Source};

/// A result whose error is an everlisp [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, broadly. `try` shows it to Lisp code as a keyword.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The text is not a sequence of values.
    Read,
    /// A special form is malformed.
    Syntax,
    /// A name has no value.
    Unbound,
    /// A constant or a frozen binding was written to.
    Constant,
    /// A value has the wrong type.
    Type,
    /// A call has the wrong number of arguments.
    Arity,
    /// A division by zero, or a result that is not a finite number.
    Arithmetic,
    /// An index, a count or a version is out of range.
    Range,
    /// The program called `error`, or an assertion failed.
    User,
    /// A [limit](crate::Limits) was reached or the run was interrupted. Lisp code cannot catch it.
    Limit,
    /// A host function, the output, the loader or a saved file failed.
    Host,
}

impl ErrorKind {
    pub(crate) const ALL: [Self; 11] = [
        Self::Read,
        Self::Syntax,
        Self::Unbound,
        Self::Constant,
        Self::Type,
        Self::Arity,
        Self::Arithmetic,
        Self::Range,
        Self::User,
        Self::Limit,
        Self::Host,
    ];

    /// The name in lower case, as in `error[type]`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Syntax => "syntax",
            Self::Unbound => "unbound",
            Self::Constant => "constant",
            Self::Type => "type",
            Self::Arity => "arity",
            Self::Arithmetic => "arithmetic",
            Self::Range => "range",
            Self::User => "user",
            Self::Limit => "limit",
            Self::Host => "host",
        }
    }
}

impl fmt::Display for ErrorKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// One line of a backtrace: a Lisp function in progress, and where it has got to.
#[derive(Clone, Debug)]
pub struct Call {
    pub(crate) function: Option<Arc<str>>,
    pub(crate) location: Option<Location>,
    pub(crate) count: usize,
}

impl Call {
    /// The function's name, or `None` for a top-level form.
    pub fn function(&self) -> Option<&str> {
        self.function.as_deref()
    }

    /// The expression that the function is evaluating.
    pub fn location(&self) -> Option<&Location> {
        self.location.as_ref()
    }

    /// How many nested calls this line stands for. Recursion is folded, and so is the middle of a
    /// long backtrace, which becomes one line with the function name `...`.
    pub fn count(&self) -> usize {
        self.count
    }
}

/// A failure, with its kind, its cause, its place in the source and the Lisp calls that led to it.
///
/// It displays as a full report, with the source line underlined. [`message`](Self::message) is the
/// short form.
#[derive(Clone)]
pub struct Error(Box<Details>);

#[derive(Clone)]
struct Details {
    kind: ErrorKind,
    message: String,
    location: Option<Location>,
    backtrace: Vec<Call>,
    usage: Option<String>,
    /// How the data reads, if the message does not tell.
    shown_data: Option<String>,
    cause: Option<Arc<dyn std::error::Error + Send + Sync>>,
    /// Something whose type is defined after this module, such as a Lisp value.
    data: Option<Arc<dyn Any + Send + Sync>>,
    detail: ErrorDetail,
}

/// Facts about an error that callers act on and that its kind does not tell.
#[derive(Clone)]
pub(crate) enum ErrorDetail {
    None,
    /// More text could complete what was being read.
    Incomplete,
    /// This name is not bound, and a similar one may be suggested.
    Missing(Box<str>),
    /// It happened in the arguments of a call whose operator, written here, was not bound when the
    /// call was parsed. The flag says that the call would have run at once.
    InUnknownCall(Box<str>, Option<Location>, bool),
    /// The message has all the hints that it will get.
    Explained,
    /// A pure builtin has met a host's object, and the machine must call it again with the state.
    NeedsState,
    /// The host's code has panicked.
    Panic,
    /// An `assume` has failed, which undoes the running action or else discards the case.
    Rejected,
    /// The case cannot be generated.
    Discarded,
}

impl ErrorDetail {
    /// Whether it says that a test's case or action does not count, and not that it is wrong.
    pub fn is_discard(&self) -> bool {
        matches!(self, Self::Rejected | Self::Discarded)
    }
}

impl Error {
    /// An error for a host function to return.
    #[cold]
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self(Box::new(Details {
            kind,
            message: message.into(),
            location: None,
            backtrace: Vec::new(),
            usage: None,
            shown_data: None,
            cause: None,
            data: None,
            detail: ErrorDetail::None,
        }))
    }

    /// Wraps any error as a [`Host`](ErrorKind::Host) error that keeps it as its
    /// [`source`](std::error::Error::source). An everlisp error passes through unchanged.
    pub fn host(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        match cause.into().downcast::<Self>() {
            Ok(error) => *error,
            Err(cause) => {
                let mut error = Self::new(ErrorKind::Host, cause.to_string());
                error.0.cause = Some(cause.into());
                error
            }
        }
    }

    /// The broad class of the error.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The cause in one sentence, without the location.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The expression that failed, if it came from source text.
    pub fn location(&self) -> Option<&Location> {
        self.0.location.as_ref()
    }

    /// The Lisp calls in progress, innermost first. A tail call leaves no trace of its caller.
    pub fn backtrace(&self) -> &[Call] {
        &self.0.backtrace
    }

    /// How to call the function that was given the wrong type or number of arguments, such as
    /// `(area width height)`.
    pub fn usage(&self) -> Option<&str> {
        self.0.usage.as_deref()
    }

    /// Whether the text ended inside a value, so that a prompt should ask for another line.
    pub fn is_incomplete(&self) -> bool {
        matches!(self.0.detail, ErrorDetail::Incomplete)
    }

    /// Sets the location, unless a more precise one is known already.
    pub(crate) fn at(mut self, location: Option<&Location>) -> Self {
        if self.0.location.is_none() {
            self.0.location = location.cloned();
        }
        self
    }

    /// Sets the location, if there is a new one, in place of any other.
    pub(crate) fn moved_to(mut self, location: Option<Location>) -> Self {
        self.0.location = location.or(self.0.location);
        self
    }

    pub(crate) fn reworded(mut self, reword: impl FnOnce(&str) -> String) -> Self {
        self.0.message = reword(&self.0.message);
        self
    }

    /// Prefixes the message with the name of the function that refused its arguments. User, limit
    /// and unbound errors are left alone, and so is an error that already has a location.
    pub(crate) fn within(self, function: &str) -> Self {
        match self.kind() {
            ErrorKind::User | ErrorKind::Limit | ErrorKind::Unbound => self,
            _ if self.location().is_some() => self,
            _ => self.reworded(|message| format!("{function}: {message}")),
        }
    }

    /// Adds a function's usage, if this is an error of type or count that the function itself has
    /// just made. One from deeper down already has a location.
    #[cold]
    pub(crate) fn with_usage(mut self, usage: impl FnOnce() -> Option<String>) -> Self {
        let is_misuse = matches!(self.kind(), ErrorKind::Type | ErrorKind::Arity);
        if is_misuse && self.location().is_none() && self.usage().is_none() {
            self.0.usage = usage();
        }
        self
    }

    pub(crate) fn showing_data(mut self, shown: Option<String>) -> Self {
        self.0.shown_data = shown;
        self
    }

    pub(crate) fn without_usage(mut self) -> Self {
        self.0.usage = None;
        self
    }

    pub(crate) fn payload<T: Any>(&self) -> Option<&T> {
        self.0.data.as_ref()?.downcast_ref()
    }

    pub(crate) fn with_payload(mut self, payload: impl Any + Send + Sync) -> Self {
        self.0.data = Some(Arc::new(payload));
        self
    }

    pub(crate) fn detail(&self) -> &ErrorDetail {
        &self.0.detail
    }

    pub(crate) fn with_detail(mut self, detail: ErrorDetail) -> Self {
        self.0.detail = detail;
        self
    }

    /// Adds the use of a macro to the backtrace of an error in its body.
    pub(crate) fn expanding(mut self, location: Option<&Location>) -> Self {
        if self
            .0
            .backtrace
            .first()
            .is_some_and(|call| call.function.is_some())
            && self.location().is_some()
        {
            let after_macro = self
                .0
                .backtrace
                .iter()
                .take_while(|call| call.function.is_some())
                .count();
            self.0.backtrace.insert(
                after_macro,
                Call {
                    function: None,
                    location: location.cloned(),
                    count: 1,
                },
            );
        }
        self
    }

    /// Sets the backtrace, unless the error already got one nearer to its origin.
    pub(crate) fn traced(mut self, backtrace: impl FnOnce() -> Vec<Call>) -> Self {
        if self.0.backtrace.is_empty() {
            self.0.backtrace = backtrace();
        }
        self
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.0.cause.as_deref().map(|cause| cause as _)
    }
}

/// Makes an [`Error`] of the named kind from a format string.
macro_rules! error {
    ($kind:ident, $($message:tt)+) => {
        $crate::error::Error::new($crate::error::ErrorKind::$kind, format!($($message)+))
    };
}

/// Returns early with an [`Error`] of the named kind.
macro_rules! bail {
    ($kind:ident, $($message:tt)+) => {
        return Err($crate::error::error!($kind, $($message)+))
    };
}

pub(crate) use {bail, error};

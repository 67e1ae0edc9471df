//! An embeddable Lisp whose whole state is a persistent, immutable value.
//!
//! Copying an [`Environment`] is a snapshot. It is O(1) and misses nothing, not even the variables
//! that closures have captured:
//!
//! ```
//! use everlisp::Environment;
//!
//! let mut env = Environment::new();
//! env.register("tax", |net: i64| net / 5)?;
//! env.eval("(defvar next (let ((n 0)) (lambda () (set! n (+ n 1)))))")?;
//! let before = env.snapshot();
//! assert_eq!(env.eval("(next)")?, 1);
//! env = before; // undo, the closure's n included
//! assert_eq!(env.eval("(next)")?, 1);
//!
//! let form = env.read("(list user (tax 100))")?.remove(0);
//! let parsed = env.parse(&form)?;
//! let page = env.rework(&parsed)?; // once; lowered once too
//! let mut request = env.child(); // per request, on any thread
//! request.bind("user", "Ada")?;
//! assert_eq!(request.compute(&page)?.to_string(), r#"("Ada" 20)"#);
//! # Ok::<(), everlisp::Error>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | evaluate, snapshot, add host functions | [`Environment`], [`Value`], [`Library`] |
//! | make your own Rust state rewind | [`HostObject`] |
//! | keep an undo tree, in memory or on disk | [`Timeline`] |
//! | pause, fork, suspend or save a computation | [`Run`] |
//! | await an evaluation | [`Environment::eval_async`] |
//! | step backwards | [`Recording`] |
//! | run a stranger's code | [`Limits`], [`Interrupt`] |
//! | run Beagle, lisp-rs or ChrysaLisp programs | [`Dialect`] |
//!
//! The feature `cli`, on by default, builds the `everlisp` command; a library user turns it off.
//! `serde` adds conversions for any serde type, and `testing` adds the module of that name.

#![forbid(unsafe_code)]

// Each module uses only those before it, except that `value` and `bytecode` name each other.
mod error;

mod limits;

#[cfg_attr(
    not(feature = "testing"),
    allow(dead_code, unused_imports, reason = "only `testing` starts a case")
)]
mod choices;

mod value;

mod bytecode;

mod read;

mod state;

mod expr;

mod difference;

mod parse;

mod rework;

mod lower;

mod compute;

mod builtins;

mod environment;

mod dialect;

mod format;

mod run;

mod timeline;

#[cfg(feature = "testing")]
pub mod testing;

pub use compute::{AsyncHostFn, Context, CoroutineStatus, Hooks, HostFn, HostResult};
pub use dialect::Dialect;
pub use difference::{ChangedPart, Difference, Place};
pub use environment::{Environment, Library};
pub use error::{Call, Error, ErrorKind, Location, Result, Source};
pub use expr::Expr;
pub use limits::{Interrupt, Limits};
pub use run::{
    Breakpoint, Direction, Ending, Found, Moment, Recording, Run, Search, Status, TracedCall, Watch,
};
pub use timeline::{Timeline, Version};
#[cfg(feature = "serde")]
pub use value::Serde;
pub use value::{Bytes, Codec, FromValue, HostObject, Rest, Value};

/// Makes the Rust examples in the README and the manual run as tests.
#[cfg(all(doctest, feature = "serde", feature = "testing"))]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/embedding.md")]
#[doc = include_str!("../docs/host-state.md")]
#[doc = include_str!("../docs/testing.md")]
#[doc = include_str!("../docs/time-travel.md")]
struct Manual;

//! Values as blocks on the heap: tracing, weighing and dropping them without native recursion.

mod release;
mod trace;
mod weight;

pub(crate) use release::{Held, Nested, bounded, release};
pub(crate) use trace::{Family, Link, Links, Traced};
pub(crate) use weight::weigh;

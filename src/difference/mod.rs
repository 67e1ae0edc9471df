//! One difference between two states, as a host sees it.

mod display;
mod parts;

pub(crate) use display::describe_mismatch;
pub use parts::ChangedPart;

use crate::value::Value;
use parts::Walk;

/// A name that was added, removed or changed.
///
/// It displays as `+ x = 1`, `- x = 1` or `~ x = 1 -> 2`, with long values cut short. A changed
/// collection takes a line for each of its first [parts](Self::parts), such as
/// `~ world[:units][3] = 1 -> 2`. A redefined function shows its two sources.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Difference {
    /// The name.
    pub name: String,
    /// What kind of name it is.
    pub place: Place,
    /// The value before, or `None` if the name was added.
    pub before: Option<Value>,
    /// The value after, or `None` if the name was removed.
    pub after: Option<Value>,
}

/// Where a name is bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Place {
    /// In a global layer.
    Global,
    /// In a first-class environment: a module or a property set.
    Environment,
    /// It is a variable that a closure or a frame has captured.
    Captured,
    /// It is a variable of a running function.
    Local,
    /// It is a symbol's own value.
    SymbolValue,
    /// It is a part of the state that has no name in Lisp, such as the random seed.
    Internal,
    /// It is a [`HostObject`](crate::HostObject), and the name is that of its type. The two values
    /// are its versions, which [`Value::as_opaque`] gives.
    Object,
    /// It is a coroutine. Each value is a map of its `:status`, and of the `:calls` that wait in
    /// it.
    Coroutine,
}

impl Difference {
    /// The innermost parts of the value that differ, in the order of their paths.
    ///
    /// ```
    /// # use everlisp::{Environment, Timeline, Value};
    /// let mut timeline = Timeline::new(Environment::new());
    /// timeline.eval("(defvar world {:turn 1 :units (vector {:hp 10} {:hp 7})})")?;
    /// timeline.eval("(set! (:hp (nth (:units world) 1)) 5)")?;
    ///
    /// let parts: Vec<_> = timeline.diff(1, 2)?[0].parts().collect();
    /// assert_eq!(Value::list(&parts[0].path).to_string(), "(:units 1 :hp)");
    /// assert_eq!(parts[0].after, Some(5.into()));
    /// # Ok::<(), everlisp::Error>(())
    /// ```
    ///
    /// What the two values share costs nothing to pass. Unless both are maps, vectors, lists or
    /// objects that [can be compared](crate::HostObject::compare), the one part is the whole value.
    /// There is no part if a collection was replaced by an equal one.
    pub fn parts(&self) -> impl Iterator<Item = ChangedPart> {
        let sides = [&self.before, &self.after].map(|side| side.as_ref()?.instance());
        let compared = sides[0]
            .zip(sides[1])
            .and_then(|(old, new)| old.object.compare_with(new));
        let of_object =
            compared.map(|(old, new)| Vec::from_iter(Walk::new(Some(&old), Some(&new))));
        let of_value = of_object
            .is_none()
            .then(|| Walk::new(self.before.as_ref(), self.after.as_ref()));
        of_object
            .into_iter()
            .flatten()
            .chain(of_value.into_iter().flatten())
    }
}

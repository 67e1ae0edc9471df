//! The trait by which a host's own type comes to live in the state.

use std::any::TypeId;

use super::{CellIds, Instance, Object, Symbol, Value};
use crate::error::{Result, error};

/// A Rust type whose values are part of the state, and so rewind with it.
///
/// ```
/// # use everlisp::{Environment, HostObject};
/// #[derive(Clone, Default)]
/// struct Stack(Vec<i64>);
///
/// impl HostObject for Stack {}
///
/// let mut env = Environment::new();
/// env.register("stack", Stack::default)?;
/// env.register("push!", |stack: &mut Stack, n: i64| stack.0.push(n))?;
/// env.register("depth", |stack: &Stack| stack.0.len())?;
/// assert_eq!(env.eval("(defvar s (stack)) (push! s 1) (speculate (push! s 2)) (depth s)")?, 1);
/// # Ok::<(), everlisp::Error>(())
/// ```
///
/// Converting one to a [`Value`] makes a new object and gives its *handle*. Scripts pass the handle
/// around and compare it by identity, and each state has its own version of what it refers to.
///
/// An object is cloned at its first change after a snapshot, and changed in place until the next.
/// An evaluation and a transaction each start with a snapshot, since they may have to be undone. So
/// keep large contents in persistent collections, whose clones cost nothing. A clone must be
/// independent: what two clones share behind a lock does not rewind.
///
/// The methods must give the same answer for the same object, and should not panic.
pub trait HostObject: Clone + Send + Sync + 'static {
    /// Whether an environment has one object of this type, which scripts cannot reach. A host
    /// function that takes the type gets that one, and no argument stands for it. See
    /// [`Environment::set_singleton`](crate::Environment::set_singleton).
    const IS_SINGLETON: bool = false;

    /// How it is saved. With the feature `serde`, `Codec::SERDE` does for any serde type. By
    /// default, saving a state that holds one is an error.
    const CODEC: Codec<Self> = Codec::NONE;

    /// The name in errors, diffs and files, and from `type-of`. By default it is the Rust name
    /// without its path and parameters, so give one to a type whose files must outlive a renaming.
    fn type_name() -> &'static str {
        let full = std::any::type_name::<Self>();
        let path = full.split('<').next().unwrap_or(full);
        path.rsplit("::").next().unwrap_or(path)
    }

    /// The printed form, which is `#<` and the name and `>` by default.
    fn print(&self) -> String {
        format!("#<{}>", Self::type_name())
    }

    /// The bytes that count against the memory limit, without the [`values`](Self::values). It is
    /// asked before and after each change, so it should be a quick estimate. The default knows
    /// nothing of the heap, so a type that scripts can make grow needs its own.
    fn size(&self) -> usize {
        size_of::<Self>()
    }

    /// The Lisp values that it holds. They then count against the memory limit, and a cycle that
    /// leads through them is collected.
    fn values(&self) -> Vec<&Value> {
        Vec::new()
    }

    /// What `(:name object)` reads, given the name without its colon. By default there is nothing.
    fn field(&self, name: &str) -> Option<Value> {
        let _ = name;
        None
    }

    /// How a later version differs, as two pieces of data for a diff to compare in place of the two
    /// objects. They can leave out whatever is the same. By default a diff compares the forms that
    /// the [codec](Self::CODEC) saves, or shows the printed forms if there is none.
    fn compare(&self, later: &Self) -> Option<(Value, Value)> {
        let save = Self::CODEC.save?;
        save(self).ok().zip(save(later).ok())
    }

    /// A hash of all that scripts could learn from it, besides its [`values`](Self::values), for
    /// the state's [fingerprint](crate::Environment::fingerprint). It must be the same in every
    /// process, so it cannot depend on the order of a `HashMap`. By default the form that the
    /// [codec](Self::CODEC) saves is hashed, which is slower.
    fn fingerprint(&self) -> Option<u64> {
        None
    }
}

/// How a [`HostObject`] becomes a value that a file can hold, and comes back.
///
/// ```
/// # use everlisp::{Codec, HostObject};
/// #[derive(Clone)]
/// struct Point(i64, i64);
///
/// impl HostObject for Point {
///     const CODEC: Codec<Self> = Codec::new(
///         |point| Ok((point.0, point.1).into()),
///         |saved| saved.to().map(|(x, y)| Point(x, y)),
///     );
/// }
/// ```
///
/// The value may hold closures and handles. A version of an object is written whole, and once.
pub struct Codec<T> {
    pub(super) save: Option<fn(&T) -> Result<Value>>,
    pub(super) load: Option<fn(&Value) -> Result<T>>,
}

impl<T> Codec<T> {
    /// The type cannot be saved.
    pub const NONE: Self = Self {
        save: None,
        load: None,
    };

    /// A codec from its two directions. `load` is given what an earlier release of the host has
    /// saved too, and whatever a damaged file holds.
    pub const fn new(save: fn(&T) -> Result<Value>, load: fn(&Value) -> Result<T>) -> Self {
        Self {
            save: Some(save),
            load: Some(load),
        }
    }
}

impl<T> std::fmt::Debug for Codec<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Codec").finish_non_exhaustive()
    }
}

/// What loading needs to know about a type of object.
#[derive(Clone, Copy)]
pub(crate) struct ObjectType {
    pub name: fn() -> &'static str,
    pub id: TypeId,
    /// Makes an instance from its saved form.
    pub load: fn(&Value) -> Result<Value>,
}

impl ObjectType {
    pub const fn of<T: HostObject>() -> Self {
        Self {
            name: T::type_name,
            id: TypeId::of::<T>(),
            load: |saved| {
                let load = T::CODEC
                    .load
                    .ok_or_else(|| error!(Host, "its type has no codec"))?;
                load(saved).map(Instance::value)
            },
        }
    }
}

/// Makes a new object, and gives its handle. A state that has never changed the object sees it as
/// it is now, so this first version stays in memory for as long as the handle does.
impl<T: HostObject> From<T> for Value {
    fn from(object: T) -> Self {
        const {
            assert!(
                !T::IS_SINGLETON,
                "a singleton has no handle; use `set_singleton`"
            );
        };
        Self::handle::<T>(Instance::value(object))
    }
}

impl Value {
    /// The handle of a new object with this initial content.
    pub(crate) fn handle<T: HostObject>(initial: Self) -> Self {
        let cell = CellIds::reserve(1).cell(Symbol::new(T::type_name()), initial);
        cell.set_is_the_hosts(true);
        Object::Handle(cell).into()
    }

    /// The cell of a handle, which must be that of a `T`.
    pub(crate) fn cell_of<T: HostObject>(&self) -> Result<&triomphe::Arc<super::Cell>> {
        let cell = self.object_cell();
        cell.filter(|cell| cell.name.interned_name() == Some(T::type_name()))
            .ok_or_else(|| self.unexpected(&format!("an object of type {}", T::type_name())))
    }
}

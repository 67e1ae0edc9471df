//! Reading and changing a host's objects from Rust.

use super::Environment;
use crate::error::Result;
use crate::value::{HostObject, Value};

impl Environment {
    /// The object that a handle refers to in this environment.
    pub fn object<'a, T: HostObject>(&'a self, handle: &'a Value) -> Result<&'a T> {
        self.state
            .store
            .content(handle.cell_of::<T>()?)
            .instance_of()
    }

    /// The object that a handle refers to, to change in this environment alone. It is cloned first
    /// if a snapshot shares it.
    pub fn object_mut<T: HostObject>(&mut self, handle: &Value) -> Result<&mut T> {
        self.state_mut().object_mut(handle.cell_of::<T>()?)
    }

    /// Gives the environment its one object of a [singleton](HostObject::IS_SINGLETON) type, in
    /// place of any that it had.
    ///
    /// ```
    /// # use everlisp::{Environment, HostObject};
    /// #[derive(Clone)]
    /// struct Score(i64);
    ///
    /// impl HostObject for Score {
    ///     const IS_SINGLETON: bool = true;
    /// }
    ///
    /// let mut env = Environment::new();
    /// env.set_singleton(Score(0));
    /// env.register("award", |score: &mut Score, points: i64| score.0 += points)?;
    /// env.eval("(award 5)")?;
    /// env.eval("(award 100) (error)").unwrap_err();
    /// assert_eq!(env.singleton::<Score>()?.0, 5);
    /// # Ok::<(), everlisp::Error>(())
    /// ```
    pub fn set_singleton<T: HostObject>(&mut self, object: T) {
        self.state_mut().set_singleton(object);
    }

    /// The environment's one `T`. It is an error if none has been [set](Self::set_singleton).
    pub fn singleton<T: HostObject>(&self) -> Result<&T> {
        self.state
            .store
            .content(self.state.singleton::<T>()?)
            .instance_of()
    }

    /// The environment's one `T`, to change. It is cloned first if a snapshot shares it.
    pub fn singleton_mut<T: HostObject>(&mut self) -> Result<&mut T> {
        let cell = self.state.singleton::<T>()?.clone();
        self.state_mut().object_mut(&cell)
    }
}

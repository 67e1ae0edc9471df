//! Reading and changing a host's objects from Rust.

use std::sync::Arc;

use super::Environment;
use crate::error::{Result, bail};
use crate::value::{HostObject, ObjectType, Value};

impl Environment {
    /// Makes a type of object known, so that files which hold one can be loaded. Registering a
    /// function that takes the type does so too, and so does setting a singleton.
    ///
    /// It is an error if another type has the same [name](HostObject::type_name).
    pub fn register_type<T: HostObject>(&mut self) -> Result<()> {
        self.add_types(&[ObjectType::of::<T>()])
    }

    /// Makes all the types known, or none.
    pub(super) fn add_types(&mut self, types: &[ObjectType]) -> Result<()> {
        let mut all = self.settings.object_types.clone();
        for new in types {
            let name = (new.name)();
            match all.get(name) {
                Some(known) if known.id == new.id => {}
                Some(_) => bail!(
                    Host,
                    "two Rust types have the name {name}; give one another with \
                     HostObject::type_name"
                ),
                None => _ = Arc::make_mut(&mut all).insert(name, *new),
            }
        }
        if !Arc::ptr_eq(&all, &self.settings.object_types) {
            self.settings_mut().object_types = all;
        }
        Ok(())
    }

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
    /// env.set_singleton(Score(0))?;
    /// env.register("award", |score: &mut Score, points: i64| score.0 += points)?;
    /// env.eval("(award 5)")?;
    /// env.eval("(award 100) (error)").unwrap_err();
    /// assert_eq!(env.singleton::<Score>()?.0, 5);
    /// # Ok::<(), everlisp::Error>(())
    /// ```
    pub fn set_singleton<T: HostObject>(&mut self, object: T) -> Result<()> {
        self.register_type::<T>()?;
        self.state_mut().set_singleton(object);
        Ok(())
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

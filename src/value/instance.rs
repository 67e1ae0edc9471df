//! One version of a host's object, with its type erased.
//!
//! Lisp code holds a handle, which is a cell, and each state's store has an [`Instance`] for it:
//!
//! ```text
//!   handle --> cell 7, named document      store of one state:  7 -> instance with 3 shapes
//!                                          store of a snapshot: 7 -> instance with 2 shapes
//! ```

use std::any::Any;
use std::sync::OnceLock;

use triomphe::Arc;

use super::{Absence, Cell, HostObject, IdSet, Object, Repr, Symbol, Value};
use crate::error::{Error, Result, error};

/// The methods of [`HostObject`], in a form that `dyn` allows.
pub(crate) trait AnyObject: Any + Send + Sync {
    fn duplicate(&self) -> Box<dyn AnyObject>;
    fn name(&self) -> &'static str;
    fn printed(&self) -> String;
    fn bytes(&self) -> usize;
    fn lisp_values(&self) -> Vec<&Value>;
    fn read_field(&self, name: &str) -> Option<Value>;
    /// The value that a file holds for it, or `None` if its type has no codec.
    fn saved_form(&self) -> Option<Result<Value>>;
    /// Fails if the codec does not take a saved form back.
    fn check_loads(&self, saved: &Value) -> Result<()>;
    fn compare_with(&self, later: &Instance) -> Option<(Value, Value)>;
    fn own_fingerprint(&self) -> Option<u64>;
}

impl<T: HostObject> AnyObject for T {
    fn duplicate(&self) -> Box<dyn AnyObject> {
        Box::new(self.clone())
    }

    fn name(&self) -> &'static str {
        T::type_name()
    }

    fn printed(&self) -> String {
        self.print()
    }

    fn bytes(&self) -> usize {
        // No sum of a few sizes can then overflow.
        self.size().min(usize::MAX >> 8)
    }

    fn lisp_values(&self) -> Vec<&Value> {
        self.values()
    }

    fn read_field(&self, name: &str) -> Option<Value> {
        self.field(name)
    }

    fn saved_form(&self) -> Option<Result<Value>> {
        T::CODEC.save.map(|save| save(self))
    }

    fn check_loads(&self, saved: &Value) -> Result<()> {
        T::CODEC.load.map_or(Ok(()), |load| load(saved).map(drop))
    }

    fn compare_with(&self, later: &Instance) -> Option<(Value, Value)> {
        self.compare(later.downcast()?)
    }

    fn own_fingerprint(&self) -> Option<u64> {
        self.fingerprint()
    }
}

pub(crate) struct Instance {
    pub object: Box<dyn AnyObject>,
    /// The addresses of the values that the object shares with its clones, once that has been
    /// [found out](Self::find_sharing).
    shared: OnceLock<IdSet<usize>>,
}

fn slot(value: &Value) -> usize {
    std::ptr::from_ref(value).addr()
}

impl Instance {
    pub fn value(object: impl HostObject) -> Value {
        Self::of(Box::new(object)).into()
    }

    fn of(object: Box<dyn AnyObject>) -> Object {
        let shared = OnceLock::new();
        Object::Instance(Self { object, shared })
    }

    pub fn downcast<T: Any>(&self) -> Option<&T> {
        (&*self.object as &dyn Any).downcast_ref()
    }

    /// The values on the heap that the object holds, each once.
    pub fn values(&self) -> Vec<&Value> {
        let mut values = self.object.lisp_values();
        values.retain(|value| value.is_counted());
        values.sort_unstable_by_key(|value| slot(value));
        values.dedup_by_key(|value| slot(value));
        values
    }

    /// Whether dropping the object is thought to drop one of its values.
    pub fn owns(&self, value: &Value) -> bool {
        self.shared
            .get()
            .is_none_or(|shared| !shared.contains(&slot(value)))
    }

    /// Finds the values that the object does not [own](Self::owns), and says whether that is news.
    ///
    /// A value in a persistent collection has one reference however many objects reach it, and the
    /// host may hold one of those. Such a value is at the same address in a clone. Only an object
    /// that looks dead is asked, so that no live one is cloned for this.
    pub fn find_sharing(&self) -> bool {
        let values = self.values();
        if values.is_empty() || self.shared.get().is_some() {
            return false;
        }
        let clone = self.object.duplicate();
        let in_clone: IdSet<_> = clone.lisp_values().into_iter().map(slot).collect();
        let shared = values
            .into_iter()
            .map(slot)
            .filter(|slot| in_clone.contains(slot));
        !self.shared.get_or_init(|| shared.collect()).is_empty()
    }
}

impl Symbol {
    const SINGLETON_PREFIX: &str = "\0singleton ";

    /// The hidden name whose own value is the handle of the singleton of a type.
    pub fn of_singleton(type_name: &str) -> Self {
        Self::new(&[Self::SINGLETON_PREFIX, type_name].concat())
    }

    pub fn is_singleton(self) -> bool {
        self.name().starts_with(Self::SINGLETON_PREFIX)
    }
}

impl Value {
    /// The cell of a host object's handle.
    pub(crate) fn object_cell(&self) -> Option<&Arc<Cell>> {
        match self.object()? {
            Object::Handle(cell) => Some(cell),
            _ => None,
        }
    }

    pub(crate) fn instance(&self) -> Option<&Instance> {
        match self.object()? {
            Object::Instance(instance) => Some(instance),
            _ => None,
        }
    }

    /// What the object in this content of a cell says that it takes.
    pub(crate) fn instance_bytes(&self) -> usize {
        self.instance()
            .map_or(0, |instance| instance.object.bytes())
    }

    /// The object in this content of a cell.
    pub(crate) fn instance_of<T: HostObject>(&self) -> Result<&T> {
        let object = self.instance().and_then(Instance::downcast);
        object.ok_or_else(|| self.is_no_instance(T::type_name()))
    }

    /// The object in this content of a cell, which is cloned first if anything else holds it.
    pub(crate) fn instance_mut<T: HostObject>(&mut self) -> Result<&mut T> {
        self.instance_of::<T>()?;
        let copy = |object: &Object| match object {
            Object::Instance(instance) => Some(Instance::of(instance.object.duplicate())),
            _ => None,
        };
        let object = match self.object_mut(copy) {
            Some(Object::Instance(instance)) => {
                instance.shared.take();
                (&mut *instance.object as &mut dyn Any).downcast_mut()
            }
            _ => None,
        };
        object.ok_or_else(|| Self::NIL.is_no_instance(T::type_name()))
    }

    /// Says why this content of a cell is not the object that was wanted.
    #[cold]
    pub(crate) fn is_no_instance(&self, type_name: &str) -> Error {
        match self.0 {
            Repr::Absent(Absence::Moved) => {
                error!(
                    Host,
                    "this {type_name} is in use by a host function that is changing it"
                )
            }
            Repr::Absent(_) => error!(Host, "this {type_name} belongs to another state"),
            _ => error!(
                Type,
                "this object is of another Rust type with the name {type_name}"
            ),
        }
    }
}

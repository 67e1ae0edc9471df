//! Dropping values of any depth on a bounded native stack.
//!
//! Rust drops a container by dropping its contents recursively, so a list of a million items, or a
//! vector nested a million deep, would overflow the stack.
//!
//! To avoid that, pairs are taken apart in a loop. Every other container holds its parts in a
//! [`Nested`] or a [`Held`], which counts how deep the drop has gone and, past a bound, queues its
//! contents for the outermost drop to finish.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::mem::{self, ManuallyDrop};
use std::ops::{Deref, DerefMut};

use triomphe::Arc;

use crate::value::{Repr, Value};

const MAX_CONTAINER_DEPTH: u32 = 16;
const MAX_CAR_DEPTH: u32 = 24;

thread_local! {
    static DEPTH: Cell<u32> = const { Cell::new(0) };
    /// The contents that were too deep to drop at once. The queue is empty between drops. It has no
    /// destructor, so it still works while a thread's locals are destroyed.
    static QUEUE: RefCell<ManuallyDrop<Vec<Box<dyn Any>>>> =
        const { RefCell::new(ManuallyDrop::new(Vec::new())) };
}

/// Wraps contents that may hold containers in turn, so that they are dropped through [`bounded`].
#[derive(Clone, Default)]
pub(crate) struct Nested<T: Default + 'static>(pub T);

impl<T: Default> Deref for Nested<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: Default> DerefMut for Nested<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

impl<T: Default> Drop for Nested<T> {
    fn drop(&mut self) {
        bounded(mem::take(&mut self.0), drop);
    }
}

/// Disposes of `contents` now, or later if the drop in progress is deep already.
pub(crate) fn bounded<T: 'static>(contents: T, dispose: impl FnOnce(T)) {
    let depth = DEPTH.get();
    if depth >= MAX_CONTAINER_DEPTH {
        return QUEUE.with_borrow_mut(|queue| queue.push(Box::new(contents)));
    }
    let _level = Level(DEPTH.replace(depth + 1));
    dispose(contents);
    while depth == 0 && QUEUE.with_borrow(|queue| !queue.is_empty()) {
        drop(QUEUE.with_borrow_mut(|queue| mem::take(&mut **queue)));
    }
}

/// Restores the depth even if a host object panics as it is dropped.
struct Level(u32);

impl Drop for Level {
    fn drop(&mut self) {
        DEPTH.set(self.0);
    }
}

/// Drops a value. Pairs that nothing else holds are freed without an atomic operation.
#[inline(never)]
pub(crate) fn release(value: Value) {
    match value.0 {
        Repr::Pair(pair) if !pair.is_unique() => drop(pair),
        Repr::Pair(_) => release_tree(value),
        Repr::Closure(closure) => drop(closure),
        Repr::Vector(vector) => drop(vector),
        Repr::Record(record) => drop(record),
        Repr::Text(text) => drop(text),
        _ => drop(value),
    }
}

/// A value in a node of a collection. It is dropped through [`bounded`] if it may be the last owner
/// of anything, and otherwise at the cost of one test.
#[derive(Default)]
pub(crate) struct Held(ManuallyDrop<Value>);

impl From<Value> for Held {
    #[inline(always)]
    fn from(value: Value) -> Self {
        Self(ManuallyDrop::new(value))
    }
}

impl Clone for Held {
    #[inline(always)]
    fn clone(&self) -> Self {
        self.copy().into()
    }
}

impl Deref for Held {
    type Target = Value;

    #[inline(always)]
    fn deref(&self) -> &Value {
        &self.0
    }
}

impl DerefMut for Held {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Value {
        &mut self.0
    }
}

impl Drop for Held {
    #[inline(always)]
    fn drop(&mut self) {
        if self.is_counted() {
            release_held(self.take());
        }
    }
}

#[inline(never)]
fn release_held(value: Value) {
    if value.link().is_some_and(|link| link.owners > 1) {
        release(value);
    } else {
        bounded(value, release);
    }
}

#[inline(never)]
fn release_tree(value: Value) {
    let mut too_deep = Vec::new();
    release_list(value, 0, &mut too_deep);
    while let Some(value) = too_deep.pop() {
        release_list(value, 0, &mut too_deep);
    }
}

/// Loops along the `cdr`s and recurses into the `car`s. Past [`MAX_CAR_DEPTH`], a `car` is left in
/// `too_deep` for the caller.
fn release_list(mut list: Value, depth: u32, too_deep: &mut Vec<Value>) {
    while let Repr::Pair(pair) = list.0 {
        let Ok(pair) = Arc::try_unwrap(pair) else {
            return;
        };
        let car;
        (car, list) = pair.into_parts();
        if !car.is_counted() {
            mem::forget(car);
        } else if depth < MAX_CAR_DEPTH {
            release_list(car, depth + 1, too_deep);
        } else {
            too_deep.push(car);
        }
    }
}

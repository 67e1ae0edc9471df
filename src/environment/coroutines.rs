//! Making and resuming coroutines from Rust.

use super::Environment;
use crate::compute::CoroutineStatus;
use crate::error::Result;
use crate::value::Value;

impl Environment {
    /// Makes a coroutine that has not started. Like a closure with variables, it goes its own way
    /// in each state that resumes it.
    ///
    /// ```
    /// # use everlisp::{CoroutineStatus, Environment};
    /// let mut env = Environment::new();
    /// let script = env.eval("(lambda (n) (* n (yield 'how-many)))")?;
    /// let waiting = env.coroutine(&script)?;
    /// env.resume(&waiting, [6])?;
    /// assert_eq!(env.snapshot().resume(&waiting, [7])?, 42);
    /// assert_eq!(env.coroutine_status(&waiting)?, CoroutineStatus::Waiting);
    /// # Ok::<(), everlisp::Error>(())
    /// ```
    pub fn coroutine(&mut self, function: &Value) -> Result<Value> {
        self.with_machine(|machine| machine.new_coroutine(function))
    }

    /// Runs a coroutine until it yields or ends, as `resume` does. Like any evaluation, this
    /// changes nothing if it fails, so the coroutine then still waits where it did.
    pub fn resume<T: Into<Value>>(
        &mut self,
        coroutine: &Value,
        values: impl IntoIterator<Item = T>,
    ) -> Result<Value> {
        let arguments = std::iter::once(coroutine.clone()).chain(values.into_iter().map(T::into));
        self.call(&Value::core("resume"), arguments)
    }

    /// Where a coroutine stands in this environment.
    pub fn coroutine_status(&self, coroutine: &Value) -> Result<CoroutineStatus> {
        CoroutineStatus::of(self.state.store.content(coroutine.coroutine()?))
    }
}

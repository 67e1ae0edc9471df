//! Awaiting evaluations, on any executor.

use std::future::poll_fn;
use std::task::Poll;

use super::{Recording, Run, Status};
use crate::compute::answer;
use crate::environment::Environment;
use crate::error::{Result, Source, error};
use crate::value::Value;

/// How many steps a run takes before it lets the executor's other tasks have a turn.
const STEPS_PER_TURN: u64 = 8192;

/// Asks to be polled again at once, after the executor's other tasks.
async fn give_way() {
    let mut has_waited = false;
    poll_fn(|context| {
        if std::mem::replace(&mut has_waited, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

impl Environment {
    /// Does what [`eval`](Self::eval) does, and awaits the [async functions](Self::register_async)
    /// that the source calls. It gives way to other tasks every few thousand steps. Dropping the
    /// future cancels the evaluation, and leaves the environment as it was.
    ///
    /// ```
    /// # use everlisp::Environment;
    /// # async fn example() -> everlisp::Result<()> {
    /// let mut env = Environment::new();
    /// env.register_async("fetch", async |id: i64| id * 10)?;
    /// assert_eq!(env.eval_async("(apply + (map fetch '(1 2)))").await?, 30);
    /// # Ok(())
    /// # }
    /// # let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    /// # runtime.block_on(example()).unwrap();
    /// ```
    pub async fn eval_async(&mut self, source: impl Into<Source>) -> Result<Value> {
        let mut run = Run::new(self, source)?;
        while let Status::Waiting(request) = run.resume_async().await? {
            let request = request.brief();
            run.supply(Err(error!(
                Host,
                "only the host of a Run can answer the request {request}"
            )))?;
        }
        run.finish_into(self)
    }
}

impl Run {
    /// Goes on to the end, and awaits async functions on the way. It stops sooner only for a
    /// request that is not theirs.
    ///
    /// If the future is dropped, the run stays where it had got to. A call that it was awaiting is
    /// made afresh when it is next awaited.
    pub async fn resume_async(&mut self) -> Result<Status> {
        let mut turn_end = self.steps().saturating_add(STEPS_PER_TURN);
        loop {
            match self.resume(turn_end.saturating_sub(self.steps()))? {
                Status::Paused => {
                    give_way().await;
                    turn_end = self.steps().saturating_add(STEPS_PER_TURN);
                }
                Status::Waiting(_) if self.await_request().await? => {}
                status => return Ok(status),
            }
        }
    }

    /// If the run waits on an [async function](Environment::register_async), calls that, awaits it
    /// and [supplies](Self::supply) its result. Says whether it did. A host that saves the run
    /// after each such call never repeats one that has finished.
    pub async fn await_request(&mut self) -> Result<bool> {
        let Ok(Status::Waiting(request)) = &self.status else {
            return Ok(false);
        };
        let result = answer(request, self.start.meter()).await;
        result.map_or(Ok(false), |result| self.supply(result).map(|()| true))
    }
}

impl Recording {
    /// Does what [`Run::await_request`] does, if the recording stands at a
    /// [request](Self::request).
    pub async fn await_request(&mut self) -> Result<bool> {
        let Some(request) = self.request() else {
            return Ok(false);
        };
        let result = answer(request, self.moment().environment().meter()).await;
        result.map_or(Ok(false), |result| self.supply(result).map(|()| true))
    }
}

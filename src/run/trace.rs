//! The calls that are made around one moment of a recording, with their arguments and results.

use super::{Direction, Recording};
use crate::bytecode::{FunctionKind, Instruction};
use crate::compute::Inspector;
use crate::error::Result;
use crate::value::Value;

/// One call of a function that is written in Lisp.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TracedCall {
    /// The function's name.
    pub function: String,
    /// Its arguments. One is `None` if the call began before the trace, and may have assigned to
    /// that parameter since.
    pub arguments: Vec<Option<Value>>,
    /// How many of the traced calls it is inside. A tail call takes the place of its caller.
    pub level: usize,
    /// The step at which it began, unless that was before the trace.
    pub step: Option<u64>,
    /// How it ended.
    pub ending: Ending,
    /// Whether it is the innermost that is in progress where the recording stands.
    pub is_current: bool,
}

/// How a [`TracedCall`] ended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// It had not ended when the trace did.
    Later,
    /// It gave this value.
    Returned(Value),
    /// It was left by an error, or by a `yield`.
    Left,
}

#[derive(Default)]
struct Tracer {
    calls: Vec<TracedCall>,
    /// The depth and the index of each call that has not ended. Those that have made tail calls
    /// share a depth.
    open: Vec<(usize, usize)>,
}

impl Tracer {
    fn begin(&mut self, call: Inspector<'_>, step: Option<u64>) {
        if matches!(
            call.code().kind,
            FunctionKind::Routine | FunctionKind::TopLevel
        ) {
            return;
        }
        let level = self.open.last().map_or(0, |(depth, index)| {
            self.calls[*index].level + usize::from(*depth < call.depth())
        });
        self.open.push((call.depth(), self.calls.len()));
        self.calls.push(TracedCall {
            function: call.code().name().to_owned(),
            arguments: call.arguments(step.is_some()),
            level,
            step,
            ending: Ending::Later,
            is_current: false,
        });
    }
}

impl Recording {
    /// The calls that are in progress within so many steps of here, in the order in which they
    /// began. It looks no further than the recording has been, so it has no effects. Of the calls
    /// that began earlier, it lists the innermost eight.
    pub fn calls_around(&mut self, steps: u64) -> Result<Vec<TracedCall>> {
        let bookmark = self.bookmark();
        let here = self.time();
        let until = self
            .furthest
            .min((here.0.saturating_add(steps), 0))
            .max(here);
        let mut tracer = Tracer::default();
        self.travel(Direction::Backward, |this| {
            this.go_to((here.0.saturating_sub(steps), 0))?;
            let earlier: Vec<_> = this.machine.inspect().visible_calls().take(8).collect();
            earlier
                .into_iter()
                .rev()
                .for_each(|call| tracer.begin(call, None));
            loop {
                if this.time() == here
                    && let Some((_, index)) = tracer.open.last()
                {
                    tracer.calls[*index].is_current = true;
                }
                let instruction = this.machine.inspect().instruction();
                let returning = this.machine.inspect().returning();
                if this.time() >= until || !this.advance()? {
                    return Ok(());
                }
                let call = this.machine.inspect();
                while let Some((_, index)) = tracer.open.pop_if(|(depth, _)| *depth > call.depth())
                {
                    tracer.calls[index].ending =
                        returning.clone().map_or(Ending::Left, Ending::Returned);
                }
                let has_begun = match instruction {
                    Some(Instruction::TailCallSelf { start, .. }) => call.pc() <= start.into(),
                    Some(Instruction::Loop { .. }) | None => false,
                    Some(other) => other.is_step() && call.pc() == 0,
                };
                if has_begun {
                    tracer.begin(call, Some(this.time().0));
                }
            }
        })?;
        self.return_to(bookmark);
        Ok(tracer.calls)
    }
}

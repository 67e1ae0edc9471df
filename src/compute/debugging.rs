//! Evaluating a debugger's forms in the middle of a run.

use super::Machine;
use super::frames::Spill;
use super::routines::Routine;
use crate::bytecode::Instruction as I;
use crate::error::{Result, Source};
use crate::parse::OuterFrame;
use crate::read::{Author, Form, read_all};
use crate::value::Value;

impl Machine {
    /// Evaluates source text as if it stood in the call with `depth` callers, with the variables
    /// there in scope. The machine cannot go on with its own run afterwards, so call this on a
    /// clone.
    pub fn evaluate_here(&mut self, depth: usize, source: &Source) -> Result<Value> {
        self.state.ids.abandon_range();
        self.meter.restart();
        self.evaluate_in_call(depth, source).map(|(value, _)| value)
    }

    /// Does what [`evaluate_here`](Self::evaluate_here) does, but the run can go on, with whatever
    /// was assigned.
    pub fn change_here(&mut self, depth: usize, source: &Source) -> Result<Value> {
        let (value, spill) = self.evaluate_in_call(depth, source)?;
        if let Some(spill) = spill {
            spill.restore(&mut self.calls, &mut self.state);
        }
        self.reload_operands().map(|()| value)
    }

    fn evaluate_in_call(
        &mut self,
        depth: usize,
        source: &Source,
    ) -> Result<(Value, Option<Spill>)> {
        let position = self.inspect().at_depth(depth).visible_positions().next();
        let frame = position
            .map(|position| self.frame_or_spill(position, true))
            .transpose()?;
        let (frame, spill) = frame.unwrap_or((Value::NIL, None));
        let mut value = Value::UNDEFINED;
        for form in read_all(
            source,
            self.settings.language.notation,
            Author::Host,
            &mut self.meter,
        )? {
            value = self.evaluate_form(&form, &frame)?;
        }
        Ok((value, spill))
    }

    pub(super) fn evaluate_form(&mut self, form: &Form, frame: &Value) -> Result<Value> {
        let code = self.compile(
            &form.value,
            Some(&form.location),
            &OuterFrame::Known(frame.clone()),
        )?;
        self.run_to_end(Routine::Halt, |this| {
            this.enter_form(&code, 0, frame.clone())
        })
    }

    /// Runs again the instructions that have just read variables for the next one. A user who
    /// stands before `(div a b)` and changes `b` does not think of it as read already.
    fn reload_operands(&mut self) -> Result<()> {
        let code = self.calls.code().clone();
        let end = self.calls.at().pc as usize;
        let is_jumped_to = |pc: usize| {
            (0..code.instructions.len())
                .any(|from| from + 1 != pc && code.successors(from).any(|to| to == pc))
        };
        let is_load = |pc: &usize| {
            let is_read = matches!(
                code.instructions[*pc],
                I::Copy { .. }
                    | I::Take { .. }
                    | I::GetGlobal { .. }
                    | I::CheckAndGetGlobal { .. }
                    | I::GetCell { .. }
                    | I::GetCapturedCell { .. }
                    | I::Capture { .. }
                    | I::Int { .. }
                    | I::Float { .. }
                    | I::Symbol { .. }
                    | I::Constant { .. }
                    | I::Nil { .. }
            );
            let is_fusion = code.instructions[*pc].fused_count() > 0;
            (is_read || is_fusion)
                && !code.sites[*pc].is_stop
                && code.sites[*pc].innermost == code.sites[end].innermost
                && !is_jumped_to(pc + 1)
        };
        if let Some(start) = (0..end).rev().take_while(is_load).last() {
            self.calls.jump(start as u32);
            for _ in start..end {
                self.step()?;
            }
        }
        Ok(())
    }
}

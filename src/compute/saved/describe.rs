//! From registers and instructions to entries.

use std::slice;

use super::{Entry, Phase, PointCache, word};
use crate::bytecode::{FunctionKind, Local, Register, Storage};
use crate::compute::guards::Guard;
use crate::compute::routines::Routine;
use crate::compute::stack::{Stack, WaitingCall};
use crate::compute::{internal_error, iteration};
use crate::error::{Error, Result};
use crate::lower::{Origin, Point, Points};
use crate::value::{Closure, Object, Repr, Value};

impl Stack {
    /// The list of the entries for a coroutine, which has no transactions.
    pub fn saved_form(&self, points: &mut PointCache) -> Result<Value> {
        let entries = self.describe(Phase::Calling, points)?;
        Ok(Value::list(entries.into_iter().map(|entry| entry.data)))
    }

    /// The entries, outermost first. Each function's position must be just past one of its points.
    pub fn describe(&self, phase: Phase, points: &mut PointCache) -> Result<Vec<Entry>> {
        let mut describer = Describer {
            stack: self,
            guards: self.guards.iter(),
            entries: Vec::new(),
            latest_function: None,
        };
        for (index, call) in self.calls.iter().enumerate() {
            let is_before = phase == Phase::Before && index + 1 == self.calls.len();
            if call.code.kind == FunctionKind::Routine {
                describer.routine(call)?;
            } else {
                describer.function(call, &points.of(&call.code), is_before)?;
            }
        }
        Ok(describer.entries)
    }

    /// For a diff to show: a map for each function, with its name, its place and its variables, and
    /// one for each iteration, with how many of its items it has begun.
    pub fn summary(&self) -> Value {
        let mut iterations = self.guards.iter().filter_map(|guard| match guard {
            Guard::Iteration(iteration) => Some(iteration.begun()),
            _ => None,
        });
        let summary = |call: &WaitingCall| match call.code.kind {
            FunctionKind::Routine if call.is(Routine::Iteration) => {
                Some(Value::record([(":items-begun", iterations.next().into())]))
            }
            FunctionKind::Routine => None,
            _ => Some(self.summary_of(call)),
        };
        Value::vector(self.calls.iter().filter_map(summary))
    }

    fn summary_of(&self, call: &WaitingCall) -> Value {
        let pc = call.pc.saturating_sub(1) as usize;
        let location = call
            .code
            .sites
            .get(pc)
            .and_then(|site| site.location.as_ref());
        let mut variables = Value::empty_map();
        // Of two variables with one name, the inner comes last and wins.
        let locals: Vec<_> = call.registers_of_variables(pc).collect();
        for (local, register) in locals.into_iter().rev() {
            let value = self.registers.get((call.base + register) as usize);
            let is_shown = !local.name.is_hidden() && !local.is_cell;
            if let Some(value) =
                value.filter(|value| is_shown && !matches!(value.0, Repr::Absent(_)))
            {
                variables.map_insert(&local.name.into(), value.clone(), &mut 0);
            }
        }
        Value::record([
            (":function", call.code.name().into()),
            (":at", location.map(ToString::to_string).into()),
            (":variables", variables),
        ])
    }
}

impl WaitingCall {
    fn is(&self, routine: Routine) -> bool {
        self.code.id == routine.code().id
    }

    /// The variables in scope at an instruction that the call has in registers of its own.
    fn registers_of_variables(&self, pc: usize) -> impl Iterator<Item = (&Local, Register)> {
        self.code
            .locals_at(pc)
            .filter_map(|local| match local.storage {
                Storage::Register(register) => Some((local, register)),
                _ => None,
            })
    }
}

#[cold]
fn mismatch() -> Error {
    internal_error("waiting calls do not fit their code")
}

struct Describer<'a> {
    stack: &'a Stack,
    /// The guards of the calls that are yet to be described.
    guards: slice::Iter<'a, Guard>,
    entries: Vec<Entry>,
    latest_function: Option<&'a WaitingCall>,
}

impl<'a> Describer<'a> {
    fn add(&mut self, word: &str, parts: impl IntoIterator<Item = Value>) -> &mut Entry {
        let data = Value::cons(Value::symbol(word), Value::list(parts));
        self.entries.push_mut(Entry {
            data,
            savepoint: None,
        })
    }

    fn registers(&self, call: &WaitingCall) -> &'a [Value] {
        self.stack
            .registers
            .get(call.base as usize..)
            .unwrap_or_default()
    }

    fn function(&mut self, call: &'a WaitingCall, points: &Points, is_before: bool) -> Result<()> {
        let point = points
            .at_instruction(call.pc.wrapping_sub(1))
            .ok_or_else(mismatch)?;
        let callee = self.callee(call).ok_or_else(mismatch)?;
        let parts = |point: &Point, registers: &[Value], is_before| {
            let [variables, operands] = values_at(call, points, point, registers, is_before)?;
            Ok::<_, Error>([callee.clone(), point.node.into(), variables, operands])
        };
        for start in points.guards(point) {
            match self.guards.next() {
                Some(Guard::Catch(..)) => {}
                Some(Guard::Transaction(transaction)) => {
                    let entry = self.add(
                        word::TRANSACTION,
                        parts(start, &transaction.registers, false)?,
                    );
                    entry.savepoint = Some(transaction.savepoint.clone());
                }
                _ => return Err(mismatch()),
            }
        }
        self.add(word::CALL, parts(point, self.registers(call), is_before)?);
        self.latest_function = Some(call);
        Ok(())
    }

    /// A value that has the call's code. Only a closure with captures is on the stack itself.
    fn callee(&self, call: &WaitingCall) -> Option<Value> {
        if call.code.kind == FunctionKind::TopLevel {
            return Some(Object::Parsed(call.code.clone()).into());
        }
        if !call.code.needs_closure {
            return Some(Closure::value(call.code.clone(), Box::default()));
        }
        self.stack.closure_of(call).cloned()
    }

    fn routine(&mut self, call: &WaitingCall) -> Result<()> {
        let register = |index: Register| {
            self.registers(call)
                .get(index as usize)
                .cloned()
                .ok_or_else(mismatch)
        };
        let (word, parts) = if call.is(Routine::Update) {
            (word::UPDATE, vec![register(0)?, register(1)?])
        } else {
            let function = register(iteration::FUNCTION).ok();
            match self.guards.next().ok_or_else(mismatch)? {
                Guard::Iteration(iteration) => (
                    word::ITERATION,
                    function
                        .into_iter()
                        .chain(iteration.saved_parts())
                        .collect(),
                ),
                Guard::Load(load) => {
                    let source = &load.source;
                    (
                        word::FORMS,
                        vec![source.name().into(), source.text().into(), load.next.into()],
                    )
                }
                Guard::Transaction(transaction) => {
                    self.add(word::IMPORT, []).savepoint = Some(transaction.savepoint.clone());
                    return Ok(());
                }
                Guard::Spill(spill) => {
                    let mut cells = Vec::new();
                    for (index, cell) in &spill.cells {
                        let variable = self.spilled_variable(*index).ok_or_else(mismatch)?;
                        cells.extend([variable.into(), Value(Repr::Cell(cell.clone()))]);
                    }
                    (
                        word::SPILL,
                        vec![spill.expires.into(), Value::vector(cells)],
                    )
                }
                Guard::RestoreCurrent(environment) => (word::WITHIN, vec![environment.clone()]),
                Guard::Coroutine(resumed) => (
                    word::RESUME,
                    vec![Value(Repr::Coroutine(resumed.cell.clone()))],
                ),
                // Only a test can be in an `explore`, and a test is no run that a host could save.
                Guard::Catch(..) | Guard::Exploration(_) => return Err(mismatch()),
            }
        };
        self.add(word, parts);
        Ok(())
    }

    /// The variable of the latest function that is at an index of the stack.
    fn spilled_variable(&self, index: usize) -> Option<u32> {
        let call = self.latest_function?;
        let mut variables = call.registers_of_variables(call.pc.saturating_sub(1) as usize);
        let (local, _) =
            variables.find(|(_, register)| (call.base + register) as usize == index)?;
        Some(local.variable)
    }
}

/// The variables and the operands at a point, each as a vector of numbers and values in turn.
fn values_at(
    call: &WaitingCall,
    points: &Points,
    point: &Point,
    registers: &[Value],
    is_before: bool,
) -> Result<[Value; 2]> {
    let variables = call.registers_of_variables(point.pc as usize);
    let variables = variables.map(|(local, register)| (local.variable as usize, register));
    let operands = points
        .pending(point)
        .chain(point.arguments.iter().filter(|_| is_before));
    let operands = operands.filter(|operand| !matches!(operand.origin, Origin::Constant(_)));
    let operands = operands.map(|operand| (operand.node, operand.register));
    Ok([
        numbered(variables, registers)?,
        numbered(operands, registers)?,
    ])
}

fn numbered(places: impl Iterator<Item = (usize, Register)>, registers: &[Value]) -> Result<Value> {
    let mut items = Vec::new();
    for (number, register) in places {
        let value = registers.get(register as usize).ok_or_else(mismatch)?;
        let value = match value.object() {
            Some(Object::Range(range)) => Value::list(range.clone()),
            _ => value.clone(),
        };
        items.extend([number.into(), value]);
    }
    Ok(Value::vector(items))
}

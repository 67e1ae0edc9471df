//! The hot loop.
//!
//! It borrows the running code from the machine's pins and the registers from its stack, so a call or a read
//! touches no reference count. Each arm either finishes its instruction, or changes nothing but the step count
//! and leaves it to the general path.

use std::cmp::Ordering;

use triomphe::Arc;

use super::guards::Duty;
use super::operands::{Registers, compare_with, is_less, present};
use super::{Machine, Position, walk};
use crate::error::Error;
use crate::state::IdTable;
use crate::value::number::Operation::{Add, Multiply, Quotient, Remainder, Subtract};
use crate::value::{Cell, Code, Instruction, Pair, Repr, Value, equal};

pub(super) enum Exit {
    /// The instruction at the position is a step, and has not begun.
    OutOfFuel,
    /// The instruction before the position needs the general path.
    Uncommon(Instruction),
    /// A builtin has allocated enough that the machine should look at its memory.
    Allocated,
    Stepped,
    Halted,
    Failed(Error),
}

/// The pinned code of a closure that takes exactly `count` arguments and needs no preparation.
#[inline(always)]
fn direct<'a>(callee: &Value, count: u32, running: &'a Code, pins: &'a IdTable<Arc<Code>>) -> Option<&'a Code> {
    let code = &*callee.closure()?.code;
    let pinned = if std::ptr::eq(code, running) { running } else { &**pins.get(code.id)? };
    (pinned.direct_arity == count).then_some(pinned)
}

impl Machine {
    /// Runs until something needs attention, or for one instruction if `SINGLE`.
    pub(super) fn dispatch<const SINGLE: bool>(&mut self) -> Exit {
        let Self { stack, at, callers, caller_room, pins, guards, work, meter, moves, settings, .. } = self;
        let (pins, stack) = (&*pins, stack.as_mut_slice());
        let Some(mut code) = pins.get(at.code).map(|code| &**code) else { return Exit::Failed(super::corrupt()) };
        let (mut instructions, mut pc) = (&*code.instructions, at.pc as usize);
        let mut r = Registers::at(stack, at.base);
        let is_hooked = SINGLE && settings.hooks.is_some();

        let exit = 'run: loop {
            let instruction = &instructions[pc];
            pc += 1;

            /// Unwraps the common case, or leaves the instruction to the general path.
            macro_rules! common {
                ($attempt:expr) => {
                    match $attempt {
                        Some(outcome) => outcome,
                        None => break 'run Exit::Uncommon(*instruction),
                    }
                };
            }
            macro_rules! fallible {
                ($attempt:expr) => {
                    match $attempt {
                        Ok(outcome) => outcome,
                        Err(error) => break 'run Exit::Failed(error),
                    }
                };
            }
            macro_rules! pay_step {
                () => {
                    if meter.fuel == 0 {
                        pc -= 1;
                        break 'run Exit::OutOfFuel;
                    }
                    meter.fuel -= 1;
                };
            }
            /// Only the general path tells the hooks about a call.
            macro_rules! unless_hooked {
                () => {
                    common!((!is_hooked).then_some(()))
                };
            }
            macro_rules! jump_if {
                ($test:expr, $when:expr, $target:expr) => {
                    if $test == $when {
                        pc = $target as usize;
                    }
                };
            }
            macro_rules! switch_to {
                ($code:expr, $pc:expr) => {
                    (code, pc) = ($code, $pc);
                    instructions = &code.instructions;
                };
            }
            /// Calls `$callee` on the arguments at `$first`. `$closure` is how it will find its closure.
            macro_rules! call {
                ($callee:expr, $first:expr, $count:expr, $closure:expr) => {{
                    let callee: &Code = $callee;
                    common!(
                        (callers.len() < *caller_room && ($first + callee.registers) as usize <= r.own.len())
                            .then_some(())
                    );
                    if callee.needs_closure
                        && let Some(closure) = $closure
                    {
                        r.set($first + $count, closure);
                    }
                    let base = r.base();
                    callers.push(Position { code: code.id, pc: pc as u32, base });
                    r = Registers::at(stack, base + $first);
                    switch_to!(callee, 0);
                }};
            }
            macro_rules! tail_call {
                ($callee:expr, $first:expr, $count:expr, $closure:expr) => {{
                    let callee: &Code = $callee;
                    common!((callee.registers as usize <= r.own.len()).then_some(()));
                    let closure = if callee.needs_closure { $closure } else { Value::NIL };
                    r.shift_down($first, $count);
                    r.set($count, closure);
                    switch_to!(callee, 0);
                }};
            }

            match *instruction {
                Instruction::Nil { to } => r.set(to, Value::NIL),
                Instruction::Int { to, value } => r.set(to, value.into()),
                Instruction::Symbol { to, symbol } => r.set(to, symbol.into()),
                Instruction::Constant { to, index } => r.set(to, code.constants[index as usize].copy()),
                Instruction::Copy { to, from } => r.set(to, r.get(from).copy()),
                Instruction::Move { to, from } => {
                    let value = r.take(from);
                    r.set(to, value);
                }
                Instruction::Take { to, from } => {
                    let value = r.take_variable(from, *moves);
                    r.set(to, value);
                }
                Instruction::Clear { first, count } => r.clear(first..first + count),

                Instruction::Closure { first, count, child } => {
                    common!(matches!(work.outline().current.0, Repr::Globals).then_some(()));
                    r.close(first, count, &code.children[child as usize], meter);
                }
                Instruction::Itself { to, closure } => r.set(to, common!(r.itself(closure)).clone()),
                Instruction::Capture { to, closure, index } => r.set(to, common!(r.capture(closure, index)).copy()),
                Instruction::MakeCell { at, name } => {
                    meter.count(Cell::BYTES);
                    let cell = work.ids.cell(name, r.take(at));
                    r.set(at, Value(Repr::Cell(cell)));
                }
                Instruction::GetCell { to, cell } => {
                    r.set(to, common!(present(work.content(common!(r.get(cell).cell())))))
                }
                Instruction::GetCapturedCell { to, closure, index } => {
                    r.set(to, common!(present(work.content(common!(r.captured_cell(closure, index))))));
                }
                Instruction::SetCell { cell, from, take } => {
                    let value = r.take_if(from, take);
                    work.set_content(common!(r.get(cell).cell()), value);
                }
                Instruction::SetCapturedCell { from, closure, index, take } => {
                    let value = r.take_if(from, take);
                    work.set_content(common!(r.captured_cell(closure, index)), value);
                }

                Instruction::GetGlobal { to, name, .. } => r.set(to, common!(work.cached(name, code.home_id)).copy()),
                Instruction::CheckGlobal { name } => _ = common!(work.cached_mut(name, code.home_id)),
                Instruction::SetGlobal { from, name, take } => {
                    common!(work.cached_mut(name, code.home_id)).set(r.take_if(from, take))
                }

                Instruction::Add { to, a, b } => common!(r.arithmetic(Add, to, a, b)),
                Instruction::Subtract { to, a, b } => common!(r.arithmetic(Subtract, to, a, b)),
                Instruction::Multiply { to, a, b } => common!(r.arithmetic(Multiply, to, a, b)),
                Instruction::Quotient { to, a, b } => common!(r.arithmetic(Quotient, to, a, b)),
                Instruction::Remainder { to, a, b } => common!(r.arithmetic(Remainder, to, a, b)),
                Instruction::AddInt { to, a, b } => common!(r.arithmetic_with(Add, to, a, b)),
                Instruction::SubtractInt { to, a, b } => common!(r.arithmetic_with(Subtract, to, a, b)),
                Instruction::MultiplyInt { to, a, b } => common!(r.arithmetic_with(Multiply, to, a, b)),
                Instruction::QuotientInt { to, a, b } => common!(r.arithmetic_with(Quotient, to, a, b)),
                Instruction::RemainderInt { to, a, b } => common!(r.arithmetic_with(Remainder, to, a, b)),
                Instruction::QuotientPower { to, a, shift } => {
                    r.set(to, common!(r.divided_by_power(a, shift)).0.into())
                }
                Instruction::RemainderPower { to, a, shift } => {
                    r.set(to, common!(r.divided_by_power(a, shift)).1.into())
                }

                Instruction::Car { to, from } => r.set(to, common!(r.get(from).as_pair()).0.copy()),
                Instruction::Cdr { to, from } => r.set(to, common!(r.get(from).as_pair()).1.copy()),
                Instruction::TakeCar { to, from, is_variable } => {
                    let car = common!(r.take_half(from, true, *moves || !is_variable));
                    r.set(to, car);
                }
                Instruction::TakeCdr { to, from, is_variable } => {
                    let cdr = common!(r.take_half(from, false, *moves || !is_variable));
                    r.set(to, cdr);
                }
                Instruction::Nth { to, a, b } => {
                    let index =
                        common!(if let Repr::Int(index) = r.get(b).0 { usize::try_from(index).ok() } else { None });
                    r.set(to, common!(r.get(a).as_vector().and_then(|vector| vector.get(index))).copy());
                }
                Instruction::Cons { to, car, cdr, take_car, take_cdr } => {
                    meter.count(Pair::BYTES);
                    let pair = Value::cons(r.take_if(car, take_car), r.take_if(cdr, take_cdr));
                    r.set(to, pair);
                }

                Instruction::Jump { target } => pc = target as usize,
                Instruction::Loop { target } => {
                    pay_step!();
                    pc = target as usize;
                }
                Instruction::IfTrue { a, when, target } => jump_if!(r.get(a).is_true(), when, target),
                Instruction::IfNil { a, when, target } => jump_if!(r.get(a).is_nil(), when, target),
                Instruction::IfPair { a, when, target } => jump_if!(r.get(a).as_pair().is_some(), when, target),
                Instruction::IfEqual { a, b, when, target } => {
                    jump_if!(fallible!(equal(r.get(a), r.get(b), meter)), when, target)
                }
                Instruction::IfEqualInt { a, b, when, target } => {
                    jump_if!(compare_with(r.get(a), b, Ordering::Equal).unwrap_or(false), when, target);
                }
                Instruction::IfLess { a, b, when, target } => {
                    jump_if!(common!(is_less(r.get(a), r.get(b))), when, target)
                }
                Instruction::IfGreater { a, b, when, target } => {
                    jump_if!(common!(is_less(r.get(b), r.get(a))), when, target)
                }
                Instruction::IfLessInt { a, b, when, target } => {
                    jump_if!(common!(compare_with(r.get(a), b, Ordering::Less)), when, target)
                }
                Instruction::IfGreaterInt { a, b, when, target } => {
                    jump_if!(common!(compare_with(r.get(a), b, Ordering::Greater)), when, target);
                }

                Instruction::Call { first, count, callee } => {
                    pay_step!();
                    unless_hooked!();
                    call!(
                        common!(direct(r.get(callee), count, code, pins)),
                        first,
                        count,
                        (callee != first + count).then(|| r.lend(callee))
                    );
                }
                Instruction::CallGlobal { first, count, name } => {
                    pay_step!();
                    unless_hooked!();
                    let (function, count) = (common!(work.cached(name, code.home_id)), u32::from(count));
                    call!(common!(direct(function, count, code, pins)), first, count, Some(function.clone()));
                }
                Instruction::CallItself { first, count } => {
                    pay_step!();
                    unless_hooked!();
                    call!(code, first, count, Some(r.lend(count)));
                }
                Instruction::TailCall { first, count, callee } => {
                    pay_step!();
                    unless_hooked!();
                    tail_call!(common!(direct(r.get(callee), count, code, pins)), first, count, r.take(callee));
                }
                Instruction::TailCallGlobal { first, count, name } => {
                    pay_step!();
                    unless_hooked!();
                    let (function, count) = (common!(work.cached(name, code.home_id)), u32::from(count));
                    tail_call!(common!(direct(function, count, code, pins)), first, count, function.clone());
                }
                Instruction::Repeat { first, count, kept } => {
                    pay_step!();
                    unless_hooked!();
                    r.repeat(first, count, kept, true);
                    pc = 0;
                }
                Instruction::RepeatGlobal { first, count, kept, name } => {
                    pay_step!();
                    unless_hooked!();
                    let closure = common!(work.cached(name, code.home_id).and_then(Value::closure));
                    common!(std::ptr::eq(&*closure.code, code).then_some(()));
                    r.repeat(first, count, kept, false);
                    pc = 0;
                }
                Instruction::CallPure { first, count, builtin } => {
                    unless_hooked!();
                    fallible!(r.call_pure(builtin, first, count.into(), meter));
                    if meter.needs_housekeeping() {
                        break Exit::Allocated;
                    }
                }
                Instruction::Update { first, count, builtin } => {
                    unless_hooked!();
                    let (store, address) = (instructions[pc], r.get(first).address());
                    let is_argument = |variable: &Value| *moves && address != 0 && variable.address() == address;
                    let has_let_go = r.exchange(store, work, code, is_argument, Value::NIL).is_some();
                    if let Err(error) = r.call_pure(builtin, first, count.into(), meter) {
                        r.exchange(store, work, code, |_| has_let_go, r.get(first).clone());
                        break Exit::Failed(error);
                    }
                    if meter.needs_housekeeping() {
                        break Exit::Allocated;
                    }
                }
                Instruction::Return { from, used } => {
                    let caller = common!(callers.pop());
                    if from != 0 {
                        let result = r.take(from);
                        r.set(0, result);
                    }
                    r.clear(1..used);
                    r = Registers::at(stack, caller.base);
                    if caller.code == code.id {
                        pc = caller.pc as usize;
                    } else {
                        switch_to!(common!(pins.get(caller.code)), caller.pc as usize);
                    }
                }

                Instruction::Walk => {
                    pay_step!();
                    let walk = common!(guards.last_mut().and_then(|guard| if let Duty::Walk(walk) = &mut guard.duty {
                        Some(walk)
                    } else {
                        None
                    }));
                    let count =
                        common!(walk.advance(common!(r.own[walk::FIRST_ARGUMENT as usize..].first_chunk_mut())));
                    unless_hooked!();
                    let callee = common!(direct(r.get(walk::FUNCTION), count, code, pins));
                    common!(
                        (callers.len() < *caller_room
                            && (walk::FIRST_ARGUMENT + callee.registers) as usize <= r.own.len())
                        .then_some(())
                    );
                    pc = 0;
                    call!(callee, walk::FIRST_ARGUMENT, count, Some(r.lend(walk::FUNCTION)));
                }
                Instruction::Load { .. } => {
                    pay_step!();
                    break Exit::Uncommon(*instruction);
                }
                Instruction::Halt => break Exit::Halted,
                Instruction::Define { .. }
                | Instruction::Frame { .. }
                | Instruction::GetNamed { .. }
                | Instruction::CheckNamed { .. }
                | Instruction::SetNamed { .. }
                | Instruction::DefineNamed { .. }
                | Instruction::Enter { .. }
                | Instruction::Leave => break Exit::Uncommon(*instruction),
            }
            if SINGLE {
                break Exit::Stepped;
            }
        };
        *at = Position { code: code.id, pc: pc as u32, base: r.base() };
        exit
    }
}

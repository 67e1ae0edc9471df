//! The hot loop, which runs the common case of every instruction.
//!
//! It borrows the running code from the machine's pins and the registers from its stack, so a call
//! or a read touches no reference count. While it holds those borrows it cannot use the machine as
//! a whole. An arm that meets anything unusual, such as an overflow or a global that is not cached,
//! therefore exits with [`Exit::Uncommon`], and [`super::general`] finishes the instruction.
//!
//! That works because each arm either finishes its instruction or changes nothing but the step
//! count. `Iterate` is the exception: it advances the iteration first, and the general path carries
//! on from there.
//!
//! The loop is one long function because its few variables have to stay in processor registers from
//! one instruction to the next. For the same reason its helpers are macros, which can use those
//! variables and leave the loop. What an arm does to values is in the modules `operands`,
//! `arithmetic` and `access`. An arm that calls a function is often marked cold although it is not
//! rare, so that the compiler saves those variables around that call alone.

use std::cmp::Ordering;
use std::hint::cold_path;

use triomphe::Arc;

use super::access::{loop_item, may_fuse};
use super::arithmetic::{compare_with, increase, is_less, is_multiple, numeric};
use super::call_stack::{Parts, Position};
use super::host::call_plain;
use super::operands::{Registers, Window, present};
use super::routines::Routine;
use super::{Machine, internal_error, iteration};
use crate::bytecode::{Calls, Code, Instruction as I, NARROW, Register};
use crate::error::Error;
use crate::state::IdTable;
use crate::value::number::Operation::{Add, Multiply, Quotient, Remainder, Subtract};
use crate::value::{Action, Builtin, Repr, Switch, Value, equal, identical};

/// Why the hot loop returned.
pub(super) enum Exit {
    /// The instruction at the position is a step, and has not begun.
    OutOfFuel,
    /// The instruction before the position needs the general path.
    Uncommon,
    /// A builtin has allocated enough that the machine should look at its memory.
    Allocated,
    /// An instruction finished and nothing needs attention. The loop was single-stepping, or has
    /// returned to code that is too wide for the narrow window.
    Stepped,
    /// The instruction before the position calls `resume` or `yield`, on so many arguments from
    /// this register on.
    Switch(Switch, Register, u32),
    /// The instruction at the position has a debugger's trap, and has not begun.
    Trapped,
    Halted,
    Failed(Error),
}

impl Exit {
    /// The way out for a call of a builtin that the hot loop cannot make.
    #[inline(always)]
    fn of_call(builtin: &Builtin, first: Register, count: u32) -> Self {
        match builtin.action {
            Action::Switch(switch) if builtin.arity.admits(count as usize) => {
                Self::Switch(switch, first, count)
            }
            _ => Self::Uncommon,
        }
    }
}

/// The code of `callee`, if it is a closure that the hot loop can enter itself: its direct arity is
/// `count`, and its code is pinned. `likely` is pinned code to try before searching the pins.
#[inline(always)]
fn direct<'a>(
    callee: &Value,
    count: u32,
    likely: &'a Code,
    pins: &'a IdTable<Arc<Code>>,
) -> Option<&'a Code> {
    let code = &*callee.closure()?.code;
    if code.direct_arity != count {
        return None;
    }
    if std::ptr::eq(code, likely) {
        Some(likely)
    } else {
        pins.get(code.id).map(|code| &**code)
    }
}

/// Stops the compiler from turning a jump into arithmetic on the position, which the processor
/// could not predict.
#[inline(always)]
fn keep_branch() {
    std::hint::black_box(());
}

#[cold]
fn no_registers() -> Exit {
    Exit::Failed(internal_error("a call has no room for its registers"))
}

impl Machine {
    /// Runs until something needs attention, or for one instruction if `SINGLE`. The running code's
    /// registers must fit in the window `W`.
    #[inline(never)]
    pub(super) fn dispatch<W: Window + ?Sized, const SINGLE: bool>(&mut self) -> Exit {
        let Self {
            calls,
            guards,
            state,
            meter,
            moves,
            settings,
            tape,
            ..
        } = self;
        let Parts {
            registers: stack,
            highest_base,
            at,
            callers,
            caller_room,
            pins,
            watches_returns,
        } = calls.parts();
        let code = pins.get(at.code);
        let registers = Registers::<W>::at(stack, at.base as usize);
        let (Some(code), Some(mut r)) = (code, registers) else {
            return Exit::Failed(internal_error(
                "the running code is not pinned or has no registers",
            ));
        };
        let mut code: &Code = code;
        let mut instructions = if SINGLE {
            &*code.instructions
        } else {
            &*code.hot
        };
        let mut pc = at.pc as usize;
        // The code that ran before this. Calls and returns mostly go back to it, and then need not
        // search the pins.
        let mut previous = code;
        // A function that `map` calls starts again in place, unless a debugger waits for a return.
        let iterating = if watches_returns {
            0
        } else {
            Routine::Iteration.code().id
        };
        let is_hooked = SINGLE && settings.hooks.is_some();
        // The code whose own global name was last seen to hold it. Its calls to itself by that name
        // skip the lookup, until an assignment to any global resets this.
        let mut still_named: *const Code = std::ptr::null();

        let exit = 'run: loop {
            /// Unwraps the common case, or leaves the instruction to the general path.
            macro_rules! common {
                ($attempt:expr) => {
                    match $attempt {
                        Some(outcome) => outcome,
                        None => {
                            cold_path();
                            break 'run Exit::Uncommon;
                        }
                    }
                };
            }
            macro_rules! require {
                ($condition:expr) => {
                    common!($condition.then_some(()))
                };
            }
            macro_rules! fallible {
                ($attempt:expr) => {
                    match $attempt {
                        Ok(outcome) => outcome,
                        Err(error) => {
                            cold_path();
                            break 'run Exit::Failed(error);
                        }
                    }
                };
            }
            macro_rules! pay_step {
                () => {
                    let Some(fuel) = meter.fuel.checked_sub(1) else {
                        cold_path();
                        break 'run Exit::OutOfFuel;
                    };
                    meter.fuel = fuel;
                };
            }
            /// Pays for a call. If hooks are set, leaves it to the general path, which tells them.
            macro_rules! begin_call {
                () => {
                    pay_step!();
                    require!(!is_hooked)
                };
            }
            /// Aims one short of the target, because `pc` is incremented after every arm.
            macro_rules! jump {
                ($target:expr) => {
                    pc = ($target as usize).wrapping_sub(1)
                };
            }
            macro_rules! jump_if {
                ($test:expr, $when:expr, $target:expr) => {
                    if $test == $when {
                        jump!($target);
                        keep_branch();
                    }
                };
            }
            macro_rules! require_room {
                ($first:expr) => {
                    require!(
                        callers.len() < *caller_room && r.base() + $first as usize <= *highest_base
                    )
                };
            }
            macro_rules! switch_to {
                ($code:expr) => {
                    (previous, code) = (code, $code);
                    instructions = if SINGLE {
                        &code.instructions
                    } else {
                        &code.hot
                    };
                };
            }
            /// Moves the registers up to `$first` for a call that will return to `$pc`.
            macro_rules! descend {
                ($first:expr, $pc:expr) => {
                    let base = r.base();
                    callers.push(Position {
                        code: code.id,
                        pc: $pc as u32,
                        base: base as u32,
                    });
                    let Some(registers) = Registers::at(stack, base + $first as usize) else {
                        return no_registers();
                    };
                    r = registers;
                };
            }
            macro_rules! call {
                ($callee:expr, $first:expr, $pc:expr) => {
                    descend!($first, $pc);
                    switch_to!($callee);
                    jump!(0);
                };
            }
            /// Replaces the running call. `$closure` gives the value for the callee's closure
            /// register, and is evaluated only if the callee needs one.
            macro_rules! tail_call {
                ($callee:expr, $first:expr, $count:expr, $closure:expr) => {
                    let closure = if $callee.needs_closure {
                        $closure
                    } else {
                        Value::NIL
                    };
                    r.shift_down($first, $count, code.registers);
                    r.set($count, closure);
                    switch_to!($callee);
                    jump!(0);
                };
            }
            macro_rules! call_pure {
                ($builtin:expr, $first:expr, $count:expr) => {
                    let next = instructions.get(pc + 1).filter(|_| *moves);
                    fallible!(r.widened().call_before(
                        next,
                        $builtin,
                        $first..$first + $count,
                        code,
                        state,
                        meter
                    ));
                    if meter.needs_housekeeping() {
                        break 'run Exit::Allocated;
                    }
                };
            }
            /// Runs `$then` with the callee's code if it can be entered directly, and calls the
            /// callee if it is a pure builtin or a plain host function. Anything else goes to the
            /// general path. `$spent` is how many registers from `$first` on the call uses up.
            macro_rules! with_callee {
                (
                    $callee:expr, $first:expr, $count:expr, $spent:expr,
                    |$function:ident| $then:block
                ) => {
                    if let Some($function) = direct($callee, $count, previous, pins) $then
                    else if let Some(builtin) = $callee.builtin() {
                        if !builtin.is_pure_function_of($count as usize) {
                            cold_path();
                            break 'run Exit::of_call(builtin, $first, $count);
                        }
                        call_pure!(builtin, $first, $count);
                    } else {
                        cold_path();
                        let arguments = r.span($first..$first + $count);
                        let outcome = common!(call_plain($callee, arguments, tape, meter));
                        let result = fallible!(outcome);
                        r.widened().receive(result, $first..$first + $spent, state, meter);
                        if meter.needs_housekeeping() {
                            break 'run Exit::Allocated;
                        }
                    }
                };
            }
            /// Leaves the call to the general path unless the global `$name` holds the running
            /// code.
            macro_rules! require_still_named {
                ($name:expr) => {
                    if !std::ptr::eq(still_named, code) {
                        let closure = common!(
                            state
                                .globals
                                .get($name, code.home_id)
                                .and_then(Value::closure)
                        );
                        require!(closure.code.id == code.id);
                        still_named = code;
                    }
                };
            }

            /// Tries a fusion that stands for `$calls`. If it applies, pays their steps and skips
            /// them.
            macro_rules! fuse {
                ($calls:expr, $skip:expr, $attempt:expr) => {
                    let calls: Calls = $calls;
                    if !SINGLE && may_fuse(calls, code, state, meter) && $attempt.is_some() {
                        meter.fuel -= u64::from(calls.steps);
                        pc += usize::from($skip);
                    }
                };
            }

            /// Tries the write with this index: first in the `$quick` way, then in the general one.
            macro_rules! try_write {
                ($index:expr, $calls:expr, $skip:expr, $quick:expr) => {
                    let calls: Calls = $calls;
                    if !SINGLE
                        && meter.is_far_from_measuring(0)
                        && may_fuse(calls, code, state, meter)
                    {
                        let copied = match $quick {
                            None => {
                                cold_path();
                                let write = &code.writes[$index as usize];
                                let next = instructions.get(pc + usize::from($skip) + 1);
                                r.reborrow().write(write, next, code, state, *moves)
                            }
                            copied => copied,
                        };
                        if let Some(copied) = copied {
                            meter.count_copy_far_from_measuring(copied);
                            meter.fuel -= u64::from(calls.steps);
                            pc += usize::from($skip);
                        }
                    }
                };
            }

            match *common!(instructions.get(pc)) {
                I::Nil { to } => r.set(to, Value::NIL),
                I::Int { to, value } => r.set(to, value.into()),
                I::Float { to, value } => r.set(to, Value(Repr::Float(value))),
                I::Symbol { to, symbol } => r.set(to, symbol.into()),
                I::Constant { to, index } => r.set(to, code.constants[index as usize].copy()),
                I::Copy { to, from } => r.set(to, r.get(from).copy_list()),
                I::Move { to, from } => r.shift(to, from),
                I::Take { to, from } => r.take_variable(to, from, *moves),
                I::Clear { first, count } => r.clear(first..first + count),

                I::Closure {
                    first,
                    count,
                    child,
                    ..
                } => {
                    require!(matches!(state.base().current.0, Repr::Globals));
                    r.close(first, count, &code.children[child as usize], meter);
                }
                I::OwnClosure { to, closure } => r.set(to, common!(r.own_closure(closure)).clone()),
                I::Capture { to, closure, index } => {
                    r.set(to, common!(r.capture(closure, index)).copy());
                }
                I::MakeCell { at, name } => {
                    let cell = state.new_variable(name, r.take(at), meter);
                    r.set(at, cell);
                }
                I::GetCell { to, cell } => r.set(
                    to,
                    common!(present(state.content(common!(r.get(cell).cell())))),
                ),
                I::GetCapturedCell { to, closure, index } => {
                    r.set(
                        to,
                        common!(present(
                            state.content(common!(r.captured_cell(closure, index)))
                        )),
                    );
                }
                I::SetCell { cell, from, take } => {
                    let value = r.take_if(from, take);
                    state.cells.set(common!(r.get(cell).cell()), value);
                }
                I::SetCapturedCell {
                    from,
                    closure,
                    index,
                    take,
                } => {
                    let value = r.take_if(from, take);
                    state
                        .cells
                        .set(common!(r.captured_cell(closure, index)), value);
                }

                // Fused instructions do nothing when single-stepping, so that a debugger sees each
                // of the ordinary instructions that follow.
                I::IncreaseGlobal { name, by, skip } => {
                    if !SINGLE
                        && increase(state.globals.get_mut(name, code.home_id), r.amount(by))
                            .is_some()
                    {
                        pc += usize::from(skip);
                    }
                }
                I::IncreaseCapturedCell {
                    closure,
                    index,
                    by,
                    skip,
                } => {
                    let content = r
                        .captured_cell(closure, index)
                        .and_then(|cell| state.cells.get_mut(cell));
                    if !SINGLE && increase(content, r.amount(by)).is_some() {
                        pc += usize::from(skip);
                    }
                }
                I::Read { to, index, skip } => {
                    cold_path();
                    let read = &code.reads[index as usize];
                    fuse!(
                        read.calls,
                        skip,
                        r.reborrow().read(read, to, code, state, *moves)
                    );
                }
                I::GetField {
                    to,
                    from,
                    is_moved,
                    skip,
                    names,
                    name,
                } => {
                    fuse!(
                        Calls { names, steps: 1 },
                        skip,
                        r.get_field(to.into(), from.into(), name, is_moved, moves)
                    );
                }
                I::GetItem {
                    to,
                    vector,
                    is_moved,
                    ref index,
                    skip,
                } => {
                    if !SINGLE
                        && r.get_item(to, vector, std::array::from_ref(index), is_moved, moves)
                            .is_some()
                    {
                        pc += usize::from(skip);
                    }
                }
                I::GetGlobalItem {
                    to,
                    ref index,
                    skip,
                    name,
                } => {
                    let vector = state.globals.get(name, code.home_id);
                    if !SINGLE && let Some(item) = vector.and_then(|vector| r.item(vector, index)) {
                        r.set(to.into(), item.copy());
                        pc += usize::from(skip);
                    }
                }
                I::GetEntry {
                    to,
                    map,
                    key,
                    is_moved,
                    skip,
                    names,
                } => {
                    fuse!(
                        Calls { names, steps: 1 },
                        skip,
                        r.get_entry(to, map, key, is_moved, moves)
                    );
                }
                I::GetNestedItem {
                    to,
                    vector,
                    is_moved,
                    ref indexes,
                    skip,
                } => {
                    if !SINGLE && r.get_item(to, vector, indexes, is_moved, moves).is_some() {
                        pc += usize::from(skip);
                    }
                }
                I::SetItem {
                    vector,
                    index,
                    ref value,
                    write,
                    skip,
                    names,
                } => {
                    try_write!(
                        write,
                        Calls::single(names),
                        skip,
                        r.item_to_store(index, value, code)
                            .and_then(|(index, item)| r
                                .slot(vector.into())
                                .vector_mut()?
                                .overwrite(index, &item))
                    );
                }
                I::SetGlobalItem {
                    index,
                    ref value,
                    write,
                    skip,
                    names,
                    name,
                } => {
                    try_write!(
                        write,
                        Calls::single(names),
                        skip,
                        r.item_to_store(index, value, code)
                            .and_then(|(index, item)| state
                                .globals
                                .get_mut(name, code.home_id)?
                                .vector_mut()?
                                .overwrite(index, &item))
                    );
                }
                I::SetField {
                    record,
                    ref value,
                    write,
                    skip,
                    names,
                    name,
                } => {
                    try_write!(
                        write,
                        Calls::single(names),
                        skip,
                        r.overwrite_field(record, name, value, code).or_else(|| {
                            cold_path();
                            let next = instructions.get(pc + usize::from(skip) + 1);
                            r.reborrow()
                                .set_shared_field(record, name, value, next, code)
                        })
                    );
                }
                I::Write { index, skip } => {
                    try_write!(index, code.writes[index as usize].calls, skip, None);
                }
                I::Range {
                    first,
                    count,
                    names,
                    skip,
                } => {
                    cold_path();
                    let mut bytes = 0;
                    fuse!(
                        Calls { names, steps: 1 },
                        skip,
                        r.reborrow()
                            .range(first.into(), count, meter)
                            .map(|list| bytes = list)
                    );
                    if bytes > 0 {
                        fallible!(meter.reserve(bytes));
                    }
                }
                I::MakeRecord { to, template, skip } => {
                    cold_path();
                    if !SINGLE
                        && meter.is_far_from_measuring(0)
                        && let Some(bytes) = r
                            .reborrow()
                            .make_record(to, &code.constants[template as usize])
                    {
                        meter.count(bytes);
                        pc += usize::from(skip);
                    }
                }
                I::Fit {
                    to,
                    from,
                    binds,
                    is_moved,
                    skip,
                    shape,
                    target,
                } => {
                    if !SINGLE {
                        let shape = &code.shapes[usize::from(shape)];
                        match r.reborrow().fit(to, from, binds, shape) {
                            Some(true) => {
                                r.forget_if(is_moved, moves, from.into());
                                pc += usize::from(skip);
                            }
                            Some(false) if target != 0 => jump!(target),
                            _ => {}
                        }
                    }
                }
                I::Numeric {
                    function,
                    to,
                    a,
                    b,
                    names,
                    skip,
                } => {
                    fuse!(
                        Calls { names, steps: 1 },
                        skip,
                        numeric(function, r.get(a.into()), r.get(b.into()))
                            .map(|result| r.set(to.into(), result))
                    );
                }
                I::GetGlobal { to, name, .. } => {
                    r.set(to, common!(state.globals.get(name, code.home_id)).copy());
                }
                I::CheckGlobal { name } => _ = common!(state.globals.get_mut(name, code.home_id)),
                I::CheckAndGetGlobal { to, name } => r.set(
                    to,
                    common!(state.globals.get_mut(name, code.home_id)).copy(),
                ),
                I::SetGlobal { from, name, take } => {
                    let global = common!(state.globals.get_mut(name, code.home_id));
                    still_named = std::ptr::null();
                    global.set(r.take_if(from, take));
                }

                I::Add { to, a, b } => common!(r.arithmetic(Add, to, a, b)),
                I::Subtract { to, a, b } => common!(r.arithmetic(Subtract, to, a, b)),
                I::Multiply { to, a, b } => common!(r.arithmetic(Multiply, to, a, b)),
                I::Quotient { to, a, b } => common!(r.arithmetic(Quotient, to, a, b)),
                I::Remainder { to, a, b } => common!(r.arithmetic(Remainder, to, a, b)),
                I::Negate { to, a } => common!(r.arithmetic_with(Multiply, to, a, -1)),
                I::AddInt { to, a, b } => common!(r.arithmetic_with(Add, to, a, b)),
                I::SubtractInt { to, a, b } => common!(r.arithmetic_with(Subtract, to, a, b)),
                I::MultiplyInt { to, a, b } => common!(r.arithmetic_with(Multiply, to, a, b)),
                I::QuotientInt { to, a, b } => common!(r.arithmetic_with(Quotient, to, a, b)),
                I::RemainderInt { to, a, b } => common!(r.arithmetic_with(Remainder, to, a, b)),
                I::QuotientPower { to, a, shift } => {
                    r.set(to, common!(r.divided_by_power(a, shift)).0.into());
                }
                I::RemainderPower { to, a, shift } => {
                    r.set(to, common!(r.divided_by_power(a, shift)).1.into());
                }

                I::MultiplyAdd {
                    to,
                    a,
                    b,
                    c,
                    subtracts,
                } => {
                    if !SINGLE && r.multiply_add(to, [a, b, c], subtracts).is_some() {
                        pc += 2;
                    }
                }

                I::Car { to, from } => r.set(to, common!(r.get(from).as_pair()).0.copy_list()),
                I::Cdr { to, from } => r.set(to, common!(r.get(from).as_pair()).1.copy_list()),
                I::TakeCar {
                    to,
                    from,
                    is_variable,
                } => common!(r.take_half(to, from, true, *moves || !is_variable)),
                I::TakeCdr {
                    to,
                    from,
                    is_variable,
                } => common!(r.take_half(to, from, false, *moves || !is_variable)),
                I::Cxr { to, from, path } => {
                    r.set(to, common!(r.get(from).follow(path).ok()).copy());
                }
                I::Nth { to, a, b, is_moved } => {
                    r.set(to, common!(r.get(a).vector_item(r.get(b))).copy());
                    r.forget_if(is_moved && a != to, moves, a);
                }
                I::LoopItem { to, a, b } => {
                    let Repr::Int(index) = r.get(b).0 else {
                        break Exit::Uncommon;
                    };
                    r.set(to, common!(loop_item(r.get(a), index)));
                }
                I::Cons {
                    to,
                    car,
                    cdr,
                    take_car,
                    take_cdr,
                } => r.cons(to, (car, take_car), (cdr, take_cdr), meter),

                I::Jump { target } => jump!(target),
                I::Loop { target } => {
                    pay_step!();
                    jump!(target);
                }
                I::NextItem {
                    to,
                    count,
                    source,
                    counter,
                    limit,
                    body,
                } => {
                    if !SINGLE
                        && meter.fuel > 0
                        && r.next_item(to, count, source, counter, limit).is_some()
                    {
                        meter.fuel -= 1;
                        jump!(body);
                    }
                }
                I::CountAndLoop {
                    counter,
                    is_inclusive,
                    ref by,
                    ref limit,
                    body,
                } => {
                    if !SINGLE
                        && meter.fuel > 0
                        && let Some(goes_on) = r.count(counter, by, limit, is_inclusive)
                    {
                        meter.fuel -= 1;
                        pc += 2;
                        jump_if!(goes_on, true, body);
                    }
                }
                I::IfTrue { a, when, target } => jump_if!(r.get(a).is_true(), when, target),
                I::IfNil { a, when, target } => jump_if!(r.get(a).is_nil(), when, target),
                I::IfPair { a, when, target } => {
                    jump_if!(r.get(a).as_pair().is_some(), when, target);
                }
                I::IfNumber { a, when, target } => {
                    jump_if!(r.get(a).as_number().is_some(), when, target);
                }
                I::IfSymbol { a, when, target } => {
                    jump_if!(r.get(a).to_symbol().is_some(), when, target);
                }
                I::IfIdentical { a, b, when, target } => jump_if!(
                    fallible!(identical(r.get(a), r.get(b), meter)),
                    when,
                    target
                ),
                I::IfEqual { a, b, when, target } => {
                    jump_if!(fallible!(equal(r.get(a), r.get(b), meter)), when, target);
                }
                I::IfEqualInt { a, b, when, target } => jump_if!(
                    compare_with(r.get(a), b, Ordering::Equal).unwrap_or(false),
                    when,
                    target
                ),
                I::IfMultiple { a, b, when, target } => {
                    if !SINGLE && let Some(is_multiple) = is_multiple(r.get(a), b) {
                        pc += 2;
                        jump_if!(is_multiple, when, target);
                    }
                }
                I::IfLess { a, b, when, target } => {
                    jump_if!(common!(is_less(r.get(a), r.get(b))), when, target);
                }
                I::IfGreater { a, b, when, target } => {
                    jump_if!(common!(is_less(r.get(b), r.get(a))), when, target);
                }
                I::IfLessInt { a, b, when, target } => jump_if!(
                    common!(compare_with(r.get(a), b, Ordering::Less)),
                    when,
                    target
                ),
                I::IfGreaterInt { a, b, when, target } => jump_if!(
                    common!(compare_with(r.get(a), b, Ordering::Greater)),
                    when,
                    target
                ),

                I::Call {
                    first,
                    count,
                    callee,
                } => {
                    begin_call!();
                    let spent = count + u32::from(callee == first + count);
                    with_callee!(r.get(callee), first, count, spent, |function| {
                        require_room!(first);
                        if callee != first + count {
                            r.set(first + count, r.borrow_closure(callee).into());
                        } else if !function.needs_closure {
                            r.set(callee, Value::NIL);
                        }
                        call!(function, first, pc + 1);
                    });
                }
                I::CallGlobal { first, count, name } => {
                    begin_call!();
                    let callee = common!(state.globals.get(name, code.home_id));
                    let count = u32::from(count);
                    with_callee!(callee, first, count, count, |function| {
                        require_room!(first);
                        if function.needs_closure {
                            r.set(first + count, callee.clone());
                        }
                        call!(function, first, pc + 1);
                    });
                }
                I::CallSelf { first, count } => {
                    begin_call!();
                    require_room!(first);
                    r.set(first + count, r.borrow_closure(count).into());
                    descend!(first, pc + 1);
                    jump!(0);
                }
                I::CallSelfGlobal { first, name, .. } => {
                    begin_call!();
                    require_room!(first);
                    require_still_named!(name);
                    descend!(first, pc + 1);
                    jump!(0);
                }
                I::TailCall {
                    first,
                    count,
                    callee,
                } => {
                    begin_call!();
                    let spent = count + u32::from(callee == first + count);
                    with_callee!(r.get(callee), first, count, spent, |function| {
                        tail_call!(function, first, count, r.take(callee));
                    });
                }
                I::TailCallGlobal { first, count, name } => {
                    begin_call!();
                    let callee = common!(state.globals.get(name, code.home_id));
                    let count = u32::from(count);
                    with_callee!(callee, first, count, count, |function| {
                        tail_call!(function, first, count, callee.clone());
                    });
                }
                I::CallCapture {
                    first,
                    count,
                    closure,
                    index,
                } => {
                    begin_call!();
                    require_room!(first);
                    let callee = common!(r.capture(closure, index));
                    let function = common!(direct(callee, count.into(), previous, pins));
                    r.set(
                        first + u32::from(count),
                        r.borrow_closure(closure)
                            .capture(index)
                            .map_or_else(|| callee.clone(), Value::from),
                    );
                    call!(function, first, pc + 1);
                }
                I::TailCallCapture {
                    first,
                    count,
                    closure,
                    index,
                } => {
                    begin_call!();
                    let callee = common!(r.capture(closure, index));
                    let function = common!(direct(callee, count.into(), previous, pins));
                    // This call's registers are about to be overwritten, so the callee can borrow
                    // its closure only if a caller further down holds it.
                    let borrowed = r
                        .get(closure)
                        .borrowed_closure()
                        .and_then(|own| own.capture(index));
                    tail_call!(
                        function,
                        first,
                        count.into(),
                        borrowed.map_or_else(|| callee.clone(), Value::from)
                    );
                }
                I::TailCallSelf {
                    first,
                    changed,
                    start,
                    ..
                } => {
                    begin_call!();
                    r.repeat(first, changed);
                    jump!(start);
                }
                I::TailCallSelfGlobal {
                    first,
                    changed,
                    name,
                    ..
                } => {
                    begin_call!();
                    require_still_named!(name);
                    r.repeat(first, changed);
                    jump!(0);
                }
                I::CountAndTailCallSelf {
                    first,
                    changed,
                    counter,
                    by,
                    start,
                    is_global,
                } => {
                    let is_ready = !SINGLE
                        && meter.fuel > 0
                        && (!is_global || std::ptr::eq(still_named, code));
                    if is_ready && r.increase(counter.into(), by).is_some() {
                        meter.fuel -= 1;
                        r.repeat(first, changed);
                        jump!(start);
                    }
                }
                I::CallPure {
                    first,
                    count,
                    builtin,
                } => {
                    require!(!is_hooked);
                    call_pure!(builtin, first, u32::from(count));
                }
                I::Return { from, used } => {
                    let caller = *common!(callers.last());
                    if from != 0 {
                        r.shift(0, from);
                    }
                    r.clear_after_result(used);
                    if !SINGLE
                        && caller.code == iterating
                        && meter.fuel > 0
                        && let Some(closure) = r.closure_just_below(code)
                        && let Some(count) =
                            iteration::advance_from_call(guards, r.own.values_mut())
                    {
                        meter.fuel -= 1;
                        r.set(count, closure.into());
                        jump!(0);
                    } else {
                        callers.pop();
                        let Some(registers) = Registers::at(stack, caller.base as usize) else {
                            return no_registers();
                        };
                        r = registers;
                        if caller.code != code.id {
                            switch_to!(if caller.code == previous.id {
                                previous
                            } else {
                                common!(pins.get(caller.code))
                            });
                            if code.registers > NARROW {
                                pc = caller.pc as usize;
                                break Exit::Stepped;
                            }
                        }
                        jump!(caller.pc);
                    }
                }

                I::Iterate => {
                    pay_step!();
                    let count = common!(iteration::advance(guards, r.own.values_mut()));
                    require!(!is_hooked);
                    require_room!(iteration::FIRST_ARGUMENT);
                    let function =
                        common!(direct(r.get(iteration::FUNCTION), count, previous, pins));
                    r.set(
                        iteration::FIRST_ARGUMENT + count,
                        r.borrow_closure(iteration::FUNCTION).into(),
                    );
                    call!(function, iteration::FIRST_ARGUMENT, 0);
                }
                I::Load { .. } | I::Explore => {
                    pay_step!();
                    break Exit::Uncommon;
                }
                I::Trap => break Exit::Trapped,
                I::Halt => break Exit::Halted,
                I::Define { .. }
                | I::Frame { .. }
                | I::Tie { .. }
                | I::Enter { .. }
                | I::Leave
                | I::FinishUpdate => {
                    break Exit::Uncommon;
                }
                I::GetNamed { .. }
                | I::CheckNamed { .. }
                | I::SetNamed { .. }
                | I::DefineNamed { .. } => break Exit::Uncommon,
            }
            pc = pc.wrapping_add(1);
            if SINGLE {
                break Exit::Stepped;
            }
        };
        pc += usize::from(!matches!(
            exit,
            Exit::OutOfFuel | Exit::Stepped | Exit::Trapped
        ));
        *at = Position {
            code: code.id,
            pc: pc as u32,
            base: r.base() as u32,
        };
        exit
    }
}

//! From entries to registers and instructions.
//!
//! The entries may be forged. So they give only values, and the code says where each goes and which
//! guards there are. Whatever the values are, the stack then has a shape that a run could have had.

use triomphe::Arc;

use super::{Phase, PointCache, word};
use crate::bytecode::{Code, FunctionKind, Instruction, Protection, Storage};
use crate::compute::call_stack::{Mark, Position};
use crate::compute::coroutine::Resumed;
use crate::compute::frames::Spill;
use crate::compute::guards::{Guard, Transaction};
use crate::compute::routines::Routine;
use crate::compute::stack::{Stack, WaitingCall};
use crate::compute::{Finish, Iteration, Load};
use crate::error::Source;
use crate::limits::Meter;
use crate::lower::{NodeId, Operand, Origin, Point, Points};
use crate::state::Savepoint;
use crate::value::{IdMap, Notation, Object, Value};

/// What reading a source may allocate for each of its bytes.
const BYTES_PER_SOURCE_BYTE: usize = 64;

/// Builds one stack. Its methods give `None` if an entry makes no sense.
pub(crate) struct Rebuilder<'a> {
    pub points: &'a mut PointCache,
    pub finishes: &'a [&'static Finish],
    pub notation: Notation,
    pub meter: &'a mut Meter,
    /// How many more bytes may be allocated. A short entry can name a function with many registers.
    pub room: &'a mut usize,
}

/// A stack, and what its remaining entries need.
#[derive(Default)]
struct Progress<'e> {
    stack: Stack,
    /// The entries of the transactions of the next function, innermost last.
    transactions: Vec<(Parts<'e>, Savepoint)>,
    /// The index of the latest function among the calls.
    latest_function: Option<usize>,
}

/// The callee, the node, the variables and the operands.
type Parts<'e> = [&'e Value; 4];

impl Rebuilder<'_> {
    /// The stack of a coroutine, from the list of its entries.
    pub fn coroutine(&mut self, entries: &Value) -> Option<Stack> {
        let stack = self.stack(entries.items(), Vec::new(), Phase::Calling)?;
        let is_for_runs = |guard: &Guard| matches!(guard, Guard::Load(_) | Guard::Coroutine(_));
        (!stack.guards.iter().any(is_for_runs)).then_some(stack)
    }

    /// The stack for some entries, and for the savepoints of the transactions among them.
    pub fn stack<'e>(
        &mut self,
        entries: impl Iterator<Item = &'e Value>,
        savepoints: Vec<Savepoint>,
        phase: Phase,
    ) -> Option<Stack> {
        let mut savepoints = savepoints.into_iter();
        let mut progress = Progress::default();
        let mut entries = entries.peekable();
        let mut is_before = false;
        while let Some(entry) = entries.next() {
            let (word, parts) = entry.as_pair()?;
            let parts: Vec<_> = parts.items().take(10).collect();
            match (word.as_symbol()?, <Parts<'e>>::try_from(&parts[..])) {
                (word::TRANSACTION, Ok(parts)) => {
                    progress.transactions.push((parts, savepoints.next()?));
                }
                (word::CALL, Ok(parts)) => {
                    is_before = phase == Phase::Before && entries.peek().is_none();
                    self.function(&mut progress, parts, is_before)?;
                }
                _ if !progress.transactions.is_empty() => return None,
                (word::IMPORT, _) => {
                    let guard = transaction(savepoints.next()?, Vec::new(), 0, false);
                    progress.add_routine(Routine::Leave, [], Some(guard));
                }
                (word, _) => self.routine(&mut progress, word, &parts)?,
            }
        }
        let is_whole = progress.transactions.is_empty() && savepoints.next().is_none();
        (is_whole && is_before == (phase == Phase::Before)).then_some(progress.stack)
    }

    fn spend(&mut self, count: usize, size: usize) -> Option<()> {
        *self.room = self.room.checked_sub(count.checked_mul(size)?)?;
        Some(())
    }

    fn function(
        &mut self,
        progress: &mut Progress<'_>,
        parts: Parts<'_>,
        is_before: bool,
    ) -> Option<()> {
        let code = code_of(parts[0])?;
        let points = self.points.of(code);
        let point = points.at_node(parts[1].as_index()?)?;
        let base = u32::try_from(progress.stack.registers.len()).ok()?;
        let mut transactions = std::mem::take(&mut progress.transactions).into_iter();
        for start in points.guards(point) {
            self.spend(1, size_of::<Guard>())?;
            let Instruction::Enter {
                guard,
                first,
                handler,
            } = code.instructions[start.pc as usize]
            else {
                return None;
            };
            progress.stack.guards.push(if guard == Protection::Try {
                let at = Position {
                    code: code.id,
                    pc: handler,
                    base,
                };
                Guard::Catch(
                    Mark {
                        at,
                        depth: progress.stack.calls.len(),
                    },
                    first,
                )
            } else {
                let ([_, node, variables, operands], savepoint) = transactions.next()?;
                (node.as_index()? == start.node).then_some(())?;
                let saved =
                    self.registers([parts[0], node, variables, operands], &points, start, false)?;
                transaction(savepoint, saved, base, guard == Protection::Speculation)
            });
        }
        let instruction = code.instructions[point.pc as usize];
        let can_wait_here = instruction.arguments().is_some() || is_before && instruction.is_step();
        (can_wait_here && transactions.next().is_none()).then_some(())?;
        progress
            .stack
            .registers
            .append(&mut self.registers(parts, &points, point, is_before)?);
        progress.latest_function = Some(progress.stack.calls.len());
        let pc = point.pc + u32::from(!is_before);
        progress.stack.calls.push(WaitingCall {
            code: code.clone(),
            pc,
            base,
        });
        Some(())
    }

    /// A function's registers at a point: those below `first`, and its arguments too if
    /// `is_before`.
    fn registers(
        &mut self,
        [callee, _, variables, operands]: Parts<'_>,
        points: &Points,
        point: &Point,
        is_before: bool,
    ) -> Option<Vec<Value>> {
        let code = code_of(callee)?;
        self.spend(
            code.registers as usize + code.locals_at(point.pc as usize).count(),
            size_of::<Value>(),
        )?;
        let capture = |index: u32| callee.closure()?.captures.get(index as usize);
        let mut registers = vec![Value::NIL; code.registers as usize];
        let mut put = |register: u32, value: &Value| {
            registers
                .get_mut(register as usize)
                .map(|own| own.set(value.clone()))
        };
        let mut variables = by_number(variables)?;
        let mut operands = by_number(operands)?;
        if code.needs_closure {
            put(code.closure_register(), callee)?;
        }
        for &(register, index) in &points.hoisted {
            put(register, capture(index)?)?;
        }
        for Operand {
            node,
            register,
            origin,
        } in points
            .pending(point)
            .chain(point.arguments.iter().filter(|_| is_before))
        {
            let value = operands.remove(node).or_else(|| match origin {
                Origin::Constant(value) => Some(value),
                Origin::Variable(variable) => variables.get(variable).copied(),
                Origin::Capture(index) => capture(*index),
                Origin::Computed => None,
            });
            put(*register, value?)?;
        }
        // The writer had moved these out of their variables, and this code has yet to.
        let taken = |(node, value): (NodeId, _)| Some((points.variable_taken_by(node)?, value));
        let mut unused: Vec<_> = operands.into_iter().collect();
        unused.sort_unstable_by_key(|(node, _)| *node);
        variables.extend(unused.into_iter().filter_map(taken));
        for local in code.locals_at(point.pc as usize) {
            if let Storage::Register(register) = local.storage {
                put(register, variables.get(&(local.variable as usize))?)?;
            }
        }
        registers.truncate(if is_before {
            usize::MAX
        } else {
            point.first as usize
        });
        Some(registers)
    }

    fn routine(&mut self, progress: &mut Progress<'_>, word: &str, parts: &[&Value]) -> Option<()> {
        self.spend(1, size_of::<WaitingCall>() + size_of::<Guard>())?;
        match (word, parts) {
            (word::UPDATE, &[data, path]) => {
                progress.add_routine(Routine::Update, [data, path], None);
            }
            (word::ITERATION, &[function, ref parts @ ..]) => {
                let iteration = Iteration::from_saved_parts(parts, self.finishes)?;
                let guard = Guard::Iteration(Box::new(iteration));
                self.spend(1, guard.bytes())?;
                progress.add_routine(Routine::Iteration, [&Value::NIL, function], Some(guard));
            }
            (word::FORMS, &[name, text, next]) => {
                let source = Source::verbatim(name.as_str()?, text.as_str()?);
                self.spend(
                    source.name().len() + source.text().len(),
                    BYTES_PER_SOURCE_BYTE,
                )?;
                let mut load = Load::new(&source, self.notation, self.meter).ok()?;
                load.next = next.as_index()?;
                let is_root = progress.stack.calls.is_empty();
                let routine = if is_root {
                    Routine::Program
                } else {
                    Routine::Import
                };
                progress.add_routine(routine, [], Some(Guard::Load(load)));
            }
            (word::SPILL, &[expires, cells]) => {
                let spill = self.spill(progress, expires.is_true(), cells)?;
                progress.add_routine(Routine::Leave, [], Some(Guard::Spill(spill)));
            }
            (word::WITHIN, &[environment]) if environment.is_scope() => {
                progress.add_routine(
                    Routine::Leave,
                    [],
                    Some(Guard::RestoreCurrent(environment.clone())),
                );
            }
            (word::RESUME, &[coroutine]) if !progress.stack.calls.is_empty() => {
                let resumed = Resumed {
                    cell: coroutine.coroutine().ok()?.clone(),
                    base: u32::try_from(progress.stack.registers.len()).ok()?,
                    depth: u32::try_from(progress.stack.calls.len() + 1).ok()?,
                    native_depth: 0,
                    spare: None,
                };
                // No spill may reach out of the coroutine, which can go on above other calls.
                progress.latest_function = None;
                progress.add_routine(Routine::Resume, [], Some(Guard::Coroutine(resumed)));
            }
            _ => return None,
        }
        Some(())
    }

    fn spill(&mut self, progress: &Progress<'_>, expires: bool, saved: &Value) -> Option<Spill> {
        let saved = by_number(saved)?;
        let mut cells = Vec::new();
        if let Some(call) = progress
            .latest_function
            .map(|index| &progress.stack.calls[index])
        {
            for local in call.code.locals_at(call.pc as usize - 1) {
                self.spend(1, size_of::<Value>())?;
                if let (Storage::Register(register), Some(cell)) =
                    (local.storage, saved.get(&(local.variable as usize)))
                {
                    cells.push(((call.base + register) as usize, cell.cell()?.clone()));
                }
            }
        }
        // A run makes them from the outermost variable in.
        cells.reverse();
        (cells.len() == saved.len()).then_some(Spill { cells, expires })
    }
}

impl Progress<'_> {
    /// Adds a routine that awaits a result in the register after these.
    fn add_routine<const N: usize>(
        &mut self,
        routine: Routine,
        registers: [&Value; N],
        guard: Option<Guard>,
    ) {
        self.stack.calls.push(WaitingCall {
            code: routine.code().clone(),
            pc: routine.return_address(),
            base: self.stack.registers.len() as u32,
        });
        self.stack.registers.extend(registers.into_iter().cloned());
        self.stack.guards.extend(guard);
    }
}

fn transaction(
    savepoint: Savepoint,
    registers: Vec<Value>,
    base: u32,
    is_speculation: bool,
) -> Guard {
    Guard::Transaction(Box::new(Transaction {
        savepoint,
        registers,
        base,
        is_speculation,
    }))
}

fn code_of(callee: &Value) -> Option<&Arc<Code>> {
    let code = match callee.object() {
        Some(Object::Parsed(code)) => code,
        _ => &callee.closure()?.code,
    };
    (code.kind != FunctionKind::Routine).then_some(code)
}

/// The values of a vector that has numbers and values in turn.
fn by_number(items: &Value) -> Option<IdMap<usize, &Value>> {
    let mut items = items
        .as_vector()
        .into_iter()
        .flat_map(|vector| vector.iter());
    let mut values = IdMap::default();
    while let Some(number) = items.next() {
        values.insert(number.as_index()?, items.next()?);
    }
    Some(values)
}

//! Lowering calls of the builtins that have instructions of their own.

use super::branches::Label;
use super::calls::pure_builtin;
use super::{Destination, Lowerer};
use crate::bytecode::{Amount, Instruction, Register, Storage};
use crate::expr::{Kind, Node, VarRef};
use crate::value::number::Operation;
use crate::value::{Builtin, Primitive, Repr};

/// The builtin, its primitive and the arguments, if the node calls a primitive builtin with a
/// number of arguments that it accepts.
fn primitive_call(node: &Node) -> Option<(&'static Builtin, Primitive, &[Node])> {
    let Kind::Call(nodes) = &node.kind else {
        return None;
    };
    let (operator, arguments) = nodes.split_last()?;
    let builtin = pure_builtin(operator).filter(|builtin| builtin.arity.admits(arguments.len()))?;
    Some((builtin, builtin.primitive?, arguments))
}

fn small_integer(node: &Node) -> Option<i32> {
    if let Repr::Int(number) = node.constant()?.0 {
        i32::try_from(number).ok()
    } else {
        None
    }
}

/// Whether a node multiplies two operands, neither of which an instruction could hold itself.
fn is_product(node: &Node) -> bool {
    let Some((_, Primitive::Arithmetic(Operation::Multiply), [a, b])) = primitive_call(node) else {
        return false;
    };
    small_integer(a).or(small_integer(b)).is_none()
}

fn on_registers(operation: Operation, to: Register, a: Register, b: Register) -> Instruction {
    match operation {
        Operation::Add => Instruction::Add { to, a, b },
        Operation::Subtract => Instruction::Subtract { to, a, b },
        Operation::Multiply => Instruction::Multiply { to, a, b },
        Operation::Quotient => Instruction::Quotient { to, a, b },
        Operation::Remainder => Instruction::Remainder { to, a, b },
    }
}

fn on_integer(operation: Operation, to: Register, a: Register, b: i32) -> Instruction {
    let is_power = b > 0 && b.count_ones() == 1;
    let shift = b.trailing_zeros() as u8;
    match operation {
        Operation::Add => Instruction::AddInt { to, a, b },
        Operation::Subtract => Instruction::SubtractInt { to, a, b },
        Operation::Multiply => Instruction::MultiplyInt { to, a, b },
        Operation::Quotient if is_power => Instruction::QuotientPower { to, a, shift },
        Operation::Quotient => Instruction::QuotientInt { to, a, b },
        Operation::Remainder if is_power => Instruction::RemainderPower { to, a, shift },
        Operation::Remainder => Instruction::RemainderInt { to, a, b },
    }
}

fn is_predicate(primitive: Primitive, count: usize) -> bool {
    use Primitive as P;
    match primitive {
        P::Not | P::IsNil | P::IsPair | P::IsNumber | P::IsSymbol => true,
        P::Equal | P::Identical | P::Less | P::LessOrEqual | P::Greater | P::GreaterOrEqual => {
            count == 2
        }
        _ => false,
    }
}

impl<'a> Lowerer<'a> {
    fn emit_primitive(&mut self, builtin: &'static Builtin, instruction: Instruction) {
        self.emit_stop(instruction).builtin = Some(builtin);
    }

    /// Lowers the call if its builtin has an instruction for it. Returns whether it did.
    pub(super) fn primitive(&mut self, call: &'a Node, destination: Destination) -> bool {
        let Some((builtin, primitive, arguments)) = primitive_call(call) else {
            return false;
        };
        let to = self.result_register(destination);
        let instruction = match (primitive, arguments) {
            _ if is_predicate(primitive, arguments.len()) => {
                self.truth(call, destination);
                return true;
            }
            (Primitive::Arithmetic(operation), [_, _]) => self.arithmetic(operation, arguments, to),
            (Primitive::Arithmetic(operation), [_, _, _, ..]) => {
                self.chain(builtin, operation, arguments, to)
            }
            (Primitive::Car | Primitive::Cdr, [pair]) => {
                self.half(primitive == Primitive::Car, pair, to)
            }
            (Primitive::Cxr(path), [pair]) => Instruction::Cxr {
                to,
                from: self.operand(pair, &[]),
                path,
            },
            (Primitive::Nth, [sequence, index]) => self.nth(sequence, index, to),
            (Primitive::LoopItem, [source, index]) => Instruction::LoopItem {
                to,
                a: self.operand(source, &arguments[1..]),
                b: self.operand(index, &[]),
            },
            (Primitive::Arithmetic(Operation::Subtract), [a]) => Instruction::Negate {
                to,
                a: self.operand(a, &[]),
            },
            (Primitive::Cons, [car, cdr]) => {
                let (car, take_car) = self.consumed(car, &arguments[1..]);
                let (cdr, take_cdr) = self.consumed(cdr, &[]);
                Instruction::Cons {
                    to,
                    car,
                    cdr,
                    take_car,
                    take_cdr,
                }
            }
            _ => return false,
        };
        self.emit_primitive(builtin, instruction);
        self.deliver(to, destination);
        true
    }

    /// Lowers the node straight into the register `to`, if it is arithmetic on two operands.
    /// Returns whether it did.
    pub(super) fn arithmetic_into(&mut self, node: &'a Node, to: Register) -> bool {
        let Some((builtin, Primitive::Arithmetic(operation), arguments @ [_, _])) =
            primitive_call(node)
        else {
            return false;
        };
        self.within(node, |this| {
            let instruction = this.arithmetic(operation, arguments, to);
            this.emit_primitive(builtin, instruction);
        });
        true
    }

    /// Takes apart an addition that could be fused. Gives the first operand, and either `Ok` with
    /// the constant that is added or `Err` with the second operand. `(- x 1)` counts as adding -1.
    fn addition<'n>(&self, node: &'n Node) -> Option<(&'n Node, Result<i32, &'n Node>)> {
        let (_, Primitive::Arithmetic(operation), [a, b]) = primitive_call(node)? else {
            return None;
        };
        match (operation, small_integer(b)) {
            (Operation::Add, number) => Some((a, number.ok_or(b))),
            (Operation::Subtract, number) => Some((a, Ok(number?.checked_neg()?))),
            _ => None,
        }
    }

    /// Takes apart an addition whose second operand is a small constant or in a register.
    pub(super) fn amount_added<'n>(&self, node: &'n Node) -> Option<(&'n Node, Amount)> {
        let (base, amount) = self.addition(node)?;
        let amount = match amount {
            Ok(number) => Amount::Fixed(number.try_into().ok()?),
            Err(other) => Amount::In(self.register_of(other.variable()?)?.try_into().ok()?),
        };
        Some((base, amount))
    }

    /// Splits an index such as `(- i 1)` into a simple node and the constant that is added to it.
    pub(super) fn index_and_offset<'n>(&self, index: &'n Node) -> (&'n Node, i32) {
        match self.addition(index) {
            Some((base, Ok(offset))) if self.is_simple(base) => (base, offset),
            _ => (index, 0),
        }
    }

    /// The constant `n`, if the node is `(+ x n)` and `x` is the variable in `register`. A
    /// subtraction gives `-n`.
    pub(super) fn counted_by(&self, node: &Node, register: Register) -> Option<i32> {
        let (variable, amount) = self.addition(node)?;
        amount.ok().filter(|_| {
            self.stable_register(variable, &[]) == Some(register) && self.may_fuse_next()
        })
    }

    /// The fused instruction for an assignment that adds a constant or a register to a global or a
    /// captured variable. The caller fills in its `skip`.
    pub(super) fn increase(&mut self, var_ref: VarRef, value: &Node) -> Option<Instruction> {
        let (variable, by) = self.amount_added(value)?;
        if !matches!(variable.kind, Kind::Get(read) if read == var_ref) {
            return None;
        }
        match var_ref {
            VarRef::Global(name) => Some(Instruction::IncreaseGlobal { name, by, skip: 0 }),
            VarRef::Local(variable)
                if let Some(Storage::Capture(index)) = self.storage[variable] =>
            {
                Some(Instruction::IncreaseCapturedCell {
                    closure: self.closure_register(),
                    index,
                    by,
                    skip: 0,
                })
            }
            _ => None,
        }
    }

    fn arithmetic(
        &mut self,
        operation: Operation,
        arguments: &'a [Node],
        to: Register,
    ) -> Instruction {
        let a = &arguments[0];
        let b = &arguments[1];
        match (small_integer(a), small_integer(b), operation) {
            (_, Some(b), _) => on_integer(operation, to, self.operand(a, &[]), b),
            (Some(a), _, Operation::Add | Operation::Multiply) => {
                on_integer(operation, to, self.operand(b, &[]), a)
            }
            (None, None, Operation::Add | Operation::Subtract) if is_product(b) => {
                let c = self.operand(a, &arguments[1..]);
                on_registers(operation, to, c, self.product_for(b, operation, c, to))
            }
            (None, None, Operation::Add)
                if is_product(a)
                    && let Some(c) = self.stable_register(b, &[]) =>
            {
                on_registers(operation, to, self.product_for(a, operation, c, to), c)
            }
            _ => on_registers(
                operation,
                to,
                self.operand(a, &arguments[1..]),
                self.operand(b, &[]),
            ),
        }
    }

    /// Computes a product into a temporary, fused with the instruction that the caller emits next.
    /// That must add the product to the register `c`, or subtract it, and write to `to`.
    fn product_for(
        &mut self,
        product: &'a Node,
        operation: Operation,
        c: Register,
        to: Register,
    ) -> Register {
        let temporary = self.next();
        if let Some((builtin, _, factors)) = primitive_call(product) {
            self.within(product, |this| {
                let a = this.operand(&factors[0], &factors[1..]);
                let b = this.operand(&factors[1], &[]);
                if let [Ok(to), Ok(a), Ok(b), Ok(c)] = [to, a, b, c].map(u8::try_from)
                    && this.fuses()
                {
                    let subtracts = operation == Operation::Subtract;
                    this.emit(Instruction::MultiplyAdd {
                        to,
                        a,
                        b,
                        c,
                        subtracts,
                    });
                }
                this.emit_primitive(
                    builtin,
                    Instruction::Multiply {
                        to: temporary,
                        a,
                        b,
                    },
                );
            });
        }
        self.reserve()
    }

    /// Lowers arithmetic on three or more arguments. As in any call, all are computed before the
    /// first operation. The last operation is returned for the caller to emit.
    fn chain(
        &mut self,
        builtin: &'static Builtin,
        operation: Operation,
        arguments: &'a [Node],
        to: Register,
    ) -> Instruction {
        let partial = self.reserve();
        let operands: Vec<_> = arguments
            .iter()
            .enumerate()
            .map(|(index, node)| self.operand(node, &arguments[index + 1..]))
            .collect();
        let mut so_far = operands[0];
        for &operand in &operands[1..operands.len() - 1] {
            self.emit(on_registers(operation, partial, so_far, operand))
                .builtin = Some(builtin);
            so_far = partial;
        }
        on_registers(operation, to, so_far, operands[operands.len() - 1])
    }

    /// Chooses the instruction for `car` or `cdr`. A pair that is a temporary or at its last use is
    /// taken apart, so that its half can be moved.
    fn half(&mut self, is_car: bool, pair: &'a Node, to: Register) -> Instruction {
        let temporaries = self.free;
        let from = self.operand(pair, &[]);
        let is_variable = from < temporaries;
        match (is_car, !is_variable || matches!(pair.kind, Kind::Take(_))) {
            (true, true) => Instruction::TakeCar {
                to,
                from,
                is_variable,
            },
            (false, true) => Instruction::TakeCdr {
                to,
                from,
                is_variable,
            },
            (true, false) => Instruction::Car { to, from },
            (false, false) => Instruction::Cdr { to, from },
        }
    }

    /// A sequence at its last use is moved, since a change to it may be waiting for its only owner,
    /// as in `(vset v i (+ (nth v i) 1))`.
    fn nth(&mut self, sequence: &'a Node, index: &'a Node, to: Register) -> Instruction {
        let in_place = self.stable_register(sequence, std::slice::from_ref(index));
        let a = in_place.unwrap_or_else(|| self.push(sequence));
        let is_moved = in_place.is_some() && matches!(sequence.kind, Kind::Take(_));
        Instruction::Nth {
            to,
            a,
            b: self.operand(index, &[]),
            is_moved,
        }
    }

    /// Lowers an operand that `cons` will store. Gives its register, and whether that is a
    /// temporary whose value can be moved.
    fn consumed(&mut self, node: &'a Node, later: &[Node]) -> (Register, bool) {
        let in_place = self
            .stable_register(node, later)
            .filter(|_| !matches!(node.kind, Kind::Take(_)));
        in_place.map_or_else(|| (self.push(node), true), |register| (register, false))
    }

    /// Emits the fused instruction for a test of the form `(= (mod variable divisor) 0)`, and
    /// nothing for any other. The caller still emits the two ordinary instructions after it.
    fn fuse_divisibility_test(&mut self, arguments: &[Node], when: bool, label: &mut Label) {
        if let (
            Some((_, Primitive::Arithmetic(Operation::Remainder), [dividend, divisor])),
            Some(0),
        ) = (primitive_call(&arguments[0]), small_integer(&arguments[1]))
            && let (Some(a), Some(b @ 1..)) =
                (self.stable_register(dividend, &[]), small_integer(divisor))
            && self.may_fuse_next()
        {
            self.emit(Instruction::IfMultiple {
                a,
                b: b.unsigned_abs(),
                when,
                target: 0,
            });
            self.jump_last_to(label);
        }
    }

    /// Lowers the test if its builtin has a conditional jump. Returns whether it did.
    pub(super) fn primitive_branch(
        &mut self,
        test: &'a Node,
        when: bool,
        label: &mut Label,
    ) -> bool {
        let Some((builtin, primitive, arguments)) =
            primitive_call(test).filter(|call| is_predicate(call.1, call.2.len()))
        else {
            return false;
        };
        if primitive == Primitive::Not {
            self.branch(&arguments[0], !when, label);
            return true;
        }
        if primitive == Primitive::Equal {
            self.fuse_divisibility_test(arguments, when, label);
        }
        let a = self.operand(&arguments[0], &arguments[1..]);
        let target = 0;
        let when = when
            != matches!(
                primitive,
                Primitive::GreaterOrEqual | Primitive::LessOrEqual
            );
        let instruction = match (
            primitive,
            arguments.get(1).map(|b| {
                small_integer(b)
                    .filter(|_| primitive != Primitive::Identical)
                    .ok_or_else(|| self.operand(b, &[]))
            }),
        ) {
            (Primitive::IsNil, None) => Instruction::IfNil { a, when, target },
            (Primitive::IsNumber, None) => Instruction::IfNumber { a, when, target },
            (Primitive::IsSymbol, None) => Instruction::IfSymbol { a, when, target },
            (Primitive::Identical, Some(Err(b))) => Instruction::IfIdentical { a, b, when, target },
            (_, None) => Instruction::IfPair { a, when, target },
            (Primitive::Equal, Some(Ok(b))) => Instruction::IfEqualInt { a, b, when, target },
            (Primitive::Equal, Some(Err(b))) => Instruction::IfEqual { a, b, when, target },
            (Primitive::Less | Primitive::GreaterOrEqual, Some(Ok(b))) => {
                Instruction::IfLessInt { a, b, when, target }
            }
            (Primitive::Less | Primitive::GreaterOrEqual, Some(Err(b))) => {
                Instruction::IfLess { a, b, when, target }
            }
            (_, Some(Ok(b))) => Instruction::IfGreaterInt { a, b, when, target },
            (_, Some(Err(b))) => Instruction::IfGreater { a, b, when, target },
        };
        self.emit_primitive(builtin, instruction);
        self.jump_last_to(label);
        true
    }
}

//! Fusing the calls that read, change and make collections, and the library's calls on numbers.
//!
//! [`super::operands`] explains where a fusion stands among the ordinary instructions.

use std::iter::successors;

use super::accesses::{Access, LONGEST_PATH, Verb, library_name, total};
use super::calls::pure_builtin;
use super::operands::Arguments;
use super::{Destination, Lowerer};
use crate::bytecode::{
    Calls, Instruction, Lookup, Numeric, Operand, Read, Register, Selector, Spent, Write,
};
use crate::expr::{Kind, Node, PartRef, VarRef};
use crate::read::MAP_LITERAL;
use crate::value::{Accessor, Primitive, Record, Symbol, Value};

impl<'a> Lowerer<'a> {
    /// Lowers a call with a fusion, if it has one, and says whether it had.
    pub(super) fn fused_call(
        &mut self,
        call: &'a Node,
        nodes: &'a [Node],
        destination: Destination,
    ) -> bool {
        let Some((operator, arguments)) = nodes
            .split_last()
            .filter(|_| self.fuses() && !self.is_in_fusion)
        else {
            return false;
        };
        let first = self.next();
        let is_tail = self.is_tail(destination);
        let is_fused = match Access::of(call) {
            Some(access) if access.verb.is_read() => {
                self.path_read(access, is_tail) || self.map_read(access, is_tail)
            }
            Some(access) => self.changes(access, is_tail),
            None => {
                self.iteration(operator, arguments, is_tail)
                    || self.numeric(operator, arguments, is_tail)
                    || self.record(operator, arguments)
            }
        };
        if is_fused {
            self.deliver(first, destination);
        }
        is_fused
    }

    /// The path of a chain of reads whose keys are all simple, the innermost read first.
    fn selectors(&mut self, reads: &[Access<'_>]) -> Option<Box<[Selector]>> {
        reads
            .iter()
            .map(|read| self.simple_selector(read.key()?, read.verb.is_on_vector()))
            .collect()
    }

    /// The variables that some reads or changes move.
    fn moved_by(&self, accesses: &[Access<'_>]) -> Box<[Register]> {
        self.moved_among(accesses.iter().flat_map(|access| access.arguments))
    }

    /// Fuses reads such as `(map-get (nth units i) :x)`, which start at a variable.
    fn path_read(&mut self, last: Access<'a>, is_tail: bool) -> bool {
        let reads = chain_of_reads(last);
        let mut describe = || {
            let root = self.simple_operand(reads[0].collection())?;
            let outcome = match last.value() {
                Some(default) => Lookup::PartOr(self.simple_operand(default)?),
                None => lookup_without_default(last),
            };
            let spent = Spent {
                variables: self.moved_by(&reads),
                ..Spent::default()
            };
            Some(Read {
                root,
                path: self.selectors(&reads)?,
                outcome,
                calls: total(reads.iter().copied()),
                spent,
            })
        };
        // The instruction for `nth` does as well by itself.
        let is_plain_nth = |read: &Read| {
            matches!(
                (read.root, &*read.path),
                (
                    Operand::Register(_),
                    [Selector::Item(
                        Operand::Register(_) | Operand::Constant(_),
                        0
                    )]
                )
            )
        };
        let Some(read) = describe().filter(|read| !is_plain_nth(read)) else {
            return false;
        };
        let first = self.next();
        let fusion = self.read_instruction(read, first);
        self.fused(Some(fusion), |this| {
            if !this.primitive(last.node, Destination::Next) {
                last.arguments
                    .iter()
                    .for_each(|argument| _ = this.push(argument));
                this.emit_call(last.operator, first, is_tail);
            }
        });
        true
    }

    /// Fuses one read of a map that has arguments to compute.
    fn map_read(&mut self, access: Access<'a>, is_tail: bool) -> bool {
        if access.verb == Verb::Nth {
            return false;
        }
        let arguments = self.compute_arguments(access.arguments.iter().collect(), 0);
        let mut describe = || {
            let selector = match access.is_keyword_call() {
                true => self.simple_selector(access.operator, false)?,
                false => self.argument_selector(&arguments, 1, false)?,
            };
            let outcome = match access.value() {
                Some(_) => {
                    Lookup::PartOr(self.argument_operand(&arguments, access.arguments.len() - 1)?)
                }
                None => lookup_without_default(access),
            };
            let root = self.argument_operand(&arguments, 0)?;
            Some(Read {
                root,
                path: [selector].into(),
                outcome,
                calls: access.calls,
                spent: self.spent_by(&arguments),
            })
        };
        let fusion = describe().map(|read| self.read_instruction(read, arguments.first));
        self.fused_single_call(fusion, &arguments, access.operator, is_tail);
        true
    }

    fn fused_single_call(
        &mut self,
        fusion: Option<Instruction>,
        arguments: &Arguments<'a>,
        operator: &'a Node,
        is_tail: bool,
    ) {
        self.fused(fusion, |this| {
            this.finish_arguments(arguments);
            this.emit_call(operator, arguments.first, is_tail);
        });
    }

    /// Fuses a change, and those nested in it, as in `(vset grid i (vset (nth grid i) j x))`.
    ///
    /// Each inner call is the last argument of the one around it, so all the arguments lie side by
    /// side: a collection and a key for each change, and then the value.
    fn changes(&mut self, outermost: Access<'a>, is_tail: bool) -> bool {
        let changes = chain_of_changes(outermost);
        let depth = changes.len() - 1;
        let innermost = changes[depth];
        if changes
            .iter()
            .any(|change| change.collection().constant().is_some())
        {
            return false;
        }
        let outer_arguments = changes[..depth]
            .iter()
            .flat_map(|change| &change.arguments[..2]);
        let arguments = self.compute_arguments(
            outer_arguments.chain(innermost.arguments).collect(),
            2 * depth + 1,
        );
        let collection = |level: usize| arguments.first + 2 * level as Register;
        let mut describe = || {
            let mut selector = |level: usize| {
                self.argument_selector(
                    &arguments,
                    2 * level + 1,
                    changes[level].verb.is_on_vector(),
                )
            };
            Some(Write {
                first: arguments.first,
                root: Operand::Register(arguments.first),
                path: (0..depth).map(&mut selector).collect::<Option<_>>()?,
                last: if innermost.verb == Verb::Push {
                    None
                } else {
                    Some(selector(depth)?)
                },
                value: self
                    .argument_operand(&arguments, 2 * depth + innermost.arguments.len() - 1)?,
                parts: (1..=depth).map(collection).collect(),
                has_result: true,
                calls: total(changes.iter().copied()),
                spent: self.spent_by(&arguments),
            })
        };
        let fusion = describe().map(|write| self.write_instruction(write));
        self.fused(fusion, |this| {
            this.finish_arguments(&arguments);
            for (level, change) in changes.iter().enumerate().rev() {
                this.free = collection(level) + change.arguments.len() as Register;
                this.within(change.node, |this| {
                    this.emit_call(change.operator, collection(level), is_tail && level == 0);
                });
            }
        });
        true
    }

    /// The fusion for an assignment such as `(set! v (vset v i x))`, if all its operands are
    /// simple. It changes the variable where it is.
    pub(super) fn assignment_fusion(
        &mut self,
        var_ref: VarRef,
        value: &Node,
        destination: Destination,
    ) -> Option<Instruction> {
        let root = self.operand_for(var_ref).filter(|_| !self.is_in_fusion)?;
        let changes = chain_of_changes(Access::of(value).filter(|access| !access.verb.is_read())?);
        let (innermost, outer) = changes.split_last()?;
        let path = self.selectors(outer)?;
        let mut accesses = changes.clone();
        // Each change must be to the part that the changes around it lead to.
        for (level, change) in changes.iter().enumerate() {
            let reads = change.inner_read().map(chain_of_reads).unwrap_or_default();
            let variable = reads.first().unwrap_or(change).collection();
            let is_same_key =
                |(read, outer): (&Access<'_>, &Access<'_>)| self.has_same_key(*read, *outer);
            if self.variable_operand(variable) != Some(root)
                || reads.len() != level
                || !reads.iter().zip(outer).all(is_same_key)
            {
                return None;
            }
            accesses.extend(reads);
        }
        let moved = self
            .moved_by(&accesses)
            .into_iter()
            .filter(|moved| Operand::Register(*moved) != root);
        let write = Write {
            first: self.next(),
            root,
            path,
            last: match innermost.key() {
                Some(key) => Some(self.simple_selector(key, innermost.verb.is_on_vector())?),
                None => None,
            },
            value: self.simple_operand(innermost.value()?)?,
            parts: Box::default(),
            has_result: destination != Destination::Nowhere,
            calls: total(accesses),
            spent: Spent {
                variables: moved.collect(),
                ..Spent::default()
            },
        };
        (write.value != root).then(|| self.write_instruction(write))
    }

    /// Whether two accesses have the same simple key.
    fn has_same_key(&self, a: Access<'_>, b: Access<'_>) -> bool {
        let [Some((a_key, a_offset)), Some((b_key, b_offset))] = [a, b].map(|access| {
            let key = access.key()?;
            Some(if access.verb.is_on_vector() {
                self.index_and_offset(key)
            } else {
                (key, 0)
            })
        }) else {
            return false;
        };
        let is_same = match (a_key.constant(), b_key.constant()) {
            (Some(a), Some(b)) => a.is(b),
            _ => self
                .variable_operand(a_key)
                .is_some_and(|a| Some(a) == self.variable_operand(b_key)),
        };
        is_same && a_offset == b_offset && a.verb.is_on_vector() == b.verb.is_on_vector()
    }

    /// The fusion for an assignment to a place. `first` is the register for the variable's value.
    pub(super) fn place_fusion(
        &mut self,
        part: &PartRef,
        arguments: &Arguments<'_>,
        first: Register,
    ) -> Option<Instruction> {
        let count = part.accessors.len();
        if count > LONGEST_PATH || part.accessors.contains(&Accessor::GetIn) {
            return None;
        }
        let root = self.operand_for(part.variable)?;
        let mut selector = |index: usize| {
            self.argument_selector(arguments, index, part.accessors[index] == Accessor::Nth)
        };
        let write = Write {
            first,
            root,
            path: (0..count - 1).map(&mut selector).collect::<Option<_>>()?,
            last: Some(selector(count - 1)?),
            value: self.argument_operand(arguments, count)?,
            parts: Box::default(),
            has_result: false,
            calls: Calls::default(),
            spent: Spent {
                temporaries: first + 1..self.free,
                ..Spent::default()
            },
        };
        (write.value != root).then(|| self.write_instruction(write))
    }

    fn numeric(&mut self, operator: &'a Node, nodes: &'a [Node], is_tail: bool) -> bool {
        let Some((name, function)) = library_name(operator)
            .and_then(|name| Some((name, Numeric::named(name, nodes.len())?)))
        else {
            return false;
        };
        let is_in_register =
            |node| matches!(self.variable_operand(node), Some(Operand::Register(_)));
        let computed = nodes
            .iter()
            .rposition(|node| !is_in_register(node))
            .map_or(0, |last| last + 1);
        let first = self.next();
        let mut registers: Vec<_> = nodes[..computed]
            .iter()
            .map(|node| self.push(node))
            .collect();
        registers.extend(
            nodes[computed..]
                .iter()
                .filter_map(|node| self.register_of(node.variable()?)),
        );
        let narrow = [first, registers[0], registers[nodes.len() - 1]]
            .map(|register| u8::try_from(register).ok());
        let fusion = match narrow {
            [Some(to), Some(a), Some(b)] => Some(Instruction::Numeric {
                function,
                to,
                a,
                b,
                names: name.library_bit(),
                skip: 0,
            }),
            _ => None,
        };
        self.fused(fusion, |this| {
            nodes[computed..]
                .iter()
                .for_each(|node| _ = this.push(node));
            this.emit_call(operator, first, is_tail);
        });
        true
    }

    /// Fuses the call to `range` in `(map f (range n))` and its like, so that it builds no list.
    fn iteration(&mut self, operator: &'a Node, nodes: &'a [Node], is_tail: bool) -> bool {
        let is_for_each = library_name(operator) == Some(Symbol::FOR_EACH);
        let builtin = operator.constant().and_then(Value::builtin);
        let iterates = is_for_each && nodes.len() == 2
            || builtin.is_some_and(|builtin| builtin.primitive == Some(Primitive::Iterating));
        let Some((list, others)) = nodes.split_last().filter(|_| iterates) else {
            return false;
        };
        let Kind::Call(call) = &list.kind else {
            return false;
        };
        let Some((range, bounds @ ([_] | [_, _]))) = call.split_last() else {
            return false;
        };
        if library_name(range) != Some(Symbol::RANGE) {
            return false;
        }
        let first = self.next();
        others.iter().for_each(|node| _ = self.push(node));
        self.within(list, |this| {
            let at = this.next();
            bounds.iter().for_each(|bound| _ = this.push(bound));
            let names =
                Symbol::RANGE.library_bit() | library_name(operator).map_or(0, Symbol::library_bit);
            let fusion = u8::try_from(this.free).ok().map(|_| Instruction::Range {
                first: at as u8,
                count: bounds.len() as u8,
                names,
                skip: 0,
            });
            this.fused(fusion, |this| this.emit_call(range, at, false));
        });
        self.reserve();
        self.emit_call(operator, first, is_tail);
        true
    }

    /// Fuses a literal such as `{:x x :y 0}`, whose keys can be put in order once and for all.
    fn record(&mut self, operator: &'a Node, nodes: &'a [Node]) -> bool {
        let (entries, []) = nodes.as_chunks() else {
            return false;
        };
        if !pure_builtin(operator).is_some_and(|builtin| std::ptr::eq(builtin, &MAP_LITERAL))
            || entries.len() > Record::MOST_FIELDS
        {
            return false;
        }
        let first = self.next();
        let field = |([key, _], index): (&[Node; 2], Register)| {
            Some((key.constant()?.to_symbol()?, first + 2 * index + 1))
        };
        let fields: Option<Vec<_>> = entries.iter().zip(0..).map(field).collect();
        let template = fields.and_then(|fields| Value::map(fields).ok());
        let Some(template) = template.filter(|map| {
            map.as_record()
                .is_some_and(|record| record.len() == entries.len())
        }) else {
            return false;
        };
        for [_, value] in entries {
            self.reserve();
            self.push(value);
        }
        self.code.constants.push(template);
        let template = self.code.constants.len() as u32 - 1;
        self.fused(
            Some(Instruction::MakeRecord {
                to: first,
                template,
                skip: 0,
            }),
            |this| {
                for ([key, _], index) in entries.iter().zip(0..) {
                    this.fill(first + 2 * index, |this| this.node(key, Destination::Next));
                }
                this.emit_call(operator, first, false);
            },
        );
        true
    }
}

/// A read and those that give it its collection, the innermost first.
fn chain_of_reads(last: Access<'_>) -> Vec<Access<'_>> {
    let mut reads: Vec<_> = successors(Some(last), |read| read.inner_read())
        .take(LONGEST_PATH)
        .collect();
    reads.reverse();
    reads
}

/// A change and those that give it its value, the outermost first.
fn chain_of_changes(outermost: Access<'_>) -> Vec<Access<'_>> {
    successors(Some(outermost), |change| change.inner_change())
        .take(LONGEST_PATH)
        .collect()
}

fn lookup_without_default(read: Access<'_>) -> Lookup {
    if read.verb == Verb::Has {
        Lookup::Presence
    } else {
        Lookup::Part
    }
}

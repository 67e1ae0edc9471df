//! Fusing the calls that the parser makes of a pattern.

use super::Lowerer;
use super::calls::pure_builtin;
use crate::bytecode::Instruction;
use crate::expr::pattern::{names_if_free, unwrapped};
use crate::expr::{Kind, Node};
use crate::value::{Primitive, Value};

/// The subject, the pattern and any index, if the node calls this builtin of patterns.
fn parts_of(node: &Node, wanted: Primitive) -> Option<(&Node, &Value, Option<usize>)> {
    let Kind::Call(nodes) = &node.kind else {
        return None;
    };
    let [subject, pattern, index @ .., operator] = &nodes[..] else {
        return None;
    };
    let index = index.first().and_then(|index| index.constant()?.as_index());
    (pure_builtin(operator)?.primitive == Some(wanted)).then_some((
        subject,
        pattern.constant()?,
        index,
    ))
}

impl<'a> Lowerer<'a> {
    /// The fusion for a pattern, given the last node that reads its subject.
    fn fit(&mut self, subject: &Node, pattern: &Value, binds: bool) -> Option<Instruction> {
        let fusion = Instruction::Fit {
            to: self.next().try_into().ok()?,
            from: self.register_of(subject.variable()?)?.try_into().ok()?,
            binds,
            is_moved: matches!(subject.kind, Kind::Take(_)),
            skip: 0,
            pattern: self.code.constants.len() as u32,
        };
        self.code.constants.push(unwrapped(pattern).clone());
        Some(fusion)
    }

    /// The fusion for a call that asks whether a variable fits a pattern.
    pub(super) fn fit_test(&mut self, call: &Node) -> Option<Instruction> {
        let (subject, pattern, _) = parts_of(call, Primitive::Fits)?;
        names_if_free(unwrapped(pattern))?;
        self.fit(subject, pattern, false)
    }

    /// The fusion for the first few values, and their number, if they are all parts of a pattern.
    fn fit_parts(&mut self, values: &[Node]) -> Option<(Instruction, usize)> {
        let (subject, pattern, _) = parts_of(&values[0], Primitive::PatternPart)?;
        let count = names_if_free(unwrapped(pattern))?;
        let mut last = None;
        for (index, value) in values.get(..count)?.iter().enumerate() {
            let (own_subject, own_pattern, own_index) = parts_of(value, Primitive::PatternPart)?;
            let is_same = own_subject.variable() == subject.variable() && own_pattern.is(pattern);
            last = Some(Some(own_subject).filter(|_| is_same && own_index == Some(index))?);
        }
        Some((self.fit(last?, pattern, true)?, count))
    }

    /// Computes the values of a group.
    pub(super) fn push_values(&mut self, mut values: &'a [Node]) {
        while !values.is_empty() {
            let (fusion, count) = self.fit_parts(values).unzip();
            let first;
            (first, values) = values.split_at(count.unwrap_or(1));
            self.fused(fusion, |this| {
                first.iter().for_each(|value| _ = this.push(value))
            });
        }
    }
}

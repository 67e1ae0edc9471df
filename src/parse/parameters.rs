//! Parameter lists: `(a b)`, `(a &optional b &rest more)`, `(a . more)`, or one name.

use super::patterns::{MARKS, is_mark};
use super::{Parser, Subform};
use crate::error::Result;
use crate::read::{MAP_LITERAL, is_literal};
use crate::value::Symbol;

pub(super) struct Parameters<'a> {
    /// The positional parameters, and then the rest parameter if there is one.
    pub names: Vec<Subform<'a>>,
    pub positional: usize,
    /// How many of the positional ones, at their end, may be left out.
    pub optional: usize,
}

impl Parser<'_> {
    pub(super) fn parameters<'a>(&mut self, list: Subform<'a>) -> Result<Parameters<'a>> {
        let (mut names, end) = list.split_bracketed(self.meter())?;
        // The other languages have their own ideas of what these names mean.
        let has_marks = self.grammar.list_rule.is_none();
        let find = |names: &[Subform<'_>], mark| {
            names
                .iter()
                .position(|name| has_marks && name.value.to_symbol() == Some(mark))
        };
        let mut rest = (!end.is_nil()).then_some(Subform { value: end, ..list });
        if let Some(mark) = find(&names, Symbol::REST) {
            let (None, [_, name]) = (rest, &names.split_off(mark)[..]) else {
                return Err(list.refuse("one last name after &rest"));
            };
            rest = Some(*name);
        }
        let optional = find(&names, Symbol::OPTIONAL).map_or(0, |mark| {
            names.remove(mark);
            names.len() - mark
        });
        let positional = names.len();
        names.extend(rest);
        if find(&names, Symbol::OPTIONAL)
            .or(find(&names, Symbol::REST))
            .is_some()
        {
            return Err(list.refuse("parameters with at most one &optional, before any &rest"));
        }
        let head = list
            .value
            .items()
            .next()
            .filter(|head| has_marks && is_literal(head));
        if head.is_some_and(|head| head.is_builtin(&MAP_LITERAL)) {
            return Err(list.refuse("a list of parameters around the pattern"));
        }
        // In round brackets such a name is an ordinary one, as it has always been.
        if let Some(mark) = names
            .iter()
            .find(|name| head.is_some() && is_mark(name.value))
        {
            return Err(mark.refuse(MARKS));
        }
        Ok(Parameters {
            names,
            positional,
            optional,
        })
    }
}

//! Quotation, and templates with their levels of nesting.

use super::{Parser, Subform};
use crate::error::{Result, bail};
use crate::expr::{Kind, Node};
use crate::limits::Meter;
use crate::read::{LIST_LITERAL, is_literal, literal_data};
use crate::value::{Builtin, Pair, Symbol, Value};

pub(super) static FORMS: &[Builtin] = &[
    Builtin::special(
        "quote form",
        "The form itself, unevaluated. Written 'form.",
        quote,
    )
    .sx(),
    Builtin::special(
        "quasiquote template",
        "The template with its unquoted parts filled in. Written `template.",
        quasiquote,
    )
    .sx(),
    Builtin::special(
        "unquote form",
        "In a template, inserts a value. Written ,form.",
        stray,
    )
    .sx(),
    Builtin::special(
        "unquote-splicing form",
        "In a template, inserts the items of a list. Written ,@form.",
        stray,
    )
    .sx(),
];

/// The functions that the code for a template calls. The code holds them as values, so rebinding
/// their names does not affect it. Only code from a file of format 1 calls the last.
pub(crate) static CONSTRUCTORS: [Builtin; 3] = [
    Builtin::pure(
        "list* item... tail",
        "The list of the items, ending in the tail.",
        list_with_tail,
    )
    .sx(),
    Builtin::pure(
        "append list...",
        "Joins lists. The last argument becomes the tail, and may be anything.",
        append,
    )
    .sx(),
    Builtin::pure(
        "alternating->map list",
        "The map of a list of keys and values in turn.",
        |arguments, meter| Value::map_of_alternating(&mut arguments[0].to_vec(meter)?, meter),
    ),
];

fn list_with_tail(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    meter.reserve_each(arguments.len(), Pair::BYTES)?;
    let mut arguments = arguments.iter_mut().map(Value::take);
    let tail = arguments.next_back().unwrap_or_default();
    Ok(Value::list_onto(arguments, tail))
}

fn append(arguments: &mut [Value], meter: &mut Meter) -> Result<Value> {
    let Some((tail, lists)) = arguments.split_last_mut() else {
        return Ok(Value::NIL);
    };
    if lists.is_empty() && !tail.is_nil() && tail.as_pair().is_none() {
        return Err(tail.unexpected("a list"));
    }
    let length = lists
        .iter()
        .map(|list| list.proper_length(meter))
        .sum::<Result<usize>>()?;
    meter.reserve_each(length, Pair::BYTES)?;
    let mut items = Vec::with_capacity(length);
    items.extend(lists.iter().flat_map(Value::items).cloned());
    Ok(Value::list_onto(items, tail.take()))
}

fn quote(parser: &mut Parser<'_>, parts: &[Subform<'_>]) -> Result<Kind> {
    literal_data(parts[0].value, parser.meter()).map(Kind::Literal)
}

fn stray(_: &mut Parser<'_>, _: &[Subform<'_>]) -> Result<Kind> {
    bail!(
        Syntax,
        "a comma belongs inside a quasiquoted template; items are separated by spaces"
    );
}

fn quasiquote(parser: &mut Parser<'_>, parts: &[Subform<'_>]) -> Result<Kind> {
    let part = parser.template(parts[0], 1)?;
    // The caller gives the result the location of the whole `quasiquote` form. Wrapping a computed
    // node in `Begin` lets it keep its own location, which may be that of an unquoted form.
    Ok(match parser.value_of(part) {
        mut node if node.constant().is_some() => std::mem::take(&mut node.kind),
        node => Kind::Begin(vec![node]),
    })
}

/// The result of parsing one part of a template.
enum Part {
    /// The part has nothing to fill in, so it is used as it was written.
    Fixed(Value),
    /// The node computes one item, as for `,x`.
    Computed(Node),
    /// The node computes a list whose items are inserted, as for `,@x`.
    Spliced(Node),
}

/// The keyword of a quasiquote or an unquote, if the list starts with one.
fn marker(form: &Value) -> Option<Symbol> {
    let head = form.as_pair()?.0.to_symbol()?;
    [
        Symbol::QUASIQUOTE,
        Symbol::UNQUOTE,
        Symbol::UNQUOTE_SPLICING,
    ]
    .contains(&head)
    .then_some(head)
}

/// Whether the rest of a list is really one form after a dot. `(a . ,b)` is the same data as
/// `(a unquote b)`, so the rest `(unquote b)` must not be taken for two items.
fn is_dotted_form(rest: &Value) -> bool {
    marker(rest).is_some() && rest.items().take(3).count() == 2
        || rest.as_pair().is_some_and(|(head, _)| is_literal(head))
}

impl Parser<'_> {
    /// Parses a template that must give exactly one value, so `,@` is refused. `level` counts the
    /// enclosing quasiquotes less the enclosing unquotes; only an unquote at level 1 is evaluated.
    fn template(&mut self, subform: Subform<'_>, level: usize) -> Result<Part> {
        match self.part(subform, level)? {
            Part::Spliced(_) => Err(subform.refuse("a list around ,@")),
            part => Ok(part),
        }
    }

    fn part(&mut self, subform: Subform<'_>, level: usize) -> Result<Part> {
        if let Some(literal) = self.evaluator.literal_of(subform.value) {
            return self.part(Subform::loose(&literal), level);
        }
        let Some((head, _)) = subform.value.as_pair() else {
            return Ok(Part::Fixed(subform.value.clone()));
        };
        self.nested(|parser| match marker(subform.value) {
            Some(Symbol::QUASIQUOTE) => parser.list_template(subform, 0, level + 1),
            Some(_) if level > 1 => parser.list_template(subform, 0, level - 1),
            Some(marker) => match parser.subforms(subform, "one form to unquote")?[..] {
                [_, form] if marker == Symbol::UNQUOTE => parser.node(form).map(Part::Computed),
                [_, form] => parser.node(form).map(Part::Spliced),
                _ => Err(subform.refuse("one form to unquote")),
            },
            None if is_literal(head) => {
                let items = parser.list_template(subform, 1, level)?;
                let call = vec![
                    parser.here(Kind::Literal(head.clone())),
                    parser.value_of(items),
                    parser.here(Kind::Literal(parser.evaluator.literal_maker())),
                ];
                Ok(Part::Computed(parser.here(Kind::Call(call))))
            }
            None => parser.list_template(subform, 0, level),
        })
    }

    /// Parses a list as a template, leaving out its first `skipped` items.
    fn list_template(&mut self, list: Subform<'_>, skipped: usize, level: usize) -> Result<Part> {
        let mut parts = Vec::new();
        let mut rest = list.value;
        for (index, subform) in list.split(self.meter())?.0.into_iter().enumerate() {
            if index > skipped && is_dotted_form(rest) {
                break;
            }
            if index >= skipped {
                self.meter().hold(Node::BYTES)?;
                parts.push(self.part(subform, level)?);
            }
            rest = rest.pair()?.1;
        }
        let tail = self.template(Subform::loose(rest), level)?;
        if skipped == 0
            && parts
                .iter()
                .chain([&tail])
                .all(|part| matches!(part, Part::Fixed(_)))
        {
            return Ok(Part::Fixed(list.value.clone()));
        }
        Ok(Part::Computed(self.assemble(parts, tail)))
    }

    /// `(a b ,@c d . e)` becomes `(list* 'a 'b (append c ['d] 'e))`.
    fn assemble(&self, mut parts: Vec<Part>, tail: Part) -> Node {
        let is_proper = matches!(&tail, Part::Fixed(end) if end.is_nil());
        let tail = parts
            .pop_if(|last| is_proper && matches!(last, Part::Spliced(_)))
            .unwrap_or(tail);
        let mut tail = self.value_of(tail);
        if let Some(first_splice) = parts
            .iter()
            .position(|part| matches!(part, Part::Spliced(_)))
        {
            let lists = parts.drain(first_splice..).map(|part| match part {
                Part::Spliced(list) => list,
                item => self.constructor(&LIST_LITERAL, vec![self.value_of(item)]),
            });
            tail = self.constructor(&CONSTRUCTORS[1], lists.chain([tail]).collect());
        }
        if parts.is_empty() {
            return tail;
        }
        self.constructor(
            &CONSTRUCTORS[0],
            parts
                .into_iter()
                .map(|part| self.value_of(part))
                .chain([tail])
                .collect(),
        )
    }

    fn value_of(&self, part: Part) -> Node {
        match part {
            Part::Fixed(value) => self.here(Kind::Literal(value)),
            Part::Computed(node) | Part::Spliced(node) => node,
        }
    }

    fn constructor(&self, function: &'static Builtin, mut arguments: Vec<Node>) -> Node {
        arguments.push(self.here(Kind::Literal(function.value())));
        self.here(Kind::Call(arguments))
    }
}

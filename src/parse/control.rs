//! The special forms that decide what runs.

use super::{Parser, Subform, check_shape};
use crate::bytecode::Protection;
use crate::error::Result;
use crate::expr::{Kind, Node};
use crate::value::{Builtin, Symbol};

pub(super) static FORMS: &[Builtin] = &[
    Builtin::special(
        "if test then [else]",
        "Evaluates then if the test is true, and otherwise else, or gives ().",
        conditional,
    )
    .sx(),
    Builtin::special(
        "begin form...",
        "Evaluates the forms in order and gives the last value.",
        |p, forms| p.nodes(forms).map(Kind::Begin),
    )
    .sx(),
    Builtin::special(
        "begin1 form...",
        "Evaluates the forms in order and gives the first value.",
        |p, forms| p.nodes(forms).map(Kind::Begin1),
    )
    .sx(),
    Builtin::special(
        "and form...",
        "Gives the first false value, or else the last value, or T.",
        |p, forms| p.nodes(forms).map(Kind::And),
    )
    .sx(),
    Builtin::special(
        "or form...",
        "Gives the first true value, or else the last value, or ().",
        |p, forms| p.nodes(forms).map(Kind::Or),
    )
    .sx(),
    Builtin::special(
        "when test body...",
        "Evaluates the body if the test is true, and otherwise gives ().",
        when,
    ),
    Builtin::special(
        "unless test body...",
        "Evaluates the body if the test is false, and otherwise gives ().",
        unless,
    ),
    Builtin::special(
        "while test body...",
        "Evaluates the body for as long as the test is true, and gives ().",
        repeat,
    ),
    Builtin::special(
        "try body... (catch name handler...)",
        "On an error, runs the handler with name bound to a map of :kind, :message and perhaps \
         :data. Limit errors pass through.",
        attempt,
    ),
    Builtin::special(
        "transaction body...",
        "If the body fails, undoes every change that it made and lets the error go on.",
        |p, body| {
            Ok(Kind::Guard(
                Protection::Transaction,
                p.sequence(body)?.into(),
            ))
        },
    ),
    Builtin::special(
        "speculate body...",
        "Gives the body's value and undoes every change that it made, except output and host \
         effects.",
        |p, body| {
            Ok(Kind::Guard(
                Protection::Speculation,
                p.sequence(body)?.into(),
            ))
        },
    ),
];

/// A special form for expansions to use. It makes an ordinary call even in a language whose list
/// rule gives lists another meaning.
pub(crate) static CALL: Builtin = Builtin::special(
    "call function argument...",
    "Calls a function.",
    |p, parts| p.call(parts),
);

/// Parses an `if`. A chain of `if`s in else position becomes one node, so a long chain does not
/// count against the depth limit.
fn conditional(parser: &mut Parser<'_>, parts: &[Subform<'_>]) -> Result<Kind> {
    let mut nodes = Vec::new();
    let mut parts = parts.to_vec();
    loop {
        nodes.append(&mut parser.nodes(&parts[..2])?);
        let Some(&otherwise) = parts.get(2) else {
            break nodes.push(Node::default());
        };
        let syntax = otherwise
            .value
            .as_pair()
            .map(|(head, _)| parser.syntax(head))
            .transpose()?
            .flatten();
        let Some(form) = syntax
            .and_then(|syntax| syntax.builtin())
            .filter(|form| form.usage == FORMS[0].usage)
        else {
            break nodes.push(parser.node(otherwise)?);
        };
        parts = parser
            .subforms(otherwise, "a form without a dot")?
            .split_off(1);
        check_shape(form, parts.len()).map_err(|error| error.at(otherwise.location().as_ref()))?;
    }
    Ok(Kind::If(nodes))
}

fn when(parser: &mut Parser<'_>, parts: &[Subform<'_>]) -> Result<Kind> {
    Ok(Kind::If(vec![
        parser.node(parts[0])?,
        parser.sequence(&parts[1..])?,
        Node::default(),
    ]))
}

fn unless(parser: &mut Parser<'_>, parts: &[Subform<'_>]) -> Result<Kind> {
    Ok(Kind::If(vec![
        parser.node(parts[0])?,
        Node::default(),
        parser.sequence(&parts[1..])?,
    ]))
}

fn repeat(parser: &mut Parser<'_>, parts: &[Subform<'_>]) -> Result<Kind> {
    Ok(Kind::While(Box::new([
        parser.node(parts[0])?,
        parser.sequence(&parts[1..])?,
    ])))
}

fn attempt(parser: &mut Parser<'_>, parts: &[Subform<'_>]) -> Result<Kind> {
    const CLAUSE: &str = "(catch name handler...) at the end of try";
    let body = &parts[..parts.len() - 1];
    let clause = parts[parts.len() - 1];
    let catch = parser.bracketed(clause, CLAUSE)?;
    let (name, handler) = match &catch[..] {
        [head, name, handler @ ..] if head.value.to_symbol() == Some(Symbol::CATCH) => {
            (*name, handler)
        }
        _ => return Err(clause.refuse(CLAUSE)),
    };
    let body = parser.sequence(body)?;
    let unpacking = parser.open_parameters(&[name])?;
    let handler = parser.body_after(&unpacking, handler)?;
    Ok(Kind::Try(
        Box::new(parser.close_group()),
        Box::new([body, handler]),
    ))
}

//! The special forms that decide what runs.

use super::{Parser, Piece, Syntax, check_shape, special};
use crate::bytecode::Guarded;
use crate::error::Result;
use crate::expr::{Kind, Node};
use crate::value::{Builtin, Symbol};

pub(super) static FORMS: &[Builtin] = &[
    special(
        "if test then [else]",
        "Evaluates then if the test is true, and otherwise else, or gives ().",
        &Syntax(conditional),
    )
    .sx(),
    special(
        "begin form...",
        "Evaluates the forms in order and gives the last value.",
        &Syntax(|p, forms| p.nodes(forms).map(Kind::Begin)),
    )
    .sx(),
    special(
        "begin1 form...",
        "Evaluates the forms in order and gives the first value.",
        &Syntax(|p, forms| p.nodes(forms).map(Kind::Begin1)),
    )
    .sx(),
    special(
        "and form...",
        "Gives the first false value, or else the last value, or T.",
        &Syntax(|p, forms| p.nodes(forms).map(Kind::And)),
    )
    .sx(),
    special(
        "or form...",
        "Gives the first true value, or else the last value, or ().",
        &Syntax(|p, forms| p.nodes(forms).map(Kind::Or)),
    )
    .sx(),
    special("when test body...", "Evaluates the body if the test is true, and otherwise gives ().", &Syntax(when)),
    special("unless test body...", "Evaluates the body if the test is false, and otherwise gives ().", &Syntax(unless)),
    special("while test body...", "Evaluates the body for as long as the test is true, and gives ().", &Syntax(repeat)),
    special(
        "try body... (catch name handler...)",
        "On an error, runs the handler with name bound to a map of :kind and :message. Limit errors pass through.",
        &Syntax(attempt),
    ),
    special(
        "transaction body...",
        "If the body fails, undoes every change that it made and lets the error go on.",
        &Syntax(|p, body| Ok(Kind::Guard(Guarded::Transaction, p.sequence(body)?.into()))),
    ),
    special(
        "speculate body...",
        "Gives the body's value and undoes every change that it made, except output and host effects.",
        &Syntax(|p, body| Ok(Kind::Guard(Guarded::Speculation, p.sequence(body)?.into()))),
    ),
];

/// For expansions: a call, whatever the language makes of lists.
pub(crate) static CALL: Builtin =
    special("call function argument...", "Calls a function.", &Syntax(|p, parts| p.call(parts)));

/// A chain of `if`s in else position becomes one node, so its length is not nesting.
fn conditional(parser: &mut Parser<'_>, parts: &[Piece<'_>]) -> Result<Kind> {
    let (mut nodes, mut parts) = (Vec::new(), parts.to_vec());
    loop {
        nodes.append(&mut parser.nodes(&parts[..2])?);
        let Some(&otherwise) = parts.get(2) else { break nodes.push(Node::default()) };
        let syntax = otherwise.value.as_pair().map(|(head, _)| parser.syntax(head)).transpose()?.flatten();
        let Some(form) = syntax.and_then(|syntax| syntax.builtin()).filter(|form| form.usage == FORMS[0].usage) else {
            break nodes.push(parser.node(otherwise)?);
        };
        parts = parser.pieces(otherwise, "a form without a dot")?.split_off(1);
        check_shape(form, parts.len()).map_err(|error| error.at(otherwise.location().as_ref()))?;
    }
    Ok(Kind::If(nodes))
}

fn when(parser: &mut Parser<'_>, parts: &[Piece<'_>]) -> Result<Kind> {
    Ok(Kind::If(vec![parser.node(parts[0])?, parser.sequence(&parts[1..])?, Node::default()]))
}

fn unless(parser: &mut Parser<'_>, parts: &[Piece<'_>]) -> Result<Kind> {
    Ok(Kind::If(vec![parser.node(parts[0])?, Node::default(), parser.sequence(&parts[1..])?]))
}

fn repeat(parser: &mut Parser<'_>, parts: &[Piece<'_>]) -> Result<Kind> {
    Ok(Kind::While(Box::new([parser.node(parts[0])?, parser.sequence(&parts[1..])?])))
}

fn attempt(parser: &mut Parser<'_>, parts: &[Piece<'_>]) -> Result<Kind> {
    const CLAUSE: &str = "(catch name handler...) at the end of try";
    let (body, clause) = (&parts[..parts.len() - 1], parts[parts.len() - 1]);
    let catch = parser.pieces(clause, CLAUSE)?;
    let (name, handler) = match &catch[..] {
        [head, name, handler @ ..] if head.value.to_symbol() == Some(Symbol::CATCH) => (*name, handler),
        _ => return Err(clause.refuse(CLAUSE)),
    };
    let body = parser.sequence(body)?;
    parser.open_group(&[name], Vec::new())?;
    let handler = parser.body(handler)?;
    Ok(Kind::Try(Box::new(parser.close_group()), Box::new([body, handler])))
}

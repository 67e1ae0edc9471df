//! The special forms that define and assign names.

use super::places::assignment;
use super::{Parser, Subform};
use crate::bytecode::FunctionKind;
use crate::error::{Result, bail};
use crate::expr::{Kind, Node, VarRef};
use crate::read::is_literal;
use crate::value::{Builtin, Symbol};

pub(super) static FORMS: &[Builtin] = &[
    Builtin::special(
        "defvar name value",
        "Binds or rebinds a global name, wherever the form stands.",
        variable,
    )
    .sx(),
    Builtin::special(
        "defconst name value",
        "Binds a global name for good. Code parsed afterwards keeps the value.",
        constant,
    ),
    Builtin::special(
        "defun name parameters body...",
        "Defines a global function.",
        |p, parts| function(p, FunctionKind::Lambda, parts),
    )
    .sx(),
    Builtin::special(
        "defdyn name parameters body...",
        "Defines a global dynamic function.",
        |p, parts| function(p, FunctionKind::Dynamic, parts),
    )
    .sx(),
    Builtin::special(
        "defmacro name parameters body...",
        "Defines a global macro, which works from the next top-level form on.",
        |p, parts| function(p, FunctionKind::Macro, parts),
    )
    .sx(),
    Builtin::special(
        "define name value...",
        "Binds a name in the innermost scope. (define (f . parameters) body...) binds a function.",
        define,
    ),
    Builtin::special(
        "set! place value",
        "Assigns to the nearest binding of a name, or to a part of its data, and gives the value.",
        assignment,
    )
    .sx(),
];

/// Gives the name to define. A keyword is a constant error rather than a syntax error, because it
/// is a well-formed name that cannot be rebound.
fn target(subform: Subform<'_>) -> Result<Symbol> {
    if let Some(keyword) = subform.value.to_symbol().filter(|name| name.is_keyword()) {
        bail!(
            Constant,
            "{keyword} is a keyword, and always stands for itself"
        );
    }
    subform.name()
}

fn variable(parser: &mut Parser<'_>, parts: &[Subform<'_>]) -> Result<Kind> {
    let name = target(parts[0])?;
    let value = global_value(parser, name, parts[1])?;
    Ok(Kind::Define(VarRef::Global(name), value))
}

fn constant(parser: &mut Parser<'_>, parts: &[Subform<'_>]) -> Result<Kind> {
    let name = target(parts[0])?;
    Ok(Kind::DefineConstant(
        name,
        global_value(parser, name, parts[1])?,
    ))
}

fn global_value(parser: &mut Parser<'_>, name: Symbol, value: Subform<'_>) -> Result<Box<Node>> {
    parser.facts.defined.insert(name);
    Ok(parser.node(value)?.into())
}

fn function(parser: &mut Parser<'_>, kind: FunctionKind, parts: &[Subform<'_>]) -> Result<Kind> {
    let name = target(parts[0])?;
    // A macro that is being redefined still expands as before until the form has run.
    if kind != FunctionKind::Macro {
        parser.facts.defined.insert(name);
    }
    let function = parser.lambda(kind, &name.name(), parts[1], &parts[2..])?;
    Ok(Kind::Define(
        VarRef::Global(name),
        parser.here(function).into(),
    ))
}

fn define(parser: &mut Parser<'_>, parts: &[Subform<'_>]) -> Result<Kind> {
    let signature = parts[0].value.as_pair();
    if signature.is_some_and(|(head, _)| is_literal(head)) {
        return Err(parts[0].refuse("a name, since only let and parameters take patterns"));
    }
    let name = target(signature.map_or(parts[0], |(name, _)| Subform {
        value: name,
        ..parts[0]
    }))?;
    let local = if parser.grammar.scopes_by_name {
        None
    } else {
        parser.local(name)
    };
    parser.facts.has_local_define |= local.is_some();
    if local.is_none() {
        parser.facts.defined.insert(name);
    }
    let value = match (signature, parts) {
        (Some((_, parameters)), _) => {
            let parameters = Subform {
                value: parameters,
                ..parts[0]
            };
            parser
                .lambda(FunctionKind::Lambda, &name.name(), parameters, &parts[1..])
                .map(|kind| parser.here(kind))?
        }
        (None, [_, value]) => parser.node(*value)?,
        (None, _) => {
            bail!(
                Syntax,
                "malformed define: expected (define name value) or (define (name . parameters) \
                 body...)"
            )
        }
    };
    let has_frame = parser.grammar.scopes_by_name || !parser.frame.is_nil();
    // The rest of the form must look in the frame that gets the name.
    parser.facts.needs_frames |= local.is_none() && !parser.frame.is_nil();
    let outside = if has_frame {
        VarRef::Named(name)
    } else {
        VarRef::Global(name)
    };
    Ok(Kind::Define(
        local.map_or(outside, VarRef::Local),
        value.into(),
    ))
}

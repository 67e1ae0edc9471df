//! Writes and reads functions. A file holds their expressions, never their instructions.
//!
//! The nodes are written children first, each with its number of children. The reader keeps a stack
//! of finished nodes, from which each new node pops its children, so it needs no recursion.

use std::sync::Arc;

use super::decode::Decoder;
use super::wire::{ByteReader, ByteWriter, NodeTag, VarRefTag, ensure, malformed};
use crate::bytecode::FunctionKind;
use crate::error::{Location, Result};
use crate::expr::{Capture, Function, Group, Kind, Node, PartRef, VarId, VarRef, Variable};
use crate::value::{Symbol, Value};

/// Whatever a function can be written to. The encoder and the fingerprint share this, so that each
/// covers all that a function means.
pub(crate) trait Writer: Sized {
    fn out(&mut self) -> &mut ByteWriter;

    fn value(&mut self, value: &Value);

    fn inner_function(&mut self, function: &Arc<Function>);

    fn location(&mut self, location: Option<&Location>);

    fn symbol(&mut self, symbol: Symbol) {
        self.value(&symbol.into());
    }

    /// Writes a count, and then each item.
    fn many<T>(
        &mut self,
        items: impl IntoIterator<Item = T, IntoIter: ExactSizeIterator>,
        mut one: impl FnMut(&mut Self, T),
    ) {
        let items = items.into_iter();
        self.out().count(items.len());
        items.for_each(|item| one(self, item));
    }

    fn function(&mut self, function: &Function) {
        self.out().tag(function.kind);
        self.out()
            .text(function.name.as_deref().unwrap_or_default());
        self.many(&function.variables, |this, variable| {
            this.symbol(variable.name);
            this.out().tag(variable.kind);
            this.out().tag(variable.is_copied);
        });
        self.group(&function.parameters);
        self.out().count(function.positional);
        self.out().tag(function.has_rest);
        self.many(&function.captures, |this, capture| {
            this.out().count(capture.outer);
            this.out().count(capture.inner);
        });
        self.out().optional(function.outer_frame);
        self.value(&function.enclosing);
        function
            .nodes()
            .collect::<Vec<_>>()
            .into_iter()
            .rev()
            .for_each(|node| self.node(node));
        self.out().tag(NodeTag::End);
    }

    fn group(&mut self, group: &Group) {
        self.many(&group.variables, |this, variable| {
            this.out().count(*variable);
        });
        self.out().count(group.values.len());
        self.out().optional(group.frame);
    }

    fn var_ref(&mut self, var_ref: VarRef) {
        match var_ref {
            VarRef::Local(variable) => {
                self.out().tag(VarRefTag::Local);
                self.out().count(variable);
            }
            VarRef::Global(name) | VarRef::Named(name) => {
                self.out().tag(if var_ref == VarRef::Global(name) {
                    VarRefTag::Global
                } else {
                    VarRefTag::Named
                });
                self.symbol(name);
            }
        }
    }

    fn node(&mut self, node: &Node) {
        self.out().tag(tag_of(&node.kind));
        self.out().count(node.children().count());
        match &node.kind {
            Kind::Literal(value) => self.value(value),
            Kind::Constant(name, value) => {
                self.symbol(*name);
                self.value(value);
            }
            Kind::Get(var_ref) | Kind::Set(var_ref, _) | Kind::Define(var_ref, _) => {
                self.var_ref(*var_ref);
            }
            Kind::SetPart(part, _) => {
                self.var_ref(part.variable);
                self.many(&part.accessors, |this, accessor| this.out().tag(*accessor));
            }
            Kind::Take(variable) => self.out().count(*variable),
            Kind::DefineConstant(name, _) => self.symbol(*name),
            Kind::Let(groups, _) => self.many(groups, Self::group),
            Kind::Try(group, _) => self.group(group),
            Kind::Guard(guard, _) => self.out().tag(*guard),
            Kind::Lambda(function) => self.inner_function(function),
            Kind::If(_)
            | Kind::Begin(_)
            | Kind::Begin1(_)
            | Kind::Recursive(_)
            | Kind::And(_)
            | Kind::Or(_)
            | Kind::While(_)
            | Kind::Call(_) => {}
        }
        self.location(node.location.as_ref());
    }
}

fn tag_of(kind: &Kind) -> NodeTag {
    match kind {
        Kind::Literal(_) => NodeTag::Literal,
        Kind::Constant(..) => NodeTag::Constant,
        Kind::Get(_) => NodeTag::Get,
        Kind::Take(_) => NodeTag::Take,
        Kind::Set(..) => NodeTag::Set,
        Kind::SetPart(..) => NodeTag::SetPart,
        Kind::Define(..) => NodeTag::Define,
        Kind::DefineConstant(..) => NodeTag::DefineConstant,
        Kind::If(_) => NodeTag::If,
        Kind::Begin(_) => NodeTag::Begin,
        Kind::Begin1(_) => NodeTag::Begin1,
        Kind::Recursive(_) => NodeTag::Recursive,
        Kind::And(_) => NodeTag::And,
        Kind::Or(_) => NodeTag::Or,
        Kind::While(_) => NodeTag::While,
        Kind::Let(..) => NodeTag::Let,
        Kind::Lambda(_) => NodeTag::Lambda,
        Kind::Call(_) => NodeTag::Call,
        Kind::Try(..) => NodeTag::Try,
        Kind::Guard(..) => NodeTag::Guard,
    }
}

impl Decoder {
    pub fn function_definition(&mut self, input: &mut ByteReader<'_>) -> Result<Function> {
        let kind = input.tag()?;
        let name = input.text()?;
        let variables = input.many(|input| {
            Ok(Variable {
                name: self.symbol(input)?,
                kind: input.tag()?,
                is_copied: input.tag()?,
            })
        })?;
        let mut reader = FunctionReader {
            decoder: self,
            input,
            variables: variables.len(),
            children: Vec::new().into_iter(),
        };
        let parameters = reader.group()?;
        let positional = reader.input.index()?;
        let has_rest = reader.input.tag()?;
        let count = reader.input.count()?;
        let captures = (0..count)
            .map(|_| {
                Ok(Capture {
                    outer: reader.input.index()?,
                    inner: reader.variable()?,
                })
            })
            .collect::<Result<Vec<_>>>()?;
        let outer_frame = reader.optional_variable()?;
        let enclosing = reader.decoder.value(reader.input)?;
        let body = reader.body()?;
        let is_top_level = kind == FunctionKind::TopLevel;
        ensure(
            positional + usize::from(has_rest)
                <= if is_top_level {
                    0
                } else {
                    parameters.variables.len()
                },
        )?;
        ensure(captures.is_empty() || matches!(kind, FunctionKind::Lambda | FunctionKind::Macro))?;
        let name = (!is_top_level).then(|| name.into());
        Ok(Function {
            kind,
            name,
            documentation: None,
            variables,
            parameters,
            positional,
            optional: 0,
            has_rest,
            captures,
            outer_frame,
            enclosing,
            body,
            location: None,
        })
    }
}

struct FunctionReader<'a, 'b> {
    decoder: &'a mut Decoder,
    input: &'a mut ByteReader<'b>,
    /// The number of variables in the function. Every index that is read must be below it.
    variables: usize,
    /// The children of the node that is being read.
    children: std::vec::IntoIter<Node>,
}

impl FunctionReader<'_, '_> {
    fn variable(&mut self) -> Result<VarId> {
        Some(self.input.index()?)
            .filter(|variable| *variable < self.variables)
            .ok_or_else(malformed)
    }

    fn optional_variable(&mut self) -> Result<Option<VarId>> {
        let variable = self.input.optional()?;
        ensure(variable.is_none_or(|variable| variable < self.variables)).map(|()| variable)
    }

    fn child(&mut self) -> Result<Node> {
        self.children.next().ok_or_else(malformed)
    }

    fn group(&mut self) -> Result<Group> {
        let variables = (0..self.input.count()?)
            .map(|_| self.variable())
            .collect::<Result<_>>()?;
        let values = (0..self.input.index()?)
            .map(|_| self.child())
            .collect::<Result<_>>()?;
        Ok(Group {
            variables,
            values,
            frame: self.optional_variable()?,
            recursive: 0,
        })
    }

    fn var_ref(&mut self) -> Result<VarRef> {
        match self.input.tag()? {
            VarRefTag::Local => self.variable().map(VarRef::Local),
            VarRefTag::Global => self.decoder.symbol(self.input).map(VarRef::Global),
            VarRefTag::Named => self.decoder.symbol(self.input).map(VarRef::Named),
        }
    }

    fn body(&mut self) -> Result<Node> {
        let mut nodes = Vec::new();
        loop {
            let tag = self.input.tag()?;
            if tag == NodeTag::End {
                return nodes
                    .pop()
                    .filter(|_| nodes.is_empty())
                    .ok_or_else(malformed);
            }
            let first_child = nodes
                .len()
                .checked_sub(self.input.index()?)
                .ok_or_else(malformed)?;
            self.children = nodes.drain(first_child..).collect::<Vec<_>>().into_iter();
            nodes.push(Node {
                kind: self.kind(tag)?,
                location: self.decoder.location(self.input)?,
            });
            ensure(self.children.len() == 0)?;
        }
    }

    fn kind(&mut self, tag: NodeTag) -> Result<Kind> {
        Ok(match tag {
            NodeTag::Literal => Kind::Literal(self.decoder.value(self.input)?),
            NodeTag::Constant => Kind::Constant(
                self.decoder.symbol(self.input)?,
                self.decoder.value(self.input)?,
            ),
            NodeTag::Get => Kind::Get(self.var_ref()?),
            NodeTag::Take => Kind::Take(self.variable()?),
            NodeTag::Set => Kind::Set(self.var_ref()?, self.child()?.into()),
            NodeTag::SetPart => {
                let variable = self.var_ref()?;
                let accessors = self.input.many(ByteReader::tag)?;
                ensure(!accessors.is_empty() && accessors.len() + 1 == self.children.len())?;
                Kind::SetPart(
                    Box::new(PartRef {
                        variable,
                        accessors,
                    }),
                    self.children.by_ref().collect(),
                )
            }
            NodeTag::Define => Kind::Define(self.var_ref()?, self.child()?.into()),
            NodeTag::DefineConstant => {
                Kind::DefineConstant(self.decoder.symbol(self.input)?, self.child()?.into())
            }
            NodeTag::If => Kind::If(self.children.by_ref().collect()),
            NodeTag::Begin => Kind::Begin(self.children.by_ref().collect()),
            NodeTag::Begin1 => Kind::Begin1(self.children.by_ref().collect()),
            NodeTag::Recursive => Kind::Recursive(self.children.by_ref().collect()),
            NodeTag::And => Kind::And(self.children.by_ref().collect()),
            NodeTag::Or => Kind::Or(self.children.by_ref().collect()),
            NodeTag::Call => Kind::Call(self.children.by_ref().collect()),
            NodeTag::While => Kind::While([self.child()?, self.child()?].into()),
            NodeTag::Let => Kind::Let(
                (0..self.input.count()?)
                    .map(|_| self.group())
                    .collect::<Result<_>>()?,
                self.child()?.into(),
            ),
            NodeTag::Try => Kind::Try(self.group()?.into(), [self.child()?, self.child()?].into()),
            NodeTag::Guard => Kind::Guard(self.input.tag()?, self.child()?.into()),
            NodeTag::Lambda => {
                let number = self.input.index()?;
                let function = self.decoder.function(number)?;
                ensure(
                    self.decoder.nested.insert(number) && function.kind != FunctionKind::TopLevel,
                )?;
                ensure(
                    function
                        .captures
                        .iter()
                        .all(|capture| capture.outer < self.variables),
                )?;
                Kind::Lambda(function)
            }
            NodeTag::End => return Err(malformed()),
        })
    }
}

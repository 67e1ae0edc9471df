//! The special forms that make local variables.

use std::sync::Arc;

use super::parameters::Parameters;
use super::patterns::bound_twice;
use super::{Parser, Subform};
use crate::bytecode::FunctionKind;
use crate::error::{Location, Result, bail};
use crate::expr::{Function, Group, Kind, Node, VarId, VarRef};
use crate::value::{Builtin, IdMap, Repr, Symbol, Text, Value};

const BINDING: &str = "(name value), as in (let ((a 1) (b 2)) ...)";

pub(super) static FORMS: &[Builtin] = &[
    Builtin::special(
        "let [loop] ((pattern value)...) body...",
        "Binds names or patterns to values computed outside. With a loop name, the body can \
         call itself.",
        parallel,
    )
    .sx(),
    Builtin::special(
        "let* ((pattern value)...) body...",
        "Binds names or patterns in turn, so that each value sees those before.",
        sequential,
    )
    .sx(),
    Builtin::special(
        "letrec ((name value)...) body...",
        "Binds the names to values that see all of them.",
        recursive,
    ),
    Builtin::special(
        "lambda [label] parameters body...",
        "A closure. The parameters are (a b), (a &optional b &rest more), (a . more), or one \
         name for all arguments.",
        |parser, parts| anonymous(parser, FunctionKind::Lambda, parts),
    )
    .sx(),
    Builtin::special(
        "dyn-lambda [label] parameters body...",
        "A function that captures nothing, and finds its free names in its caller's frame.",
        |parser, parts| anonymous(parser, FunctionKind::Dynamic, parts),
    )
    .sx(),
];

/// A special form for expansions to use. It binds [`Symbol::TEMPORARY`] without making a scope that
/// a program could notice.
pub(crate) static LET_TEMPORARY: Builtin = Builtin::special(
    "let-temporary value form",
    "Names a value for one form.",
    temporary,
);

/// A group whose scope has not ended, so that `define` can still add to it.
pub(super) struct OpenGroup {
    pub group: Group,
    variables: IdMap<Symbol, VarId>,
    /// Whether it and the group before it count as one scope.
    pub continues: bool,
}

impl Parser<'_> {
    pub(super) fn open_group(&mut self, names: &[Subform<'_>], values: Vec<Node>) -> Result<()> {
        self.groups.push(OpenGroup {
            group: Group {
                values,
                ..Group::default()
            },
            variables: IdMap::default(),
            continues: false,
        });
        for subform in names {
            self.add_name(subform.name()?, subform.location().as_ref())?;
        }
        Ok(())
    }

    /// Adds a variable to the innermost group, which must not have one of that name.
    pub(super) fn add_name(&mut self, name: Symbol, location: Option<&Location>) -> Result<()> {
        if self.is_in_innermost_group(name) {
            return Err(bound_twice(name, location));
        }
        self.meter().hold(Node::BYTES)?;
        self.local(name);
        Ok(())
    }

    pub(super) fn is_in_innermost_group(&self, name: Symbol) -> bool {
        let innermost = self.groups.last();
        innermost.is_some_and(|open| open.variables.contains_key(&name))
    }

    /// Whether the function that is being parsed has a variable of this name in scope.
    pub(super) fn is_own_variable(&self, name: Symbol) -> bool {
        let mut groups = self.groups[self.outer_groups..].iter().rev();
        groups.any(|open| open.variables.contains_key(&name))
    }

    pub(super) fn close_group(&mut self) -> Group {
        let Some(open) = self.groups.pop() else {
            return Group::default();
        };
        open.variables
            .keys()
            .for_each(|name| *self.locals.entry(*name).or_insert(1) -= 1);
        open.group
    }

    /// Gives the variable of that name in the innermost group, and adds it if need be. Gives `None`
    /// at top level, where no group is open.
    pub(super) fn local(&mut self, name: Symbol) -> Option<VarId> {
        self.facts.needs_frames |=
            name == Symbol::RESOLVE_SYMBOL || name == Symbol::RESOLVE_CALLABLE;
        if let [
            ..,
            outer,
            OpenGroup {
                continues: true, ..
            },
        ] = &self.groups[..]
            && let Some(variable) = outer.variables.get(&name)
        {
            return Some(*variable);
        }
        let open = self.groups.last_mut()?;
        Some(*open.variables.entry(name).or_insert_with(|| {
            *self.locals.entry(name).or_default() += 1;
            let variable = self.function.declare(name);
            open.group.variables.push(variable);
            variable
        }))
    }

    /// Parses the body of a scope. The names that it defines directly are declared first, so that
    /// they hide macros of the same name even in the forms before their `define`.
    pub(super) fn body(&mut self, forms: &[Subform<'_>]) -> Result<Node> {
        for (head, rest) in forms.iter().filter_map(|form| form.value.as_pair()) {
            if head.to_symbol() == Some(Symbol::DEFINE)
                && self
                    .syntax(head)?
                    .and_then(|form| form.builtin())
                    .is_some_and(|form| form.name() == "define")
                && let Some(target) = rest.items().next()
                && let Ok(name) = Subform::loose(target.items().next().unwrap_or(target)).name()
            {
                self.local(name);
            }
        }
        self.sequence(forms)
    }

    /// The names and the value forms of a list of bindings.
    fn bindings<'p>(&mut self, list: Subform<'p>) -> Result<(Vec<Subform<'p>>, Vec<Subform<'p>>)> {
        let binding = |binding: Subform<'p>, parser: &mut Self| match parser
            .bracketed(binding, BINDING)?[..]
        {
            [name, value] => Ok((name, value)),
            _ => Err(binding.refuse(BINDING)),
        };
        self.bracketed(list, "a list of bindings")?
            .into_iter()
            .map(|subform| binding(subform, self))
            .collect()
    }

    /// A function of any kind, from its parameter list and its body.
    pub(super) fn lambda(
        &mut self,
        kind: FunctionKind,
        name: &str,
        parameters: Subform<'_>,
        body: &[Subform<'_>],
    ) -> Result<Kind> {
        let Parameters {
            names,
            positional,
            optional,
        } = self.parameters(parameters)?;
        let (documentation, body) = match body {
            [first, _, ..] if let Some(text) = first.value.as_text() => (Some(text), &body[1..]),
            _ => (None, body),
        };
        self.meter()
            .hold(name.len() + documentation.map_or(0, Text::len))?;
        self.function_of(
            Function {
                kind,
                name: Some(name.into()),
                documentation: documentation.map(|text| text.to_str().into()),
                positional,
                optional,
                has_rest: names.len() > positional,
                ..Function::default()
            },
            &names,
            body,
        )
    }

    /// Parses the parameters and the body into `signature`, which already has its kind, name and
    /// number of parameters.
    fn function_of(
        &mut self,
        signature: Function,
        parameters: &[Subform<'_>],
        body: &[Subform<'_>],
    ) -> Result<Kind> {
        if body.is_empty() {
            bail!(Syntax, "a function needs a body");
        }
        self.facts.needs_frames |= signature.kind == FunctionKind::Dynamic;
        let outer = std::mem::replace(&mut self.function, signature);
        let outer_groups = std::mem::replace(&mut self.outer_groups, self.groups.len());
        let unpacking = self.open_parameters(parameters)?;
        self.function.location = self.location.clone();
        self.function.body = self.body_after(&unpacking, body)?;
        self.outer_groups = outer_groups;
        self.function.parameters = self.close_group();
        Ok(Kind::Lambda(Arc::new(std::mem::replace(
            &mut self.function,
            outer,
        ))))
    }
}

fn anonymous(parser: &mut Parser<'_>, kind: FunctionKind, parts: &[Subform<'_>]) -> Result<Kind> {
    match (&parts[0].value.0, parts) {
        (Repr::Text(label), [_, parameters, body @ ..]) => {
            parser.lambda(kind, &label.to_str(), *parameters, body)
        }
        _ => parser.lambda(kind, &parts[0].value.brief(), parts[0], &parts[1..]),
    }
}

fn parallel(parser: &mut Parser<'_>, parts: &[Subform<'_>]) -> Result<Kind> {
    if parts[0].value.to_symbol().is_some() && parts.len() > 1 {
        return named(parser, parts);
    }
    let (names, values) = parser.bindings(parts[0])?;
    let values = parser.nodes(&values)?;
    let subjects = parser.open_bindings(&names, values)?;
    let body = parser.body(&parts[1..])?;
    let groups = subjects.into_iter().chain([parser.close_group()]);
    Ok(Kind::Let(groups.collect(), body.into()))
}

/// `(let name ((a 1)) body)` is `((letrec ((name (lambda (a) body))) name) 1)`.
fn named(parser: &mut Parser<'_>, parts: &[Subform<'_>]) -> Result<Kind> {
    const EMPTY: &Value = &Value::NIL;
    let name = parts[0].name()?;
    let (names, values) = parser.bindings(parts[1])?;
    let mut call = parser.nodes(&values)?;
    parser.open_group(&[], Vec::new())?;
    let var_ref = parser
        .local(name)
        .map_or(VarRef::Global(name), VarRef::Local);
    let signature = Function {
        kind: FunctionKind::Lambda,
        name: Some(name.name().into()),
        positional: names.len(),
        ..Function::default()
    };
    let body = if parts.len() > 2 {
        &parts[2..]
    } else {
        &[Subform::loose(EMPTY)]
    };
    let function = parser.function_of(signature, &names, body)?;
    let definition = parser.here(Kind::Define(var_ref, parser.here(function).into()));
    let group = parser.close_group();
    call.push(parser.here(Kind::Let(vec![group], definition.into())));
    Ok(Kind::Call(call))
}

fn sequential(parser: &mut Parser<'_>, parts: &[Subform<'_>]) -> Result<Kind> {
    let (names, values) = parser.bindings(parts[0])?;
    let mut subjects = Vec::new();
    for (name, value) in names.iter().zip(values) {
        let value = parser.node(value)?;
        subjects.push(parser.open_bindings(&[*name], vec![value])?);
    }
    if names.is_empty() {
        subjects.push(parser.open_bindings(&[], Vec::new())?);
    }
    let body = parser.body(&parts[1..])?;
    let mut groups = Vec::new();
    for subjects in subjects.into_iter().rev() {
        groups.push(parser.close_group());
        groups.extend(subjects);
    }
    groups.reverse();
    Ok(Kind::Let(groups, body.into()))
}

fn recursive(parser: &mut Parser<'_>, parts: &[Subform<'_>]) -> Result<Kind> {
    let (names, values) = parser.bindings(parts[0])?;
    parser.open_group(&names, Vec::new())?;
    parser.facts.has_local_define = true;
    let mut steps = Vec::new();
    for (name, value) in names.iter().zip(values) {
        let name = name.name()?;
        let var_ref = parser
            .local(name)
            .map_or(VarRef::Global(name), VarRef::Local);
        let value = parser.node(value)?;
        steps.push(parser.here(Kind::Define(var_ref, value.into())));
    }
    steps.push(parser.body(&parts[1..])?);
    let group = Group {
        recursive: names.len(),
        ..parser.close_group()
    };
    Ok(Kind::Let(
        vec![group],
        parser.here(Kind::Begin(steps)).into(),
    ))
}

fn temporary(parser: &mut Parser<'_>, parts: &[Subform<'_>]) -> Result<Kind> {
    let values = vec![parser.node(parts[0])?];
    let group = Group {
        variables: vec![parser.function.declare(Symbol::TEMPORARY)],
        values,
        ..Group::default()
    };
    Ok(Kind::Let(vec![group], parser.node(parts[1])?.into()))
}

//! Turns expressions back into Lisp forms with the same meaning, for display.

use super::{Function, Group, Kind, Node, VarId, VarRef};
use crate::bytecode::{FunctionKind, Protection};
use crate::limits::with_stack;
use crate::value::{Symbol, Value};

fn form(head: &str, parts: impl IntoIterator<Item = Value>) -> Value {
    Value::cons(Value::symbol(head), Value::list(parts))
}

impl Function {
    pub fn parameter_list(&self) -> Value {
        let mut parameters = self
            .parameters
            .variables
            .iter()
            .map(|&variable| self.name_of(variable));
        let mut positional: Vec<_> = parameters.by_ref().take(self.positional).collect();
        if self.optional > 0 {
            positional.insert(self.positional - self.optional, Symbol::OPTIONAL.into());
        }
        Value::list_onto(
            positional,
            parameters
                .next()
                .filter(|_| self.has_rest)
                .unwrap_or_default(),
        )
    }

    pub fn unparse(&self) -> Value {
        let parameters = self.parameter_list();
        let name = self.name.as_deref().unwrap_or_default();
        let label = (name != parameters.brief()).then(|| name.into());
        let (head, label) = match self.kind {
            FunctionKind::Lambda => ("lambda", label),
            FunctionKind::Dynamic => ("dyn-lambda", label),
            FunctionKind::Macro => ("defmacro", Some(Value::symbol(name))),
            FunctionKind::TopLevel | FunctionKind::Routine => return self.node(&self.body),
        };
        form(
            head,
            label
                .into_iter()
                .chain([parameters])
                .chain(self.documentation.as_deref().map(Value::from))
                .chain(self.body(&self.body)),
        )
    }

    fn name_of(&self, variable: VarId) -> Value {
        self.variables[variable].name.into()
    }

    fn var_ref(&self, var_ref: VarRef) -> Value {
        match var_ref {
            VarRef::Local(variable) => self.name_of(variable),
            VarRef::Global(name) | VarRef::Named(name) => name.into(),
        }
    }

    fn nodes_as_forms(&self, nodes: &[Node]) -> Vec<Value> {
        nodes.iter().map(|node| self.node(node)).collect()
    }

    /// Gives the forms of a body. A body is an implicit `begin`, so an outer `begin` is left out.
    fn body(&self, node: &Node) -> Vec<Value> {
        match &node.kind {
            Kind::Begin(nodes) if !nodes.is_empty() => self.nodes_as_forms(nodes),
            _ => vec![self.node(node)],
        }
    }

    fn node(&self, node: &Node) -> Value {
        with_stack(|| match &node.kind {
            Kind::Literal(value) => literal(value),
            Kind::Constant(name, _) => (*name).into(),
            Kind::Get(var_ref) => self.var_ref(*var_ref),
            Kind::Take(variable) => self.name_of(*variable),
            Kind::Set(var_ref, value) => form("set!", [self.var_ref(*var_ref), self.node(value)]),
            Kind::Define(var_ref, value) => match (&value.kind, var_ref) {
                (Kind::Lambda(function), _) if function.kind == FunctionKind::Macro => {
                    function.unparse()
                }
                (_, VarRef::Global(name)) => form("defvar", [(*name).into(), self.node(value)]),
                _ => form("define", [self.var_ref(*var_ref), self.node(value)]),
            },
            Kind::SetPart(part, nodes) => {
                let mut forms = self.nodes_as_forms(nodes).into_iter();
                let steps = part.accessors.iter().zip(&mut forms);
                let place = steps.fold(self.var_ref(part.variable), |inner, (accessor, key)| {
                    form(accessor.name(), [inner, key])
                });
                form("set!", std::iter::once(place).chain(forms))
            }
            Kind::DefineConstant(name, value) => {
                form("defconst", [(*name).into(), self.node(value)])
            }
            Kind::If(nodes) => self.conditional(nodes),
            Kind::Begin(nodes) | Kind::Recursive(nodes) => {
                form("begin", self.nodes_as_forms(nodes))
            }
            Kind::Begin1(nodes) => form("begin1", self.nodes_as_forms(nodes)),
            Kind::And(nodes) => form("and", self.nodes_as_forms(nodes)),
            Kind::Or(nodes) => form("or", self.nodes_as_forms(nodes)),
            Kind::While(parts) => form(
                "while",
                [self.node(&parts[0])]
                    .into_iter()
                    .chain(self.body(&parts[1])),
            ),
            Kind::Let(groups, body) => self.bindings(groups, body),
            Kind::Lambda(function) => function.unparse(),
            Kind::Call(nodes) => {
                let mut forms = self.nodes_as_forms(nodes);
                forms.rotate_right(1);
                Value::list(forms)
            }
            Kind::Try(group, parts) => {
                let name = group
                    .variables
                    .first()
                    .map(|&variable| self.name_of(variable));
                let handler = form("catch", name.into_iter().chain(self.body(&parts[1])));
                form("try", self.body(&parts[0]).into_iter().chain([handler]))
            }
            Kind::Guard(Protection::Speculation, body) => form("speculate", self.body(body)),
            Kind::Guard(_, body) => form("transaction", self.body(body)),
        })
    }

    fn conditional(&self, nodes: &[Node]) -> Value {
        let mut forms = self.nodes_as_forms(nodes);
        let otherwise = forms.pop().filter(|form| !form.is_nil());
        if forms.len() == 2 {
            return form("if", forms.into_iter().chain(otherwise));
        }
        form(
            "cond",
            forms
                .chunks(2)
                .map(Value::list)
                .chain(otherwise.map(|result| (Value::TRUE, result).into())),
        )
    }

    fn bindings(&self, groups: &[Group], body: &Node) -> Value {
        let pairs = groups
            .iter()
            .flat_map(|group| group.variables.iter().zip(&group.values));
        let pairs =
            Value::list(pairs.map(|(&variable, value)| (self.name_of(variable), self.node(value))));
        form(
            if groups.len() > 1 { "let*" } else { "let" },
            [pairs].into_iter().chain(self.body(body)),
        )
    }
}

/// Gives a form that evaluates to `value`, quoting it only where that is needed.
fn literal(value: &Value) -> Value {
    match (value.builtin(), value.to_symbol()) {
        // These two have no names, and print as the brackets that they were read from.
        (Some(builtin), _) if matches!(builtin.name(), "[]" | "{}") => value.clone(),
        (Some(builtin), _) if builtin.is_helper => value.clone(),
        (Some(builtin), _) => Value::symbol(builtin.name()),
        (_, Some(symbol)) if symbol.is_keyword() || symbol == Symbol::T => value.clone(),
        (_, None) if value.as_pair().is_none() => value.clone(),
        _ => (Symbol::QUOTE, value).into(),
    }
}

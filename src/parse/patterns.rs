//! Patterns in the places of names: checking them, and binding what they name.

use super::{Parser, Subform};
use crate::error::{Error, Location, Result, error};
use crate::expr::pattern::{PART, wrapped};
use crate::expr::{Group, Kind, Node, VarRef};
use crate::read::{LIST_LITERAL, MAP_LITERAL, is_literal, literal_data, new_symbol};
use crate::value::{Builtin, Pair, Repr, Symbol, Value};

const BINDING: &str = "a name, [pattern...] or {key pattern...}";
const MATCHING: &str = "a name, a constant, 'datum, [pattern...] or {key pattern...}";
pub(super) const MARKS: &str = "a pattern, or &optional or &rest among items";
const KEY: &str = "a keyword, a number, a string, a character or 'datum as a key";

/// A pattern that has been checked.
#[derive(Default)]
pub(super) struct Pattern {
    /// As it was written, but with plain data after each quote.
    pub form: Value,
    pub location: Option<Location>,
    /// In written order.
    pub names: Vec<(Symbol, Option<Location>)>,
    /// Whether it may have constants, as it may in `match`.
    has_constants: bool,
}

impl Pattern {
    /// Whether it is only a name, which anything fits.
    pub fn is_name(&self) -> bool {
        self.form.to_symbol().is_some_and(|name| !name.is_keyword())
    }
}

/// The parameters that are patterns, each with a node that reads its argument.
pub(super) type Unpacking = Vec<(Pattern, Node)>;

/// Whether a name is like `&rest`, and so is hardly meant for a variable.
pub(super) fn is_mark(name: &Value) -> bool {
    name.as_symbol().is_some_and(|name| name.starts_with('&'))
}

fn quoted(datum: Value) -> Value {
    Value::list([Symbol::QUOTE.into(), datum])
}

pub(super) fn bound_twice(name: Symbol, location: Option<&Location>) -> Error {
    error!(Syntax, "{name} is bound twice").at(location)
}

impl Parser<'_> {
    /// Checks what stands in the place of a name. Here `_` is a name like any other.
    fn target(&mut self, subform: Subform<'_>) -> Result<Pattern> {
        let is_collection = subform.value.as_pair().is_some() || subform.value.as_map().is_some();
        // The other languages have no patterns.
        if is_collection && self.grammar.list_rule.is_none() {
            return self.pattern(subform, false);
        }
        Ok(Pattern {
            form: subform.value.clone(),
            names: vec![(subform.name()?, subform.location())],
            ..Pattern::default()
        })
    }

    pub(super) fn pattern(&mut self, subform: Subform<'_>, has_constants: bool) -> Result<Pattern> {
        let mut pattern = Pattern {
            location: subform.location().or_else(|| self.location.clone()),
            has_constants,
            ..Pattern::default()
        };
        pattern.form = self.subpattern(subform, &mut pattern)?;
        Ok(pattern)
    }

    fn subpattern(&mut self, subform: Subform<'_>, whole: &mut Pattern) -> Result<Value> {
        if let Some(literal) = self.evaluator.literal_of(subform.value) {
            return self.subpattern(Subform::loose(&literal), whole);
        }
        self.meter().hold(Pair::BYTES)?;
        let value = subform.value;
        if let Some(map) = value.as_map() {
            map.charge_sorting(self.meter())?;
            let parts = map
                .iter()
                .flat_map(|(key, pattern)| [quoted(key.clone()), pattern.clone()]);
            let literal = Value::cons(MAP_LITERAL.value(), Value::list(parts));
            return self.subpattern(Subform::loose(&literal), whole);
        }
        match (value.as_pair(), value.to_symbol()) {
            (Some((head, _)), _) if is_literal(head) => {
                let parts = self.subforms(subform, BINDING)?;
                let parts = self.nested(|this| match head.is_builtin(&MAP_LITERAL) {
                    true => this.entries(&parts[1..], whole),
                    false => this.items(&parts[1..], whole),
                })?;
                Ok(Value::cons(head, Value::list_onto(parts, Value::NIL)))
            }
            (_, Some(Symbol::WILDCARD)) => Ok(value.clone()),
            _ if is_mark(value) => Err(subform.refuse(MARKS)),
            _ if whole.has_constants
                && matches!(value.as_symbol(), Some("nil" | "true" | "false")) =>
            {
                Err(subform.refuse("T or () for a truth value"))
            }
            (_, Some(Symbol::T)) if whole.has_constants => Ok(quoted(Value::TRUE)),
            _ if whole.has_constants && value.as_symbol() == Some("NIL") => Ok(Value::NIL),
            (_, Some(name)) if !name.is_keyword() => {
                whole.names.push((name, subform.location()));
                Ok(value.clone())
            }
            // A template gives this for `[]`.
            _ if value.is_nil() => Ok(Value::NIL),
            _ if whole.has_constants => self.constant(subform, MATCHING),
            (Some(_), _) => Err(subform.refuse(BINDING).reworded(|message| {
                format!("{message}; a pattern has square brackets, which quote does not keep")
            })),
            _ => Err(subform.refuse(BINDING)),
        }
    }

    fn constant(&mut self, subform: Subform<'_>, wanted: &str) -> Result<Value> {
        let value = subform.value;
        match (&value.0, &value.items().take(3).collect::<Vec<_>>()[..]) {
            (_, [head, datum]) if head.to_symbol() == Some(Symbol::QUOTE) => {
                literal_data(datum, self.meter()).map(quoted)
            }
            (Repr::Text(_) | Repr::Char(_) | Repr::Nil(_), _) => Ok(value.clone()),
            _ if value.is_keyword() || value.as_number().is_some() => Ok(value.clone()),
            _ => Err(subform.refuse(wanted)),
        }
    }

    fn entries(&mut self, parts: &[Subform<'_>], whole: &mut Pattern) -> Result<Vec<Value>> {
        let mut entries = Vec::new();
        for entry in parts.chunks(2) {
            let [key, pattern] = *entry else {
                return Err(entry[0].refuse("a key with a pattern after it"));
            };
            entries.extend([self.constant(key, KEY)?, self.subpattern(pattern, whole)?]);
        }
        Ok(entries)
    }

    fn items(&mut self, parts: &[Subform<'_>], whole: &mut Pattern) -> Result<Vec<Value>> {
        let mut items = Vec::new();
        for (index, part) in parts.iter().enumerate() {
            match (part.value.to_symbol(), &parts[index + 1..]) {
                (Some(Symbol::OPTIONAL), _) => items.push(part.value.clone()),
                (Some(Symbol::REST), &[last]) => {
                    let rest = self.subpattern(last, whole)?;
                    match rest.as_pair() {
                        // The patterns for the rest's items simply follow the others.
                        Some((head, more)) if head.is_builtin(&LIST_LITERAL) => {
                            items.extend(more.items().cloned());
                        }
                        _ if rest.is_nil() => {}
                        _ if rest.to_symbol().is_some() && !rest.is_keyword() => {
                            items.extend([part.value.clone(), rest]);
                        }
                        _ => return Err(last.refuse("a name or [pattern...] after &rest")),
                    }
                    break;
                }
                (Some(Symbol::REST), _) => {
                    let error = error!(Syntax, "expected one last pattern after &rest");
                    return Err(error.at(part.location().as_ref()));
                }
                _ => items.push(self.subpattern(*part, whole)?),
            }
        }
        Ok(items)
    }

    /// A call of a builtin on a value and some constants.
    pub(super) fn call_on<const N: usize>(
        &mut self,
        builtin: &'static Builtin,
        subject: &Node,
        constants: [Value; N],
        location: Option<&Location>,
    ) -> Result<Node> {
        self.meter().hold((N + 3) * Node::BYTES)?;
        let node = |kind| Node {
            kind,
            location: location.cloned(),
        };
        let constants = constants.into_iter().chain([builtin.value()]);
        let constants = constants.map(|constant| node(Kind::Literal(constant)));
        Ok(node(Kind::Call(
            [subject.clone()].into_iter().chain(constants).collect(),
        )))
    }

    /// Adds a variable that no program can name to a group, and gives a node that reads it.
    fn hidden(&mut self, label: &str, group: Option<&mut Group>) -> Result<Node> {
        let name = new_symbol(&format!("\0{label}"), self.meter())?;
        let variable = self.function.declare(name);
        let innermost = self.groups.last_mut().map(|open| &mut open.group);
        group
            .or(innermost)
            .into_iter()
            .for_each(|group| group.variables.push(variable));
        Ok(self.here(Kind::Get(VarRef::Local(variable))))
    }

    /// Gives a node that reads a value any number of times. Unless the value is a variable that
    /// `stays` as it is meanwhile, that takes a new variable in `subjects`.
    pub(super) fn subject(
        &mut self,
        value: Node,
        stays: bool,
        subjects: &mut Group,
    ) -> Result<Node> {
        if let Kind::Get(VarRef::Global(name)) = value.kind
            && stays
            && self.is_own_variable(name)
        {
            return Ok(value);
        }
        subjects.values.push(value);
        self.hidden(&format!("value{}", subjects.values.len()), Some(subjects))
    }

    /// Opens a group with the names of some patterns, bound to the parts of their subjects.
    pub(super) fn open_parts(&mut self, patterns: &[(&Pattern, &Node)]) -> Result<()> {
        self.open_group(&[], Vec::new())?;
        let mut values = Vec::new();
        for &(pattern, subject) in patterns {
            if pattern.is_name() {
                values.extend(pattern.names.first().map(|_| subject.clone()));
            } else {
                // In a binding, a pattern with no names still has to be checked.
                let count = pattern.names.len().max(usize::from(!pattern.has_constants));
                let form = wrapped(pattern.form.clone());
                for index in 0..count {
                    let constants = [form.clone(), index.into()];
                    values.push(self.call_on(
                        &PART,
                        subject,
                        constants,
                        pattern.location.as_ref(),
                    )?);
                }
                if count > pattern.names.len() {
                    self.hidden("nothing", None)?;
                }
            }
            for (name, location) in &pattern.names {
                self.add_name(*name, location.as_ref())?;
            }
        }
        if let Some(open) = self.groups.last_mut() {
            open.group.values = values;
        }
        Ok(())
    }

    /// Opens a group that binds names or patterns to values. Gives the group that must come before
    /// it to hold the values, if the patterns need one.
    pub(super) fn open_bindings(
        &mut self,
        targets: &[Subform<'_>],
        values: Vec<Node>,
    ) -> Result<Option<Group>> {
        let patterns = targets.iter().map(|target| self.target(*target));
        let patterns = patterns.collect::<Result<Vec<_>>>()?;
        if patterns.iter().all(Pattern::is_name) {
            return self.open_group(targets, values).map(|()| None);
        }
        let mut group = Group::default();
        let mut subjects = Vec::new();
        for (pattern, value) in patterns.iter().zip(values) {
            let mut subject = self.subject(value, patterns.len() == 1, &mut group)?;
            if let Some(variable) = subject.variable().filter(|_| pattern.is_name()) {
                subject.kind = Kind::Take(variable);
            }
            subjects.push(subject);
        }
        self.open_parts(&patterns.iter().zip(&subjects).collect::<Vec<_>>())?;
        Ok(Some(group).filter(|group| !group.values.is_empty()))
    }

    /// Opens the group of a function's or a handler's parameters. The variable for a pattern is
    /// named after it, so that the function's usage can show it.
    pub(super) fn open_parameters(&mut self, parameters: &[Subform<'_>]) -> Result<Unpacking> {
        self.open_group(&[], Vec::new())?;
        let mut unpacking = Vec::new();
        for parameter in parameters {
            let pattern = self.target(*parameter)?;
            match &pattern.names[..] {
                [(name, location)] if pattern.is_name() => {
                    self.add_name(*name, location.as_ref())?;
                }
                _ => {
                    let subject = self.hidden(&pattern.form.brief(), None)?;
                    unpacking.push((pattern, subject));
                }
            }
        }
        let mut names = unpacking.iter().flat_map(|(pattern, _)| &pattern.names);
        match names.find(|(name, _)| self.is_in_innermost_group(*name)) {
            Some((name, location)) => Err(bound_twice(*name, location.as_ref())),
            None => Ok(unpacking),
        }
    }

    /// Parses a body in which the names of the parameters' patterns are bound.
    pub(super) fn body_after(
        &mut self,
        unpacking: &Unpacking,
        forms: &[Subform<'_>],
    ) -> Result<Node> {
        if unpacking.is_empty() {
            return self.body(forms);
        }
        let patterns = unpacking
            .iter()
            .map(|(pattern, subject)| (pattern, subject));
        self.open_parts(&patterns.collect::<Vec<_>>())?;
        self.groups
            .last_mut()
            .into_iter()
            .for_each(|open| open.continues = true);
        let body = self.body(forms)?;
        // Any group but the first of a `let` continues the frame before it.
        let groups = vec![Group::default(), self.close_group()];
        Ok(self.here(Kind::Let(groups, body.into())))
    }
}

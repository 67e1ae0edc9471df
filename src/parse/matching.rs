//! The special form `match`, which becomes an `if` with a test and a scope for each clause.

use super::patterns::Pattern;
use super::{Parser, Subform};
use crate::error::{Result, bail, error};
use crate::expr::pattern::{FITS, datum, wrapped};
use crate::expr::{Group, Kind, Node, VarRef, Variable};
use crate::limits::with_stack;
use crate::value::{Access, Builtin, Primitive, Symbol, Value, equal};

const CLAUSE: &str = "a clause (pattern [:when test] body...)";

pub(crate) static MATCH: Builtin = Builtin::special(
    "match value (pattern [:when test] body...)...",
    "Evaluates the body of the first clause that fits. It is a type error if none does.",
    parse,
);

/// What the code for a `match` calls, besides the builtins of patterns.
pub(crate) static MATCH_HELPERS: [Builtin; 2] = [
    Builtin::pure("pattern-equal? value datum", "The same as =.", |a, m| {
        equal(&a[0], &a[1], m).map(Value::from)
    })
    .primitive(Primitive::Equal)
    .helper(),
    Builtin::pure("no-clause-fits value", "Fails.", |a, _| {
        bail!(Type, "match: no clause fits {}", a[0].brief())
    })
    .helper(),
];

struct Clause<'a> {
    pattern: Pattern,
    guard: Option<Subform<'a>>,
    body: Vec<Subform<'a>>,
}

fn parse(parser: &mut Parser<'_>, parts: &[Subform<'_>]) -> Result<Kind> {
    let value = parser.node(parts[0])?;
    let clauses = parts[1..].iter().map(|clause| parser.clause(*clause));
    let clauses = clauses.collect::<Result<Vec<_>>>()?;
    let others = clauses.iter().rev().skip(1);
    for Clause { pattern, .. } in others.filter(|clause| clause.guard.is_none()) {
        parser.check_not_constant(pattern)?;
    }
    let mut subjects = Group::default();
    // A guard might assign to the variable that is being matched.
    let stays = clauses.iter().all(|clause| clause.guard.is_none());
    let subject = parser.subject(value, stays, &mut subjects)?;
    let mut nodes = Vec::new();
    for Clause {
        pattern,
        guard,
        body,
    } in &clauses
    {
        let mut test = parser.test(pattern, &subject)?;
        if let Some(guard) = guard {
            let guard = parser.guard(pattern, &subject, *guard)?;
            test = parser.here(Kind::And(vec![test, guard]));
        }
        nodes.extend([test, parser.in_scope_of(pattern, &subject, body)?]);
    }
    let location = parser.location.clone();
    nodes.push(parser.call_on(&MATCH_HELPERS[1], &subject, [], location.as_ref())?);
    if subjects.values.is_empty() {
        return Ok(Kind::If(nodes));
    }
    Ok(Kind::Let(
        vec![subjects],
        parser.here(Kind::If(nodes)).into(),
    ))
}

impl Parser<'_> {
    fn clause<'a>(&mut self, clause: Subform<'a>) -> Result<Clause<'a>> {
        let parts = self.bracketed(clause, CLAUSE)?;
        let is_when = |part: &Subform<'_>| part.value.as_symbol() == Some(":when");
        let (pattern, guard, body) = match &parts[..] {
            [pattern, when, guard, body @ ..] if is_when(when) => (pattern, Some(*guard), body),
            [pattern, body @ ..] if !body.first().is_some_and(is_when) => (pattern, None, body),
            _ => return Err(clause.refuse(CLAUSE)),
        };
        if let [word, _, _, ..] = body
            && (word.value.is_keyword() || matches!(word.value.as_symbol(), Some("when" | "if")))
        {
            return Err(word.refuse(":when before a test"));
        }
        Ok(Clause {
            pattern: self.pattern(*pattern, true)?,
            guard,
            body: body.to_vec(),
        })
    }

    /// A name binds whatever it meant before. If it is a `defconst`, and the later clauses could
    /// never be reached, it was meant to be compared.
    fn check_not_constant(&mut self, pattern: &Pattern) -> Result<()> {
        if let [(name, location)] = &pattern.names[..]
            && pattern.is_name()
            && let Some(meaning) = self.meaning(*name)?
            && meaning.access == Access::Constant
            && meaning.value.builtin().is_none()
        {
            let error = error!(
                Syntax,
                "the pattern {name} fits anything; write (x :when (= x {name}) ...)"
            );
            return Err(error.at(location.as_ref()));
        }
        Ok(())
    }

    fn test(&mut self, pattern: &Pattern, subject: &Node) -> Result<Node> {
        let form = &pattern.form;
        let (builtin, constant) = match form.as_pair() {
            _ if pattern.is_name() => return Ok(self.here(Kind::Literal(Value::TRUE))),
            Some((head, _)) if head.builtin().is_some() => (&FITS, wrapped(form.clone())),
            _ => (&MATCH_HELPERS[0], datum(form).clone()),
        };
        self.call_on(builtin, subject, [constant], pattern.location.as_ref())
    }

    fn in_scope_of(
        &mut self,
        pattern: &Pattern,
        subject: &Node,
        body: &[Subform<'_>],
    ) -> Result<Node> {
        self.open_parts(&[(pattern, subject)])?;
        let body = self.body(body)?;
        let group = self.close_group();
        Ok(self.here(Kind::Let(vec![group], body.into())))
    }

    /// A guard has variables of its own, so that a later clause is outside their scope. The body
    /// would miss an assignment to one of them, which is therefore refused.
    fn guard(&mut self, pattern: &Pattern, subject: &Node, guard: Subform<'_>) -> Result<Node> {
        let scope = self.in_scope_of(pattern, subject, &[guard])?;
        let names: Vec<_> = pattern.names.iter().map(|(name, _)| *name).collect();
        let variables = &self.function.variables;
        let found = scope
            .children()
            .find_map(|node| assignment_to(&names, node, variables));
        if let Some((name, node)) = found {
            let error = error!(Syntax, "a :when test cannot assign to {name}");
            return Err(error.at(node.location.as_ref()));
        }
        Ok(scope)
    }
}

/// Finds an assignment to one of the names that no inner binding hides. `variables` are those of
/// the function that the node is in.
fn assignment_to<'a>(
    names: &[Symbol],
    node: &'a Node,
    variables: &[Variable],
) -> Option<(Symbol, &'a Node)> {
    let unhidden = |groups: &[Group], variables: &[Variable]| {
        let bound = groups.iter().flat_map(|group| &group.variables);
        let is_free = |name: &Symbol| !bound.clone().any(|id| variables[*id].name == *name);
        Vec::from_iter(names.iter().copied().filter(is_free))
    };
    let assigned = match &node.kind {
        Kind::Set(variable, _) => Some(*variable),
        Kind::SetPart(part, _) => Some(part.variable),
        _ => None,
    };
    if let Some(VarRef::Global(name)) = assigned
        && names.contains(&name)
    {
        return Some((name, node));
    }
    with_stack(|| {
        let names = match &node.kind {
            Kind::Lambda(function) => {
                let names = unhidden(
                    std::slice::from_ref(&function.parameters),
                    &function.variables,
                );
                return assignment_to(&names, &function.body, &function.variables);
            }
            Kind::Let(groups, _) => unhidden(groups, variables),
            Kind::Try(group, _) => unhidden(std::slice::from_ref(group), variables),
            _ => names.to_vec(),
        };
        let mut children = node.children().take_while(|_| !names.is_empty());
        children.find_map(|child| assignment_to(&names, child, variables))
    })
}

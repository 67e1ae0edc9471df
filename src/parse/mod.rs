//! Parses forms into expressions, in three passes.
//!
//! 1. This module expands macros and special forms, which are values found in bindings. It does not
//!    yet tie names to local variables, because a `define` further on can still change what a name
//!    means.
//! 2. [`resolve`] decides which variable each name refers to, and which variables need cells.
//!    Before that, [`recursion`] orders local functions so that few do.
//! 3. [`moves`] marks the last use of each variable.
//!
//! Everything that a program could observe is settled here, so that reworking cannot change it.

mod control;
mod definitions;
mod matching;
mod moves;
mod parameters;
mod patterns;
mod places;
mod recursion;
mod resolve;
mod scopes;
mod template;
mod threading;

use crate::bytecode::FunctionKind;
use crate::error::{Error, ErrorDetail, ErrorKind, Location, Result, bail, error};
use crate::expr::{Function, Kind, Node, VarRef};
use crate::limits::{Meter, with_stack};
use crate::read::LIST_LITERAL;
use crate::state::{BoundIn, Resolved};
use crate::value::forward::{Later, ParserTypes};
use crate::value::{
    Access, Action, Builtin, IdMap, IdSet, Object, Origin, Primitive, Role, Symbol, Value,
};

use scopes::OpenGroup;

/// The special forms of the main language, and the functions that templates call.
pub(crate) static TABLES: [&[Builtin]; 4] = [
    control::FORMS,
    scopes::FORMS,
    definitions::FORMS,
    template::FORMS,
];
pub(crate) use control::CALL;
pub(crate) use matching::{MATCH, MATCH_HELPERS};
pub(crate) use scopes::LET_TEMPORARY;
pub(crate) use template::CONSTRUCTORS;
pub(crate) use threading::THREAD;

/// What parsing needs from the stages after it.
pub(crate) trait Evaluator {
    fn meter(&mut self) -> &mut Meter;

    /// Looks up the binding that a name has now, starting from `frame`.
    fn meaning(&mut self, name: Symbol, frame: &Value) -> Result<Option<Resolved>>;

    /// Runs a macro on unevaluated arguments.
    fn expand(&mut self, expander: &Value, arguments: Vec<Value>) -> Result<Value>;

    /// The Lisp function to call when a form contains an already parsed expression. It takes that
    /// expression and runs it.
    fn executor(&self) -> Value;

    /// The Lisp function that makes the data for a `[ ]` or a `{ }` in a template. It takes the
    /// literal's operator and the list of its parts.
    fn literal_maker(&self) -> Value;

    /// The literal that a template made this data from, while the form was being parsed.
    fn literal_of(&self, data: &Value) -> Option<Value>;
}

/// The settings of the parser by which languages differ.
#[derive(Clone, Default)]
pub(crate) struct Grammar {
    /// Every variable lives in a first-class frame and is found by name when the code runs.
    pub scopes_by_name: bool,
    /// Rewrites each list whose head is not a builtin value, in place of the usual rules.
    pub list_rule: Option<Value>,
    /// Rewrites each top-level form first.
    pub top_rule: Option<Value>,
}

/// The frame that a form will run in.
#[derive(Clone)]
pub(crate) enum OuterFrame {
    /// The form will run in exactly this frame, or in no frame if the value is `()`.
    Known(Value),
    /// The form may run in any frame. This one is used only to tell which names are macros and
    /// constants.
    Any(Value),
}

/// What the first pass learns about the form as a whole.
#[derive(Default)]
struct Facts {
    /// Whether something in the form may look for variables by name, as `eval` does. If so, its
    /// scopes need first-class frames.
    needs_frames: bool,
    /// The names that the form defines outside its own scopes.
    defined: IdSet<Symbol>,
    /// The global names that hold functions which leave their caller's variables alone.
    trusted: IdSet<Symbol>,
    /// The names that hold `vset!`.
    assigning: IdSet<Symbol>,
    has_local_define: bool,
    /// The names that are used where their `define` may or may not have run. The second pass finds
    /// these.
    uncertain: IdSet<Symbol>,
}

/// Runs all three passes on a form, and gives it as a top-level function.
pub(crate) fn parse(
    form: &Value,
    location: Option<&Location>,
    outer_frame: &OuterFrame,
    grammar: &Grammar,
    evaluator: &mut dyn Evaluator,
) -> Result<Function> {
    let (OuterFrame::Known(frame) | OuterFrame::Any(frame)) = outer_frame;
    let mut parser = Parser {
        evaluator,
        grammar,
        frame,
        function: Function {
            kind: FunctionKind::TopLevel,
            ..Function::default()
        },
        groups: Vec::new(),
        outer_groups: 0,
        locals: IdMap::default(),
        location: location.cloned(),
        facts: Facts {
            needs_frames: grammar.scopes_by_name,
            ..Facts::default()
        },
    };
    parser.function.body = parser.node(Subform::loose(form))?;
    let Parser {
        mut function,
        mut facts,
        evaluator,
        ..
    } = parser;
    resolve::resolve(
        &mut function,
        &mut facts,
        outer_frame,
        grammar.scopes_by_name,
        evaluator.meter(),
    )?;
    moves::mark(&mut function, &facts);
    Ok(function)
}

impl ParserTypes for Later {
    /// Parses one special form. It gets the subforms after the head, whose number has already been
    /// checked.
    type SyntaxFn = fn(&mut Parser<'_>, &[Subform<'_>]) -> Result<Kind>;
}

/// A part of a form, and the means to find where it was written.
#[derive(Clone, Copy)]
pub(crate) struct Subform<'a> {
    value: &'a Value,
    /// The origin of the enclosing list, and this subform's index in it. An atom carries no
    /// location of its own, so it is found from these.
    within: Option<(&'a Origin, usize)>,
}

impl<'a> Subform<'a> {
    /// Wraps a form that is not an item of a list in the source, such as a macro's expansion.
    fn loose(value: &'a Value) -> Self {
        Self {
            value,
            within: None,
        }
    }

    fn location(self) -> Option<Location> {
        let own = self.value.origin().map(|origin| origin.list().clone());
        own.or_else(|| self.within.and_then(|(origin, index)| origin.item(index)))
    }

    /// Splits a list into its items and its tail, which is `()` unless the list is dotted.
    fn split(self, meter: &mut Meter) -> Result<(Vec<Self>, &'a Value)> {
        let origin = self.value.origin();
        let mut items = self.value.items();
        let subforms = items.by_ref().enumerate().map(|(index, value)| Self {
            value,
            within: origin.map(|origin| (origin, index)),
        });
        let subforms: Vec<_> = subforms.collect();
        meter.charge(subforms.len() / 4)?;
        Ok((subforms, items.rest))
    }

    /// Splits a list that is no call, such as a binding, and so may be in square brackets.
    fn split_bracketed(self, meter: &mut Meter) -> Result<(Vec<Self>, &'a Value)> {
        let (mut subforms, end) = self.split(meter)?;
        if subforms
            .first()
            .is_some_and(|head| head.value.is_builtin(&LIST_LITERAL))
        {
            subforms.remove(0);
        }
        Ok((subforms, end))
    }

    /// The items that this subform was split into, unless it has a dot.
    fn proper(self, (items, end): (Vec<Self>, &Value), wanted: &str) -> Result<Vec<Self>> {
        if end.is_nil() {
            Ok(items)
        } else {
            Err(self.refuse(wanted))
        }
    }

    /// Makes the syntax error that says that `wanted` was expected in place of this subform.
    fn refuse(self, wanted: &str) -> Error {
        error!(Syntax, "expected {wanted}, got {}", self.value.brief()).at(self.location().as_ref())
    }

    /// Gives the subform as a name that can be bound, which is any symbol but a keyword.
    fn name(self) -> Result<Symbol> {
        self.value
            .to_symbol()
            .filter(|name| !name.is_keyword())
            .ok_or_else(|| self.refuse("a name"))
    }
}

pub(crate) struct Parser<'a> {
    evaluator: &'a mut dyn Evaluator,
    grammar: &'a Grammar,
    frame: &'a Value,
    /// The innermost function that is being parsed.
    function: Function,
    /// The scopes that are open, innermost last.
    groups: Vec<OpenGroup>,
    /// How many of them belong to the functions around the innermost.
    outer_groups: usize,
    /// How many local variables in scope have each name.
    locals: IdMap<Symbol, usize>,
    /// The location of the innermost form that has one. It stands in for forms that have none, such
    /// as those that a macro made.
    location: Option<Location>,
    facts: Facts,
}

impl Parser<'_> {
    fn meter(&mut self) -> &mut Meter {
        self.evaluator.meter()
    }

    fn node(&mut self, subform: Subform<'_>) -> Result<Node> {
        if let Some(literal) = self.evaluator.literal_of(subform.value) {
            return self.node(Subform::loose(&literal));
        }
        let location = subform.location().or_else(|| self.location.clone());
        let kind = if subform.value.as_pair().is_some()
            || subform.value.is_nil() && self.grammar.list_rule.is_some()
        {
            let outer = std::mem::replace(&mut self.location, location.clone());
            let node = self.nested(|parser| parser.list(subform));
            self.location = outer;
            return node.map_err(|error| error.at(location.as_ref()));
        } else {
            self.atom(subform.value)
        };
        match kind.and_then(|kind| self.meter().hold(Node::BYTES).map(|()| kind)) {
            Ok(kind) => Ok(Node { kind, location }),
            Err(error) => Err(error.at(location.as_ref())),
        }
    }

    fn nodes(&mut self, subforms: &[Subform<'_>]) -> Result<Vec<Node>> {
        subforms.iter().map(|subform| self.node(*subform)).collect()
    }

    /// Makes a node with the location of the form that is being parsed.
    fn here(&self, kind: Kind) -> Node {
        Node {
            kind,
            location: self.location.clone(),
        }
    }

    /// Parses forms that run in order into one node.
    fn sequence(&mut self, subforms: &[Subform<'_>]) -> Result<Node> {
        match subforms {
            [only] => self.node(*only),
            _ => self
                .nodes(subforms)
                .map(|nodes| self.here(Kind::Begin(nodes))),
        }
    }

    /// Runs `parse` one level deeper. It counts the level and one node against the limits, and
    /// grows the native stack if need be.
    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.meter().hold(Node::BYTES)?;
        self.meter().enter()?;
        let parsed = with_stack(|| parse(self));
        self.meter().leave();
        parsed
    }

    /// Gives the items of a proper list. Anything else is a syntax error that asks for `wanted`.
    fn subforms<'p>(&mut self, list: Subform<'p>, wanted: &str) -> Result<Vec<Subform<'p>>> {
        list.split(self.meter())
            .and_then(|split| list.proper(split, wanted))
    }

    /// Does what [`subforms`](Self::subforms) does, for a list that may be in square brackets.
    fn bracketed<'p>(&mut self, list: Subform<'p>, wanted: &str) -> Result<Vec<Subform<'p>>> {
        list.split_bracketed(self.meter())
            .and_then(|split| list.proper(split, wanted))
    }

    fn atom(&mut self, value: &Value) -> Result<Kind> {
        if let Some(name) = value.to_symbol().filter(|name| !name.is_keyword()) {
            return self.name(name);
        }
        if let Some(Object::Parsed(_)) = value.object() {
            self.facts.needs_frames = true;
            let call = [value.clone(), self.evaluator.executor()]
                .map(|value| self.here(Kind::Literal(value)));
            return Ok(Kind::Call(call.into()));
        }
        self.facts.needs_frames |= value.reads_frames();
        Ok(Kind::Literal(value.clone()))
    }

    /// Looks up what a name means outside the form. Gives `None` if the name is unbound, if a local
    /// variable hides it, or if the language finds all variables by name at run time.
    fn meaning(&mut self, name: Symbol) -> Result<Option<Resolved>> {
        if self.grammar.scopes_by_name || self.locals.get(&name).is_some_and(|count| *count > 0) {
            return Ok(None);
        }
        match self.evaluator.meaning(name, self.frame) {
            // A variable that is out of reach is an error only if the code gets as far as using it.
            Err(error) if error.kind() == ErrorKind::Unbound => Ok(Some(Resolved {
                value: Value::UNDEFINED,
                access: Access::Copied,
                bound_in: BoundIn::Own,
            })),
            meaning => meaning,
        }
    }

    fn name(&mut self, name: Symbol) -> Result<Kind> {
        let Some(resolved) = self.meaning(name)? else {
            return Ok(Kind::Get(VarRef::Global(name)));
        };
        self.facts.needs_frames |= resolved.value.reads_frames();
        if is_trusted(&resolved.value) {
            self.facts.trusted.insert(name);
        }
        if resolved
            .value
            .builtin()
            .is_some_and(|builtin| builtin.primitive == Some(Primitive::Assigning))
        {
            self.facts.assigning.insert(name);
        }
        Ok(match resolved.access {
            Access::Constant => Kind::Constant(name, resolved.value),
            _ => Kind::Get(self.var_ref(name, Some(&resolved))),
        })
    }

    /// Chooses where to look for a name that is bound outside the form. The second pass replaces
    /// the choice if the name turns out to be a local variable.
    fn var_ref(&self, name: Symbol, resolved: Option<&Resolved>) -> VarRef {
        let is_in_frame = resolved.is_some_and(|resolved| {
            is_local(resolved) || matches!(resolved.bound_in, BoundIn::Scope(_))
        });
        if is_in_frame && !self.frame.is_nil() {
            VarRef::Named(name)
        } else {
            VarRef::Global(name)
        }
    }

    /// The macro or special form that the head of a list stands for.
    fn syntax(&mut self, head: &Value) -> Result<Option<Value>> {
        let value = match head.to_symbol() {
            Some(name) if self.facts.defined.contains(&name) => None,
            Some(name) => self
                .meaning(name)?
                .filter(|resolved| !is_local(resolved))
                .map(|resolved| resolved.value),
            None => Some(head.clone()),
        };
        Ok(value.filter(|value| matches!(value.role(), Some(Role::Macro | Role::Special))))
    }

    fn list(&mut self, form: Subform<'_>) -> Result<Node> {
        let is_core = form
            .value
            .as_pair()
            .is_some_and(|(head, _)| head.builtin().is_some());
        if let Some(rule) = self.grammar.list_rule.as_ref().filter(|_| !is_core) {
            return self.expansion(rule, vec![form.value.clone()]);
        }
        let subforms = self.subforms(form, "a form without a dot")?;
        let Some(syntax) = self.syntax(subforms[0].value)? else {
            return self.call(&subforms).map(|kind| self.here(kind));
        };
        if let Some(builtin) = syntax.builtin() {
            check_shape(builtin, subforms.len() - 1)?;
            if let Action::Syntax(parse) = builtin.action {
                return parse(self, &subforms[1..]).map(|kind| self.here(kind));
            }
        }
        self.expansion(
            &syntax,
            subforms[1..]
                .iter()
                .map(|subform| subform.value.clone())
                .collect(),
        )
    }

    fn expansion(&mut self, expander: &Value, arguments: Vec<Value>) -> Result<Node> {
        let expansion = self
            .evaluator
            .expand(expander, arguments)
            .map_err(|error| error.expanding(self.location.as_ref()))?;
        self.node(Subform::loose(&expansion))
    }

    /// Parses a call. The operator moves to the end, because it is evaluated after the arguments.
    fn call(&mut self, subforms: &[Subform<'_>]) -> Result<Kind> {
        let runs_at_once = self.function.kind == FunctionKind::TopLevel;
        let mut nodes = self
            .nodes(subforms)
            .map_err(|error| self.in_call(subforms[0], runs_at_once, error))?;
        nodes.rotate_left(1);
        Ok(Kind::Call(nodes))
    }

    /// Notes that an error lies in the arguments of an operator that is not bound. The operator may
    /// be another Lisp's special form, whose parts are not meant to be calls.
    #[cold]
    fn in_call(&mut self, operator: Subform<'_>, runs_at_once: bool, error: Error) -> Error {
        let Ok(name) = operator.name() else {
            return error;
        };
        let is_known = error.kind() != ErrorKind::Syntax
            || self.grammar.scopes_by_name
            || self.facts.defined.contains(&name)
            || self.locals.get(&name).is_some_and(|count| *count > 0)
            || !matches!(self.meaning(name), Ok(None));
        if is_known {
            return error;
        }
        error.with_detail(ErrorDetail::InUnknownCall(
            name.name().into(),
            operator.location(),
            runs_at_once,
        ))
    }
}

fn check_shape(form: &Builtin, parts: usize) -> Result<()> {
    if !form.arity.admits(parts) {
        bail!(
            Syntax,
            "malformed {}: expected ({})",
            form.name(),
            form.usage
        );
    }
    Ok(())
}

/// Whether a binding from outside the form is a local variable of the code that is running.
fn is_local(resolved: &Resolved) -> bool {
    matches!(resolved.bound_in, BoundIn::Variable(_)) || resolved.access == Access::Copied
}

/// Whether `value` is a function that is known not to look at its caller's variables.
fn is_trusted(value: &Value) -> bool {
    match value.builtin() {
        Some(builtin) => matches!(builtin.action, Action::Pure(_)),
        None => value.is_keyword() || value.is_callable() && !value.reads_frames(),
    }
}

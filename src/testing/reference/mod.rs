//! The reference evaluator, against which the real one is tested.
//!
//! It interprets forms as they were read, finds every name by searching, and undoes by copying the
//! whole state. It shares only the reader and the pure library functions with the real evaluator.

mod coroutines;
mod forms;
mod iterations;
mod patterns;
mod places;
mod syntax;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::environment::Environment;
use crate::error::{ErrorKind, Result, Source, bail, error};
use crate::limits::{Limits, Meter, with_stack};
use crate::read::without_brackets;
use crate::value::{Action, Symbol, Value};
use coroutines::{Coroutine, Log};

/// A plain, slow evaluator for the part of the language that [`Program`](super::Program) uses.
///
/// That leaves out first-class environments, symbols' own values, nested templates, most functions
/// on frames, and hiding a macro or a special form with a variable.
pub struct Reference {
    /// Where builtins and host functions come from.
    library: Environment,
    world: World,
    output: String,
    meter: Meter,
    /// The logs of the coroutines that are running, innermost last.
    running: Vec<Log>,
}

/// All that a program can change.
#[derive(Clone, Default)]
struct World {
    /// Each value, and whether it is a constant.
    globals: BTreeMap<Symbol, (Value, bool)>,
    frames: Vec<Frame>,
    coroutines: Vec<Coroutine>,
    /// Where host functions run, and so where the host's objects are.
    host: Environment,
}

impl World {
    /// The cost of copying the world, in steps.
    fn size(&self) -> usize {
        self.globals.len() + self.frames.len() + self.coroutines.len()
    }
}

#[derive(Clone)]
struct Frame {
    variables: BTreeMap<Symbol, Value>,
    parent: Option<usize>,
}

/// The context in which a form is evaluated.
#[derive(Clone)]
struct EvalContext {
    frame: Option<usize>,
    /// Decides which names are constants. It is `None` in a dynamic function, which always sees the
    /// current globals.
    start: Option<Arc<FormStart>>,
}

/// The globals as they were when a top-level form began. The real evaluator fixes the values of
/// constants when it parses the form, and this snapshot imitates that.
struct FormStart {
    globals: BTreeMap<Symbol, (Value, bool)>,
    /// The names that the form defines, which are therefore not constants in it.
    defined: BTreeSet<Symbol>,
}

struct Procedure {
    parameters: Value,
    body: Vec<Value>,
    /// The context that the procedure closes over, or `None` for a dynamic function.
    context: Option<EvalContext>,
    is_macro: bool,
}

struct FrameHandle(Option<usize>);

impl Reference {
    /// An evaluator with the builtins, the host functions and the other globals of an environment,
    /// read-only. Its host objects rewind with the rest, but one that is made in a speculation does
    /// not keep its changes.
    pub fn new(library: &Environment) -> Self {
        Self {
            library: library.clone(),
            world: World {
                host: library.clone(),
                ..World::default()
            },
            output: String::new(),
            running: Vec::new(),
            meter: Meter::new(Limits::untrusted(), None),
        }
    }

    /// Evaluates a source. If it fails, nothing has changed but the output.
    pub fn eval(&mut self, source: impl Into<Source>) -> Result<Value> {
        let forms = self.library.read(source)?;
        let before = self.world.clone();
        self.meter.restart();
        forms
            .iter()
            .try_fold(Value::UNDEFINED, |_, form| self.top_level(form, None))
            .inspect_err(|_| self.world = before)
    }

    /// Everything that has been printed.
    pub fn output(&self) -> &str {
        &self.output
    }

    /// Whether the real evaluator's outcome is the reference's: the same kind of error, or values
    /// that print alike. Any function is like any other, and a limit error is like anything.
    pub fn agrees(real: &Result<Value>, reference: &Result<Value>) -> bool {
        match (real, reference) {
            (Err(error), _) | (_, Err(error)) if error.kind() == ErrorKind::Limit => true,
            (Err(real), Err(reference)) => real.kind() == reference.kind(),
            (Ok(real), Ok(reference)) if reference.as_opaque::<Procedure>().is_some() => {
                real.closure().is_some()
            }
            (Ok(real), Ok(reference)) => real.to_string() == reference.to_string(),
            _ => false,
        }
    }

    fn top_level(&mut self, form: &Value, frame: Option<usize>) -> Result<Value> {
        self.meter.charge(self.world.globals.len())?;
        let prepared = self.logged(|this| {
            let mut defined = BTreeSet::new();
            let form = this.without_yielding(|this| this.expand(form, &mut defined))?;
            let globals = this.world.globals.clone();
            Ok(Value::cons(
                form,
                Value::opaque(Arc::new(FormStart { globals, defined })),
            ))
        })?;
        let (form, start) = prepared.pair()?;
        self.evaluate(
            form,
            &EvalContext {
                frame,
                start: start.as_opaque().cloned(),
            },
        )
    }

    fn expand(&mut self, form: &Value, defined: &mut BTreeSet<Symbol>) -> Result<Value> {
        let Ok(items) = form.to::<Vec<Value>>().map(|items| {
            if form.as_pair().is_some() {
                items
            } else {
                Vec::new()
            }
        }) else {
            return Ok(form.clone());
        };
        let Some((head, parts)) = items
            .split_first()
            .filter(|(head, _)| head.as_symbol() != Some("quote"))
        else {
            return Ok(form.clone());
        };
        if matches!(
            head.as_symbol(),
            Some("defvar" | "defconst" | "defun" | "defdyn")
        ) {
            defined.extend(parts.first().and_then(Value::to_symbol));
        }
        let meaning = head
            .to_symbol()
            .and_then(|name| self.world.globals.get(&name))
            .map(|(value, _)| value.clone());
        self.nested(|this| {
            match meaning
                .as_ref()
                .and_then(Value::as_opaque::<Procedure>)
                .filter(|procedure| procedure.is_macro)
            {
                Some(procedure) => this
                    .run(procedure, parts.to_vec(), None)
                    .and_then(|expansion| this.expand(&expansion, defined)),
                None => items
                    .iter()
                    .map(|item| this.expand(item, defined))
                    .collect::<Result<Vec<_>>>()
                    .map(Value::from),
            }
        })
    }

    fn nested(&mut self, step: impl FnOnce(&mut Self) -> Result<Value>) -> Result<Value> {
        self.meter.charge(20)?;
        self.meter.enter()?;
        let value = with_stack(|| step(self));
        self.meter.leave();
        value
    }

    fn evaluate(&mut self, form: &Value, context: &EvalContext) -> Result<Value> {
        self.logged(|this| this.evaluate_now(form, context))
    }

    fn evaluate_now(&mut self, form: &Value, context: &EvalContext) -> Result<Value> {
        let Some((head, rest)) = form.as_pair() else {
            return form
                .to_symbol()
                .filter(|name| !name.is_keyword())
                .map_or_else(|| Ok(form.clone()), |name| self.resolve(name, context));
        };
        let parts: Vec<Value> = rest
            .to()
            .map_err(|_| error!(Syntax, "a form cannot have a dot"))?;
        self.nested(|this| {
            if let Some(value) =
                this.special(head.as_symbol().unwrap_or_default(), &parts, context)?
            {
                return Ok(value);
            }
            let arguments = this.each(&parts, context)?;
            let function = match head.to_symbol().filter(|name| !name.is_keyword()) {
                Some(name) => this.logged(|this| this.lookup(name, context))?,
                None => this.evaluate(head, context)?,
            };
            this.apply(&function, arguments, context.frame)
        })
    }

    fn each(&mut self, forms: &[Value], context: &EvalContext) -> Result<Vec<Value>> {
        forms
            .iter()
            .map(|form| self.evaluate(form, context))
            .collect()
    }

    fn sequence(&mut self, forms: &[Value], context: &EvalContext) -> Result<Value> {
        Ok(self.each(forms, context)?.pop().unwrap_or_default())
    }

    /// The innermost frame that binds the name.
    fn frame_that_binds(&self, name: Symbol, context: &EvalContext) -> Option<usize> {
        std::iter::successors(context.frame, |frame| self.world.frames[*frame].parent)
            .find(|frame| self.world.frames[*frame].variables.contains_key(&name))
    }

    /// Looks a name up, and asks the program's resolver hook if it is unbound.
    fn resolve(&mut self, name: Symbol, context: &EvalContext) -> Result<Value> {
        self.lookup(name, context).or_else(|unbound| {
            let hook = self.lookup(Symbol::RESOLVE_SYMBOL, context);
            let hook = hook.map_err(|_| unbound)?;
            let arguments = vec![name.into(), Value::opaque(FrameHandle(context.frame))];
            self.without_yielding(|this| {
                this.nested(|this| this.apply(&hook, arguments, context.frame))
            })
        })
    }

    fn lookup(&self, name: Symbol, context: &EvalContext) -> Result<Value> {
        let local = self
            .frame_that_binds(name, context)
            .map(|frame| self.world.frames[frame].variables[&name].clone());
        let builtin = || self.library.get(&name.name());
        let constant = || match context
            .start
            .as_ref()
            .filter(|start| !start.defined.contains(&name))?
            .globals
            .get(&name)
        {
            Some((value, is_constant)) => is_constant.then(|| value.clone()),
            None => builtin().filter(|value| {
                value.builtin().is_none_or(|builtin| builtin.constant)
                    && value.host_function().is_none()
            }),
        };
        let global = || {
            self.world
                .globals
                .get(&name)
                .map(|(value, _)| value.clone())
        };
        local
            .or_else(constant)
            .or_else(global)
            .or_else(builtin)
            .ok_or_else(|| error!(Unbound, "{name} is not bound"))
    }

    fn enter(
        &mut self,
        variables: impl IntoIterator<Item = (Symbol, Value)>,
        outer: &EvalContext,
    ) -> EvalContext {
        let frame = self.logged(|this| {
            this.world.frames.push(Frame {
                variables: variables.into_iter().collect(),
                parent: outer.frame,
            });
            Ok((this.world.frames.len() - 1).into())
        });
        EvalContext {
            frame: frame.ok().and_then(|frame| frame.as_index()),
            ..outer.clone()
        }
    }

    fn run(
        &mut self,
        procedure: &Procedure,
        arguments: Vec<Value>,
        caller: Option<usize>,
    ) -> Result<Value> {
        let mut parameters = without_brackets(&procedure.parameters).items();
        let mut arguments = arguments.into_iter();
        let mut variables = Vec::new();
        let mut mark = None;
        for parameter in &mut parameters {
            let value = match (parameter.to_symbol(), mark) {
                (name @ Some(Symbol::OPTIONAL | Symbol::REST), _) => {
                    mark = name;
                    continue;
                }
                (_, Some(Symbol::REST)) => Value::list(&mut arguments),
                (_, Some(_)) => arguments.next().unwrap_or_default(),
                (_, None) => arguments
                    .next()
                    .ok_or_else(|| error!(Arity, "too few arguments"))?,
            };
            variables.push((parameter, value));
        }
        match parameters.rest.to_symbol() {
            Some(_) => variables.push((parameters.rest, Value::list(arguments))),
            None if arguments.len() > 0 => bail!(Arity, "too many arguments"),
            None => {}
        }
        let variables = variables
            .iter()
            .map(|(pattern, value)| patterns::bind(pattern, value));
        let context = self.enter(
            variables.collect::<Result<Vec<_>>>()?.concat(),
            procedure.context.as_ref().unwrap_or(&EvalContext {
                frame: caller,
                start: None,
            }),
        );
        self.sequence(&procedure.body, &context)
    }

    fn apply(
        &mut self,
        function: &Value,
        arguments: Vec<Value>,
        frame: Option<usize>,
    ) -> Result<Value> {
        self.logged(|this| this.apply_now(function, arguments, frame))
    }

    fn apply_now(
        &mut self,
        function: &Value,
        mut arguments: Vec<Value>,
        frame: Option<usize>,
    ) -> Result<Value> {
        if let Some(procedure) = function
            .as_opaque::<Procedure>()
            .filter(|procedure| !procedure.is_macro)
        {
            return self.run(procedure, arguments, frame);
        }
        let starts_with_object = arguments.first().and_then(Value::object_cell).is_some();
        if starts_with_object && function.is_keyword() {
            return self.world.host.call(function, arguments);
        }
        if function.is_keyword() {
            return function.call_keyword(&arguments, &mut self.meter);
        }
        let Some(builtin) = function.function()?.builtin() else {
            return self.world.host.call(function, arguments);
        };
        builtin.check_arity(arguments.len())?;
        match builtin.action {
            Action::Pure(_) if starts_with_object => self.world.host.call(function, arguments),
            Action::Pure(pure) => pure(&mut arguments, &mut self.meter),
            _ => self.nested(|this| this.impure(builtin.name(), &arguments, frame)),
        }
    }

    /// Reimplements the builtins that are not pure, since the real ones need the machine.
    fn impure(&mut self, name: &str, arguments: &[Value], frame: Option<usize>) -> Result<Value> {
        if let Some(outcome) = self.on_coroutines(name, arguments) {
            return outcome;
        }
        match (name, arguments) {
            ("current-frame", []) => Ok(Value::opaque(FrameHandle(frame))),
            ("eval", [form]) => self.top_level(form, frame),
            ("eval", [form, handle]) => self.top_level(
                form,
                handle
                    .as_opaque::<FrameHandle>()
                    .ok_or_else(|| handle.unexpected("a frame"))?
                    .0,
            ),
            ("print", values) => {
                let words: Vec<_> = values
                    .iter()
                    .map(|value| {
                        value
                            .as_str()
                            .map_or_else(|| value.to_string(), String::from)
                    })
                    .collect();
                self.output += &(words.join(" ") + "\n");
                Ok(Value::UNDEFINED)
            }
            ("update-in", [data, path, function, more @ ..]) => {
                self.update_in(data, path, function, more, frame)
            }
            _ => self.iteration(name, arguments, frame),
        }
    }
}

impl std::fmt::Debug for Reference {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Reference")
            .field("globals", &self.world.globals.len())
            .finish_non_exhaustive()
    }
}

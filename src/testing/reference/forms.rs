//! The reference evaluator's special forms, each written as directly as its description allows.

use super::patterns::bind;
use super::{EvalContext, Procedure, Reference, World};
use crate::error::{ErrorKind, Result, bail};
use crate::read::{literal_data, without_brackets};
use crate::value::{Symbol, Value};

fn procedure(
    parameters: &Value,
    body: &[Value],
    context: Option<&EvalContext>,
    is_macro: bool,
) -> Value {
    Value::opaque(Procedure {
        parameters: parameters.clone(),
        body: body.to_vec(),
        context: context.cloned(),
        is_macro,
    })
}

fn bindings(list: &Value) -> Result<Vec<(Value, Value)>> {
    list.to()
}

impl Reference {
    /// The value of a special form, or `None` if the list is not one.
    pub(super) fn special(
        &mut self,
        head: &str,
        parts: &[Value],
        context: &EvalContext,
    ) -> Result<Option<Value>> {
        for family in [
            Self::control,
            Self::scope,
            Self::definition,
            Self::recovery,
            Self::syntax,
        ] {
            if let Some(value) = family(self, head, parts, context)? {
                return Ok(Some(value));
            }
        }
        Ok(None)
    }

    fn holds(&mut self, test: &Value, context: &EvalContext) -> Result<bool> {
        Ok(test.as_symbol() == Some("else") || self.evaluate(test, context)?.is_true())
    }

    fn control(
        &mut self,
        head: &str,
        parts: &[Value],
        context: &EvalContext,
    ) -> Result<Option<Value>> {
        Ok(Some(match (head, parts) {
            ("quote", [form]) => literal_data(form, &mut self.meter)?,
            ("quasiquote", [template]) => self.template(template, context)?,
            ("if", [test, then, ..]) if self.holds(test, context)? => {
                self.evaluate(then, context)?
            }
            ("if", [_, _, otherwise @ ..]) | ("begin", otherwise) => {
                self.sequence(otherwise, context)?
            }
            ("begin1", forms) => self.each(forms, context)?.into_iter().next().into(),
            ("when" | "unless", [test, body @ ..])
                if self.holds(test, context)? == (head == "when") =>
            {
                self.sequence(body, context)?
            }
            ("when" | "unless", _) => Value::NIL,
            ("and" | "or", forms) => {
                forms
                    .iter()
                    .try_fold(Value::from(head == "and"), |value, form| {
                        if value.is_true() == (head == "and") {
                            self.evaluate(form, context)
                        } else {
                            Ok(value)
                        }
                    })?
            }
            ("cond", [clause, others @ ..]) => match without_brackets(clause).pair()? {
                (test, body) if self.holds(test, context)? => {
                    self.sequence(&body.to::<Vec<_>>()?, context)?
                }
                _ => return self.control(head, others, context),
            },
            ("cond", []) => Value::NIL,
            ("while", [test, body @ ..]) => {
                while self.holds(test, context)? {
                    self.nested(|this| this.sequence(body, context))?;
                }
                Value::NIL
            }
            _ => return Ok(None),
        }))
    }

    fn template(&mut self, template: &Value, context: &EvalContext) -> Result<Value> {
        let unquoted = |form: &Value, marker| {
            form.to::<(Value, Value)>()
                .ok()
                .filter(|(head, _)| head.to_symbol() == Some(marker))
                .map(|(_, form)| form)
        };
        let Some((item, rest)) = template.as_pair() else {
            return Ok(template.clone());
        };
        if let Some(form) = unquoted(template, Symbol::UNQUOTE) {
            return self.evaluate(&form, context);
        }
        self.nested(|this| {
            let items = match unquoted(item, Symbol::UNQUOTE_SPLICING) {
                Some(form) => this.evaluate(&form, context)?.to()?,
                None => vec![this.template(item, context)?],
            };
            Ok(Value::list_onto(items, this.template(rest, context)?))
        })
    }

    fn scope(
        &mut self,
        head: &str,
        parts: &[Value],
        context: &EvalContext,
    ) -> Result<Option<Value>> {
        let (inner, body) = match (head, parts) {
            ("lambda", [parameters, body @ ..]) => {
                return Ok(Some(procedure(parameters, body, Some(context), false)));
            }
            ("dyn-lambda", [parameters, body @ ..]) => {
                return Ok(Some(procedure(parameters, body, None, false)));
            }
            ("let", [name, list, body @ ..]) if name.to_symbol().is_some() => {
                let (parameters, forms): (Vec<_>, Vec<_>) = bindings(list)?.into_iter().unzip();
                let arguments = self.each(&forms, context)?;
                let inner = self.enter([], context);
                let function = self.define(
                    name.name()?,
                    procedure(&parameters.into(), body, Some(&inner), false),
                    &inner,
                )?;
                return self.apply(&function, arguments, context.frame).map(Some);
            }
            ("let", [list, body @ ..]) => {
                let (names, forms): (Vec<_>, Vec<_>) = bindings(list)?.into_iter().unzip();
                let values = self.each(&forms, context)?;
                let variables = names
                    .iter()
                    .zip(&values)
                    .map(|(name, value)| bind(name, value));
                let variables = variables.collect::<Result<Vec<_>>>()?.concat();
                (self.enter(variables, context), body)
            }
            ("let*", [list, body @ ..]) => {
                let one = |outer: EvalContext, (name, form)| {
                    let value = self.evaluate(&form, &outer)?;
                    bind(&name, &value).map(|variables| self.enter(variables, &outer))
                };
                (
                    bindings(list)?.into_iter().try_fold(context.clone(), one)?,
                    body,
                )
            }
            ("letrec", [list, body @ ..]) => {
                let inner = self.enter([], context);
                for (name, form) in bindings(list)? {
                    self.evaluate(&form, &inner)
                        .and_then(|value| self.define(name.name()?, value, &inner))?;
                }
                (inner, body)
            }
            _ => return Ok(None),
        };
        self.sequence(body, &inner).map(Some)
    }

    fn definition(
        &mut self,
        head: &str,
        parts: &[Value],
        context: &EvalContext,
    ) -> Result<Option<Value>> {
        match (head, parts) {
            ("defvar" | "defconst", [name, form]) => self
                .evaluate(form, context)
                .and_then(|value| self.define_global(name.name()?, value, head == "defconst")),
            ("defun" | "defdyn" | "defmacro", [name, parameters, body @ ..]) => self.define_global(
                name.name()?,
                procedure(
                    parameters,
                    body,
                    Some(context).filter(|_| head != "defdyn"),
                    head == "defmacro",
                ),
                false,
            ),
            ("define", [name, form]) if name.to_symbol().is_some() => self
                .evaluate(form, context)
                .and_then(|value| self.define(name.name()?, value, context)),
            ("define", [signature, body @ ..]) => self.define(
                signature.pair()?.0.name()?,
                procedure(signature.pair()?.1, body, Some(context), false),
                context,
            ),
            ("set!", [place, form]) if place.as_pair().is_some() => {
                self.assign_part(place, form, context)
            }
            ("set!", [name, form]) => self.assign(name.name()?, form, context),
            ("vset!", [name, ..]) if name.to_symbol().is_some() => self.assign(
                name.name()?,
                &Value::cons(Value::symbol("vset"), Value::list(parts)),
                context,
            ),
            _ => return Ok(None),
        }
        .map(Some)
    }

    pub(super) fn define(
        &mut self,
        name: Symbol,
        value: Value,
        context: &EvalContext,
    ) -> Result<Value> {
        let Some(frame) = context.frame else {
            return self.define_global(name, value, false);
        };
        self.logged(|this| {
            this.world.frames[frame]
                .variables
                .insert(name, value.clone());
            Ok(value)
        })
    }

    fn define_global(&mut self, name: Symbol, value: Value, is_constant: bool) -> Result<Value> {
        if let Some((_, true)) = self.world.globals.get(&name) {
            bail!(Constant, "{name} is a constant");
        }
        self.world
            .globals
            .insert(name, (value.clone(), is_constant));
        Ok(value)
    }

    /// The frame in which a name can be assigned, or `None` for a global.
    pub(super) fn frame_to_assign(
        &self,
        name: Symbol,
        context: &EvalContext,
    ) -> Result<Option<usize>> {
        let frame = self.frame_that_binds(name, context);
        match (frame, self.world.globals.get(&name)) {
            (Some(_), _) | (_, Some((_, false))) => Ok(frame),
            (_, None) if self.library.get(&name.name()).is_none() => {
                bail!(Unbound, "{name} is not bound")
            }
            _ => bail!(Constant, "{name} is a constant"),
        }
    }

    fn assign(&mut self, name: Symbol, form: &Value, context: &EvalContext) -> Result<Value> {
        let frame = self.frame_to_assign(name, context)?;
        let value = self.evaluate(form, context)?;
        self.define(name, value, &EvalContext { frame, start: None })
    }

    fn recovery(
        &mut self,
        head: &str,
        parts: &[Value],
        context: &EvalContext,
    ) -> Result<Option<Value>> {
        match (head, parts) {
            ("try", [body @ .., clause]) => {
                self.sequence(body, context).or_else(
                    |error| match &clause.to::<Vec<Value>>()?[..] {
                        [_, name, handler @ ..] if error.kind() != ErrorKind::Limit => {
                            let kind = Value::symbol(&format!(":{}", error.kind()));
                            let entries = [
                                (":kind", Some(kind)),
                                (":message", Some(error.message().into())),
                                (":data", error.data().cloned()),
                            ];
                            let entries = entries.into_iter();
                            let caught =
                                Value::map(entries.filter_map(|(key, value)| {
                                    Some((Value::symbol(key), value?))
                                }))?;
                            let inner = self.enter(bind(name, &caught)?, context);
                            self.sequence(handler, &inner)
                        }
                        _ => Err(error),
                    },
                )
            }
            ("transaction" | "speculate", body) => {
                self.meter.charge(self.world.size())?;
                let before = self.world.clone();
                let outcome = self.without_yielding(|this| this.sequence(body, context));
                if outcome.is_err() || head == "speculate" {
                    // Frames and coroutines made by the body are kept, because its result may refer
                    // to them.
                    let newer = self.world.frames.split_off(before.frames.len());
                    let started = self.world.coroutines.split_off(before.coroutines.len());
                    self.world = World {
                        frames: [before.frames, newer].concat(),
                        coroutines: [before.coroutines, started].concat(),
                        ..before
                    };
                }
                outcome
            }
            _ => return Ok(None),
        }
        .map(Some)
    }
}

//! The special forms, straight from their descriptions.

use super::{Place, Procedure, Reference, World};
use crate::error::{ErrorKind, Result, bail};
use crate::read::literal_data;
use crate::value::{Symbol, Value};

fn procedure(parameters: &Value, body: &[Value], place: Option<&Place>, is_macro: bool) -> Value {
    Value::opaque(Procedure { parameters: parameters.clone(), body: body.to_vec(), place: place.cloned(), is_macro })
}

fn bindings(list: &Value) -> Result<Vec<(Symbol, Value)>> {
    list.to::<Vec<(Value, Value)>>()?.into_iter().map(|(name, form)| Ok((name.name()?, form))).collect()
}

impl Reference {
    /// The value of a special form, or `None` if the list is not one.
    pub(super) fn special(&mut self, head: &str, parts: &[Value], place: &Place) -> Result<Option<Value>> {
        for family in [Self::control, Self::scope, Self::definition, Self::recovery] {
            if let Some(value) = family(self, head, parts, place)? {
                return Ok(Some(value));
            }
        }
        Ok(None)
    }

    fn holds(&mut self, test: &Value, place: &Place) -> Result<bool> {
        Ok(test.as_symbol() == Some("else") || self.evaluate(test, place)?.is_true())
    }

    fn control(&mut self, head: &str, parts: &[Value], place: &Place) -> Result<Option<Value>> {
        Ok(Some(match (head, parts) {
            ("quote", [form]) => literal_data(form, &mut self.meter)?,
            ("quasiquote", [template]) => self.template(template, place)?,
            ("if", [test, then, ..]) if self.holds(test, place)? => self.evaluate(then, place)?,
            ("if", [_, _, otherwise @ ..]) | ("begin", otherwise) => self.sequence(otherwise, place)?,
            ("begin1", forms) => self.each(forms, place)?.into_iter().next().into(),
            ("when" | "unless", [test, body @ ..]) if self.holds(test, place)? == (head == "when") => {
                self.sequence(body, place)?
            }
            ("when" | "unless", _) => Value::NIL,
            ("and" | "or", forms) => forms.iter().try_fold(Value::from(head == "and"), |value, form| {
                if value.is_true() == (head == "and") { self.evaluate(form, place) } else { Ok(value) }
            })?,
            ("cond", [clause, others @ ..]) => match clause.pair()? {
                (test, body) if self.holds(test, place)? => self.sequence(&body.to::<Vec<_>>()?, place)?,
                _ => return self.control(head, others, place),
            },
            ("cond", []) => Value::NIL,
            ("while", [test, body @ ..]) => {
                while self.holds(test, place)? {
                    self.nested(|this| this.sequence(body, place))?;
                }
                Value::NIL
            }
            _ => return Ok(None),
        }))
    }

    fn template(&mut self, template: &Value, place: &Place) -> Result<Value> {
        let unquoted = |form: &Value, marker| {
            form.to::<(Value, Value)>().ok().filter(|(head, _)| head.to_symbol() == Some(marker)).map(|(_, form)| form)
        };
        let Some((item, rest)) = template.as_pair() else { return Ok(template.clone()) };
        if let Some(form) = unquoted(template, Symbol::UNQUOTE) {
            return self.evaluate(&form, place);
        }
        self.nested(|this| {
            let items = match unquoted(item, Symbol::UNQUOTE_SPLICING) {
                Some(form) => this.evaluate(&form, place)?.to()?,
                None => vec![this.template(item, place)?],
            };
            Ok(Value::list_onto(items, this.template(rest, place)?))
        })
    }

    fn scope(&mut self, head: &str, parts: &[Value], place: &Place) -> Result<Option<Value>> {
        let (inner, body) = match (head, parts) {
            ("lambda", [parameters, body @ ..]) => return Ok(Some(procedure(parameters, body, Some(place), false))),
            ("dyn-lambda", [parameters, body @ ..]) => return Ok(Some(procedure(parameters, body, None, false))),
            ("let", [name, list, body @ ..]) if name.to_symbol().is_some() => {
                let (parameters, forms): (Vec<_>, Vec<_>) = bindings(list)?.into_iter().unzip();
                let (arguments, inner) = (self.each(&forms, place)?, self.enter([], place));
                let function =
                    self.define(name.name()?, procedure(&parameters.into(), body, Some(&inner), false), &inner)?;
                return self.apply(&function, arguments, place.frame).map(Some);
            }
            ("let", [list, body @ ..]) => {
                let (names, forms): (Vec<_>, Vec<_>) = bindings(list)?.into_iter().unzip();
                let values = self.each(&forms, place)?;
                (self.enter(names.into_iter().zip(values), place), body)
            }
            ("let*", [list, body @ ..]) => {
                let bind = |outer: Place, (name, form)| {
                    self.evaluate(&form, &outer).map(|value| self.enter([(name, value)], &outer))
                };
                (bindings(list)?.into_iter().try_fold(place.clone(), bind)?, body)
            }
            ("letrec", [list, body @ ..]) => {
                let inner = self.enter([], place);
                for (name, form) in bindings(list)? {
                    self.evaluate(&form, &inner).and_then(|value| self.define(name, value, &inner))?;
                }
                (inner, body)
            }
            _ => return Ok(None),
        };
        self.sequence(body, &inner).map(Some)
    }

    fn definition(&mut self, head: &str, parts: &[Value], place: &Place) -> Result<Option<Value>> {
        match (head, parts) {
            ("defvar" | "defconst", [name, form]) => {
                self.evaluate(form, place).and_then(|value| self.define_global(name.name()?, value, head == "defconst"))
            }
            ("defun" | "defdyn" | "defmacro", [name, parameters, body @ ..]) => self.define_global(
                name.name()?,
                procedure(parameters, body, Some(place).filter(|_| head != "defdyn"), head == "defmacro"),
                false,
            ),
            ("define", [name, form]) if name.to_symbol().is_some() => {
                self.evaluate(form, place).and_then(|value| self.define(name.name()?, value, place))
            }
            ("define", [signature, body @ ..]) => self.define(
                signature.pair()?.0.name()?,
                procedure(signature.pair()?.1, body, Some(place), false),
                place,
            ),
            ("set!", [name, form]) => self.assign(name.name()?, form, place),
            ("vset!", [name, ..]) if name.to_symbol().is_some() => {
                self.assign(name.name()?, &Value::cons(Value::symbol("vset"), Value::list(parts)), place)
            }
            _ => return Ok(None),
        }
        .map(Some)
    }

    fn define(&mut self, name: Symbol, value: Value, place: &Place) -> Result<Value> {
        let Some(frame) = place.frame else { return self.define_global(name, value, false) };
        self.world.frames[frame].variables.insert(name, value.clone());
        Ok(value)
    }

    fn define_global(&mut self, name: Symbol, value: Value, is_constant: bool) -> Result<Value> {
        if let Some((_, true)) = self.world.globals.get(&name) {
            bail!(Constant, "{name} is a constant");
        }
        self.world.globals.insert(name, (value.clone(), is_constant));
        Ok(value)
    }

    fn assign(&mut self, name: Symbol, form: &Value, place: &Place) -> Result<Value> {
        let frame = self.holder(name, place);
        match (frame, self.world.globals.get(&name)) {
            (Some(_), _) | (_, Some((_, false))) => {}
            (_, None) if self.library.get(&name.name()).is_none() => bail!(Unbound, "{name} is not bound"),
            _ => bail!(Constant, "{name} is a constant"),
        }
        let value = self.evaluate(form, place)?;
        self.define(name, value, &Place { frame, beginning: None })
    }

    fn recovery(&mut self, head: &str, parts: &[Value], place: &Place) -> Result<Option<Value>> {
        match (head, parts) {
            ("try", [body @ .., clause]) => {
                self.sequence(body, place).or_else(|error| match &clause.to::<Vec<Value>>()?[..] {
                    [_, name, handler @ ..] if error.kind() != ErrorKind::Limit => {
                        let kind = Value::symbol(&format!(":{}", error.kind()));
                        let caught = Value::map([
                            (Value::symbol(":kind"), kind),
                            (Value::symbol(":message"), error.message().into()),
                        ])?;
                        let inner = self.enter([(name.name()?, caught)], place);
                        self.sequence(handler, &inner)
                    }
                    _ => Err(error),
                })
            }
            ("transaction" | "speculate", body) => {
                self.meter.charge(self.world.size())?;
                let before = self.world.clone();
                let outcome = self.sequence(body, place);
                if outcome.is_err() || head == "speculate" {
                    // Frames made since then stay, for any closure that comes out.
                    let newer = self.world.frames.split_off(before.frames.len());
                    self.world = World { frames: [before.frames, newer].concat(), ..before };
                }
                outcome
            }
            _ => return Ok(None),
        }
        .map(Some)
    }
}

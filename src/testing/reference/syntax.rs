//! The reference evaluator's `match`, `for` and `->`, which it has without any import.

use super::patterns::{bind, fit};
use super::{EvalContext, Reference};
use crate::error::{Result, bail};
use crate::value::Value;

impl Reference {
    pub(super) fn syntax(
        &mut self,
        head: &str,
        parts: &[Value],
        context: &EvalContext,
    ) -> Result<Option<Value>> {
        match (head, parts) {
            ("import", [path]) if path.as_symbol() == Some(":syntax") => Ok(Value::UNDEFINED),
            ("match", [form, clauses @ ..]) => {
                let value = self.evaluate(form, context)?;
                self.first_clause(&value, clauses, context)
            }
            ("for", [bindings, body @ ..]) => self.loops(&bindings.to::<Vec<_>>()?, body, context),
            ("->", [first, steps @ ..]) => {
                let form = steps
                    .iter()
                    .fold(first.clone(), |form, step| match step.as_pair() {
                        Some((head, rest)) => Value::cons(head, Value::cons(form, rest)),
                        None => (step, form).into(),
                    });
                self.evaluate(&form, context)
            }
            _ => return Ok(None),
        }
        .map(Some)
    }

    fn first_clause(
        &mut self,
        value: &Value,
        clauses: &[Value],
        context: &EvalContext,
    ) -> Result<Value> {
        for clause in clauses {
            let (pattern, rest) = clause.pair()?;
            let Some(variables) = fit(pattern, value) else {
                continue;
            };
            let inner = self.enter(variables, context);
            match &rest.to::<Vec<Value>>()?[..] {
                [when, test, body @ ..] if when.as_symbol() == Some(":when") => {
                    if self.evaluate(test, &inner)?.is_true() {
                        return self.sequence(body, &inner);
                    }
                }
                body => return self.sequence(body, &inner),
            }
        }
        bail!(Type, "no clause fits {value}")
    }

    fn loops(
        &mut self,
        bindings: &[(Value, Value)],
        body: &[Value],
        context: &EvalContext,
    ) -> Result<Value> {
        let [(pattern, form), inner_bindings @ ..] = bindings else {
            return self.sequence(body, context).map(|_| Value::NIL);
        };
        let collection = self.evaluate(form, context)?;
        let items = match (collection.as_map(), collection.as_str()) {
            (Some(map), _) => map.iter().map(Value::from).collect(),
            (_, Some(text)) => text.chars().map(Value::from).collect(),
            _ => collection.sequence()?.to::<Vec<Value>>()?,
        };
        for item in items {
            let inner = self.enter(bind(pattern, &item)?, context);
            self.nested(|this| this.loops(inner_bindings, body, &inner))?;
        }
        Ok(Value::NIL)
    }
}

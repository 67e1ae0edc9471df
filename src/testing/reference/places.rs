//! The reference evaluator's places and paths, which rebuild every container on the way.

use super::{EvalContext, Reference};
use crate::error::{Result, bail};
use crate::value::{Value, sequence};

/// A key, and the name of the function that it is for.
type Step = (&'static str, Value);

fn steps_of(path: &Value) -> Result<Vec<Step>> {
    let keys = path.to::<Vec<Value>>()?.into_iter();
    Ok(keys.map(|key| ("get-in", key)).collect())
}

/// The data with the part at the end of the steps replaced by what `change` makes of it. `None` is
/// the value under a key that a map does not have.
fn changed(
    data: Option<Value>,
    steps: &[Step],
    change: &mut dyn FnMut(Option<Value>) -> Result<Value>,
) -> Result<Value> {
    let [(accessor, key), rest @ ..] = steps else {
        return change(data);
    };
    let data = match data {
        None if *accessor == "nth" => bail!(Range, "there is no sequence to index"),
        data => data.unwrap_or_else(Value::empty_map),
    };
    if *accessor == "map-get" || *accessor == "get-in" && data.as_map().is_some() {
        let mut entries: Vec<_> = data.entries()?.iter().collect();
        let old = entries.iter().find(|(own, _)| *own == key);
        let new = changed(old.map(|(_, value)| (*value).clone()), rest, change)?;
        entries.push((key, &new));
        return Value::map(entries);
    }
    let mut items: Vec<Value> = sequence(&data)?.into_iter().cloned().collect();
    let index = key.index(items.len())?;
    items[index] = changed(Some(items[index].clone()), rest, change)?;
    Ok(if data.as_vector().is_some() {
        Value::vector(items)
    } else {
        Value::list(items)
    })
}

impl Reference {
    /// `(set! place form)`, for a place that is more than a name.
    pub(super) fn assign_part(
        &mut self,
        place: &Value,
        form: &Value,
        context: &EvalContext,
    ) -> Result<Value> {
        let mut root = place.clone();
        let mut key_forms = Vec::new();
        while root.as_pair().is_some() {
            let (inner, step) = match &root.to::<Vec<Value>>()?[..] {
                [key, inner] if key.is_keyword() => (inner.clone(), ("map-get", key.clone())),
                [head, inner, key]
                    if let Some(accessor) = ["nth", "map-get", "get-in"]
                        .into_iter()
                        .find(|name| head.as_symbol() == Some(name)) =>
                {
                    (inner.clone(), (accessor, key.clone()))
                }
                _ => bail!(Syntax, "{place} is not a place"),
            };
            key_forms.push(step);
            root = inner;
        }
        let name = root.name()?;
        let frame = self.frame_to_assign(name, context)?;
        let mut keys = Vec::new();
        for (accessor, form) in key_forms.into_iter().rev() {
            keys.push((accessor, self.evaluate(&form, context)?));
        }
        let value = self.evaluate(form, context)?;
        let mut steps = Vec::new();
        for (accessor, key) in keys {
            match accessor {
                "get-in" => steps.extend(steps_of(&key)?),
                _ => steps.push((accessor, key)),
            }
        }
        let data = self.lookup(name, context)?;
        let whole = changed(Some(data), &steps, &mut |_| Ok(value.clone()))?;
        self.define(name, whole, &EvalContext { frame, start: None })?;
        Ok(value)
    }

    pub(super) fn update_in(
        &mut self,
        data: &Value,
        path: &Value,
        function: &Value,
        more: &[Value],
        frame: Option<usize>,
    ) -> Result<Value> {
        changed(Some(data.clone()), &steps_of(path)?, &mut |old| {
            let arguments = [&[old.unwrap_or_default()], more].concat();
            self.apply(function, arguments, frame)
        })
    }
}

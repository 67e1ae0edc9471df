//! The reference evaluator's builtins that call a function on each item of a sequence.

use super::Reference;
use crate::error::{Result, bail};
use crate::value::{Value, order};

/// A sequence of the same kind as another.
fn like(model: &Value, items: impl IntoIterator<Item = Value>) -> Value {
    match model.as_vector() {
        Some(_) => Value::vector(items),
        None => Value::list(items),
    }
}

fn items_of(sequence: &Value) -> Result<Vec<Value>> {
    sequence.sequence()?.to()
}

type Call<'a> = &'a mut dyn FnMut(Vec<Value>) -> Result<Value>;

/// Merges runs of doubling width. Another sort would show in the order of its comparisons.
fn sorted(items: Vec<Value>, is_less: Call<'_>) -> Result<Vec<Value>> {
    let mut runs: Vec<_> = items.into_iter().map(|item| vec![item]).collect();
    while runs.len() > 1 {
        let mut longer = Vec::new();
        for pair in runs.chunks(2) {
            let mut left = pair[0].clone();
            let mut right = pair.get(1).cloned().unwrap_or_default();
            let mut merged = Vec::new();
            while let ([a, ..], [b, ..]) = (&left[..], &right[..]) {
                let is_right_first = is_less(vec![b.clone(), a.clone()])?.is_true();
                merged.push(
                    if is_right_first {
                        &mut right
                    } else {
                        &mut left
                    }
                    .remove(0),
                );
            }
            longer.push([merged, left, right].concat());
        }
        runs = longer;
    }
    Ok(runs.concat())
}

/// The builtins that call a function on all items, and then look at the results.
fn after_all_calls(name: &str, sequence: &Value, call: Call<'_>) -> Result<Value> {
    let mut pairs = Vec::new();
    for item in items_of(sequence)? {
        pairs.push((call(vec![item.clone()])?, item));
    }
    match name {
        "filter" | "count" => pairs.retain(|(result, _)| result.is_true()),
        _ if name != "flat-map" => pairs.sort_by(|a, b| order(&a.0, &b.0)),
        _ => {
            let results = pairs.iter().map(|(result, _)| items_of(result));
            return Ok(like(
                sequence,
                results.collect::<Result<Vec<_>>>()?.concat(),
            ));
        }
    }
    let items = |pairs: &[(Value, Value)]| Value::list(pairs.iter().map(|(_, item)| item));
    match name {
        "count" => Ok(pairs.len().into()),
        "group-by" => {
            let groups = pairs.chunk_by(|a, b| a.0 == b.0);
            Value::map(groups.map(|group| (&group[0].0, items(group))))
        }
        _ => Ok(like(sequence, pairs.into_iter().map(|(_, item)| item))),
    }
}

impl Reference {
    pub(super) fn iteration(
        &mut self,
        name: &str,
        arguments: &[Value],
        frame: Option<usize>,
    ) -> Result<Value> {
        let function = Value::from(arguments.get(usize::from(name == "sort")));
        let call = &mut |arguments| self.apply(&function, arguments, frame);
        match (name, arguments) {
            ("apply", [_, first @ .., last]) => call([first, &items_of(last)?].concat()),
            ("fold", [_, initial, sequence]) => items_of(sequence)?
                .into_iter()
                .try_fold(initial.clone(), |result, item| call(vec![item, result])),
            ("map-fold", [_, initial, map]) => {
                let mut entries = map.entries()?.iter();
                entries.try_fold(initial.clone(), |result, (key, value)| {
                    call(vec![key.clone(), value.clone(), result])
                })
            }
            ("map" | "for-each", [_, sequences @ ..]) => {
                let columns = sequences.iter().map(items_of).collect::<Result<Vec<_>>>()?;
                let row = |index| columns.iter().map(|all| all.get(index).cloned()).collect();
                let results = (0..).map_while(row).map(call).collect::<Result<Vec<_>>>()?;
                Ok(match name {
                    "map" => like(&sequences[0], results),
                    _ => Value::UNDEFINED,
                })
            }
            ("find", [_, sequence]) => {
                for item in items_of(sequence)? {
                    if call(vec![item.clone()])?.is_true() {
                        return Ok(item);
                    }
                }
                Ok(Value::NIL)
            }
            ("sort", [sequence]) => after_all_calls(name, sequence, &mut |mut a| Ok(a.remove(0))),
            ("sort", [sequence, _]) => Ok(like(sequence, sorted(items_of(sequence)?, call)?)),
            ("filter" | "count" | "flat-map" | "sort-by" | "group-by", [_, sequence]) => {
                after_all_calls(name, sequence, call)
            }
            _ => bail!(Host, "the reference evaluator does not have {name}"),
        }
    }
}

//! The reference evaluator's patterns.

use crate::error::{Result, error};
use crate::read::{LIST_LITERAL, MAP_LITERAL};
use crate::value::{Symbol, Value};

pub(super) type Variables = Vec<(Symbol, Value)>;

/// The variables for a name or a pattern in a binding.
pub(super) fn bind(pattern: &Value, value: &Value) -> Result<Variables> {
    match pattern.to_symbol() {
        Some(name) => Ok(vec![(name, value.clone())]),
        None => fit(pattern, value).ok_or_else(|| error!(Type, "{value} does not fit {pattern}")),
    }
}

/// The variables of a pattern, if the value fits it.
pub(super) fn fit(pattern: &Value, value: &Value) -> Option<Variables> {
    let parts: Vec<_> = pattern.items().collect();
    match (pattern.to_symbol(), &parts[..]) {
        (Some(Symbol::WILDCARD), _) => Some(Vec::new()),
        (Some(name), _) if !name.is_keyword() => Some(vec![(name, value.clone())]),
        (_, [head, entries @ ..]) if head.is_builtin(&MAP_LITERAL) => {
            let map = value.as_map()?;
            let entry = |entry: &[&Value]| fit(entry[1], map.get(unquoted(entry[0]))?);
            Some(
                entries
                    .chunks(2)
                    .map(entry)
                    .collect::<Option<Vec<_>>>()?
                    .concat(),
            )
        }
        (_, [head, patterns @ ..]) if head.is_builtin(&LIST_LITERAL) => {
            fit_items(patterns, value.sequence().ok()?.to().ok()?)
        }
        _ => (unquoted(pattern) == value).then(Vec::new),
    }
}

fn unquoted(constant: &Value) -> &Value {
    constant.items().nth(1).unwrap_or(constant)
}

fn fit_items(patterns: &[&Value], items: Vec<Value>) -> Option<Variables> {
    let mut items = items.into_iter();
    let mut variables = Vec::new();
    let mut mark = None;
    for pattern in patterns {
        let item = match (pattern.to_symbol(), mark) {
            (name @ Some(Symbol::OPTIONAL | Symbol::REST), _) => {
                mark = name;
                continue;
            }
            (_, Some(Symbol::REST)) => Value::list(&mut items),
            (_, Some(_)) => items.next().unwrap_or_default(),
            (_, None) => items.next()?,
        };
        variables.append(&mut fit(pattern, &item)?);
    }
    (items.len() == 0).then_some(variables)
}

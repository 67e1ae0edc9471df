//! Scopes and values as a tree that a client unfolds, a page at a time.

use std::ops::Range;
use std::rc::Rc;

use everlisp::{Result, Value};
use serde_json::{Value as Json, json};

use super::{Adapter, count, frame_of};
use crate::commands::misuse;

const SHOWN_BYTES: usize = 200;
/// A client that does not ask for a page gets at most so many children, or else groups of them.
const MOST_CHILDREN: usize = 1_000;

/// Something that unfolds.
#[derive(Clone)]
pub(super) struct Node {
    /// The frame in which the forms of its children mean them.
    frame: usize,
    content: Content,
    /// The children that it stands for.
    range: Range<usize>,
}

#[derive(Clone)]
enum Content {
    /// Says whether they are the globals.
    Variables(bool, Rc<[(String, Value)]>),
    /// A collection, and the form that gives it.
    Collection(Value, String),
    /// A collection that has been unfolded: its form, its keys if it is a map, and its items.
    Items(String, Option<Rc<[Value]>>, Rc<[Value]>),
}

struct Child {
    name: String,
    form: String,
    value: Value,
}

impl Adapter {
    fn reference(&mut self, frame: usize, content: Content, range: Range<usize>) -> usize {
        self.nodes.push(Node {
            frame,
            content,
            range,
        });
        self.nodes.len()
    }

    fn apply(&self, builtin: &str, value: &Value) -> Result<Value> {
        let builtin = Value::builtin_named(builtin).unwrap_or_default();
        self.debugger.environment.snapshot().call(&builtin, [value])
    }

    pub(super) fn scopes(&mut self, frame: usize) -> Result<Json> {
        let mut scopes = Vec::new();
        for (name, is_global) in [("Locals", false), ("Globals", true)] {
            let variables = self.scope(frame, is_global)?;
            let all = 0..variables.len();
            let reference = self.reference(frame, Content::Variables(is_global, variables), all);
            scopes
                .push(json!({ "name": name, "variablesReference": reference, "expensive": false }));
        }
        Ok(json!({ "scopes": scopes }))
    }

    fn scope(&self, frame: usize, is_global: bool) -> Result<Rc<[(String, Value)]>> {
        let moment = self.debugger.frame(frame)?;
        Ok(if is_global {
            moment.environment().bindings()
        } else {
            moment.locals()
        }
        .into())
    }

    /// Makes what the client has unfolded show the present branch.
    fn refresh(&mut self) -> Result<()> {
        for index in 0..self.nodes.len() {
            let Node { frame, content, .. } = &self.nodes[index];
            self.nodes[index].content = match content {
                Content::Variables(is_global, _) => {
                    Content::Variables(*is_global, self.scope(*frame, *is_global)?)
                }
                Content::Collection(_, form) | Content::Items(form, ..) => {
                    let value = self.debugger.frame(*frame)?.eval(form).unwrap_or_default();
                    Content::Collection(value, form.clone())
                }
            };
        }
        Ok(())
    }

    /// Describes a value, with its text under `field`.
    fn describe(&mut self, frame: usize, form: &str, value: &Value, field: &str) -> Json {
        let mut description = json!({
            field: self.debugger.brief(value, SHOWN_BYTES),
            "type": value.type_name(),
            "variablesReference": 0,
        });
        let unfolds = matches!(value.type_name(), "list" | "vector" | "map");
        let length = unfolds.then(|| {
            self.apply("length", value)
                .and_then(|length| length.to())
                .ok()
        });
        if let Some(length @ 1..) = length.flatten() {
            let content = Content::Collection(value.clone(), form.to_owned());
            description["variablesReference"] = self.reference(frame, content, 0..length).into();
            description["indexedVariables"] = length.into();
        }
        description
    }

    fn unfold(&mut self, reference: usize) -> Result<Node> {
        let index = reference.wrapping_sub(1);
        let node = self
            .nodes
            .get(index)
            .ok_or_else(|| misuse("these variables belong to an earlier stop"))?;
        if let Content::Collection(value, form) = &node.content {
            let items = |builtin| {
                Ok::<_, everlisp::Error>(Rc::from(self.apply(builtin, value)?.to::<Vec<Value>>()?))
            };
            self.nodes[index].content = match value.type_name() {
                "map" => {
                    Content::Items(form.clone(), Some(items("map-keys")?), items("map-values")?)
                }
                _ => Content::Items(form.clone(), None, value.to::<Vec<Value>>()?.into()),
            };
        }
        Ok(self.nodes[index].clone())
    }

    fn child(&self, content: &Content, index: usize) -> Option<Child> {
        let (name, form, value) = match content {
            Content::Variables(_, variables) => variables
                .get(index)
                .map(|(name, value)| (name.clone(), name.clone(), value))?,
            Content::Items(form, None, items) => (
                index.to_string(),
                format!("(nth {form} {index})"),
                items.get(index)?,
            ),
            Content::Items(form, Some(keys), items) => {
                let key = self.debugger.environment.print(keys.get(index)?).ok()?;
                let quote = if matches!(
                    keys[index].type_name(),
                    "symbol" | "list" | "vector" | "map"
                ) {
                    "'"
                } else {
                    ""
                };
                (
                    key.clone(),
                    format!("(map-get {form} {quote}{key})"),
                    items.get(index)?,
                )
            }
            Content::Collection(..) => return None,
        };
        Some(Child {
            name,
            form,
            value: value.clone(),
        })
    }

    /// The form that gives the child of this name, and the frame that it is meant in.
    pub(super) fn child_form(&mut self, reference: usize, name: &str) -> Result<(usize, String)> {
        let node = self.unfold(reference)?;
        let mut children = node
            .range
            .filter_map(|index| self.child(&node.content, index));
        let child = children.find(|child| child.name == name);
        child
            .map(|child| (node.frame, child.form))
            .ok_or_else(|| misuse(format!("there is no variable {name} here")))
    }

    pub(super) fn variables(&mut self, arguments: &Json) -> Result<Json> {
        let Node {
            frame,
            content,
            range,
        } = self.unfold(count(&arguments["variablesReference"]).unwrap_or(0))?;
        let is_named = matches!(content, Content::Variables(..));
        if arguments["filter"] == if is_named { "indexed" } else { "named" } {
            return Ok(json!({ "variables": [] }));
        }
        let start = range
            .start
            .saturating_add(count(&arguments["start"]).unwrap_or(0))
            .min(range.end);
        let page = count(&arguments["count"]).filter(|count| *count > 0);
        let end = page.map_or(range.end, |count| {
            start.saturating_add(count).min(range.end)
        });
        let mut variables = Vec::new();
        if page.is_none() && end - start > MOST_CHILDREN {
            let size = MOST_CHILDREN.pow((end - start - 1).ilog(MOST_CHILDREN));
            for first in (start..end).step_by(size) {
                let group = first..end.min(first + size);
                let name = format!("[{first}..{}]", group.end - 1);
                let reference = self.reference(frame, content.clone(), group);
                variables
                    .push(json!({ "name": name, "value": "", "variablesReference": reference }));
            }
        } else {
            for index in start..end {
                let Some(Child { name, form, value }) = self.child(&content, index) else {
                    continue;
                };
                let variable = variables.push_mut(self.describe(frame, &form, &value, "value"));
                variable["name"] = name.into();
                variable["evaluateName"] = form.into();
            }
        }
        Ok(json!({ "variables": variables }))
    }

    pub(super) fn evaluate(&mut self, arguments: &Json) -> Result<Json> {
        let frame = frame_of(arguments);
        let form = arguments["expression"].as_str().unwrap_or_default();
        let value = self.debugger.frame(frame)?.eval(form)?;
        Ok(self.describe(frame, form, &value, "result"))
    }

    /// Goes on in a new branch.
    pub(super) fn set_variable(&mut self, arguments: &Json) -> Result<Json> {
        let name = arguments["name"].as_str().unwrap_or_default();
        let (frame, form) =
            self.child_form(count(&arguments["variablesReference"]).unwrap_or(0), name)?;
        let value = arguments["value"].as_str().unwrap_or_default();
        if let Some(warning) = self.debugger.what_if(frame, &format!("{form} {value}"))? {
            self.events.push((
                "output",
                json!({ "category": "important", "output": format!("{warning}\n") }),
            ));
        }
        self.exception = None;
        self.refresh()?;
        self.events
            .push(("invalidated", json!({ "areas": ["variables"] })));
        let value = self.debugger.frame(frame)?.eval(&form)?;
        Ok(self.describe(frame, &form, &value, "value"))
    }
}

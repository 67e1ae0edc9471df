//! The requests that set breakpoints. Each replaces all those of one kind, or of one file.

use everlisp::Result;
use serde_json::{Value as Json, json};

use super::{Adapter, count, frame_of};
use crate::commands::misuse;
use crate::debugger::{Breakpoint, Place};

fn requested(arguments: &Json) -> impl Iterator<Item = &Json> {
    arguments["breakpoints"].as_array().into_iter().flatten()
}

fn refusal(message: &str) -> Json {
    json!({ "verified": false, "reason": "failed", "message": message })
}

impl Adapter {
    pub(super) fn set_line_breakpoints(&mut self, arguments: &Json) -> Result<Json> {
        let path = arguments["source"]["path"]
            .as_str()
            .ok_or_else(|| misuse("this source has no path"))?;
        let source = self.debugger.sources.file(path);
        let name = source.as_ref().map_or(path, |source| source.name());
        let is_replaced =
            |place: &Place| matches!(place, Place::Line(own, _) if own.name() == name);
        self.debugger
            .breakpoints
            .retain(|breakpoint| !is_replaced(&breakpoint.place));
        let answers = requested(arguments).map(|wish| {
            let line =
                count(&wish["line"]).map_or(0, |line| line.saturating_add(1) - self.first_line);
            match &source {
                Ok(source) => self.add(Place::Line(source.clone(), line), wish),
                Err(error) => refusal(error.message()),
            }
        });
        Ok(json!({ "breakpoints": Vec::from_iter(answers) }))
    }

    pub(super) fn set_function_breakpoints(&mut self, arguments: &Json) -> Json {
        self.debugger
            .breakpoints
            .retain(|breakpoint| matches!(breakpoint.place, Place::Line(..)));
        let place =
            |wish: &Json| Place::Function(wish["name"].as_str().unwrap_or_default().trim().into());
        let answers = requested(arguments).map(|wish| self.add(place(wish), wish));
        json!({ "breakpoints": Vec::from_iter(answers) })
    }

    fn add(&mut self, place: Place, wish: &Json) -> Json {
        self.last_breakpoint += 1;
        if ["hitCondition", "logMessage"]
            .iter()
            .any(|field| wish[field].as_str().is_some_and(|text| !text.is_empty()))
        {
            return refusal("everlisp has no hit counts or logpoints");
        }
        let condition = wish["condition"]
            .as_str()
            .filter(|form| !form.trim().is_empty());
        let breakpoint = Breakpoint {
            id: self.last_breakpoint,
            place,
            condition: condition.map(String::from),
        };
        let status = self.status(&breakpoint);
        if status["reason"] != "failed" {
            self.debugger.breakpoints.push(breakpoint);
        }
        status
    }

    fn status(&self, breakpoint: &Breakpoint) -> Json {
        let mut status = match self.debugger.check(breakpoint) {
            Ok(None) => json!({ "verified": true }),
            Ok(Some(event)) => {
                json!({
                    "verified": false,
                    "reason": "pending",
                    "message": format!("pending until {event}"),
                })
            }
            Err(error) => refusal(error.message()),
        };
        status["id"] = breakpoint.id.into();
        if let Place::Line(_, line) = breakpoint.place {
            status["line"] = (line.saturating_add(self.first_line).saturating_sub(1)).into();
        }
        status
    }

    /// Tells the client what the launch has shown about the breakpoints that it set before.
    pub(super) fn check_breakpoints_again(&mut self) {
        for breakpoint in &self.debugger.breakpoints {
            self.events.push((
                "breakpoint",
                json!({ "reason": "changed", "breakpoint": self.status(breakpoint) }),
            ));
        }
    }

    pub(super) fn kind_of_breakpoint(&self, id: usize) -> &'static str {
        let breakpoint = self
            .debugger
            .breakpoints
            .iter()
            .find(|breakpoint| breakpoint.id == id);
        match breakpoint.map(|breakpoint| &breakpoint.place) {
            Some(Place::Function(_)) => "function breakpoint",
            _ => "breakpoint",
        }
    }

    /// A data breakpoint is a watch, and its identity is the watched form. The watch is made now,
    /// while it is known which call's variables the form means.
    pub(super) fn offer_data_breakpoint(&mut self, arguments: &Json) -> Json {
        let name = arguments["name"].as_str().unwrap_or_default();
        let child = match count(&arguments["variablesReference"]) {
            None | Some(0) => Ok((frame_of(arguments), name.to_owned())),
            Some(reference) => self.child_form(reference, name),
        };
        match child.and_then(|(frame, form)| Ok((self.debugger.watch(frame, &form)?, form))) {
            Ok((watch, form)) => {
                self.offered_watches.retain(|(own, _)| *own != form);
                self.offered_watches.push((form.clone(), watch));
                json!({ "dataId": form, "description": form, "accessTypes": ["write"] })
            }
            Err(error) => json!({ "dataId": null, "description": error.message() }),
        }
    }

    pub(super) fn set_data_breakpoints(&mut self, arguments: &Json) -> Json {
        self.debugger.watches.clear();
        let answers = requested(arguments).map(|wish| {
            let form = wish["dataId"].as_str().unwrap_or_default();
            let offered = self.offered_watches.iter().find(|(own, _)| own == form);
            let watch = match offered {
                _ if wish["condition"]
                    .as_str()
                    .is_some_and(|form| !form.is_empty()) =>
                {
                    Err(misuse(
                        "a data breakpoint takes no condition; watch the condition itself",
                    ))
                }
                Some((_, watch)) => Ok(watch.clone()),
                None => self.debugger.watch(0, form),
            };
            match watch.map(|watch| self.debugger.watches.push((form.to_owned(), watch))) {
                Ok(()) => json!({ "verified": true }),
                Err(error) => refusal(error.message()),
            }
        });
        json!({ "breakpoints": Vec::from_iter(answers) })
    }
}

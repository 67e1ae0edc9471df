//! The REPL and its undo tree.

use everlisp::{Error, Result, Timeline, Value, Version};
use serde_json::{Value as Json, json};

use crate::program::describe_error;
use crate::stage::Log;

/// How many of the versions nearest to the current one are drawn.
const MOST_VERSIONS: usize = 200;
const MOST_DIFFERENCES: usize = 100;

pub struct Repl {
    timeline: Timeline,
    log: Log,
}

impl Default for Repl {
    fn default() -> Self {
        let log = Log::default();
        Self {
            timeline: Timeline::new(log.environment()),
            log,
        }
    }
}

impl Repl {
    /// Does something, and describes the result and the whole tree, which a failure leaves alone.
    pub fn act(&mut self, action: &str, text: &str, version: usize, file: &[u8]) -> Json {
        self.log.clear();
        let outcome = match action {
            "eval" => self.timeline.eval(text),
            "amend" => self.timeline.amend(version, text),
            "go" => self.timeline.go_to(version).map(|()| Value::UNDEFINED),
            "open" => self.open(file).map(|()| Value::UNDEFINED),
            "look" => Ok(Value::UNDEFINED),
            _ => Err(crate::unknown(action)),
        };
        let notices = match (action, &outcome) {
            ("amend", Ok(_)) => {
                Vec::from_iter(self.timeline.skipped().iter().map(describe_skipped))
            }
            ("open", Ok(_)) => Vec::from_iter(self.timeline.notice().map(String::from)),
            _ => Vec::new(),
        };
        let value = outcome.as_ref().ok().filter(|value| !value.is_undefined());
        let current = self.timeline.current();
        json!({
            "value": value.map(|value| self.timeline.environment().show(value, 4_000)),
            "error": outcome.as_ref().err().map(describe_error),
            "output": self.log.take_unsent(),
            "notices": notices,
            "current": current.number(),
            "input": current.source().map(|source| source.text()),
            "versions": self.versions(),
            "count": self.timeline.versions().count(),
            "diff": self.diff(current),
        })
    }

    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        self.timeline.to_bytes()
    }

    fn open(&mut self, file: &[u8]) -> Result<()> {
        self.timeline = Timeline::from_bytes(file, self.log.environment())?;
        Ok(())
    }

    fn versions(&self) -> Json {
        let current = self.timeline.current().number();
        let earlier = self
            .timeline
            .versions()
            .filter(|version| version.number() < current)
            .count();
        let shown = self
            .timeline
            .versions()
            .skip(earlier.saturating_sub(MOST_VERSIONS / 2))
            .take(MOST_VERSIONS);
        let describe = |version: &Version| {
            let tags = self
                .timeline
                .tags()
                .filter(|(_, number)| *number == version.number());
            json!({
                "number": version.number(),
                "parent": version.parent(),
                "tags": Vec::from_iter(tags.map(|(tag, _)| tag)),
                "input": format!("{:.200}", version.input()),
            })
        };
        shown.map(describe).collect()
    }

    fn diff(&self, version: &Version) -> Vec<String> {
        let parent = version.parent().unwrap_or(version.number());
        let differences = self
            .timeline
            .diff(parent, version.number())
            .unwrap_or_default();
        differences
            .iter()
            .take(MOST_DIFFERENCES)
            .map(ToString::to_string)
            .collect()
    }
}

fn describe_skipped(error: &Error) -> String {
    let form = error
        .location()
        .map_or("an input", |at| &at.source().text()[at.range()]);
    format!(
        "skipped {form:.60}, which made no version and fails: {}",
        error.message()
    )
}

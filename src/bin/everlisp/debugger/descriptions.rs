//! Putting the debugger's position and its findings into words.

use everlisp::{Direction, Ending, Found, Moment, TracedCall, Value};

use super::{Debugger, Stop};
use crate::commands::{lines, on_one_line};

const SHOWN_BYTES: usize = 1_000;
const BRIEF_BYTES: usize = 60;
/// The lines that `list` shows on each side of the current one.
const CONTEXT_LINES: usize = 4;

/// A function without a name goes by its parameter list.
pub fn function_name(name: &str) -> String {
    if name.starts_with('(') {
        format!("lambda {name}")
    } else {
        name.to_owned()
    }
}

pub(super) fn function_of(moment: Moment<'_>) -> String {
    moment.function().map_or("at top level".into(), |name| {
        format!("in {}", function_name(name))
    })
}

impl Debugger {
    pub fn show(&self, value: &Value) -> String {
        self.environment.show(value, SHOWN_BYTES)
    }

    /// The start of a value, on one line.
    pub fn brief(&self, value: &Value, bytes: usize) -> String {
        on_one_line(&self.environment.show(value, bytes))
    }

    /// What there is to say about a stop, besides where it is.
    pub fn reason(&self, stop: &Stop, direction: Direction) -> Option<String> {
        let way = if direction == Direction::Forward {
            "after"
        } else {
            "before"
        };
        Some(match stop {
            Stop::Returned(function, value) => format!("{function} returned {}", self.show(value)),
            Stop::Start => "this is the start of the program".into(),
            Stop::BadCondition(id, error) => {
                let breakpoint = self
                    .breakpoints
                    .iter()
                    .find(|breakpoint| breakpoint.id == *id)?;
                format!(
                    "the condition of the breakpoint at {breakpoint} fails: {}",
                    error.message()
                )
            }
            Stop::Change(form, Found::Change { before, after, .. }) => match [before, after]
                .map(|side| side.as_ref().map(|value| self.show(value)))
            {
                [Some(before), Some(after)] => format!("{form} changes from {before} to {after}"),
                [Some(before), None] if form.starts_with('(') => {
                    format!("{form} was {before}, and now fails or is out of scope")
                }
                [Some(before), None] => format!("{form} was {before}, and goes out of scope"),
                [None, Some(after)] if form.starts_with('(') => {
                    format!("{form} had no value, and now gives {after}")
                }
                [None, after] => format!("{form} gets its first value, {}", after?),
            },
            Stop::Unchanged(form) => {
                format!("{form} does not change {way} this, so nothing has moved")
            }
            Stop::Caught(error) => format!(
                "this fails, and a try catches it: error[{}]: {}",
                error.kind(),
                error.message()
            ),
            Stop::Interrupted if direction == Direction::Forward => {
                "interrupted on the way forwards".into()
            }
            Stop::Interrupted => "interrupted, so nothing has moved".into(),
            Stop::Arrived | Stop::Breakpoint(_) | Stop::Change(..) => return None,
        })
    }

    /// Where the recording stands.
    pub(super) fn position(&self) -> String {
        let moment = self.recording().moment();
        let step = moment.steps();
        let function = function_of(moment);
        match (self.recording().outcome(), moment.location()) {
            (Some(Ok(value)), _) => format!("the program has ended with {}", self.show(value)),
            (Some(Err(error)), _) => {
                format!("{error}\nstopped just before this error, at step {step} {function}")
            }
            (None, Some(location)) => format!("step {step} {function}\n{}", location.excerpt()),
            (None, None) => format!("step {step}, between top-level forms"),
        }
    }

    pub(super) fn listing(&self, moment: Moment<'_>) -> String {
        let Some(location) = moment.location() else {
            return self.position();
        };
        let current = location.line();
        let numbered = (1..).zip(location.source().text().lines());
        let shown = numbered.filter(|(number, _)| current.abs_diff(*number) <= CONTEXT_LINES);
        let marked = |(number, line)| {
            format!(
                "{} {number:3} | {line}",
                if number == current { "=>" } else { "  " }
            )
        };
        lines(shown.map(marked), "")
    }

    /// One line of the tree of calls.
    pub(super) fn traced(&self, call: &TracedCall) -> String {
        let mark = if call.is_current { "=>" } else { "  " };
        let step = call.step.map_or(String::new(), |step| step.to_string());
        let indent = "  ".repeat(call.level.min(30));
        let argument = |value: &Option<Value>| {
            value.as_ref().map_or(" ?".into(), |value| {
                format!(" {}", self.brief(value, BRIEF_BYTES))
            })
        };
        let arguments: String = call.arguments.iter().map(argument).collect();
        let ending = match &call.ending {
            Ending::Returned(value) => format!("= {}", self.brief(value, BRIEF_BYTES)),
            Ending::Left => "fails or yields".into(),
            _ => "...".into(),
        };
        let name = if call.function.starts_with('(') {
            "lambda"
        } else {
            &call.function
        };
        format!("{mark}{step:>9}  {indent}({name}{arguments}) {ending}")
    }
}

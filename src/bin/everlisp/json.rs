//! The REPL's JSON protocol, which answers each line of JSON with one line of JSON.

use std::sync::{Arc, Mutex, PoisonError};

use everlisp::{Environment, Error, ErrorKind, Interrupt, Result};
use serde_json::Value as Json;

use crate::console;
use crate::session::{Answer, Session};

/// How much is given of a value that is too large to print.
const SHORTENED_BYTES: usize = 4_000;

type Captured = Arc<Mutex<String>>;

/// Collects what each input prints. It is held in memory, so the memory limit bounds it.
pub fn capture_output(environment: &mut Environment, most_bytes: usize) -> Captured {
    let captured = Captured::default();
    let sink = captured.clone();
    environment.set_output(move |text| {
        let mut output = sink.lock().unwrap_or_else(PoisonError::into_inner);
        if output.len() + text.len() > most_bytes {
            let message = format!(
                "one input printed more than the memory limit of {most_bytes} bytes; \
                 raise it with --max-memory"
            );
            return Err(std::io::Error::other(Error::new(ErrorKind::Limit, message)));
        }
        output.push_str(text);
        Ok(())
    });
    captured
}

pub fn serve(session: &mut Session, output: &Captured, interrupt: &Interrupt) -> Result<()> {
    while let Some(line) = console::read_line()? {
        interrupt.reset();
        let answer = line
            .and_then(|line| request(&line))
            .and_then(|input| respond(session, &input));
        let outcome = match &answer {
            Ok(text) => format!(
                r#""value": {}"#,
                Json::from(text.as_deref().unwrap_or_default())
            ),
            Err(error) => format!(r#""error": {}"#, describe(error)),
        };
        let output = Json::from(std::mem::take(
            &mut *output.lock().unwrap_or_else(PoisonError::into_inner),
        ));
        let notices = match std::mem::take(&mut session.notices) {
            none if none.is_empty() => String::new(),
            notices => format!(r#", "notices": {}"#, Json::from(notices)),
        };
        console::line(format_args!(
            r#"{{{outcome}, "output": {output}, "version": {}{notices}}}"#,
            session.timeline.current().number()
        ))?;
        console::flush()?;
        if let Ok(None) = answer {
            break;
        }
    }
    Ok(())
}

fn request(line: &str) -> Result<String> {
    let refuse = |cause: &dyn std::fmt::Display| {
        Error::new(
            ErrorKind::Read,
            format!(r#"expected a line such as {{"input": "(+ 1 2)"}}: {cause}"#),
        )
    };
    let request: Json = serde_json::from_str(line).map_err(|cause| refuse(&cause))?;
    request["input"]
        .as_str()
        .map(String::from)
        .ok_or_else(|| refuse(&"there is no string under \"input\""))
}

/// The text of the answer, or `None` to quit.
fn respond(session: &mut Session, input: &str) -> Result<Option<String>> {
    let before = session.timeline.current().number();
    match session.respond(input)? {
        Answer::Quit => Ok(None),
        Answer::Text(text) => Ok(Some(text)),
        Answer::Value(value) => match session.environment().print(&value) {
            // The input made a new version, but an error would tell the client that nothing has
            // changed. So a value that cannot be printed in full is shortened.
            Err(_) if session.timeline.current().number() != before => {
                Ok(Some(session.environment().show(&value, SHORTENED_BYTES)))
            }
            printed => printed.map(Some),
        },
    }
}

/// Formats an error as JSON. One without a location is reported at the start of the input.
fn describe(error: &Error) -> String {
    let (line, column) = error
        .location()
        .map_or((1, 1), |location| (location.line(), location.column()));
    format!(
        r#"{{"kind": "{}", "message": {}, "line": {line}, "column": {column}}}"#,
        error.kind(),
        Json::from(error.message())
    )
}

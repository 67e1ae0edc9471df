//! The messages of the Debug Adapter Protocol: JSON, each after a header with its length.

use std::io::{self, BufRead, Read};
use std::sync::{Mutex, PoisonError};

use serde_json::{Value as Json, json};

use crate::console;

const LARGEST_MESSAGE: u64 = 64 << 20;

/// Reads a message, or gives `None` at the end of the input. The inner error is a message that is
/// not JSON, after which the next can still be read.
pub fn read(input: &mut impl BufRead) -> io::Result<Option<serde_json::Result<Json>>> {
    let mut length = None;
    loop {
        let mut line = String::new();
        if input.take(1_024).read_line(&mut line)? == 0 {
            return Ok(None);
        }
        match line.trim_end().split_once(':') {
            Some((name, value)) if name.eq_ignore_ascii_case("Content-Length") => {
                length = value.trim().parse().ok();
            }
            Some((name, _)) if !name.starts_with('{') => {}
            _ => break,
        }
    }
    let length = length.filter(|length| *length <= LARGEST_MESSAGE);
    let length =
        length.ok_or_else(|| io::Error::other("a message has no usable Content-Length"))?;
    let mut body = Vec::new();
    input.take(length).read_to_end(&mut body)?;
    Ok(Some(serde_json::from_slice(&body)))
}

fn send(mut message: Json) -> io::Result<()> {
    static SEQUENCE: Mutex<u64> = Mutex::new(0);
    let mut sequence = SEQUENCE.lock().unwrap_or_else(PoisonError::into_inner);
    *sequence += 1;
    message["seq"] = (*sequence).into();
    let text = message.to_string();
    console::write(&format!("Content-Length: {}\r\n\r\n{text}", text.len()))?;
    console::flush().map_err(io::Error::other)
}

pub fn event(name: &str, body: Json) -> io::Result<()> {
    send(json!({ "type": "event", "event": name, "body": body }))
}

pub fn output(category: &str, text: &str) -> io::Result<()> {
    event("output", json!({ "category": category, "output": text }))
}

pub fn respond(request: &Json, outcome: everlisp::Result<Json>) -> io::Result<()> {
    let mut response = json!({
        "type": "response",
        "request_seq": request["seq"].as_u64().unwrap_or(0),
        "command": request["command"].as_str().unwrap_or_default(),
        "success": outcome.is_ok(),
    });
    match outcome {
        Ok(body) => response["body"] = body,
        Err(error) => {
            let place = error
                .location()
                .filter(|location| !location.source().name().starts_with('<'));
            let place = place.map_or(String::new(), |location| format!(" ({location})"));
            response["message"] = format!("{}{place}", error.message()).into();
            response["body"] = json!({});
        }
    }
    send(response)
}

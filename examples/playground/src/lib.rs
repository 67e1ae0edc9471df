//! What runs in the playground's workers. Each request is JSON, and so is its answer.

mod exchange;
mod program;
mod repl;
mod stage;

use everlisp::{Error, Result};
use serde_json::{Value as Json, json};

pub use exchange::{Message, exchange, make_room};

/// All that one worker keeps between requests.
#[derive(Default)]
pub struct Playground {
    program: Option<program::Program>,
    repl: repl::Repl,
}

impl Playground {
    /// Answers a request. If that fails, the answer has an `error`.
    pub fn answer(&mut self, request: Message) -> Message {
        let mut answer = Message::default();
        let outcome = self.act(&request.json, &request.bytes, &mut answer.bytes);
        answer.json =
            outcome.unwrap_or_else(|error| json!({ "error": program::describe_error(&error) }));
        answer
    }

    fn act(&mut self, request: &Json, given: &[u8], file: &mut Vec<u8>) -> Result<Json> {
        let text = request["text"].as_str().unwrap_or_default();
        let number = request["number"].as_u64().unwrap_or(0);
        match (
            request["do"].as_str().unwrap_or_default(),
            &mut self.program,
        ) {
            ("load", program) => {
                *program = None;
                program.insert(program::Program::new(text)?).run_on(number)
            }
            ("run", Some(program)) => program.run_on(number),
            ("seek", Some(program)) => program.seek(number),
            ("step", Some(program)) => program.step(request["back"] == true),
            (action, _) => {
                let answer = self.repl.act(action, text, number as usize, given);
                *file = self.repl.to_bytes()?;
                Ok(answer)
            }
        }
    }
}

fn unknown(action: &str) -> Error {
    Error::host(format!("the request {action} is not possible now"))
}

//! The environment that the playground's code runs in, and the log of what that prints and draws.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use everlisp::{Environment, Error, ErrorKind, Limits, Rest, Result, Value};
use serde_json::{Value as Json, json};

/// The most that one program or one input may print and draw.
const MOST_EVENTS: usize = 200_000;
const MOST_BYTES: usize = 4 << 20;

/// Each function that draws, and the numbers that it takes before an optional colour.
const SHAPES: [(&str, &[&str]); 4] = [
    ("clear", &[]),
    ("line", &["x1", "y1", "x2", "y2"]),
    ("circle", &["x", "y", "radius"]),
    ("rectangle", &["x", "y", "width", "height"]),
];

/// There is one event for each effect, even one that fails. So a recording's count of the effects
/// ahead tells which events have happened at any moment.
#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<Events>>);

#[derive(Default)]
struct Events {
    unsent: Vec<Json>,
    count: usize,
    bytes: usize,
}

impl Log {
    fn events(&self) -> MutexGuard<'_, Events> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn add(&self, event: Result<Json>, bytes: usize) -> Result<()> {
        let mut events = self.events();
        events.count += 1;
        events.bytes = events.bytes.saturating_add(bytes);
        if events.count > MOST_EVENTS || events.bytes > MOST_BYTES {
            return Err(Error::new(
                ErrorKind::Limit,
                "this prints or draws more than the playground can show",
            ));
        }
        events.unsent.push(event.clone().unwrap_or_default());
        event.map(drop)
    }

    pub fn count(&self) -> usize {
        self.events().count
    }

    pub fn take_unsent(&self) -> Vec<Json> {
        std::mem::take(&mut self.events().unsent)
    }

    pub fn clear(&self) {
        *self.events() = Events::default();
    }

    /// An environment that prints to this log, and has no way to reach anything else.
    pub fn environment(&self) -> Environment {
        let mut environment = Environment::new();
        environment.set_limits(
            Limits::untrusted()
                .steps(200_000_000)
                .depth(100_000)
                .memory(64 << 20),
        );
        let log = self.clone();
        environment.set_output(move |text| {
            log.add(Ok(text.into()), text.len())
                .map_err(std::io::Error::other)
        });
        environment
    }

    /// Adds the functions that draw.
    pub fn add_shapes(&self, environment: &mut Environment) -> Result<()> {
        for (name, parameters) in SHAPES {
            let log = self.clone();
            environment.register(name, move |arguments: Rest<Value>| {
                let named =
                    |error: Error| Error::new(error.kind(), format!("{name}: {}", error.message()));
                log.add(shape(name, parameters, &arguments.0).map_err(named), 0)
            })?;
        }
        Ok(())
    }
}

fn shape(name: &str, parameters: &[&str], arguments: &[Value]) -> Result<Json> {
    let (numbers, colour) = match arguments.split_at_checked(parameters.len()) {
        Some((numbers, [])) => (numbers, None),
        Some((numbers, [colour])) => (numbers, Some(format!("{:.60}", colour.to::<String>()?))),
        _ => {
            let usage = [&[name], parameters, &["[colour]"]].concat().join(" ");
            return Err(Error::new(ErrorKind::Arity, format!("expected ({usage})")));
        }
    };
    let numbers = numbers
        .iter()
        .map(Value::to::<f64>)
        .collect::<Result<Vec<_>>>()?;
    Ok(json!({ "shape": name, "numbers": numbers, "colour": colour }))
}

//! Standard input, output and error.

use std::fmt::Display;
use std::io::{self, BufRead, BufWriter, IsTerminal, Stdout, Write};
use std::sync::{LazyLock, Mutex, PoisonError};
use std::time::{Duration, Instant};

use everlisp::{Error, Result, Source};

static OUTPUT: LazyLock<Mutex<BufWriter<Stdout>>> = LazyLock::new(|| {
    // A person sees each line at once, and a pipe or a file gets them in blocks.
    Mutex::new(BufWriter::with_capacity(
        if io::stdout().is_terminal() {
            0
        } else {
            8 << 10
        },
        io::stdout(),
    ))
});

/// Runs `act` on standard output. If the reader has closed the pipe, as `head` does, the process
/// exits silently with success.
fn with_output(act: impl FnOnce(&mut BufWriter<Stdout>) -> io::Result<()>) -> io::Result<()> {
    match act(&mut OUTPUT.lock().unwrap_or_else(PoisonError::into_inner)) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => std::process::exit(0),
        outcome => outcome,
    }
}

pub fn write(text: &str) -> io::Result<()> {
    with_output(|output| output.write_all(text.as_bytes()))
}

pub fn line(text: impl Display) -> Result<()> {
    with_output(|output| writeln!(output, "{text}")).map_err(cannot_write)
}

pub fn flush() -> Result<()> {
    with_output(BufWriter::flush).map_err(cannot_write)
}

fn cannot_write(cause: io::Error) -> Error {
    Error::host(format!("cannot write the output: {cause}"))
}

pub fn wants_colour(stream: &impl IsTerminal) -> bool {
    stream.is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

/// Writes a line to standard error, after flushing standard output to keep the two in order.
/// Failures are ignored, because there is nowhere left to report them.
pub fn notify(text: impl Display) {
    let _ = flush();
    let _ = writeln!(io::stderr(), "{text}");
}

/// The progress of long work, on standard error. A terminal gets one line that is rewritten, and
/// erased when this is dropped.
pub struct Status {
    is_terminal: bool,
    /// The time between two reports, or `None` if there are to be none.
    interval: Option<Duration>,
    shown_at: Instant,
    is_shown: bool,
}

impl Status {
    /// Without a terminal, it writes a whole line after each `log_interval`, if that is given.
    pub fn new(log_interval: Option<Duration>) -> Self {
        let is_terminal = io::stderr().is_terminal();
        Self {
            is_terminal,
            interval: if is_terminal {
                Some(Duration::from_millis(250))
            } else {
                log_interval
            },
            shown_at: Instant::now(),
            is_shown: false,
        }
    }

    /// Shows the text, if a report is due.
    pub fn show(&mut self, text: impl Display) {
        if self
            .interval
            .is_none_or(|interval| self.shown_at.elapsed() < interval)
        {
            return;
        }
        self.shown_at = Instant::now();
        if self.is_terminal {
            self.is_shown = true;
            replace_last_line(text);
        } else {
            notify(text);
        }
    }
}

impl Drop for Status {
    fn drop(&mut self) {
        if self.is_shown {
            replace_last_line("");
        }
    }
}

/// Wrapping is turned off meanwhile, since only one line could be erased again.
fn replace_last_line(text: impl Display) {
    let _ = flush();
    let _ = write!(io::stderr(), "\r\x1b[K\x1b[?7l{text}\x1b[?7h\r");
}

pub fn report(error: &Error) {
    let text = error.to_string();
    if !wants_colour(&io::stderr()) {
        return notify(text);
    }
    let red = |text: &str| format!("\x1b[1;31m{text}\x1b[0m");
    let lines = text.lines().enumerate().map(|(index, line)| {
        match (line.split_once(':'), line.split_once('|')) {
            (Some((label, message)), _) if index == 0 => format!("{}:{message}", red(label)),
            (_, Some((gutter, marks))) if gutter.trim().is_empty() => {
                format!("{gutter}|{}", red(marks))
            }
            _ => line.to_owned(),
        }
    });
    notify(lines.collect::<Vec<_>>().join("\n"));
}

/// Reads a line of standard input without its line ending, or `None` at the end of input. The outer
/// error is a failure to read, and the inner one is a line that is not valid text.
pub fn read_line() -> Result<Option<Result<String>>> {
    let mut bytes = Vec::new();
    let length = io::stdin()
        .lock()
        .read_until(b'\n', &mut bytes)
        .map_err(|cause| Error::host(format!("cannot read standard input: {cause}")))?;
    Ok((length > 0).then(|| {
        Source::decode("<input>", &bytes).map(|line| line.text().trim_end_matches('\n').to_owned())
    }))
}

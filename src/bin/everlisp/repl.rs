//! The loop around a session, for a terminal or a pipe.

use std::io::{self, IsTerminal};

use crate::debugger::{Debugger, Terminal};
use everlisp::{Environment, Error, Interrupt, Result, Timeline};

use crate::editor::Editor;
use crate::options::{Debugging, Repl};
use crate::session::{Answer, Session};
use crate::{Verdict, console, files, json, testing};

/// How much of a value a person is shown.
const SHOWN_BYTES: usize = 4_000;
/// From this size on, an unfinished input is read again only when its brackets look balanced or a
/// line is empty. Reading it again after every line would take quadratic time.
const LONG_INPUT: usize = 16 << 10;

pub fn start(options: &Repl) -> Result<Verdict> {
    let mut environment = options.common.environment();
    let output = options
        .json
        .then(|| json::capture_output(&mut environment, options.common.max_memory));
    let interrupt =
        watch_for_interrupts(&mut environment, options.json || io::stdin().is_terminal());
    let mut session = Session {
        timeline: timeline(options, environment)?,
        notices: Vec::new(),
        debugger: None,
        interrupt: interrupt.clone(),
    };
    match output {
        Some(output) => json::serve(&mut session, &output, &interrupt)?,
        None => converse(&mut session, false)?,
    }
    std::mem::forget(session);
    Ok(Verdict::Success)
}

pub fn debug(arguments: &Debugging) -> Result<Verdict> {
    let source = files::read(&arguments.file)?;
    let mut environment = arguments.common.environment();
    let interrupt = watch_for_interrupts(&mut environment, io::stdin().is_terminal());
    let mut debugger = Debugger::new(&environment, &interrupt)?;
    let (terminal, greeting) = match &arguments.only {
        Some(name) => {
            debugger.environment.eval(source.clone())?;
            debugger.open(
                testing::record(arguments, name, &debugger.environment)?,
                source,
            );
            Terminal::at_end(debugger)?
        }
        None => debugger
            .load(source)
            .and_then(|()| Terminal::start(debugger))?,
    };
    console::line(greeting)?;
    let mut session = Session {
        timeline: Timeline::new(environment),
        notices: Vec::new(),
        debugger: Some(terminal),
        interrupt,
    };
    converse(&mut session, true).map(|()| Verdict::Success)
}

/// Makes Ctrl-C stop the current evaluation if `is_attended`, which means that a person or a JSON
/// client is at the other end. Otherwise, as in a pipeline, Ctrl-C ends the process.
pub fn watch_for_interrupts(environment: &mut Environment, is_attended: bool) -> Interrupt {
    let interrupt = Interrupt::new();
    let trigger = |interrupt: Interrupt| move || interrupt.trigger();
    if is_attended && ctrlc::set_handler(trigger(interrupt.clone())).is_ok() {
        environment.set_interrupt(interrupt.clone());
    }
    interrupt
}

fn timeline(options: &Repl, environment: Environment) -> Result<Timeline> {
    let Some(path) = &options.timeline else {
        return Ok(Timeline::new(environment));
    };
    let timeline = Timeline::open(path, environment)?;
    if let Some(notice) = timeline.notice() {
        console::notify(format_args!("notice: {notice}"));
    }
    match (options.common.dialect, timeline.environment().dialect()) {
        (Some(asked), own) if asked != own => Err(Error::host(format!(
            "{} is a timeline of {}, not of {}",
            path.display(),
            own.name(),
            asked.name()
        ))),
        _ => Ok(timeline),
    }
}

fn converse(session: &mut Session, is_only_debugging: bool) -> Result<()> {
    let interrupt = session.interrupt.clone();
    let mut editor = io::stdin().is_terminal().then(Editor::new).transpose()?;
    if editor.is_some() && !is_only_debugging {
        console::line(concat!(
            "everlisp ",
            env!("CARGO_PKG_VERSION"),
            ". ,help lists the commands; Ctrl-D leaves."
        ))?;
    }
    while !is_only_debugging || session.debugger.is_some() {
        console::flush()?;
        interrupt.reset();
        let input = match &mut editor {
            Some(editor) => editor.read(session)?,
            None => read_piped(session.environment())?,
        };
        interrupt.reset();
        let Some(input) = input else {
            // At a terminal, the end of input leaves the debugger first.
            if editor.is_some() && session.debugger.take().is_some() {
                continue;
            }
            break;
        };
        let answer = input.and_then(|input| session.respond(&input));
        if editor.is_some() && interrupt.is_triggered() {
            // The terminal has echoed `^C` on this line.
            console::line("")?;
        }
        interrupt.reset();
        for notice in session.notices.drain(..) {
            console::notify(format_args!("notice: {notice}"));
        }
        match answer {
            Ok(Answer::Quit) => break,
            Ok(Answer::Text(text))
                if text.is_empty() || is_only_debugging && session.debugger.is_none() => {}
            Ok(Answer::Text(text)) => console::line(text)?,
            Ok(Answer::Value(value)) if value.is_undefined() => {}
            Ok(Answer::Value(value)) if editor.is_some() => {
                console::line(session.environment().show(&value, SHOWN_BYTES))?;
            }
            Ok(Answer::Value(value)) => console::line(
                session
                    .environment()
                    .print(&value)
                    .unwrap_or_else(|_| session.environment().show(&value, SHOWN_BYTES)),
            )?,

            Err(error) => console::report(&error),
        }
    }
    Ok(())
}

/// Reads lines from standard input until they make up a whole input.
fn read_piped(environment: &Environment) -> Result<Option<Result<String>>> {
    let mut input = String::new();
    let mut open = 0;
    while let Some(line) = console::read_line()? {
        let Ok(line) = line else {
            return Ok(Some(line));
        };
        open += line.matches(['(', '[', '{']).count() as isize
            - line.matches([')', ']', '}']).count() as isize;
        input += &line;
        if (input.len() < LONG_INPUT || open <= 0 || line.is_empty())
            && !Session::wants_more(environment, &input)
        {
            return Ok(Some(Ok(input)));
        }
        input.push('\n');
    }
    Ok((!input.is_empty()).then_some(Ok(input)))
}

//! Line editing at a terminal.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::path::PathBuf;

use everlisp::{Environment, Error, Result};
use rustyline::completion::{Completer, FilenameCompleter};
use rustyline::error::ReadlineError;
use rustyline::highlight::{CmdKind, Highlighter, MatchingBracketHighlighter};
use rustyline::history::FileHistory;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{
    Cmd, ColorMode, CompletionType, ConditionalEventHandler, Config, Context, Event, EventContext,
    EventHandler, KeyCode, KeyEvent, Modifiers, RepeatCount,
};

use crate::session::{COMMANDS, Session};
use crate::{console, debugger};

pub struct Editor {
    editor: rustyline::Editor<Assistant, FileHistory>,
    history: Option<PathBuf>,
    /// The inputs that were pasted together with an earlier one.
    pasted: VecDeque<String>,
}

impl Editor {
    pub fn new() -> Result<Self> {
        let colour = if console::wants_colour(&std::io::stdout()) {
            ColorMode::Enabled
        } else {
            ColorMode::Disabled
        };
        let config = Config::builder()
            .auto_add_history(true)
            .completion_type(CompletionType::List)
            .color_mode(colour);
        let mut editor = config
            .max_history_size(1_000)
            .and_then(|config| rustyline::Editor::with_config(config.build()))
            .map_err(Error::host)?;
        let history = std::env::home_dir().map(|home| home.join(".everlisp_history"));
        // A history that cannot be read or written is no reason to refuse a session.
        if let Some(path) = &history {
            _ = editor.load_history(path);
        }
        Ok(Self {
            editor,
            history,
            pasted: VecDeque::new(),
        })
    }

    /// One whole input, or `None` after Ctrl-D.
    pub fn read(&mut self, session: &Session) -> Result<Option<Result<String>>> {
        if let Some(input) = self.pasted.pop_front() {
            return Ok(Some(Ok(input)));
        }
        let is_debugging = session.debugger.is_some();
        let prompt = if is_debugging {
            "debug> ".to_owned()
        } else {
            format!("{}> ", session.timeline.current().number())
        };
        self.editor.set_helper(Some(Assistant {
            environment: session.environment().snapshot(),
            is_debugging,
            brackets: Default::default(),
        }));
        let indenter = Indenter(session.environment().snapshot());
        self.editor.bind_sequence(
            KeyEvent(KeyCode::Enter, Modifiers::NONE),
            EventHandler::Conditional(Box::new(indenter)),
        );
        loop {
            match self.editor.readline(&prompt) {
                Ok(input) => {
                    if let Some(path) = &self.history {
                        _ = self.editor.append_history(path);
                    }
                    self.pasted = inputs_in(&input, session.environment());
                    return Ok(Some(Ok(self.pasted.pop_front().unwrap_or_default())));
                }
                Err(ReadlineError::Interrupted | ReadlineError::Signal(_)) => {}
                Err(ReadlineError::Eof) => return Ok(None),
                Err(ReadlineError::Io(cause))
                    if cause.kind() == std::io::ErrorKind::InvalidData =>
                {
                    return Ok(Some(Err(Error::host(
                        "the terminal sent text that is not UTF-8",
                    ))));
                }
                Err(cause) => return Err(Error::host(cause)),
            }
        }
    }
}

/// Splits pasted text into the inputs that its lines would have been if they were typed.
fn inputs_in(text: &str, environment: &Environment) -> VecDeque<String> {
    let mut inputs = VecDeque::<String>::new();
    for line in text.lines() {
        match inputs
            .back_mut()
            .filter(|last| Session::wants_more(environment, last))
        {
            Some(unfinished) => *unfinished += &format!("\n{line}"),
            None if line.trim().is_empty() => {}
            None => inputs.push_back(line.to_owned()),
        }
    }
    inputs
}

/// Makes Enter indent the next line of an unfinished input.
struct Indenter(Environment);

impl ConditionalEventHandler for Indenter {
    fn handle(
        &self,
        _: &Event,
        _: RepeatCount,
        _: bool,
        context: &EventContext<'_>,
    ) -> Option<Cmd> {
        let depth = open_brackets(&context.line()[..context.pos()])?;
        Session::wants_more(&self.0, context.line())
            .then(|| Cmd::Insert(1, format!("\n{}", "  ".repeat(depth))))
    }
}

/// How many brackets are open at the end of a text, or `None` if that is inside a string.
fn open_brackets(text: &str) -> Option<usize> {
    let mut depth = 0_usize;
    let mut is_in_string = false;
    let mut chars = text.chars();
    while let Some(char) = chars.next() {
        match char {
            '\\' => _ = chars.next(),
            '"' => is_in_string = !is_in_string,
            _ if is_in_string => {}
            ';' => _ = chars.find(|char| *char == '\n'),
            '(' | '[' | '{' => depth += 1,
            ')' | ']' | '}' => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    (!is_in_string).then_some(depth)
}

struct Assistant {
    environment: Environment,
    is_debugging: bool,
    brackets: MatchingBracketHighlighter,
}

impl rustyline::Helper for Assistant {}

impl rustyline::hint::Hinter for Assistant {
    type Hint = String;
}

impl Completer for Assistant {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        if line.starts_with(",load ") {
            let (start, paths) = FilenameCompleter::new().complete_path(line, cursor)?;
            return Ok((
                start,
                paths.into_iter().map(|path| path.replacement).collect(),
            ));
        }
        let before = line[..cursor]
            .trim_end_matches(|char: char| !char.is_whitespace() && !"()[]{}'`,@\"".contains(char));
        let (start, mut words) = match before {
            "," => (0, COMMANDS.map(|(name, ..)| name.to_owned()).to_vec()),
            "" if self.is_debugging => (0, debugger::command_names()),
            _ => (before.len(), self.environment.names()),
        };
        words.retain(|word| word.starts_with(&line[start..cursor]));
        Ok((start, words))
    }
}

impl Highlighter for Assistant {
    fn highlight<'l>(&self, line: &'l str, cursor: usize) -> Cow<'l, str> {
        self.brackets.highlight(line, cursor)
    }

    fn highlight_char(&self, line: &str, cursor: usize, kind: CmdKind) -> bool {
        self.brackets.highlight_char(line, cursor, kind)
    }
}

impl Validator for Assistant {
    fn validate(&self, context: &mut ValidationContext<'_>) -> rustyline::Result<ValidationResult> {
        Ok(if Session::wants_more(&self.environment, context.input()) {
            ValidationResult::Incomplete
        } else {
            ValidationResult::Valid(None)
        })
    }
}

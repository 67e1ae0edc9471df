//! Line editing at a terminal.

use std::borrow::Cow;
use std::path::PathBuf;

use everlisp::{Environment, Error, Result};
use rustyline::completion::{Completer, FilenameCompleter};
use rustyline::error::ReadlineError;
use rustyline::highlight::{CmdKind, Highlighter, MatchingBracketHighlighter};
use rustyline::history::FileHistory;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{ColorMode, CompletionType, Config, Context};

use crate::session::{COMMANDS, Session};
use crate::{console, debugger};

pub struct Editor {
    editor: rustyline::Editor<Assistant, FileHistory>,
    history: Option<PathBuf>,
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
        Ok(Self { editor, history })
    }

    /// One whole input, or `None` after Ctrl-D.
    pub fn read(&mut self, session: &Session) -> Result<Option<Result<String>>> {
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
        loop {
            match self.editor.readline(&prompt) {
                Ok(input) => {
                    if let Some(path) = &self.history {
                        _ = self.editor.append_history(path);
                    }
                    return Ok(Some(Ok(input)));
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

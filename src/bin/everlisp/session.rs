//! How the REPL responds to one input, whether it came from a terminal, a pipe or JSON.

use std::path::Path;

use everlisp::{Environment, Error, ErrorKind, Interrupt, Result, Source, Timeline, Value};

use crate::commands::{lines, misuse, split};
use crate::debugger::{Debugger, Terminal};
use crate::{files, tree};

/// How many versions `,tree` and `,blame` show, unless they are asked for all.
const NEARBY: usize = 20;

/// Each command's name, its arguments and what it does.
pub const COMMANDS: [(&str, &str, &str); 14] = [
    (",undo", "[N]", "go back to the parent version, N times"),
    (
        ",redo",
        "[N]",
        "go forward to the child last visited, N times",
    ),
    (",goto", "V", "go to a version, by number or tag"),
    (",tag", "NAME", "name the current version"),
    (
        ",at",
        "V FORM",
        "the form's value in that version; changes nothing",
    ),
    (
        ",amend",
        "V FORM",
        "branch with this in place of V's input, and run the later inputs again",
    ),
    (
        ",tree",
        "[all]",
        "draw the versions near the current one, or all",
    ),
    (
        ",diff",
        "[A [B]]",
        "what differs from A to B; by default from the parent to the current version",
    ),
    (
        ",blame",
        "NAME [all]",
        "the latest versions that changed a name, or all",
    ),
    (
        ",debug",
        "FORM",
        "step through a form, forwards and backwards; changes nothing",
    ),
    (",load", "FILE", "evaluate a file as one input"),
    (",doc", "NAME", "how to use a function or a form"),
    (",help", "", "this list"),
    (",quit", "", "leave"),
];

pub enum Answer {
    Value(Value),
    Text(String),
    Quit,
}

pub struct Session {
    pub timeline: Timeline,
    /// The active debugger. It gets every input except the `,` commands, which close it.
    pub debugger: Option<Terminal>,
    /// The switch that the environment watches.
    pub interrupt: Interrupt,
    /// What the user has yet to be told, beside the answer to the last input.
    pub notices: Vec<String>,
}

impl Session {
    pub fn environment(&self) -> &Environment {
        self.timeline.environment()
    }

    /// Whether the input stops inside a form, so that more lines belong to it.
    pub fn wants_more(environment: &Environment, input: &str) -> bool {
        let forms = match split(input) {
            (",at" | ",amend", rest) => split(rest).1,
            (",debug", rest) => rest,
            (command, _) if command.starts_with(',') => "",
            _ => input,
        };
        environment
            .read(forms)
            .is_err_and(|error| error.is_incomplete())
    }

    pub fn respond(&mut self, input: &str) -> Result<Answer> {
        let (name, rest) = split(input);
        if name.starts_with(',') {
            self.debugger = None;
            return self.command(name, rest);
        }
        let Some(debugger) = &mut self.debugger else {
            return self.timeline.eval(input).map(Answer::Value);
        };
        Ok(Answer::Text(debugger.respond(input)?.unwrap_or_else(
            || {
                self.debugger = None;
                "left the debugger".into()
            },
        )))
    }

    fn command(&mut self, name: &str, rest: &str) -> Result<Answer> {
        let words: Vec<_> = rest.split_whitespace().collect();
        let text = match (name, &words[..]) {
            (",undo", [] | [_]) => self.timeline.undo(count(rest)?).map(|()| self.position())?,
            (",redo", [] | [_]) => self.timeline.redo(count(rest)?).map(|()| self.position())?,
            (",goto", [version]) => self
                .timeline
                .go_to(self.version(version)?)
                .map(|()| self.position())?,
            (",tag", [tag]) => self.tag(tag)?,
            (",at", [version, _, ..]) => {
                return self
                    .timeline
                    .at(self.version(version)?)?
                    .eval(split(rest).1)
                    .map(Answer::Value);
            }
            (",amend", [version, _, ..]) => return self.amend(version, split(rest).1),
            (",tree", []) => tree::draw(&self.timeline, NEARBY),
            (",tree", ["all"]) => tree::draw(&self.timeline, usize::MAX),
            (",diff", [] | [_] | [_, _]) => self.diff(&words)?,
            (",blame", [name]) => self.blame(name, NEARBY),
            (",blame", [name, "all"]) => self.blame(name, usize::MAX),
            (",debug", [_, ..]) => self.debug(rest.into())?,
            (",load", [_, ..]) => {
                return self
                    .timeline
                    .eval(files::import(unquoted(rest), None)?)
                    .map(Answer::Value);
            }
            (",doc", [name]) => self.documentation(name)?,
            (",help", []) => COMMANDS
                .map(|(name, arguments, help)| {
                    format!("{:19}{help}", format!("{name} {arguments}"))
                })
                .join("\n"),
            (",quit", []) => return Ok(Answer::Quit),
            _ => {
                return Err(misuse(
                    match COMMANDS.iter().find(|(own, ..)| *own == name) {
                        Some((_, arguments, _)) => {
                            format!("expected {}", format!("{name} {arguments}").trim_end())
                        }
                        None => format!("there is no command {name}; ,help lists them"),
                    },
                ));
            }
        };
        Ok(Answer::Text(text))
    }

    fn amend(&mut self, version: &str, form: &str) -> Result<Answer> {
        let value = self.timeline.amend(self.version(version)?, form)?;
        self.notices
            .extend(self.timeline.skipped().iter().map(|error| {
                let input = error
                    .location()
                    .map_or("", |at| &at.source().text()[at.range()]);
                let place = input
                    .lines()
                    .next()
                    .map_or(String::new(), |line| format!(" at {line:.60}"));
                format!("skipped an input that fails{place}: {}", error.message())
            }));
        Ok(Answer::Value(value))
    }

    fn position(&self) -> String {
        format!(
            "at version {}",
            tree::label(&self.timeline, self.timeline.current())
        )
    }

    fn version(&self, word: &str) -> Result<usize> {
        tree::version(&self.timeline, word)
    }

    fn tag(&mut self, name: &str) -> Result<String> {
        if name.parse::<usize>().is_ok() {
            return Err(misuse(
                "a tag cannot be a number, which would hide the version with that number",
            ));
        }
        self.timeline.tag(name).map(|()| self.position())
    }

    fn diff(&self, words: &[&str]) -> Result<String> {
        let current = self.timeline.current();
        let from = words
            .first()
            .map_or(Ok(current.parent().unwrap_or(current.number())), |word| {
                self.version(word)
            })?;
        let to = words
            .get(1)
            .map_or(Ok(current.number()), |word| self.version(word))?;
        tree::diff(&self.timeline, from, to)
    }

    fn blame(&self, name: &str, most: usize) -> String {
        let changes = self.timeline.blame(name);
        let hidden = changes.len().saturating_sub(most);
        let earlier =
            (hidden > 0).then(|| format!("{hidden} earlier changes; ,blame {name} all shows them"));
        let latest = changes[hidden..].iter().filter_map(|(number, difference)| {
            let label = tree::label(&self.timeline, self.timeline.version(*number).ok()?);
            Some(format!(
                "{label}\n    {}",
                difference.to_string().replace('\n', "\n    ")
            ))
        });
        lines(
            earlier.into_iter().chain(latest),
            &format!("no version up to this one changed {name}"),
        )
    }

    fn debug(&mut self, source: Source) -> Result<String> {
        let mut debugger = Debugger::new(self.environment(), &self.interrupt)?;
        debugger.load(source)?;
        let (terminal, greeting) = Terminal::start(debugger)?;
        self.debugger = Some(terminal);
        Ok(greeting)
    }

    fn documentation(&self, name: &str) -> Result<String> {
        if let Some((name, arguments, help)) = COMMANDS.iter().find(|(own, ..)| *own == name) {
            return Ok(format!("{name} {arguments}\n{help}"));
        }
        // Evaluating the name gives the usual error, with its suggestion.
        let is_one_name = self
            .environment()
            .read(name)
            .is_ok_and(|forms| matches!(&forms[..], [form] if form.as_symbol().is_some()));
        let value = match self.environment().get(name) {
            Some(value) => value,
            None if is_one_name => self.environment().snapshot().eval(name)?,
            None => return Err(misuse("expected ,doc NAME")),
        };
        Ok(value.documentation().unwrap_or_else(|| {
            format!(
                "{name} is {}, of type {}",
                self.environment().show(&value, 200),
                value.type_name()
            )
        }))
    }
}

fn count(word: &str) -> Result<usize> {
    match word.parse() {
        _ if word.is_empty() => Ok(1),
        Ok(count) => Ok(count),
        Err(_)
            if word
                .trim_start_matches('-')
                .bytes()
                .all(|byte| byte.is_ascii_digit()) =>
        {
            Err(Error::new(
                ErrorKind::Range,
                format!("{word} is not a possible count"),
            ))
        }
        Err(_) => Err(misuse(format!("expected a count, got {word}"))),
    }
}

fn unquoted(path: &str) -> &str {
    path.strip_prefix('"')
        .and_then(|path| path.strip_suffix('"'))
        .filter(|_| !Path::new(path).exists())
        .unwrap_or(path)
}

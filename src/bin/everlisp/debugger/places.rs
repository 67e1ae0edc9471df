//! Checking a breakpoint or a watched name against the program's text, before it has run.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use everlisp::{Breakpoint, Environment, Result, Source, Value};

use crate::commands::misuse;
use crate::files;

#[derive(Clone)]
pub enum Place {
    Line(Source, usize),
    Function(String),
}

/// What the program's text does with a name. A later variant says more.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Use {
    Mentioned,
    Macro,
    Variable,
    Function,
}

/// The program, and the files that it imports by a literal path.
#[derive(Default)]
pub struct Sources {
    sources: Vec<Source>,
    names: BTreeMap<String, Use>,
}

impl Sources {
    pub fn of(main: Source, environment: &Environment) -> Self {
        let mut all = Self {
            sources: vec![main],
            names: BTreeMap::new(),
        };
        let mut next = 0;
        while let Some(source) = all.sources.get(next).cloned() {
            next += 1;
            let mut pending = environment.read(source.clone()).unwrap_or_default();
            while let Some(form) = pending.pop() {
                all.note(&form, &source);
                pending.extend(form.iter().cloned());
            }
        }
        all
    }

    fn note(&mut self, form: &Value, source: &Source) {
        let mut items = form.iter();
        let head = items.next().and_then(Value::as_symbol).unwrap_or_default();
        let subject = items.next().unwrap_or(form);
        let (name, found) = match (head, subject.as_pair()) {
            ("import", _) => {
                let imported = subject
                    .as_str()
                    .and_then(|path| files::import(path, Some(source.name())).ok());
                let is_new =
                    |new: &Source| self.sources.iter().all(|known| known.name() != new.name());
                return self.sources.extend(imported.filter(is_new));
            }
            ("define", Some((name, _))) => (name, Use::Function),
            ("defun" | "defdyn" | "fn" | "let", _) => (subject, Use::Function),
            ("defmacro" | "macro", _) => (subject, Use::Macro),
            _ if head.starts_with("def") || head.starts_with("set") && head != "set!" => {
                (subject, Use::Variable)
            }
            _ => (form, Use::Mentioned),
        };
        if let Some(name) = name.as_symbol() {
            let known = self.names.entry(name.to_owned()).or_insert(found);
            *known = found.max(*known);
        }
    }

    /// Whether the program has a definition of this name, which may have yet to run.
    pub fn defines(&self, name: &str) -> bool {
        self.names
            .get(name)
            .is_some_and(|found| *found >= Use::Variable)
    }

    /// Reads `LINE`, `FILE:LINE` or `FUNCTION`. A bare line is one of the program's first file.
    pub fn place(&self, text: &str) -> Result<Place> {
        let (file, line) = text.rsplit_once(':').unwrap_or(("", text));
        let Ok(line) = line.parse() else {
            return Ok(Place::Function(text.to_owned()));
        };
        let source = match file {
            "" => self
                .sources
                .first()
                .cloned()
                .ok_or_else(|| misuse("expected FILE:LINE"))?,
            _ => self.file(file)?,
        };
        Ok(Place::Line(source, line))
    }

    /// The source whose path ends in this one, or else the file at it.
    pub fn file(&self, path: &str) -> Result<Source> {
        let known = self
            .sources
            .iter()
            .filter(|source| Path::new(source.name()).ends_with(path));
        match known.collect::<Vec<_>>()[..] {
            [source] => Ok(source.clone()),
            [a, b, ..] if !Path::new(path).exists() => Err(misuse(format!(
                "{path} could be {} or {}",
                a.name(),
                b.name()
            ))),
            _ => files::import(path, self.sources.first().map(Source::name)).map_err(|_| {
                let names: Vec<_> = self.sources.iter().map(Source::name).collect();
                misuse(format!(
                    "there is no file {path}; the program has {}",
                    names.join(", ")
                ))
            }),
        }
    }

    /// Fails if a breakpoint at this place could never stop. Otherwise it says what the breakpoint
    /// is waiting for, if it may not.
    pub fn check(&self, place: &Place, environment: &Environment) -> Result<Option<String>> {
        match place {
            Place::Line(source, line) => self.check_line(source, *line, environment),
            Place::Function(name) => self.check_function(name, environment),
        }
    }

    fn check_line(
        &self,
        source: &Source,
        line: usize,
        environment: &Environment,
    ) -> Result<Option<String>> {
        let file = source.name();
        let Some(text) = line
            .checked_sub(1)
            .and_then(|index| source.text().lines().nth(index))
        else {
            return Err(misuse(format!("{file} has no line {line}")));
        };
        let code =
            text.trim_start_matches(|char: char| char.is_whitespace() || ")]}".contains(char));
        if code.is_empty() || code.starts_with(';') || is_commented_out(source.text(), line) {
            return Err(misuse(format!("line {line} of {file} holds no code")));
        }
        let mut pending = environment.read(source.clone())?;
        while let Some(form) = pending.pop() {
            let Some(location) = form.location() else {
                continue;
            };
            let last = location.line() + source.text()[location.range()].matches('\n').count();
            if !(location.line()..=last).contains(&line) {
                continue;
            }
            let words: Vec<_> = form.iter().take(2).filter_map(Value::as_symbol).collect();
            if let ["defmacro", name] = words[..]
                && (line > location.line() || last == line)
            {
                return Err(misuse(format!(
                    "line {line} of {file} is in the macro {name}; its expansions run at the lines \
                     that use it, so break on one of those"
                )));
            }
            pending.extend(form.iter().cloned());
        }
        let is_known =
            self.sources.is_empty() || self.sources.iter().any(|known| known.name() == file);
        Ok((!is_known).then(|| "the program imports that file".into()))
    }

    fn check_function(&self, name: &str, environment: &Environment) -> Result<Option<String>> {
        let value = environment.get(name);
        let is_builtin =
            |value: &Value| Value::builtin_named(name).is_some_and(|builtin| builtin == *value);
        let kind = value.as_ref().map(|value| {
            if is_builtin(value) {
                "builtin"
            } else {
                value.type_name()
            }
        });
        match (self.names.get(name), kind) {
            (Some(Use::Function), _) | (_, Some("function")) => Ok(None),
            (Some(Use::Macro), _) | (_, Some("macro")) => Err(misuse(format!(
                "{name} is a macro, which has done its work before the code runs; break on a line \
                 that uses it"
            ))),
            (Some(Use::Variable), _) => Ok(Some(format!("{name} holds a function"))),
            (_, Some("builtin")) => Err(misuse(format!(
                "{name} is built in; break on a line that uses it"
            ))),
            (Some(Use::Mentioned), _) | (_, Some(_)) => Ok(Some(format!(
                "a global {name} holds a function; for one in a local variable, break on its line"
            ))),
            (None, None) if self.sources.is_empty() => Ok(Some("the program is launched".into())),
            (None, None) => Err(misuse(format!(
                "there is no function {name}{}",
                self.hint(name)
            ))),
        }
    }

    /// Suggests a name that the program defines, if one is a slip of the finger away.
    pub fn hint(&self, name: &str) -> String {
        let defined = self.names.keys().filter(|known| self.defines(known));
        let nearest = defined
            .map(|known| (strsim::osa_distance(known, name), known))
            .min();
        let nearest = nearest.filter(|(distance, _)| *distance <= name.len().div_ceil(4).min(2));
        nearest.map_or(String::new(), |(_, known)| {
            format!("; did you mean {known}?")
        })
    }
}

/// Whether a `#| |#` comment takes up a whole line.
fn is_commented_out(text: &str, line: usize) -> bool {
    let mut depth = 0_usize;
    let mut is_in_string = false;
    let mut has_code = false;
    for text in text.lines().take(line) {
        let mut chars = text.chars().peekable();
        has_code = is_in_string;
        while let Some(char) = chars.next() {
            match char {
                '#' if !is_in_string && chars.next_if_eq(&'|').is_some() => depth += 1,
                '|' if depth > 0 && chars.next_if_eq(&'#').is_some() => depth -= 1,
                _ if depth > 0 => {}
                ';' if !is_in_string => break,
                '\\' => _ = chars.next(),
                _ => {
                    is_in_string ^= char == '"';
                    has_code |= !char.is_whitespace();
                }
            }
        }
    }
    !has_code
}

impl Place {
    pub fn breakpoint(&self) -> Breakpoint {
        match self {
            Self::Line(source, line) => Breakpoint::line(source, *line),
            Self::Function(name) => Breakpoint::function(name),
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(source, line) => write!(f, "{}:{line}", source.name()),
            Self::Function(name) => f.write_str(name),
        }
    }
}

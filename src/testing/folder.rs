//! The folder of a corpus, where each case is a file of its choices.

use std::io;
use std::path::{Path, PathBuf};

use super::{Options, Test};
use crate::choices::choice::LARGEST;
use crate::compute::mix;
use crate::error::{Error, Result, error};

/// The first line of each file. The choices follow, as decimal integers between spaces.
const HEADER: &str = "everlisp case 1";
const FAILURE: &str = "failure-";
const CASE: &str = "case-";

/// The part of a corpus that belongs to one test.
pub(super) struct Folder(PathBuf);

impl Folder {
    pub fn of(test: &Test, options: &Options) -> Option<Self> {
        let escaped = |byte: u8| match byte {
            b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'-' | b'_' => char::from(byte).to_string(),
            _ => format!("%{byte:02X}"),
        };
        let mut name: String = test.name().bytes().map(escaped).collect();
        if name.is_empty() || name.len() > 200 {
            name = format!("{name:.200}%{:016x}", hash(name.as_bytes()));
        }
        Some(Self(options.corpus.as_ref()?.join(name)))
    }

    pub fn failures(&self) -> Result<Vec<Vec<i128>>> {
        self.load(FAILURE)
    }

    pub fn cases(&self) -> Result<Vec<Vec<i128>>> {
        self.load(CASE)
    }

    pub fn save_failure(&self, choices: &[i128]) -> Result<PathBuf> {
        self.save(FAILURE, choices)
    }

    pub fn save_case(&self, choices: &[i128]) -> Result<PathBuf> {
        self.save(CASE, choices)
    }

    /// Gives the shortest first, and otherwise an order that is the same on every machine.
    fn load(&self, prefix: &str) -> Result<Vec<Vec<i128>>> {
        let entries = match std::fs::read_dir(&self.0) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries.map_err(failed("read", &self.0))?,
        };
        let mut cases = Vec::new();
        for entry in entries {
            let entry = entry.map_err(failed("read", &self.0))?;
            if entry
                .file_name()
                .as_encoded_bytes()
                .starts_with(prefix.as_bytes())
            {
                cases.push(read(&entry.path())?);
            }
        }
        cases.sort_by(|a, b| (a.len(), a).cmp(&(b.len(), b)));
        Ok(cases)
    }

    /// A file is named by its content, so saving a case twice changes nothing. It is written under
    /// another name first, so that no reader meets half of it.
    fn save(&self, prefix: &str, choices: &[i128]) -> Result<PathBuf> {
        let words: Vec<_> = choices.iter().map(i128::to_string).collect();
        let text = format!("{HEADER}\n{}\n", words.join(" "));
        let name = format!("{prefix}{:016x}", hash(text.as_bytes()));
        let path = self.0.join(&name);
        let draft = self.0.join(format!(".{name}-{}", std::process::id()));
        if !path.exists() {
            std::fs::create_dir_all(&self.0)
                .and_then(|()| std::fs::write(&draft, text))
                .and_then(|()| std::fs::rename(&draft, &path))
                .map_err(failed("write", &path))?;
        }
        Ok(path)
    }
}

fn read(path: &Path) -> Result<Vec<i128>> {
    let text = std::fs::read_to_string(path).map_err(failed("read", path))?;
    let choice = |word: &str| {
        word.parse()
            .ok()
            .filter(|value| (-LARGEST..=LARGEST).contains(value))
    };
    let (header, choices) = text
        .trim_start_matches('\u{feff}')
        .split_once('\n')
        .unwrap_or_default();
    let choices =
        (header.trim_end() == HEADER).then(|| choices.split_whitespace().map(choice).collect());
    choices.flatten().ok_or_else(|| {
        error!(
            Host,
            "{} is not a saved case; mend it or remove it",
            path.display()
        )
    })
}

fn hash(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |hash, byte| mix(hash, (*byte).into()))
}

fn failed(verb: &str, path: &Path) -> impl FnOnce(io::Error) -> Error {
    move |cause| error!(Host, "cannot {verb} {}: {cause}", path.display())
}

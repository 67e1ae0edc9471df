//! The `history` command, which reads a timeline's file without writing or locking it.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use everlisp::{Environment, Error, Result, Timeline};

use crate::options::History;
use crate::{Verdict, console, tree};

pub fn show(arguments: &History) -> Result<Verdict> {
    let path = &arguments.file;
    let cannot_read = |cause: &dyn std::fmt::Display| {
        Error::host(format!("cannot read {}: {cause}", path.display()))
    };
    if path.exists() && !path.is_file() {
        return Err(cannot_read(&"it is not a regular file"));
    }
    let bytes = std::fs::read(path).map_err(|cause| cannot_read(&cause))?;
    let mut timeline = Timeline::from_bytes(&bytes, Environment::new())
        .map_err(|error| cannot_read(&error.message()))?;
    if timeline.notice().is_some() {
        console::notify("notice: the file's last record is unfinished, and was not read");
    }
    if let [from, to] = &arguments.diff[..] {
        console::line(tree::diff(
            &timeline,
            tree::version(&timeline, from)?,
            tree::version(&timeline, to)?,
        )?)?;
    } else if let Some(version) = &arguments.export {
        export(&timeline, tree::version(&timeline, version)?)?
            .into_iter()
            .try_for_each(console::line)?;
    } else if let Some(output) = &arguments.compact {
        let count = timeline.versions().count();
        timeline.set_capacity(arguments.keep.map_or(count, |keep| keep as usize));
        let compact = timeline.to_bytes()?;
        write_new(output, &compact)?;
        console::line(format_args!(
            "wrote {} of {count} versions to {}, in {} bytes in place of {}",
            timeline.versions().count(),
            output.display(),
            compact.len(),
            bytes.len()
        ))?;
    } else {
        console::line(tree::draw(&timeline, usize::MAX))?;
    }
    Ok(Verdict::Success)
}

/// The inputs that lead to a version. It is an error if running them would not give that version.
fn export(timeline: &Timeline, number: usize) -> Result<Vec<&str>> {
    let mut inputs = Vec::new();
    let mut version = timeline.version(number)?;
    while let Some(parent) = version.parent() {
        let Some(source) = version.source() else {
            return Err(Error::host(format!(
                "version {} was made by a host and not from source text, so no program leads to it",
                version.number()
            )));
        };
        let text = source.text().trim_end_matches('\n');
        if !source.name().starts_with('<') && text.contains("(import \"") {
            console::notify(format_args!(
                "warning: version {} was loaded from {}, and its imports were looked for there",
                version.number(),
                source.name()
            ));
        }
        // Only the first line of a file may name its interpreter.
        let start = text
            .starts_with("#!")
            .then(|| text.find('\n').unwrap_or(text.len()));
        inputs.push(&text[start.unwrap_or(0)..]);
        version = timeline.version(parent)?;
    }
    if version.number() > 0 || !timeline.at(0)?.bindings().is_empty() {
        return Err(Error::host(format!(
            "the file does not hold the inputs that led to its oldest version, {}",
            version.number()
        )));
    }
    inputs.reverse();
    Ok(inputs)
}

/// Writes a file that does not exist yet, and leaves none behind if that fails.
fn write_new(path: &Path, bytes: &[u8]) -> Result<()> {
    let cannot_write = |cause| Error::host(format!("cannot write {}: {cause}", path.display()));
    let mut file = File::create_new(path).map_err(cannot_write)?;
    let written = file.write_all(bytes).and_then(|()| file.sync_all());
    written
        .inspect_err(|_| _ = std::fs::remove_file(path))
        .map_err(cannot_write)
}

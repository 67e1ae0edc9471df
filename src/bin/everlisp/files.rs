//! Reading source files, for the command line and for `import`.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use everlisp::{Error, Result, Source};

/// Maps the canonical path of each file to the path by which it was first read. That path stays the
/// name of its source, so that `import` recognises the file when it is reached by another path.
static SPELLINGS: Mutex<BTreeMap<PathBuf, PathBuf>> = Mutex::new(BTreeMap::new());

/// Reads a file, or standard input for `-`.
pub fn read(path: &Path) -> Result<Source> {
    if path != Path::new("-") {
        return read_file(path);
    }
    let mut bytes = Vec::new();
    std::io::stdin()
        .read_to_end(&mut bytes)
        .map_err(|cause| Error::host(format!("cannot read standard input: {cause}")))?;
    Source::decode("<stdin>", &bytes)
}

fn read_file(path: &Path) -> Result<Source> {
    let mut spellings = SPELLINGS.lock().unwrap_or_else(PoisonError::into_inner);
    Source::read_file(match path.canonicalize() {
        Ok(real) => spellings.entry(real).or_insert_with(|| path.to_owned()),
        Err(_) => path,
    })
}

/// Reads a file for `import`. A path that starts with `./` or `../` is relative to the importing
/// file. Any other is tried in the working directory first, and then beside the importing file.
pub fn import(path: &str, importer: Option<&str>) -> Result<Source> {
    let path = Path::new(path);
    let directory = importer.and_then(|importer| Path::new(importer).parent());
    let beside: PathBuf = directory
        .unwrap_or(Path::new(""))
        .join(path.strip_prefix(".").unwrap_or(path));
    let is_beside =
        path.starts_with(".") || path.starts_with("..") || !path.exists() && beside.exists();
    let path = if is_beside { &beside } else { path };
    // A device or a pipe could go on for ever, or wait for ever.
    if path.exists() && !path.is_file() {
        return Err(Error::host(format!(
            "cannot read {}: it is not a regular file",
            path.display()
        )));
    }
    read_file(path)
}

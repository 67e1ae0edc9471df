//! Timelines and environments on disk. `docs/file-format.md` describes the bytes.

use std::collections::BTreeMap;
use std::fs::{File, Metadata, TryLockError};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use super::Timeline;
use super::history::{self, Entry, Event, History};
use crate::environment::Environment;
use crate::error::{Error, Result, bail, error};
use crate::format::{Decoder, ObjectTable, payload, records};

/// A file that a timeline appends to. It is locked for as long as this exists.
pub(super) struct Log {
    file: File,
    path: PathBuf,
    /// The path in a form that still holds if the process changes its directory.
    absolute_path: PathBuf,
    /// Where the last whole record ends.
    length: u64,
    /// Whether a failed write may have left bytes in the file after `length`.
    has_debris: bool,
    /// Whether the header still names an earlier format than the records that would be added.
    has_old_header: bool,
    table: ObjectTable,
}

pub(super) fn record(event: &Event<'_>, table: &mut ObjectTable) -> Result<Vec<u8>> {
    records::record(&payload(table, |encoder| encoder.event(event))?)
}

impl Log {
    /// Returns once the event is on disk. If it fails, the file holds what it did before.
    pub fn append(&mut self, event: &Event<'_>) -> Result<()> {
        let known = self.table.count();
        let written = record(event, &mut self.table)
            .and_then(|record| self.write(&record).map_err(Error::host));
        written.map_err(|error| {
            self.table.truncate(known);
            error.reworded(|cause| format!("cannot save to {}: {cause}", self.path.display()))
        })
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.check_in_place(self.length)?;
        self.remove_debris()?;
        self.update_header()?;
        let written = self
            .file
            .seek(SeekFrom::Start(self.length))
            .and_then(|_| self.file.write_all(bytes))
            .and_then(|()| self.file.sync_data())
            .and_then(|()| self.check_in_place(self.length + bytes.len() as u64));
        self.has_debris = written.is_err();
        // If this fails too, the next write or the next opening deals with it.
        let _ = self.remove_debris();
        written.map(|()| self.length += bytes.len() as u64)
    }

    /// Fails unless the path still leads to the open file, and that has the expected length. A
    /// write to a file that has lost its name succeeds, but nobody could open the result.
    fn check_in_place(&self, length: u64) -> io::Result<()> {
        let open = self.file.metadata()?;
        let fault = match self.absolute_path.metadata() {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => "removed",
            Ok(named) if !is_same_file(&named, &open) => "replaced",
            _ if open.len() != length && !self.has_debris => "changed by something else",
            named => return named.map(drop),
        };
        Err(io::Error::other(format!(
            "the file has been {fault} since it was opened"
        )))
    }

    /// An earlier release must call the file newer, not damaged, once it has a record of ours.
    fn update_header(&mut self) -> io::Result<()> {
        if self.has_old_header {
            self.file.rewind()?;
            self.file.write_all(&records::header())?;
            self.file.sync_data()?;
            self.has_old_header = false;
        }
        Ok(())
    }

    fn remove_debris(&mut self) -> io::Result<()> {
        if self.has_debris {
            self.file.set_len(self.length)?;
            self.file.sync_data()?;
            self.has_debris = false;
        }
        Ok(())
    }

    /// Lets the object table release what only the dropped versions held. `versions` is how many
    /// were dropped.
    ///
    /// To a run, every cell in the table looks alive. So the dead ones are dropped here from the
    /// current state, and leave the table once the older versions have gone.
    pub fn forget_dropped(&mut self, versions: usize, current: &mut Environment) {
        if self.table.sweep(versions) && versions > 0 {
            let dead = current.state.store.dead_cells(|| self.table.links());
            dead.into_iter()
                .for_each(|id| current.state_mut().drop_cell(id));
        }
    }
}

impl Timeline {
    /// Opens a timeline that lives in a file, or starts one there with `environment` as its first
    /// version.
    ///
    /// An existing file takes only the settings, the host functions, the commands and the types of
    /// object from `environment`, and keeps its own dialect and singletons.
    ///
    /// A last record whose writing was interrupted is moved to a file
    /// beside it, and [`notice`](Self::notice) says so. Any other damage, a newer format, a missing
    /// host function or another writer is an error that leaves the file as it is.
    pub fn open(path: impl AsRef<Path>, environment: Environment) -> Result<Self> {
        let path = path.as_ref();
        Self::open_file(path, environment).map_err(|error| {
            error.reworded(|cause| format!("cannot open {}: {cause}", path.display()))
        })
    }

    fn open_file(path: &Path, environment: Environment) -> Result<Self> {
        let (file, bytes) = lock_and_read(path)?;
        let records = records::records(&bytes)?;
        let (mut timeline, mut table) = match records.payloads[..] {
            [] => (Self::new(environment), ObjectTable::default()),
            _ => Self::decode(&records.payloads, environment)
                .map(|(timeline, decoder)| (timeline, decoder.into_table()))?,
        };
        let start = records
            .payloads
            .is_empty()
            .then(|| timeline.encode(&mut table))
            .transpose()?;
        let torn = bytes.len() - records.length;
        let kept = set_aside(path, &bytes[records.length..]).map_err(|cause| {
            error!(
                Host,
                "its last record is unfinished, and cannot be set aside: {cause}"
            )
        })?;
        let mut log = Log {
            file,
            path: path.to_owned(),
            absolute_path: std::path::absolute(path).map_err(Error::host)?,
            length: records.length as u64,
            has_debris: torn > 0,
            has_old_header: start.is_none() && !bytes.starts_with(&records::header()),
            table,
        };
        match start {
            Some(start) => log.write(&start).and_then(|()| sync_directory(path)),
            None => log.remove_debris(),
        }
        .map_err(Error::host)?;
        timeline.log = Some(log);
        timeline.notice = (torn > 0).then(|| {
            let kept = kept.map_or(String::new(), |kept| {
                format!("; they are in {}", kept.display())
            });
            format!(
                "dropped {torn} bytes of an unfinished last record from {}{kept}",
                path.display()
            )
        });
        Ok(timeline)
    }

    /// What was repaired when the file was opened, for the user to be told.
    pub fn notice(&self) -> Option<&str> {
        self.notice.as_deref()
    }

    /// The whole timeline, as the bytes of a file. It is an error if it holds an opaque host
    /// object.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        self.encode(&mut ObjectTable::default())
    }

    /// Reads the bytes of a file, with the settings and the host functions of `supplier`. The
    /// timeline then lives in memory alone.
    pub fn from_bytes(bytes: &[u8], supplier: Environment) -> Result<Self> {
        let load = || {
            let records = records::records(bytes)?;
            if records.payloads.is_empty() {
                bail!(Host, "it ends before its first version does");
            }
            let timeline = Self::decode(&records.payloads, supplier)?.0;
            let torn = bytes.len() - records.length;
            Ok(Self {
                notice: (torn > 0)
                    .then(|| format!("dropped {torn} bytes of an unfinished last record")),
                ..timeline
            })
        };
        load().map_err(|error: Error| {
            error.reworded(|cause| format!("cannot load the saved state: {cause}"))
        })
    }

    fn decode(payloads: &[&[u8]], supplier: Environment) -> Result<(Self, Decoder)> {
        let mut decoder = Decoder::new(&supplier);
        let history = history::replay(payloads, &mut decoder)?;
        if history.run.is_some() {
            bail!(Host, "it is a saved run, which Run::from_bytes loads");
        }
        Ok((Self::from_history(history, supplier), decoder))
    }

    pub(super) fn from_history(history: History, mut supplier: Environment) -> Self {
        if history.dialect != supplier.dialect() {
            let language = history.dialect.environment().settings.language.clone();
            supplier.settings_mut().language = language;
        }
        Self::from_tree(history.tree, supplier)
    }

    /// All that was added after the oldest version, in an order that rebuilds the tree: a version
    /// comes after those of its parent's idle inputs that came before it, and before the others.
    fn entries(&self) -> Vec<Entry<'_>> {
        let mut entries = Vec::new();
        let mut unwritten: BTreeMap<_, _> = self
            .versions()
            .map(|version| (version.number, (0, &version.idle_inputs[..])))
            .collect();
        for (version, parent) in self
            .versions()
            .filter_map(|version| Some((version, version.parent?)))
        {
            if let Some((written, inputs)) = unwritten.get_mut(&parent) {
                let earlier = &inputs[*written..version.idle_before];
                entries.extend(earlier.iter().map(|input| Entry::Idle(parent, input)));
                *written = version.idle_before;
            }
            entries.push(Entry::Version(version));
        }
        for (number, (written, inputs)) in unwritten {
            entries.extend(
                inputs[written..]
                    .iter()
                    .map(|input| Entry::Idle(number, input)),
            );
        }
        entries
    }

    pub(super) fn encode(&self, table: &mut ObjectTable) -> Result<Vec<u8>> {
        let entries = self.entries();
        let start = self
            .versions()
            .take(1)
            .map(|oldest| Event::Start(self.environment.dialect(), oldest));
        let versions = start.chain(entries.chunks(1).map(Event::Entries));
        // Visiting each fork's last child, the latest forks first, leaves every `redo` as it is
        // now.
        let forks = self
            .tree
            .versions
            .values()
            .rev()
            .filter(|version| version.children.len() > 1);
        let visits = forks
            .filter_map(|fork| fork.last_visited)
            .chain([self.tree.current])
            .filter(|_| self.tree.versions.len() > 1);
        let events = versions
            .chain(self.tags().map(|(name, number)| Event::Tag(name, number)))
            .chain(visits.map(Event::Visit));
        events
            .into_iter()
            .try_fold(records::header(), |mut bytes, event| {
                bytes.append(&mut record(&event, table)?);
                Ok(bytes)
            })
    }
}

impl Environment {
    /// The state, as the bytes of a timeline file with one version. Closures, macros and sharing
    /// are kept, and host functions are named. It is an error if the state holds an opaque host
    /// object.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        Timeline::new(self.clone()).to_bytes()
    }

    /// The current version of a saved timeline or environment, with the settings and the host
    /// functions of `supplier`. Unlike a timeline, it refuses bytes that are cut short.
    pub fn from_bytes(bytes: &[u8], supplier: Self) -> Result<Self> {
        let Timeline {
            mut environment,
            notice,
            ..
        } = Timeline::from_bytes(bytes, supplier)?;
        environment.state_mut().journal = None;
        notice.map_or(Ok(environment), |_| {
            Err(error!(
                Host,
                "cannot load the saved state: it ends in the middle of a record"
            ))
        })
    }
}

/// Keeps bytes that are about to be dropped from a file in a new one beside it, unless they are all
/// zeros.
fn set_aside(path: &Path, bytes: &[u8]) -> io::Result<Option<PathBuf>> {
    if records::is_unwritten(bytes) {
        return Ok(None);
    }
    let mut number = 0;
    loop {
        number += 1;
        let beside = path.with_added_extension(format!("dropped-{number}"));
        match File::create_new(&beside) {
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {}
            created => {
                let mut file = created?;
                file.set_permissions(path.metadata()?.permissions())?;
                file.write_all(bytes)?;
                file.sync_all()?;
                return sync_directory(path).map(|()| Some(beside));
            }
        }
    }
}

#[cfg(unix)]
fn is_same_file(a: &Metadata, b: &Metadata) -> bool {
    use std::os::unix::fs::MetadataExt;
    (a.dev(), a.ino()) == (b.dev(), b.ino())
}

/// The standard library gives files an identity only on Unix.
#[cfg(not(unix))]
fn is_same_file(a: &Metadata, b: &Metadata) -> bool {
    (a.len(), a.created().ok()) == (b.len(), b.created().ok())
}

fn lock_and_read(path: &Path) -> Result<(File, Vec<u8>)> {
    let mut file = File::options()
        .read(true)
        .write(true)
        .create(true)
        .truncate(false)
        .open(path)
        .map_err(Error::host)?;
    if !file.metadata().map_err(Error::host)?.is_file() {
        bail!(Host, "it is not a regular file");
    }
    file.try_lock().map_err(|failure| match failure {
        TryLockError::WouldBlock => error!(Host, "it is in use by another writer"),
        TryLockError::Error(cause) => Error::host(cause),
    })?;
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes).map_err(Error::host)?;
    Ok((file, bytes))
}

/// A new file survives a power cut only once its directory has been written too. Only Unix can ask
/// for that.
fn sync_directory(file: &Path) -> io::Result<()> {
    let directory = file
        .parent()
        .filter(|parent| !parent.as_os_str().is_empty())
        .unwrap_or(Path::new("."));
    if cfg!(unix) {
        File::open(directory)?.sync_all()
    } else {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bounded_timeline_frees_the_cells_that_it_has_saved() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("saved");
        let mut timeline = Timeline::open(&path, Environment::new()).unwrap();
        timeline.set_capacity(3);
        let cycle = "(let ((self ()) (n 0)) (set! self (lambda () self (set! n (+ n 1)))) self)";
        timeline
            .eval(format!("(defun make () {cycle}) (defvar kept (make))"))
            .unwrap();
        for _ in 0..300 {
            timeline
                .eval("(defvar latest (make)) (latest) (kept)")
                .unwrap();
        }
        let cells = timeline.environment.state.store.entries().count();
        assert!(cells < 60, "{cells} cells are left");
        let mut loaded =
            Timeline::from_bytes(&std::fs::read(path).unwrap(), Environment::new()).unwrap();
        for timeline in [&mut timeline, &mut loaded] {
            assert_eq!(
                timeline.eval("(list (kept) (latest))").unwrap().to_string(),
                "(301 2)"
            );
        }
    }
}

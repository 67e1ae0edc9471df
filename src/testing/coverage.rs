//! Which lines and branches have run.

use std::collections::BTreeMap;
use std::fmt::{self, Write};
use std::sync::{Arc, PoisonError};

use crate::bytecode::Code;
use crate::compute::Tally;
use crate::environment::Environment;
use crate::value::IdSet;

/// Counts what runs in the environments that it watches. Clones share their counts.
///
/// ```
/// # use everlisp::{Environment, Source, testing::Coverage};
/// let mut env = Environment::new();
/// let coverage = Coverage::new();
/// coverage.watch(&mut env);
/// env.eval(Source::new("a.sxn", "(defun unused ()\n  (print 1))"))?;
/// assert!(coverage.lcov().contains("DA:1,1\nDA:2,0\n"));
/// # Ok::<(), everlisp::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Coverage(Arc<Tally>);

/// The counts of one source. Each expression is known by its line and its bytes, so that the counts
/// add up if the source was loaded several times.
#[derive(Default)]
struct File {
    expressions: BTreeMap<(usize, usize, usize, usize), u64>,
    branches: BTreeMap<(usize, usize, usize), [u64; 2]>,
}

impl Coverage {
    /// Counts of zero.
    pub fn new() -> Self {
        Self::default()
    }

    /// Counts whatever this environment and its later snapshots evaluate, which makes them several
    /// times slower. It turns reworking off, which would remove code that never runs.
    pub fn watch(&self, environment: &mut Environment) {
        environment.set_rework(false);
        environment.settings_mut().tally = Some(self.0.clone());
    }

    /// The lines and branches of each source that has run, in lcov's format.
    pub fn lcov(&self) -> String {
        let tally = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut files = BTreeMap::<&str, File>::new();
        let mut seen = IdSet::default();
        let codes = tally.values().flat_map(|(code, _)| code.with_descendants());
        for code in codes.filter(|code| seen.insert(code.id)) {
            add(
                &mut files,
                code,
                tally.get(&code.id).map_or(&[], |(_, counts)| counts),
            );
        }
        let mut text = String::new();
        for (name, file) in files.iter().filter(|(name, _)| !name.starts_with('<')) {
            let _ = write!(text, "SF:{name}\n{file}end_of_record\n");
        }
        text
    }
}

fn add<'a>(files: &mut BTreeMap<&'a str, File>, code: &'a Code, counts: &[[u64; 2]]) {
    for (pc, (site, instruction)) in code.sites.iter().zip(&*code.instructions).enumerate() {
        let Some(location) = &site.location else {
            continue;
        };
        let file = files.entry(location.source().name()).or_default();
        let [went_on, jumped] = counts.get(pc).copied().unwrap_or_default();
        let range = location.range();
        if site.is_stop {
            *file
                .expressions
                .entry((location.line(), range.start, range.end, pc))
                .or_default() += went_on + jumped;
        }
        if instruction.is_branch() {
            let ways = file
                .branches
                .entry((location.line(), range.start, pc))
                .or_default();
            *ways = [ways[0] + went_on, ways[1] + jumped];
        }
    }
}

/// The file's records. A line counts as often as its busiest expression.
impl fmt::Display for File {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines = BTreeMap::<usize, u64>::new();
        for ((line, ..), count) in &self.expressions {
            let most = lines.entry(*line).or_default();
            *most = (*most).max(*count);
        }
        for (block, ((line, ..), ways)) in self.branches.iter().enumerate() {
            for (way, count) in ways.iter().enumerate() {
                match ways {
                    [0, 0] => writeln!(f, "BRDA:{line},{block},{way},-")?,
                    _ => writeln!(f, "BRDA:{line},{block},{way},{count}")?,
                }
            }
        }
        let taken = self
            .branches
            .values()
            .flatten()
            .filter(|count| **count > 0)
            .count();
        writeln!(f, "BRF:{}\nBRH:{taken}", 2 * self.branches.len())?;
        for (line, count) in &lines {
            writeln!(f, "DA:{line},{count}")?;
        }
        let hit = lines.values().filter(|count| **count > 0).count();
        writeln!(f, "LF:{}\nLH:{hit}", lines.len())
    }
}

impl fmt::Debug for Coverage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Coverage").finish_non_exhaustive()
    }
}

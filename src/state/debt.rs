//! When cells are collected.
//!
//! A collection visits everything that live cells reach, so it must be rare when that is much.
//! Allocation runs up a debt, and a collection is due once the debt would pay for the work that the
//! last one did. The collector's share of a run's time is then bounded.

/// No collection is worth starting for less allocation than this.
const LEAST_DEBT: u64 = 256 << 10;
/// The allocation that pays for visiting one block in a full collection.
const BYTES_PER_VISIT: u64 = 256;
/// The allocation that pays for visiting one block in a young collection. That one comes at the end
/// of a run, and looks only at the cells that the run has assigned.
const BYTES_PER_YOUNG_VISIT: u64 = 16;

/// The allocation that counts towards the next collection. It carries over from one evaluation to
/// the next, so that many short ones add up.
#[derive(Clone, Copy, Default)]
pub(crate) struct Debt {
    /// The bytes allocated since the last collection.
    allocated: u64,
    /// How many live blocks that collection visited.
    last_work: u64,
}

impl Debt {
    /// The empty debt that follows a collection that visited `work` live blocks.
    pub(super) fn after_collection(work: usize) -> Self {
        Self {
            allocated: 0,
            last_work: work as u64,
        }
    }

    pub(super) fn add(&mut self, allocated: u64) {
        self.allocated += allocated;
    }

    pub(super) fn is_due(self) -> bool {
        self.allocated >= LEAST_DEBT.max(self.last_work * BYTES_PER_VISIT)
    }

    /// How many blocks the collector may visit at the end of a run that allocated `allocated`
    /// bytes.
    pub(super) fn young_budget(self, allocated: u64) -> usize {
        let credit = allocated + self.allocated.min(LEAST_DEBT / 16);
        usize::try_from(credit / BYTES_PER_YOUNG_VISIT).unwrap_or(usize::MAX)
    }
}

//! Counting steps and memory.
//!
//! Checking every limit at every step would be slow. So a run is divided into slices, and the
//! machine pays for a step by decrementing `fuel`, the steps left in the slice. It looks at
//! anything else only when the fuel runs out. Whatever needs attention sooner (a pause, the step
//! limit, a measurement of memory) shortens the slice, so it gets attention at the same step
//! however the run was sliced.
//!
//! ```text
//!   0                     steps()           slice_end
//!   |------- taken -------|------ fuel -----|
//! ```
//!
//! Memory is counted as it is allocated and never as it is freed, since a free can depend on other
//! threads. When enough has been allocated that the limit could have been passed, the machine
//! measures what is alive.

use std::collections::HashSet;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::{Interrupt, Limits};
use crate::error::{Result, bail};

/// The most steps in a slice, and so between two checks of the interrupt.
const SLICE: u64 = 1 << 14;
/// Bytes allocated between two rounds of the machine's housekeeping.
const HOUSEKEEPING_BYTES: u64 = 256 << 10;
/// Copying or scanning this many bytes counts as one step.
const BYTES_PER_STEP: usize = 64;
/// Of the bytes that changes to collections may copy, one in so many is thought to be copied.
const COPIED_SHARE: u64 = 64;
/// What the interner spends on a name besides its two copies of the text.
const NAME_OVERHEAD: usize = 64;
/// What the names that programs make may take in all, under a memory limit that is no higher.
const LEAST_NAME_CEILING: usize = 128 << 20;

/// What one evaluation has spent of its [`Limits`].
#[derive(Clone)]
pub(crate) struct Meter {
    pub limits: Limits,
    pub interrupt: Option<Interrupt>,
    /// Steps left in this slice.
    pub fuel: u64,
    /// What [`steps`](Self::steps) will be when the fuel runs out.
    slice_end: u64,
    /// Steps charged for work that a run cannot pause in.
    work: u64,
    /// The most that [`spent`](Self::spent) may come to: the step limit, from the last renewal on.
    ceiling: u64,
    nesting: usize,
    /// The bytes allocated so far. Freeing memory does not lower it.
    allocated: u64,
    /// The part of `allocated` that changes to collections may or may not have copied.
    copied: u64,
    /// The part of `allocated` that [`take_allocation`](Self::take_allocation) has given out.
    reported: u64,
    /// Housekeeping is due once `allocated` passes this.
    housekeeping_at: u64,
    /// Live memory must be measured once `allocated` passes this.
    measure_at: u64,
    /// Bytes that stay in use where a measurement cannot see them.
    pub held: usize,
    /// The symbols that this run made from strings.
    names: Option<HashSet<u64>>,
    /// The bytes that the interner keeps for those symbols.
    name_bytes: usize,
}

impl Meter {
    #[inline]
    pub fn new(limits: Limits, interrupt: Option<Interrupt>) -> Self {
        let measure_at = limits.memory as u64;
        Self {
            limits,
            interrupt,
            fuel: 0,
            slice_end: 0,
            work: 0,
            ceiling: limits.steps,
            nesting: 0,
            allocated: 0,
            copied: 0,
            reported: 0,
            housekeeping_at: measure_at.min(HOUSEKEEPING_BYTES),
            measure_at,
            held: 0,
            names: None,
            name_bytes: 0,
        }
    }

    /// Starts on a fresh budget.
    #[inline]
    pub fn restart(&mut self) {
        *self = Self::new(self.limits, self.interrupt.take());
    }

    /// The calls and turns of loops so far: the steps between which a run can pause.
    #[inline]
    pub fn steps(&self) -> u64 {
        self.slice_end - self.fuel
    }

    /// Everything that counts against the step limit.
    pub fn spent(&self) -> u64 {
        self.steps().saturating_add(self.work)
    }

    /// Allows the step limit's worth of steps from now on.
    pub fn renew(&mut self) {
        self.ceiling = self.spent().saturating_add(self.limits.steps);
    }

    /// The steps, the work, and how much of the two came before the last renewal.
    pub fn counters(&self) -> [u64; 3] {
        [
            self.steps(),
            self.work,
            self.ceiling.saturating_sub(self.limits.steps),
        ]
    }

    /// Goes on from the [counters](Self::counters) of another meter, whose limits may have
    /// differed. What that run had allocated is not known, so a measurement is due at once.
    pub fn set_counters(&mut self, counters: [u64; 3]) {
        // No sum of counters that were forged can then overflow.
        let [steps, work, renewed_at] = counters.map(|count| count.min(1 << 60));
        self.fuel = 0;
        self.slice_end = steps;
        self.work = work;
        self.allocated = 1;
        self.measure_at = 0;
        self.housekeeping_at = 0;
        self.ceiling = renewed_at
            .min(steps + work)
            .saturating_add(self.limits.steps);
    }

    /// Starts a slice that ends at step `until` at the latest, which must lie ahead.
    pub fn refuel(&mut self, until: u64) -> Result<()> {
        self.poll()?;
        let steps = self.steps();
        let left = self.ceiling.saturating_sub(self.spent());
        if left == 0 {
            return Err(self.limits.too_many_steps());
        }
        self.fuel = SLICE.min(left).min(until - steps);
        self.slice_end = steps + self.fuel;
        Ok(())
    }

    /// Gives up the remaining fuel, so that the machine stops for its checks at the next step.
    #[inline]
    pub fn end_slice(&mut self) {
        self.slice_end -= self.fuel;
        self.fuel = 0;
    }

    /// Counts a step that no instruction has taken.
    pub fn add_step(&mut self) {
        self.end_slice();
        self.slice_end += 1;
    }

    /// Reclassifies the steps taken since step `start` as work, because the run could not pause in
    /// them. They still count against the step limit.
    #[inline]
    pub fn rebook_since(&mut self, start: u64) {
        self.end_slice();
        self.work += self.slice_end - start;
        self.slice_end = start;
    }

    /// Pays for work that is about to be done.
    #[inline]
    pub fn charge(&mut self, steps: usize) -> Result<()> {
        self.work = self.work.saturating_add(steps as u64);
        if self.slice_end.saturating_add(self.work) > self.ceiling {
            self.end_slice();
            if self.spent() > self.ceiling {
                return Err(self.limits.too_many_steps());
            }
        }
        self.poll()
    }

    /// Pays for scanning text.
    #[inline]
    pub fn scan(&mut self, bytes: usize) -> Result<()> {
        self.charge(bytes / BYTES_PER_STEP)
    }

    /// Whether scanning so many bytes costs no step.
    #[inline(always)]
    pub fn is_free_to_scan(bytes: usize) -> bool {
        bytes < BYTES_PER_STEP
    }

    /// Fails if the run has been interrupted.
    #[inline]
    pub fn poll(&self) -> Result<()> {
        if self.interrupt.as_ref().is_some_and(Interrupt::is_triggered) {
            bail!(Limit, "interrupted");
        }
        Ok(())
    }

    /// Counts a small allocation of a fixed size.
    #[inline]
    pub fn count(&mut self, bytes: usize) {
        self.allocated += bytes as u64;
        if self.needs_housekeeping() {
            self.end_slice();
        }
    }

    /// Counts what a change to a collection allocates if the collection is shared.
    ///
    /// The memory limit has to assume that it was. But most such changes are made in place, so only
    /// a small share is reported to the collector of cells, which would otherwise run far too
    /// often.
    #[inline(always)]
    pub fn count_copy(&mut self, bytes: usize) {
        self.count_copy_far_from_measuring(bytes);
        self.count(0);
    }

    /// Does what [`count_copy`](Self::count_copy) does, but leaves housekeeping to the next
    /// occasion.
    #[inline(always)]
    pub fn count_copy_far_from_measuring(&mut self, bytes: usize) {
        self.allocated += bytes as u64;
        self.copied += bytes as u64;
    }

    /// Pays for an allocation that is about to be made. Between two measurements, no more than the
    /// limit can be reserved on top of what was still free.
    #[inline]
    pub fn reserve(&mut self, bytes: usize) -> Result<()> {
        self.afford(bytes)?;
        self.count(bytes);
        if self.allocated.saturating_sub(self.measure_at) > self.limits.memory as u64 {
            return Err(self.limits.too_much_memory());
        }
        self.scan(bytes)
    }

    /// Pays for `count` allocations of `size` bytes each.
    #[inline]
    pub fn reserve_each(&mut self, count: usize, size: usize) -> Result<()> {
        self.reserve(count.saturating_mul(size))
    }

    /// Pays for memory that stays in use until [`held`](Self::held) is lowered again.
    pub fn hold(&mut self, bytes: usize) -> Result<()> {
        self.held = self.held.saturating_add(bytes);
        self.afford(bytes)?;
        self.count(bytes);
        self.charge(1)
    }

    /// Refuses a size that could not fit even if everything else were garbage.
    #[inline]
    pub fn afford(&self, bytes: usize) -> Result<()> {
        let limit = self.limits.memory.min(isize::MAX as usize / 2);
        if bytes
            .saturating_add(self.held)
            .saturating_add(self.name_bytes)
            > limit
        {
            return Err(self.limits.too_much_memory());
        }
        Ok(())
    }

    /// Counts a name that the process is about to intern for good against the ceiling that all its
    /// programs share.
    pub fn claim_room_for_name(&self, length: usize) -> Result<()> {
        static CLAIMED: AtomicUsize = AtomicUsize::new(0);
        let ceiling = LEAST_NAME_CEILING.max(self.limits.memory);
        let claim = |claimed: usize| {
            claimed
                .checked_add(2 * length + NAME_OVERHEAD)
                .filter(|total| *total <= ceiling)
        };
        if CLAIMED.fetch_update(Relaxed, Relaxed, claim).is_err() {
            bail!(
                Limit,
                "the names that programs have made fill the {ceiling} bytes that this process \
                 has for them; use strings or gensym, or raise the memory limit above that"
            );
        }
        Ok(())
    }

    /// Pays for a symbol made from a string. Each symbol is charged once in a run, even if the
    /// process had interned it already, so that the cost does not depend on other runs.
    pub fn name(&mut self, symbol: u64, length: usize) -> Result<()> {
        if self.names.get_or_insert_default().insert(symbol) {
            let bytes = 2 * length + NAME_OVERHEAD;
            self.reserve(bytes)?;
            self.name_bytes += bytes;
        }
        Ok(())
    }

    /// The bytes that are thought to have been allocated since this was last asked.
    #[inline]
    pub fn take_allocation(&mut self) -> u64 {
        let likely = self.allocated - self.copied + self.copied / COPIED_SHARE;
        likely - std::mem::replace(&mut self.reported, likely)
    }

    pub fn allocated(&self) -> u64 {
        self.allocated
    }

    #[inline]
    pub fn needs_housekeeping(&self) -> bool {
        self.allocated > self.housekeeping_at
    }

    pub fn needs_measuring(&self) -> bool {
        self.allocated > self.measure_at
    }

    /// Whether so many more bytes and a few changes to collections cannot make a measurement due. A
    /// fusion applies only then, so that memory is measured at the same instruction whether or not
    /// fusions are used.
    #[inline(always)]
    pub fn is_far_from_measuring(&self, bytes: u64) -> bool {
        self.allocated + bytes + (128 << 10) < self.measure_at
    }

    /// Records a measurement of live memory, and fails if it is over the limit. The next one is due
    /// after at least an eighth of the limit has been allocated, so that a run close to its limit
    /// does not spend its time measuring.
    pub fn measured(&mut self, live: usize) -> Result<()> {
        self.afford(live)?;
        let free = self.limits.memory - (live + self.held + self.name_bytes);
        self.measure_at = self
            .allocated
            .saturating_add(free.max(self.limits.memory / 8) as u64);
        Ok(())
    }

    pub fn housekeeping_done(&mut self) {
        self.housekeeping_at = self.measure_at.min(self.allocated + HOUSEKEEPING_BYTES);
    }

    /// Enters one level of nesting, which [`leave`](Self::leave) must end if this succeeds.
    pub fn enter(&mut self) -> Result<()> {
        if self.nesting >= self.limits.nesting {
            return Err(self.limits.too_nested());
        }
        self.nesting += 1;
        Ok(())
    }

    pub fn nesting(&self) -> usize {
        self.nesting
    }

    /// Ends the levels that a panic has skipped the ends of.
    pub fn leave_until(&mut self, nesting: usize) {
        self.nesting = nesting;
    }

    pub fn leave(&mut self) {
        self.nesting -= 1;
    }
}

/// What a pointer or a count is charged as, on any platform.
pub(crate) const WORD: usize = 8;

/// The bytes that a `T` on the heap is charged as, with its reference count. It is a fixed number,
/// because steps are charged by it, and they must not depend on the width of a pointer.
pub(crate) const fn charged_size<T>(bytes: usize) -> usize {
    assert!(size_of::<T>() + size_of::<usize>() <= bytes);
    bytes
}

/// Runs one level of a recursion over code, on a new stack segment if the thread's stack is nearly
/// used up. The nesting limit bounds such recursion, but a host may set it to anything and run on
/// any thread.
#[inline]
pub(crate) fn with_stack<T>(level: impl FnOnce() -> T) -> T {
    // This must hold any one level, and an unoptimised hot loop has a large frame.
    const RESERVE: usize = if cfg!(debug_assertions) {
        256 << 10
    } else {
        100 << 10
    };
    stacker::maybe_grow(RESERVE, 2 << 20, level)
}

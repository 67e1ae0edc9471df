//! The copies of a machine that a replay can start from.
//!
//! More checkpoints make going back quicker, but hold more memory, and the length of a run is not
//! known in advance. So they start close together. Whenever they become too many or too large,
//! every other one is dropped and the spacing doubles.

use crate::compute::{Activity, Machine};

pub(super) const FIRST_SPACING: u64 = 16_384;
const MOST_CHECKPOINTS: usize = 512;
/// Checkpoints are thinned out when they are thought to hold more than this, as long as a few
/// remain.
const MOST_BYTES: usize = 384 << 20;
const FEWEST_CHECKPOINTS: usize = 4;
/// Finding out how much data is alive costs time, so it is done at only one checkpoint in so many.
const SURVEY_INTERVAL: usize = 16;

/// The checkpoints of one recording. Each stands at the beginning of a step.
pub(super) struct Checkpoints {
    all: Vec<Checkpoint>,
    /// An extra checkpoint shortly before the step that was last sought. From there, going back a
    /// little is quick however far apart the others are.
    near: Option<Machine>,
    spacing: u64,
    taken: usize,
    live_bytes: usize,
}

#[derive(Clone)]
struct Checkpoint {
    machine: Machine,
    /// What the run did since the checkpoint before.
    activity: Activity,
    /// Whether no replay leads here, because the machine was changed from outside.
    is_changed: bool,
    stack_bytes: usize,
    live_bytes: usize,
}

/// The stretch between two checkpoints.
pub(super) struct Interval<'a> {
    pub start: &'a Machine,
    pub end: &'a Machine,
    pub activity: &'a Activity,
}

fn packed(machine: &Machine) -> Machine {
    let mut copy = machine.clone();
    copy.set_traps(None);
    copy.pack();
    copy
}

impl Checkpoints {
    pub fn new(start: &mut Machine) -> Self {
        let mut checkpoints = Self {
            all: Vec::new(),
            near: None,
            spacing: FIRST_SPACING,
            taken: 0,
            live_bytes: 0,
        };
        checkpoints.push(start, false);
        checkpoints
    }

    /// The checkpoints of a branch that begins with a machine that was changed from outside.
    pub fn branch(&self, changed: &mut Machine) -> Self {
        let earlier = self.all[..self.count_up_to(changed.meter.steps() - 1)].to_vec();
        let mut branch = Self {
            all: earlier,
            near: None,
            ..*self
        };
        branch.push(changed, true);
        branch
    }

    fn last(&self) -> &Checkpoint {
        &self.all[self.all.len() - 1]
    }

    fn count_up_to(&self, step: u64) -> usize {
        self.all
            .partition_point(|checkpoint| checkpoint.machine.meter.steps() <= step)
            .max(1)
    }

    /// The step at which the next checkpoint should be taken. A deep stack is dear to copy, so it
    /// widens the gap to at least one step for every eight bytes.
    pub fn due(&self) -> u64 {
        self.last().machine.meter.steps() + self.spacing.max(self.last().stack_bytes as u64 / 8)
    }

    /// Gives the latest checkpoint that is not after `step`. It is packed.
    pub fn before(&self, step: u64) -> &Machine {
        let spaced = &self.all[self.count_up_to(step) - 1].machine;
        self.near
            .as_ref()
            .filter(|near| (spaced.meter.steps()..=step).contains(&near.meter.steps()))
            .unwrap_or(spaced)
    }

    /// The interval that a step begins in, unless that lies after the last checkpoint.
    pub fn around(&self, step: u64) -> Option<Interval<'_>> {
        let count = self.count_up_to(step);
        let end = self.all.get(count)?;
        Some(Interval {
            start: &self.all[count - 1].machine,
            end: &end.machine,
            activity: &end.activity,
        })
    }

    pub fn keep_near(&mut self, machine: &Machine) {
        self.near = Some(packed(machine));
    }

    fn push(&mut self, machine: &mut Machine, is_changed: bool) {
        // Checkpoints share the store, but each would copy the cache of cells.
        machine.state.write_back_cells();
        let activity = machine.take_activity();
        let machine = packed(machine);
        self.all.push(Checkpoint {
            activity: if is_changed {
                Activity::unknown()
            } else {
                activity
            },
            is_changed,
            stack_bytes: machine.footprint(),
            live_bytes: self.live_bytes,
            machine,
        });
    }

    pub fn take(&mut self, machine: &mut Machine) {
        let allocated = machine
            .meter
            .allocated()
            .saturating_sub(self.last().machine.meter.allocated()) as usize;
        if self.taken.is_multiple_of(SURVEY_INTERVAL) {
            self.live_bytes = machine.reach(allocated.saturating_mul(2).min(MOST_BYTES));
        }
        self.taken += 1;
        self.push(machine, false);
        // With an odd number, both the first and the last stay.
        let is_crowded = self.all.len() > MOST_CHECKPOINTS
            || self.all.len() > FEWEST_CHECKPOINTS && self.bytes() > MOST_BYTES;
        if is_crowded && self.all.len() % 2 == 1 {
            self.thin_out();
        }
    }

    fn thin_out(&mut self) {
        let mut dropped = Activity::default();
        for (index, mut checkpoint) in std::mem::take(&mut self.all).into_iter().enumerate() {
            checkpoint.activity.add(&std::mem::take(&mut dropped));
            if index % 2 == 0 || checkpoint.is_changed {
                self.all.push(checkpoint);
            } else {
                dropped = checkpoint.activity;
            }
        }
        self.spacing *= 2;
    }

    /// Estimates the memory that the checkpoints hold. Each holds its own stack, and whatever was
    /// allocated since the one before and is still alive; older data is shared.
    fn bytes(&self) -> usize {
        let made = |pair: &[Checkpoint]| {
            pair[1]
                .machine
                .meter
                .allocated()
                .saturating_sub(pair[0].machine.meter.allocated()) as usize
        };
        self.all
            .windows(2)
            .map(|pair| pair[1].stack_bytes + made(pair).min(pair[1].live_bytes))
            .sum()
    }
}

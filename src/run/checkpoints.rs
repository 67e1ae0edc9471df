//! The copies of a machine that a replay can start from.
//!
//! More checkpoints make going back quicker, but hold more memory, and the length of a run is not
//! known in advance. So they start close together. Whenever they become too many or too large,
//! every other one is dropped and the spacing doubles.

use crate::compute::Machine;

pub(super) const FIRST_SPACING: u64 = 16_384;
const MOST_CHECKPOINTS: usize = 512;
/// Checkpoints are thinned out when they are thought to hold more than this, as long as a few
/// remain.
const MOST_BYTES: usize = 96 << 20;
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

struct Checkpoint {
    machine: Machine,
    stack_bytes: usize,
    live_bytes: usize,
}

impl Checkpoints {
    pub fn new(start: &Machine) -> Self {
        let first = Checkpoint {
            machine: start.clone(),
            stack_bytes: 0,
            live_bytes: 0,
        };
        Self {
            all: vec![first],
            near: None,
            spacing: FIRST_SPACING,
            taken: 0,
            live_bytes: 0,
        }
    }

    pub fn spacing(&self) -> u64 {
        self.spacing
    }

    fn last(&self) -> &Checkpoint {
        &self.all[self.all.len() - 1]
    }

    /// The step at which the next checkpoint should be taken. A deep stack is dear to copy, so it
    /// widens the gap to at least one step for every eight bytes.
    pub fn due(&self) -> u64 {
        self.last().machine.meter.steps() + self.spacing.max(self.last().stack_bytes as u64 / 8)
    }

    /// Gives the latest checkpoint that is not after `step`.
    pub fn before(&self, step: u64) -> &Machine {
        let spaced = &self.all[self
            .all
            .partition_point(|checkpoint| checkpoint.machine.meter.steps() <= step)
            .max(1)
            - 1]
        .machine;
        self.near
            .as_ref()
            .filter(|near| (spaced.meter.steps()..=step).contains(&near.meter.steps()))
            .unwrap_or(spaced)
    }

    pub fn keep_near(&mut self, machine: &Machine) {
        self.near = Some(machine.clone());
    }

    pub fn take(&mut self, machine: &Machine) {
        let allocated = machine
            .meter
            .allocated()
            .saturating_sub(self.last().machine.meter.allocated()) as usize;
        if self.taken.is_multiple_of(SURVEY_INTERVAL) {
            self.live_bytes = machine.reach((2 * allocated).min(MOST_BYTES));
        }
        self.taken += 1;
        self.all.push(Checkpoint {
            machine: machine.clone(),
            stack_bytes: machine.footprint(),
            live_bytes: self.live_bytes,
        });
        if self.all.len() > MOST_CHECKPOINTS
            || self.all.len() > FEWEST_CHECKPOINTS && self.bytes() > MOST_BYTES
        {
            let mut is_kept = false;
            self.all.retain(|_| {
                is_kept = !is_kept;
                is_kept
            });
            self.spacing *= 2;
        }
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

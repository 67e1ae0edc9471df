//! Watching a run instruction by instruction, for the fuzzer and for coverage.
//!
//! Code is never instrumented. An observed run goes through a loop of its own, which looks at each
//! instruction and then has the machine run just that one. So other runs pay nothing.

use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};

use triomphe::Arc;

use super::call_stack::Position;
use super::dispatch::Exit;
use super::likeness::{self, Likeness};
use super::{Machine, Outcome};
use crate::bytecode::{Code, Instruction as I};
use crate::choices::Random;
use crate::error::Result;
use crate::value::{Action, Builtin, IdMap, IdSet, Value};

/// The most comparisons and features that are kept between two looks of the fuzzer.
const MOST_COMPARISONS: usize = 64;
const MOST_FEATURES: usize = 4_096;

/// Something that a case has done, as a hash. A case with a new feature is worth keeping.
pub(crate) type Feature = u64;

/// What a case has done since the fuzzer last looked.
#[derive(Clone, Default)]
pub(crate) struct Observations {
    pub features: Vec<Feature>,
    /// The ways that branches have gone for the first time in this action.
    pub branches: Vec<Feature>,
    /// The innermost parts at which the operands of the latest comparisons differ.
    pub comparisons: VecDeque<(Value, Value)>,
    /// The latest operands that were no numbers. The words in them are worth trying.
    pub operands: VecDeque<Value>,
    /// How often each way of each branch has been taken in this action.
    counts: IdMap<Feature, u32>,
    seen: IdSet<Feature>,
}

/// For each code by its identity, how often each instruction went on to the next and how often it
/// jumped.
pub(crate) type Tally = Mutex<IdMap<u64, (Arc<Code>, Vec<[u64; 2]>)>>;

pub(crate) fn mix(a: u64, b: u64) -> Feature {
    Random(a.rotate_left(29) ^ Random(b).next()).next()
}

impl Observations {
    /// Counts start afresh with each action. Otherwise a longer series would look new by its
    /// length alone.
    pub(super) fn begin_action(&mut self) {
        self.counts.clear();
    }

    /// Forgets what the fuzzer has looked at.
    pub fn clear(&mut self) {
        self.features.clear();
        self.branches.clear();
        self.seen.clear();
    }

    fn add(&mut self, feature: Feature) {
        if self.features.len() < MOST_FEATURES && self.seen.insert(feature) {
            self.features.push(feature);
        }
    }

    /// Each of the first 32 turns of a loop is a feature, and after that each doubling.
    fn branch(&mut self, way: Feature) {
        let count = self.counts.entry(way).or_default();
        *count = count.saturating_add(1);
        let count = *count;
        if count == 1 && self.branches.len() < MOST_FEATURES {
            self.branches.push(way);
        }
        if count <= 32 || count.is_power_of_two() {
            self.add(mix(way, count.into()));
        }
    }

    /// Operands that are closer than any before are a feature, so the search can home in.
    fn compare(&mut self, site: Feature, a: &Value, b: &Value) {
        for operand in [a, b] {
            if operand.is_counted() || operand.to_symbol().is_some() {
                keep_latest(&mut self.operands, operand.clone());
            }
        }
        let Some(Likeness {
            closeness,
            difference,
        }) = likeness::of(a, b)
        else {
            return;
        };
        self.add(mix(!site, closeness));
        if let Some(difference) = difference {
            keep_latest(&mut self.comparisons, difference);
        }
    }
}

fn keep_latest<T>(latest: &mut VecDeque<T>, new: T) {
    if latest.len() == MOST_COMPARISONS {
        latest.pop_front();
    }
    latest.push_back(new);
}

/// Identifies an instruction by its place in the source. Unlike the identity of its code, that is
/// the same each time that `eval` compiles it.
fn site_of(code: &Code, pc: usize) -> Feature {
    let location = code.sites.get(pc).and_then(|site| site.location.as_ref());
    let place = location.map_or(0, |location| {
        (location.source().text().len() as u64) << 32 | location.range().start as u64
    });
    mix(place, pc as u64)
}

/// Whether a builtin looks for a likeness between its first two arguments. Any that is given two
/// strings may, as `starts-with?` and `split` do.
fn compares(builtin: &Builtin, a: &Value, b: &Value) -> bool {
    const NAMES: [&str; 15] = [
        "=",
        "==",
        "!=",
        "equal?",
        "eq?",
        "<",
        "<=",
        ">",
        ">=",
        "compare",
        "member",
        "map-get",
        "map-has?",
        "index-of",
        "contains?",
    ];
    matches!(builtin.action, Action::Pure(_))
        && (a.as_text().is_some() && b.as_text().is_some() || NAMES.contains(&builtin.name()))
}

impl I {
    /// Whether this is a test that the source has, and not a fusion or a plain jump.
    pub(crate) fn is_branch(mut self) -> bool {
        use I::{Enter, Fit, IfMultiple, Jump, Loop};
        self.target_mut().is_some()
            && !matches!(
                self,
                Jump { .. } | Loop { .. } | Fit { .. } | IfMultiple { .. } | Enter { .. }
            )
    }
}

impl Machine {
    pub(super) fn is_observed(&self) -> bool {
        self.settings.tally.is_some()
            || self
                .case
                .as_ref()
                .is_some_and(|case| case.observations.is_some())
    }

    fn observations(&mut self) -> Option<&mut Observations> {
        self.case.as_mut()?.observations.as_mut()
    }

    /// Does what [`run_above`](Self::run_above) does, and observes each instruction.
    #[inline(never)]
    pub(super) fn run_observed(&mut self, floor: usize, until: u64) -> Result<Outcome> {
        loop {
            let at = self.calls.at();
            let code = self.calls.code();
            let instruction = code.instructions[at.pc as usize];
            let tallied = self.settings.tally.is_some().then(|| code.clone());
            let operands = self.operands(instruction);
            let is_notable = at.pc == 0 || operands.is_some() || instruction.is_branch();
            let site = is_notable.then(|| site_of(code, at.pc as usize));

            let exit = self.dispatch_one();
            let has_run = !matches!(exit, Exit::OutOfFuel);
            let outcome = self.handle_exit(exit, until);
            let jumped = instruction.is_branch() && self.calls.at().pc != at.pc + 1;
            if has_run && let Some(code) = tallied {
                self.tally(code, at, jumped);
            }
            if has_run
                && let Some(site) = site
                && let Some(observations) = self.observations()
            {
                observations.branch(site ^ u64::from(jumped));
                operands.inspect(|(a, b)| observations.compare(site, a, b));
            }
            match outcome {
                Ok(None) => {}
                Ok(Some(outcome)) => return Ok(outcome),
                Err(error) => self.recover(error, floor)?,
            }
        }
    }

    /// The two values that an instruction is about to compare.
    fn operands(&self, instruction: I) -> Option<(Value, Value)> {
        let get = |register| self.calls.get(register).clone();
        let (builtin, first) = match instruction {
            I::IfEqual { a, b, .. }
            | I::IfIdentical { a, b, .. }
            | I::IfLess { a, b, .. }
            | I::IfGreater { a, b, .. } => {
                return Some((get(a), get(b)));
            }
            I::IfEqualInt { a, b, .. }
            | I::IfLessInt { a, b, .. }
            | I::IfGreaterInt { a, b, .. } => {
                return Some((get(a), b.into()));
            }
            I::CallPure {
                first,
                count: 2..,
                builtin,
            } => (builtin, first),
            I::CallGlobal {
                first,
                count: 2..,
                name,
            }
            | I::TailCallGlobal {
                first,
                count: 2..,
                name,
            } => {
                let cached = self.state.globals.get(name, self.calls.code().home_id);
                let builtin =
                    cached.map_or_else(|| self.state.global(name)?.builtin(), Value::builtin);
                (builtin?, first)
            }
            _ => return None,
        };
        compares(builtin, self.calls.get(first), self.calls.get(first + 1))
            .then(|| (get(first), get(first + 1)))
    }

    fn tally(&self, code: Arc<Code>, at: Position, jumped: bool) {
        if let Some(tally) = &self.settings.tally {
            let mut tally = tally.lock().unwrap_or_else(PoisonError::into_inner);
            let length = code.instructions.len();
            let (_, counts) = tally
                .entry(code.id)
                .or_insert_with(|| (code, vec![[0; 2]; length]));
            counts[at.pc as usize][usize::from(jumped)] += 1;
        }
    }

    /// Runs `notice`.
    pub fn notice(&mut self, value: &Value) {
        let Some(at) = self.calls.calling_position().filter(|_| self.is_observed()) else {
            return;
        };
        let site = site_of(self.calls.code_at(at), at.current());
        if let Some(observations) = self.observations() {
            observations.add(mix(site, likeness::hash(value)));
        }
    }
}

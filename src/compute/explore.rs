//! `explore`, which runs a generated series of actions and checks an invariant after each.
//!
//! Like `map`, it is a routine with a guard, so the run can pause in it, the debugger can step
//! through it, and the fuzzer can clone the machine between two actions. The routine's one
//! instruction does the next thing each time that it runs, and every call returns to it:
//!
//! ```text
//!   .--> Choosing --> Acting --> Checking --.
//!   |                   |                   |
//!   |<-- assume fails --'                   |
//!   '---------------------------------------'
//! ```
//!
//! An action runs in a transaction, which is what undoes it when an `assume` fails.

use super::call_stack::Mark;
use super::calls::CallKind;
use super::guards::Guard;
use super::routines::Routine;
use super::{Machine, internal_error};
use crate::bytecode::Register;
use crate::choices::{Domain, ITEM, Kind, Series};
use crate::error::{ErrorDetail, Result, error};
use crate::value::Value;

/// The register that gets the result of each call.
const RESULT: Register = 1;
/// An exploration ends when so many actions in a row have been rejected.
const MOST_REJECTIONS: usize = 100;

#[derive(Clone)]
pub(crate) struct Exploration {
    /// The name and the function of each action.
    actions: std::sync::Arc<[(Value, Value)]>,
    invariant: Value,
    series: Series,
    /// The actions that chance picks from, some of them several times. Each case favours others,
    /// so that one action does not always undo what another has built up.
    favoured: Vec<usize>,
    phase: Phase,
    rejections: usize,
}

#[derive(Clone, Copy)]
enum Phase {
    Choosing,
    /// Says where the routine is, and how many choices and lines of the report came before.
    Acting {
        mark: Mark,
        choices: usize,
        shown: usize,
    },
    Checking,
}

impl Exploration {
    pub fn new(actions: Vec<(Value, Value)>, invariant: Value, most: usize) -> Self {
        Self {
            actions: actions.into(),
            invariant,
            series: Series {
                count: 0,
                longest: most,
                planned: 0,
            },
            favoured: Vec::new(),
            phase: Phase::Choosing,
            rejections: 0,
        }
    }

    pub(super) fn values(&self) -> impl Iterator<Item = &Value> {
        self.actions
            .iter()
            .map(|(_, function)| function)
            .chain([&self.invariant])
    }
}

impl Machine {
    pub(super) fn start_exploration(
        &mut self,
        exploration: Box<Exploration>,
        first: Register,
    ) -> Result<()> {
        self.guards
            .push(Guard::Exploration(exploration), &mut self.meter);
        self.enter_routine(Routine::Explore, first)?;
        self.plan_actions(false)
    }

    fn exploration(&mut self) -> Result<(&mut Exploration, &mut super::Case)> {
        match (self.guards.innermost(), &mut self.case) {
            (Some(Guard::Exploration(exploration)), Some(case)) => Ok((exploration, case)),
            _ => Err(internal_error("no exploration is in progress")),
        }
    }

    /// Lets chance decide how many more actions the exploration runs, and which it favours. The
    /// machine must stand between two actions.
    pub fn plan_actions(&mut self, prefers_few: bool) -> Result<()> {
        let (exploration, case) = self.exploration()?;
        let Some(random) = case.choices.chance() else {
            return Ok(());
        };
        let series = &mut exploration.series;
        series.planned = match random.below(64) {
            1.. if prefers_few => series.count + 1 + random.geometric(1),
            0..40 => series.longest,
            _ => series.count + 1 + random.below((series.longest - series.count).max(1)),
        };
        let is_even = random.one_in(2);
        exploration.favoured.clear();
        for action in 0..exploration.actions.len() {
            let weight = if is_even {
                1
            } else {
                [0, 1, 2, 8][random.below(4)]
            };
            exploration
                .favoured
                .extend(std::iter::repeat_n(action, weight));
        }
        Ok(())
    }

    /// Whether the exploration that the machine stands in can run another action.
    pub fn has_room_for_action(&mut self) -> bool {
        let series = self
            .exploration()
            .map(|(exploration, _)| &exploration.series);
        series.is_ok_and(|series| series.count < series.longest)
    }

    /// Runs the `Explore` instruction.
    pub(super) fn explore(&mut self) -> Result<()> {
        if self
            .guards
            .innermost()
            .is_some_and(|guard| guard.is_transaction())
        {
            self.guards.leave(&mut self.calls, &mut self.state);
        }
        let result = self.calls.register(RESULT).take();
        self.calls.jump(0);
        let (exploration, case) = self.exploration()?;
        match exploration.phase {
            Phase::Choosing => self.begin_action(),
            Phase::Acting { choices, .. } => {
                case.choices.end_span(ITEM, choices);
                exploration.series.count += 1;
                exploration.rejections = 0;
                exploration.phase = Phase::Checking;
                let invariant = exploration.invariant.clone();
                self.invoke(invariant, RESULT, 0, CallKind::Nested)
            }
            Phase::Checking if result.is_nil() => {
                let last = exploration.invariant.result_location();
                Err(error!(User, "the invariant gave (), which is false").at(last))
            }
            Phase::Checking => {
                exploration.phase = Phase::Choosing;
                if case.observations.is_some() && self.native_depth == 0 {
                    self.host.pause();
                }
                Ok(())
            }
        }
    }

    fn begin_action(&mut self) -> Result<()> {
        let mark = self.calls.mark();
        let (exploration, case) = self.exploration()?;
        let choices = case.choices.position();
        if exploration.rejections >= MOST_REJECTIONS {
            if exploration.series.count == 0 {
                return Err(
                    error!(User, "every action of this explore failed an assume")
                        .with_detail(ErrorDetail::Discarded),
                );
            }
            exploration.series.longest = exploration.series.count;
        }
        if !case.choices.goes_on(&exploration.series) {
            self.guards.pop();
            self.calls.register(0).set(Value::TRUE);
            self.calls.jump(1);
            return Ok(());
        }
        let count = exploration.actions.len();
        let domain = Domain::new(Kind::Index, 0, count as i128 - 1);
        let index = case.choices.choose_by(domain, |random, _, _| {
            let favoured = random
                .pick(&exploration.favoured)
                .filter(|_| exploration.rejections < 4);
            favoured.copied().unwrap_or_else(|| random.below(count)) as i128
        });
        let (name, function) = exploration.actions[index as usize].clone();
        let shown = case.shown.len();
        exploration.phase = Phase::Acting {
            mark,
            choices,
            shown,
        };
        case.show("action", name);
        if let Some(observations) = &mut case.observations {
            observations.begin_action();
        }
        let transaction = Guard::transaction(0, false, &mut self.calls, &mut self.state);
        self.guards.push(transaction, &mut self.meter);
        self.invoke(function, RESULT, 0, CallKind::Nested)
    }

    /// Undoes the innermost action above `floor`, and says whether one was running. Its choices
    /// are forgotten, since the case is the same without them.
    pub(super) fn reject_action(&mut self, floor: usize) -> bool {
        let acting = |index: usize| match &self.guards.all()[index] {
            Guard::Exploration(exploration) => match exploration.phase {
                Phase::Acting {
                    mark,
                    choices,
                    shown,
                } => Some((index, mark, choices, shown)),
                _ => None,
            },
            _ => None,
        };
        let Some((index, mark, choices, shown)) = (floor..self.guards.len()).rev().find_map(acting)
        else {
            return false;
        };
        self.guards
            .unwind(index + 1, &mut self.calls, &mut self.state);
        self.calls.unwind_to(mark, 0);
        if let Ok((exploration, case)) = self.exploration() {
            exploration.phase = Phase::Choosing;
            exploration.rejections += 1;
            case.choices.forget_from(choices);
            case.shown.truncate(shown);
        }
        true
    }
}

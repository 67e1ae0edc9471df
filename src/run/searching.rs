//! How a search gets through a recording.
//!
//! The machine only runs forwards, so a backward search takes the intervals between checkpoints
//! from the last to the first, and the last match in the first that has any. Each stretch gets the
//! least effort that is sure to miss nothing:
//!
//! ```text
//! start |--- skipped ---|--- scanned -------*--|--- skipped ---|-- scanned --|singly| now
//!                                       |singly|
//! ```
//!
//! - An interval is *skipped* if the code that ran in it has no trap, and it left no mark.
//! - Otherwise it is *scanned* at full speed, with traps. That tells the step of a match, but not
//!   how many instructions into that step it lies.
//! - So the few steps before a match are run again *singly*, as are those next to the start.

use super::recording::{LATE, Time};
use super::scanner::{Filter, Scanner};
use super::{Direction, Found, Moment, Recording, Search};
use crate::compute::{Outcome, Pace};
use crate::difference::Difference;
use crate::error::{Location, Result};

/// How many steps are run singly at a time.
const WINDOW: u64 = 16;

type Match = Option<(Time, Found)>;

/// A search in progress.
struct Pass<'a, 'b> {
    recording: &'b mut Recording,
    scanner: Scanner<'a>,
    direction: Direction,
    origin: Time,
}

impl Recording {
    /// Goes to the nearest moment in that direction that the search stops at, and says why. If
    /// there is none, the recording is left at its end or its start. On a long way, `progress` is
    /// told now and then which step has been reached.
    ///
    /// This takes about as long as running that far does, and much less where the checkpoints show
    /// that nothing of interest ran.
    pub fn search(
        &mut self,
        direction: Direction,
        search: &Search,
        progress: impl FnMut(u64),
    ) -> Result<Option<Found>> {
        self.search_filtered(direction, search, None, progress)
    }

    /// Goes to the nearest moment in that direction that is wanted, and says whether there was one.
    /// If not, the recording is left at its end or its start. `is_wanted` is asked about moments in
    /// no particular order. That is many times slower than a [`search`](Self::search).
    pub fn find(
        &mut self,
        direction: Direction,
        mut is_wanted: impl FnMut(Moment<'_>) -> bool,
    ) -> Result<bool> {
        if direction == Direction::Backward {
            let search = Search::new().expression_below(usize::MAX);
            return Ok(self
                .search_filtered(direction, &search, Some(&mut is_wanted), |_| ())?
                .is_some());
        }
        while self.advance()? {
            if self.machine.inspect().is_at_stop() && is_wanted(self.moment()) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Goes to the nearest change of the variable that `name` means now: forwards to just after it,
    /// backwards to just before. Gives the change and the expression that made it.
    pub fn watch(
        &mut self,
        direction: Direction,
        name: &str,
    ) -> Result<Option<(Difference, Option<Location>)>> {
        let watch = self.moment().watch(name)?;
        let place = watch.place();
        let search = Search::new().watch(watch);
        while let Some(Found::Change {
            before,
            after,
            location,
            ..
        }) = self.search(direction, &search, |_| ())?
        {
            if after.is_some() {
                return Ok(Some((
                    Difference {
                        name: name.to_owned(),
                        place,
                        before,
                        after,
                    },
                    location,
                )));
            }
        }
        Ok(None)
    }

    fn search_filtered<'a>(
        &mut self,
        direction: Direction,
        search: &'a Search,
        filter: Option<Filter<'a>>,
        progress: impl FnMut(u64),
    ) -> Result<Option<Found>> {
        let scanner = Scanner::new(search, filter, &self.machine)?;
        let bookmark = search.stays.then(|| self.bookmark());
        self.travel(direction, |recording| {
            let mut pass = Pass {
                origin: recording.time(),
                recording,
                scanner,
                direction,
            };
            let found = match direction {
                Direction::Forward => pass.forwards(progress)?,
                Direction::Backward => pass.backwards(progress)?,
            };
            match (&found, bookmark) {
                (Some((time, _)), _) => recording.go_to(*time)?,
                (None, Some(bookmark)) => recording.return_to(bookmark),
                (None, None) if direction == Direction::Backward => recording.go_to((0, 0))?,
                (None, None) => {}
            }
            Ok(found.map(|(_, found)| found))
        })
    }
}

impl Pass<'_, '_> {
    fn forwards(&mut self, mut progress: impl FnMut(u64)) -> Result<Match> {
        let mut found = self.singly(self.origin, (self.origin.0 + WINDOW, 0))?;
        while found.is_none() && !self.recording.is_at_end() {
            let from = self.recording.time().0;
            progress(from);
            let checkpoints = &self.recording.checkpoints;
            let next = checkpoints
                .around(from)
                .map(|interval| interval.end.meter.steps());
            let goal = next.unwrap_or_else(|| checkpoints.due()).max(from + 1);
            if self.can_skip(from)? {
                self.recording.go_to((goal, 0))?;
            } else if let Some(step) = self.scan(goal)? {
                found = self.pinpoint(from, step)?;
            }
        }
        Ok(found)
    }

    fn backwards(&mut self, mut progress: impl FnMut(u64)) -> Result<Match> {
        let mut until = self.origin.0.saturating_sub(WINDOW);
        let mut found = self.singly((until, 0), self.origin)?;
        while found.is_none() && until > 0 {
            progress(until);
            let from = self.recording.checkpoints.before(until - 1).meter.steps();
            if !self.can_skip(from)? {
                self.recording.go_to((from, 0))?;
                if let Some(step) = self.scan(until)? {
                    found = self.pinpoint(from, step)?;
                }
            }
            until = from;
        }
        Ok(found)
    }

    /// Whether the interval that a step begins in has nothing to find. A rollback can undo an
    /// assignment from before it, so the watches must also be the same at both its ends.
    fn can_skip(&mut self, step: u64) -> Result<bool> {
        self.recording.machine.meter.poll()?;
        let interval = self
            .recording
            .checkpoints
            .around(step)
            .filter(|_| self.scanner.can_skip());
        Ok(interval.is_some_and(|interval| {
            self.scanner.begin(interval.start);
            self.scanner.compare(interval.end).is_none()
                && !interval
                    .activity
                    .may_concern(&self.scanner.traps, self.scanner.marks)
        }))
    }

    /// Runs from the beginning of a step to that of the step `goal`. Gives the step of the first
    /// match, or of the last for a backward search.
    fn scan(&mut self, goal: u64) -> Result<Option<u64>> {
        let Self {
            recording,
            scanner,
            direction,
            ..
        } = self;
        let stops_early = *direction == Direction::Forward;
        let mut found = None;
        scanner.begin(&recording.machine);
        recording.machine.caught = None;
        let clear = goal.min(recording.clear_until());
        if recording.time().0 < clear {
            let outcome = recording
                .machine
                .run_looking(clear - 1, |machine, is_trap| {
                    let event = scanner.look_back(machine, is_trap);
                    if scanner.look_here(machine, is_trap).or(event).is_some() {
                        found = Some(machine.meter.steps());
                        if stops_early {
                            return Pace::Stop;
                        }
                    }
                    scanner.pace(machine)
                });
            recording.machine.set_traps(None);
            recording.offset = LATE;
            match outcome.transpose() {
                None => return Ok(found),
                Some(Ok(Outcome::Paused)) => {}
                Some(outcome) => return recording.conclude(outcome).map(|()| found),
            }
        }
        while recording.time() < (goal, 0)
            && !(stops_early && found.is_some())
            && recording.advance()?
        {
            let event = scanner.look_back(&mut recording.machine, true);
            if scanner
                .look_here(&recording.machine, true)
                .or(event)
                .is_some()
            {
                found = Some(recording.time().0);
            }
        }
        Ok(found)
    }

    /// Finds the match that a scan from the step `from` has seen in `step`.
    fn pinpoint(&mut self, from: u64, step: u64) -> Result<Match> {
        let near = step.saturating_sub(WINDOW).max(from);
        match self.singly((near, 0), (step + 1, 0))? {
            // A change may have been noticed long after it was made.
            None if near > from => self.singly((from, 0), (step + 1, 0)),
            found => Ok(found),
        }
    }

    /// Looks at every moment from one time to another, and gives the match nearest to the origin.
    fn singly(&mut self, start: Time, until: Time) -> Result<Match> {
        let Self {
            recording,
            scanner,
            direction,
            origin,
        } = self;
        let is_forward = *direction == Direction::Forward;
        recording.go_to(start)?;
        scanner.begin(&recording.machine);
        let mut previous = None;
        let mut nearest = None;
        loop {
            let now = recording.time();
            let event = scanner
                .look_back(&mut recording.machine, true)
                .zip(previous);
            let event = event.map(|(found, previous)| match found {
                Found::Change { .. } if is_forward => (now, found),
                _ => (previous, found),
            });
            let here = scanner
                .look_here(&recording.machine, true)
                .map(|found| (now, found));
            for (time, found) in event.into_iter().chain(here) {
                if is_forward && time > *origin {
                    return Ok(Some((time, found)));
                } else if !is_forward && time < *origin {
                    nearest = Some((time, found));
                }
            }
            previous = Some(now);
            scanner.look_ahead(&recording.machine);
            if now >= until || !recording.advance()? {
                return Ok(nearest);
            }
        }
    }
}

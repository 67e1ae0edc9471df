//! Running the tests and properties that Lisp code has declared.

use super::failures::Failures;
use super::folder::Folder;
use super::trial::{Trial, Verdict};
use super::{Counterexample, Failure, Options, Report};
use crate::choices::{Choices, Random};
use crate::compute::Case;
use crate::environment::Environment;
use crate::error::{Error, Result, error};
use crate::run::Recording;
use crate::value::{Symbol, Value};

const CASES: u64 = 100;
/// A property fails unless at least one in so many of its cases passes its assumptions.
const ATTEMPTS_PER_CASE: u64 = 20;
/// The step limit of a case that is fuzzed or was saved, if the host has set none. Such a case may
/// well never end, and that is a finding.
pub(super) const STEPS: u64 = 10_000_000;

/// The generated values of a property, under their names.
type Inputs = Vec<(String, Value)>;

/// A `deftest` or a `defproperty`, with a snapshot of the environment that each of its cases starts
/// from.
///
/// ```
/// # use everlisp::{Environment, testing::Test};
/// let mut env = Environment::new();
/// env.eval("(defproperty small ((n (gen-integer))) (< n 100))")?;
/// let failure = Test::declared_in(&env)[0].run(1, 100).unwrap_err();
/// assert_eq!(failure.case, [("n".to_owned(), 100.into())]);
/// # Ok::<(), everlisp::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Test {
    pub(super) environment: Environment,
    name: String,
    pub(super) function: Value,
    pub(super) generators: Inputs,
}

impl Test {
    /// The tests of an environment, in order of declaration.
    pub fn declared_in(environment: &Environment) -> Vec<Self> {
        let test = |declaration: &Value| {
            let mut parts = declaration.items();
            let name = parts.next()?;
            let function = parts.next()?.clone();
            let parameters = parts.next()?;
            let generators = parameters
                .items()
                .map(Value::to_string)
                .zip(parts.cloned())
                .collect();
            Some(Self {
                environment: environment.clone(),
                name: name.as_symbol().or(name.as_str())?.to_owned(),
                function,
                generators,
            })
        };
        let mut tests: Vec<_> = environment
            .state
            .own
            .get(Symbol::TESTS)
            .iter()
            .flat_map(|slot| slot.value.items())
            .filter_map(test)
            .collect();
        tests.reverse();
        tests
    }

    /// The test of an environment that has this name.
    pub fn named(environment: &Environment, name: &str) -> Result<Self> {
        let test = Self::declared_in(environment)
            .into_iter()
            .find(|test| test.name == name);
        test.ok_or_else(|| error!(Unbound, "there is no test named {name}"))
    }

    /// The name that it was declared with.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether it has generated inputs.
    pub fn is_property(&self) -> bool {
        !self.generators.is_empty()
    }

    /// Runs a test once, or a property on `cases` generated cases. A failure holds the shrunk
    /// inputs. [`check`](Self::check) does the same with more options and a fuller report.
    pub fn run(&self, seed: u64, cases: usize) -> Result<(), Counterexample<Inputs, Error>> {
        let options = Options {
            captures_output: false,
            ..Options::new(seed).cases(cases as u64)
        };
        let (case, reason) = match self
            .check(&options)
            .map(|report| report.failures.into_iter().next())
        {
            Ok(None) => return Ok(()),
            Ok(Some(failure)) => (failure.inputs, failure.error),
            Err(error) => (Vec::new(), error),
        };
        Err(Counterexample { seed, case, reason })
    }

    /// Runs the saved failures, and if they pass, generated cases. A test that generates nothing
    /// runs once. An error means that the corpus could not be used, or that the run was
    /// interrupted.
    ///
    /// ```
    /// # use everlisp::{Environment, testing::{Options, Test}};
    /// let mut env = Environment::new();
    /// env.register("double", |n: i64| n * 2)?;
    /// env.eval("(defproperty even ((n (gen-integer -999 999))) (= 0 (mod (double n) 2)))")?;
    /// Test::named(&env, "even")?.check(&Options::new(1))?.assert_passed();
    /// # Ok::<(), everlisp::Error>(())
    /// ```
    pub fn check(&self, options: &Options) -> Result<Report> {
        let saved = self.replay_failures(options)?;
        if !saved.is_empty() {
            let failures = saved.finish(&self.within_steps(STEPS), options)?;
            return Ok(Report {
                cases: 1,
                is_generated: true,
                failures,
                ..Report::default()
            });
        }
        let wanted = options.cases.unwrap_or(CASES);
        let attempts = wanted.max(10).saturating_mul(ATTEMPTS_PER_CASE);
        let mut random = Random(options.seed);
        let mut report = Report::default();
        let mut failures = Failures::default();
        let mut last_discard = None;
        while report.cases < wanted.max(1)
            && report.cases + report.discarded < attempts
            && failures.wants_more()
        {
            let trial = self.try_case(options.case(Choices::random(random.next())), options);
            let is_generated = trial.case.choices.position() > 0;
            report.count(&trial);
            match trial.verdict {
                Verdict::Passed(_) => {}
                Verdict::Failed(_) => _ = failures.offer(trial),
                Verdict::Discarded(reason) => last_discard = Some(reason),
                Verdict::Interrupted(error) => return Err(error),
            }
            if !is_generated {
                break;
            }
        }
        report.failures = failures.finish(self, options)?;
        let is_vacuous = report.is_ok() && report.cases < wanted;
        if let Some(reason) = last_discard.filter(|_| is_vacuous) {
            report.fail_for_discards(&reason);
        }
        Ok(report)
    }

    /// Runs the one case that a fuzzer's bytes describe, and shrinks it if it fails. Any bytes
    /// describe one. This is the body of a cargo-fuzz target.
    pub fn check_bytes(&self, bytes: &[u8]) -> Result<Report> {
        let options = Options::new(0);
        let test = self.within_steps(STEPS);
        let trial = test.try_case(options.case(Choices::from_bytes(bytes)), &options);
        let mut report = Report::default();
        let mut failures = Failures::default();
        report.count(&trial);
        match trial.verdict {
            Verdict::Interrupted(error) => return Err(error),
            _ => _ = failures.offer(trial),
        }
        report.failures = failures.finish(&test, &options)?;
        Ok(report)
    }

    /// The shortest failure in the corpus that still fails.
    pub fn saved_failure(&self, options: &Options) -> Result<Option<Failure>> {
        Ok(self.replay_failures(options)?.into_first())
    }

    /// A recording of the case that these [choices](Failure::choices) generate, for a debugger. It
    /// starts when the parameters have been drawn.
    pub fn record(&self, choices: &[i128]) -> Result<Recording> {
        let case = Case {
            output: None,
            ..Case::new(Choices::given(choices.to_vec()))
        };
        Recording::starting(&self.within_steps(STEPS).environment, |machine| {
            self.begin(machine, case)
        })
    }

    pub(super) fn replay_failures(&self, options: &Options) -> Result<Failures> {
        let mut failures = Failures::default();
        let test = self.within_steps(STEPS);
        for choices in
            Folder::of(self, options).map_or(Ok(Vec::new()), |folder| folder.failures())?
        {
            failures.offer(test.try_case(options.case(Choices::given(choices)), options));
        }
        Ok(failures)
    }

    /// The same test with a step limit, unless the host has set one.
    pub(super) fn within_steps(&self, steps: u64) -> Self {
        let mut test = self.clone();
        let limits = test.environment.limits();
        if limits.steps == u64::MAX {
            test.environment.set_limits(limits.steps(steps));
        }
        test
    }
}

impl Report {
    pub(super) fn count(&mut self, trial: &Trial) {
        self.is_generated |= trial.case.choices.position() > 0;
        match trial.verdict {
            Verdict::Discarded(_) => self.discarded += 1,
            Verdict::Interrupted(_) => {}
            Verdict::Failed(_) => self.cases += 1,
            Verdict::Passed(_) => {
                self.cases += 1;
                self.warning = self.warning.take().or_else(|| trial.warning());
            }
        }
    }

    pub(super) fn fail_for_discards(&mut self, reason: &Error) {
        let total = self.cases + self.discarded;
        let error = reason.clone().reworded(|reason| {
            format!(
                "{} of {total} cases were discarded, so the test shows little; \
                 in the last, {reason}",
                self.discarded
            )
        });
        self.failures.push(Failure {
            inputs: Vec::new(),
            error,
            output: String::new(),
            gave_up_shrinking: false,
            choices: Vec::new(),
            saved_as: None,
        });
    }
}

//! Running the tests and properties that Lisp code has declared.

use super::Counterexample;
use super::choices::{Choices, Trace};
use super::values::{float, integer, series, string};
use crate::builtins::{GENERATOR, next_random};
use crate::environment::Environment;
use crate::error::{Error, Result, bail, error};
use crate::expr::Kind;
use crate::limits::{Meter, with_stack};
use crate::value::{Object, Symbol, Value};

/// The default for the greatest length of a generated string, list or map.
const LONGEST: usize = 20;
/// The most edits that are tried while shrinking one failure.
const SHRINK_ATTEMPTS: usize = 5_000;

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
    environment: Environment,
    name: String,
    function: Value,
    generators: Inputs,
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

    /// The name that it was declared with.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether it has generated inputs.
    pub fn is_property(&self) -> bool {
        !self.generators.is_empty()
    }

    /// Runs a test once, or a property on `cases` generated cases. A failure holds the shrunk
    /// inputs.
    pub fn run(&self, seed: u64, cases: usize) -> Result<(), Counterexample<Inputs, Error>> {
        let mut state = seed;
        let mut attempts = 0..SHRINK_ATTEMPTS;
        let cases = if self.is_property() { cases } else { 1 };
        let first =
            (0..cases).find_map(|_| self.failure(Choices::random(next_random(&mut state)), None));
        let simpler = |(trace, ..): &(Trace, Inputs, Error)| {
            trace
                .edits()
                .zip(&mut attempts)
                .find_map(|(choices, _)| self.failure(choices, Some(trace)))
        };
        std::iter::successors(first, simpler)
            .last()
            .map_or(Ok(()), |(_, case, reason)| {
                Err(Counterexample { seed, case, reason })
            })
    }

    /// Runs one case, and returns its trace, inputs and error if it fails. While shrinking,
    /// `to_beat` is the best trace so far, and a case is skipped if it is no simpler or if its
    /// inputs cannot be generated.
    fn failure(
        &self,
        mut choices: Choices,
        to_beat: Option<&Trace>,
    ) -> Option<(Trace, Inputs, Error)> {
        let mut drawing = Drawing {
            environment: self.environment.clone(),
            meter: self.environment.meter(),
        };
        let inputs = self
            .generators
            .iter()
            .map(|(name, generator)| Ok((name.clone(), drawing.draw(generator, &mut choices)?)));
        let inputs: Result<Inputs> = inputs.collect();
        let trace = choices.into_trace();
        if to_beat.is_some_and(|other| !trace.is_simpler_than(other) || inputs.is_err()) {
            return None;
        }
        let verdict = inputs.clone().and_then(|inputs| {
            drawing
                .environment
                .call(&self.function, inputs.into_iter().map(|(_, value)| value))
        });
        let error = verdict.map_or_else(Some, |value| value.is_nil().then(|| self.falsehood()))?;
        Some((trace, inputs.unwrap_or_default(), error))
    }

    /// The error for a test that gave `()`. It points at the last form of the body.
    fn falsehood(&self) -> Error {
        let function = self
            .function
            .closure()
            .and_then(|closure| closure.code.definition.as_ref());
        let last = function.as_ref().map(|function| match &function.body.kind {
            Kind::Begin(forms) => forms.last().unwrap_or(&function.body),
            _ => &function.body,
        });
        error!(User, "this gave (), which is false")
            .at(last.and_then(|last| last.location.as_ref()))
    }
}

/// The state for drawing the inputs of one case from their generators.
struct Drawing {
    environment: Environment,
    meter: Meter,
}

impl Drawing {
    fn draw(&mut self, generator: &Value, choices: &mut Choices) -> Result<Value> {
        let description = match generator.object() {
            Some(Object::Tagged(tag, description)) if **tag == *GENERATOR => description,
            _ => return Err(generator.unexpected("a generator")),
        };
        let (kind, arguments) = description.pair()?;
        self.meter.hold(256)?;
        self.meter.enter()?;
        let start = choices.position();
        let value = with_stack(|| {
            self.draw_kind(
                kind.as_symbol().unwrap_or_default(),
                &arguments.to::<Vec<_>>()?,
                choices,
            )
        });
        choices.end_part(0, start);
        self.meter.leave();
        value
    }

    fn draw_kind(
        &mut self,
        kind: &str,
        arguments: &[Value],
        choices: &mut Choices,
    ) -> Result<Value> {
        let longest = |given: &[Value]| {
            given
                .first()
                .map_or(Ok(LONGEST), |length| length.to::<u16>().map(usize::from))
        };
        match (kind, arguments) {
            ("gen-integer", []) => Ok(integer(choices, i64::MIN, i64::MAX).into()),
            ("gen-integer", [least, greatest]) => {
                Ok(integer(choices, least.to()?, greatest.to::<i64>()?.max(least.to()?)).into())
            }
            ("gen-float", []) => Ok(float(choices).into()),
            ("gen-float", [least, greatest]) => {
                let least = least.to::<f64>()?;
                let greatest = greatest.to::<f64>()?;
                let share = choices.up_to(1 << 20) as f64 / f64::from(1 << 20);
                Ok((least * (1.0 - share) + greatest * share)
                    .max(least)
                    .min(greatest)
                    .into())
            }
            ("gen-string", length) => self
                .meter
                .hold(longest(length)?)
                .and(longest(length))
                .map(|length| string(choices, length).into()),
            ("gen-list", [item, length @ ..]) => series(choices, longest(length)?, |choices| {
                self.draw(item, choices)
            })
            .into_iter()
            .collect::<Result<Vec<_>>>()
            .map(Value::from),
            ("gen-map", [key, value, length @ ..]) => {
                let entries = series(choices, longest(length)?, |choices| {
                    Ok((self.draw(key, choices)?, self.draw(value, choices)?))
                });
                Value::map(entries.into_iter().collect::<Result<Vec<_>>>()?)
            }
            ("gen-choice", [_, ..]) => Ok(choices.pick(arguments).clone()),
            ("gen-one-of", [_, ..]) => self.draw(choices.pick(arguments), choices),
            ("gen-apply", [function, generators @ ..]) => {
                let arguments = generators
                    .iter()
                    .map(|generator| self.draw(generator, choices))
                    .collect::<Result<Vec<_>>>()?;
                self.environment.call(function, arguments)
            }
            _ => bail!(Type, "{kind} is not a kind of generator"),
        }
    }
}

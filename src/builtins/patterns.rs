//! The `bind` builtin, which takes a list apart by a pattern such as `(a (b c) &rest more)`.

use super::environments::{current_environment, define, or_nothing};
use super::lists::new_list;
use crate::compute::Machine;
use crate::error::{Result, bail};
use crate::limits::with_stack;
use crate::value::{Builtin, Value};

pub(super) static PATTERNS: &[Builtin] = &[Builtin::effect(
    "bind pattern list",
    "Binds a pattern of names, patterns, &, &optional, &rest, &most and &ignore \
     in the current environment.",
    |machine, arguments| {
        let mut binder = Binder {
            environment: current_environment(machine),
            last: or_nothing(machine, None),
            machine,
        };
        binder
            .pattern(&arguments[0], &arguments[1])
            .map(|()| binder.last)
    },
)];

struct Binder<'a> {
    machine: &'a mut Machine,
    environment: Value,
    /// The last value bound.
    last: Value,
}

impl Binder<'_> {
    fn pattern(&mut self, pattern: &Value, list: &Value) -> Result<()> {
        let targets = pattern.to_vec(&mut self.machine.meter)?;
        let values = list.to_vec(&mut self.machine.meter)?;
        self.machine.meter.enter()?;
        let surplus = with_stack(|| self.targets(&targets, &values));
        self.machine.meter.leave();
        match surplus? {
            Some(0) => Ok(()),
            Some(_) => bail!(
                Arity,
                "{} has too many values for {}",
                list.brief(),
                pattern.brief()
            ),
            None => bail!(
                Arity,
                "{} has too few values for {}",
                list.brief(),
                pattern.brief()
            ),
        }
    }

    /// Binds the targets to the values in order. Returns the number of values left over, or `None`
    /// if there were too few.
    fn targets(&mut self, targets: &[Value], mut values: &[Value]) -> Result<Option<usize>> {
        let mut targets = targets.iter();
        let mut is_optional = false;
        while let Some(target) = targets.next() {
            match target.as_symbol() {
                Some("&optional") => is_optional = true,
                Some("&ignore") => return Ok(Some(0)),
                Some(marker @ ("&rest" | "&most")) => {
                    let Some(target) = targets.next() else {
                        bail!(Syntax, "{marker} needs a name after it")
                    };
                    let taken;
                    (taken, values) = values
                        .split_at(values.len().saturating_sub(usize::from(marker == "&most")));
                    let list = new_list(taken.iter().cloned(), &mut self.machine.meter)?;
                    self.target(target, list)?;
                }
                _ => match values.split_off_first() {
                    Some(value) => self.target(target, value.clone())?,
                    None if is_optional => self.target(target, or_nothing(self.machine, None))?,
                    None => return Ok(None),
                },
            }
        }
        Ok(Some(values.len()))
    }

    fn target(&mut self, target: &Value, value: Value) -> Result<()> {
        match target.to_symbol() {
            Some(_) if target.as_symbol() == Some("&") => Ok(()),
            Some(name) => {
                self.last = value.clone();
                define(self.machine, &self.environment, name, value)
            }
            None => self.pattern(target, &value),
        }
    }
}

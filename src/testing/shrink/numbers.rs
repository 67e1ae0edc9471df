//! The passes that make the numbers and characters of a case simpler.

use super::{Shrinker, Step};
use crate::choices::choice::{from_char, from_float, to_float};
use crate::choices::{Choice, Kind};

/// How many of the simplest values are tried one by one. A search by halves would miss them where
/// the failure depends on more than size.
const SIMPLEST: i128 = 12;
/// How many later numbers are tried together with each number.
const PARTNERS: usize = 8;

impl Shrinker<'_> {
    pub(super) fn lower_numbers(&mut self) -> Step {
        let mut index = 0;
        while index < self.best.choices.len() {
            self.lower(&[index])?;
            index += 1;
        }
        Ok(())
    }

    /// Lowers equal values together, for a failure that needs them to be equal.
    pub(super) fn lower_equal_numbers(&mut self) -> Step {
        let mut index = 0;
        while let Some(choice) = self.choice(index) {
            let is_equal = |at: &usize| {
                let other = self.best.choices[*at];
                (other.value, other.domain.kind) == (choice.value, choice.domain.kind)
            };
            if !choice.is_simplest() && choice.domain.kind != Kind::More {
                let places: Vec<_> = (0..self.best.choices.len()).filter(is_equal).collect();
                if places.len() > 1 && places[0] == index {
                    self.lower(&places)?;
                }
            }
            index += 1;
        }
        Ok(())
    }

    /// Lowers the choices at these places, which all have one value.
    fn lower(&mut self, places: &[usize]) -> Step {
        let Some(choice) = self
            .choice(places[0])
            .filter(|choice| !choice.is_simplest())
        else {
            return Ok(());
        };
        let set = |this: &mut Self, value: i128| {
            let is_simpler = this
                .choice(places[0])
                .is_some_and(|now| Choice { value, ..now }.compare(now).is_lt());
            Ok(is_simpler && this.consider_changes(places.iter().map(|at| (*at, value)))?)
        };
        let origin = choice.domain.simplest();
        if set(self, origin)? {
            return Ok(());
        }
        if choice.domain.kind == Kind::Float {
            return self.lower_float(choice, |this, number| set(this, from_float(number)));
        }
        for value in (1..=SIMPLEST).flat_map(|distance| [origin + distance, origin - distance]) {
            if set(self, value)? {
                return Ok(());
            }
        }
        if choice.domain.kind == Kind::Char {
            for character in ['A', '0', ' ', '\n'] {
                if set(self, from_char(character))? {
                    return Ok(());
                }
            }
        }
        let value = if set(self, -choice.value)? {
            -choice.value
        } else {
            choice.value
        };
        let sign = (value - origin).signum();
        // Dropping high digits keeps the low ones, which a remainder or a mask may depend on.
        for modulus in [1 << 8, 1_000, 1 << 16, 1_000_000, 1 << 32, 1 << 64] {
            if set(self, value % modulus)? {
                return Ok(());
            }
        }
        self.halve((value - origin).abs(), |this, distance| {
            set(this, origin + sign * distance)
        })?;
        // Only every second or tenth value may fail, say.
        for stride in (2..=10).chain([16, 100]) {
            let value = self.choice(places[0]).map_or(origin, |choice| choice.value);
            self.greatest((value - origin).abs() / stride, |this, count| {
                set(this, value - sign * stride * count)
            })?;
        }
        Ok(())
    }

    /// Searches by halves for the least distance that `set` succeeds with. It is known to fail with
    /// 0 and to succeed with `good`. Small answers are likelier, so it finds the length first.
    fn halve(
        &mut self,
        mut good: i128,
        mut set: impl FnMut(&mut Self, i128) -> Step<bool>,
    ) -> Step {
        let mut bad = 0_i128;
        while bad + 1 < good {
            let by_length = 1 << ((bad + 1).ilog2() + good.ilog2()).div_ceil(2);
            let middle = if good / 4 > bad + 1 {
                by_length
            } else {
                bad + (good - bad) / 2
            };
            *if set(self, middle)? {
                &mut good
            } else {
                &mut bad
            } = middle;
        }
        Ok(())
    }

    /// Tries whole numbers, and then ever more decimal digits.
    fn lower_float(
        &mut self,
        choice: Choice,
        mut set: impl FnMut(&mut Self, f64) -> Step<bool>,
    ) -> Step {
        let mut number = to_float(choice.value);
        let most = if self.best.choices.len() <= PARTNERS {
            100
        } else {
            SIMPLEST
        };
        let wholes = (1..=most).flat_map(|whole| [whole as f64, -whole as f64]);
        for simple in wholes.chain([0.5, -0.5, 0.1]) {
            if set(self, simple)? {
                return Ok(());
            }
        }
        if set(self, number.abs())? {
            number = number.abs();
        }
        let exact = (1_u64 << 53) as f64;
        for whole in [
            number.trunc(),
            number.trunc() + number.signum(),
            exact.copysign(number),
        ] {
            if whole.abs() <= exact && (whole == number || set(self, whole)?) {
                return self.halve(whole.abs() as i128, |this, whole| {
                    set(this, (whole as f64).copysign(number))
                });
            }
        }
        let parse = |text: String| text.parse::<f64>().unwrap_or(number);
        let exponent = libm::log10(number.abs().max(5e-324)).floor() as i128;
        let power = |exponent: i128| parse(format!("1e{exponent}")).copysign(number);
        let before = self.improvements;
        self.halve(exponent.abs() + 1, |this, size| {
            set(this, power(size * exponent.signum()))
        })?;
        for digits in (0..17)
            .take_while(|_| before == self.improvements)
            .collect::<Vec<_>>()
        {
            let rounded = parse(format!("{number:.digits$e}"));
            let unit = power(exponent - digits as i128);
            let near = [rounded - unit, rounded, rounded + unit];
            for near in near.into_iter().filter(|near| near.is_finite()) {
                if set(self, parse(format!("{near:.digits$e}")))? {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// Changes two numbers at once. It lowers both by one amount, which keeps their difference. It
    /// moves an amount from the first to the second, which keeps their sum. And it exchanges two
    /// small values wherever they occur, which keeps equal ones equal.
    pub(super) fn lower_pairs(&mut self) -> Step {
        let mut first = 0;
        while let Some(choice) = self.choice(first) {
            let is_alike = |at: &usize| self.best.choices[*at].domain.kind == choice.domain.kind;
            let later = (first + 1..self.best.choices.len()).filter(is_alike);
            if !choice.is_simplest() && choice.domain.kind != Kind::More {
                let partners = later.clone().take(PARTNERS).chain(later.rev().take(2));
                for second in partners.collect::<Vec<_>>() {
                    self.lower_pair(first, second)?;
                }
                self.exchange(first)?;
            }
            first += 1;
        }
        Ok(())
    }

    fn lower_pair(&mut self, first: usize, second: usize) -> Step {
        for direction in [1, -1] {
            let (Some(a), Some(b)) = (self.choice(first), self.choice(second)) else {
                return Ok(());
            };
            if a.domain.kind == Kind::Float {
                let [x, y] = [a, b].map(|choice| to_float(choice.value));
                let room = to_float(b.domain.greatest) - y;
                for lower in [0.0, 1.0, x - room, x.trunc()] {
                    let other = y + (lower - x) * direction as f64;
                    self.consider_changes([
                        (first, from_float(lower)),
                        (second, from_float(other)),
                    ])?;
                }
                continue;
            }
            let distance = a.domain.simplest() - a.value;
            let sign = distance.signum();
            let room = match sign * direction {
                1 => b.domain.greatest - b.value,
                _ => b.value - b.domain.least,
            };
            self.greatest(distance.abs().min(room), |this, amount| {
                this.consider_changes([
                    (first, a.value + sign * amount),
                    (second, b.value + sign * direction * amount),
                ])
            })?;
        }
        Ok(())
    }

    /// Lowers by one amount all the numbers that lie close to a large one.
    pub(super) fn lower_neighbours(&mut self) -> Step {
        let mut index = 0;
        while let Some(choice) = self.choice(index) {
            let distance = choice.value - choice.domain.simplest();
            let is_close = |other: &Choice| {
                other.domain.kind == Kind::Integer
                    && (other.value - choice.value).abs() < distance.abs() / 2
            };
            let close = self
                .best
                .choices
                .iter()
                .enumerate()
                .filter(|(_, other)| is_close(other));
            let close: Vec<_> = close.map(|(at, other)| (at, other.value)).collect();
            if close.len() > 2 && close[0].0 == index {
                self.greatest(distance.abs(), |this, amount| {
                    this.consider_changes(
                        close
                            .iter()
                            .map(|(at, value)| (*at, value - distance.signum() * amount)),
                    )
                })?;
            }
            index += 1;
        }
        Ok(())
    }

    fn exchange(&mut self, index: usize) -> Step {
        let Some(choice) = self.choice(index) else {
            return Ok(());
        };
        for lower in (choice.domain.simplest().max(0)..choice.value).take(4) {
            let alike = self
                .best
                .choices
                .iter()
                .enumerate()
                .filter(|(_, other)| other.domain == choice.domain);
            let changes = alike.filter_map(|(at, other)| match other.value {
                value if value == choice.value => Some((at, lower)),
                value => (value == lower).then_some((at, choice.value)),
            });
            if self.consider_changes(changes.collect::<Vec<_>>())? {
                break;
            }
        }
        Ok(())
    }
}

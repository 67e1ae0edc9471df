//! Random choices that fall where bugs are.
//!
//! A uniform integer is almost never a bound, zero, the edge of a machine type, or equal to another
//! input, and those are what programs get wrong. So each kind of choice is a mixture of such
//! values and ordinary ones.

use super::choice::{Choice, Domain, Kind, from_char, from_float, to_float};
use super::random::Random;

/// The powers of two at which machine integers end, or floats stop counting exactly.
const EDGES: [u32; 10] = [7, 8, 15, 16, 31, 32, 53, 63, 63, 64];
const ODD_FLOATS: [f64; 12] = [
    0.0,
    0.1,
    0.5,
    1.0,
    1e-7,
    1e16,
    9_007_199_254_740_992.0,
    9_223_372_036_854_775_808.0,
    f64::EPSILON,
    f64::MIN_POSITIVE,
    5e-324,
    f64::MAX,
];
const ODD_CHARS: [char; 20] = [
    ' ',
    ' ',
    '\n',
    '\t',
    '\r',
    '\0',
    '"',
    '\'',
    '\\',
    ',',
    'é',
    'ß',
    'İ',
    '日',
    '🙂',
    '\u{301}',
    '\u{a0}',
    '\u{200b}',
    '\u{feff}',
    char::MAX,
];
/// How far back an earlier choice is looked for.
const RECENT: usize = 64;

/// Chooses a value of the domain. `earlier` are the case's choices so far, and `hints` are values
/// that the program has been seen to compare with.
pub(crate) fn choose(
    random: &mut Random,
    domain: Domain,
    earlier: &[Choice],
    hints: &[Choice],
) -> i128 {
    let is_few = domain.size() <= 32 && !random.one_in(4);
    if is_few || matches!(domain.kind, Kind::More | Kind::Index) {
        return random.between(domain.least, domain.greatest);
    }
    let recent = &earlier[earlier.len().saturating_sub(RECENT)..];
    for _ in 0..4 {
        let value = match random.below(16) {
            0 | 1 => like(random, domain, recent),
            2 | 3 => like(random, domain, recent).map(|value| value + nudge(random)),
            4 => like(random, domain, hints),
            5 => like(random, domain, hints).map(|value| value + random.sign()),
            _ => Some(match domain.kind {
                Kind::Float => float(random, domain),
                Kind::Char => character(random),
                _ => integer(random, domain),
            }),
        };
        if let Some(value) = value.filter(|value| domain.contains(*value)) {
            return value;
        }
    }
    match domain.kind {
        Kind::Char => character(random),
        _ => bound(random, domain),
    }
}

/// The value of one of the choices that have the domain's kind.
fn like(random: &mut Random, domain: Domain, choices: &[Choice]) -> Option<i128> {
    let tries = (0..6).map_while(|_| random.pick(choices));
    tries
        .filter(|choice| choice.domain.kind == domain.kind)
        .map(|choice| choice.value)
        .next()
}

pub(crate) fn nudge(random: &mut Random) -> i128 {
    random.sign() * (1 + random.geometric(1) as i128)
}

/// A bound, or its neighbour.
fn bound(random: &mut Random, domain: Domain) -> i128 {
    let inwards = i128::from(random.one_in(4));
    domain.clamp(if random.one_in(2) {
        domain.least + inwards
    } else {
        domain.greatest - inwards
    })
}

fn integer(random: &mut Random, domain: Domain) -> i128 {
    // The bounds of `(gen-integer)` are not the program's, and mean nothing to it.
    let is_bounded = domain.size() < 1 << 100;
    let sign = match domain.simplest() {
        origin if origin == domain.least => 1,
        origin if origin == domain.greatest => -1,
        _ => random.sign(),
    };
    let within =
        |random: &mut Random, bits: usize| domain.simplest() + sign * random.between(0, 1 << bits);
    match random.below(16) {
        0..=3 if is_bounded => bound(random, domain),
        4..=8 if is_bounded => random.between(domain.least, domain.greatest),
        0..=2 | 9 => sign * (1 << EDGES[random.below(EDGES.len())]) + random.between(-1, 1),
        3 => sign * 10_i128.pow(random.below(20) as u32) + random.between(-1, 1),
        4 | 5 => within(random, 7),
        6 => within(random, 10),
        10..=12 => domain.simplest() + sign * random.geometric(3) as i128,
        _ => {
            let widest = if random.one_in(8) { 124 } else { 66 };
            let bits = random.below(widest.min(domain.size().ilog2() as usize) + 1);
            within(random, bits)
        }
    }
}

fn float(random: &mut Random, domain: Domain) -> i128 {
    let least = to_float(domain.least);
    let greatest = to_float(domain.greatest);
    let is_bounded = least > f64::MIN || greatest < f64::MAX;
    let sign = random.sign() as f64;
    let share = random.share();
    let anywhere = if is_bounded {
        least * (1.0 - share) + greatest * share
    } else {
        sign * share * libm::pow(10.0, random.below(8) as f64)
    };
    from_float(match random.below(16) {
        0..=2 if is_bounded => return bound(random, domain),
        0..=4 => sign * ODD_FLOATS[random.below(ODD_FLOATS.len())],
        5 | 6 => return random.between(domain.least, domain.greatest),
        7 | 8 => anywhere.round(),
        9 => (anywhere * 100.0).round() / 100.0,
        _ => anywhere,
    })
}

fn character(random: &mut Random) -> i128 {
    match random.below(16) {
        0..=6 => random.between(0, from_char('z')),
        7..=11 => random.between(0, from_char('~')),
        12..=14 => from_char(ODD_CHARS[random.below(ODD_CHARS.len())]),
        _ => {
            let bits = 7 + random.below(15);
            Domain::CHARS.clamp(random.between(0, 1 << bits))
        }
    }
}

/// Chooses the length of a collection. Most are short, but every length up to the longest occurs.
/// `made` is how many choices the case has made, and keeps nested collections from multiplying.
pub(super) fn length(random: &mut Random, longest: usize, made: usize) -> usize {
    let length = match random.below(16) {
        _ if made > 2_000 => random.geometric(1),
        _ if made > 200 && !random.one_in(4) => random.geometric(3),
        0 => longest,
        1..=3 => random.below(longest + 1),
        4..=6 => random.geometric(12),
        _ => random.geometric(4),
    };
    length.min(longest)
}

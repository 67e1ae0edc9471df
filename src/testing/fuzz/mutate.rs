//! Making a new series of choices from one in the corpus.

use super::corpus::Entry;
use crate::choices::choice::{LARGEST, from_char, from_float, to_float};
use crate::choices::{Choice, Domain, ITEM, Kind, Random, Span, Trace, chance};
use crate::value::Value;
use crate::value::number::Number;

/// The choice that would generate an atom.
pub(super) fn choice_of(value: &Value) -> Option<Choice> {
    let (kind, value) = match value.as_number() {
        Some(Number::Float(number)) => (Kind::Float, from_float(number)),
        Some(_) => (
            Kind::Integer,
            value.to::<i128>().ok()?.clamp(-LARGEST, LARGEST),
        ),
        None => (Kind::Char, from_char(value.character().ok()?)),
    };
    Some(Choice {
        value,
        domain: Domain::new(kind, value, value),
    })
}

/// The strings, names and bytes in some values, each as the choices that add it to a string.
pub(super) fn words_in<'a>(values: impl Iterator<Item = &'a Value>) -> Vec<Vec<i128>> {
    const MOST_VALUES: usize = 256;
    const LONGEST: usize = 100;
    let mut words = Vec::new();
    let mut pending: Vec<_> = values.collect();
    for _ in 0..MOST_VALUES {
        let Some(value) = pending.pop() else { break };
        pending.extend(
            value
                .sequence_items()
                .into_iter()
                .flatten()
                .take(MOST_VALUES),
        );
        let map = value.as_map().filter(|map| map.len() <= MOST_VALUES);
        pending.extend(
            map.into_iter()
                .flat_map(|map| map.iter())
                .map(|(key, _)| key),
        );
        let text = value
            .as_text()
            .filter(|text| text.len() <= LONGEST)
            .map(|text| text.as_str());
        let text = text
            .or(value.as_symbol())
            .or_else(|| str::from_utf8(value.as_bytes()?).ok());
        let word = text
            .unwrap_or_default()
            .chars()
            .take(LONGEST)
            .flat_map(|char| [1, from_char(char)]);
        words.extend(
            Some(Vec::from_iter(word)).filter(|word| !word.is_empty() && !words.contains(word)),
        );
    }
    words
}

/// Changes an entry's choices in one or a few places. `other` is another entry to borrow from.
pub(super) fn mutate(
    entry: &Entry,
    other: &Entry,
    hints: &[Choice],
    random: &mut Random,
) -> Vec<i128> {
    let trace = &entry.trace;
    let mut values = trace.values();
    // The edits that keep the length come first, while the trace still describes the values.
    for _ in 0..random.geometric(1) {
        match random.below(2) {
            0 => satisfy_comparison(entry, &mut values, random),
            _ => change_choice(trace, &mut values, hints, random),
        };
    }
    let edited = match random.below(8) {
        0..=2 => satisfy_comparison(entry, &mut values, random),
        3 | 4 => add_item(entry, &mut values, hints, random),
        5 => replace_span(trace, &other.trace, &mut values, random),
        6 => put_word(entry, &mut values, random),
        _ => None,
    };
    edited.or_else(|| change_choice(trace, &mut values, hints, random));
    values
}

fn pick_place(
    trace: &Trace,
    random: &mut Random,
    is_wanted: impl Fn(&Choice) -> bool,
) -> Option<usize> {
    let places: Vec<_> = (0..trace.choices.len())
        .filter(|at| is_wanted(&trace.choices[*at]))
        .collect();
    // What was chosen last has most often led to what is new.
    let back = if random.one_in(3) {
        random.geometric(1)
    } else {
        usize::MAX
    };
    places
        .iter()
        .nth_back(back)
        .or_else(|| random.pick(&places))
        .copied()
}

fn change_choice(
    trace: &Trace,
    values: &mut [i128],
    hints: &[Choice],
    random: &mut Random,
) -> Option<()> {
    let at = pick_place(trace, random, |choice| choice.domain.kind != Kind::More)?;
    let Choice { value, domain } = trace.choices[at];
    let bits = (value.abs().max(16).ilog2() + 2)
        .min(domain.size().ilog2() + 1)
        .min(120);
    values[at] = domain.clamp(match random.below(6) {
        0 => value + chance::nudge(random),
        1 | 2 => value + (random.sign() << random.below(bits as usize)),
        _ => chance::choose(random, domain, &trace.choices, hints),
    });
    Some(())
}

/// Takes two values that the case compared, and changes a choice so that they may be equal. If a
/// choice is one of them, it becomes the other. Otherwise the operand was computed, and some choice
/// moves by the gap, or is scaled by the ratio.
fn satisfy_comparison(entry: &Entry, values: &mut [i128], random: &mut Random) -> Option<()> {
    let trace = &entry.trace;
    let (seen, wanted) = *random.pick(&entry.comparisons)?;
    let seen = seen?;
    let as_kind = |choice: Choice, kind: Kind| match (choice.domain.kind, kind) {
        (Kind::Integer, Kind::Float) => Some(from_float(choice.value as f64)),
        (Kind::Float, Kind::Integer) => {
            Some((to_float(choice.value) as i128).clamp(-LARGEST, LARGEST))
        }
        (Kind::Integer, Kind::Char) => u32::try_from(choice.value)
            .ok()
            .and_then(char::from_u32)
            .map(from_char),
        (own, _) => (own == kind).then_some(choice.value),
    };
    let is_seen = |choice: &Choice| as_kind(seen, choice.domain.kind) == Some(choice.value);
    let is_alike = |choice: &Choice| as_kind(seen, choice.domain.kind).is_some();
    let exact = pick_place(trace, random, is_seen).filter(|_| !random.one_in(4));
    let at = exact.or_else(|| pick_place(trace, random, is_alike))?;
    let Choice { value, domain } = trace.choices[at];
    let seen = as_kind(seen, domain.kind)?;
    let wanted = as_kind(wanted, domain.kind)?;
    let [own, from, to] = [value, seen, wanted].map(to_float);
    let moved = match (domain.kind, random.below(4)) {
        _ if exact.is_some() => wanted,
        (Kind::Float, 0) => from_float(own * to / from),
        (Kind::Float, _) => from_float(own + (to - from) * random.sign() as f64),
        (_, 0) => value.checked_mul(wanted)?.checked_div(seen)?,
        (_, 1) => value ^ seen ^ wanted,
        _ => value + (wanted - seen) * random.sign(),
    };
    let offset = if random.one_in(4) { random.sign() } else { 0 };
    values[at] = domain.clamp(moved.saturating_add(offset));
    Some(())
}

/// Adds an item to a series, mostly at its end. It is a copy of another item, or a single value
/// that the program was looking for.
fn add_item(
    entry: &Entry,
    values: &mut Vec<i128>,
    hints: &[Choice],
    random: &mut Random,
) -> Option<()> {
    let trace = &entry.trace;
    let wants_end = !random.one_in(3);
    let at = pick_place(trace, random, |choice| {
        choice.domain.kind == Kind::More && (choice.value == 0 || !wants_end)
    })?;
    let items: Vec<_> = trace
        .spans
        .iter()
        .filter(|span| span.label == ITEM)
        .collect();
    let neighbour = items
        .iter()
        .rfind(|span| span.range.end == at || span.range.start == at);
    let model = neighbour
        .filter(|_| random.one_in(2))
        .or_else(|| random.pick(&items));
    let mut item = model.map_or(vec![1, 0], |span| trace.values_in(span.range.clone()));
    let wanted = random.pick(&entry.comparisons).map(|(_, wanted)| wanted);
    let wanted = wanted
        .filter(|_| random.one_in(2))
        .or_else(|| random.pick(hints));
    if let (Some(wanted), [_, .., last]) = (wanted.filter(|_| !random.one_in(3)), &mut *item) {
        *last = wanted.value;
    }
    let copies = if random.one_in(8) {
        1 + random.below(32)
    } else {
        1
    };
    values.splice(at..at, item.repeat(copies));
    Some(())
}

/// Puts a word that the case compared in place of a string, at one of its ends, or inside it.
fn put_word(entry: &Entry, values: &mut Vec<i128>, random: &mut Random) -> Option<()> {
    let word = random.pick(&entry.words)?;
    let is_string = |span: &&Span| {
        let kinds = entry.trace.choices[span.range.clone()]
            .iter()
            .map(|choice| choice.domain.kind);
        span.range.len() % 2 == 1
            && kinds
                .zip([Kind::More, Kind::Char].iter().cycle())
                .all(|(own, kind)| own == *kind)
    };
    let strings: Vec<_> = entry.trace.spans.iter().filter(is_string).collect();
    let string = &random.pick(&strings)?.range;
    let end = string.end - 1;
    let inside = string.start + 2 * random.below(string.len() / 2 + 1);
    let place = [
        string.start..end,
        string.start..string.start,
        end..end,
        inside..inside,
    ];
    values.splice(place[random.below(4)].clone(), word.iter().copied());
    Some(())
}

/// Drops an item, or replaces a span by one of its kind from another case.
fn replace_span(
    trace: &Trace,
    other: &Trace,
    values: &mut Vec<i128>,
    random: &mut Random,
) -> Option<()> {
    let Span { label, range } = random.pick(&trace.spans)?.clone();
    let alike: Vec<_> = other
        .spans
        .iter()
        .filter(|span| span.label == label)
        .collect();
    let replacement = match label == ITEM && random.one_in(2) {
        true => Vec::new(),
        false => other.values_in(random.pick(&alike)?.range.clone()),
    };
    values.splice(range, replacement);
    Some(())
}

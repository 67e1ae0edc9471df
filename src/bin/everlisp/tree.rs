//! The versions of a timeline as text: their labels, their tree and their differences.

use std::collections::{BTreeSet, VecDeque};

use everlisp::{Error, ErrorKind, Result, Timeline, Version};

use crate::commands::lines;

const INPUT_WIDTH: usize = 60;

/// The version with this number or tag.
pub fn version(timeline: &Timeline, word: &str) -> Result<usize> {
    let tagged = || {
        timeline
            .tags()
            .find(|(tag, _)| *tag == word)
            .map(|(_, version)| version)
    };
    let missing = || {
        Error::new(
            ErrorKind::Range,
            format!("there is no version or tag {word}"),
        )
    };
    word.parse().ok().or_else(tagged).ok_or_else(missing)
}

pub fn diff(timeline: &Timeline, from: usize, to: usize) -> Result<String> {
    Ok(lines(
        timeline.diff(from, to)?.iter().map(ToString::to_string),
        "no differences",
    ))
}

/// The versions that are fewest undos and redos from the current one, at most so many.
fn nearest(timeline: &Timeline, most: usize) -> BTreeSet<usize> {
    let mut found = BTreeSet::new();
    let mut pending = VecDeque::from([timeline.current().number()]);
    while found.len() < most
        && let Some(number) = pending.pop_front()
    {
        if let Ok(version) = timeline.version(number)
            && found.insert(number)
        {
            pending.extend(
                version
                    .parent()
                    .iter()
                    .chain(version.children().iter().rev()),
            );
        }
    }
    found
}

/// A version's number, its tags and the start of its input.
pub fn label(timeline: &Timeline, version: &Version) -> String {
    let tags: String = timeline
        .tags()
        .filter(|(_, number)| *number == version.number())
        .map(|(tag, _)| format!(" [{tag}]"))
        .collect();
    let input = version
        .input()
        .split_whitespace()
        .take(INPUT_WIDTH)
        .collect::<Vec<_>>()
        .join(" ");
    let input = match input.char_indices().nth(INPUT_WIDTH) {
        Some((cut, _)) => format!("{}...", &input[..cut]),
        None if input.is_empty() && version.parent().is_none() => "start".to_owned(),
        None => input,
    };
    format!("{}{tags}: {input}", version.number())
}

/// Draws one line for each of the `most` nearest versions, with `*` at the current one. The newest
/// child continues below its parent and older ones branch off to the right, so a long history does
/// not drift across the screen.
pub fn draw(timeline: &Timeline, most: usize) -> String {
    let shown = nearest(timeline, most);
    let mut lines = Vec::new();
    // Each entry is a version, the number of branch lines to its left, and whether it starts a
    // branch.
    let mut pending: Vec<_> = timeline
        .versions()
        .filter(|version| shown.contains(&version.number()))
        .take(1)
        .map(|root| (root, 0_usize, false))
        .collect();
    while let Some((version, depth, is_branch)) = pending.pop() {
        let margin =
            "│ ".repeat(depth - usize::from(is_branch)) + if is_branch { "├─" } else { "" };
        let mark = if version.number() == timeline.current().number() {
            '*'
        } else {
            'o'
        };
        lines.push(format!("{margin}{mark} {}", label(timeline, version)));
        let children = version
            .children()
            .iter()
            .rev()
            .filter(|child| shown.contains(child))
            .filter_map(|child| timeline.version(*child).ok());
        pending.extend(
            children
                .enumerate()
                .map(|(index, child)| (child, depth + usize::from(index > 0), index > 0)),
        );
    }
    let hidden = timeline.versions().count() - shown.len();
    lines.extend((hidden > 0).then(|| format!("and {hidden} more versions; ,tree all shows them")));
    lines.join("\n")
}

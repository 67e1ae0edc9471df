//! Drawing the versions of a timeline as a tree of text.

use everlisp::{Timeline, Version};

const INPUT_WIDTH: usize = 60;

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

/// Draws one line for each version, with `*` at the current one. The newest child continues below
/// its parent and older ones branch off to the right, so a long history does not drift across the
/// screen.
pub fn draw(timeline: &Timeline) -> String {
    let mut lines = Vec::new();
    // Each entry is a version, the number of branch lines to its left, and whether it starts a
    // branch.
    let mut pending: Vec<_> = timeline
        .versions()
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
            .filter_map(|child| timeline.version(*child).ok());
        pending.extend(
            children
                .enumerate()
                .map(|(index, child)| (child, depth + usize::from(index > 0), index > 0)),
        );
    }
    lines.join("\n")
}

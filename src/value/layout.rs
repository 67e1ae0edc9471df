//! Breaking a long printed value into lines.

use unicode_width::UnicodeWidthStr;

const WIDTH: usize = 80;
/// Deeper containers are not indented further, so that the result stays in proportion to the text.
const MOST_INDENT: usize = 40;

/// Lays out printed text. A container that does not fit gets a line for each container in it, and
/// for each entry if it is a map; atoms fill their lines.
pub(crate) fn lay_out(printed: &str) -> String {
    let words = words(printed);
    let mut text = String::new();
    let mut column = 0;
    // For each open container: its indentation if it is broken, whether it is a map, and its items
    // so far.
    let mut open: Vec<(Option<usize>, bool, usize)> = Vec::new();
    let mut follows_container = false;
    for (index, word) in words.iter().enumerate() {
        let is_opening = matches!(*word, "(" | "[" | "{");
        let is_closing = matches!(*word, ")" | "]" | "}");
        if let Some((indent, is_map, items)) = open.last_mut().filter(|_| !is_closing) {
            *items += 1;
            let wants_line = if *is_map {
                *items % 2 == 1
            } else {
                is_opening || follows_container || column + 1 + word.width() > WIDTH
            };
            match indent.filter(|_| wants_line) {
                _ if *items == 1 => {}
                Some(indent) => {
                    text.extend(std::iter::once('\n').chain(std::iter::repeat_n(' ', indent)));
                    column = indent;
                }
                None => {
                    text.push(' ');
                    column += 1;
                }
            }
        }
        if is_opening {
            let is_broken = !fits(&words[index..], WIDTH.saturating_sub(column));
            open.push((
                is_broken.then_some((column + 1).min(MOST_INDENT)),
                *word == "{",
                0,
            ));
        } else if is_closing {
            open.pop();
        }
        text.push_str(word);
        column += word.width();
        follows_container = is_closing;
    }
    text
}

/// Whether the container that `words` starts with fits in `room` columns.
fn fits(words: &[&str], room: usize) -> bool {
    let mut depth = 0;
    let mut width = 0;
    for word in words {
        match *word {
            "(" | "[" | "{" => {
                depth += 1;
                width += 1;
            }
            ")" | "]" | "}" => {
                depth -= 1;
                width += 1;
            }
            atom => width += atom.width() + 1,
        }
        if depth == 0 || width > room {
            break;
        }
    }
    width <= room
}

/// Splits printed text into brackets and atoms.
fn words(mut text: &str) -> Vec<&str> {
    let mut words = Vec::new();
    loop {
        text = text.trim_start_matches(' ');
        let is_end = |char| " ()[]{}".contains(char);
        let after = |skipped: usize| {
            let start = text
                .char_indices()
                .nth(skipped)
                .map_or(text.len(), |(offset, _)| offset);
            text[start..]
                .find(is_end)
                .map_or(text.len(), |length| start + length)
        };
        let length = match text.as_bytes() {
            [] => return words,
            [b'"', ..] => string_length(text),
            [b'#', b'<', ..] => text
                .find('>')
                .map_or(text.len(), |end| after(text[..end].chars().count())),
            [b'#', b'\\', ..] | [b'\'', ..] => after(3),
            _ => after(0).max(1),
        };
        let word;
        (word, text) = text.split_at(length);
        words.push(word);
    }
}

/// The length in bytes of the string literal that `text` starts with, including its quotes.
fn string_length(text: &str) -> usize {
    // Starting as if after a backslash skips the opening quote.
    let mut is_escaped = true;
    let end = text.bytes().position(|byte| {
        let is_end = byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
        is_end
    });
    end.map_or(text.len(), |end| end + 1)
}

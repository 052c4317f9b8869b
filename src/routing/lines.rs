//! Splits `_redirects` and `_headers` into lines.

use std::borrow::Cow;

/// Invisible characters that come with pasted text, or from concatenating files with byte-order marks.
const INVISIBLE: [char; 6] = ['\u{feff}', '\u{200b}', '\u{200e}', '\u{200f}', '\u{2060}', '\u{1a}'];

/// The lines that are neither blank nor comments, trimmed, each with its number.
pub fn content_lines(text: &str) -> impl Iterator<Item = (usize, Cow<'_, str>)> {
    let is_padding = |character: char| character.is_whitespace() || INVISIBLE.contains(&character);
    let lines = (1..).zip(text.lines().map(move |line| line.trim_matches(is_padding)));
    let content = lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#'));
    content.map(|(number, line)| (number, without_invisible(line)))
}

fn without_invisible(line: &str) -> Cow<'_, str> {
    if line.contains(INVISIBLE) { line.replace(INVISIBLE, "").into() } else { line.into() }
}

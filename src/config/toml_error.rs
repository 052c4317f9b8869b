//! Turns a TOML error into a message with the line, the key and the likely cause.

use toml::de::DeTable;

use super::abridge::quote;
use super::site_settings::{MISPLACED_KEY_HINT, is_top_level_key};
use super::text::line_at;

/// The error's own `Display` is not used, because it prints the line, which may hold a secret.
pub fn describe(text: &str, error: &toml::de::Error) -> String {
    let message: String = error
        .message()
        .trim()
        .chars()
        .map(|c| if c.is_control() { ' ' } else { c })
        .take(200)
        .collect();
    let Some(span) = error.span() else { return message };
    let number = line_at(text, span.start);
    let line = text.lines().nth(number - 1).unwrap_or_default();
    let key = key_of(line);
    let table = text.lines().take(number).map(str::trim).filter(|it| it.starts_with('[')).last();
    // In the server's file, a site's top-level keys do belong in a table: `[defaults]`.
    let is_in_a_table = table.is_some_and(|table| !table.starts_with("[defaults]"));
    let is_misplaced = key.is_some_and(is_top_level_key) && is_in_a_table;
    let cause = likely_cause(line).or(is_misplaced.then_some(MISPLACED_KEY_HINT));
    let key = key.map(|key| format!(", at {}", quote(key))).unwrap_or_default();
    let cause = cause.map(|cause| format!("; {cause}")).unwrap_or_default();
    format!("line {number}{key}: {message}{cause}")
}

/// The text before the first `=`, if it is a valid key. In a line that is missing its `=`, the first
/// one may be a secret's base64 padding, and the text before it must not be printed.
fn key_of(line: &str) -> Option<&str> {
    let key = line.split_once('=')?.0.trim();
    DeTable::parse(&format!("{key} = 0")).is_ok().then_some(key)
}

/// Causes that are hard to see in an editor.
fn likely_cause(line: &str) -> Option<&'static str> {
    if line.contains(['“', '”', '‘', '’', '„']) {
        Some("the line has curly quotes, where TOML needs straight ones (\")")
    } else if line.contains(|c: char| {
        (c.is_whitespace() && !c.is_ascii()) || matches!(c, '\u{200b}' | '\u{feff}')
    }) {
        Some("the line has a no-break or invisible space, so type it again with ordinary spaces")
    } else if line.trim() == "[[headers]]" {
        Some(r#"that is how netlify.toml has it; write [headers."/*"], then Name = "value""#)
    } else {
        None
    }
}

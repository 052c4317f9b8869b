//! Reads `tspages.toml`, and names the line of anything wrong or unknown in it.

use std::cell::LazyCell;

use serde_ignored::Path;
use toml::Spanned;
use toml::de::{DeTable, DeValue, Deserializer};

use super::SiteSettings;
use super::settings::{MISPLACED, is_plain_key};
use super::warnings::Warnings;
use crate::config::abridge::quote;
use crate::config::text::line_at;

pub fn parse(text: &str, warnings: &mut Warnings) -> Result<SiteSettings, String> {
    let table = DeTable::parse(text).map_err(|error| explain(text, &error))?;
    // The deserializer uses up the first tree. A second is worth its memory only if a key is unknown.
    let document = LazyCell::new(|| {
        DeTable::parse(text).map(|it| Spanned::new(it.span(), DeValue::Table(it.into_inner()))).ok()
    });
    let line_starts: Vec<_> = text.match_indices('\n').map(|(at, _)| at + 1).collect();
    let warn = |path: Path| {
        let value = document.as_ref().and_then(|document| find(document, &path));
        let offset = value.map_or(0, |value| value.span().start);
        let line = 1 + line_starts.partition_point(|&start| start <= offset);
        let key = quote(&path.to_string().replace(".?", ""));
        let is_misplaced = matches!(&path, Path::Map { key, .. } if is_plain_key(key));
        let remedy = if is_misplaced { format!("; {MISPLACED}") } else { String::new() };
        warnings.add(format_args!(
            "tspages.toml line {line}: the key {key} is unknown and has no effect{remedy}"
        ));
    };
    serde_ignored::deserialize(Deserializer::from(table), warn)
        .map_err(|error| explain(text, &error))
}

fn find<'a>(document: &'a Spanned<DeValue<'a>>, path: &Path) -> Option<&'a Spanned<DeValue<'a>>> {
    match path {
        Path::Root => Some(document),
        Path::Seq { parent, index } => find(document, parent)?.get_ref().get(*index),
        Path::Map { parent, key } => find(document, parent)?.get_ref().get(key.as_str()),
        Path::Some { parent }
        | Path::NewtypeStruct { parent }
        | Path::NewtypeVariant { parent } => find(document, parent),
    }
}

/// The parser's own display is not used, since it repeats the line, which may hold a secret.
pub fn explain(text: &str, error: &toml::de::Error) -> String {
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
    // That table of the server's file is where these keys belong.
    let is_in_a_table = table.is_some_and(|table| !table.starts_with("[defaults]"));
    let is_misplaced = key.is_some_and(is_plain_key) && is_in_a_table;
    let cause = likely_cause(line).or(is_misplaced.then_some(MISPLACED));
    let key = key.map(|key| format!(", at {}", quote(key))).unwrap_or_default();
    let cause = cause.map(|cause| format!("; {cause}")).unwrap_or_default();
    format!("line {number}{key}: {message}{cause}")
}

/// Where a line lacks its own `=`, the first one may be the padding of a secret.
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

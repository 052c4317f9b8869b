//! Text with `:name` placeholders, which are filled from a pattern's captures.

use super::{Captures, is_name_character};

#[derive(Debug)]
pub struct Template(Box<[Part]>);

#[derive(Debug)]
pub enum Part {
    Text(Box<str>),
    Placeholder(Box<str>),
}

impl Template {
    /// Only `names` are placeholders. Any other colon, such as the one before a port, is literal.
    pub fn parse(text: &str, names: &[&str]) -> Self {
        let mut parts = Vec::new();
        let mut text_start = 0;
        for (colon, _) in text.match_indices(':') {
            let after = &text[colon + 1..];
            let starts_here = |name: &&&str| {
                after.strip_prefix(**name).is_some_and(|rest| !rest.starts_with(is_name_character))
            };
            let name = names.iter().filter(starts_here).max_by_key(|name| name.len());
            if let (Some(&name), Some(before)) = (name, text.get(text_start..colon)) {
                parts.extend([Part::Text(before.into()), Part::Placeholder(name.into())]);
                text_start = colon + 1 + name.len();
            }
        }
        parts.push(Part::Text(text[text_start..].into()));
        Self(parts.into())
    }

    pub fn parts(&self) -> &[Part] {
        &self.0
    }

    /// The whole text, if it has no placeholder.
    pub fn fixed(&self) -> Option<&str> {
        if let [Part::Text(text)] = &*self.0 { Some(text) } else { None }
    }
}

/// The text captured as `name`, or an empty string.
pub fn captured<'a>(captures: &'a Captures, name: &str) -> &'a str {
    captures.iter().find(|(key, _)| *key == name).map_or("", |(_, value)| value)
}

//! Text with `:name` gaps, which a pattern's captures fill.

use super::pattern::{Captures, is_name_character};

#[derive(Debug)]
pub struct Template(Box<[Part]>);

#[derive(Debug)]
pub enum Part {
    Text(Box<str>),
    Gap(Box<str>),
}

impl Template {
    /// Only `names` make gaps. Any other colon, such as that of a port, stays text.
    pub fn parse(text: &str, names: &[&str]) -> Self {
        let mut parts = Vec::new();
        let mut text_start = 0;
        for (colon, _) in text.match_indices(':') {
            let after = &text[colon + 1..];
            let is_here = |name: &&&str| {
                after.strip_prefix(**name).is_some_and(|rest| !rest.starts_with(is_name_character))
            };
            let name = names.iter().filter(is_here).max_by_key(|name| name.len());
            if let (Some(&name), Some(before)) = (name, text.get(text_start..colon)) {
                parts.extend([Part::Text(before.into()), Part::Gap(name.into())]);
                text_start = colon + 1 + name.len();
            }
        }
        parts.push(Part::Text(text[text_start..].into()));
        Self(parts.into())
    }

    pub fn parts(&self) -> &[Part] {
        &self.0
    }

    /// The whole text, if there is no gap in it.
    pub fn fixed(&self) -> Option<&str> {
        if let [Part::Text(text)] = &*self.0 { Some(text) } else { None }
    }
}

/// What was captured under `name`, or nothing.
pub fn captured<'a>(captures: &'a Captures, name: &str) -> &'a str {
    captures.iter().find(|(key, _)| *key == name).map_or("", |(_, value)| value)
}

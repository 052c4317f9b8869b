//! A rule's target. A local target stays on this host, whatever a request puts in its placeholders.

use std::borrow::Cow;

use crate::routing::pattern::template::{Part, Template, captured};
use crate::routing::pattern::{Captures, SPLAT};
use crate::routing::url::{self, Origin};

#[derive(Debug)]
pub struct Target {
    template: Template,
    local: bool,
}

impl Target {
    /// Takes a path or an `http` or `https` URL. A segment `*` is another way to write `:splat`.
    pub fn parse(text: &str, names: &[&str]) -> Option<Self> {
        let (path, suffix) = text.split_at(text.find(['?', '#']).unwrap_or(text.len()));
        let has_splat = names.contains(&SPLAT);
        let segments: Vec<_> = path
            .split('/')
            .map(|part| if part == "*" && has_splat { ":splat" } else { part })
            .collect();
        let template = Template::parse(
            &url::escape_invalid(&(segments.join("/") + suffix)),
            &[names, &[SPLAT]].concat(),
        );
        let target = Self { template, local: text.starts_with('/') && !text.starts_with("//") };

        let sample = target.fill(&names.iter().map(|&name| (name, "x".into())).collect())?;
        let with_scheme = if sample.starts_with("//") { format!("https:{sample}") } else { sample };
        (target.local || Origin::split(&with_scheme).is_some()).then_some(target)
    }

    pub fn is_local(&self) -> bool {
        self.local
    }

    pub fn is_fixed(&self) -> bool {
        self.template.fixed().is_some()
    }

    /// The decoded path, if the target is local and has no placeholder.
    pub fn fixed_path(&self) -> Option<Cow<'_, str>> {
        self.template.fixed().filter(|_| self.local)?.split(['?', '#']).next().map(url::decode)
    }

    /// Fills the placeholders. Returns `None` if a capture goes in the host name and is not a valid
    /// DNS label.
    pub fn fill(&self, captures: &Captures) -> Option<String> {
        let mut filled = String::new();
        let parts = self.template.parts();
        for (position, part) in parts.iter().enumerate() {
            match part {
                Part::Text(text) => filled.push_str(text),
                Part::Placeholder(name) => {
                    self.fill_placeholder(
                        &mut filled,
                        captured(captures, name),
                        &parts[position + 1..],
                    )?;
                }
            }
        }
        // `//name` would be another host.
        while self.local && filled.starts_with("//") {
            filled.remove(0);
        }
        Some(filled)
    }

    fn fill_placeholder(&self, filled: &mut String, value: &str, following: &[Part]) -> Option<()> {
        if filled.contains(['?', '#']) {
            filled.push_str(&url::encode_query_value(value));
        } else if self.local || filled.matches('/').count() > 2 {
            filled.push_str(&url::encode_path(value));
        } else if domain_follows(following) {
            let is_label = !value.is_empty()
                && value.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
            filled.push_str(is_label.then_some(value)?);
        } else {
            // As in `https://example.com:splat`: the capture starts the path, and cannot extend the host name.
            filled.push('/');
            filled.push_str(&url::encode_path(value.trim_start_matches('/')));
        }
        Some(())
    }
}

/// Whether the host name continues after a placeholder, as in `https://:branch.example.com`.
fn domain_follows(parts: &[Part]) -> bool {
    let texts =
        parts.iter().filter_map(|part| if let Part::Text(text) = part { Some(text) } else { None });
    texts.flat_map(|text| text.chars()).find(|character| "./?#".contains(*character)) == Some('.')
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filled(target: &str, splat: &str) -> Option<String> {
        Target::parse(target, &[SPLAT]).unwrap().fill(&vec![(SPLAT, splat.into())])
    }

    #[test]
    fn a_capture_is_encoded_for_the_place_it_lands_in() {
        assert_eq!(filled("/to/:splat", "a b/50%?#&").unwrap(), "/to/a%20b/50%25%3F%23&");
        assert_eq!(filled("/to/*?q=:splat", "a&b=c").unwrap(), "/to/a&b=c?q=a%26b%3Dc");
        assert_eq!(filled("/é/:other/:splat.md", "x").unwrap(), "/%C3%A9/:other/x.md");
    }

    #[test]
    fn a_capture_cannot_choose_the_host() {
        assert_eq!(filled("/:splat", "//other.example").unwrap(), "/other.example");
        assert_eq!(filled("/:splat", "\\other.example").unwrap(), "/%5Cother.example");
        assert_eq!(
            filled("https://a.example:splat", ".b.example").unwrap(),
            "https://a.example/.b.example"
        );
        assert_eq!(filled("https://pr-:splat.a.example/", "7").unwrap(), "https://pr-7.a.example/");
        assert_eq!(filled("https://pr-:splat.a.example/", "b.example/"), None);
        assert!(Target::parse("https://:splat", &[SPLAT]).is_none());
        assert!(Target::parse("//:splat", &[SPLAT]).is_none());
    }

    #[test]
    fn only_paths_and_web_addresses_are_targets() {
        for text in ["", "new", "javascript:alert(1)", "mailto:a@b.example", "https://"] {
            assert!(Target::parse(text, &[]).is_none(), "{text}");
        }
    }
}

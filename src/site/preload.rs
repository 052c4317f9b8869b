//! `Link` headers that let a browser fetch a page's styles and scripts before it has read the page.
//!
//! If a preload differs from the page's own request, the file is fetched twice. So a tag gets no
//! preload unless we are sure how the browser will fetch it.

use std::io::{self, Read};

use html5gum::{DefaultEmitter, StartTag, Token, Tokenizer};

use crate::routing::url;

const SCANNED_BYTES: u64 = 16 * 1024;
const MAX_LINKS: usize = 10;
const MAX_URL_BYTES: usize = 512;

struct Tag(StartTag<()>);

/// One header value per line, with styles before scripts.
pub fn links(html: impl Read) -> io::Result<String> {
    let mut start = Vec::new();
    html.take(SCANNED_BYTES).read_to_end(&mut start)?;
    let (mut styles, mut scripts) = (Vec::new(), Vec::new());
    for tag in head_tags(&String::from_utf8_lossy(&start)) {
        match tag.0.name.as_slice() {
            // The URLs that follow may be relative to another host.
            b"base" => break,
            b"link" => styles.extend(tag.style()),
            b"script" => scripts.extend(tag.script()),
            _ => {}
        }
    }
    let mut links = Vec::new();
    for link in styles.into_iter().chain(scripts) {
        if links.len() < MAX_LINKS && !links.contains(&link) {
            links.push(link);
        }
    }
    Ok(links.join("\n"))
}

/// The start tags before the body, except those in a `<template>`, which load nothing.
fn head_tags(html: &str) -> Vec<Tag> {
    let mut emitter = DefaultEmitter::default();
    // Reads the content of `<script>`, `<style>`, `<title>` and `<noscript>` as text.
    emitter.naively_switch_states(true);
    let (mut tags, mut open_templates) = (Vec::new(), 0_usize);
    for token in Tokenizer::new_with_emitter(html, emitter).flatten() {
        match token {
            Token::StartTag(tag) if tag.name == b"template" => open_templates += 1,
            Token::EndTag(tag) if tag.name == b"template" => {
                open_templates = open_templates.saturating_sub(1);
            }
            _ if open_templates > 0 => {}
            Token::StartTag(tag) if tag.name == b"body" => break,
            Token::EndTag(tag) if tag.name == b"head" => break,
            Token::StartTag(tag) => tags.push(Tag(tag)),
            _ => {}
        }
    }
    tags
}

impl Tag {
    fn get(&self, name: &str) -> Option<&str> {
        str::from_utf8(&self.0.attributes.get(name.as_bytes())?.value).ok()
    }

    fn style(&self) -> Option<String> {
        let applies = self.get("rel")?.eq_ignore_ascii_case("stylesheet")
            && self.get("disabled").is_none()
            && matches!(self.get("media"), None | Some("all" | "screen"));
        self.link("href", applies.then_some("rel=preload; as=style")?)
    }

    fn script(&self) -> Option<String> {
        let relation = match self.get("type") {
            _ if self.get("nomodule").is_some() => return None,
            // Modules are always fetched in CORS mode.
            Some("module") if self.get("crossorigin").is_none() => {
                "rel=preload; as=script; crossorigin"
            }
            None | Some("module" | "text/javascript" | "application/javascript") => {
                "rel=preload; as=script"
            }
            Some(_) => return None,
        };
        self.link("src", relation)
    }

    fn link(&self, attribute: &str, relation: &str) -> Option<String> {
        let target = self.get(attribute)?.trim();
        let has_scheme = target.split(['/', '?']).next()?.contains(':');
        let is_external = has_scheme || target.starts_with("//");
        if is_external
            || target.is_empty()
            || target.len() > MAX_URL_BYTES
            || self.get("integrity").is_some()
        {
            return None;
        }
        let mode = match self.get("crossorigin") {
            None => "",
            Some("use-credentials") => "; crossorigin=use-credentials",
            Some(_) => "; crossorigin",
        };
        Some(format!("<{}>; {relation}{mode}", url::escape_invalid(target)))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::routing::test_support::seeded;

    #[test]
    fn local_styles_and_scripts_are_announced_the_way_they_will_be_fetched() {
        let html = r#"<!doctype html><HEAD><script defer src=app.js></script><script src="app.js"></script>
            <script type="module" crossorigin src='/m.js'></script><script type=module src="/n.js"></script>
            <LINK href="/a b.css?x=1&amp;y=2" REL="stylesheet"/></head><script src="/late.js"></script>"#;
        let expected = [
            "</a%20b.css?x=1&y=2>; rel=preload; as=style",
            "<app.js>; rel=preload; as=script",
            "</m.js>; rel=preload; as=script; crossorigin",
            "</n.js>; rel=preload; as=script; crossorigin",
        ];
        assert_eq!(links(html.as_bytes()).unwrap(), expected.join("\n"));
    }

    #[test]
    fn what_the_page_would_not_load_or_would_load_differently_is_left_out() {
        for html in [
            r#"<!-- <script src="/a.js"></script> --><p>"#,
            r#"<noscript><link rel="stylesheet" href="/a.css"></noscript>"#,
            r#"<script>write('<link rel="stylesheet" href="/a.css">')</script>"#,
            r#"<link rel="stylesheet" media="print" href="/a.css"><link rel="icon" href="/a.png">"#,
            r#"<script src="https://cdn.example/a.js"></script><script src="//cdn.example/a.js"></script>"#,
            r#"<script nomodule src="/a.js"></script><script integrity="sha256-x" src="/b.js"></script>"#,
            r#"<base href="/app/"><script src="a.js"></script>"#,
            r#"<template><template></template><script src="/a.js"></script></template>"#,
            r#"<title><script src="/a.js"></script></title>"#,
            r#"<script src="/cut"#,
        ] {
            assert_eq!(links(html.as_bytes()).unwrap(), "", "{html}");
        }
    }

    proptest! {
        #![proptest_config(seeded(1000))]

        #[test]
        fn any_markup_gives_valid_header_values(html in "(<script |<link rel=stylesheet |src=|href=|<!--|-->|[<>\"'=/ \n\0éa]){0,30}") {
            let links = links(html.as_bytes()).unwrap();
            prop_assert!(links.lines().all(|link| http::HeaderValue::try_from(link).is_ok() && link.starts_with('<')));
        }
    }
}

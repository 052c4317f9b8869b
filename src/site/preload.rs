//! `Link` headers that let a browser fetch a page's styles and scripts before it has read the page.
//!
//! A preload that differs from the later request is fetched twice, so a tag in any doubt gets none.

use std::io::{self, Read};

use crate::routing::url;

const SCANNED_BYTES: u64 = 16 * 1024;
const MAX_LINKS: usize = 10;
const MAX_URL_BYTES: usize = 512;
/// What is in these is not loaded along with the page.
const INERT: [&str; 5] = ["noscript", "script", "style", "template", "title"];

struct Tag<'a> {
    name: String,
    attributes: Vec<(String, &'a str)>,
}

/// One header value to a line, with styles before scripts.
pub fn links(html: impl Read) -> io::Result<String> {
    let mut start = Vec::new();
    html.take(SCANNED_BYTES).read_to_end(&mut start)?;
    let mut rest = &*String::from_utf8_lossy(&start);
    let (mut styles, mut scripts) = (Vec::new(), Vec::new());
    let mut has_base = false;
    while let Some(tag) = next_tag(&mut rest) {
        match tag.name.as_str() {
            "/head" | "body" => break,
            "base" => has_base = true,
            "link" => styles.extend(tag.style(has_base)),
            "script" => scripts.extend(tag.script(has_base)),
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

impl Tag<'_> {
    fn get(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(key, _)| key == name).map(|(_, value)| *value)
    }

    fn style(&self, has_base: bool) -> Option<String> {
        let applies = self.get("rel")?.eq_ignore_ascii_case("stylesheet")
            && self.get("disabled").is_none()
            && matches!(self.get("media"), None | Some("all" | "screen"));
        self.link("href", applies.then_some("rel=preload; as=style")?, has_base)
    }

    fn script(&self, has_base: bool) -> Option<String> {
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
        self.link("src", relation, has_base)
    }

    fn link(&self, attribute: &str, relation: &str, has_base: bool) -> Option<String> {
        let address = self.get(attribute)?.trim().replace("&amp;", "&");
        let has_scheme = address.split(['/', '?']).next()?.contains(':');
        let is_elsewhere = has_scheme || address.starts_with("//") || has_base;
        if is_elsewhere
            || address.is_empty()
            || address.len() > MAX_URL_BYTES
            || self.get("integrity").is_some()
        {
            return None;
        }
        let mode = match self.get("crossorigin") {
            None => "",
            Some("use-credentials") => "; crossorigin=use-credentials",
            Some(_) => "; crossorigin",
        };
        Some(format!("<{}>; {relation}{mode}", url::mend(&address)))
    }
}

/// Moves past the next tag, and past the content of an inert one. A tag that is cut short ends the scan.
fn next_tag<'a>(rest: &mut &'a str) -> Option<Tag<'a>> {
    *rest = rest.split_once('<')?.1;
    while let Some(comment) = rest.strip_prefix("!--") {
        *rest = comment.split_once("-->")?.1.split_once('<')?.1;
    }
    let name = take_until(rest, &['>'])?.to_ascii_lowercase();
    let mut attributes = Vec::new();
    loop {
        *rest = rest.trim_start_matches(|c: char| c.is_ascii_whitespace() || c == '/');
        if rest.starts_with('>') {
            break;
        }
        let key = take_until(rest, &['=', '>', '/'])?.to_ascii_lowercase();
        attributes.push((key, take_value(rest)?));
    }
    if INERT.contains(&name.as_str()) {
        *rest = &rest[rest.to_ascii_lowercase().find(&format!("</{name}")).unwrap_or(rest.len())..];
    }
    Some(Tag { name, attributes })
}

fn take_value<'a>(rest: &mut &'a str) -> Option<&'a str> {
    let Some(after) = rest.trim_ascii_start().strip_prefix('=') else { return Some("") };
    *rest = after.trim_ascii_start();
    let Some(quote @ ('"' | '\'')) = rest.chars().next() else { return take_until(rest, &['>']) };
    let value;
    (value, *rest) = rest[1..].split_once(quote)?;
    Some(value)
}

/// Stops at white space too.
fn take_until<'a>(rest: &mut &'a str, ends: &[char]) -> Option<&'a str> {
    let taken;
    (taken, *rest) =
        rest.split_at(rest.find(|c: char| c.is_ascii_whitespace() || ends.contains(&c))?);
    Some(taken)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::routing::tests::seeded;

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

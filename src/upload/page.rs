//! Renders Markdown or plain text as a self-contained page.

use std::borrow::Cow;

use askama::Template;
use comrak::nodes::NodeValue;
use comrak::{Arena, Node, Options};

use super::UploadError;
use super::limits::MAX_MARKDOWN_ELEMENTS;
use crate::config::abridge::quote;
use crate::config::text::Text;

const MAX_TITLE_CHARS: usize = 120;

pub struct Page {
    pub html: String,
    pub warnings: Vec<String>,
}

pub fn from_markdown(text: Text, name: Option<&str>) -> Result<Page, UploadError> {
    let source: String = text.content.split_inclusive('\n').map(with_plain_space).collect();
    let (arena, options) = (Arena::new(), markdown_options());
    let too_many = || arena.len() > MAX_MARKDOWN_ELEMENTS;
    let document = comrak::try_parse_document(&arena, &source, &options, &too_many)
        .ok()
        .filter(|_| !too_many())
        .ok_or_else(too_many_elements)?;

    keep_line_breaks(document);
    let warnings = [text.caveat, raw_html_warning(document), missing_image_warning(document)];
    let mut body = String::new();
    comrak::format_html(document, &options, &mut body).expect("writing to a String cannot fail");
    let title = title_of(document);
    let title = shorten(title.as_deref().or(name).unwrap_or("Untitled"));
    Ok(Page {
        html: MarkdownPage { title, body: &body }.to_string(),
        warnings: warnings.into_iter().flatten().collect(),
    })
}

pub fn from_text(text: Text, name: Option<&str>) -> Page {
    let plain = strip_ansi_escapes(&text.content);
    let first_line = plain.lines().map(str::trim).find(|line| !line.is_empty());
    let title = shorten(name.or(first_line).unwrap_or("Untitled"));
    let html = TextPage { title, text: plain.trim_end() }.to_string();
    Page { html, warnings: Vec::from_iter(text.caveat) }
}

#[derive(Template)]
#[template(path = "upload/markdown.html")]
struct MarkdownPage<'a> {
    title: &'a str,
    body: &'a str,
}

#[derive(Template)]
#[template(path = "upload/text.html")]
struct TextPage<'a> {
    title: &'a str,
    text: &'a str,
}

/// GitHub's dialect, with definition lists and smart punctuation.
fn markdown_options() -> Options<'static> {
    let mut options = Options::default();
    options.parse.smart = true;
    options.render.tasklist_classes = true;
    let extension = &mut options.extension;
    extension.alerts = true;
    extension.autolink = true;
    extension.description_lists = true;
    extension.footnotes = true;
    extension.strikethrough = true;
    extension.table = true;
    extension.tasklist = true;
    extension.front_matter_delimiter = Some("---".into());
    extension.header_id_prefix = Some(String::new());
    options
}

/// Replaces a no-break space after `#` or a list marker, which would stop the marker from being
/// recognized. Such spaces come from pasted text, and from keyboards where `#` needs the Option key.
fn with_plain_space(line: &str) -> Cow<'_, str> {
    let is_marker = |start: &str| match start.strip_suffix('.') {
        Some(number) => number.parse::<u32>().is_ok(),
        None => matches!(start, "-" | "*" | "+") || start.split('#').all(str::is_empty),
    };
    match line.split_once('\u{a0}') {
        Some((start, rest)) if !start.trim().is_empty() && is_marker(start.trim_start()) => {
            format!("{start} {rest}").into()
        }
        _ => line.into(),
    }
}

/// Removes the ANSI escape sequences of a build log: `ESC [`, some numbers, and a letter.
fn strip_ansi_escapes(text: &str) -> String {
    let mut parts = text.split("\x1b[");
    let first = parts.next();
    let after_codes = parts.map(|part| {
        let rest = part.trim_start_matches(|c| matches!(c, '0'..='?'));
        rest.strip_prefix(|c: char| c.is_ascii_alphabetic()).unwrap_or(rest)
    });
    first.into_iter().chain(after_codes).collect()
}

/// The `title:` of the front matter, else the first heading.
fn title_of(document: Node) -> Option<String> {
    document.descendants().find_map(|node| {
        let title = match &node.data().value {
            NodeValue::FrontMatter(yaml) => {
                let value = yaml.lines().find_map(|line| line.strip_prefix("title:"))?;
                value.trim().trim_matches(['"', '\'']).to_owned()
            }
            NodeValue::Heading(_) => node.collect_text().trim().to_owned(),
            _ => return None,
        };
        Some(title).filter(|title| !title.is_empty())
    })
}

fn shorten(title: &str) -> &str {
    title.char_indices().nth(MAX_TITLE_CHARS).map_or(title, |(end, _)| &title[..end])
}

/// `<br>` is the only way to break a line in a table, and without it two words would be joined.
fn keep_line_breaks(document: Node) {
    let is_break = |html: &str| html.trim_end_matches([' ', '/', '>']).eq_ignore_ascii_case("<br");
    for node in document.descendants() {
        let value = &mut node.data_mut().value;
        if matches!(value, NodeValue::HtmlInline(html) if is_break(html)) {
            // A table's cell may not hold a `LineBreak`.
            *value = NodeValue::Raw("<br>".into());
        }
    }
}

fn missing_image_warning(document: Node) -> Option<String> {
    document.descendants().find_map(|node| {
        let data = node.data();
        let NodeValue::Image(image) = &data.value else { return None };
        let is_external = image.url.contains(':') || image.url.starts_with("//");
        (!is_external).then(|| {
            format!(
                "line {}: the image {} will not show, since the site is this one file; \
                 give its full address, or send an archive with HTML and images",
                data.sourcepos.start.line,
                quote(&image.url)
            )
        })
    })
}

/// Raw HTML is not rendered. HTML comments get no warning, since they would not show anyway.
fn raw_html_warning(document: Node) -> Option<String> {
    let is_markup = |html: &str| !html.trim_start().starts_with("<!--");
    let first = document.descendants().find(|node| match &node.data().value {
        NodeValue::HtmlBlock(block) => is_markup(&block.literal),
        NodeValue::HtmlInline(html) => is_markup(html),
        _ => false,
    })?;
    Some(format!(
        "line {}: raw HTML is left out of Markdown, here and further on; to keep it, send an HTML file",
        first.data().sourcepos.start.line
    ))
}

fn too_many_elements() -> UploadError {
    UploadError::TooLarge(format!(
        "the Markdown has more than {MAX_MARKDOWN_ELEMENTS} elements, the limit; \
         split it, or render it yourself and send the HTML"
    ))
}

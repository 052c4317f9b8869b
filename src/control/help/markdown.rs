//! Renders the manual's Markdown as HTML for the dashboard, and parses the manual's index.

use comrak::nodes::NodeValue;
use comrak::{Arena, Node, Options};

pub struct Document {
    pub title: String,
    pub html: String,
}

/// A second-level heading of the index, and the pages in the table below it.
pub struct IndexSection {
    pub title: String,
    pub entries: Vec<IndexEntry>,
}

/// A table row of the form `| [Title](NAME.md) | Summary |`.
pub struct IndexEntry {
    pub name: String,
    pub summary: String,
}

pub fn render(source: &str) -> Document {
    let (arena, options) = (Arena::new(), options());
    let root = comrak::parse_document(&arena, source, &options);
    for node in root.descendants().collect::<Vec<_>>() {
        rewrite_link(node);
    }
    let title = root.children().find(|node| heading_level(node) == Some(1));
    let title = title.map(comrak::arena_tree::Node::collect_text).unwrap_or_default();

    let mut html = String::new();
    comrak::format_html(root, &options, &mut html).expect("writing to a String cannot fail");
    Document { title, html: make_accessible(&html) }
}

/// Renders a short description, such as that of an API route.
pub fn inline(source: &str) -> String {
    comrak::markdown_to_html(source, &Options::default())
}

pub fn parse_index(source: &str) -> Vec<IndexSection> {
    let arena = Arena::new();
    let mut sections = Vec::new();
    for block in comrak::parse_document(&arena, source, &options()).children() {
        if heading_level(block) == Some(2) {
            sections.push(IndexSection { title: block.collect_text(), entries: Vec::new() });
        } else if let Some(section) = sections.last_mut() {
            section.entries.extend(block.children().filter_map(index_entry));
        }
    }
    sections
}

fn index_entry(row: Node) -> Option<IndexEntry> {
    let cell_content = row.first_child()?.first_child()?.data();
    let NodeValue::Link(link) = &cell_content.value else { return None };
    let name = link.url.strip_suffix(".md")?.to_owned();
    Some(IndexEntry { name, summary: row.last_child()?.collect_text() })
}

fn options() -> Options<'static> {
    let mut options = Options::default();
    options.extension.table = true;
    options.extension.header_id_prefix = Some(String::new());
    options
}

fn heading_level(node: Node) -> Option<u8> {
    if let NodeValue::Heading(heading) = &node.data().value { Some(heading.level) } else { None }
}

/// Points a link to another page of the manual at its `/help` address. The server does not serve the
/// repository's other files, so a link to one of those becomes plain text.
fn rewrite_link(node: Node) {
    let mut data = node.data_mut();
    let NodeValue::Link(link) = &mut data.value else { return };
    let (path, fragment) = link.url.split_at(link.url.find('#').unwrap_or(link.url.len()));
    if path.is_empty() || path.contains(':') {
        return;
    }
    let path = path.trim_start_matches("./");
    match path.strip_suffix(".md") {
        Some("README" | "../README") => "/help".clone_into(&mut link.url),
        Some(name) if !name.contains('/') => link.url = format!("/help/{name}{fragment}"),
        _ => {
            drop(data);
            for child in node.children().collect::<Vec<_>>() {
                node.insert_before(child);
            }
            node.detach();
        }
    }
}

/// Lets keyboard users scroll wide tables and code blocks, and keeps screen readers from announcing
/// an empty header cell. Replacing strings is safe here, because `<` in the page's text is escaped.
fn make_accessible(html: &str) -> String {
    html.replace("<table>", r#"<div class="scroll" tabindex="0"><table>"#)
        .replace("</table>", "</table></div>")
        .replace("<th></th>", "<td></td>")
        .replace("<pre>", r#"<div class="code"><pre tabindex="0">"#)
        .replace("</pre>", "</pre></div>")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_index_lists_the_pages_in_the_table_under_each_heading() {
        let sections = parse_index(
            "# Manual\n\nSee [this](intro.md).\n\n## Guides\n\nSee [that](aside.md).\n\n\
             | Page | About |\n|---|---|\n| [One](one.md) | The first, not [two](two.md) |\n\n## Empty",
        );
        let [guides, empty] = &sections[..] else { panic!("not two sections") };
        let [entry] = &guides.entries[..] else { panic!("not one page") };
        assert_eq!(guides.title, "Guides");
        assert_eq!((&*entry.name, &*entry.summary), ("one", "The first, not two"));
        assert!(empty.entries.is_empty());
    }

    #[test]
    fn links_lead_to_help_pages_or_become_text() {
        let html = render(
            "[a](uploads.md#limits) [b](../README.md#run) [c](#here) [d](https://example.com/x.md) \
             [*e*](../examples/grants.hujson)",
        )
        .html;
        let expected = r##"<a href="/help/uploads#limits">a</a> <a href="/help">b</a> <a href="#here">c</a> <a href="https://example.com/x.md">d</a> <em>e</em>"##;
        assert_eq!(html, format!("<p>{expected}</p>\n"));
    }
}

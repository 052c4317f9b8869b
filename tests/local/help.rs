//! The manual: its links in the repository, and its pages under `/help`.

use std::fs;
use std::path::{Path, PathBuf};

use comrak::nodes::NodeValue;
use comrak::{Arena, Options};

use crate::support::TestServer;

/// The pages of the first release. People may have bookmarked any of them.
const RELEASED_PAGES: &str = "analytics api architecture authorization ci cli configuration connectors \
    dashboard from-go-tspages gateway getting-started host-mode mcp models monitoring operations \
    performance previews redirects-and-headers scaling security services-mode serving site-settings \
    tailnet uploads webhooks";

#[tokio::test]
async fn every_released_help_address_still_works() {
    let pages = TestServer::start().await;
    let admin = pages.operator();
    for name in RELEASED_PAGES.split(' ').chain(["images/site.png", "images/sites.png"]) {
        admin.browse(&format!("/help/{name}")).await.assert_ok();
    }
}

#[tokio::test]
async fn the_help_pages_of_go_tspages_still_lead_somewhere() {
    let pages = TestServer::start().await;
    let admin = pages.operator();
    let names = "getting-started cli-deploy upload-formats per-site-config authorization api \
                 analytics webhooks telemetry github-actions configuration";
    for name in names.split(' ').chain([""]) {
        let address = format!("/help/{name}");
        let reply = admin.browse(&address).await;
        admin.browse(reply.header("location").unwrap_or(&address)).await.assert_ok();
    }
    assert_eq!(admin.browse("/help/github-actions").await.header("location"), Some("/help/ci"));
    admin.browse("/help/no-such-page").await.assert_status(404);
}

#[tokio::test]
async fn the_help_and_the_readme_list_every_page_in_four_groups() {
    let pages = TestServer::start().await;
    let index = pages.operator().browse("/help").await.assert_ok();
    let (html, readme_links) = (index.text(), links_in(&repository().join("README.md")));
    let groups = ["Getting started", "Guides", "Running a server", "Reference"];
    let positions = groups.map(|title| html.find(&format!("<h2>{title}</h2>")).expect(title));
    assert!(positions.is_sorted());

    for file in markdown_files_in("docs") {
        let name = file.file_stem().unwrap().to_str().unwrap();
        assert!(readme_links.contains(&format!("docs/{name}.md")), "README.md omits {name}");
        let is_listed = index.links().contains(&format!("/help/{name}"));
        assert!(is_listed || name == "README", "docs/README.md omits {name}");
    }
}

#[test]
fn every_link_and_anchor_in_the_markdown_files_resolves() {
    let mut broken = Vec::new();
    for file in ["", "docs", "examples", "tests/testnet"].into_iter().flat_map(markdown_files_in) {
        for link in links_in(&file).iter().filter(|link| !link.contains("://")) {
            let (path, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if path.is_empty() { file.clone() } else { file.with_file_name(path) };
            if !resolves(&target, anchor) {
                broken.push(format!("{}: {link}", file.display()));
            }
        }
    }
    assert!(broken.is_empty(), "broken links: {broken:#?}");
}

/// Covers the links that a crawl of the dashboard would miss, because a page shows them only in some
/// states, and the pages that comments and messages name.
#[test]
fn every_page_that_a_template_or_source_file_names_exists() {
    let mut references = Vec::new();
    for file in ["src", "templates", "examples", ".github"].into_iter().flat_map(files_under) {
        let text = String::from_utf8_lossy(&fs::read(&file).unwrap()).into_owned();
        let links = words_after(&text, "href=\"/help/");
        let mentions = words_after(&text, "`docs/").chain(words_after(&text, " docs/"));
        let mentions = mentions.filter(|mention| mention.contains(".md"));
        references.extend(links.chain(mentions).map(|it| (file.clone(), it.replace(".md", ""))));
    }
    assert!(references.iter().any(|(_, page)| page == "webhooks"), "the scan finds no links");

    references.retain(|(_, reference)| {
        let (name, anchor) = reference.split_once('#').unwrap_or((reference, ""));
        !resolves(&repository().join(format!("docs/{name}.md")), anchor)
    });
    assert!(references.is_empty(), "broken references: {references:#?}");
}

fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn entries_of(folder: impl AsRef<Path>) -> impl Iterator<Item = PathBuf> {
    repository().join(folder).read_dir().unwrap().map(|entry| entry.unwrap().path())
}

fn markdown_files_in(folder: &str) -> Vec<PathBuf> {
    entries_of(folder).filter(|path| path.extension().is_some_and(|it| it == "md")).collect()
}

fn files_under(folder: impl AsRef<Path>) -> Vec<PathBuf> {
    let expand = |path: PathBuf| if path.is_dir() { files_under(path) } else { vec![path] };
    entries_of(folder).flat_map(expand).collect()
}

/// The page name, with any extension and anchor, that follows each occurrence of `prefix`.
fn words_after<'a>(text: &'a str, prefix: &'a str) -> impl Iterator<Item = &'a str> {
    let ends_word = |c: char| !c.is_ascii_alphanumeric() && !"-.#".contains(c);
    let words = text.split(prefix).skip(1).filter_map(move |rest| rest.split(ends_word).next());
    words.map(|word| word.trim_end_matches('.')).filter(|word| !word.is_empty())
}

/// Tables and heading anchors, as GitHub renders them.
fn github_options() -> Options<'static> {
    let mut options = Options::default();
    options.extension.table = true;
    options.extension.header_id_prefix = Some(String::new());
    options
}

/// The targets of a Markdown file's links and images.
fn links_in(file: &Path) -> Vec<String> {
    let (arena, source) = (Arena::new(), fs::read_to_string(file).unwrap());
    let nodes = comrak::parse_document(&arena, &source, &github_options()).descendants();
    let links = nodes.filter_map(|node| match &node.data().value {
        NodeValue::Link(link) | NodeValue::Image(link) => Some(link.url.clone()),
        _ => None,
    });
    links.collect()
}

/// Whether the file exists and, unless `anchor` is empty, has a heading with that anchor.
fn resolves(file: &Path, anchor: &str) -> bool {
    if anchor.is_empty() {
        return file.exists();
    }
    let source = fs::read_to_string(file).unwrap_or_default();
    comrak::markdown_to_html(&source, &github_options()).contains(&format!("id=\"{anchor}\""))
}

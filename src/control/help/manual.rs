//! The manual: the pages of `docs/`, embedded in the binary and grouped as `docs/README.md` lists them.

use std::borrow::Cow;
use std::sync::LazyLock;

use rust_embed::Embed;

use super::markdown::{self, Document, IndexEntry};

#[derive(Embed)]
#[folder = "docs/"]
struct Docs;

pub struct Chapter {
    pub title: String,
    pub topics: Vec<Topic>,
}

/// One page of the manual.
pub struct Topic {
    /// The file's name without `.md`, which is also its address under `/help/`.
    pub name: String,
    /// The index's one-line description of the page.
    pub summary: String,
    pub document: Document,
}

/// The whole manual in reading order. It is rendered on first use.
pub fn chapters() -> &'static [Chapter] {
    static CHAPTERS: LazyLock<Vec<Chapter>> = LazyLock::new(|| {
        let sections = markdown::parse_index(&read("README").unwrap_or_default());
        let load = |section: markdown::IndexSection| Chapter {
            title: section.title,
            topics: section.entries.into_iter().filter_map(Topic::load).collect(),
        };
        sections.into_iter().map(load).collect()
    });
    &CHAPTERS
}

pub fn find(name: &str) -> Option<&'static Topic> {
    chapters().iter().flat_map(|chapter| &chapter.topics).find(|topic| topic.name == name)
}

/// Where to redirect a page name that only Go tspages has, so that links to its help keep working.
pub fn redirect_target(name: &str) -> Option<&'static str> {
    Some(match name {
        "cli-deploy" => "/help/cli",
        "upload-formats" => "/help/uploads",
        "per-site-config" => "/help/site-settings",
        "telemetry" => "/help/monitoring",
        "github-actions" => "/help/ci",
        _ => return None,
    })
}

pub fn image(name: &str) -> Option<Cow<'static, [u8]>> {
    // A debug build reads these files from disk, so a name from a request must never be used as a path.
    let known = Docs::iter().find(|file| file.strip_prefix("images/") == Some(name))?;
    Some(Docs::get(&known)?.data)
}

fn read(name: &str) -> Option<String> {
    let file = Docs::get(&format!("{name}.md"))?;
    Some(String::from_utf8_lossy(&file.data).into_owned())
}

impl Topic {
    fn load(IndexEntry { name, summary }: IndexEntry) -> Option<Self> {
        let document = markdown::render(&read(&name)?);
        Some(Self { name, summary, document })
    }
}

//! The tool that searches live pages. There is no index. It scans each file's extracted text,
//! which the store caches.

use std::io::Read;
use std::sync::Arc;

use rmcp::schemars::{self, JsonSchema};
use serde::Deserialize;
use serde_json::{Value, json};

use super::text::{normalize, readable_text};
use super::visible_site::VisibleSite;
use super::{BuiltinTool, ToolResult, parse_site_name};
use crate::access::Caller;
use crate::gateway::Gateway;
use crate::names::SiteName;
use crate::store::run_blocking;
use crate::web::HttpError;

const MAX_WORDS: usize = 20;
const MAX_MATCHES: usize = 50;
const MAX_FILES: usize = 50_000;
const MAX_BYTES: u64 = 256 << 20;
const MAX_FILE_BYTES: u64 = 2 << 20;
const EXCERPT_WORDS: usize = 40;

const MARKUP: [&str; 3] = ["html", "htm", "xhtml"];
const PLAIN_TEXT: [&str; 12] =
    ["md", "markdown", "txt", "text", "rst", "csv", "tsv", "json", "yaml", "yml", "xml", "log"];

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Search {
    /// Words that must all occur in a file, in any order and any case.
    query: String,
    /// The site's name. Leave it out to search all sites.
    site: Option<String>,
}

#[derive(Default)]
struct Progress {
    matches: Vec<Value>,
    files: usize,
    bytes: u64,
    files_too_large: usize,
    is_truncated: bool,
}

impl BuiltinTool for Search {
    const NAME: &str = "pages_search";
    const DESCRIPTION: &str = "Search the pages and text files of the sites that you may view. Gives each \
        matching file with an excerpt. If `truncated` is true, add words or name a site.";

    async fn run(self, gateway: &Gateway, caller: &Arc<Caller>) -> ToolResult {
        let words: Arc<[String]> =
            normalize(&self.query).split_whitespace().map(str::to_lowercase).collect();
        if !(1..=MAX_WORDS).contains(&words.len()) {
            return Err(HttpError::bad_request(format!(
                "the query must have 1 to {MAX_WORDS} words"
            )));
        }
        let mut progress = Progress::default();
        for site in self.sites(gateway, caller).await? {
            if !progress.is_truncated {
                progress.search(&VisibleSite::open(gateway, caller, &site)?, &words).await?;
            }
        }
        Ok(json!({
            "matches": progress.matches,
            "truncated": progress.is_truncated,
            "files_too_large_to_search": progress.files_too_large,
        }))
    }
}

impl Search {
    async fn sites(&self, gateway: &Gateway, caller: &Caller) -> Result<Vec<SiteName>, HttpError> {
        if let Some(site) = &self.site {
            return Ok(vec![parse_site_name(site)?]);
        }
        let scope = caller.view_scope()?;
        let sites = gateway.store.run(move |store| store.catalog.sites(&scope)).await?;
        Ok(sites.into_iter().filter(|site| site.live.is_some()).map(|site| site.name).collect())
    }
}

impl Progress {
    async fn search(
        &mut self,
        view: &VisibleSite<'_>,
        words: &Arc<[String]>,
    ) -> Result<(), HttpError> {
        let deployment = view.deployment().await?;
        let resolver = view.resolver(deployment);
        for (path, blob) in deployment.files().iter() {
            let extension = path.rsplit('.').next().unwrap_or_default().to_ascii_lowercase();
            let is_markup = MARKUP.contains(&extension.as_str());
            if !(is_markup || PLAIN_TEXT.contains(&extension.as_str()))
                || !resolver.is_visible(path)
            {
                continue;
            }
            self.is_truncated = self.matches.len() >= MAX_MATCHES
                || self.files >= MAX_FILES
                || self.bytes >= MAX_BYTES;
            if self.is_truncated {
                break;
            }
            let label = if is_markup { "text of markup" } else { "text" };
            let extract = move |file: &mut dyn Read| {
                readable_text(file, is_markup).map(|text| Some(text.into_bytes()))
            };
            let text = match deployment.file(path).filter(|_| blob.size <= MAX_FILE_BYTES) {
                Some(file) => file.derive(label, extract).await?,
                None => None,
            };
            let Some(text) = text else {
                self.files_too_large += 1;
                continue;
            };
            (self.files, self.bytes) = (self.files + 1, self.bytes + blob.size);
            let words = words.clone();
            if let Some(excerpt) =
                run_blocking(move || excerpt(&String::from_utf8_lossy(&text), &words)).await
            {
                let (site, url) = (view.name(), view.url_of(path));
                let found = json!({"site": site, "path": path, "url": url, "excerpt": excerpt});
                self.matches.push(found);
            }
        }
        Ok(())
    }
}

/// The text around the first of `words`, if `text` contains all of them.
fn excerpt(text: &str, words: &[String]) -> Option<String> {
    const LONGEST_WORD: usize = 100;
    let lowercase = text.to_lowercase();
    if !words.iter().all(|word| lowercase.contains(word)) {
        return None;
    }
    let position = lowercase.split_whitespace().position(|word| word.contains(&words[0]))?;
    let around = text.split_whitespace().skip(position.saturating_sub(EXCERPT_WORDS / 4));
    let shortened = around.map(|word| &word[..word.floor_char_boundary(LONGEST_WORD)]);
    Some(shortened.take(EXCERPT_WORDS).collect::<Vec<_>>().join(" "))
}

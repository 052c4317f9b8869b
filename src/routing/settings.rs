//! The keys of a site's `tspages.toml`, which are also those of the server's `[defaults]`.

use std::collections::{BTreeMap, HashSet};

use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use super::headers::{self, Block};
use super::redirects::{self, Rule};
use super::warnings::Warnings;
use super::webhook::Webhook;
use crate::config::Secret;
use crate::config::abridge::quote;

/// Pattern, then header name, then value.
pub type HeaderTable = BTreeMap<String, BTreeMap<String, String>>;

/// The keys of [`SiteSettings`] that are not tables.
const PLAIN_KEYS: [&str; 11] = [
    "public",
    "spa_routing",
    "directory_listing",
    "html_extensions",
    "analytics",
    "index_page",
    "not_found_page",
    "trailing_slash",
    "webhook_url",
    "webhook_events",
    "webhook_secret",
];

/// For a setting that was added at the end of a file with tables in it.
pub const MISPLACED: &str =
    "in TOML a key belongs to the table above it, so move this setting above the first such table";

pub fn is_plain_key(key: &str) -> bool {
    PLAIN_KEYS.contains(&key)
}

/// As written: any key may be absent, and an empty string counts as absent.
///
/// It is serialized for replicas, which send no webhooks and so get none of those keys.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct SiteSettings {
    public: Option<bool>,
    spa_routing: Option<bool>,
    directory_listing: Option<bool>,
    html_extensions: Option<bool>,
    analytics: Option<bool>,
    index_page: String,
    not_found_page: String,
    trailing_slash: String,
    headers: HeaderTable,
    redirects: Option<Vec<RedirectEntry>>,
    #[serde(skip_serializing)]
    webhook_url: String,
    #[serde(skip_serializing)]
    webhook_events: Vec<String>,
    #[serde(skip_serializing)]
    webhook_secret: Option<Secret>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct RedirectEntry {
    pub from: String,
    pub to: String,
    /// 0 stands for 301.
    #[serde(default)]
    pub status: u16,
}

/// The value in force for each plain key.
#[derive(Debug)]
#[expect(clippy::struct_excessive_bools, reason = "each is a switch of its own in tspages.toml")]
pub struct Options {
    pub spa_routing: bool,
    pub directory_listing: bool,
    pub clean_urls: bool,
    pub analytics: bool,
    /// Like the names of stored files, these have no leading slash.
    pub index_page: String,
    pub not_found_page: String,
    pub trailing_slash: TrailingSlash,
    pub webhook: Option<Webhook>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TrailingSlash {
    /// Folders have one, and pages do not.
    Natural,
    Add,
    Remove,
}

impl SiteSettings {
    pub fn public(&self) -> Option<bool> {
        self.public
    }

    pub fn analytics(&self) -> Option<bool> {
        self.analytics
    }

    /// For `[defaults]`, where even a header that would only be skipped is worth stopping for.
    pub fn validate(&self) -> Result<(), String> {
        let mut skipped = Warnings::default();
        self.over(&Self::default())?;
        self.rules()?;
        self.blocks("server settings", &mut skipped)?;
        skipped.finish().into_iter().next().map_or(Ok(()), Err)
    }

    /// Takes each key from here if it is present, else from `defaults`, else the built-in value.
    pub(super) fn over(&self, defaults: &Self) -> Result<Options, String> {
        let switch = |key: fn(&Self) -> Option<bool>| key(self).or(key(defaults));
        let text = |key: fn(&Self) -> &str| {
            [key(self), key(defaults)].into_iter().find(|text| !text.is_empty())
        };
        // The webhook keys move together, so that the server's secret never signs for a site's own receiver.
        let hook = if self.names_a_receiver() { self } else { defaults };
        Ok(Options {
            spa_routing: switch(|layer| layer.spa_routing).unwrap_or(false),
            directory_listing: switch(|layer| layer.directory_listing).unwrap_or(false),
            clean_urls: !switch(|layer| layer.html_extensions).unwrap_or(false),
            analytics: switch(|layer| layer.analytics).unwrap_or(true),
            index_page: page(
                "index_page",
                text(|layer| &layer.index_page).unwrap_or("index.html"),
            )?,
            not_found_page: page(
                "not_found_page",
                text(|layer| &layer.not_found_page).unwrap_or("404.html"),
            )?,
            trailing_slash: trailing_slash(text(|layer| &layer.trailing_slash))?,
            webhook: Webhook::new(
                &hook.webhook_url,
                &hook.webhook_events,
                hook.webhook_secret.as_ref(),
            )?,
        })
    }

    /// `None` if the key is absent, which is not the same as an empty list.
    pub(super) fn rules(&self) -> Result<Option<Vec<Rule>>, String> {
        let mut sources = HashSet::new();
        let parse = |entry: &'_ RedirectEntry| {
            let context = format!("the redirect from {}", quote(&entry.from));
            if !sources.insert(entry.from.clone()) {
                return Err(format!("{context} is given twice; remove one"));
            }
            redirects::parse_entry(entry).map_err(|flaw| format!("{context}: {flaw}"))
        };
        self.redirects.as_ref().map(|entries| entries.iter().map(parse).collect()).transpose()
    }

    pub(super) fn blocks(&self, file: &str, warnings: &mut Warnings) -> Result<Vec<Block>, String> {
        headers::parse_table(&self.headers, file, warnings)
    }

    pub(super) fn names_a_not_found_page(&self) -> bool {
        !self.not_found_page.is_empty()
    }

    pub(super) fn names_a_receiver(&self) -> bool {
        !self.webhook_url.is_empty()
    }

    pub(super) fn has_idle_webhook_keys(&self) -> bool {
        let has_secret =
            self.webhook_secret.as_ref().is_some_and(|secret| !secret.reveal().is_empty());
        !self.names_a_receiver() && (has_secret || !self.webhook_events.is_empty())
    }
}

/// The name under which the page is stored.
fn page(key: &str, value: &str) -> Result<String, String> {
    let outside = || {
        format!(
            "{key} is {}, but must name a file from the top of the site, as in \"page.html\"",
            quote(value)
        )
    };
    let mut segments = Vec::new();
    for segment in value.split(['/', '\\']) {
        match segment {
            "" | "." => {}
            ".." => _ = segments.pop().ok_or_else(outside)?,
            name => segments.push(name),
        }
    }
    if value.starts_with(['/', '\\']) || segments.is_empty() {
        return Err(outside());
    }
    Ok(segments.join("/").nfc().collect())
}

fn trailing_slash(value: Option<&str>) -> Result<TrailingSlash, String> {
    match value {
        None => Ok(TrailingSlash::Natural),
        Some("add") => Ok(TrailingSlash::Add),
        Some("remove") => Ok(TrailingSlash::Remove),
        Some(other) => Err(format!(
            "trailing_slash is {}, but must be \"add\", \"remove\" or \"\"",
            quote(other)
        )),
    }
}

//! The effective value of each setting that is not a rule.

use unicode_normalization::UnicodeNormalization;

use super::Webhook;
use crate::config::SiteSettings;
use crate::config::abridge::quote;

#[derive(Debug)]
#[expect(clippy::struct_excessive_bools, reason = "each is a separate setting in tspages.toml")]
pub struct Options {
    pub spa_routing: bool,
    pub directory_listing: bool,
    pub clean_urls: bool,
    pub analytics: bool,
    /// A file name, without a leading slash.
    pub index_page: String,
    /// A file name, without a leading slash.
    pub not_found_page: String,
    pub trailing_slash: TrailingSlash,
    pub webhook: Option<Webhook>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TrailingSlash {
    /// Folders have a trailing slash, and pages do not.
    Natural,
    Add,
    Remove,
}

impl Options {
    /// Takes each key from `own` if it is set there, else from `defaults`, else the built-in value.
    pub(super) fn merge(own: &SiteSettings, defaults: &SiteSettings) -> Result<Self, String> {
        let flag = |key: fn(&SiteSettings) -> Option<bool>| key(own).or(key(defaults));
        let text = |key: fn(&SiteSettings) -> &str| {
            [key(own), key(defaults)].into_iter().find(|text| !text.is_empty())
        };
        let index_page = text(|layer| &layer.index_page).unwrap_or("index.html");
        let not_found_page = text(|layer| &layer.not_found_page).unwrap_or("404.html");
        // All three webhook keys come from one layer, so that the server's secret never signs an
        // event for a URL that a site chose.
        let webhook_layer = if own.webhook_url.is_empty() { defaults } else { own };
        Ok(Self {
            spa_routing: flag(|layer| layer.spa_routing).unwrap_or(false),
            directory_listing: flag(|layer| layer.directory_listing).unwrap_or(false),
            clean_urls: !flag(|layer| layer.html_extensions).unwrap_or(false),
            analytics: flag(SiteSettings::analytics).unwrap_or(true),
            index_page: parse_file_name("index_page", index_page)?,
            not_found_page: parse_file_name("not_found_page", not_found_page)?,
            trailing_slash: parse_trailing_slash(text(|layer| &layer.trailing_slash))?,
            webhook: Webhook::parse(webhook_layer)?,
        })
    }
}

/// Normalizes `value` to the form that stored file names have.
fn parse_file_name(key: &str, value: &str) -> Result<String, String> {
    let outside_site = || {
        format!(
            "{key} is {}, but must name a file from the top of the site, as in \"page.html\"",
            quote(value)
        )
    };
    let mut segments = Vec::new();
    for segment in value.split(['/', '\\']) {
        match segment {
            "" | "." => {}
            ".." => _ = segments.pop().ok_or_else(outside_site)?,
            name => segments.push(name),
        }
    }
    if value.starts_with(['/', '\\']) || segments.is_empty() {
        return Err(outside_site());
    }
    Ok(segments.join("/").nfc().collect())
}

fn parse_trailing_slash(value: Option<&str>) -> Result<TrailingSlash, String> {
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

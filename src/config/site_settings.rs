//! The keys of a site's `tspages.toml`, which are also the keys of the server's `[defaults]`.
//!
//! These types hold the values as written. `routing` validates and compiles them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Secret;

/// Path pattern, then header name, then value.
pub type HeaderTable = BTreeMap<String, BTreeMap<String, String>>;

/// The keys of [`SiteSettings`] that are not tables.
const TOP_LEVEL_KEYS: [&str; 11] = [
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

/// Advice for a top-level key that was appended to a file that ends in a table.
pub const MISPLACED_KEY_HINT: &str =
    "in TOML a key belongs to the table above it, so move this setting above the first such table";

/// Any key may be absent, and an empty string counts as absent.
///
/// The serialized form is stored in the bucket for replicas. It leaves out the webhook keys,
/// because replicas send no webhooks.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct SiteSettings {
    public: Option<bool>,
    pub spa_routing: Option<bool>,
    pub directory_listing: Option<bool>,
    pub html_extensions: Option<bool>,
    analytics: Option<bool>,
    pub index_page: String,
    pub not_found_page: String,
    pub trailing_slash: String,
    pub headers: HeaderTable,
    /// `None` inherits the default rules, and an empty list replaces them.
    pub redirects: Option<Vec<RedirectEntry>>,
    #[serde(skip_serializing)]
    pub webhook_url: String,
    #[serde(skip_serializing)]
    pub webhook_events: Vec<String>,
    #[serde(skip_serializing)]
    pub webhook_secret: Option<Secret>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct RedirectEntry {
    pub from: String,
    pub to: String,
    /// 0 means 301.
    #[serde(default)]
    pub status: u16,
}

impl SiteSettings {
    pub fn public(&self) -> Option<bool> {
        self.public
    }

    pub fn analytics(&self) -> Option<bool> {
        self.analytics
    }
}

pub fn is_top_level_key(key: &str) -> bool {
    TOP_LEVEL_KEYS.contains(&key)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_form_that_the_bucket_stores_is_stable_and_has_no_webhook_keys() {
        let toml = "public = true\nindex_page = 'a.html'\nwebhook_url = 'https://a.example'\n\
            webhook_events = ['site.created']\nwebhook_secret = 'a2V5'\n\
            redirects = [{ from = '/a', to = '/b' }]\n[headers.'/*']\nA = '1'";
        let settings: SiteSettings = toml::from_str(toml).unwrap();
        assert_eq!(
            serde_json::to_string(&settings).unwrap(),
            concat!(
                r#"{"public":true,"spa_routing":null,"directory_listing":null,"#,
                r#""html_extensions":null,"analytics":null,"index_page":"a.html","#,
                r#""not_found_page":"","trailing_slash":"","headers":{"/*":{"A":"1"}},"#,
                r#""redirects":[{"from":"/a","to":"/b","status":0}]}"#
            )
        );
    }
}

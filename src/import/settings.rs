//! A deployment's `config.toml`, which has the keys of our `tspages.toml`.
//!
//! Go tspages checked less. Where we would refuse the file, only the setting at fault is dropped, so
//! that the site goes on being served.

use anyhow::Result;
use toml::{Table, Value};

use crate::routing::{ConfigError, ConfigFiles, SiteConfig, SiteSettings};

/// Replaces a file that cannot be parsed. It may have turned these off, against `[defaults]`.
const FALLBACK: &str = "public = false\nanalytics = false\n";

/// Returns the text to store, and what it means.
pub fn salvage(
    mut toml: String,
    defaults: &SiteSettings,
    warnings: &mut Vec<String>,
) -> Result<(String, SiteConfig)> {
    if let (Err(_), Ok(table)) = (build(&toml, defaults), toml.parse()) {
        toml = SettingsFilter { defaults, warnings }.filter(table).to_string();
    }
    if let Err(error) = build(&toml, defaults) {
        warnings.push(format!(
            "all settings are dropped, and the site is private; deploy it again: {error}"
        ));
        toml = FALLBACK.into();
    }
    let (config, config_warnings) = build(&toml, defaults)?;
    warnings.extend(config_warnings);
    Ok((toml, config))
}

fn build(toml: &str, defaults: &SiteSettings) -> Result<(SiteConfig, Vec<String>), ConfigError> {
    SiteConfig::build(&ConfigFiles { toml: Some(toml.into()), ..ConfigFiles::default() }, defaults)
}

/// Tries each setting, redirect and header by itself.
struct SettingsFilter<'a> {
    defaults: &'a SiteSettings,
    warnings: &'a mut Vec<String>,
}

impl SettingsFilter<'_> {
    fn filter(&mut self, table: Table) -> Table {
        let (webhook, mut kept): (Table, Table) =
            table.into_iter().partition(|(key, _)| key.starts_with("webhook_"));
        kept.retain(|key, value| match (key, value) {
            ("redirects", Value::Array(rules)) => {
                rules.retain(|rule| self.is_valid(&only(key, vec![rule.clone()])));
                true
            }
            ("headers", Value::Table(blocks)) => {
                blocks.retain(|pattern, block| self.filter_headers(pattern, block));
                true
            }
            (_, value) => self.is_valid(&only(key, value.clone())),
        });
        // These are kept or dropped together: without its secret, a webhook would go out unsigned.
        if self.is_valid(&webhook) {
            kept.extend(webhook);
        }
        kept
    }

    /// Returns whether any headers are left.
    fn filter_headers(&mut self, pattern: &str, block: &mut Value) -> bool {
        let Value::Table(headers) = block else { return false };
        headers.retain(|name, value| {
            self.is_valid(&only("headers", only(pattern, only(name, value.clone()))))
        });
        !headers.is_empty()
    }

    fn is_valid(&mut self, settings: &Table) -> bool {
        let Err(error) = build(&settings.to_string(), self.defaults) else { return true };
        self.warnings.push(format!("a setting is dropped; fix it, and deploy again: {error}"));
        false
    }
}

fn only(key: &str, value: impl Into<Value>) -> Table {
    Table::from_iter([(key.to_owned(), value.into())])
}

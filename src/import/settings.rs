//! A deployment's `config.toml`, which has the keys of our `tspages.toml`.
//!
//! Go tspages checked less. Where we would refuse the file, only the setting at fault is dropped, so
//! that the site goes on being served.

use anyhow::Result;
use toml::{Table, Value};

use crate::routing::{ConfigError, ConfigFiles, SiteConfig, SiteSettings};

/// For a file of which nothing is known, not even whether it overruled `[defaults]` in these.
const CAUTIOUS: &str = "public = false\nanalytics = false\n";

/// Returns the text to store, and what it means.
pub fn salvage(
    mut toml: String,
    defaults: &SiteSettings,
    warnings: &mut Vec<String>,
) -> Result<(String, SiteConfig)> {
    if let (Err(_), Ok(table)) = (build(&toml, defaults), toml.parse()) {
        toml = Sieve { defaults, warnings }.sift(table).to_string();
    }
    if let Err(error) = build(&toml, defaults) {
        warnings.push(format!(
            "all settings are dropped, and the site is private; deploy it again: {error}"
        ));
        toml = CAUTIOUS.into();
    }
    let (config, of_text) = build(&toml, defaults)?;
    warnings.extend(of_text);
    Ok((toml, config))
}

fn build(toml: &str, defaults: &SiteSettings) -> Result<(SiteConfig, Vec<String>), ConfigError> {
    SiteConfig::build(&ConfigFiles { toml: Some(toml.into()), ..ConfigFiles::default() }, defaults)
}

/// Tries each setting, redirect and header by itself.
struct Sieve<'a> {
    defaults: &'a SiteSettings,
    warnings: &'a mut Vec<String>,
}

impl Sieve<'_> {
    fn sift(&mut self, table: Table) -> Table {
        let (webhook, mut kept): (Table, Table) =
            table.into_iter().partition(|(key, _)| key.starts_with("webhook_"));
        kept.retain(|key, value| match (key, value) {
            ("redirects", Value::Array(rules)) => {
                rules.retain(|rule| self.passes(&only(key, vec![rule.clone()])));
                true
            }
            ("headers", Value::Table(blocks)) => {
                blocks.retain(|pattern, block| self.sift_headers(pattern, block));
                true
            }
            (_, value) => self.passes(&only(key, value.clone())),
        });
        // These stand or fall together: without its secret, a webhook would go out unsigned.
        if self.passes(&webhook) {
            kept.extend(webhook);
        }
        kept
    }

    /// Returns whether any are left.
    fn sift_headers(&mut self, pattern: &str, block: &mut Value) -> bool {
        let Value::Table(headers) = block else { return false };
        headers.retain(|name, value| {
            self.passes(&only("headers", only(pattern, only(name, value.clone()))))
        });
        !headers.is_empty()
    }

    fn passes(&mut self, settings: &Table) -> bool {
        let Err(error) = build(&settings.to_string(), self.defaults) else { return true };
        self.warnings.push(format!("a setting is dropped; mend it, and deploy again: {error}"));
        false
    }
}

fn only(key: &str, value: impl Into<Value>) -> Table {
    Table::from_iter([(key.to_owned(), value.into())])
}

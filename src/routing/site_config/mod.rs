//! A deployment's compiled settings: `tspages.toml`, `_redirects` and `_headers`, over the server's
//! `[defaults]`.
//!
//! A mistake in `tspages.toml` fails the upload. The two rule files are often written for another
//! hosting service, so an unsupported line in them is skipped with a warning, and the rest apply.

mod options;
#[cfg(test)]
mod tests;
mod toml_file;
mod webhook;

pub use self::options::{Options, TrailingSlash};
pub use self::webhook::Webhook;
use super::review::{self, Surroundings};
use super::warnings::Warnings;
use super::{Headers, Redirects, headers, redirects};
use crate::config::SiteSettings;

/// The decoded text of the config files at the top of an upload. This is the form that is stored.
#[derive(Clone, Debug, Default)]
pub struct ConfigFiles {
    pub toml: Option<String>,
    pub redirects: Option<String>,
    pub headers: Option<String>,
}

/// The effective settings of one deployment, ready for matching.
#[derive(Debug)]
pub struct SiteConfig {
    pub options: Options,
    pub redirects: Redirects,
    pub headers: Headers,
    own_public: Option<bool>,
    own_analytics: Option<bool>,
    sets_not_found_page: bool,
    sets_webhook_url: bool,
    has_host_rules: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum ConfigError {
    #[error("invalid tspages.toml: {0}")]
    Malformed(String),
    #[error("invalid config: in tspages.toml, {0}")]
    InvalidValue(String),
}

impl SiteConfig {
    /// Also returns the warnings that follow from the text alone. [`Self::review`] has the others.
    pub fn build(
        files: &ConfigFiles,
        defaults: &SiteSettings,
    ) -> Result<(Self, Vec<String>), ConfigError> {
        let mut warnings = Warnings::default();
        let toml = files.toml.as_deref().unwrap_or_default();
        let own = toml_file::parse(toml, &mut warnings).map_err(ConfigError::Malformed)?;
        if has_unused_webhook_keys(&own) {
            warnings.add("tspages.toml: webhook_events and webhook_secret have no effect without webhook_url");
        }
        let config =
            Self::merge(&own, files, defaults, &mut warnings).map_err(ConfigError::InvalidValue)?;
        Ok((config, warnings.finish()))
    }

    /// The warnings that depend on the deployment's files and on where it is served.
    pub fn review(&self, site: &Surroundings) -> Vec<String> {
        review::warnings(self, site)
    }

    /// `public` as the deployment sets it, ignoring the server's defaults.
    pub fn own_public(&self) -> Option<bool> {
        self.own_public
    }

    /// `analytics` as the deployment sets it, ignoring the server's defaults.
    pub fn own_analytics(&self) -> Option<bool> {
        self.own_analytics
    }

    /// The webhook that the deployment sets, ignoring the server's defaults.
    pub fn own_webhook(&self) -> Option<&Webhook> {
        self.options.webhook.as_ref().filter(|_| self.sets_webhook_url)
    }

    /// Whether the deployment's `tspages.toml` has `not_found_page`.
    pub(super) fn sets_not_found_page(&self) -> bool {
        self.sets_not_found_page
    }

    /// Whether any redirect rule or header block applies only on a certain host.
    pub(super) fn has_host_rules(&self) -> bool {
        self.has_host_rules
    }

    fn merge(
        own: &SiteSettings,
        files: &ConfigFiles,
        defaults: &SiteSettings,
        warnings: &mut Warnings,
    ) -> Result<Self, String> {
        let from_file =
            redirects::parse_file(files.redirects.as_deref().unwrap_or_default(), warnings);
        // Any rule of the site's own replaces the default rules, and so does `redirects = []`.
        let inherits_rules = own.redirects.is_none() && from_file.is_empty();
        let entries = if inherits_rules { &defaults.redirects } else { &own.redirects };
        let mut rules = redirects::parse_entries(entries.as_deref().unwrap_or_default())?;
        rules.extend(from_file);
        let redirects = Redirects::new(rules);

        let headers = Headers::new([
            headers::parse_table(&defaults.headers, "the server's [defaults]", warnings)?,
            headers::parse_file(files.headers.as_deref().unwrap_or_default(), warnings),
            headers::parse_table(&own.headers, "tspages.toml", warnings)?,
        ]);
        Ok(Self {
            options: Options::merge(own, defaults)?,
            own_public: own.public(),
            own_analytics: own.analytics(),
            sets_not_found_page: !own.not_found_page.is_empty(),
            sets_webhook_url: !own.webhook_url.is_empty(),
            has_host_rules: redirects.has_host_rules()
                || headers.blocks().iter().any(|block| block.host.is_some()),
            redirects,
            headers,
        })
    }
}

/// Checks the server's `[defaults]`. A header that an upload would only be warned about is an error
/// here, because it would affect every site.
pub fn validate_defaults(defaults: &SiteSettings) -> Result<(), String> {
    let mut skipped = Warnings::default();
    Options::merge(defaults, &SiteSettings::default())?;
    redirects::parse_entries(defaults.redirects.as_deref().unwrap_or_default())?;
    headers::parse_table(&defaults.headers, "server settings", &mut skipped)?;
    skipped.finish().into_iter().next().map_or(Ok(()), Err)
}

fn has_unused_webhook_keys(settings: &SiteSettings) -> bool {
    let has_secret = settings.webhook_secret.as_ref().is_some_and(|it| !it.reveal().is_empty());
    settings.webhook_url.is_empty() && (has_secret || !settings.webhook_events.is_empty())
}

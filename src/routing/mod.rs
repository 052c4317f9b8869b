//! A site's own settings: `tspages.toml`, `_redirects` and `_headers`, laid over the server's `[defaults]`.
//!
//! A mistake in `tspages.toml` fails the upload. The two rule files usually come from another host, so a line
//! of theirs that cannot be honoured is skipped with a warning, and the rest hold.

mod headers;
mod index;
mod lines;
mod lookup;
mod pattern;
mod redirects;
mod review;
mod settings;
mod template;
#[cfg(test)]
pub mod tests;
mod toml_file;
pub mod url;
mod warnings;
mod webhook;

pub use self::headers::{Headers, is_every_origin};
pub use self::lookup::{Found, FoundBy, PAGE_EXTENSIONS};
pub use self::redirects::{Asked, CONDITION_HEADERS, Redirects};
pub use self::review::Surroundings;
pub use self::settings::{Options, SiteSettings, TrailingSlash};
pub(crate) use self::toml_file::explain as explain_toml;
use self::warnings::Warnings;
pub use self::webhook::Webhook;

/// Kept for tspages' own use on every site.
pub const RESERVED_FOLDER: &str = "_tspages/";

/// The decoded text of the settings files at the top of an upload. This is the form that is stored.
#[derive(Clone, Debug, Default)]
pub struct ConfigFiles {
    pub toml: Option<String>,
    pub redirects: Option<String>,
    pub headers: Option<String>,
}

/// The settings in force for one deployment, ready for matching.
#[derive(Debug)]
pub struct SiteConfig {
    pub options: Options,
    pub redirects: Redirects,
    pub headers: Headers,
    own_public: Option<bool>,
    own_analytics: Option<bool>,
    names_a_not_found_page: bool,
    names_a_receiver: bool,
    names_hosts: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum ConfigError {
    #[error("invalid tspages.toml: {0}")]
    Malformed(String),
    #[error("invalid config: in tspages.toml, {0}")]
    WrongValue(String),
}

impl SiteConfig {
    /// Also returns the warnings that the text alone gives cause for. `review` has the others.
    pub fn build(
        files: &ConfigFiles,
        defaults: &SiteSettings,
    ) -> Result<(Self, Vec<String>), ConfigError> {
        let mut warnings = Warnings::default();
        let toml = files.toml.as_deref().unwrap_or_default();
        let own = toml_file::parse(toml, &mut warnings).map_err(ConfigError::Malformed)?;
        if own.has_idle_webhook_keys() {
            warnings.add("tspages.toml: webhook_events and webhook_secret have no effect without webhook_url");
        }
        let config =
            Self::layer(&own, files, defaults, &mut warnings).map_err(ConfigError::WrongValue)?;
        Ok((config, warnings.finish()))
    }

    /// What the deployment itself says, without the server's defaults.
    pub fn own_public(&self) -> Option<bool> {
        self.own_public
    }

    /// Likewise.
    pub fn own_analytics(&self) -> Option<bool> {
        self.own_analytics
    }

    /// Likewise.
    pub fn own_webhook(&self) -> Option<&Webhook> {
        self.options.webhook.as_ref().filter(|_| self.names_a_receiver)
    }

    /// Whether some rule or block holds only on a certain host.
    pub fn names_hosts(&self) -> bool {
        self.names_hosts
    }

    fn layer(
        own: &SiteSettings,
        files: &ConfigFiles,
        defaults: &SiteSettings,
        warnings: &mut Warnings,
    ) -> Result<Self, String> {
        let from_file =
            redirects::parse_file(files.redirects.as_deref().unwrap_or_default(), warnings);
        let mut rules = match own.rules()? {
            None if from_file.is_empty() => defaults.rules()?.unwrap_or_default(),
            from_toml => from_toml.unwrap_or_default(),
        };
        rules.extend(from_file);

        let headers = Headers::new([
            defaults.blocks("the server's [defaults]", warnings)?,
            headers::parse_file(files.headers.as_deref().unwrap_or_default(), warnings),
            own.blocks("tspages.toml", warnings)?,
        ]);
        Ok(Self {
            options: own.over(defaults)?,
            own_public: own.public(),
            own_analytics: own.analytics(),
            names_a_not_found_page: own.names_a_not_found_page(),
            names_a_receiver: own.names_a_receiver(),
            names_hosts: rules.iter().any(|rule| rule.origin.is_some())
                || headers.blocks().iter().any(|block| block.host.is_some()),
            redirects: Redirects::new(rules),
            headers,
        })
    }
}

impl Webhook {
    /// For a stored `tspages.toml`, which was checked at its upload. It is quick, as no rule is compiled.
    pub fn in_force(toml: &str, defaults: &SiteSettings) -> Option<Self> {
        toml_file::parse(toml, &mut Warnings::default()).ok()?.over(defaults).ok()?.webhook
    }
}

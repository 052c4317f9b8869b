//! A site's rules, and the one function from a URL to an answer. Nothing here does I/O.
//!
//! - `site_config` compiles a deployment's `tspages.toml`, `_redirects` and `_headers`, over the
//!   server's `[defaults]`, into a [`SiteConfig`].
//! - `redirects` and `headers` parse and match the two kinds of rule, with the path patterns of
//!   `pattern`.
//! - `resolve` has the [`Resolver`], which says what a request gets: a file, a redirect, a directory
//!   listing or an error. Serving, the MCP tools and the upload warnings of `review` all ask it, so
//!   they cannot disagree.

mod headers;
mod lines;
mod media_type;
mod pattern;
mod redirects;
mod request;
mod resolve;
mod review;
mod site_config;
#[cfg(test)]
pub mod test_support;
pub mod url;
mod warnings;

pub use self::headers::{Headers, allows_any_origin};
pub use self::media_type::{FileKind, MediaType};
pub use self::redirects::Redirects;
pub use self::request::{ROUTING_HEADERS, SiteRequest};
pub use self::resolve::{FileSet, MAX_URL_BYTES, Resolution, Resolver};
pub use self::review::Surroundings;
pub use self::site_config::{
    ConfigError, ConfigFiles, Options, SiteConfig, TrailingSlash, Webhook, validate_defaults,
};
pub use crate::config::SiteSettings;

/// Reserved for tspages on every site. No uploaded file is served from it.
pub const RESERVED_FOLDER: &str = "_tspages/";

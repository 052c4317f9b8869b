//! Parses the server's settings, and the keys of a site's settings. Callers read the files.

pub mod abridge;
mod address;
mod bucket;
mod finding;
pub mod hujson;
pub mod masking;
mod server;
pub mod site_settings;
mod sources;
mod tag;
pub mod text;
pub mod toml_error;
pub mod upstreams;

pub use address::{AddressRange, Domain, Listen};
pub use bucket::{BucketSettings, BucketUrl, ServerRole};
pub use finding::{Finding, Severity};
pub use server::{Mode, Secret, ServerSettings, Settings, TailscaleSettings};
pub use site_settings::SiteSettings;
pub use tag::Tag;

/// Where the machine's own `tailscaled` listens.
pub const DEFAULT_TAILSCALED_SOCKET: &str = if cfg!(target_os = "macos") {
    "/var/run/tailscaled.socket"
} else {
    "/var/run/tailscale/tailscaled.sock"
};

//! Clients for the LocalAPI of a `tailscaled`, and for Tailscale's HTTP API.
//!
//! The server has its own LocalAPI client, because the `tailscale-localapi` crate cannot POST or
//! watch, and reports no capabilities. That crate also drops the text of errors, which is the only
//! explanation of a refused certificate.

mod api;
mod local_api;
mod oauth;
mod status;
mod whois;

pub use self::api::{ServiceDefinition, TailscaleApi, TailscaleApiError};
pub use self::local_api::{DAEMON_TOO_OLD, IpnBus, LocalApi, forward_to};
pub use self::oauth::ClientSecret;
pub use self::status::{BackendState, DaemonStatus};
pub use self::whois::{IdentityCache, is_tailnet_address};

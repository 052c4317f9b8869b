//! Calling other servers: connectors, model providers, OAuth providers and webhook receivers.
//!
//! A request to a connector gets its credential from [`oauth::TokenManager`], counts against the
//! [`ConcurrencyLimits`], and is sent by [`http_connector`] or on an [`mcp`] session. The credential is
//! redacted from any error that comes back.

mod client;
mod concurrency;
mod credentials;
mod encryption;
mod error;
pub mod guard;
pub mod http_connector;
pub mod mcp;
pub mod oauth;
mod redact;
pub mod relay;
mod single_flight;
pub mod urls;
mod webhooks;

pub use self::client::UpstreamClient;
pub use self::concurrency::ConcurrencyLimits;
pub use self::credentials::{Credentials, Tokens};
pub use self::error::UpstreamError;
pub use self::webhooks::WebhookSender;

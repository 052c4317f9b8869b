//! Calling other servers.

pub mod guard;
mod webhooks;

pub use self::webhooks::WebhookSender;

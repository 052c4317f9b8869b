//! The HTTP API's request and reply types, event names and error codes, shared by server and client.
//!
//! Everything here is a promise to clients:
//!
//! - Field names never change, and neither do the names in `#[schema(as = …)]`.
//! - The doc comments of a type with `ToSchema` or `IntoParams` are part of the OpenAPI description.
//! - A type with `Deserialize` is also read from Go tspages and from older servers. A field that they
//!   do not send needs `#[serde(default)]`, and `#[schema(required = true)]` if we always send it.
//!
//! The handlers in `control/` convert the server's own types to these.

mod analytics;
mod audit;
mod connectors;
mod deployments;
mod error;
mod event;
mod grants;
mod health;
mod sites;
mod uploads;
mod webhooks;

use serde::{Deserialize, Deserializer};

pub use self::analytics::*;
pub use self::audit::*;
pub use self::connectors::{ConnectorState, ConnectorStatus};
pub use self::deployments::*;
pub use self::error::*;
pub use self::event::*;
pub use self::grants::*;
pub use self::health::*;
pub use self::sites::*;
pub use self::uploads::*;
pub use self::webhooks::*;

/// For the fields that are left out when empty, zero or false.
fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Go tspages writes an empty list as `null`.
fn null_as_empty<'de, D, T>(deserializer: D) -> Result<Vec<T>, D::Error>
where
    D: Deserializer<'de>,
    T: Deserialize<'de>,
{
    Option::deserialize(deserializer).map(Option::unwrap_or_default)
}

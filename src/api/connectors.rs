//! Connectors, and whether the caller is connected to each.

use serde::Serialize;
use utoipa::ToSchema;

use crate::config::upstreams::Protocol;

/// A connector as one caller sees it.
#[derive(Serialize, ToSchema)]
pub struct ConnectorState {
    pub id: String,
    pub description: String,
    /// `mcp` or `http`.
    #[schema(value_type = String)]
    pub protocol: Protocol,
    pub auth_type: &'static str,
    pub status: ConnectorStatus,
    /// Whether the caller has a credential of their own stored.
    pub connected: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ConnectorStatus {
    Ready,
    NeedsAuth,
    /// The provider gave no refresh token.
    Misconfigured,
    NoAccess,
}

//! The caller's grants (`/whoami`), and the grants file (`/api/config`).

use std::fmt;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

#[derive(Serialize, Deserialize, ToSchema)]
pub struct WhoAmI {
    /// The name that changes are recorded under.
    pub name: String,
    /// `null` for a tagged device.
    pub login: Option<String>,
    pub groups: Vec<String>,
    pub tags: Vec<String>,
    pub device: Option<String>,
    /// The capability name that grants for this server must use.
    pub capability: String,
    /// Each has `access`, `sites` and `source`: `tailnet_policy`, `grants_file` or `local_mode`.
    #[schema(value_type = Vec<Value>)]
    pub grants: Vec<GrantInfo>,
    /// Each has a `source`, and any of `role`, `models` and `connectors`.
    #[schema(value_type = Vec<Value>)]
    pub gateway_grants: Vec<GatewayGrantInfo>,
    /// Each has the `grant` as written, its `source`, and the `reason` why it is ignored.
    #[schema(value_type = Vec<Value>)]
    pub rejected_grants: Vec<RejectedGrant>,
}

/// A grant of access to sites.
#[derive(Serialize, Deserialize)]
pub struct GrantInfo {
    pub access: String,
    pub sites: Vec<String>,
    pub source: String,
}

/// A grant of a role, of models or of connectors.
#[derive(Serialize, Deserialize)]
pub struct GatewayGrantInfo {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub role: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub models: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub connectors: Vec<String>,
    pub source: String,
}

/// A grant that the server ignores because it is not valid.
#[derive(Debug, Serialize, Deserialize)]
pub struct RejectedGrant {
    pub grant: Value,
    pub source: String,
    pub reason: String,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Config)]
pub struct GrantsFileInfo {
    /// The version in use, as HuJSON, with its secrets masked.
    #[serde(rename = "config")]
    pub text: String,
    pub hash: String,
    pub warnings: Vec<String>,
    /// Why the file on disk is not the version in use.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub problem: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[schema(as = Edit)]
pub struct GrantsFileEdit {
    /// The whole file. A secret that is still masked keeps its value, if its entry has the same id and URLs.
    pub config: String,
    /// The `hash` of the version that was edited.
    pub hash: String,
}

impl fmt::Display for RejectedGrant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Your grant {} does not count: {}.", self.grant, self.reason)
    }
}

/// Formats an entry of a tailnet policy's `grants` with one key on each line, in the usual order.
pub fn pretty_grant(grant: &Value) -> String {
    let lines = ["src", "dst", "ip", "app"].map(|key| format!("  \"{key}\": {}", grant[key]));
    format!("{{\n{}\n}}", lines.join(",\n"))
}

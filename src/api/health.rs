//! The health of the server, and of one site.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Health)]
pub struct ServerHealth {
    /// `ok` or `degraded`.
    pub status: String,
    pub checks: HealthChecks,
    /// Why the server has stopped serving sites, why the control plane's Service is down, or which task crashed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub problem: Option<String>,
}

/// Each is `ok` or `error`.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Checks)]
pub struct HealthChecks {
    /// Whether the content folder can be listed, and the sites' database responds.
    pub storage: String,
    /// Whether the analytics database responds.
    pub analytics: String,
    /// Whether the server is in sync with its bucket, if it has one. An error here leaves the status `ok`,
    /// because a restart would stop the server from serving its cached content.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bucket: Option<String>,
    /// Present, as `error`, for a minute after a background task has crashed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tasks: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct SiteHealth {
    /// `ok` or `error`.
    pub status: &'static str,
    pub site: String,
    /// `running` or `stopped`.
    pub server: &'static str,
    /// The id of the live deployment, or empty if there is none.
    pub active_deployment: String,
    /// Why the site is unreachable, on the tailnet or through Funnel, and how to fix it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub problem: Option<String>,
}

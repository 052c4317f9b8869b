//! The health of the server, and of one site.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Health)]
pub struct ServerHealth {
    /// `ok` or `degraded`.
    pub status: String,
    pub checks: HealthChecks,
    /// Why the server has withdrawn, or why the control plane's Service is not up, with the remedy.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub problem: Option<String>,
}

/// Each is `ok` or `error`.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Checks)]
pub struct HealthChecks {
    /// Can the content folder be listed, and does the database of the sites answer?
    pub storage: String,
    /// Does the database of the visits answer?
    pub analytics: String,
    /// Is the server level with its bucket, if it has one? An error here leaves the status `ok`, since
    /// a restart would end the serving of what is cached.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bucket: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct SiteHealth {
    /// `ok` or `error`.
    pub status: &'static str,
    pub site: String,
    /// `running` or `stopped`.
    pub server: &'static str,
    /// Empty if there is none.
    pub active_deployment: String,
    /// Why the site cannot be reached, or not through Funnel, with the remedy.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub problem: Option<String>,
}

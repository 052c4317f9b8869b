//! The audit trail.

use serde::Serialize;
use utoipa::ToSchema;

use super::is_default;

#[derive(Serialize, ToSchema)]
pub struct AuditTrail {
    pub events: Vec<AuditEntryInfo>,
    pub page: usize,
    pub total_pages: usize,
}

#[derive(Serialize, ToSchema)]
#[schema(as = AuditEvent)]
pub struct AuditEntryInfo {
    #[schema(format = DateTime)]
    pub at: String,
    /// Absent for a change to the grants file.
    #[serde(skip_serializing_if = "is_default")]
    pub site: Option<String>,
    pub action: String,
    #[serde(skip_serializing_if = "is_default")]
    pub deployment_id: Option<String>,
    pub actor: String,
    /// Absent for a tagged device.
    #[serde(skip_serializing_if = "is_default")]
    pub login: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub device: Option<String>,
}

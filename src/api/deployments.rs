//! Deployments, and the files in one.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::is_default;

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Deployment)]
pub struct DeploymentInfo {
    pub id: String,
    /// Whether this is the live deployment.
    pub active: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub failed: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub failed_reason: Option<String>,
    #[serde(default)]
    #[schema(required = true, format = DateTime)]
    pub created_at: String,
    #[serde(default)]
    #[schema(required = true)]
    pub created_by: String,
    #[serde(skip_serializing_if = "is_default")]
    pub created_by_avatar: Option<String>,
    /// The total size of its files, unpacked.
    #[serde(default, skip_serializing_if = "is_default")]
    pub size_bytes: u64,
    #[serde(default, skip_serializing_if = "is_default")]
    pub file_count: u64,
    #[serde(skip_serializing_if = "is_default")]
    pub message: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub commit: Option<String>,
    /// The preview's name, if the deployment is a preview.
    #[serde(skip_serializing_if = "is_default")]
    pub preview: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    #[schema(format = DateTime)]
    pub expires_at: Option<String>,
    #[serde(default)]
    #[schema(required = true)]
    pub warnings: Vec<String>,
}

#[derive(Serialize, ToSchema)]
pub struct DeploymentList {
    pub deployments: Vec<ListedDeployment>,
    pub page: usize,
    pub total_pages: usize,
}

#[derive(Serialize, ToSchema)]
pub struct ListedDeployment {
    #[serde(flatten)]
    pub deployment: DeploymentInfo,
    pub site: String,
}

#[derive(Serialize, ToSchema)]
pub struct DeploymentDetail {
    #[serde(flatten)]
    pub deployment: DeploymentInfo,
    /// The deployment that `changes` compares with: the most recent older one that is not failed or a preview.
    #[serde(skip_serializing_if = "is_default")]
    pub previous_id: Option<String>,
    pub changes: ChangeCounts,
    pub files: Vec<DeployedFile>,
    pub page: usize,
    pub total_pages: usize,
}

#[derive(Serialize, ToSchema)]
pub struct DeployedFile {
    pub path: String,
    pub size_bytes: u64,
    /// `added`, `changed`, `removed` or `same`.
    pub change: &'static str,
}

/// How many files differ from the previous deployment.
#[derive(Default, Serialize, ToSchema)]
#[schema(as = Changes)]
pub struct ChangeCounts {
    pub added: usize,
    pub changed: usize,
    pub removed: usize,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Deleted)]
pub struct DeleteReply {
    pub deleted: usize,
}

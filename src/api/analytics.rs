//! Analytics reports. Every ranking has its highest count first.

use serde::Serialize;
use utoipa::ToSchema;

use super::is_default;

#[derive(Serialize, ToSchema)]
pub struct SiteAnalytics {
    pub site: String,
    #[serde(flatten)]
    pub traffic: Traffic,
    pub unique_pages: usize,
    /// Up to 20 pages. Assets, redirects and refused requests are not counted.
    pub top_pages: Vec<PathCount>,
    /// Up to 20 paths that were answered with 404.
    pub missing_pages: Vec<PathCount>,
}

#[derive(Serialize, ToSchema)]
pub struct ServerAnalytics {
    #[serde(flatten)]
    pub traffic: Traffic,
    pub sites: Vec<SiteCount>,
}

#[derive(Serialize, ToSchema)]
pub struct Traffic {
    pub range: String,
    /// Requests of every kind.
    pub total: u64,
    pub unique_visitors: usize,
    pub time_series: Vec<TimeCount>,
    pub status_time_series: Vec<TimeStatuses>,
    pub status_codes: Vec<StatusCount>,
    /// Up to 20 visitors.
    pub top_visitors: Vec<VisitorCount>,
    pub os: Vec<SystemCount>,
    pub nodes: Vec<NodeCount>,
}

#[derive(Serialize, ToSchema)]
pub struct TimeCount {
    #[schema(format = DateTime)]
    pub time: String,
    pub count: u64,
}

#[derive(Serialize, ToSchema)]
pub struct TimeStatuses {
    #[schema(format = DateTime)]
    pub time: String,
    /// Responses with a status below 400.
    pub ok: u64,
    pub client_err: u64,
    pub server_err: u64,
}

#[derive(Serialize, ToSchema)]
pub struct StatusCount {
    /// `2xx` to `5xx`.
    pub status: &'static str,
    pub count: u64,
}

#[derive(Serialize, ToSchema)]
pub struct VisitorCount {
    /// For a tagged device, its name and tags.
    pub user_login: String,
    pub user_name: String,
    #[serde(skip_serializing_if = "is_default")]
    pub profile_pic_url: Option<String>,
    pub count: u64,
}

#[derive(Serialize, ToSchema)]
pub struct SystemCount {
    pub os: String,
    pub count: u64,
}

#[derive(Serialize, ToSchema)]
pub struct NodeCount {
    pub node_name: String,
    pub os: String,
    pub count: u64,
}

#[derive(Serialize, ToSchema)]
pub struct PathCount {
    pub path: String,
    pub count: u64,
}

#[derive(Serialize, ToSchema)]
pub struct SiteCount {
    pub site: String,
    pub count: u64,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Purged)]
pub struct PurgeReply {
    /// The number of recorded requests that were deleted.
    pub deleted: u64,
}

//! Sites: the list, one site, creating one, and its effective settings.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::{DeploymentInfo, is_default, null_as_empty};

#[derive(Serialize, Deserialize, ToSchema)]
pub struct SiteList {
    /// Whether the caller is an admin of any site.
    pub admin: bool,
    pub user: UserInfo,
    pub dns_suffix: String,
    #[serde(deserialize_with = "null_as_empty")]
    pub sites: Vec<SiteInfo>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = User)]
pub struct UserInfo {
    pub name: String,
    #[serde(skip_serializing_if = "is_default")]
    pub profile_pic_url: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub admin: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub can_deploy: bool,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Site)]
pub struct SiteInfo {
    pub name: String,
    #[serde(default)]
    #[schema(required = true)]
    pub url: String,
    #[serde(default)]
    #[schema(required = true)]
    pub public: bool,
    /// Why the site is unreachable, and how to fix it.
    #[serde(skip_serializing_if = "is_default")]
    pub problem: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub active_deployment_id: Option<String>,
    /// The latest upload, if it failed. Shown only to callers who may deploy to the site.
    #[serde(skip_serializing_if = "is_default")]
    pub failed_deployment_id: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub last_deployed_by: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub last_deployed_by_avatar: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub last_deployed_at: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub can_deploy: bool,
    /// All recorded requests. 0 unless the caller is an admin of the site, and the site has analytics on.
    #[serde(default)]
    #[schema(required = true)]
    pub requests: u64,
    /// A JSON array of request counts, one for every two hours of the last seven days.
    #[serde(skip_serializing_if = "is_default")]
    pub sparkline: Option<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct SiteDetail {
    pub site: SiteInfo,
    /// Newest first.
    #[serde(deserialize_with = "null_as_empty")]
    pub deployments: Vec<DeploymentInfo>,
}

#[derive(Deserialize, ToSchema)]
pub struct NewSite {
    pub name: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Created)]
pub struct CreateSiteReply {
    pub name: String,
    pub url: String,
    pub warnings: Vec<String>,
}

#[derive(Serialize, ToSchema)]
pub struct EffectiveSettings {
    /// The live deployment. Without one, these are the server's defaults.
    pub deployment_id: Option<String>,
    pub settings: Vec<SettingInfo>,
    /// In the order in which they are tried.
    pub redirects: Vec<RedirectInfo>,
    /// From the least specific to the most.
    pub headers: Vec<HeaderRuleInfo>,
    /// An entry for the tailnet policy that gives access to the site.
    pub grant: Value,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Setting)]
pub struct SettingInfo {
    /// As in `tspages.toml`.
    pub key: &'static str,
    pub value: Value,
    pub meaning: &'static str,
}

#[derive(Serialize, ToSchema)]
#[schema(as = RedirectRule)]
pub struct RedirectInfo {
    /// As a line of `_redirects`.
    pub rule: String,
    pub status: u16,
    /// Its line number in `_redirects`. `null` if the rule is from `tspages.toml` or the server's defaults.
    pub line: Option<usize>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = HeaderBlock)]
pub struct HeaderRuleInfo {
    pub pattern: String,
    /// As lines of `_headers`.
    pub headers: Vec<String>,
}

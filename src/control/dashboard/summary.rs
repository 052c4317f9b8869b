//! A site as the list of sites and its own page both describe it.

use crate::activity::analytics::Totals;
use crate::api::SiteInfo;
use crate::control::App;
use crate::control::extract::Who;
use crate::control::page::SiteState;
use crate::names::SiteName;
use crate::store::{DeploymentId, DeploymentRecord};
use crate::web::HttpError;

/// What is known of a site, for a row of the page or for its JSON.
pub struct SiteSummary {
    pub name: SiteName,
    pub state: SiteState,
    pub active: Option<DeploymentRecord>,
    pub failure: Option<DeploymentId>,
    pub can_deploy: bool,
    pub totals: Totals,
}

/// For those of the sites that the caller is an admin of.
pub async fn add_totals(app: &App, who: &Who, sites: &mut [SiteSummary]) -> Result<(), HttpError> {
    let permits = sites.iter().filter_map(|site| who.may_administer(&site.name).ok());
    let mut totals = app.analytics.totals(permits.collect()).await?;
    for site in sites {
        site.totals = totals.remove(&site.name).unwrap_or_default();
    }
    Ok(())
}

impl SiteSummary {
    pub fn problem(&self) -> Option<&str> {
        self.state.address.problem.as_deref().or(self.state.address.funnel_problem.as_deref())
    }

    pub fn requests_this_week(&self) -> u64 {
        self.totals.sparkline.iter().sum()
    }

    /// For an SVG that is 100 high, with one step to the right for each count.
    pub fn sparkline_points(&self) -> String {
        let counts = &self.totals.sparkline;
        let peak = counts.iter().copied().max().unwrap_or(0).max(1);
        let point = |(step, count): (usize, &u64)| format!("{step},{}", 100 - count * 100 / peak);
        counts.iter().enumerate().map(point).collect::<Vec<_>>().join(" ")
    }

    pub fn url(&self) -> &str {
        self.state.address.url.as_deref().unwrap_or_default()
    }
}

impl From<SiteSummary> for SiteInfo {
    fn from(site: SiteSummary) -> Self {
        let active = site.active.as_ref();
        Self {
            name: site.name.to_string(),
            url: site.url().to_owned(),
            public: site.state.is_public,
            problem: site.problem().map(str::to_owned),
            active_deployment_id: active.map(|live| live.id.to_string()),
            failed_deployment_id: site.failure.map(|id| id.to_string()),
            last_deployed_at: active.map(|live| format!("{:.0}", live.created_at)),
            last_deployed_by: active.map(|live| live.created_by.clone()),
            last_deployed_by_avatar: active.and_then(|live| live.created_by_avatar.clone()),
            can_deploy: site.can_deploy,
            requests: site.totals.requests,
            sparkline: (!site.totals.sparkline.is_empty())
                .then(|| serde_json::json!(site.totals.sparkline).to_string()),
        }
    }
}

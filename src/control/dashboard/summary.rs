//! The summary of a site, which the list of sites and the site's overview share.

use crate::activity::analytics::Totals;
use crate::api::SiteInfo;
use crate::control::App;
use crate::control::page::SiteState;
use crate::names::DeploymentId;
use crate::names::SiteName;
use crate::store::DeploymentRecord;
use crate::web::{CurrentCaller, HttpError};

pub struct SiteSummary {
    pub name: SiteName,
    pub state: SiteState,
    pub live: Option<DeploymentRecord>,
    pub failure: Option<DeploymentId>,
    pub can_deploy: bool,
    pub totals: Totals,
}

/// Adds request totals to the sites that the caller administers.
pub async fn add_totals(
    app: &App,
    caller: &CurrentCaller,
    sites: &mut [SiteSummary],
) -> Result<(), HttpError> {
    let permits = sites.iter().filter_map(|site| caller.may_administer(&site.name).ok());
    let mut totals = app.analytics.reports().totals(permits.collect()).await?;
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

    /// The points of an SVG polyline that is 100 units high, with one unit of width for each count.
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
        let live = site.live.as_ref();
        Self {
            name: site.name.to_string(),
            url: site.url().to_owned(),
            public: site.state.is_public,
            problem: site.problem().map(str::to_owned),
            active_deployment_id: live.map(|live| live.id.to_string()),
            failed_deployment_id: site.failure.map(|id| id.to_string()),
            last_deployed_at: live.map(|live| format!("{:.0}", live.created_at)),
            last_deployed_by: live.map(|live| live.created_by.clone()),
            last_deployed_by_avatar: live.and_then(|live| live.created_by_avatar.clone()),
            can_deploy: site.can_deploy,
            requests: site.totals.requests,
            sparkline: (!site.totals.sparkline.is_empty())
                .then(|| serde_json::json!(site.totals.sparkline).to_string()),
        }
    }
}

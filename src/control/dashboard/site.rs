//! A site's overview page: its live deployment, previews and latest failure, and the upload form.

use askama::Template;
use axum::response::Response;

use super::deployments::DeploymentRow;
use super::summary::{SiteSummary, add_totals};
use crate::activity::analytics::Totals;
use crate::api::{DeploymentInfo, SiteDetail};
use crate::control::App;
use crate::control::extract::Site;
use crate::control::page::{FormatNumber, FormatTime, Layout, Page, SiteState};
use crate::store::{DeploymentRecord, StoreError};
use crate::web::{CurrentCaller, HttpError};

const RECENT_DEPLOYMENTS: usize = 5;

#[derive(Template)]
#[template(path = "control/site/overview.html")]
struct OverviewPage {
    layout: Layout,
    site: SiteSummary,
    /// The latest upload, if it failed.
    failure: Option<DeploymentRecord>,
    /// Each preview, with its URL.
    previews: Vec<(DeploymentRow, String)>,
    rows: Vec<DeploymentRow>,
    total: usize,
    control_url: String,
    max_upload_mb: u32,
    max_files: usize,
}

/// A site
///
/// Needs `deploy`.
#[utoipa::path(
    get, path = "/sites/{site}", tag = "Sites", operation_id = "show_site",
    params(("site" = String, Path)),
    responses((status = 200, description = "The site and its deployments", content((SiteDetail = "application/json"), ("text/html")))),
)]
pub async fn show(
    app: App,
    caller: CurrentCaller,
    page: Page,
    Site(name): Site,
) -> Result<Response, HttpError> {
    let permit = caller.may_deploy(&name)?;
    app.store.catalog.site(&name).ok_or(StoreError::NoSuchSite)?;
    let page = page.with_feed(format!("/sites/{name}/feed.atom"));
    let layout = page.site_layout(&permit, "Overview");
    let history = app.store.run(move |store| store.catalog.history(&permit).deployments()).await?;
    let failure = history.first().filter(|latest| latest.failed_reason.is_some()).cloned();
    let mut site = SiteSummary {
        state: SiteState::of(&name, &app),
        live: history.iter().find(|deployment| deployment.is_live).cloned(),
        failure: failure.as_ref().map(|failure| failure.id.clone()),
        can_deploy: true,
        totals: Totals::default(),
        name,
    };
    add_totals(&app, &caller, std::slice::from_mut(&mut site)).await?;

    if page.wants_json() {
        let deployments = history.into_iter().map(DeploymentInfo::from).collect();
        return Ok(page.json(SiteDetail { site: site.into(), deployments }));
    }
    let total = history.len();
    let (previews, others): (Vec<_>, Vec<_>) = DeploymentRow::history(&site.name, history)
        .partition(|row| row.deployment.preview.is_some());
    let with_url = |row: DeploymentRow| {
        let name = row.deployment.preview.as_deref().unwrap_or_default();
        let url = app.network.preview_address(&row.site, name).url.unwrap_or_default();
        (row, url)
    };
    Ok(page.html(&OverviewPage {
        layout,
        failure,
        total,
        previews: previews.into_iter().map(with_url).collect(),
        rows: others.into_iter().take(RECENT_DEPLOYMENTS).collect(),
        site,
        control_url: app.network.control_url().unwrap_or_default(),
        max_upload_mb: app.settings.server.max_upload_mb,
        max_files: app.settings.server.max_files,
    }))
}

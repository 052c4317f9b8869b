//! The analytics pages, for one site and for all sites.

mod json;
mod view;

use axum::response::{IntoResponse, Response};
use http::StatusCode;

use self::view::AnalyticsPage;
use super::range::RangeQuery;
use crate::activity::analytics::Report;
use crate::api::{ErrorCode, PurgeReply, ServerAnalytics, SiteAnalytics};
use crate::control::App;
use crate::control::extract::{Query, Site};
use crate::control::json::Json;
use crate::control::page::{Flash, Page};
use crate::store::{StoreError, run_blocking};
use crate::web::{CurrentCaller, HttpError};

/// Analytics of all sites
///
/// Needs `admin` on any site, and covers the sites that the caller administers and that have analytics on.
#[utoipa::path(
    get, path = "/analytics", tag = "Analytics", operation_id = "all_analytics",
    params(RangeQuery),
    responses((status = 200, description = "The report", content((ServerAnalytics = "application/json"), ("text/html")))),
)]
pub async fn all_sites(
    app: App,
    caller: CurrentCaller,
    page: Page,
    Query(query): Query<RangeQuery>,
) -> Result<Response, HttpError> {
    let (scope, range) = (caller.admin_scope()?, query.range()?);
    let report = app.analytics.reports().for_scope(scope, range.clone()).await?;
    if page.wants_json() {
        return Ok(page.json(json::server_analytics(&range, &report)));
    }
    Ok(page.html(&AnalyticsPage::new(&page, page.layout("Analytics"), &range, &report)))
}

/// A site's analytics
///
/// Needs `admin`. In JSON, a site that does not exist has no visits.
#[utoipa::path(
    get, path = "/sites/{site}/analytics", tag = "Analytics", operation_id = "site_analytics",
    params(("site" = String, Path), RangeQuery),
    responses((status = 200, description = "The report", content((SiteAnalytics = "application/json"), ("text/html")))),
)]
pub async fn one_site(
    app: App,
    caller: CurrentCaller,
    page: Page,
    Site(site): Site,
    Query(query): Query<RangeQuery>,
) -> Result<Response, HttpError> {
    let (permit, range) = (caller.may_administer(&site)?, query.range()?);
    let layout = page.site_layout(&permit, "Analytics");
    let is_enabled = app.store.catalog.site(&site).map(|live| live.counts_visits());
    match (is_enabled, page.wants_json()) {
        (None, false) => Err(StoreError::NoSuchSite.into()),
        (Some(false), true) => Err(analytics_disabled()),
        // A browser gets the normal tab, which explains how to turn analytics on and still offers to purge.
        (Some(false), false) => {
            let error = analytics_disabled();
            let disabled = AnalyticsPage::new(&page, layout, &range, &Report::default()).disabled();
            Ok((error.status(), error.code_header(), page.html(&disabled)).into_response())
        }
        (_, wants_json) => {
            let report = app.analytics.reports().for_site(permit, range.clone()).await?;
            Ok(if wants_json {
                page.json(json::site_analytics(&site, &range, &report))
            } else {
                page.html(&AnalyticsPage::new(&page, layout, &range, &report))
            })
        }
    }
}

fn analytics_disabled() -> HttpError {
    HttpError::new(StatusCode::NOT_FOUND, "analytics disabled for this site")
        .with_code(ErrorCode::AnalyticsDisabled)
}

/// Purge a site's analytics
///
/// Needs `admin`.
#[utoipa::path(
    post, path = "/sites/{site}/analytics/purge", tag = "Analytics", operation_id = "purge_analytics",
    params(("site" = String, Path)),
    responses(
        (status = 200, description = "Purged, when JSON is asked for", body = PurgeReply),
        (status = 303, description = "Purged"),
    ),
)]
pub async fn purge(
    app: App,
    caller: CurrentCaller,
    page: Page,
    Site(site): Site,
) -> Result<Response, HttpError> {
    let (permit, analytics) = (caller.may_administer(&site)?, app.analytics.clone());
    let deleted = run_blocking(move || analytics.purge(&permit)).await?;
    if page.wants_json() {
        return Ok(Json(PurgeReply { deleted }).into_response());
    }
    Ok(Flash::Purged.redirect(&format!("/sites/{site}/analytics")).into_response())
}

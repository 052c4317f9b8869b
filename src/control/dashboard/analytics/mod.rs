//! Analytics: of one site, and of all.

mod json;
mod view;

use axum::response::{IntoResponse, Response};
use http::StatusCode;
use serde::Serialize;
use utoipa::ToSchema;

use self::json::{ServerAnalytics, SiteAnalytics};
use self::view::AnalyticsPage;
use super::range::RangeQuery;
use crate::activity::analytics::Report;
use crate::control::App;
use crate::control::extract::{Query, Site, Who};
use crate::control::json::Json;
use crate::control::page::{Done, Page};
use crate::store::StoreError;
use crate::web::HttpError;

#[derive(Serialize, ToSchema)]
struct Purged {
    /// How many requests had been counted.
    deleted: u64,
}

/// Analytics of all sites
///
/// Needs `admin` on any site, and covers the admin's own that have analytics on.
#[utoipa::path(
    get, path = "/analytics", tag = "Analytics", operation_id = "all_analytics",
    params(RangeQuery),
    responses((status = 200, description = "The report", content((ServerAnalytics = "application/json"), ("text/html")))),
)]
pub async fn of_all(
    app: App,
    who: Who,
    page: Page,
    Query(query): Query<RangeQuery>,
) -> Result<Response, HttpError> {
    let (scope, range) = (who.admin_scope()?, query.range()?);
    let report = app.analytics.report(scope, range.clone()).await?;
    if page.wants_json() {
        return Ok(page.json(ServerAnalytics::of(&range, &report)));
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
pub async fn of_site(
    app: App,
    who: Who,
    page: Page,
    Site(site): Site,
    Query(query): Query<RangeQuery>,
) -> Result<Response, HttpError> {
    let (permit, range) = (who.may_administer(&site)?, query.range()?);
    let layout = page.site_layout(&permit, "Analytics");
    let is_on = app.store.live(&site).map(|live| live.counts_visits());
    match (is_on, page.wants_json()) {
        (None, false) => Err(StoreError::NoSuchSite.into()),
        (Some(false), true) => {
            Err(HttpError::new(StatusCode::NOT_FOUND, "analytics disabled for this site"))
        }
        // The page of a tab, so it says how to turn them on, and still offers to purge.
        (Some(false), false) => {
            let off = AnalyticsPage::new(&page, layout, &range, &Report::default()).turned_off();
            Ok((StatusCode::NOT_FOUND, page.html(&off)).into_response())
        }
        (_, wants_json) => {
            let report = app.analytics.site_report(permit, range.clone()).await?;
            Ok(if wants_json {
                page.json(SiteAnalytics::of(&site, &range, &report))
            } else {
                page.html(&AnalyticsPage::new(&page, layout, &range, &report))
            })
        }
    }
}

/// Purge a site's analytics
///
/// Needs `admin`.
#[utoipa::path(
    post, path = "/sites/{site}/analytics/purge", tag = "Analytics", operation_id = "purge_analytics",
    params(("site" = String, Path)),
    responses(
        (status = 200, description = "Purged, when JSON is asked for", body = Purged),
        (status = 303, description = "Purged"),
    ),
)]
pub async fn purge(
    app: App,
    who: Who,
    page: Page,
    Site(site): Site,
) -> Result<Response, HttpError> {
    let (permit, analytics) = (who.may_administer(&site)?, app.analytics.clone());
    let deleted = app.store.run(move |_| analytics.purge(&permit)).await?;
    if page.wants_json() {
        return Ok(Json(Purged { deleted }).into_response());
    }
    Ok(Done::Purged.redirect(&format!("/sites/{site}/analytics")).into_response())
}

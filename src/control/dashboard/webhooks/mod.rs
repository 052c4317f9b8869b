//! The webhook log, the page of one delivery, and retrying a delivery.

mod json;
mod view;

use axum::extract::Path;
use axum::response::{IntoResponse, Redirect, Response};
use http::StatusCode;
use serde::Deserialize;
use utoipa::IntoParams;

use self::view::{DeliveryPage, LogPage};
use super::range::RangeQuery;
use crate::access::AdminPermit;
use crate::activity::TimeRange;
use crate::activity::webhooks::WebhookStatistics;
use crate::api::{DeliveryDetail, RetryReply, WebhookLog};
use crate::control::App;
use crate::control::extract::{Query, Site};
use crate::control::json::Json;
use crate::control::page::{Layout, Page, PageQuery, Paging};
use crate::store::{DeliveryFilter, DeliveryOutcome, DeliveryRecord, LogScope, StoreError};
use crate::web::{CurrentCaller, Format, HttpError};

#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(default)]
pub struct LogQuery {
    /// List only the deliveries of this event, such as `deploy.success`.
    event: String,
    /// List only the deliveries with this outcome: `succeeded` or `failed`.
    status: String,
}

/// One page of the filtered deliveries, and the statistics of all deliveries in the time range.
struct Log {
    deliveries: Vec<DeliveryRecord>,
    paging: Paging,
    range: TimeRange,
    statistics: WebhookStatistics,
}

/// The webhook log of all sites
///
/// Needs `admin` on any site, and shows the sites that the caller administers.
#[utoipa::path(
    get, path = "/webhooks", tag = "Webhooks", operation_id = "all_webhooks",
    params(LogQuery, RangeQuery, PageQuery),
    responses((status = 200, description = "Newest first", content((WebhookLog = "application/json"), ("text/html")))),
)]
pub async fn all_sites(
    app: App,
    caller: CurrentCaller,
    page: Page,
    Query(query): Query<LogQuery>,
    Query(range): Query<RangeQuery>,
) -> Result<Response, HttpError> {
    let scope = LogScope::Sites(caller.admin_scope()?);
    let log = Log::read(&app, &page, scope, &query, range.range()?).await?;
    Ok(log.respond(&page, page.layout("Webhooks"), &query))
}

/// A site's webhook log
///
/// Needs `admin`. In JSON, a site that does not exist has no deliveries.
#[utoipa::path(
    get, path = "/sites/{site}/webhooks", tag = "Webhooks", operation_id = "site_webhooks",
    params(("site" = String, Path), LogQuery, RangeQuery, PageQuery),
    responses((status = 200, description = "Newest first", content((WebhookLog = "application/json"), ("text/html")))),
)]
pub async fn one_site(
    app: App,
    caller: CurrentCaller,
    page: Page,
    Site(site): Site,
    Query(query): Query<LogQuery>,
    Query(range): Query<RangeQuery>,
) -> Result<Response, HttpError> {
    let permit = caller.may_administer(&site)?;
    if !page.wants_json() {
        app.store.catalog.site(&site).ok_or(StoreError::NoSuchSite)?;
    }
    let layout = page.site_layout(&permit, "Webhooks");
    let log = Log::read(&app, &page, LogScope::Site(permit), &query, range.range()?).await?;
    Ok(log.respond(&page, layout, &query))
}

/// A delivery and its attempts
///
/// Needs `admin` on its site.
#[utoipa::path(
    get, path = "/webhooks/{id}", tag = "Webhooks", operation_id = "show_delivery",
    params(("id" = String, Path, description = "Its `webhook-id`")),
    responses((status = 200, description = "The delivery", content((DeliveryDetail = "application/json"), ("text/html")))),
)]
pub async fn show(
    app: App,
    caller: CurrentCaller,
    page: Page,
    Path(id): Path<String>,
) -> Result<Response, HttpError> {
    let id = id.trim_end_matches(".html").to_owned();
    let permit = permit_for(&app, &caller, id.clone()).await?;
    let scope = LogScope::Site(permit);
    let delivery =
        app.store.run(move |store| store.catalog.webhook_log(&scope).delivery(&id)).await?;
    if page.wants_json() {
        return Ok(page.json(json::delivery_detail(&delivery)));
    }
    Ok(page.html(&DeliveryPage { layout: page.layout(&delivery.event), delivery }))
}

/// Retry a delivery
///
/// Needs `admin` on its site. Makes one attempt, with the same `webhook-id`, and waits for it.
#[utoipa::path(
    post, path = "/webhooks/{id}/retry", tag = "Webhooks", operation_id = "retry_delivery",
    params(("id" = String, Path, description = "Its `webhook-id`")),
    responses(
        (status = 200, description = "The receiver responded, when JSON is asked for", body = RetryReply),
        (status = 303, description = "Redirects to the delivery's page"),
        (status = 502, description = "The receiver did not respond"),
    ),
)]
pub async fn retry(
    app: App,
    caller: CurrentCaller,
    format: Format,
    Path(id): Path<String>,
) -> Result<Response, HttpError> {
    let permit = permit_for(&app, &caller, id.clone()).await?;
    let attempt = app.webhooks.resend(permit, id.clone()).await?;
    match format {
        Format::Json | Format::Text if attempt.status == 0 => {
            Err(HttpError::new(StatusCode::BAD_GATEWAY, format!("retry failed: {}", attempt.error)))
        }
        Format::Json => Ok(Json(RetryReply { status: attempt.status }).into_response()),
        // The delivery's page shows the outcome, including a failure.
        Format::Page | Format::Text => Ok(Redirect::to(&format!("/webhooks/{id}")).into_response()),
    }
}

/// A delivery of a site that the caller does not administer gets 404, because a 403 would name the site.
async fn permit_for(
    app: &App,
    caller: &CurrentCaller,
    id: String,
) -> Result<AdminPermit, HttpError> {
    caller.admin_scope()?;
    let site = app.store.run(move |store| store.catalog.site_of_delivery(&id)).await?;
    caller.may_administer(&site).map_err(|_| StoreError::NoSuchDelivery.into())
}

impl Log {
    async fn read(
        app: &App,
        page: &Page,
        scope: LogScope,
        query: &LogQuery,
        range: TimeRange,
    ) -> Result<Self, StoreError> {
        let (filter, page) = (query.filter(), page.clone());
        app.store
            .run(move |store| {
                let log = store.catalog.webhook_log(&scope);
                let found = log.deliveries(&filter, page.window())?;
                let statistics = WebhookStatistics::gather(&log, &range)?;
                Ok(Self {
                    deliveries: found.items,
                    paging: page.paging(found.total),
                    range,
                    statistics,
                })
            })
            .await
    }

    fn respond(self, page: &Page, layout: Layout, query: &LogQuery) -> Response {
        if page.wants_json() {
            return page.json(json::webhook_log(&self));
        }
        page.html(&LogPage::new(page, layout, self, &query.filter()))
    }
}

impl LogQuery {
    fn filter(&self) -> DeliveryFilter {
        let outcome = match self.status.as_str() {
            "succeeded" => Some(DeliveryOutcome::Succeeded),
            "failed" => Some(DeliveryOutcome::Failed),
            _ => None,
        };
        DeliveryFilter {
            event: Some(self.event.clone()).filter(|event| !event.is_empty()),
            outcome,
        }
    }
}

/// The receiver's URL without its user name and password, which are secrets.
fn redacted_url(delivery: &DeliveryRecord) -> String {
    let Ok(mut url) = reqwest::Url::parse(&delivery.url) else { return String::new() };
    let _ = (url.set_username(""), url.set_password(None));
    url.into()
}

fn indented_payload(delivery: &DeliveryRecord) -> String {
    let value = serde_json::from_str::<serde_json::Value>(&delivery.payload);
    value.map_or_else(|_| delivery.payload.clone(), |value| format!("{value:#}"))
}

//! Whether the server, or one site, is in working order.

use axum::response::{IntoResponse, Response};
use http::StatusCode;
use serde::Serialize;
use utoipa::ToSchema;

use super::extract::{Site, Who};
use super::json::Json;
use super::{App, Services};
use crate::store::StoreError;
use crate::web::HttpError;

#[derive(Serialize, ToSchema)]
struct Health {
    /// `ok` or `degraded`.
    status: &'static str,
    checks: Checks,
    /// Why the server has withdrawn, or why the control plane's Service is not up, with the remedy.
    #[serde(skip_serializing_if = "Option::is_none")]
    problem: Option<String>,
}

/// Each is `ok` or `error`.
#[derive(Serialize, ToSchema)]
struct Checks {
    /// Can the content folder be listed, and does the database of the sites answer?
    storage: &'static str,
    /// Does the database of the visits answer?
    analytics: &'static str,
    /// Is the server level with its bucket, if it has one? An error here leaves the status `ok`, since
    /// a restart would end the serving of what is cached.
    #[serde(skip_serializing_if = "Option::is_none")]
    bucket: Option<&'static str>,
}

#[derive(Serialize, ToSchema)]
struct SiteHealth {
    /// `ok` or `error`.
    status: &'static str,
    site: String,
    /// `running` or `stopped`.
    server: &'static str,
    /// Empty if there is none.
    active_deployment: String,
    /// Why the site cannot be reached, or not through Funnel, with the remedy.
    #[serde(skip_serializing_if = "Option::is_none")]
    problem: Option<String>,
}

/// The server's health
///
/// Needs any grant. Also served, to anyone, on `server.health_addr`.
#[utoipa::path(
    get, path = "/healthz", tag = "Monitoring", operation_id = "server_health",
    responses((status = 200, description = "Healthy", body = Health), (status = 503, description = "Degraded", body = Health)),
)]
pub async fn server(app: App) -> Response {
    check_server(&app).await
}

pub async fn check_server(app: &Services) -> Response {
    let visits = app.analytics.clone();
    let (storage, analytics) =
        app.store.run(move |store| (store.is_healthy(), visits.is_healthy())).await;
    let word = |is_ok| if is_ok { "ok" } else { "error" };
    let bucket = app.store.contact().map(|contact| word(contact.is_level));
    let checks = Checks { storage: word(storage), analytics: word(analytics), bucket };
    let problem = app.network.problem();
    let (code, status) = if storage && analytics && problem.is_none() {
        (StatusCode::OK, "ok")
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, "degraded")
    };
    (code, Json(Health { status, checks, problem })).into_response()
}

/// A site's health
///
/// Needs `view`.
#[utoipa::path(
    get, path = "/sites/{site}/healthz", tag = "Monitoring", operation_id = "site_health",
    params(("site" = String, Path)),
    responses(
        (status = 200, description = "Its address is ready", body = SiteHealth),
        (status = 503, description = "It is not", body = SiteHealth),
    ),
)]
pub async fn site(app: App, who: Who, Site(site): Site) -> Result<Response, HttpError> {
    let permit = who.may_view(&site)?;
    let live = app.store.live(permit.site()).ok_or(StoreError::NoSuchSite)?;
    let address = app.network.address(permit.site());
    let (code, status, server) = match address.problem {
        None => (StatusCode::OK, "ok", "running"),
        Some(_) => (StatusCode::SERVICE_UNAVAILABLE, "error", "stopped"),
    };
    let health = SiteHealth {
        status,
        site: site.to_string(),
        server,
        active_deployment: live
            .active()
            .map(|deployment| deployment.id.to_string())
            .unwrap_or_default(),
        problem: address.problem.or(address.funnel_problem),
    };
    Ok((code, Json(health)).into_response())
}

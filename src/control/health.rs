//! Health checks of the server, and of one site.

use axum::response::{IntoResponse, Response};
use http::StatusCode;

use super::extract::Site;
use super::json::Json;
use super::{App, ControlState};
use crate::api::{HealthChecks, ServerHealth, SiteHealth};
use crate::store::StoreError;
use crate::web::{CurrentCaller, HttpError};

/// The server's health
///
/// Needs any grant. Also served, to anyone, on `server.health_addr`.
#[utoipa::path(
    get, path = "/healthz", tag = "Monitoring", operation_id = "server_health",
    responses((status = 200, description = "Healthy", body = ServerHealth), (status = 503, description = "Degraded", body = ServerHealth)),
)]
pub async fn server(app: App) -> Response {
    check_server(&app).await
}

pub async fn check_server(app: &ControlState) -> Response {
    let database = app.analytics.clone();
    let (storage, analytics) =
        app.store.run(move |store| (store.is_healthy(), database.is_healthy())).await;
    let ok_or_error = |is_ok| String::from(if is_ok { "ok" } else { "error" });
    let bucket = app.store.sync_status().map(|status| ok_or_error(status.is_in_sync));
    let crashed_task = app.task_health.problem();
    let checks = HealthChecks {
        storage: ok_or_error(storage),
        analytics: ok_or_error(analytics),
        bucket,
        tasks: crashed_task.is_some().then(|| ok_or_error(false)),
    };
    let problem = app.network.problem().or(crashed_task);
    let (code, status) = if storage && analytics && problem.is_none() {
        (StatusCode::OK, "ok")
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, "degraded")
    };
    (code, Json(ServerHealth { status: status.into(), checks, problem })).into_response()
}

/// A site's health
///
/// Needs `view`.
#[utoipa::path(
    get, path = "/sites/{site}/healthz", tag = "Monitoring", operation_id = "site_health",
    params(("site" = String, Path)),
    responses(
        (status = 200, description = "Its address is ready", body = SiteHealth),
        (status = 503, description = "Its address is not ready", body = SiteHealth),
    ),
)]
pub async fn site(
    app: App,
    caller: CurrentCaller,
    Site(site): Site,
) -> Result<Response, HttpError> {
    let permit = caller.may_view(&site)?;
    let live = app.store.catalog.site(permit.site()).ok_or(StoreError::NoSuchSite)?;
    let address = app.network.address(permit.site());
    let (code, status, server) = match address.problem {
        None => (StatusCode::OK, "ok", "running"),
        Some(_) => (StatusCode::SERVICE_UNAVAILABLE, "error", "stopped"),
    };
    let health = SiteHealth {
        status,
        site: site.to_string(),
        server,
        active_deployment: live.deployment_id().map(ToString::to_string).unwrap_or_default(),
        problem: address.problem.or(address.funnel_problem),
    };
    Ok((code, Json(health)).into_response())
}

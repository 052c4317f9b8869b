//! The route that Prometheus scrapes.

use axum::response::IntoResponse;
use http::header::CONTENT_TYPE;

use super::App;
use crate::activity::Metrics;
use crate::web::{CurrentCaller, HttpError};

/// Prometheus metrics
///
/// Needs `metrics` or `admin`. An admin sees only the sites that they administer.
#[utoipa::path(
    get, path = "/metrics", tag = "Monitoring",
    responses((status = 200, description = "Metrics in the Prometheus text format", body = String, content_type = "text/plain")),
)]
pub async fn scrape(app: App, caller: CurrentCaller) -> Result<impl IntoResponse, HttpError> {
    let scope = caller.metrics_scope()?;
    let (metrics, network) = (app.metrics.clone(), app.network.clone());
    let text = app.store.run(move |store| {
        let is_ready = |site: &_| network.address(site).problem.is_none();
        let sites_active = store.catalog.site_names(&scope).into_iter().filter(is_ready).count();
        metrics.render(&scope, sites_active, store.catalog.damaged_reads(), store.sync_status())
    });
    Ok(([(CONTENT_TYPE, Metrics::CONTENT_TYPE)], text.await.map_err(HttpError::internal)?))
}

//! The control plane: the deploy API, the dashboard, health and metrics.
//!
//! Every request first passes the [`Middleware`]. Each handler then asks the caller for the permit it needs.

mod config;
mod dashboard;
mod deploy;
mod extract;
mod health;
mod help;
mod incremental;
mod json;
mod metrics;
mod monitoring_hosts;
mod openapi;
mod page;
mod previews;
mod required_grant;
mod whoami;

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::middleware::map_request_with_state;
use utoipa::openapi::OpenApi;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

pub use self::monitoring_hosts::MonitoringHosts;
use self::page::Page;
use self::required_grant::required_grant;
use crate::access::Checker;
use crate::activity::{Analytics, Metrics, TaskHealth};
use crate::config::Settings;
use crate::grants::GrantsStore;
use crate::network::Network;
use crate::publish::{Deployer, Publisher};
use crate::store::Store;
use crate::upstream::{Credentials, WebhookSender};
use crate::web::{CurrentCaller, ErrorPage, Format, Middleware, RoutePolicy};

/// The state that the control plane's handlers share.
pub struct ControlState {
    pub settings: Arc<Settings>,
    pub checker: Arc<Checker>,
    pub grants: Option<Arc<GrantsStore>>,
    pub credentials: Arc<Credentials>,
    /// The gateway serves its own routes, but the published OpenAPI description includes them.
    pub gateway_openapi: OpenApi,
    pub store: Arc<Store>,
    pub publisher: Arc<Publisher>,
    pub deployer: Arc<Deployer>,
    pub network: Network,
    pub metrics: Arc<Metrics>,
    pub analytics: Arc<Analytics>,
    pub task_health: Arc<TaskHealth>,
    pub webhooks: Arc<WebhookSender>,
}

type App = State<Arc<ControlState>>;

/// New routes go here. `routes!` adds a route and its OpenAPI description together.
fn standard_routes() -> OpenApiRouter<Arc<ControlState>> {
    OpenApiRouter::new()
        .routes(routes!(deploy::upload, deploy::list, deploy::delete_site))
        .routes(routes!(deploy::upload_file, deploy::delete_deployment))
        .routes(routes!(deploy::delete_inactive))
        .routes(routes!(deploy::activate))
        .routes(routes!(deploy::roll_back))
        .routes(routes!(incremental::begin))
        .routes(routes!(incremental::finish))
        .routes(routes!(previews::open))
        .merge(dashboard::routes())
        .merge(help::routes())
        .routes(routes!(page::assets::serve))
        .routes(routes!(health::server))
        .routes(routes!(health::site))
        .routes(routes!(metrics::scrape))
        .routes(routes!(whoami::show))
        .routes(routes!(openapi::yaml))
        .routes(routes!(openapi::json))
}

/// The routes that other origins may not even read: see [`RoutePolicy::Strict`].
fn strict_routes() -> OpenApiRouter<Arc<ControlState>> {
    OpenApiRouter::new().routes(routes!(config::get, config::put))
}

/// Every route on the control plane's host, for the OpenAPI description.
fn routes(state: &ControlState) -> OpenApiRouter<Arc<ControlState>> {
    OpenApiRouter::with_openapi(openapi::preamble().merge_from(state.gateway_openapi.clone()))
        .merge(strict_routes())
        .merge(standard_routes())
}

/// The control plane's routes with their middleware. It also answers any path that has no route.
pub fn router(state: &Arc<ControlState>) -> Router {
    let finish = |policy, routes: Router<Arc<ControlState>>| {
        let routes = routes.layer(map_request_with_state(state.clone(), insert_page));
        Middleware { policy, required_grant, error_page: Some(error_page(state)) }
            .apply(routes.with_state(state.clone()))
    };
    let standard = Router::from(standard_routes())
        .fallback(async |caller: CurrentCaller| RoutePolicy::Standard.not_found(&caller));
    finish(RoutePolicy::Standard, standard)
        .merge(finish(RoutePolicy::Strict, strict_routes().into()))
}

/// Shows an error inside the dashboard's layout.
pub fn error_page(state: &Arc<ControlState>) -> ErrorPage {
    let state = state.clone();
    Arc::new(move |error, caller, uri| {
        Page::new(state.clone(), caller, Format::Page, uri).render_error(error)
    })
}

/// Lets handlers extract a [`Page`].
async fn insert_page(
    State(state): App,
    CurrentCaller(caller): CurrentCaller,
    format: Format,
    mut request: Request,
) -> Request {
    let page = Page::new(state, caller, format, request.uri().clone());
    request.extensions_mut().insert(page);
    request
}

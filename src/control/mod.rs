//! The control plane: the deploy API, the dashboard, health and metrics.
//!
//! Every request first passes the [`gate`]. Each handler then asks the caller for the permit it needs.

mod config;
mod dashboard;
mod deploy;
mod extract;
mod gate;
mod health;
mod help;
mod incremental;
mod json;
mod metrics;
mod openapi;
mod page;
mod previews;
mod whoami;

use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use http::{Method, StatusCode, Uri};
use tower::ServiceExt;
use tower_http::catch_panic::CatchPanicLayer;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use self::extract::Who;
use self::page::Page;
use crate::access::{Caller, Checker};
use crate::activity::{Analytics, Metrics};
use crate::config::Settings;
use crate::network::Network;
use crate::publish::Publisher;
use crate::store::{Credentials, SavedGrants, Store};
use crate::upstream::WebhookSender;
use crate::web::{Format, HttpError};

/// How one server's own name refuses any other path. `tspages doctor` knows such a name by it.
pub const NOT_ON_A_NODE: &str = "only /metrics and /healthz are served here";

/// What the handlers work with.
pub struct Services {
    pub settings: Arc<Settings>,
    pub checker: Arc<Checker>,
    pub grants: Option<Arc<SavedGrants>>,
    pub credentials: Arc<Credentials>,
    /// The gateway's routes. Served from here, they pass the gate and are part of the description.
    pub gateway: OpenApiRouter<Arc<Services>>,
    pub store: Arc<Store>,
    pub publisher: Arc<Publisher>,
    pub network: Network,
    pub metrics: Arc<Metrics>,
    pub analytics: Arc<Analytics>,
    pub webhooks: Arc<WebhookSender>,
}

type App = axum::extract::State<Arc<Services>>;

pub struct Control {
    services: Arc<Services>,
    router: Router,
}

/// A route is added together with its description, so the description lists them all.
fn routes(services: &Services) -> OpenApiRouter<Arc<Services>> {
    OpenApiRouter::with_openapi(openapi::preamble())
        .merge(services.gateway.clone())
        .routes(routes!(config::get, config::put))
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

impl Control {
    pub fn new(services: Services) -> Self {
        let services = Arc::new(services);
        let on_panic = |_| HttpError::internal("a handler panicked").into_response();
        let router = Router::from(routes(&services))
            .fallback(async |who: Who, uri: Uri| {
                unmatched(&who, &uri, StatusCode::NOT_FOUND, "there is nothing at this address")
            })
            .method_not_allowed_fallback(async |who: Who, uri: Uri| {
                unmatched(
                    &who,
                    &uri,
                    StatusCode::METHOD_NOT_ALLOWED,
                    "this address does not take that method",
                )
            })
            .layer(CatchPanicLayer::custom(on_panic))
            .with_state(services.clone());
        Self { services, router }
    }

    pub async fn serve(&self, caller: Arc<Caller>, mut request: Request) -> Response {
        let format = gate::take_format(&mut request);
        let page = Page::new(self.services.clone(), caller.clone(), format, request.uri().clone());
        let explain = |problem: &HttpError| page.explain(problem);
        if let Err(problem) = gate::admit(&caller, &request) {
            return gate::finish(problem.into_response(), explain);
        }
        request.extensions_mut().insert(caller);
        request.extensions_mut().insert(format);
        request.extensions_mut().insert(page.clone());
        gate::finish(self.router.clone().oneshot(request).await.into_response(), explain)
    }

    /// What one of several servers tells of itself, under the same grants as on the control plane.
    pub async fn serve_node(&self, caller: Arc<Caller>, request: Request) -> Response {
        if matches!(request.uri().path(), "/metrics" | "/healthz") {
            return self.serve(caller, request).await;
        }
        let problem = match caller.has_any_grant() {
            Ok(()) => HttpError::new(StatusCode::NOT_FOUND, NOT_ON_A_NODE),
            Err(denied) => denied.into(),
        };
        gate::finish(problem.into_response(), |problem| problem.render(Format::Text))
    }

    /// The separate health listener: open to anyone who can reach it, and with this one route.
    pub async fn serve_health(&self, request: Request) -> Response {
        let response = match (request.uri().path(), request.method()) {
            ("/healthz", &Method::GET | &Method::HEAD) => {
                health::check_server(&self.services).await
            }
            _ => HttpError::new(StatusCode::NOT_FOUND, "only GET /healthz is served here")
                .into_response(),
        };
        gate::finish(response, |problem| problem.render(Format::Text))
    }
}

/// A grant of `metrics` alone opens its own routes and nothing else, not even a 404. The gateway's clients
/// probe for what it supports, and would take a 403 for a demand to sign in.
fn unmatched(caller: &Caller, uri: &Uri, status: StatusCode, message: &str) -> HttpError {
    let admitted = if gate::is_for_the_gateway(uri) {
        caller.may_use_gateway().map(drop)
    } else {
        caller.view_scope().map(drop)
    };
    admitted.map_or_else(HttpError::from, |()| HttpError::new(status, message))
}

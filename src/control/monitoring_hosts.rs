//! The two hosts that serve only monitoring routes: a node's own name, and the health listener.

use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::response::Response;
use http::{Method, StatusCode, Uri};
use tower::ServiceExt;

use super::{App, ControlState, health};
use crate::access::Caller;
use crate::api::ErrorCode;
use crate::web::{CurrentCaller, Format, HttpError, dispatch, with_security_headers};

pub struct MonitoringHosts {
    control_plane: Router,
    node_fallback: Router,
    health: Router,
}

impl MonitoringHosts {
    /// `control_plane` is the result of [`super::router`].
    pub fn new(state: Arc<ControlState>, control_plane: Router) -> Self {
        Self {
            control_plane,
            node_fallback: with_security_headers(Router::new().fallback(not_on_a_node)),
            health: with_security_headers(Router::new().fallback(health_only).with_state(state)),
        }
    }

    /// One server's own metrics and health, which need the same grants as on the control plane.
    pub async fn serve_node(&self, caller: Arc<Caller>, request: Request) -> Response {
        let router = match request.uri().path() {
            "/metrics" | "/healthz" => &self.control_plane,
            _ => &self.node_fallback,
        };
        dispatch(router, caller, request).await
    }

    /// The health listener has one route, which is open to anyone who can reach it.
    pub async fn serve_health(&self, request: Request) -> Response {
        let Ok(response) = self.health.clone().oneshot(request).await;
        response
    }
}

async fn not_on_a_node(caller: CurrentCaller) -> Response {
    let error = match caller.has_any_grant() {
        // Released clients match on this message, so it must not change.
        Ok(()) => {
            HttpError::new(StatusCode::NOT_FOUND, "only /metrics and /healthz are served here")
                .with_code(ErrorCode::NotControlPlane)
        }
        Err(denied) => denied.into(),
    };
    error.render(Format::Text)
}

async fn health_only(state: App, method: Method, uri: Uri) -> Response {
    if uri.path() == "/healthz" && matches!(method, Method::GET | Method::HEAD) {
        return health::check_server(&state).await;
    }
    HttpError::new(StatusCode::NOT_FOUND, "only GET /healthz is served here").render(Format::Text)
}

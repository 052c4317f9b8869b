//! The gateway's routes, and the middleware that protects them.

use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use utoipa::openapi::OpenApi;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Gateway, connectors, mcp, models, proxy};
use crate::access::{Caller, Denied, Role};
use crate::web::{CurrentCaller, ErrorPage, Middleware, RoutePolicy};

/// New routes go here. Whatever its path, a route in this list refuses requests from other origins.
fn api_routes() -> OpenApiRouter<Arc<Gateway>> {
    OpenApiRouter::new()
        .routes(routes!(connectors::list))
        .routes(routes!(connectors::connect))
        .routes(routes!(connectors::disconnect))
        .routes(routes!(mcp::serve))
        .routes(routes!(proxy::forward))
        .routes(routes!(models::list))
        .routes(routes!(models::chat_completions))
        .routes(routes!(models::responses))
        .routes(routes!(models::messages))
}

/// The one route that accepts a cross-origin request, because the OAuth provider redirects the browser
/// to it. The flow's `state` parameter protects it instead.
fn oauth_callback_route() -> OpenApiRouter<Arc<Gateway>> {
    OpenApiRouter::new().routes(routes!(connectors::callback))
}

/// The gateway's part of the OpenAPI description.
pub fn openapi() -> OpenApi {
    api_routes().merge(oauth_callback_route()).into_openapi()
}

/// A router with all of its middleware, to be served alone or merged with another.
pub fn router(gateway: Gateway, error_page: Option<&ErrorPage>) -> Router {
    let gateway = Arc::new(gateway);
    let middleware =
        |policy| Middleware { policy, required_grant, error_page: error_page.cloned() };
    let not_found = Router::new()
        .fallback(async |caller: CurrentCaller| RoutePolicy::Strict.not_found(&caller));
    let api = Router::from(api_routes())
        .nest("/v1/", not_found.clone())
        .nest("/api/", not_found)
        .with_state(gateway.clone());
    let callback = Router::from(oauth_callback_route()).with_state(gateway);
    middleware(RoutePolicy::Standard)
        .apply(callback)
        .merge(middleware(RoutePolicy::Strict).apply(api))
}

/// See [`Middleware::required_grant`].
fn required_grant(caller: &Caller, request: &Request) -> Option<Denied> {
    match request.uri().path().strip_prefix("/v1/")?.split('/').next()? {
        "models" | "chat" | "responses" | "messages" => caller.has_role(Role::User).err(),
        _ => None,
    }
}

//! The layers around every route of the control plane and the gateway. Each applies them to its own router.
//!
//! From the outside in, they add security headers, render errors, require some grant, check the origin,
//! and catch panics. The handler then asks the caller for the permit that it needs.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Router};
use http::{StatusCode, Uri};
use tower_http::catch_panic::CatchPanicLayer;

use super::{CurrentCaller, Format, HttpError, origin, with_security_headers};
use crate::access::{Caller, Denied};

pub struct Middleware {
    pub policy: RoutePolicy,
    /// A caller without any grant reaches no handler, but should still be told which grant the route
    /// needs. This only chooses the error message. With `None`, the message names the lowest level.
    pub required_grant: fn(&Caller, &Request) -> Option<Denied>,
    /// Without one, browsers get a plain error page.
    pub error_page: Option<ErrorPage>,
}

/// Renders an error for a browser, given the caller and the request's URI.
pub type ErrorPage = Arc<dyn Fn(&HttpError, Arc<Caller>, Uri) -> Response + Send + Sync>;

#[derive(Clone, Copy)]
pub enum RoutePolicy {
    /// Other origins may link to these routes, but may not use them to change anything.
    Standard,
    /// Other origins may not call these routes at all. For the gateway, where even a read can use the
    /// caller's credentials at another service, and for its configuration.
    Strict,
}

/// Marks the response to a request that failed the grant check or the origin check.
#[derive(Clone)]
pub(super) struct NotAdmitted;

impl Middleware {
    /// Wraps every route and fallback of `router`, and answers requests that use a wrong method.
    pub fn apply(self, router: Router) -> Router {
        let policy = self.policy;
        let wrong_method = async move |caller: CurrentCaller| {
            let message = "this address does not take that method";
            policy.unmatched(&caller, StatusCode::METHOD_NOT_ALLOWED, message)
        };
        let on_panic = |_| HttpError::internal("a handler panicked").into_response();
        let middleware = Arc::new(self);
        let router = router
            .method_not_allowed_fallback(wrong_method)
            .layer(CatchPanicLayer::custom(on_panic))
            .layer(from_fn_with_state(middleware, admit_and_render_errors));
        with_security_headers(router)
    }

    fn admit(&self, caller: &Caller, request: &Request) -> Result<(), HttpError> {
        caller
            .has_any_grant()
            .map_err(|denied| (self.required_grant)(caller, request).unwrap_or(denied))?;
        origin::refuse_cross_origin_write(request)?;
        match self.policy {
            RoutePolicy::Standard => Ok(()),
            RoutePolicy::Strict => origin::refuse_cross_origin(request),
        }
    }
}

impl RoutePolicy {
    /// The error for a path that has no route.
    pub fn not_found(self, caller: &Caller) -> HttpError {
        self.unmatched(caller, StatusCode::NOT_FOUND, "there is nothing at this address")
    }

    /// A caller with only a `metrics` grant gets 403 instead of 404 or 405. A caller with only a gateway
    /// grant does get those from the gateway, because its clients probe for optional routes, and would
    /// take a 403 as a request to sign in.
    fn unmatched(self, caller: &Caller, status: StatusCode, message: &str) -> HttpError {
        let denied = match self {
            Self::Standard => caller.view_scope().err(),
            Self::Strict => caller.may_use_gateway().err(),
        };
        denied.map_or_else(|| HttpError::new(status, message), HttpError::from)
    }
}

/// The error travels in an extension of the response, until the middleware renders it in the caller's format.
impl IntoResponse for HttpError {
    fn into_response(self) -> Response {
        (self.status(), Extension(Arc::new(self))).into_response()
    }
}

async fn admit_and_render_errors(
    State(middleware): State<Arc<Middleware>>,
    CurrentCaller(caller): CurrentCaller,
    format: Format,
    request: Request,
    next: Next,
) -> Response {
    let uri = request.uri().clone();
    let render = |error: &HttpError| match (&middleware.error_page, format) {
        (Some(error_page), Format::Page) => error_page(error, caller.clone(), uri.clone()),
        _ => error.render(format),
    };
    if let Err(error) = middleware.admit(&caller, &request) {
        return (Extension(NotAdmitted), render(&error)).into_response();
    }
    let mut response = next.run(request).await;
    match response.extensions_mut().remove::<Arc<HttpError>>() {
        Some(error) => render(&error),
        None => response,
    }
}

#[cfg(test)]
mod tests {
    use axum::body::{Body, to_bytes};

    use super::*;
    use crate::access::Key;
    use crate::web::dispatch;

    async fn panics() -> Response {
        panic!("on purpose")
    }

    /// Calls a router whose handler, for every path, panics.
    async fn get(policy: RoutePolicy, fetch_site: &str) -> Response {
        let middleware = Middleware { policy, required_grant: |_, _| None, error_page: None };
        let router = middleware.apply(Router::new().fallback(panics));
        let request = Request::get("/any/path.json").header("sec-fetch-site", fetch_site);
        let caller = Arc::new(Caller::local_operator(Key::<Caller>::default()));
        dispatch(&router, caller, request.body(Body::empty()).unwrap()).await
    }

    #[tokio::test]
    async fn the_strict_policy_refuses_a_cross_origin_read_of_any_path() {
        assert_eq!(get(RoutePolicy::Strict, "cross-site").await.status(), 403);
        assert_eq!(get(RoutePolicy::Standard, "cross-site").await.status(), 500);
    }

    #[tokio::test]
    async fn a_panic_becomes_an_internal_error_in_the_callers_format() {
        let response = get(RoutePolicy::Strict, "same-origin").await;
        assert_eq!(response.status(), 500);
        assert_eq!(response.headers()["referrer-policy"], "same-origin");
        let body = to_bytes(response.into_body(), usize::MAX).await.unwrap();
        assert!(body.starts_with(br#"{"error":"internal error"#), "{body:?}");
    }
}

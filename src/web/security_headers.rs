//! The default response headers of the control plane and the gateway.

use axum::Router;
use http::HeaderValue;
use http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, REFERRER_POLICY, VARY, X_CONTENT_TYPE_OPTIONS,
};
use tower::ServiceBuilder;
use tower_http::set_header::SetResponseHeaderLayer;

use super::CROSS_ORIGIN_RESOURCE_POLICY;

/// No inline scripts or styles, nothing from another host, and no framing.
const PAGE_POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; \
                           connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

/// Adds each header to the router's responses, unless the handler has set it.
pub fn with_security_headers(router: Router) -> Router {
    let default =
        |name, value| SetResponseHeaderLayer::if_not_present(name, HeaderValue::from_static(value));
    let router = router.layer(
        ServiceBuilder::new()
            .layer(default(X_CONTENT_TYPE_OPTIONS, "nosniff"))
            .layer(default(VARY, "Accept"))
            .layer(default(REFERRER_POLICY, "same-origin"))
            .layer(default(CROSS_ORIGIN_RESOURCE_POLICY, "same-origin"))
            .layer(default(CONTENT_SECURITY_POLICY, PAGE_POLICY))
            .layer(default(CACHE_CONTROL, "no-store")),
    );
    // `with_state` builds each route's layers now, instead of for every request.
    router.with_state(())
}

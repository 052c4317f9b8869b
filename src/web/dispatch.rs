//! Passes a request to a router, and lets its handlers extract the caller and the response format.

use std::ops::Deref;
use std::sync::Arc;

use axum::Router;
use axum::extract::{FromRequestParts, Request};
use axum::response::Response;
use http::header::ALLOW;
use http::request::Parts;
use tower::ServiceExt;

use super::middleware::NotAdmitted;
use super::negotiate::negotiate_format;
use super::{Format, HttpError};
use crate::access::Caller;

/// Extracts the caller that the network identified.
#[derive(Clone)]
pub struct CurrentCaller(pub Arc<Caller>);

/// Routes `request` on behalf of `caller`. This cannot be a layer of the router, because negotiating the
/// format can change the path.
pub async fn dispatch(router: &Router, caller: Arc<Caller>, mut request: Request) -> Response {
    let format = negotiate_format(&mut request);
    request.extensions_mut().insert(format);
    request.extensions_mut().insert(CurrentCaller(caller));
    let Ok(mut response) = router.clone().oneshot(request).await;
    // If the method is wrong, axum adds `Allow` after all layers have run. A request that was not
    // admitted must not learn which routes exist.
    if response.extensions().get::<NotAdmitted>().is_some() {
        response.headers_mut().remove(ALLOW);
    }
    response
}

impl Deref for CurrentCaller {
    type Target = Arc<Caller>;

    fn deref(&self) -> &Arc<Caller> {
        &self.0
    }
}

impl<S: Sync> FromRequestParts<S> for CurrentCaller {
    type Rejection = HttpError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, HttpError> {
        extension(parts)
    }
}

impl<S: Sync> FromRequestParts<S> for Format {
    type Rejection = HttpError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, HttpError> {
        extension(parts)
    }
}

fn extension<T: Clone + Send + Sync + 'static>(parts: &Parts) -> Result<T, HttpError> {
    let value = parts.extensions.get().cloned();
    value.ok_or_else(|| HttpError::internal("a router was called without web::dispatch"))
}

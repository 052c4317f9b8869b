//! Sends a caller's request to an HTTP connector, and retries with a new token after a 401.

use std::sync::Arc;

use axum::body::HttpBody;
use axum::extract::Request;
use axum::response::Response;
use http::StatusCode;
use jiff::Timestamp;
use url::Url;

use super::oauth::TokenManager;
use super::relay::{Relay, forwarded_headers};
use super::{ConcurrencyLimits, UpstreamClient, UpstreamError};
use crate::access::ConnectorPermit;

pub async fn send(
    client: &UpstreamClient,
    limits: &ConcurrencyLimits,
    tokens: &Arc<TokenManager>,
    permit: &ConnectorPermit,
    url: Url,
    request: Request,
) -> Result<Response, UpstreamError> {
    let in_flight = limits.acquire_for_connector(permit)?;
    let (parts, body) = request.into_parts();
    let body = (!body.is_end_stream()).then(|| reqwest::Body::wrap_stream(body.into_data_stream()));
    let can_retry = body.is_none();

    let credential = tokens.credential(permit, Timestamp::now()).await?;
    let renewed;
    let mut relay = Relay {
        method: parts.method,
        url,
        headers: forwarded_headers(&parts.headers),
        credential: credential.as_ref(),
        timeout: permit.connector().timeout,
    };
    let mut response = relay.send(client, body).await?;
    if response.status() == StatusCode::UNAUTHORIZED {
        // A streamed body cannot be sent twice. The token is still renewed, for the caller's next request.
        renewed = tokens.renew_rejected(permit, credential.as_ref()).await?;
        if renewed.is_some() && can_retry {
            relay.credential = renewed.as_ref();
            response = relay.send(client, None).await?;
        }
    }
    relay.response_for_caller(response, in_flight).await
}

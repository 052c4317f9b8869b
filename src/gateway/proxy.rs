//! HTTP connectors: `/v1/connectors/ID/PATH` goes to `PATH` under the connector's URL, with its credential.

use axum::extract::Request;
use axum::response::Response;
use http::header::LOCATION;
use http::{HeaderMap, StatusCode};
use url::Url;

use super::{Gateway, GatewayState};
use crate::api::ErrorCode;
use crate::config::upstreams::{Connector, Protocol};
use crate::upstream::http_connector;
use crate::upstream::urls::{has_path_traversal, upstream_url};
use crate::web::{CurrentCaller, HttpError};

const PREFIX: &str = "/v1/connectors/";

/// Call an HTTP connector
///
/// Needs a `connectors` grant for `ID/proxy`.
#[utoipa::path(
    method(get, post, put, patch, delete), path = "/v1/connectors/{*path}", tag = "Gateway", operation_id = "proxy",
    params(("*path" = String, Path, description = "The connector's id, then the path under its `url`")),
    responses((status = "default", description = "The connector's own reply, or our refusal", content_type = "*/*")),
)]
pub async fn forward(
    gateway: GatewayState,
    caller: CurrentCaller,
    request: Request,
) -> Result<Response, HttpError> {
    caller.may_use_gateway()?;
    let target = request.uri().path().strip_prefix(PREFIX).unwrap_or_default();
    let (id, path) = target.split_at(target.find('/').unwrap_or(target.len()));
    let connector = gateway.connector(id)?;
    let permit = caller.may_use_connector(&connector)?;
    if connector.protocol != Protocol::Http {
        return Err(HttpError::new(
            StatusCode::NOT_FOUND,
            format!("{id} is an MCP connector; use it through /v1/mcp"),
        ));
    }
    if has_path_traversal(path) {
        return Err(HttpError::bad_request(
            "the path must stay under the connector's URL; remove its `..`",
        ));
    }
    let url = upstream_url(&connector.url, path, request.uri().query());
    let Gateway { client, limits, tokens, .. } = &**gateway;
    let sent = http_connector::send(client, limits, tokens, &permit, url.clone(), request).await;
    let mut response = sent.map_err(|error| {
        let reply = HttpError::new(error.status(), gateway.report_error(&connector.id, &error));
        if error.needs_authorization() {
            reply.with_code(ErrorCode::ConnectorNotAuthorized)
        } else {
            reply
        }
    })?;
    rewrite_location(response.headers_mut(), &connector, &url);
    Ok(response)
}

/// A relative `Location` would send the caller to the control plane's own routes, with their identity.
/// So it is resolved against the request's URL, and dropped if that fails.
fn rewrite_location(headers: &mut HeaderMap, connector: &Connector, request_url: &Url) {
    let Some(location) = headers.remove(LOCATION) else { return };
    let target = location.to_str().ok().and_then(|location| request_url.join(location).ok());
    if let Some(location) = target.and_then(|target| proxied_url(connector, &target).parse().ok()) {
        headers.insert(LOCATION, location);
    }
}

/// The gateway's path for `target` if it is under the connector's URL, and otherwise `target` itself.
fn proxied_url(connector: &Connector, target: &Url) -> String {
    let base = connector.url[..url::Position::AfterPath].trim_end_matches('/');
    let rest = target.as_str().strip_prefix(base);
    match rest.filter(|rest| rest.is_empty() || rest.starts_with(['/', '?'])) {
        Some(rest) => format!("{PREFIX}{}{rest}", connector.id),
        None => target.to_string(),
    }
}

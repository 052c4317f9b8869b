//! HTTP connectors: `/v1/connectors/ID/PATH` goes to `PATH` under the connector's URL, with its credential.

use axum::body::HttpBody;
use axum::extract::Request;
use axum::response::Response;
use http::StatusCode;
use http::header::LOCATION;
use jiff::Timestamp;
use url::Url;

use super::relay::{self, Relay};
use super::urls::{climbs, upstream_url};
use super::{App, Failure, Gateway, Who};
use crate::access::ConnectorPermit;
use crate::config::upstreams::{Connector, Protocol};
use crate::web::HttpError;

const PREFIX: &str = "/v1/connectors/";

/// Call an HTTP connector
///
/// Needs a `connectors` grant for `ID/proxy`.
#[utoipa::path(
    method(get, post, put, patch, delete), path = "/v1/connectors/{*path}", tag = "Gateway", operation_id = "proxy",
    params(("*path" = String, Path, description = "The connector's id, then the path under its `url`")),
    responses((status = "default", description = "The connector's own reply, or our refusal", content_type = "*/*")),
)]
pub async fn forward(gateway: App, who: Who, request: Request) -> Result<Response, HttpError> {
    who.may_use_gateway()?;
    let target = request.uri().path().strip_prefix(PREFIX).unwrap_or_default();
    let (id, path) = target.split_at(target.find('/').unwrap_or(target.len()));
    let connector = gateway.connector(id)?;
    let permit = who.may_use_connector(&connector)?;
    if connector.protocol != Protocol::Http {
        return Err(HttpError::new(
            StatusCode::NOT_FOUND,
            format!("{id} is an MCP connector; use it through /v1/mcp"),
        ));
    }
    if climbs(path) {
        return Err(HttpError::bad_request(
            "the path must stay under the connector's URL; remove its `..`",
        ));
    }
    let url = upstream_url(&connector.url, path, request.uri().query());
    let relayed = relay(&gateway, &permit, url, request).await;
    relayed.map_err(|failure| {
        HttpError::new(failure.status(), gateway.report(&connector.id, &failure))
    })
}

async fn relay(
    gateway: &Gateway,
    permit: &ConnectorPermit,
    url: Url,
    request: Request,
) -> Result<Response, Failure> {
    let connector = permit.connector();
    let slot = gateway.outbound.connector_slot(permit)?;
    let (head, body) = request.into_parts();
    let body = (!body.is_end_stream()).then(|| reqwest::Body::wrap_stream(body.into_data_stream()));
    let can_repeat = body.is_none();

    let credential = gateway.keyring.credential(permit, Timestamp::now()).await?;
    let renewed;
    let mut relay = Relay {
        method: head.method,
        url,
        headers: relay::outgoing(&head.headers),
        credential: credential.as_ref(),
        timeout: connector.timeout,
    };
    let mut reply = relay.send(&gateway.outbound, body).await?;
    if reply.status() == StatusCode::UNAUTHORIZED {
        // A body is gone once it is sent. Then the new token serves the caller's next try.
        renewed = gateway.keyring.replacement(permit, credential.as_ref()).await?;
        if renewed.is_some() && can_repeat {
            relay.credential = renewed.as_ref();
            reply = relay.send(&gateway.outbound, None).await?;
        }
    }

    let mut response = relay.pass_back(reply, slot).await?;
    if let Some(location) = response.headers_mut().remove(LOCATION) {
        let target = location.to_str().ok().and_then(|location| relay.url.join(location).ok());
        let seen = target.and_then(|target| as_callers_see_it(connector, &target).parse().ok());
        response.headers_mut().extend(seen.map(|seen| (LOCATION, seen)));
    }
    Ok(response)
}

/// A relative `Location` would lead to the control plane's own routes, with the caller's identity.
fn as_callers_see_it(connector: &Connector, target: &Url) -> String {
    let base = connector.url[..url::Position::AfterPath].trim_end_matches('/');
    match target
        .as_str()
        .strip_prefix(base)
        .filter(|rest| rest.is_empty() || rest.starts_with(['/', '?']))
    {
        Some(rest) => format!("{PREFIX}{}{rest}", connector.id),
        None => target.to_string(),
    }
}

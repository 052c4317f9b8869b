//! `/v1/mcp`: one MCP server that stands for many.
//!
//! It keeps no session with its own clients, so each request is checked against the grants of that moment.
//! `server` merges and dispatches, `sessions` holds each user's session with each connector, and
//! `transport` puts the user's credential on its requests.

mod error_schema;
mod item;
mod resources;
mod server;
mod session;
mod sessions;
mod transport;
mod uri_template;

use std::sync::Arc;

use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use http::HeaderValue;
use http::header::{ACCEPT, CONTENT_TYPE};
use rmcp::transport::streamable_http_server::session::never::NeverSessionManager;
use rmcp::transport::{StreamableHttpServerConfig, StreamableHttpService};

use self::error_schema::{JsonRpcError, McpBadRequest};
use self::server::Server;
pub use self::sessions::Sessions;
use super::{App, Who};
use crate::web::HttpError;

const REQUEST_BYTES: usize = 16 << 20;

/// The MCP endpoint
///
/// Needs any grant but `metrics`, and offers what the caller has been granted. Speaks Streamable HTTP.
#[utoipa::path(
    post, path = "/v1/mcp", tag = "Gateway", operation_id = "mcp", request_body(content_type = "application/json"),
    responses(
        (status = 200, description = "A JSON-RPC response", content_type = "application/json"),
        (status = 202, description = "For a notification"),
        (
            status = 400,
            description = "A JSON-RPC error if the body is not a valid message or contradicts the headers. \
                Plain text if `MCP-Protocol-Version` is unknown. The API's usual error if the request cannot be read",
            content((McpBadRequest = "application/json"), ("text/plain"), ("text/html")),
        ),
        (status = 404, description = "An unknown method, from protocol version 2026-07-28 on. Earlier versions get this error with 200", body = JsonRpcError),
    ),
)]
pub async fn serve(gateway: App, who: Who, request: Request) -> Result<Response, HttpError> {
    who.may_use_gateway()?;
    let (mut head, body) = request.into_parts();
    let (body, _share) = gateway.bodies.read_for_parsing(body, REQUEST_BYTES).await?;
    // Every reply is JSON, so a client as plain as curl need not say that it takes event streams too.
    head.headers.insert(ACCEPT, HeaderValue::from_static("application/json, text/event-stream"));

    // The network has checked the host, and the control plane's gate the origin.
    let config = StreamableHttpServerConfig::default()
        .disable_allowed_hosts()
        .with_legacy_session_mode(false)
        .with_json_response(true)
        .with_max_request_body_bytes(REQUEST_BYTES);
    let server = Server { gateway: gateway.0.clone(), caller: who.0 };
    let service = StreamableHttpService::new(
        move || Ok(server.clone()),
        Arc::new(NeverSessionManager::default()),
        config,
    );
    let mut response = service.handle(Request::from_parts(head, Body::from(body))).await;
    // The transport's own refusals are text, but do not say so.
    if !response.status().is_success() {
        let text = HeaderValue::from_static("text/plain; charset=utf-8");
        response.headers_mut().entry(CONTENT_TYPE).or_insert(text);
    }
    Ok(response.map(Body::new))
}

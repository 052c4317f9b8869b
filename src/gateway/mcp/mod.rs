//! `/v1/mcp`: one MCP server that combines the built-in tools and all MCP connectors.
//!
//! It keeps no sessions with its own clients, so each request is checked against the current grants.

mod error_schema;
mod prefix;
mod resources;
mod server;
mod task;
pub mod uri_template;

use std::sync::Arc;

use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use http::HeaderValue;
use http::header::{ACCEPT, CONTENT_TYPE};
use rmcp::transport::streamable_http_server::session::never::NeverSessionManager;
use rmcp::transport::{StreamableHttpServerConfig, StreamableHttpService};

use self::error_schema::{JsonRpcError, McpBadRequest};
use self::server::McpServer;
use super::GatewayState;
use crate::web::{CurrentCaller, HttpError};

const MAX_REQUEST_BYTES: usize = 16 << 20;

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
pub async fn serve(
    gateway: GatewayState,
    caller: CurrentCaller,
    request: Request,
) -> Result<Response, HttpError> {
    caller.may_use_gateway()?;
    let (mut parts, body) = request.into_parts();
    let (body, _reservation) = gateway.body_budget.read_json(body, MAX_REQUEST_BYTES).await?;
    // rmcp requires clients to accept event streams. We always answer in JSON, so curl need not say so.
    parts.headers.insert(ACCEPT, HeaderValue::from_static("application/json, text/event-stream"));

    // The network has already checked `Host`, and the router's middleware has checked the origin.
    let config = StreamableHttpServerConfig::default()
        .disable_allowed_hosts()
        .with_legacy_session_mode(false)
        .with_json_response(true)
        .with_max_request_body_bytes(MAX_REQUEST_BYTES);
    let server = McpServer { gateway: gateway.0.clone(), caller: caller.0 };
    let service = StreamableHttpService::new(
        move || Ok(server.clone()),
        Arc::new(NeverSessionManager::default()),
        config,
    );
    let mut response = service.handle(Request::from_parts(parts, Body::from(body))).await;
    // rmcp's own HTTP errors are plain text, but have no `Content-Type`.
    if !response.status().is_success() {
        let text = HeaderValue::from_static("text/plain; charset=utf-8");
        response.headers_mut().entry(CONTENT_TYPE).or_insert(text);
    }
    Ok(response.map(Body::new))
}

//! The error bodies of `/v1/mcp`, for the OpenAPI description. `rmcp` writes the real ones.

#![expect(dead_code, reason = "these types only describe")]

use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub enum McpBadRequest {
    JsonRpc(JsonRpcError),
    /// The request was refused before its body was parsed.
    Http {
        error: String,
    },
}

/// A JSON-RPC 2.0 error response.
#[derive(Serialize, ToSchema)]
pub struct JsonRpcError {
    jsonrpc: String,
    /// The request's id, if it could be read.
    id: Option<Value>,
    #[schema(inline)]
    error: ErrorObject,
}

#[derive(Serialize, ToSchema)]
struct ErrorObject {
    code: i32,
    message: String,
    data: Option<Value>,
}

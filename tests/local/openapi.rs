//! The OpenAPI description. A snapshot makes each change to it show up in review.
//!
//! After an intended change, update `tests/openapi.json` with:
//!
//! ```sh
//! UPDATE_SNAPSHOT=1 cargo test --test local openapi
//! ```

use std::{env, fs};

use serde_json::{Value, json};

use crate::support::{TestServer, json_diff};

/// Relative to the package's root, where cargo runs tests.
const SNAPSHOT: &str = "tests/openapi.json";

#[tokio::test]
async fn the_description_matches_its_snapshot() {
    let pages = TestServer::start().await;
    let served = pages.operator().get("/openapi.json").await.assert_ok().json();
    if env::var_os("UPDATE_SNAPSHOT").is_some_and(|value| value == "1") {
        fs::write(SNAPSHOT, format!("{served:#}\n")).unwrap();
    }
    let snapshot: Value = fs::read_to_string(SNAPSHOT).unwrap().parse().unwrap();
    let changes: Vec<_> = json_diff(&snapshot, &served).iter().map(ToString::to_string).collect();
    assert!(
        changes.is_empty(),
        "/openapi.json differs from {SNAPSHOT}:\n\n{}\n\n\
         If that is intended, run: UPDATE_SNAPSHOT=1 cargo test --test local openapi",
        changes.join("\n")
    );
}

#[tokio::test]
async fn the_errors_of_the_mcp_endpoint_are_described() {
    let pages = TestServer::start().await;
    let me = pages.operator();
    let description = me.get("/openapi.json").await.assert_ok().json();
    let responses = &description["paths"]["/v1/mcp"]["post"]["responses"];
    let schemas = &description["components"]["schemas"];
    let json_rpc_error = json!({"$ref": "#/components/schemas/JsonRpcError"});
    let post = || me.call("POST", "/v1/mcp");

    let not_json = post().header("content-type", "application/json").body("{");
    let error = not_json.await.assert_status(400).json();
    assert_eq!(error["error"]["code"], -32700);
    for field in schemas["JsonRpcError"]["required"].as_array().unwrap() {
        assert!(error.get(field.as_str().unwrap()).is_some(), "no {field} in {error}");
    }
    assert_eq!(
        responses["400"]["content"]["application/json"]["schema"]["$ref"],
        "#/components/schemas/McpBadRequest"
    );
    assert_eq!(schemas["McpBadRequest"]["oneOf"][0], json_rpc_error);

    let ping = json!({"jsonrpc": "2.0", "id": 1, "method": "ping"});
    let unknown_version = post().header("mcp-protocol-version", "1999-01-01").json(&ping).await;
    let unknown_version = unknown_version.assert_status(400);
    assert_eq!(unknown_version.header("content-type"), Some("text/plain; charset=utf-8"));
    assert!(responses["400"]["content"]["text/plain"].is_object());

    let meta = json!({
        "io.modelcontextprotocol/protocolVersion": "2026-07-28",
        "io.modelcontextprotocol/clientCapabilities": {},
    });
    let unknown_method = post()
        .header("mcp-protocol-version", "2026-07-28")
        .header("mcp-method", "nothing")
        .json(&json!({"jsonrpc": "2.0", "id": 1, "method": "nothing", "params": {"_meta": meta}}));
    assert_eq!(unknown_method.await.assert_status(404).json()["error"]["code"], -32601);
    assert_eq!(responses["404"]["content"]["application/json"]["schema"], json_rpc_error);
}

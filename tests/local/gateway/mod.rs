//! The gateway, against mocks that can be made to misbehave. `tests/node/` has it against real peers.

mod faults;
mod mcp;
mod mocks;
mod models;
mod oauth;
mod pages_tools;
mod proxy;
mod refresh;
mod settings;

use serde_json::{Value, json};

use crate::support::{Person, TestServer};

const INES: &str = "ines@example.com";
const OMAR: &str = "omar@example.com";

impl Person {
    /// A whole JSON-RPC response, requested with no MCP headers, as curl would.
    async fn rpc(&self, method: &str, params: Value) -> Value {
        let mut request = json!({"jsonrpc": "2.0", "id": 1, "method": method});
        request["params"] = params;
        self.call("POST", "/v1/mcp").json(&request).await.assert_ok().json()
    }

    async fn tool_names(&self) -> Vec<String> {
        strings(&self.rpc("tools/list", json!({})).await["result"]["tools"], "name")
    }

    /// The text of the result, or of the failure.
    async fn use_tool(&self, name: &str, arguments: Value) -> Result<String, String> {
        let reply = self.rpc("tools/call", json!({"name": name, "arguments": arguments})).await;
        let text = |value: &Value| value.as_str().unwrap_or_else(|| panic!("{reply}")).to_owned();
        match &reply["result"] {
            Value::Null => Err(text(&reply["error"]["message"])),
            result if result["isError"] == true => Err(text(&result["content"][0]["text"])),
            result => Ok(text(&result["content"][0]["text"])),
        }
    }

    async fn status_of(&self, connector: &str) -> String {
        let list = self.get("/api/connectors").await.assert_ok().json();
        let entry =
            list["connectors"].as_array().unwrap().iter().find(|entry| entry["id"] == connector);
        entry.unwrap()["status"].as_str().unwrap().to_owned()
    }
}

/// The field `key` of each item.
#[track_caller]
fn strings(list: &Value, key: &str) -> Vec<String> {
    list.as_array().unwrap().iter().map(|item| item[key].as_str().unwrap().to_owned()).collect()
}

/// Changes the grants file as an admin would. It is in force on return.
async fn edit_grants(pages: &TestServer, edit: impl FnOnce(&mut Value)) {
    let path = pages.folder().join("grants.hujson");
    let mut file: Value = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
    edit(&mut file);
    std::fs::write(path, file.to_string()).unwrap();
    let shown = pages.operator().get("/api/config").await.assert_ok().json();
    assert_eq!(shown["problem"], Value::Null);
}

#[track_caller]
fn assert_fails(outcome: Result<String, String>, words: &str) {
    let failure = outcome.unwrap_err();
    assert!(failure.contains(words), "no {words:?} in: {failure}");
}

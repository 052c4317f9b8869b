//! A small MCP server and a small OAuth provider.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use http::StatusCode;
use parking_lot::Mutex;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use tokio::sync::RwLock;
use url::Url;

use crate::support::{Mock, Person, Seen, Setup, json_reply};

pub const CLIENT_SECRET: &str = "secret-of-the-client";
pub const TOOLS: [&str; 3] = ["whoami", "search", "search_all"];

pub async fn mcp_server() -> Mock {
    Mock::start(async |request| answer_mcp(&request)).await
}

pub fn mcp_connector(url: &str) -> Value {
    json!({"protocol": "mcp", "url": url})
}

/// Each tool, and the resource `mine`, returns the `Authorization` header that it was called with.
pub fn answer_mcp(request: &Seen) -> Response {
    static SESSIONS: AtomicUsize = AtomicUsize::new(0);
    let (message, who) = (request.json(), request.header("authorization").unwrap_or("nobody"));
    let result = match message["method"].as_str().unwrap_or_default() {
        "initialize" => {
            let info = json!({"protocolVersion": "2025-06-18", "capabilities": {"tools": {}, "resources": {}},
                              "serverInfo": {"name": "wiki", "version": "1"}});
            let session = SESSIONS.fetch_add(1, Ordering::Relaxed).to_string();
            return ([("mcp-session-id", session)], rpc_result(request, &info)).into_response();
        }
        "tools/list" => {
            let tools = TOOLS.map(|name| json!({"name": name, "inputSchema": {"type": "object"}}));
            match message["params"]["cursor"] {
                Value::Null => json!({"tools": tools[..1], "nextCursor": "more"}),
                _ => json!({"tools": tools[1..]}),
            }
        }
        "tools/call" => json!({"content": [{"type": "text", "text": who}]}),
        "resources/list" => json!({"resources": [
            {"name": "mine", "uri": "wiki://page/mine", "description": who},
            {"name": "salaries", "uri": "wiki://page/salaries"},
        ]}),
        "resources/templates/list" => json!({"resourceTemplates": [
            {"name": "page", "uriTemplate": "wiki://page/{id}"},
            {"name": "anything", "uriTemplate": "wiki://{+path}"},
        ]}),
        "resources/read" => json!({"contents": [{"uri": message["params"]["uri"], "text": who}]}),
        _ => return StatusCode::ACCEPTED.into_response(),
    };
    rpc_result(request, &result)
}

pub fn rpc_result(request: &Seen, result: &Value) -> Response {
    json_reply(200, &json!({"jsonrpc": "2.0", "id": request.json()["id"], "result": result}))
}

/// Checks PKCE, and rotates refresh tokens. Its tokens are `access-ACCOUNT-N` and `refresh-ACCOUNT-N`.
pub struct Provider {
    pub mock: Mock,
    pub state: Arc<Mutex<ProviderState>>,
    /// While a test holds this for writing, the provider does not answer.
    pub pause: Arc<RwLock<()>>,
}

#[derive(Default)]
pub struct ProviderState {
    /// In seconds, for tokens issued from now on.
    pub lifetime: Option<u32>,
    pub withholds_refresh_tokens: bool,
    pub failure: Option<(u16, Value)>,
    /// The account and generation, by a code's verifier hash or by a refresh token. Each works once.
    redeemable: HashMap<String, (String, u32)>,
}

impl Provider {
    pub async fn start() -> Self {
        let state = Arc::new(Mutex::new(ProviderState {
            lifetime: Some(3600),
            ..ProviderState::default()
        }));
        let pause = Arc::new(RwLock::new(()));
        let shared = (state.clone(), pause.clone());
        let mock = Mock::start(move |request| {
            let (state, pause) = shared.clone();
            async move {
                drop(pause.read().await);
                state.lock().answer(&request)
            }
        });
        Self { mock: mock.await, state, pause }
    }

    /// The connector `wiki`, which everyone may use.
    pub fn setup(&self, protocol: &str, upstream: &Mock) -> Setup {
        let auth = json!({
            "type": "oauth2_authorization_code", "client_id": "pages", "client_secret": CLIENT_SECRET,
            "auth_url": format!("{}/auth", self.mock.url), "token_url": format!("{}/token", self.mock.url),
            "scopes": ["read", "write"], "auth_params": {"access_type": "offline"},
        });
        Setup::new()
            .env("TSPAGES_LOG_LEVEL", "debug")
            .connector("wiki", json!({"protocol": protocol, "url": upstream.url, "auth": auth}))
            .aperture_grant("*", json!({"connectors": ["wiki/**"]}))
    }

    /// Starts a flow and agrees to it as `account`. Returns the path that the provider sends the browser to.
    pub async fn agree(&self, person: &Person, account: &str) -> String {
        let asked = parameters(&start_flow(person).await);
        let code = format!("code-{account}");
        self.state
            .lock()
            .redeemable
            .insert(format!("{code} {}", asked["code_challenge"]), (account.to_owned(), 1));
        let callback: Url = asked["redirect_uri"].parse().unwrap();
        format!("{}?code={code}&state={}", callback.path(), asked["state"])
    }

    pub async fn connect(&self, person: &Person, account: &str) {
        person.get(&self.agree(person, account).await).await.assert_ok();
    }

    pub fn refreshes(&self) -> usize {
        self.mock.seen().iter().filter(|request| request.field("refresh_token").is_some()).count()
    }
}

impl ProviderState {
    fn answer(&mut self, request: &Seen) -> Response {
        if let Some((status, body)) = &self.failure {
            return json_reply(*status, body);
        }
        assert_eq!(request.field("client_secret").as_deref(), Some(CLIENT_SECRET));
        let key = request.field("refresh_token").unwrap_or_else(|| {
            let hash = BASE64_URL_SAFE_NO_PAD
                .encode(Sha256::digest(request.field("code_verifier").unwrap()));
            format!("{} {hash}", request.field("code").unwrap())
        });
        let Some((account, generation)) = self.redeemable.remove(&key) else {
            return json_reply(400, &json!({"error": "invalid_grant"}));
        };
        let refresh = format!("refresh-{account}-{generation}");
        let reply = json!({
            "access_token": format!("access-{account}-{generation}"), "token_type": "Bearer", "expires_in": self.lifetime,
            "refresh_token": (!self.withholds_refresh_tokens).then_some(&refresh),
        });
        self.redeemable.insert(refresh, (account, generation + 1));
        json_reply(200, &reply)
    }
}

pub async fn start_flow(person: &Person) -> Url {
    let started = person.call("POST", "/api/connectors/wiki/connect").await.assert_ok().json();
    started["auth_url"].as_str().unwrap().parse().unwrap()
}

pub fn parameters(url: &Url) -> HashMap<String, String> {
    url.query_pairs().into_owned().collect()
}

/// Whose token the MCP connector `wiki` gets for a call by `person`.
pub async fn token_of(person: &Person) -> Result<String, String> {
    Ok(person.use_tool("wiki_whoami", json!({})).await?.replace("Bearer ", ""))
}

//! Tailscale's HTTP API, as an OAuth client: making auth keys, and defining Services.
//!
//! The calls are those of Tailscale's own client: `client/tailscale/keys.go` and
//! `internal/client/tailscale/vip_service.go`.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use anyhow::Context;
use reqwest::header::CONTENT_TYPE;
use reqwest::{Client, Method, RequestBuilder, StatusCode, redirect};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tokio::sync::Mutex;

use super::oauth::{ClientSecret, is_loopback};
use crate::config::{Secret, Tag};
use crate::names::SiteName;

const CALL_LIMIT: Duration = Duration::from_secs(20);
/// A key is used as soon as it is made.
const KEY_LIFETIME: Duration = Duration::from_hours(1);
/// So that a token does not expire on its way.
const TOKEN_MARGIN: Duration = Duration::from_mins(1);
const LONGEST_MESSAGE: usize = 300;

pub struct Api {
    client: ClientSecret,
    tags: Vec<Tag>,
    http: Client,
    token: Mutex<Option<Token>>,
}

struct Token {
    value: Secret,
    received: Instant,
    lifetime: Duration,
}

#[derive(Deserialize)]
pub struct ServiceDefinition {
    /// With `svc:` in front.
    pub name: String,
    pub annotations: Option<HashMap<String, String>>,
}

#[derive(Debug, thiserror::Error)]
pub enum ApiError {
    #[error("Tailscale's API does not answer as it should: {0}")]
    Unavailable(String),
    #[error("Tailscale's API does not accept the OAuth client's secret: {0}")]
    BadSecret(String),
    /// This request is refused. Another may succeed.
    #[error("Tailscale's API refused: {1}")]
    Refused(StatusCode, String),
}

type Result<T> = std::result::Result<T, ApiError>;

impl Api {
    /// Nodes and Services get the `tags`.
    pub fn new(client: ClientSecret, tags: &[Tag]) -> anyhow::Result<Self> {
        // A redirect could take the secret elsewhere.
        let mut http = Client::builder()
            .user_agent(concat!("tspages/", env!("CARGO_PKG_VERSION")))
            .redirect(redirect::Policy::none())
            .timeout(CALL_LIMIT);
        if is_loopback(&client.base_url) {
            http = http.no_proxy();
        }
        let http = http.build().context(
            "cannot set up HTTPS for Tailscale's API; install this system's CA certificates",
        )?;
        Ok(Self { client, tags: tags.into(), http, token: Mutex::default() })
    }

    pub async fn check_secret(&self) -> Result<()> {
        self.token().await.map(drop)
    }

    /// For one node.
    pub async fn make_auth_key(&self) -> Result<Secret> {
        #[derive(Deserialize)]
        struct Made {
            key: Secret,
        }
        let node = json!({
            "reusable": false,
            "ephemeral": self.client.is_ephemeral,
            "preauthorized": self.client.is_preauthorized,
            "tags": self.tags,
        });
        let key = json!({
            "capabilities": {"devices": {"create": node}},
            "expirySeconds": KEY_LIFETIME.as_secs(),
        });
        parse(&self.call(Method::POST, "keys", Some(key)).await?).map(|Made { key }| key)
    }

    pub async fn services(&self) -> Result<Vec<ServiceDefinition>> {
        #[derive(Deserialize)]
        struct List {
            #[serde(rename = "vipServices")]
            services: Option<Vec<ServiceDefinition>>,
        }
        let list: List = parse(&self.call(Method::GET, "vip-services", None).await?)?;
        Ok(list.services.unwrap_or_default())
    }

    pub async fn service(&self, name: &SiteName) -> Result<Option<ServiceDefinition>> {
        match self.call(Method::GET, &path_of(name), None).await {
            Err(ApiError::Refused(StatusCode::NOT_FOUND, _)) => Ok(None),
            reply => parse(&reply?).map(Some),
        }
    }

    /// The API takes this for an update if the Service exists, and then refuses it for having no
    /// addresses. So it cannot overwrite one.
    pub async fn define_service(&self, name: &SiteName, annotations: Value) -> Result<()> {
        let service = json!({
            "name": format!("svc:{name}"),
            "comment": "Made by tspages, which also removes it",
            "annotations": annotations,
            "ports": ["tcp:443"],
            "tags": self.tags,
        });
        self.call(Method::PUT, &path_of(name), Some(service)).await.map(drop)
    }

    pub async fn remove_service(&self, name: &SiteName) -> Result<()> {
        self.call(Method::DELETE, &path_of(name), None).await.map(drop)
    }

    /// `-` is the client's own tailnet.
    async fn call(&self, method: Method, path: &str, body: Option<Value>) -> Result<String> {
        let token = self.token().await?;
        let url = self.url(&format!("tailnet/-/{path}"));
        let mut request = self.http.request(method, url).bearer_auth(token.reveal());
        if let Some(body) = body {
            request = request.json(&body);
        }
        let outcome = self.send(request, Some(&token)).await;
        if let Err(ApiError::BadSecret(_)) = outcome {
            *self.token.lock().await = None; // It was revoked. The next call gets a new one.
        }
        outcome
    }

    async fn token(&self) -> Result<Secret> {
        let mut held = self.token.lock().await;
        let token = match held.take() {
            Some(token) if token.received.elapsed() + TOKEN_MARGIN < token.lifetime => token,
            _ => self.new_token().await?,
        };
        Ok(held.insert(token).value.clone())
    }

    async fn new_token(&self) -> Result<Token> {
        #[derive(Deserialize)]
        struct Grant {
            access_token: Secret,
            #[serde(default)]
            expires_in: u64,
        }
        let form = form_urlencoded::Serializer::new(String::new())
            .append_pair("grant_type", "client_credentials")
            .append_pair("client_id", self.client.client_id())
            .append_pair("client_secret", self.client.secret.reveal())
            .finish();
        let request = self.http.post(self.url("oauth/token"));
        let request = request.header(CONTENT_TYPE, "application/x-www-form-urlencoded").body(form);
        let grant: Grant = match self.send(request, None).await {
            Err(ApiError::Refused(_, message)) => return Err(ApiError::BadSecret(message)),
            reply => parse(&reply?)?,
        };
        let lifetime = Duration::from_secs(grant.expires_in);
        Ok(Token { value: grant.access_token, received: Instant::now(), lifetime })
    }

    async fn send(&self, request: RequestBuilder, token: Option<&Secret>) -> Result<String> {
        let unanswered = |error: reqwest::Error| {
            ApiError::Unavailable(anyhow::Error::from(error.without_url()).root_cause().to_string())
        };
        let response = request.send().await.map_err(unanswered)?;
        let (status, text) = (response.status(), response.text().await.map_err(unanswered)?);
        if status.is_success() {
            return Ok(text);
        }
        let message = explain(status, &text, token.into_iter().chain([&self.client.secret]));
        Err(match status {
            StatusCode::UNAUTHORIZED => ApiError::BadSecret(message),
            StatusCode::TOO_MANY_REQUESTS => ApiError::Unavailable(message),
            _ if status.is_client_error() => ApiError::Refused(status, message),
            _ => ApiError::Unavailable(message),
        })
    }

    fn url(&self, path: &str) -> String {
        format!("{}/api/v2/{path}", self.client.base_url.as_str().trim_end_matches('/'))
    }
}

fn path_of(service: &SiteName) -> String {
    format!("vip-services/svc:{service}")
}

/// serde's own error would quote the reply, which can hold a key.
fn parse<T: DeserializeOwned>(reply: &str) -> Result<T> {
    serde_json::from_str(reply).map_err(|_| ApiError::Unavailable("an unexpected reply".into()))
}

/// Whoever may view a site can read this, and a refusal may quote what it was sent.
fn explain<'a>(
    status: StatusCode,
    reply: &str,
    secrets: impl Iterator<Item = &'a Secret>,
) -> String {
    let reply: Value = serde_json::from_str(reply).unwrap_or_default();
    let Some(message) = reply["message"].as_str().or(reply["error"].as_str()) else {
        return status.to_string();
    };
    let message =
        secrets.fold(message.to_owned(), |text, secret| text.replace(secret.reveal(), "…"));
    format!("{status}, {}", message.chars().take(LONGEST_MESSAGE).collect::<String>())
}

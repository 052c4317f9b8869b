//! An OAuth client for Tailscale's HTTP API, which creates auth keys and defines Services.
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

const CALL_TIMEOUT: Duration = Duration::from_secs(20);
/// Short, because a key is used as soon as it is created.
const KEY_LIFETIME: Duration = Duration::from_hours(1);
/// A token is refreshed this long before it expires, so that it cannot expire in transit.
const TOKEN_MARGIN: Duration = Duration::from_mins(1);
const MAX_MESSAGE_CHARS: usize = 300;

pub struct TailscaleApi {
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
    /// Includes the `svc:` prefix.
    pub name: String,
    pub annotations: Option<HashMap<String, String>>,
}

#[derive(Debug, thiserror::Error)]
pub enum TailscaleApiError {
    #[error("Tailscale's API is unavailable: {0}")]
    Unavailable(String),
    #[error("Tailscale's API does not accept the OAuth client's secret: {0}")]
    BadSecret(String),
    /// Only this request was refused. Others may succeed.
    #[error("Tailscale's API refused: {1}")]
    Refused(StatusCode, String),
}

type Result<T> = std::result::Result<T, TailscaleApiError>;

impl TailscaleApi {
    /// `tags` are applied to the nodes and Services that this client creates.
    pub fn new(client: ClientSecret, tags: &[Tag]) -> anyhow::Result<Self> {
        // Following a redirect could leak the secret.
        let mut http = Client::builder()
            .user_agent(concat!("tspages/", env!("CARGO_PKG_VERSION")))
            .redirect(redirect::Policy::none())
            .timeout(CALL_TIMEOUT);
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

    /// Creates a single-use auth key.
    pub async fn create_auth_key(&self) -> Result<Secret> {
        #[derive(Deserialize)]
        struct CreatedKey {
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
        parse(&self.call(Method::POST, "keys", Some(key)).await?).map(|CreatedKey { key }| key)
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
            Err(TailscaleApiError::Refused(StatusCode::NOT_FOUND, _)) => Ok(None),
            reply => parse(&reply?).map(Some),
        }
    }

    /// Cannot overwrite an existing Service: the API treats that as an update, and rejects it for
    /// having no addresses.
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

    /// In the URL, `-` stands for the client's own tailnet.
    async fn call(&self, method: Method, path: &str, body: Option<Value>) -> Result<String> {
        let token = self.token().await?;
        let url = self.url(&format!("tailnet/-/{path}"));
        let mut request = self.http.request(method, url).bearer_auth(token.reveal());
        if let Some(body) = body {
            request = request.json(&body);
        }
        let outcome = self.send(request, Some(&token)).await;
        if let Err(TailscaleApiError::BadSecret(_)) = outcome {
            // The token was revoked. The next call gets a new one.
            *self.token.lock().await = None;
        }
        outcome
    }

    async fn token(&self) -> Result<Secret> {
        let mut cached = self.token.lock().await;
        let token = match cached.take() {
            Some(token) if token.received.elapsed() + TOKEN_MARGIN < token.lifetime => token,
            _ => self.new_token().await?,
        };
        Ok(cached.insert(token).value.clone())
    }

    async fn new_token(&self) -> Result<Token> {
        #[derive(Deserialize)]
        struct TokenResponse {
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
        let response: TokenResponse = match self.send(request, None).await {
            Err(TailscaleApiError::Refused(_, message)) => {
                return Err(TailscaleApiError::BadSecret(message));
            }
            reply => parse(&reply?)?,
        };
        let lifetime = Duration::from_secs(response.expires_in);
        Ok(Token { value: response.access_token, received: Instant::now(), lifetime })
    }

    async fn send(&self, request: RequestBuilder, token: Option<&Secret>) -> Result<String> {
        let unavailable = |error: reqwest::Error| {
            TailscaleApiError::Unavailable(
                anyhow::Error::from(error.without_url()).root_cause().to_string(),
            )
        };
        let response = request.send().await.map_err(unavailable)?;
        let (status, text) = (response.status(), response.text().await.map_err(unavailable)?);
        if status.is_success() {
            return Ok(text);
        }
        let message = error_message(status, &text, token.into_iter().chain([&self.client.secret]));
        Err(match status {
            StatusCode::UNAUTHORIZED => TailscaleApiError::BadSecret(message),
            StatusCode::TOO_MANY_REQUESTS => TailscaleApiError::Unavailable(message),
            _ if status.is_client_error() => TailscaleApiError::Refused(status, message),
            _ => TailscaleApiError::Unavailable(message),
        })
    }

    fn url(&self, path: &str) -> String {
        format!("{}/api/v2/{path}", self.client.base_url.as_str().trim_end_matches('/'))
    }
}

fn path_of(service: &SiteName) -> String {
    format!("vip-services/svc:{service}")
}

/// Discards serde's error, because it would quote the reply, which can contain a key.
fn parse<T: DeserializeOwned>(reply: &str) -> Result<T> {
    serde_json::from_str(reply)
        .map_err(|_| TailscaleApiError::Unavailable("an unexpected reply".into()))
}

/// Formats an API error with the secrets redacted. Any viewer of a site can read the message, and
/// the API may echo the request.
fn error_message<'a>(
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
    format!("{status}, {}", message.chars().take(MAX_MESSAGE_CHARS).collect::<String>())
}

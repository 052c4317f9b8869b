//! A client for a daemon's LocalAPI, which is HTTP on a Unix socket.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use bytes::Bytes;
use futures_util::TryStreamExt;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::header::{ETAG, HOST, HeaderValue, IF_MATCH};
use hyper::http::request::Builder;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tokio::io::{AsyncBufRead, AsyncBufReadExt, Lines};
use tokio::net::UnixStream;
use tokio::time::timeout;
use tokio_util::io::StreamReader;

use super::whois::WhoIs;
use super::{BackendState, DaemonStatus};
use crate::config::Secret;
use crate::names::SiteName;

pub const DAEMON_TOO_OLD: &str =
    "this tailscaled is too old to identify callers; install Tailscale 1.92 or later";
const CALL_TIMEOUT: Duration = Duration::from_secs(30);
/// A first certificate can take a minute, and a rate-limited one can hang.
const CERTIFICATE_TIMEOUT: Duration = Duration::from_mins(3);

#[derive(Clone)]
pub struct LocalApi {
    socket: PathBuf,
}

impl LocalApi {
    pub fn new(socket: PathBuf) -> Self {
        Self { socket }
    }

    pub async fn status(&self) -> anyhow::Result<DaemonStatus> {
        self.get("status?peers=false").await
    }

    /// The user that the daemon runs as.
    pub async fn user(&self) -> anyhow::Result<u32> {
        Ok(UnixStream::connect(&self.socket).await?.peer_cred()?.uid())
    }

    pub(super) async fn who_is(
        &self,
        address: IpAddr,
        service: Option<&SiteName>,
    ) -> anyhow::Result<WhoIs> {
        let scope = service.map(|name| format!("&svc_name=svc:{name}")).unwrap_or_default();
        // With port 0 the daemon searches only the tailnet's nodes, not its proxied connections.
        self.get(&format!("whois?addr={}{scope}", SocketAddr::new(address, 0))).await
    }

    /// Probes with an invalid Service name. A daemon that supports grants on Services rejects a
    /// name without `svc:`, and an older daemon ignores the parameter.
    pub async fn ignores_service_grants(&self, own_address: IpAddr) -> bool {
        let address = SocketAddr::new(own_address, 0);
        self.get::<Value>(&format!("whois?addr={address}&svc_name=none")).await.is_ok()
    }

    /// Starts to join the tailnet. The outcome appears later, in the status and on the IPN bus.
    pub async fn log_in(
        &self,
        hostname: &str,
        control_url: Option<&str>,
        auth_key: Option<&str>,
    ) -> anyhow::Result<()> {
        let mut prefs: serde_json::Map<String, Value> = self.get("prefs").await?;
        let overrides = [
            ("ControlURL", json!(control_url.unwrap_or("https://controlplane.tailscale.com"))),
            ("Hostname", json!(hostname)),
            ("WantRunning", json!(true)),
            ("LoggedOut", json!(false)),
            ("CorpDNS", json!(false)),
            ("AutoUpdate", json!({"Check": false, "Apply": false})),
        ];
        prefs.extend(overrides.map(|(name, value)| (name.to_owned(), value)));
        self.post("start", &json!({"AuthKey": auth_key.unwrap_or(""), "UpdatePrefs": prefs}))
            .await?;
        if self.status().await?.backend_state == BackendState::NeedsLogin {
            // Despite its name, this is also what makes a new node use the auth key.
            self.post("login-interactive", &Value::Null).await?;
        }
        Ok(())
    }

    /// Forwards the node's port 443 to `target` as raw TCP, with a PROXY header.
    pub async fn forward(
        &self,
        target: SocketAddr,
        funnel_name: Option<&str>,
    ) -> anyhow::Result<()> {
        let mut config = json!({"TCP": {"443": forward_to(target)}});
        if let Some(name) = funnel_name {
            config["AllowFunnel"] = json!({format!("{name}:443"): true});
        }
        self.post("serve-config", &config).await?;
        // An old daemon silently drops settings that it does not support.
        let stored: Value = self.get("serve-config").await?;
        ensure!(stored["TCP"]["443"]["ProxyProtocol"] == 2, DAEMON_TOO_OLD);
        Ok(())
    }

    /// The whole serve config, and its ETag for [`Self::replace_serve_config`].
    pub async fn serve_config(&self) -> anyhow::Result<(Value, Option<HeaderValue>)> {
        let reply = self.call(request(Method::GET, "serve-config"), None, CALL_TIMEOUT).await?;
        Ok((serde_json::from_slice(reply.body())?, reply.headers().get(ETAG).cloned()))
    }

    /// Returns `false`, and changes nothing, if the serve config has changed since `version`.
    pub async fn replace_serve_config(
        &self,
        config: &Value,
        version: Option<HeaderValue>,
    ) -> anyhow::Result<bool> {
        let mut request = request(Method::POST, "serve-config");
        if let Some(version) = version {
            request = request.header(IF_MATCH, version);
        }
        match self.call(request, Some(config), CALL_TIMEOUT).await {
            Err(error) if error.is::<ConflictError>() => Ok(false),
            outcome => outcome.map(|_| true),
        }
    }

    /// Each name starts with `svc:`.
    pub async fn advertised_services(&self) -> anyhow::Result<BTreeSet<String>> {
        let mut prefs: Value = self.get("prefs").await?;
        let names: Option<_> = serde_json::from_value(prefs["AdvertiseServices"].take())?;
        Ok(names.unwrap_or_default())
    }

    pub async fn advertise_services(&self, names: &BTreeSet<String>) -> anyhow::Result<()> {
        let edit = json!({"AdvertiseServices": names, "AdvertiseServicesSet": true});
        self.call(request(Method::PATCH, "prefs"), Some(&edit), CALL_TIMEOUT).await.map(drop)
    }

    /// The key and chain as PEM. This call also makes the daemon renew the certificate when it is
    /// due.
    pub async fn certificate(&self, name: &str) -> anyhow::Result<Secret> {
        let request = request(Method::GET, &format!("cert/{name}?type=pair"));
        let reply = self.call(request, None, CERTIFICATE_TIMEOUT).await?;
        Ok(String::from_utf8_lossy(reply.body()).into_owned().into())
    }

    pub async fn watch(&self) -> anyhow::Result<IpnBus> {
        let request = request(Method::GET, "watch-ipn-bus?mask=0");
        let body = timeout(CALL_TIMEOUT, self.send(request, None)).await??.into_body();
        let reader = StreamReader::new(body.into_data_stream().map_err(std::io::Error::other));
        let reader: Box<dyn AsyncBufRead + Send + Unpin> = Box::new(reader);
        Ok(IpnBus(reader.lines()))
    }

    async fn get<T: DeserializeOwned>(&self, path: &str) -> anyhow::Result<T> {
        let reply = self.call(request(Method::GET, path), None, CALL_TIMEOUT).await?;
        serde_json::from_slice(reply.body())
            .with_context(|| format!("unexpected reply to `{path}`"))
    }

    async fn post(&self, path: &str, body: &Value) -> anyhow::Result<()> {
        self.call(request(Method::POST, path), Some(body), CALL_TIMEOUT).await.map(drop)
    }

    async fn call(
        &self,
        request: Builder,
        body: Option<&Value>,
        limit: Duration,
    ) -> anyhow::Result<Response<Bytes>> {
        let call = async {
            let (head, body) = self.send(request, body).await?.into_parts();
            Ok(Response::from_parts(head, body.collect().await?.to_bytes()))
        };
        timeout(limit, call).await.ok().with_context(|| format!("no answer within {limit:?}"))?
    }

    async fn send(
        &self,
        request: Builder,
        body: Option<&Value>,
    ) -> anyhow::Result<Response<Incoming>> {
        let stream = UnixStream::connect(&self.socket).await?;
        let (mut sender, connection) =
            hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
        tokio::spawn(connection);
        let body = Bytes::from(body.map(Value::to_string).unwrap_or_default());
        let response = sender.send_request(request.body(Full::new(body))?).await?;
        ensure!(response.status() != StatusCode::PRECONDITION_FAILED, ConflictError);
        if !response.status().is_success() {
            let text = response.collect().await?.to_bytes();
            bail!("{}", String::from_utf8_lossy(&text).trim());
        }
        Ok(response)
    }
}

fn request(method: Method, path: &str) -> Builder {
    let request = Request::builder().method(method).uri(format!("/localapi/v0/{path}"));
    request.header(HOST, "local-tailscaled.sock")
}

/// The serve config entry that forwards a port to `target` as raw TCP, with a PROXY header.
pub fn forward_to(target: SocketAddr) -> Value {
    json!({"TCPForward": target, "ProxyProtocol": 2})
}

#[derive(Debug, thiserror::Error)]
#[error("another program changed its settings at the same time")]
struct ConflictError;

/// The daemon's notification stream: one line whenever its state, the policy or a group changes.
pub struct IpnBus(Lines<Box<dyn AsyncBufRead + Send + Unpin>>);

#[derive(Default, Deserialize)]
pub struct Notification {
    #[serde(rename = "ErrMessage")]
    pub error: Option<String>,
}

impl IpnBus {
    /// `None` once the daemon has closed the stream. Cancel-safe.
    pub async fn next(&mut self) -> Option<Notification> {
        let line = self.0.next_line().await.ok()??;
        Some(serde_json::from_str(&line).unwrap_or_default())
    }
}

/// These tests use fake daemons, for behaviour that the test tailnet cannot produce.
#[cfg(test)]
mod tests {
    use std::convert::Infallible;

    use hyper::server::conn::http1;
    use hyper::service::service_fn;
    use tempfile::TempDir;
    use tokio::net::UnixListener;

    use super::*;

    fn unresponsive_daemon() -> (LocalApi, UnixListener, TempDir) {
        let folder = tempfile::tempdir().unwrap();
        let socket = folder.path().join("socket");
        (LocalApi::new(socket.clone()), UnixListener::bind(socket).unwrap(), folder)
    }

    #[tokio::test]
    async fn a_daemon_without_the_proxy_protocol_is_reported_as_too_old() {
        let (api, listener, _folder) = unresponsive_daemon();
        tokio::spawn(async move {
            let stored = r#"{"TCP": {"443": {"TCPForward": "[::1]:1"}}}"#;
            let reply =
                service_fn(|_| async { Ok::<_, Infallible>(Response::new(stored.to_owned())) });
            while let Ok((stream, _)) = listener.accept().await {
                _ = http1::Builder::new().serve_connection(TokioIo::new(stream), reply).await;
            }
        });
        let error = api.forward("[::1]:1".parse().unwrap(), None).await.unwrap_err();
        assert!(error.to_string().contains("too old"), "{error:#}");
    }

    #[tokio::test(start_paused = true)]
    async fn a_request_for_a_certificate_does_not_hang_for_ever() {
        let (api, _listener, _folder) = unresponsive_daemon();
        let error = api.certificate("docs.example.ts.net").await.unwrap_err();
        assert_eq!(error.to_string(), "no answer within 180s");
    }
}

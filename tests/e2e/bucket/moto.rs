//! The moto server that all tests of the process share.

use std::process::{Child, Command, Stdio};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};
use std::{fs, thread};

use bytes::Bytes;
use http::Response;
use http::header::CONNECTION;
use tempfile::NamedTempFile;
use tokio::sync::RwLock;

use super::fault_proxy::{Request, is_commit, is_delete, is_listing, is_poll};

struct Moto {
    url: String,
    /// Its standard input closes when this process ends, however that happens, and the server goes with it.
    _keeper: Child,
}

static MOTO: LazyLock<Moto> = LazyLock::new(|| {
    let log = NamedTempFile::new().unwrap();
    let keeper = Command::new("sh")
        .args(["-c", "moto_server --host 127.0.0.1 --port 0 & read -r _; kill $!"])
        .env("AWS_EC2_METADATA_DISABLED", "true")
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(log.reopen().unwrap())
        .spawn()
        .unwrap();
    Moto { _keeper: keeper, url: announced_url(&log) }
});

fn announced_url(log: &NamedTempFile) -> String {
    let deadline = Instant::now() + Duration::from_mins(1);
    loop {
        let said = fs::read_to_string(log).unwrap();
        if let Some((url, _)) =
            said.split_once("Running on ").and_then(|(_, it)| it.split_once('\n'))
        {
            return url.to_owned();
        }
        let is_lost = said.contains("not found") || deadline < Instant::now();
        assert!(!is_lost, "moto_server must be on PATH; `make e2e` installs it: {said}");
        thread::sleep(Duration::from_millis(50));
    }
}

pub fn url() -> &'static str {
    &MOTO.url
}

/// Carries the requests of one test and of its proxies.
#[derive(Clone)]
pub struct Client {
    http: reqwest::Client,
    /// moto has threads but no locks. Two commits at once could both pass their condition, and a read
    /// that meets a commit or a delete can fail. S3 serializes these, and so does this lock.
    turn: Arc<RwLock<()>>,
}

impl Client {
    pub fn new() -> Self {
        #[expect(deprecated, reason = "ring is the crate's one TLS provider")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        Self { http: reqwest::Client::builder().no_proxy().build().unwrap(), turn: Arc::default() }
    }

    pub async fn send(&self, request: Request) -> Response<Bytes> {
        if is_commit(&request) || is_delete(&request) {
            let _alone = self.turn.write().await;
            self.send_now(request).await
        } else if is_poll(&request) || is_listing(&request) {
            let _with_other_reads = self.turn.read().await;
            self.send_now(request).await
        } else {
            self.send_now(request).await
        }
    }

    async fn send_now(&self, request: Request) -> Response<Bytes> {
        let (head, body) = request.into_parts();
        let request = self.http.request(head.method, format!("{}{}", url(), head.uri));
        let reply = request.headers(head.headers).body(body).send().await.unwrap();
        let mut response = Response::new(Bytes::new());
        (*response.status_mut(), *response.headers_mut()) =
            (reply.status(), reply.headers().clone());
        response.headers_mut().remove(CONNECTION);
        *response.body_mut() = reply.bytes().await.unwrap();
        response
    }
}

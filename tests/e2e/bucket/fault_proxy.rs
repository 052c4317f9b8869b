//! An HTTP proxy between one server and the bucket, which counts requests and injects faults.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use http::header::{IF_MATCH, IF_NONE_MATCH};
use http::{Method, Response};
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use super::moto;
use crate::support::eventually;

pub type Request = http::Request<Bytes>;

#[derive(Clone, Copy)]
pub enum Action {
    Pass,
    /// The connection is closed, and the request is not forwarded.
    Drop,
    /// The request is forwarded, and then the connection is closed.
    LoseReply,
    /// No answer comes. The request is forwarded at [`FaultProxy::release`], whether or not the sender is still there.
    Hold,
    /// The request is forwarded, and no answer comes.
    HoldReply,
    /// The request waits, and passes at [`FaultProxy::let_through`].
    Wait,
    /// The proxy answers 304 itself.
    NotModified,
    /// The proxy answers itself, with this status and body.
    Refuse(u16, &'static str),
    /// The conditions are removed, as by a store that does not support conditional writes.
    IgnoreConditions,
}

#[derive(Clone)]
pub struct FaultProxy {
    pub url: String,
    client: moto::Client,
    state: Arc<Mutex<State>>,
    someone_waits: CancellationToken,
    is_open: CancellationToken,
}

struct State {
    rule: Box<dyn FnMut(&Request) -> Action + Send>,
    seen: Vec<Request>,
    held: Vec<Request>,
}

impl FaultProxy {
    pub async fn to(client: moto::Client) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let state = State { rule: Box::new(|_| Action::Pass), seen: Vec::new(), held: Vec::new() };
        let url = format!("http://{}", listener.local_addr().unwrap());
        let proxy = Self {
            url,
            client,
            state: Arc::new(Mutex::new(state)),
            someone_waits: CancellationToken::new(),
            is_open: CancellationToken::new(),
        };
        let serving = proxy.clone();
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let proxy = serving.clone();
                let service = service_fn(move |request| proxy.clone().answer(request));
                let http = hyper::server::conn::http1::Builder::new();
                tokio::spawn(http.serve_connection(TokioIo::new(stream), service));
            }
        });
        proxy
    }

    pub fn rule(&self, rule: impl FnMut(&Request) -> Action + Send + 'static) {
        self.state.lock().rule = Box::new(rule);
    }

    pub fn all(&self, action: Action) {
        self.rule(move |_| action);
    }

    /// Applies `action` to the matching requests. The others pass.
    pub fn only(&self, matches: fn(&Request) -> bool, action: Action) {
        self.rule(move |request| if matches(request) { action } else { Action::Pass });
    }

    /// Applies `action` to the first matching request, and `rest` to every request after it.
    pub fn once(&self, matches: fn(&Request) -> bool, action: Action, rest: Action) {
        let mut has_come = false;
        self.rule(move |request| {
            if has_come {
                return rest;
            }
            has_come = matches(request);
            if has_come { action } else { Action::Pass }
        });
    }

    /// The requests since the last call.
    pub fn take_seen(&self) -> Vec<Request> {
        std::mem::take(&mut self.state.lock().seen)
    }

    pub async fn until_seen(&self, count: usize, matches: fn(&Request) -> bool) {
        let seen = || self.state.lock().seen.iter().filter(|it| matches(it)).count();
        eventually("the requests come", async || seen() >= count).await;
    }

    pub async fn until_held(&self) {
        eventually("a request is held", async || !self.state.lock().held.is_empty()).await;
    }

    pub async fn until_waiting(&self) {
        eventually("a request waits", async || self.someone_waits.is_cancelled()).await;
    }

    pub fn let_through(&self) {
        self.is_open.cancel();
    }

    /// Returns the bucket's status for each.
    pub async fn release(&self) -> Vec<u16> {
        let (held, mut statuses) = (std::mem::take(&mut self.state.lock().held), Vec::new());
        for request in held {
            statuses.push(self.forward(request).await.status().as_u16());
        }
        statuses
    }

    async fn answer(self, request: http::Request<Incoming>) -> io::Result<Response<Full<Bytes>>> {
        let (head, body) = request.into_parts();
        let body = body.collect().await.map_err(io::Error::other)?.to_bytes();
        let mut request = Request::from_parts(head, body);
        let action = (self.state.lock().rule)(&request);
        self.state.lock().seen.push(request.clone());
        match action {
            Action::Pass => return Ok(self.forward(request).await),
            Action::IgnoreConditions => {
                request.headers_mut().remove(IF_MATCH);
                request.headers_mut().remove(IF_NONE_MATCH);
                return Ok(self.forward(request).await);
            }
            Action::Wait => {
                self.someone_waits.cancel();
                self.is_open.cancelled().await;
                return Ok(self.forward(request).await);
            }
            Action::NotModified => {
                return Ok(Response::builder().status(304).body(Full::default()).unwrap());
            }
            Action::Refuse(status, body) => {
                return Ok(Response::builder().status(status).body(body.into()).unwrap());
            }
            Action::Drop => {}
            Action::LoseReply | Action::HoldReply => drop(self.forward(request).await),
            Action::Hold => self.state.lock().held.push(request),
        }
        if matches!(action, Action::Hold | Action::HoldReply) {
            std::future::pending::<()>().await;
        }
        Err(io::ErrorKind::ConnectionAborted.into())
    }

    async fn forward(&self, request: Request) -> Response<Full<Bytes>> {
        self.client.send(request).await.map(Full::new)
    }
}

pub fn is_commit(request: &Request) -> bool {
    request.method() == Method::PUT && request.uri().path().ends_with("/head.json")
}

pub fn is_poll(request: &Request) -> bool {
    request.method() == Method::GET && request.uri().path().ends_with("/head.json")
}

/// A server's regular poll of the head, not the one that follows a failed commit.
pub fn is_idle_poll(request: &Request) -> bool {
    is_poll(request) && request.headers().contains_key(IF_NONE_MATCH)
}

pub fn is_upload(request: &Request) -> bool {
    request.method() == Method::PUT && request.uri().path().contains("/objects/")
}

pub fn is_download(request: &Request) -> bool {
    request.method() == Method::GET && request.uri().path().contains("/objects/")
}

pub fn is_listing(request: &Request) -> bool {
    request.uri().query().is_some_and(|query| query.contains("list-type"))
}

pub fn is_delete(request: &Request) -> bool {
    request.uri().query() == Some("delete")
}

pub fn is_write(request: &Request) -> bool {
    !request.method().is_safe()
}

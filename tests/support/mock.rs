//! An HTTP server on loopback that stands in for another service, and records its requests.

use std::convert::Infallible;
use std::sync::Arc;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http::{HeaderMap, StatusCode};
use http_body_util::BodyExt;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use serde_json::Value;
use tokio::net::TcpListener;

/// It runs until its test ends.
pub struct Mock {
    /// With no slash at the end.
    pub url: String,
    seen: Arc<Mutex<Vec<Seen>>>,
}

#[derive(Clone, Debug)]
pub struct Seen {
    pub method: String,
    /// The path and query.
    pub target: String,
    pub headers: HeaderMap,
    /// As text, with invalid UTF-8 replaced.
    pub body: String,
    pub raw_body: Bytes,
}

impl Mock {
    pub async fn start<F>(answer: impl Fn(Seen) -> F + Clone + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Response> + Send + 'static,
    {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mock = Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            seen: Arc::default(),
        };
        let seen = mock.seen.clone();
        let service = service_fn(move |request: http::Request<hyper::body::Incoming>| {
            let (seen, answer) = (seen.clone(), answer.clone());
            async move {
                let request = Seen::read(request.map(Body::new)).await;
                seen.lock().push(request.clone());
                Ok::<_, Infallible>(answer(request).await)
            }
        });
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                tokio::spawn(
                    http1::Builder::new().serve_connection(TokioIo::new(stream), service.clone()),
                );
            }
        });
        mock
    }

    /// Answers everything with 200 and `{}`.
    pub async fn agreeable() -> Self {
        Self::start(async |_| json_reply(200, &serde_json::json!({}))).await
    }

    pub fn seen(&self) -> Vec<Seen> {
        self.seen.lock().clone()
    }

    #[track_caller]
    pub fn last(&self) -> Seen {
        self.seen().pop().expect("no request arrived")
    }
}

impl Seen {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_default()
    }

    /// A field of a form.
    pub fn field(&self, name: &str) -> Option<String> {
        form_urlencoded::parse(self.body.as_bytes())
            .find(|(key, _)| key == name)
            .map(|(_, value)| value.into())
    }

    async fn read(request: http::Request<Body>) -> Self {
        let (head, body) = request.into_parts();
        let raw_body = body.collect().await.unwrap().to_bytes();
        Self {
            method: head.method.to_string(),
            target: head.uri.to_string(),
            headers: head.headers,
            body: String::from_utf8_lossy(&raw_body).into_owned(),
            raw_body,
        }
    }
}

pub fn json_reply(status: u16, body: &Value) -> Response {
    (StatusCode::from_u16(status).unwrap(), axum::Json(body)).into_response()
}

//! Forwards a request to another server and streams the response back, for HTTP connectors and models.
//!
//! The caller's credentials are removed from the request, and ours are redacted from the response. The
//! response is served from our origin, so it may not set cookies or security policies, or run scripts.

use std::io;
use std::time::Duration;

use axum::body::Body;
use axum::response::Response;
use futures_util::stream;
use http::header::{CACHE_CONTROL, CONNECTION, CONTENT_LENGTH, CONTENT_SECURITY_POLICY};
use http::{HeaderMap, HeaderValue, Method};
use url::Url;

use super::client::{credential_header, read_body, url_with_credential, with_timeout};
use super::concurrency::InFlightGuard;
use super::redact::redact_bytes;
use super::{UpstreamClient, UpstreamError};
use crate::config::upstreams::Credential;

const MAX_ERROR_BYTES: usize = 1 << 20;

/// In this list and the next two, a name that ends in `-` is a prefix.
const HOP_BY_HOP: &[&str] =
    &["connection", "keep-alive", "proxy-", "te", "trailer", "transfer-encoding", "upgrade"];

/// `Accept-Encoding` is removed so that error bodies arrive uncompressed and can be redacted.
const STRIPPED_FROM_REQUEST: &[&str] = &[
    "authorization",
    "cookie",
    "host",
    "expect",
    "accept-encoding",
    "origin",
    "referer",
    "sec-",
    "forwarded",
    "x-forwarded-",
    "tailscale-",
    "tspages-",
];

const STRIPPED_FROM_RESPONSE: &[&str] = &[
    "set-cookie",
    "access-control-",
    "cross-origin-",
    "content-security-policy-report-only",
    "alt-svc",
    "clear-site-data",
    "nel",
    "refresh",
    "report-to",
    "reporting-endpoints",
    "service-worker-allowed",
    "strict-transport-security",
    "timing-allow-origin",
    "www-authenticate",
    "x-content-type-options",
];

pub struct Relay<'a> {
    pub method: Method,
    pub url: Url,
    /// The result of [`forwarded_headers`].
    pub headers: HeaderMap,
    pub credential: Option<&'a Credential>,
    /// Applies to the response's headers, and again to each chunk of its body.
    pub timeout: Duration,
}

/// The caller's headers that may be sent to another server.
pub fn forwarded_headers(headers: &HeaderMap) -> HeaderMap {
    filter_headers(headers, STRIPPED_FROM_REQUEST)
}

impl Relay<'_> {
    pub async fn send(
        &self,
        client: &UpstreamClient,
        body: Option<reqwest::Body>,
    ) -> Result<reqwest::Response, UpstreamError> {
        let mut request = reqwest::Request::new(
            self.method.clone(),
            url_with_credential(self.credential, self.url.clone()),
        );
        *request.headers_mut() = self.headers.clone();
        request.headers_mut().extend(HeaderMap::from_iter(credential_header(self.credential)));
        *request.body_mut() = body;
        let client = client.get()?;
        with_timeout(self.timeout, async { Ok(client.execute(request).await?) }).await
    }

    /// Streams a successful body. Any other body is read whole, so that it can be redacted.
    pub async fn response_for_caller(
        &self,
        upstream: reqwest::Response,
        in_flight: InFlightGuard,
    ) -> Result<Response, UpstreamError> {
        let (status, mut headers) =
            (upstream.status(), filter_headers(upstream.headers(), STRIPPED_FROM_RESPONSE));
        for value in headers.values_mut() {
            *value = HeaderValue::try_from(redact_bytes(self.credential, value.as_bytes()))
                .map_err(|_| UpstreamError::Internal)?;
        }
        headers.insert(
            CONTENT_SECURITY_POLICY,
            HeaderValue::from_static("sandbox; default-src 'none'; frame-ancestors 'none'"),
        );
        headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));

        let body = if status.is_success() {
            stream_body(upstream, self.timeout, in_flight)
        } else {
            headers.remove(CONTENT_LENGTH);
            redact_bytes(
                self.credential,
                &with_timeout(self.timeout, read_body(upstream, MAX_ERROR_BYTES)).await?,
            )
            .into()
        };
        let mut response = Response::new(body);
        (*response.status_mut(), *response.headers_mut()) = (status, headers);
        Ok(response)
    }
}

/// A body that stalls or is cut short ends in an error, so the caller cannot mistake it for a complete one.
fn stream_body(
    upstream: reqwest::Response,
    idle_timeout: Duration,
    in_flight: InFlightGuard,
) -> Body {
    Body::from_stream(stream::try_unfold(
        (upstream, in_flight),
        move |(mut upstream, in_flight)| async move {
            let chunk = with_timeout(idle_timeout, async { Ok(upstream.chunk().await?) }).await;
            if let Err(error) = &chunk {
                tracing::warn!(
                    server = upstream.url().host_str(),
                    "a relayed response was cut short: {error}"
                );
            }
            io::Result::Ok(
                chunk.map_err(io::Error::other)?.map(|chunk| (chunk, (upstream, in_flight))),
            )
        },
    ))
}

fn filter_headers(headers: &HeaderMap, stripped: &[&str]) -> HeaderMap {
    let connection = headers.get_all(CONNECTION).iter().filter_map(|value| value.to_str().ok());
    let named_by_connection: Vec<&str> =
        connection.flat_map(|list| list.split(',')).map(str::trim).collect();
    let is_dropped = |name: &str| {
        let is_listed =
            |entry: &&str| *entry == name || (entry.ends_with('-') && name.starts_with(entry));
        HOP_BY_HOP.iter().chain(stripped).any(is_listed)
            || named_by_connection.iter().any(|it| it.eq_ignore_ascii_case(name))
    };
    let kept = headers.iter().filter(|(name, _)| !is_dropped(name.as_str()));
    kept.map(|(name, value)| (name.clone(), value.clone())).collect()
}

//! The HTTP client for connectors and providers, and helpers for its requests and responses.

use std::sync::OnceLock;
use std::time::Duration;

use http::{HeaderName, HeaderValue};
use url::Url;

use super::UpstreamError;
use super::urls::remove_parameters;
use crate::config::upstreams::Credential;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// Built on first use, because building loads the host's root certificates, and a server that only
/// hosts sites does not need them.
#[derive(Default)]
pub struct UpstreamClient(OnceLock<Result<reqwest::Client, UpstreamError>>);

impl UpstreamClient {
    /// The client does not follow redirects, since one could send a credential to another server.
    pub(super) fn get(&self) -> Result<reqwest::Client, UpstreamError> {
        let build = || {
            let builder = reqwest::Client::builder()
                .user_agent(concat!("tspages/", env!("CARGO_PKG_VERSION")))
                .redirect(reqwest::redirect::Policy::none())
                .connect_timeout(CONNECT_TIMEOUT);
            Ok(builder.build()?)
        };
        self.0.get_or_init(build).clone()
    }
}

/// The header that carries `credential`, if it is the kind that goes in a header.
pub fn credential_header(credential: Option<&Credential>) -> Option<(HeaderName, HeaderValue)> {
    let Some(Credential::Header { name, scheme, secret }) = credential else { return None };
    let mut value = HeaderValue::try_from(format!("{scheme}{}", secret.reveal())).ok()?;
    value.set_sensitive(true);
    Some((name.clone(), value))
}

/// Adds `credential` to `url`, if it is the kind that goes in the query.
pub fn url_with_credential(credential: Option<&Credential>, mut url: Url) -> Url {
    if let Some(Credential::Query { name, secret }) = credential {
        remove_parameters(&mut url, |parameter| parameter == name);
        url.query_pairs_mut().append_pair(name, secret.reveal());
    }
    url
}

pub async fn read_body(
    mut response: reqwest::Response,
    max_bytes: usize,
) -> Result<Vec<u8>, UpstreamError> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        if body.len() + chunk.len() > max_bytes {
            return Err(UpstreamError::TooLarge(max_bytes));
        }
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

pub async fn with_timeout<T>(
    timeout: Duration,
    work: impl Future<Output = Result<T, UpstreamError>>,
) -> Result<T, UpstreamError> {
    let result = tokio::time::timeout(timeout, Box::pin(work)).await;
    result.unwrap_or(Err(UpstreamError::TimedOut(timeout)))
}

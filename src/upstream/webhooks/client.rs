//! Makes one attempt at a delivery: a POST, signed according to Standard Webhooks.

use std::error::Error;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use base64::prelude::{BASE64_STANDARD, Engine};
use http::header::CONTENT_TYPE;
use jiff::Timestamp;
use reqwest::{Client, Url, redirect};
use ring::hmac;

use crate::store::{Attempt, PendingDelivery};
use crate::upstream::guard::Guard;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const TIMEOUT: Duration = Duration::from_secs(10);

pub struct WebhookClient {
    guard: Guard,
    /// Built at the first delivery. That reads the system's certificates, which most servers never need.
    client: OnceLock<reqwest::Result<Client>>,
}

impl WebhookClient {
    pub fn new(guard: Guard) -> Self {
        Self { guard, client: OnceLock::new() }
    }

    pub async fn post(&self, delivery: &PendingDelivery) -> Attempt {
        let client = self.client.get_or_init(|| self.new_client());
        let (at, started) = (Timestamp::now(), Instant::now());
        let result = match client {
            Ok(client) => self.send(client, delivery, at).await,
            Err(error) => Err(root_cause(error)),
        };
        let duration_ms = started.elapsed().as_micros().div_ceil(1000).try_into().unwrap_or(0);
        let (status, error) =
            result.map_or_else(|error| (0, error), |status| (status, String::new()));
        Attempt { at, status, error, duration_ms }
    }

    /// Returns the status. The response's body is never read, so it can neither be large nor be shown.
    async fn send(
        &self,
        client: &Client,
        delivery: &PendingDelivery,
        at: Timestamp,
    ) -> Result<u16, String> {
        let url =
            Url::parse(&delivery.url).map_err(|error| format!("invalid webhook_url: {error}"))?;
        self.guard.check_literal(&url).map_err(|refused| refused.to_string())?;
        let mut request = client
            .post(url)
            .header(CONTENT_TYPE, "application/json")
            .header("webhook-id", &delivery.id)
            .header("webhook-timestamp", at.as_second())
            .body(delivery.payload.clone());
        if let Some(key) = &delivery.signing_key {
            let signed = format!("{}.{}.{}", delivery.id, at.as_second(), delivery.payload);
            let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), signed.as_bytes());
            request =
                request.header("webhook-signature", format!("v1,{}", BASE64_STANDARD.encode(tag)));
        }
        request.send().await.map(|response| response.status().as_u16()).map_err(explain)
    }

    /// A proxy or a redirect would take the request past the guard.
    fn new_client(&self) -> reqwest::Result<Client> {
        let builder = || {
            Client::builder()
                .no_proxy()
                .redirect(redirect::Policy::none())
                .dns_resolver(self.guard.clone())
                .pool_max_idle_per_host(0)
                .connect_timeout(CONNECT_TIMEOUT)
                .timeout(TIMEOUT)
                .user_agent(concat!("tspages/", env!("CARGO_PKG_VERSION")))
        };
        builder().build().or_else(|error| {
            tracing::warn!(cause = root_cause(&error), "only http:// webhooks can be sent");
            builder().tls_certs_only([]).build()
        })
    }
}

/// The URL is left out, since it is often a credential and this text is logged.
fn explain(error: reqwest::Error) -> String {
    match (error.is_timeout(), error.is_connect()) {
        (true, true) => format!("no connection within {} seconds", CONNECT_TIMEOUT.as_secs()),
        (true, false) => format!("no response within {} seconds", TIMEOUT.as_secs()),
        (false, _) => root_cause(&error.without_url()),
    }
}

fn root_cause(error: &dyn Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}

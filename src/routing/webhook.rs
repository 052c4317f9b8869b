//! Where a site's events are to be sent.

use base64::prelude::{BASE64_STANDARD, Engine};
use http::Uri;

use super::url::Origin;
use crate::config::Secret;
use crate::config::abridge::quote;

#[derive(Debug)]
pub struct Webhook {
    pub url: Uri,
    /// Empty for all of them.
    pub events: Vec<String>,
    pub secret: Option<Secret>,
}

impl Webhook {
    pub const EVENTS: [&str; 5] =
        ["deploy.success", "deploy.failed", "deploy.activated", "site.created", "site.deleted"];

    pub fn wants(&self, event: &str) -> bool {
        self.events.is_empty() || self.events.iter().any(|wanted| wanted == event)
    }

    pub fn signing_key(&self) -> Option<Vec<u8>> {
        decode(self.secret.as_ref()?)
    }

    /// No message repeats the address or the secret, since either may be a credential.
    pub(super) fn new(
        url: &str,
        events: &[String],
        secret: Option<&Secret>,
    ) -> Result<Option<Self>, String> {
        if url.is_empty() {
            return Ok(None);
        }
        let url = Origin::split(url)
            .filter(|_| url::Url::parse(url).is_ok())
            .and_then(|_| url.parse().ok());
        let url =
            url.ok_or("webhook_url must be an address that starts with http:// or https://")?;
        if let Some(unknown) = events.iter().find(|event| !Self::EVENTS.contains(&event.as_str())) {
            return Err(format!(
                "webhook_events has {}, but the events are {}",
                quote(unknown),
                Self::EVENTS.join(", ")
            ));
        }
        let secret = secret.filter(|secret| !secret.reveal().is_empty());
        if secret.is_some_and(|secret| decode(secret).is_none()) {
            return Err("webhook_secret must be base64, with or without `whsec_` before it; \
                        `openssl rand -base64 32` makes one"
                .into());
        }
        Ok(Some(Self { url, events: events.to_vec(), secret: secret.cloned() }))
    }
}

fn decode(secret: &Secret) -> Option<Vec<u8>> {
    let base64 = secret.reveal().strip_prefix("whsec_").unwrap_or(secret.reveal());
    BASE64_STANDARD.decode(base64).ok().filter(|key| !key.is_empty())
}

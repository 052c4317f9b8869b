//! A site's webhook settings.

use base64::prelude::{BASE64_STANDARD, Engine};
use http::Uri;

use super::{Options, toml_file};
use crate::api::EventName;
use crate::config::abridge::quote;
use crate::config::{Secret, SiteSettings};
use crate::routing::url::Origin;
use crate::routing::warnings::Warnings;

#[derive(Debug)]
pub struct Webhook {
    pub url: Uri,
    /// Empty means every event.
    pub events: Vec<String>,
    pub secret: Option<Secret>,
}

impl Webhook {
    /// The effective webhook of a stored `tspages.toml`, which was validated when it was uploaded.
    /// This is cheaper than building a `SiteConfig`, because no rule is compiled.
    pub fn in_force(toml: &str, defaults: &SiteSettings) -> Option<Self> {
        let own = toml_file::parse(toml, &mut Warnings::default()).ok()?;
        Options::merge(&own, defaults).ok()?.webhook
    }

    pub fn wants(&self, event: &str) -> bool {
        self.events.is_empty() || self.events.iter().any(|wanted| wanted == event)
    }

    pub fn signing_key(&self) -> Option<Vec<u8>> {
        decode_secret(self.secret.as_ref()?)
    }

    /// No error message includes the URL or the secret, since either may be a credential.
    pub(super) fn parse(settings: &SiteSettings) -> Result<Option<Self>, String> {
        let SiteSettings { webhook_url: url, webhook_events: events, .. } = settings;
        if url.is_empty() {
            return Ok(None);
        }
        let url = Origin::split(url)
            .filter(|_| url::Url::parse(url).is_ok())
            .and_then(|_| url.parse().ok());
        let url =
            url.ok_or("webhook_url must be an address that starts with http:// or https://")?;
        let known = EventName::WEBHOOK_EVENTS.map(EventName::as_str);
        if let Some(unknown) = events.iter().find(|event| !known.contains(&event.as_str())) {
            return Err(format!(
                "webhook_events has {}, but the events are {}",
                quote(unknown),
                known.join(", ")
            ));
        }
        let secret = settings.webhook_secret.as_ref().filter(|secret| !secret.reveal().is_empty());
        if secret.is_some_and(|secret| decode_secret(secret).is_none()) {
            return Err("webhook_secret must be base64, with or without `whsec_` before it; \
                        `openssl rand -base64 32` makes one"
                .into());
        }
        Ok(Some(Self { url, events: events.clone(), secret: secret.cloned() }))
    }
}

fn decode_secret(secret: &Secret) -> Option<Vec<u8>> {
    let base64 = secret.reveal().strip_prefix("whsec_").unwrap_or(secret.reveal());
    BASE64_STANDARD.decode(base64).ok().filter(|key| !key.is_empty())
}

//! Gives each request to a connector its credential, and refreshes tokens that have expired.
//!
//! Providers rotate refresh tokens, and treat the reuse of one as theft. So each credential has only one
//! refresh at a time, and the result is stored even if every caller has disconnected.

use std::collections::HashMap;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use parking_lot::Mutex;

use super::token_endpoint::{self, TokenError};
use crate::access::ConnectorPermit;
use crate::config::Secret;
use crate::config::upstreams::{Auth, Connector, Credential, OAuthClient};
use crate::upstream::single_flight::SingleFlight;
use crate::upstream::{Credentials, Tokens};
use crate::upstream::{UpstreamClient, UpstreamError};

/// A token is refreshed this long before it expires, so that it cannot expire during a request.
const EXPIRY_MARGIN: SignedDuration = SignedDuration::from_secs(60);

pub struct TokenManager {
    credentials: Arc<Credentials>,
    client: Arc<UpstreamClient>,
    /// Keyed by the connector's id, its audience and the user.
    refreshes: SingleFlight<(String, Option<String>, String), Secret>,
    /// Tokens from client credentials, keyed by the connector's id. All users share them, and they
    /// are kept in memory only.
    shared: Mutex<HashMap<String, (Arc<Connector>, Tokens)>>,
    shared_requests: SingleFlight<Arc<Connector>, Secret>,
}

impl TokenManager {
    pub fn new(credentials: Arc<Credentials>, client: Arc<UpstreamClient>) -> Self {
        Self {
            credentials,
            client,
            refreshes: SingleFlight::new(),
            shared: Mutex::default(),
            shared_requests: SingleFlight::new(),
        }
    }

    pub async fn credential(
        self: &Arc<Self>,
        permit: &ConnectorPermit,
        now: Timestamp,
    ) -> Result<Option<Credential>, UpstreamError> {
        let current = match &permit.connector().auth {
            Auth::None => return Ok(None),
            Auth::BearerToken(fixed) | Auth::ApiKey(fixed) | Auth::Basic(fixed) => {
                return Ok(Some(fixed.clone()));
            }
            Auth::ClientCredentials(_) => self.shared_tokens(permit.connector()),
            Auth::AuthorizationCode(..) => Some(self.stored_tokens(permit).await?),
        };
        match current {
            Some(tokens) if is_fresh(&tokens, now) => Ok(Some(Credential::bearer(tokens.access))),
            stale => self.renew(permit, stale.map(|tokens| tokens.access)).await,
        }
    }

    /// Renews a token that the connector has rejected, since not every provider says when its tokens
    /// expire. Returns `None` for a kind of credential that cannot be renewed.
    pub async fn renew_rejected(
        self: &Arc<Self>,
        permit: &ConnectorPermit,
        rejected: Option<&Credential>,
    ) -> Result<Option<Credential>, UpstreamError> {
        self.renew(permit, rejected.map(|rejected| rejected.secret().clone())).await
    }

    async fn renew(
        self: &Arc<Self>,
        permit: &ConnectorPermit,
        stale: Option<Secret>,
    ) -> Result<Option<Credential>, UpstreamError> {
        let (this, connector) = (self.clone(), permit.connector());
        let renewal = match connector.auth {
            Auth::ClientCredentials(_) => self
                .shared_requests
                .run(connector.clone(), this.request_shared(connector.clone(), stale)),
            Auth::AuthorizationCode(..) => {
                let key = (
                    connector.id.clone(),
                    connector.audience(),
                    permit.gateway().holder().to_owned(),
                );
                self.refreshes.run(key, this.refresh(permit.clone(), stale))
            }
            _ => return Ok(None),
        };
        Ok(Some(Credential::bearer(renewal.await?)))
    }

    async fn refresh(
        self: Arc<Self>,
        permit: ConnectorPermit,
        stale: Option<Secret>,
    ) -> Result<Secret, UpstreamError> {
        let old = self.stored_tokens(&permit).await?;
        if stale.as_ref() != Some(&old.access) {
            return Ok(old.access); // Another request has just refreshed it.
        }
        let refresh_token = old.refresh.clone().ok_or(UpstreamError::Expired)?;
        let grant = [("grant_type", "refresh_token"), ("refresh_token", refresh_token.reveal())];
        let oauth_client = oauth_client_of(permit.connector())?;
        let new = match token_endpoint::request_tokens(&self.client, oauth_client, &grant).await {
            Ok(new) => Some(Tokens { refresh: new.refresh.or(Some(refresh_token)), ..new }),
            Err(error @ TokenError::Unavailable(_)) => {
                return Err(UpstreamError::NoToken(error.to_string()));
            }
            Err(error @ TokenError::Rejected { .. }) => {
                let (connector, holder) = (&permit.connector().id, permit.gateway().holder());
                tracing::warn!(
                    connector,
                    holder,
                    "a token refresh failed, so the credential is deleted: {error}"
                );
                None
            }
        };
        let stored = self
            .credentials
            .run(move |credentials| credentials.replace(&permit, &old, new))
            .await?;
        Ok(stored.ok_or(UpstreamError::Revoked)?.access)
    }

    async fn request_shared(
        self: Arc<Self>,
        connector: Arc<Connector>,
        stale: Option<Secret>,
    ) -> Result<Secret, UpstreamError> {
        if let Some(newer) =
            self.shared_tokens(&connector).filter(|current| stale.as_ref() != Some(&current.access))
        {
            return Ok(newer.access);
        }
        let oauth_client = oauth_client_of(&connector)?;
        let mut grant = vec![("grant_type", "client_credentials")];
        grant.extend(oauth_client.scope.as_deref().map(|scope| ("scope", scope)));
        let tokens = token_endpoint::request_tokens(&self.client, oauth_client, &grant).await;
        let tokens = tokens.map_err(|error| UpstreamError::NoToken(error.to_string()))?;
        self.shared.lock().insert(connector.id.clone(), (connector.clone(), tokens.clone()));
        Ok(tokens.access)
    }

    async fn stored_tokens(&self, permit: &ConnectorPermit) -> Result<Tokens, UpstreamError> {
        let permit = permit.clone();
        self.credentials
            .run(move |credentials| credentials.get(&permit))
            .await?
            .ok_or(UpstreamError::NotConnected)
    }

    fn shared_tokens(&self, connector: &Arc<Connector>) -> Option<Tokens> {
        let shared = self.shared.lock();
        shared
            .get(&connector.id)
            .filter(|(issued_for, _)| issued_for == connector)
            .map(|(_, tokens)| tokens.clone())
    }
}

fn is_fresh(tokens: &Tokens, now: Timestamp) -> bool {
    tokens.expires_at.is_none_or(|expires_at| expires_at.duration_since(now) > EXPIRY_MARGIN)
}

fn oauth_client_of(connector: &Connector) -> Result<&OAuthClient, UpstreamError> {
    match &connector.auth {
        Auth::ClientCredentials(client) | Auth::AuthorizationCode(client, _) => Ok(client),
        _ => Err(UpstreamError::Internal),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_counts_as_expired_a_minute_early() {
        let at = |seconds| Timestamp::from_second(seconds).unwrap();
        let tokens =
            Tokens { access: String::new().into(), refresh: None, expires_at: Some(at(3600)) };
        assert!(is_fresh(&tokens, at(3539)));
        assert!(!is_fresh(&tokens, at(3540)));
    }
}

//! Keeps one session for each user and MCP connector, opened on first use.

use std::convert::identity;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use quick_cache::sync::Cache;

use super::session::Session;
use crate::access::{ConnectorPermit, GatewayPermit};
use crate::config::upstreams::{Connector, Credential};
use crate::upstream::client::with_timeout;
use crate::upstream::oauth::TokenManager;
use crate::upstream::redact::redact_json;
use crate::upstream::single_flight::SingleFlight;
use crate::upstream::{ConcurrencyLimits, UpstreamClient, UpstreamError};

/// An idle session holds no connection. Beyond this many, the least used sessions are closed.
const MAX_SESSIONS: usize = 2000;

pub struct SessionPool {
    tokens: Arc<TokenManager>,
    client: Arc<UpstreamClient>,
    limits: Arc<ConcurrencyLimits>,
    open: Arc<Cache<Key, Arc<Session>>>,
    opening: SingleFlight<Key, Arc<Session>>,
}

/// The connector and the user. The connector is compared by all its settings, so a change to any of them
/// leads to new sessions.
type Key = (Arc<Connector>, String);

impl SessionPool {
    pub fn new(
        tokens: Arc<TokenManager>,
        client: Arc<UpstreamClient>,
        limits: Arc<ConcurrencyLimits>,
    ) -> Self {
        Self {
            tokens,
            client,
            limits,
            open: Arc::new(Cache::new(MAX_SESSIONS)),
            opening: SingleFlight::new(),
        }
    }

    /// Runs `operation` on the user's session. If the server rejects the token, retries once with a new one.
    pub async fn with_session<T, F>(
        &self,
        permit: &ConnectorPermit,
        timeout: Duration,
        operation: impl Fn(Arc<Session>) -> F,
    ) -> Result<T, UpstreamError>
    where
        F: Future<Output = Result<T, UpstreamError>>,
    {
        let attempts = async {
            let credential = self.tokens.credential(permit, Timestamp::now()).await?;
            let _in_flight = self.limits.acquire_for_connector(permit)?;
            match self.attempt(permit, credential.as_ref(), &operation).await {
                Err(UpstreamError::Unauthorized) => {}
                result => return result,
            }
            let renewed = self.tokens.renew_rejected(permit, credential.as_ref()).await?;
            self.attempt(permit, Some(&renewed.ok_or(UpstreamError::Unauthorized)?), &operation)
                .await
        };
        with_timeout(timeout, attempts).await
    }

    pub fn close(&self, permit: &GatewayPermit, connector: &Arc<Connector>) {
        self.open.remove(&(connector.clone(), permit.holder().to_owned()));
    }

    async fn attempt<T, F>(
        &self,
        permit: &ConnectorPermit,
        credential: Option<&Credential>,
        operation: impl Fn(Arc<Session>) -> F,
    ) -> Result<T, UpstreamError>
    where
        F: Future<Output = Result<T, UpstreamError>>,
    {
        let result = async { operation(self.get_or_open(permit, credential).await?).await };
        result.await.map_err(|error| match error {
            UpstreamError::JsonRpc(error) => {
                redact_json(credential, &error).map_or_else(identity, UpstreamError::JsonRpc)
            }
            // The server may have lost the session without reporting it as the protocol specifies.
            UpstreamError::Status(400..=428) | UpstreamError::NotMcp => {
                self.close(permit.gateway(), permit.connector());
                error
            }
            _ => error,
        })
    }

    /// Opening continues after the request has timed out, so that a slow server is ready for the next one.
    async fn get_or_open(
        &self,
        permit: &ConnectorPermit,
        credential: Option<&Credential>,
    ) -> Result<Arc<Session>, UpstreamError> {
        let key = (permit.connector().clone(), permit.gateway().holder().to_owned());
        if let Some(session) = self.open.get(&key).filter(|session| session.is_open()) {
            session.set_credential(credential.cloned());
            return Ok(session);
        }
        let (client, credential, open) =
            (self.client.get()?, credential.cloned(), self.open.clone());
        let opening = self.opening.run(key.clone(), async move {
            let session = Arc::new(
                with_timeout(key.0.timeout, Session::open(client, &key.0, credential)).await?,
            );
            open.insert(key, session.clone());
            Ok(session)
        });
        opening.await
    }
}

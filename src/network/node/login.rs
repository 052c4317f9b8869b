//! Logs a managed daemon in with the credential in `TS_AUTHKEY`, and keeps it logged in.

use std::convert::Infallible;
use std::time::Duration;

use anyhow::Context;
use tokio::time::timeout;

use super::Node;
use super::state::{NodeError, NodeState};
use crate::config::{Secret, TailscaleSettings};
use crate::network::backoff::Backoff;
use crate::network::tailscale::{ClientSecret, TailscaleApi};

pub enum LoginCredential {
    None,
    AuthKey(Secret),
    /// An OAuth client, which creates an auth key for each login. Daemons never see its secret.
    OAuthClient(Box<TailscaleApi>),
}

impl LoginCredential {
    pub fn new(settings: &TailscaleSettings) -> anyhow::Result<Self> {
        let Some(key) = &settings.auth_key else { return Ok(Self::None) };
        Ok(match ClientSecret::parse(key)? {
            Some(client) => Self::OAuthClient(Box::new(TailscaleApi::new(client, &settings.tags)?)),
            None => Self::AuthKey(key.clone()),
        })
    }

    pub fn api(&self) -> Option<&TailscaleApi> {
        match self {
            Self::OAuthClient(api) => Some(api),
            Self::None | Self::AuthKey(_) => None,
        }
    }

    pub(super) fn rejection_error(&self, error: String) -> NodeError {
        match self {
            Self::None => NodeError::NoAuthKey(error),
            Self::AuthKey(_) => NodeError::KeyRejected(error),
            Self::OAuthClient(_) => NodeError::CreatedKeyRejected(error),
        }
    }
}

/// A node that has joined before needs no new auth key, so it starts even if Tailscale's API is
/// down.
pub async fn log_in_at_start(node: &Node) -> anyhow::Result<()> {
    if node.context.credential.api().is_some() && node.api.status().await?.has_node_key {
        return log_in_with(node, None).await;
    }
    log_in(node).await
}

/// Logs in again when the node's key expires or an admin removes the node.
pub async fn stay_logged_in(node: &Node) -> anyhow::Result<Infallible> {
    let mut backoff = Backoff::new(Duration::from_secs(10), Duration::from_mins(10));
    let creates_keys = node.context.credential.api().is_some();
    loop {
        // Give the previous attempt time to succeed.
        if timeout(backoff.next_delay(), node.state.wait_until(NodeState::is_running)).await.is_ok()
        {
            node.state.wait_until(|state| !state.is_running()).await;
            backoff.reset();
        }
        if node.state.get().should_log_in(creates_keys) {
            log_in(node).await?;
        }
    }
}

async fn log_in(node: &Node) -> anyhow::Result<()> {
    match &node.context.credential {
        LoginCredential::None => log_in_with(node, None).await,
        LoginCredential::AuthKey(key) => log_in_with(node, Some(key)).await,
        LoginCredential::OAuthClient(api) => match api.create_auth_key().await {
            Ok(key) => log_in_with(node, Some(&key)).await,
            Err(error) => {
                let error = NodeError::KeyCreationFailed(error.to_string());
                node.state.update(|state| state.daemon.login_error = Some(error));
                Ok(())
            }
        },
    }
}

async fn log_in_with(node: &Node, key: Option<&Secret>) -> anyhow::Result<()> {
    let (name, control_url) = (node.name.as_str(), node.context.control_url.as_deref());
    node.api.log_in(name, control_url, key.map(Secret::reveal)).await.context("cannot log in")
}

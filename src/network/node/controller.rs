//! Drives a running daemon through its LocalAPI until it serves, and keeps it serving.
//!
//! Four loops run concurrently: status, login, forwarding and certificate. They share only the
//! node's state, so a slow certificate request delays neither a grant revocation nor a forwarding
//! change.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use anyhow::Context;
use tokio::time::{sleep, timeout};

use super::state::NodeError;
use super::{Node, certificate, login};
use crate::network::tailscale::{BackendState, IpnBus};

const START_TIMEOUT: Duration = Duration::from_mins(1);
/// The status is also polled, because the IPN bus omits some changes, such as enabling HTTPS.
const STATUS_INTERVAL: Duration = Duration::from_secs(5);

/// Returns only when a call to the daemon fails.
pub async fn run(
    node: &Node,
    forward: impl Future<Output = anyhow::Result<Infallible>>,
) -> anyhow::Result<Infallible> {
    // Subscribe before logging in, because only the IPN bus reports a rejected auth key.
    let bus = subscribe(node).await?;
    if node.is_managed() {
        login::log_in_at_start(node).await?;
    } else {
        let user = node.api.user().await?;
        node.state.update(|state| state.daemon.user = Some(user));
    }
    tokio::select! {
        error = watch_status(node, bus) => error,
        error = login::stay_logged_in(node), if node.is_managed() => error,
        error = forward => error,
        never = certificate::keep_renewed(node) => match never {},
    }
}

async fn subscribe(node: &Node) -> anyhow::Result<IpnBus> {
    let deadline = Instant::now() + START_TIMEOUT;
    loop {
        match node.api.watch().await {
            Err(_) if node.is_managed() && Instant::now() < deadline => {
                sleep(Duration::from_millis(25)).await;
            }
            bus => return bus.context("it does not answer on its socket"),
        }
    }
}

async fn watch_status(node: &Node, mut bus: IpnBus) -> anyhow::Result<Infallible> {
    loop {
        refresh_status(node).await?;
        let Ok(notification) = timeout(STATUS_INTERVAL, bus.next()).await else { continue };
        node.identities.clear();
        match notification {
            // The daemon disconnects a subscriber that falls behind.
            None => bus = subscribe(node).await?,
            Some(notification) => {
                if let Some(error) = notification.error.filter(|_| node.is_managed()) {
                    let error = node.context.credential.rejection_error(error);
                    node.state.update(|state| state.daemon.login_error = Some(error));
                }
            }
        }
    }
}

async fn refresh_status(node: &Node) -> anyhow::Result<()> {
    let status = node.api.status().await.context("cannot read its status")?;
    if let Some(name) = status.dns_name().filter(|_| node.is_managed())
        && name.split('.').next() != Some(node.name.as_str())
        && node.state.get().dns_name.as_deref() != Some(name)
    {
        node.warn(&format!(
            "the tailnet calls this device {name}, perhaps because its name was taken; \
             rename it at https://login.tailscale.com/admin/machines"
        ));
    }
    let is_down = matches!(status.backend_state, BackendState::NeedsLogin | BackendState::Stopped);
    node.state.update(|state| {
        state.set_status(status);
        if !node.is_managed() {
            state.daemon.login_error = is_down.then_some(NodeError::ExternalDaemonDown);
        }
    });
    Ok(())
}

//! Runs replication: from taking up the role of primary or replica, until the server stops or is replaced.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use tokio_util::sync::CancellationToken;

use super::supervisor::Supervisor;
use crate::network::Network;
use crate::publish::ReplicationBridge;
use crate::store::{Replication, run_blocking};

const RETRY_DELAY: Duration = Duration::from_secs(10);

/// It takes the network so that this is called after the network's settings are checked. A server with
/// unusable settings must not replace a working primary.
pub async fn start(
    replication: &Arc<Replication>,
    network: &Network,
    take_over: bool,
) -> Result<()> {
    let replication = replication.clone();
    let result = run_blocking(move || replication.start(take_over)).await;
    if result.is_err() {
        network.clear_stale_config().await;
    }
    result
}

pub fn spawn_tasks(
    tasks: &Supervisor,
    replication: &Arc<Replication>,
    bridge: &Arc<ReplicationBridge>,
    is_replica: bool,
) {
    let repeat = |name, step: fn(&Replication) -> Duration| {
        tasks.repeat(name, replication, move |replication| {
            if replication.is_replaced() { Duration::MAX } else { step(replication) }
        });
    };
    repeat("bucket sync", sync);
    if !is_replica {
        repeat("bucket backfill", backfill);
        repeat("bucket clean-up", clean_up);
    }
    tasks.spawn("replicated changes", bridge, ReplicationBridge::run_changes);
    tasks.spawn("certificate sharing", bridge, ReplicationBridge::run_certificates);
}

/// Waits for `serving` to end. If another server takes over first, ends it through `stop`, and fails.
pub async fn serve_until_replaced(
    replication: &Arc<Replication>,
    network: &Network,
    serving: impl Future<Output = Result<()>>,
    stop: &CancellationToken,
) -> Result<()> {
    let mut serving = std::pin::pin!(serving);
    let reason = tokio::select! {
        result = &mut serving => return result,
        reason = replication.replaced() => reason,
    };
    network.withdraw(&reason.to_string());
    stop.cancel();
    let replication = replication.clone();
    let (served, resigned) = tokio::join!(serving, run_blocking(move || replication.resign()));
    if let Err(error) = served.and(resigned.map_err(Into::into)) {
        tracing::error!("{error:#}");
    }
    bail!(reason)
}

fn sync(replication: &Replication) -> Duration {
    replication.sync();
    Replication::POLL_INTERVAL
}

fn backfill(replication: &Replication) -> Duration {
    match replication.backfill() {
        Ok(0) => {}
        Ok(deployments) => {
            tracing::warn!(deployments, "all content has been fetched from the bucket");
        }
        Err(error) => {
            tracing::error!(%error, "cannot fetch all content from the bucket yet");
            return RETRY_DELAY;
        }
    }
    Replication::POLL_INTERVAL
}

fn clean_up(replication: &Replication) -> Duration {
    let Err(error) = replication.clean_up() else { return Replication::POLL_INTERVAL };
    tracing::error!(error = format!("{error:#}"), "cannot clean up the bucket yet");
    RETRY_DELAY
}

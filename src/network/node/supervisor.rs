//! Keeps a node's daemon available: restarts a managed daemon that dies, and reconnects to an
//! external one.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::state::{DaemonState, NodeError};
use super::{DaemonKind, ManagedDaemon, Node, controller};
use crate::network::backoff::Backoff;

/// Runs until `finished`. `forward` is called for each run of the daemon, and must keep the daemon
/// configured to forward connections to `port`.
pub async fn supervise<F>(
    node: &Node,
    port: u16,
    finished: &CancellationToken,
    forward: impl Fn() -> F,
) where
    F: Future<Output = anyhow::Result<Infallible>>,
{
    let max_delay = Duration::from_secs(if node.is_managed() { 60 } else { 4 });
    let mut backoff = Backoff::new(Duration::from_millis(250), max_delay);
    loop {
        let started = Instant::now();
        let controller = Box::pin(controller::run(node, forward()));
        let error = match &node.daemon {
            DaemonKind::Managed(managed) => {
                let outcome = run_managed(node, managed, port, finished, controller).await;
                outcome.err().map(|error| NodeError::DaemonFailed(format!("{error:#}")))
            }
            DaemonKind::External(socket) => {
                let outcome = finished.run_until_cancelled(controller).await;
                reset_daemon_state(node);
                outcome.map(|Err(error)| {
                    NodeError::DaemonUnreachable(socket.clone(), format!("{error:#}"))
                })
            }
        };
        let Some(error) = error else { return };
        node.fail(error);
        if started.elapsed() > Duration::from_mins(1) {
            backoff.reset();
        }
        if finished.run_until_cancelled(sleep(backoff.next_delay())).await.is_none() {
            return;
        }
    }
}

async fn run_managed(
    node: &Node,
    managed: &ManagedDaemon,
    port: u16,
    finished: &CancellationToken,
    controller: impl Future<Output = anyhow::Result<Infallible>>,
) -> anyhow::Result<()> {
    let ManagedDaemon { launcher, folder, socket } = managed;
    let mut daemon = launcher.start(&node.name, folder, socket, port).await?;
    let outcome = tokio::select! {
        () = finished.cancelled() => Ok(()),
        error = daemon.wait_for_exit() => Err(error),
        // Our calls fail just before a dying daemon exits, and its last log line is the better error.
        Err(error) = controller => {
            Err(timeout(Duration::from_secs(1), daemon.wait_for_exit()).await.unwrap_or(error))
        }
    };
    reset_daemon_state(node);
    daemon.terminate().await;
    outcome
}

fn reset_daemon_state(node: &Node) {
    node.state.update(|state| state.daemon = DaemonState::default());
}

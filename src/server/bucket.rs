//! A server's dealings with its bucket, from taking up its role to losing it. Without one, they do nothing.

use std::sync::Arc;

use anyhow::{Result, bail};
use tokio_util::sync::CancellationToken;

use crate::config::ServerSettings;
use crate::network::Network;
use crate::publish::Publisher;
use crate::store::Store;

/// `network` is made first, so that a server with unusable settings replaces no primary.
pub async fn join(store: &Arc<Store>, network: &Network, take_over: bool) -> Result<()> {
    let outcome = store.run(move |store| store.join_bucket(take_over)).await;
    if outcome.is_err() {
        network.clear_stale_config().await;
    }
    outcome
}

pub fn keep_up(settings: &ServerSettings, store: &Arc<Store>, publisher: &Arc<Publisher>) {
    if settings.bucket.is_some() {
        store.keep_up_with_bucket();
        tokio::spawn(publisher.clone().keep_following());
        tokio::spawn(publisher.clone().keep_sharing_certificates());
    }
}

/// Waits for `serving` to end. If another server takes over first, ends it through `stop`, and fails.
pub async fn serve_until_replaced(
    store: &Arc<Store>,
    network: &Network,
    serving: impl Future<Output = Result<()>>,
    stop: &CancellationToken,
) -> Result<()> {
    let mut serving = std::pin::pin!(serving);
    let reason = tokio::select! {
        outcome = &mut serving => return outcome,
        reason = store.replaced() => reason,
    };
    network.withdraw(&reason.to_string());
    stop.cancel();
    let (served, resigned) = tokio::join!(serving, store.run(Store::resign));
    if let Err(error) = served.and(resigned.map_err(Into::into)) {
        tracing::error!("{error:#}");
    }
    bail!(reason)
}

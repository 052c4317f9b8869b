//! The server: wires the parts together, and runs until it is told to stop.

mod bucket;
mod grants_watcher;
mod hosts;
mod logs;

use std::sync::Arc;

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use self::hosts::Hosts;
pub use self::logs::start_logging;
use crate::access::Checker;
use crate::activity::{Analytics, Metrics};
use crate::config::Settings;
use crate::control::ControlState;
use crate::gateway::{self, Gateway};
use crate::import::Predecessor;
use crate::network::Network;
use crate::publish::Publisher;
use crate::site::Sites;
use crate::store::{self, Credentials, Store};
use crate::upstream::WebhookSender;

pub async fn run(settings: Settings, take_over: bool) -> Result<()> {
    let settings = Arc::new(settings);
    let is_replica = settings.server.is_replica();
    let predecessor = Predecessor::find(&settings).filter(|_| !is_replica);
    predecessor.as_ref().map_or(Ok(()), Predecessor::ensure_stopped)?;

    let checker = Arc::new(Checker::new(
        &settings.tailscale.capability,
        settings.server.public_sites.clone(),
    ));
    let store = Arc::new(open_store(&settings, checker.clone())?);
    let grants_file = settings.server.grants_file.as_deref();
    let grants =
        grants_file.map(|path| grants_watcher::load_and_watch(path, &store)).transpose()?;
    if let Some(predecessor) = predecessor {
        predecessor.take_over(&store).await?;
    }
    let network = Network::new(&settings, checker.clone()).await?;
    bucket::join(&store, &network, take_over).await?;
    // Until here a signal ends the process at once, which an import or an upload can bear.
    let stop = stop_on_signal()?;
    tokio::spawn(store.clone().keep_sweeping());

    let metrics = Arc::new(Metrics::new()?);
    let analytics = Arc::new(Analytics::open(&settings.server, store.clone(), metrics.clone())?);
    tokio::spawn(analytics.clone().keep_writing());
    let webhooks = Arc::new(WebhookSender::new(&settings.server, store.clone()));
    tokio::spawn(webhooks.clone().keep_sending());
    let publisher = Arc::new(Publisher::new(
        settings.clone(),
        checker.clone(),
        store.clone(),
        network.clone(),
        metrics.clone(),
        analytics.clone(),
    ));
    if !is_replica {
        tokio::spawn(publisher.clone().keep_expiring_previews());
    }
    bucket::keep_up(&settings.server, &store, &publisher);
    let credentials = Arc::new(Credentials::new(store.clone(), &settings.tailscale.state_dir));
    let gateway = Gateway::new(
        checker.clone(),
        store.clone(),
        credentials.clone(),
        publisher.clone(),
        network.clone(),
    );
    let sites = Sites::new(
        store.clone(),
        checker.clone(),
        metrics.clone(),
        analytics.clone(),
        network.clone(),
    );
    let control = ControlState {
        settings,
        checker,
        grants,
        credentials,
        gateway_openapi: gateway::openapi(),
        store: store.clone(),
        publisher,
        network: network.clone(),
        metrics,
        analytics: analytics.clone(),
        webhooks,
    };
    let hosts = Hosts::new(sites, control, gateway);
    let serving = Box::pin(network.run(Arc::new(hosts), stop.clone()));
    let outcome = bucket::serve_until_replaced(&store, &network, serving, &stop).await;
    analytics.flush();
    outcome
}

fn open_store(settings: &Settings, checker: Arc<Checker>) -> Result<Store> {
    Store::open(store::Options {
        data_dir: settings.server.data_dir.clone(),
        cache_bytes: settings.server.cache_bytes(),
        max_sites: settings.server.max_sites,
        max_deployments: settings.server.max_deployments,
        max_previews: settings.server.max_previews,
        defaults: settings.defaults.clone(),
        checker,
        bucket: settings.server.bucket.clone(),
    })
}

/// The first signal lets requests finish. A second ends the process at once, which loses nothing acknowledged.
fn stop_on_signal() -> Result<CancellationToken> {
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let stop = CancellationToken::new();
    let trigger = stop.clone();
    tokio::spawn(async move {
        loop {
            tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
            if trigger.is_cancelled() {
                std::process::exit(1);
            }
            trigger.cancel();
        }
    });
    Ok(stop)
}

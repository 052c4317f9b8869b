//! Connects replication and the network: changes from the bucket open and close addresses, and the
//! network's certificates go to the bucket.

use std::sync::Arc;

use parking_lot::Mutex;

use super::Addresses;
use crate::activity::Activity;
use crate::network::Network;
use crate::store::{ReplicatedChanges, Replication, run_blocking};

pub struct ReplicationBridge {
    replication: Arc<Replication>,
    addresses: Arc<Addresses>,
    network: Network,
    activity: Activity,
    /// Held from taking changes until they are applied, which keeps them in order.
    applying: Mutex<()>,
}

impl ReplicationBridge {
    pub(super) fn new(
        replication: Arc<Replication>,
        addresses: Arc<Addresses>,
        network: Network,
        activity: Activity,
    ) -> Self {
        Self { replication, addresses, network, activity, applying: Mutex::new(()) }
    }

    /// Runs for as long as the server does. A replica gets all its changes this way, and a primary those
    /// whose commit was in doubt.
    pub async fn run_changes(self: Arc<Self>) {
        loop {
            self.replication.changed().await;
            let this = self.clone();
            run_blocking(move || this.apply_changes()).await;
        }
    }

    /// Queues each new certificate for the replicas, for as long as the server runs.
    pub async fn run_certificates(self: Arc<Self>) {
        let mut certificates = self.network.export_certificates();
        while let Some((name, pem)) = certificates.recv().await {
            self.replication.share_certificate(&name, &pem);
        }
        // The channel is closed in a mode that shares no certificates.
        std::future::pending::<()>().await;
    }

    /// A replica can serve a new site only once it has the certificate. Returns a warning if that cannot be
    /// sent now.
    pub(super) async fn flush(&self) -> Option<String> {
        let replication = self.replication.clone();
        run_blocking(move || replication.flush()).await.err()?;
        Some("the bucket is not answering, so replicas may not be able to serve this yet".into())
    }

    pub(super) fn apply_changes(&self) {
        let _in_order = self.applying.lock();
        let ReplicatedChanges { sites, deleted, certificates } = self.replication.take_changes();
        for (name, pem) in &certificates {
            if let Err(error) = self.network.import_certificate(name, pem) {
                tracing::error!("{error:#}");
            }
        }
        for site in &sites {
            let exists = self.addresses.update(site);
            if deleted.contains(site) || !exists {
                self.activity.remove_site(site);
            }
        }
    }
}

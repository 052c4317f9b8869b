//! Keeping this server in line with what happens in the bucket, and the bucket with its certificates.

use std::sync::Arc;

use super::Publisher;
use crate::store::{News, Store};

impl Publisher {
    /// Changes come this way on a replica, and on a primary when one that was in doubt has taken effect.
    pub async fn keep_following(self: Arc<Self>) {
        loop {
            self.store.news_arrived().await;
            let this = self.clone();
            self.store.run(move |_| this.follow()).await;
        }
    }

    pub async fn keep_sharing_certificates(self: Arc<Self>) {
        let mut certificates = self.network.export_certificates();
        while let Some((name, pem)) = certificates.recv().await {
            self.store.share_certificate(&name, &pem);
        }
    }

    /// A replica can stand in for a new site only with its certificate. Returns a warning if it cannot yet.
    pub(super) async fn finish_sharing(&self) -> Option<String> {
        self.settings.server.bucket.as_ref()?;
        self.store.run(Store::finish_sharing).await.err()?;
        Some("the bucket is not answering, so replicas may not be able to serve this yet".into())
    }

    pub(super) fn follow(&self) {
        let _in_order = self.following.lock();
        let News { sites, deleted, certificates } = self.store.take_news();
        for (name, pem) in &certificates {
            if let Err(error) = self.network.import_certificate(name, pem) {
                tracing::error!("{error:#}");
            }
        }
        for site in &sites {
            self.align_network(site);
            if deleted.contains(site) || self.store.live(site).is_none() {
                self.forget(site);
            }
        }
    }
}

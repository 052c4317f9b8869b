//! Create, deploy, activate, delete: each changes the store, and then brings the network into line.

mod deploy;
mod error;
mod following;
mod incremental;
mod needs;
mod previews;
mod receive;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::Semaphore;

pub use deploy::Upload;
pub use error::PublishError;
pub use needs::unmet_needs;

use crate::access::{AdminPermit, Checker, DeployPermit};
use crate::activity::{Analytics, Metrics};
use crate::config::Settings;
use crate::names::{PreviewName, SiteName};
use crate::network::Network;
use crate::store::{DeploymentId, DeploymentRecord, Store};

/// A first certificate can take a minute, which is longer than a deploy should hang.
const ADDRESS_WAIT: Duration = Duration::from_secs(10);

const MAX_UPLOADS_AT_ONCE: usize = 64;

/// Receiving costs little memory, but unpacking holds a list of files and a decompression window.
const UNPACKED_AT_ONCE: usize = 4;

pub struct Publisher {
    settings: Arc<Settings>,
    checker: Arc<Checker>,
    store: Arc<Store>,
    network: Network,
    metrics: Arc<Metrics>,
    analytics: Arc<Analytics>,
    uploads: Arc<Semaphore>,
    unpackers: Arc<Semaphore>,
    /// Incremental uploads between their two requests, by site and id.
    waiting: Mutex<HashMap<(SiteName, String), incremental::Waiting>>,
    /// Until when a site's kept deployments must be reachable.
    looks: Mutex<HashMap<SiteName, Instant>>,
    /// Held from reading a site's state until the network has it, so that an older state cannot win.
    aligning: Mutex<()>,
    /// Held from taking the bucket's news until it has been acted on.
    following: Mutex<()>,
}

/// The outcome of a change that visitors may notice.
pub struct Published<T> {
    pub subject: T,
    /// Ends in `/`.
    pub url: String,
    pub warnings: Vec<String>,
}

impl Publisher {
    /// Also opens the address of every stored site.
    pub fn new(
        settings: Arc<Settings>,
        checker: Arc<Checker>,
        store: Arc<Store>,
        network: Network,
        metrics: Arc<Metrics>,
        analytics: Arc<Analytics>,
    ) -> Self {
        let publisher = Self {
            settings,
            checker,
            store,
            network,
            metrics,
            analytics,
            uploads: Arc::new(Semaphore::new(MAX_UPLOADS_AT_ONCE)),
            unpackers: Arc::new(Semaphore::new(UNPACKED_AT_ONCE)),
            waiting: Mutex::default(),
            looks: Mutex::default(),
            aligning: Mutex::new(()),
            following: Mutex::new(()),
        };
        for site in publisher.store.live_sites() {
            if site == publisher.settings.tailscale.hostname {
                tracing::warn!(
                    "the site {site} has the control plane's name, and on a tailnet only one of them can; \
                     change tailscale.hostname, or delete the site"
                );
            }
            publisher.align_network(&site);
        }
        publisher.follow();
        publisher
    }

    pub async fn create_site(
        self: &Arc<Self>,
        permit: AdminPermit,
    ) -> Result<Published<()>, PublishError> {
        let site = permit.site().clone();
        self.check_new_name(&site)?;
        self.publish(&site, None, move |this| Ok(this.store.create_site(&permit)?)).await
    }

    pub async fn activate(
        self: &Arc<Self>,
        permit: DeployPermit,
        id: DeploymentId,
    ) -> Result<Published<DeploymentRecord>, PublishError> {
        let site = permit.site().clone();
        let url = self.url_of(&site);
        self.publish(&site, None, move |this| Ok(this.store.activate(&permit, &id, &url)?)).await
    }

    /// Goes back to the deployment that was live before.
    pub async fn roll_back(
        self: &Arc<Self>,
        permit: DeployPermit,
    ) -> Result<Published<DeploymentRecord>, PublishError> {
        let site = permit.site().clone();
        let url = self.url_of(&site);
        self.publish(&site, None, move |this| Ok(this.store.roll_back(&permit, &url)?)).await
    }

    pub async fn delete_deployment(
        self: &Arc<Self>,
        permit: DeployPermit,
        id: DeploymentId,
    ) -> Result<(), PublishError> {
        let site = permit.site().clone();
        self.change(site, move |this| Ok(this.store.delete_deployment(&permit, &id)?)).await
    }

    /// Returns how many went.
    pub async fn delete_inactive(
        self: &Arc<Self>,
        permit: DeployPermit,
    ) -> Result<usize, PublishError> {
        let site = permit.site().clone();
        self.change(site, move |this| Ok(this.store.delete_inactive(&permit)?)).await
    }

    pub async fn delete_site(self: &Arc<Self>, permit: AdminPermit) -> Result<(), PublishError> {
        self.change(permit.site().clone(), move |this| {
            this.store.delete_site(&permit)?;
            this.forget(permit.site());
            Ok(())
        })
        .await
    }

    /// The change and its effect on the network are one piece of work, which a client that hangs up
    /// cannot cut in two.
    async fn change<T: Send + 'static>(
        self: &Arc<Self>,
        site: SiteName,
        change: impl FnOnce(&Self) -> Result<T, PublishError> + Send + 'static,
    ) -> Result<T, PublishError> {
        let this = self.clone();
        let work = move |_: &Store| {
            let outcome = change(&this)?;
            // The store has first taken up any change that was in doubt, such as a namesake's deletion.
            this.follow();
            this.align_network(&site);
            Ok(outcome)
        };
        self.store.run(work).await
    }

    /// Makes a change, then waits for the address of the site or of its preview.
    async fn publish<T: Send + 'static>(
        self: &Arc<Self>,
        site: &SiteName,
        preview: Option<PreviewName>,
        change: impl FnOnce(&Self) -> Result<T, PublishError> + Send + 'static,
    ) -> Result<Published<T>, PublishError> {
        let was_public = self.store.is_public(site);
        let subject = self.change(site.clone(), change).await?;

        let address = match preview {
            Some(name) => self.network.wait_for_preview(site, name.as_str(), ADDRESS_WAIT).await,
            None => self.network.wait_until_ready(site, ADDRESS_WAIT).await,
        };
        let mut warnings = Vec::new();
        if self.store.is_public(site) && !was_public {
            warnings.push(format!(
                "{site} is now public: anyone {} can read it",
                self.network.public_audience()
            ));
        }
        warnings.extend(
            address
                .problem
                .map(|problem| format!("the site's address is not ready yet: {problem}")),
        );
        warnings.extend(address.funnel_problem);
        warnings.extend(self.finish_sharing().await);
        Ok(Published { subject, url: address.url.unwrap_or_default(), warnings })
    }

    /// Empty until the network knows the tailnet's name.
    fn url_of(&self, site: &SiteName) -> String {
        self.network.address(site).url.unwrap_or_default()
    }

    fn align_network(&self, site: &SiteName) {
        let _in_order = self.aligning.lock();
        match self.store.live(site) {
            Some(_) => self.network.open(site, self.store.is_public(site)),
            None => self.network.close(site),
        }
        self.align_previews(site);
    }

    /// Drops what is kept of a deleted site outside the store.
    fn forget(&self, site: &SiteName) {
        self.metrics.forget(site);
        self.analytics.forget(site);
    }

    fn check_new_name(&self, site: &SiteName) -> Result<(), PublishError> {
        const LONGEST_HOST_NAME: usize = 253;
        let suffix = self.network.dns_suffix().unwrap_or_default();
        let objection = if *site == self.settings.tailscale.hostname {
            "it is the name of the control plane"
        } else if site.as_str().contains("--") {
            "two hyphens in a row are reserved for previews"
        } else if site.as_str().len() + 1 + suffix.len() > LONGEST_HOST_NAME {
            "with the tailnet's suffix it is longer than 253 characters"
        } else {
            return Ok(());
        };
        Err(PublishError::UnusableName(objection))
    }
}

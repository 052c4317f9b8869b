//! Changes sites. Each change is committed to the store, and then the network is updated to match.
//!
//! The [`Deployer`] takes uploads. The [`Publisher`] does everything else, and commits for the deployer.

mod addresses;
mod check;
mod deploy;
mod error;
mod operator_checks;
mod pending;
mod receive;
mod replicated;

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use self::addresses::Addresses;
pub use self::deploy::{Deployer, MissingContent, Upload};
pub use self::error::PublishError;
pub use self::operator_checks::check_sites;
pub use self::replicated::ReplicationBridge;
use crate::access::{AdminPermit, DeployPermit, SystemPermit};
use crate::activity::Activity;
use crate::config::Settings;
use crate::names::{DeploymentId, PreviewName, SiteName};
use crate::network::{Address, Network};
use crate::store::{Catalog, DeploymentRecord, Store, StoreError, run_blocking};

/// How long a change waits for its address. A first certificate can take a minute, which is longer than a
/// deploy should hang.
const ADDRESS_TIMEOUT: Duration = Duration::from_secs(10);

const EXPIRY_INTERVAL: Duration = Duration::from_mins(1);

pub struct Publisher {
    store: Arc<Store>,
    network: Network,
    activity: Activity,
    addresses: Arc<Addresses>,
    /// `None` without a bucket.
    bridge: Option<Arc<ReplicationBridge>>,
}

/// The result of a change that visitors may notice.
pub struct Published<T> {
    pub subject: T,
    /// Ends in `/`.
    pub url: String,
    pub warnings: Vec<String>,
}

impl Publisher {
    /// Also opens the address of every stored site.
    pub fn new(
        system: SystemPermit,
        settings: &Settings,
        store: Arc<Store>,
        network: Network,
        activity: Activity,
    ) -> Self {
        let addresses = Arc::new(Addresses::new(settings, store.clone(), network.clone()));
        addresses.open_all(system);
        let bridge = store.replication(system).map(|replication| {
            let (replication, addresses) = (replication.clone(), addresses.clone());
            ReplicationBridge::new(replication, addresses, network.clone(), activity.clone())
        });
        bridge.iter().for_each(ReplicationBridge::apply_changes);
        Self { store, network, activity, addresses, bridge: bridge.map(Arc::new) }
    }

    /// `None` without a bucket.
    pub fn replication_bridge(&self) -> Option<&Arc<ReplicationBridge>> {
        self.bridge.as_ref()
    }

    pub async fn create_site(
        self: &Arc<Self>,
        permit: AdminPermit,
    ) -> Result<Published<()>, PublishError> {
        let site = permit.site().clone();
        self.addresses.check_new_name(&site)?;
        self.publish(&site, None, move |catalog| Ok(catalog.administer(&permit).create()?)).await
    }

    pub async fn activate(
        self: &Arc<Self>,
        permit: DeployPermit,
        id: DeploymentId,
    ) -> Result<Published<DeploymentRecord>, PublishError> {
        let site = permit.site().clone();
        let url = self.addresses.site_url(&site);
        self.publish(&site, None, move |catalog| Ok(catalog.edit(&permit).activate(&id, &url)?))
            .await
    }

    pub async fn roll_back(
        self: &Arc<Self>,
        permit: DeployPermit,
    ) -> Result<Published<DeploymentRecord>, PublishError> {
        let site = permit.site().clone();
        let url = self.addresses.site_url(&site);
        self.publish(&site, None, move |catalog| Ok(catalog.edit(&permit).roll_back(&url)?)).await
    }

    pub async fn delete_deployment(
        self: &Arc<Self>,
        permit: DeployPermit,
        id: DeploymentId,
    ) -> Result<(), PublishError> {
        let site = permit.site().clone();
        self.change(site, move |catalog| Ok(catalog.edit(&permit).delete_deployment(&id)?)).await
    }

    /// Deletes every deployment but the live one, and returns how many that were.
    pub async fn delete_inactive(
        self: &Arc<Self>,
        permit: DeployPermit,
    ) -> Result<usize, PublishError> {
        let site = permit.site().clone();
        self.change(site, move |catalog| Ok(catalog.edit(&permit).delete_inactive()?)).await
    }

    pub async fn delete_site(self: &Arc<Self>, permit: AdminPermit) -> Result<(), PublishError> {
        let activity = self.activity.clone();
        self.change(permit.site().clone(), move |catalog| {
            catalog.administer(&permit).delete()?;
            activity.remove_site(permit.site());
            Ok(())
        })
        .await
    }

    /// Returns the address at which the caller can see a kept deployment, which need not be a preview.
    pub async fn open_deployment(
        self: &Arc<Self>,
        permit: DeployPermit,
        id: DeploymentId,
    ) -> Result<Address, PublishError> {
        let (site, label) = (permit.site(), id.as_str());
        PreviewName::new(label, site)?;
        self.addresses.preview_url(site, label)?;
        let view = self.store.catalog.open_preview(&permit, Some(&permit), label).await?;
        view.ok_or(StoreError::NoSuchDeployment)?;
        let (addresses, leased) = (self.addresses.clone(), site.clone());
        run_blocking(move || addresses.lease_previews(&leased)).await;
        Ok(self.network.wait_for_preview(site, label, ADDRESS_TIMEOUT).await)
    }

    /// Frees the content and the addresses of expired previews, for as long as the server runs. An expired
    /// preview is not served even before that.
    pub async fn run_preview_expiry(self: Arc<Self>, system: SystemPermit) {
        loop {
            let this = self.clone();
            if let Err(error) = run_blocking(move || this.expire_previews(system)).await {
                tracing::error!(%error, "cannot remove expired previews");
            }
            tokio::time::sleep(EXPIRY_INTERVAL).await;
        }
    }

    fn expire_previews(&self, system: SystemPermit) -> Result<(), StoreError> {
        for site in self.store.catalog.expire_previews(system, Timestamp::now())? {
            self.addresses.update(&site);
        }
        self.addresses.expire_leases();
        Ok(())
    }

    /// Commits a change and updates the network. Both happen even if the client disconnects.
    async fn change<T: Send + 'static>(
        self: &Arc<Self>,
        site: SiteName,
        commit: impl FnOnce(&Catalog) -> Result<T, PublishError> + Send + 'static,
    ) -> Result<T, PublishError> {
        let this = self.clone();
        run_blocking(move || {
            let result = commit(&this.store.catalog)?;
            // The commit may first have applied an earlier one that was in doubt.
            this.bridge.iter().for_each(|bridge| bridge.apply_changes());
            this.addresses.update(&site);
            Ok(result)
        })
        .await
    }

    /// Like [`Self::change`], and then waits for the address of the site or of its preview.
    async fn publish<T: Send + 'static>(
        self: &Arc<Self>,
        site: &SiteName,
        preview: Option<PreviewName>,
        commit: impl FnOnce(&Catalog) -> Result<T, PublishError> + Send + 'static,
    ) -> Result<Published<T>, PublishError> {
        let was_public = self.store.catalog.is_public(site);
        let subject = self.change(site.clone(), commit).await?;

        let address = match preview {
            Some(name) => self.network.wait_for_preview(site, name.as_str(), ADDRESS_TIMEOUT).await,
            None => self.network.wait_until_ready(site, ADDRESS_TIMEOUT).await,
        };
        let mut warnings = Vec::new();
        if self.store.catalog.is_public(site) && !was_public {
            let audience = self.network.public_audience();
            warnings.push(format!("{site} is now public: anyone {audience} can read it"));
        }
        if let Some(problem) = address.problem {
            warnings.push(format!("the site's address is not ready yet: {problem}"));
        }
        warnings.extend(address.funnel_problem);
        if let Some(bridge) = &self.bridge {
            warnings.extend(bridge.flush().await);
        }
        Ok(Published { subject, url: address.url.unwrap_or_default(), warnings })
    }
}

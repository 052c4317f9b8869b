//! The life of previews: when they expire, and when a site needs an address for them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};

use super::{ADDRESS_WAIT, PublishError, Publisher};
use crate::access::DeployPermit;
use crate::names::{PreviewName, SHARED_PREVIEW, SiteName};
use crate::network::Address;
use crate::store::{DeploymentId, Preview, Store, StoreError};

/// How long the address for previews stays open after someone asks to see a kept deployment.
const LOOK: Duration = Duration::from_hours(1);

impl Publisher {
    /// Where the caller can see a kept deployment, which need not be a preview.
    pub async fn open_deployment(
        self: &Arc<Self>,
        permit: DeployPermit,
        id: DeploymentId,
    ) -> Result<Address, PublishError> {
        let (site, label) = (permit.site().clone(), id.to_string());
        PreviewName::new(&label, &site)?;
        self.preview_url(&site, &label)?;
        let this = self.clone();
        let open = move |store: &Store| {
            let shown = store.show(&permit, Some(&permit), &id.to_string(), Timestamp::now())?;
            shown.ok_or(StoreError::NoSuchDeployment)?;
            this.looks.lock().insert(permit.site().clone(), Instant::now() + LOOK);
            this.align_network(permit.site());
            Ok::<_, StoreError>(())
        };
        self.store.run(open).await?;
        Ok(self.network.wait_for_preview(&site, &label, ADDRESS_WAIT).await)
    }

    /// An expired preview is never shown. This frees its content and its address.
    pub async fn keep_expiring_previews(self: Arc<Self>) {
        loop {
            let this = self.clone();
            if let Err(error) = self.store.run(move |_| this.expire()).await {
                tracing::error!(%error, "cannot remove expired previews");
            }
            tokio::time::sleep(Duration::from_mins(1)).await;
        }
    }

    pub(super) fn preview_from_now(&self, name: PreviewName) -> Preview {
        let days = self.settings.server.preview_days;
        let lifetime = SignedDuration::from_hours(24 * i64::from(days));
        Preview {
            name,
            expires_at: Timestamp::now().checked_add(lifetime).ok().filter(|_| days > 0),
        }
    }

    /// Refuses an address at which visitors would get another site.
    pub(super) fn preview_url(&self, site: &SiteName, label: &str) -> Result<String, PublishError> {
        let url = self.network.preview_address(site, label).url.unwrap_or_default();
        let mut namesakes =
            [label, SHARED_PREVIEW].into_iter().filter_map(|label| self.namesake(site, label));
        match namesakes.find(|other| url.starts_with(&self.url_of(other))) {
            Some(other) => Err(PublishError::AddressTaken(other)),
            None => Ok(url),
        }
    }

    pub(super) fn align_previews(&self, site: &SiteName) {
        if self.namesake(site, SHARED_PREVIEW).is_none() {
            self.network.set_previews_open(site, self.has_something_to_preview(site));
        }
    }

    /// A site named `LABEL--SITE`, which only an import can bring.
    fn namesake(&self, site: &SiteName, label: &str) -> Option<SiteName> {
        site.with_label(label).filter(|name| self.store.live(name).is_some())
    }

    fn has_something_to_preview(&self, site: &SiteName) -> bool {
        let live = self.store.live(site);
        live.is_some_and(|live| live.has_previews() || self.looks.lock().contains_key(site))
    }

    fn expire(&self) -> Result<(), StoreError> {
        let mut sites = self.store.expire_previews(Timestamp::now())?;
        let now = Instant::now();
        sites.extend(self.looks.lock().extract_if(|_, end| *end <= now).map(|(site, _)| site));
        for site in &sites {
            self.align_network(site);
        }
        Ok(())
    }
}

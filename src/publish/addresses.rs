//! Keeps the network's addresses in step with the stored sites and their previews.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::PublishError;
use crate::access::SystemPermit;
use crate::config::Settings;
use crate::names::{SHARED_PREVIEW, SiteName};
use crate::network::Network;
use crate::store::Store;

const LEASE_DURATION: Duration = Duration::from_hours(1);
const MAX_HOST_NAME_LENGTH: usize = 253;

pub struct Addresses {
    store: Arc<Store>,
    network: Network,
    control_plane: SiteName,
    /// Someone has asked to see a kept deployment, so the site needs its preview address until this time.
    preview_leases: Mutex<HashMap<SiteName, Instant>>,
    /// Held from reading a site's state until the network has it, so that an older state cannot win.
    updating: Mutex<()>,
}

impl Addresses {
    pub fn new(settings: &Settings, store: Arc<Store>, network: Network) -> Self {
        Self {
            store,
            network,
            control_plane: settings.tailscale.hostname.clone(),
            preview_leases: Mutex::default(),
            updating: Mutex::new(()),
        }
    }

    pub fn open_all(&self, system: SystemPermit) {
        for site in self.store.catalog.all_site_names(system) {
            if site == self.control_plane {
                tracing::warn!(
                    "the site {site} has the control plane's name, and on a tailnet only one of them can; \
                     change tailscale.hostname, or delete the site"
                );
            }
            self.update(&site);
        }
    }

    /// Opens or closes the addresses of `site`, to match the store. Returns whether the site exists.
    pub fn update(&self, site: &SiteName) -> bool {
        let _in_order = self.updating.lock();
        let live = self.store.catalog.site(site);
        match &live {
            Some(live) => self.network.open(site, live.is_public()),
            None => self.network.close(site),
        }
        if self.conflicting_site(site, SHARED_PREVIEW).is_none() {
            let is_needed = live.as_ref().is_some_and(|live| {
                live.has_previews() || self.preview_leases.lock().contains_key(site)
            });
            self.network.set_previews_open(site, is_needed);
        }
        live.is_some()
    }

    /// Keeps the site's preview address open for an hour, even if it has no previews.
    pub fn lease_previews(&self, site: &SiteName) {
        self.preview_leases.lock().insert(site.clone(), Instant::now() + LEASE_DURATION);
        self.update(site);
    }

    pub fn expire_leases(&self) {
        let now = Instant::now();
        let expired: Vec<_> = self.preview_leases.lock().extract_if(|_, end| *end <= now).collect();
        for (site, _) in expired {
            self.update(&site);
        }
    }

    /// Empty until the network knows the tailnet's name.
    pub fn site_url(&self, site: &SiteName) -> String {
        self.network.address(site).url.unwrap_or_default()
    }

    /// `None` until the network knows the tailnet's name.
    pub fn site_host(&self, site: &SiteName) -> Option<String> {
        self.network.dns_suffix().map(|suffix| format!("{site}.{suffix}"))
    }

    /// Fails if visitors would get another site at that address.
    pub fn preview_url(&self, site: &SiteName, label: &str) -> Result<String, PublishError> {
        let url = self.network.preview_address(site, label).url.unwrap_or_default();
        let mut conflicts = [label, SHARED_PREVIEW]
            .into_iter()
            .filter_map(|label| self.conflicting_site(site, label));
        match conflicts.find(|other| url.starts_with(&self.site_url(other))) {
            Some(other) => Err(PublishError::AddressTaken(other)),
            None => Ok(url),
        }
    }

    pub fn check_new_name(&self, site: &SiteName) -> Result<(), PublishError> {
        let suffix = self.network.dns_suffix().unwrap_or_default();
        let reason = if *site == self.control_plane {
            "it is the name of the control plane"
        } else if site.as_str().contains("--") {
            "two hyphens in a row are reserved for previews"
        } else if site.as_str().len() + 1 + suffix.len() > MAX_HOST_NAME_LENGTH {
            "with the tailnet's suffix it is longer than 253 characters"
        } else {
            return Ok(());
        };
        Err(PublishError::UnusableName(reason))
    }

    /// A site named `LABEL--SITE`. Only an import can create one.
    fn conflicting_site(&self, site: &SiteName, label: &str) -> Option<SiteName> {
        site.with_label(label).filter(|name| self.store.catalog.site(name).is_some())
    }
}

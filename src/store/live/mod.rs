//! What visitors see: an immutable snapshot of each site, replaced whole at every change.

mod deployment;
mod site;

use std::collections::HashSet;
use std::sync::{Arc, Weak};

use arc_swap::ArcSwap;
use hashbrown::HashMap;
use jiff::Timestamp;
use parking_lot::{Mutex, RwLock};
use quick_cache::sync::Cache;
use rusqlite::Connection;

pub use self::deployment::{Deployment, LoadedDeployment, read_config_files, read_manifest};
pub use self::site::LiveSite;
use crate::access::PublicSites;
use crate::names::{DeploymentId, SiteName};
use crate::routing::SiteSettings;

/// How many deployments that are not live keep their file lists in memory.
const CACHED_PREVIEWS: usize = 16;

/// The operator's settings that apply to every site.
///
/// They change together, and each snapshot keeps the version that it was made with. A mix of two versions
/// could make a site public that is private under both.
#[derive(Debug, Default)]
pub struct SitePolicy {
    pub defaults: SiteSettings,
    pub public_sites: PublicSites,
}

pub struct LiveSites {
    policy: ArcSwap<SitePolicy>,
    /// Locked for writing only during a swap.
    sites: RwLock<HashMap<SiteName, Arc<LiveSite>>>,
    /// Recently previewed deployments, by key.
    previews: Cache<i64, Arc<Deployment>>,
    /// Snapshots that are not in `sites`: replaced ones, and previews. While a request holds one, garbage
    /// collection keeps its content.
    detached: Mutex<Vec<Weak<LiveSite>>>,
}

/// The snapshots that follow a transaction. They are read before it commits, so that nothing can fail
/// between the commit and the swap.
#[must_use]
pub struct PendingSwap {
    policy: Arc<SitePolicy>,
    /// `None` for a deleted site.
    sites: Vec<(SiteName, Option<LiveSite>)>,
}

impl LiveSites {
    pub fn load(database: &Connection, policy: SitePolicy) -> rusqlite::Result<Self> {
        let live = Self {
            policy: ArcSwap::from_pointee(policy),
            sites: RwLock::default(),
            previews: Cache::new(CACHED_PREVIEWS),
            detached: Mutex::default(),
        };
        live.swap(live.prepare_all(database, None)?);
        Ok(live)
    }

    pub fn get(&self, site: &SiteName) -> Option<Arc<LiveSite>> {
        self.sites.read().get(site).cloned()
    }

    /// Sorted.
    pub fn names(&self) -> Vec<SiteName> {
        let mut names: Vec<_> = self.sites.read().keys().cloned().collect();
        names.sort_unstable();
        names
    }

    pub fn count(&self) -> usize {
        self.sites.read().len()
    }

    pub fn policy(&self) -> Arc<SitePolicy> {
        self.policy.load_full()
    }

    /// Reads the next snapshots of `sites`.
    pub fn prepare<'a>(
        &self,
        transaction: &Connection,
        sites: impl IntoIterator<Item = &'a SiteName>,
    ) -> rusqlite::Result<PendingSwap> {
        self.prepare_with(transaction, sites, self.policy())
    }

    /// Reads the next snapshot of every site. A new policy can only be installed this way.
    pub fn prepare_all(
        &self,
        transaction: &Connection,
        new_policy: Option<SitePolicy>,
    ) -> rusqlite::Result<PendingSwap> {
        let mut select = transaction.prepare("SELECT name FROM sites")?;
        let mut names: HashSet<SiteName> =
            select.query_map([], |row| row.get(0))?.collect::<Result<_, _>>()?;
        names.extend(self.names());
        self.prepare_with(transaction, &names, new_policy.map_or_else(|| self.policy(), Arc::new))
    }

    /// Shows the snapshots to visitors. The caller holds the database's writer, which keeps swaps in
    /// commit order.
    pub fn swap(&self, next: PendingSwap) {
        let mut sites = self.sites.write();
        self.policy.store(next.policy);
        let replace = |(name, site): (SiteName, Option<LiveSite>)| match site {
            Some(site) => sites.insert(name, Arc::new(site)),
            None => sites.remove(&name),
        };
        let replaced: Vec<_> = next.sites.into_iter().filter_map(replace).collect();
        drop(sites);
        self.detached.lock().extend(replaced.iter().map(Arc::downgrade));
    }

    /// A snapshot of `site` that serves the deployment which `find` returns, in place of the live one.
    pub fn preview(
        &self,
        site: &SiteName,
        now: Timestamp,
        find: impl FnOnce() -> rusqlite::Result<Option<(i64, DeploymentId)>>,
    ) -> rusqlite::Result<Option<Arc<LiveSite>>> {
        // Held from the lookup until the snapshot is listed, so that the deployment is not collected between.
        let mut detached = self.detached.lock();
        let Some((key, id)) = find()? else { return Ok(None) };
        let policy = self.policy();
        let cached = self.previews.get(&key).filter(|cached| cached.is(key, &policy));
        let deployment = cached.unwrap_or_else(|| {
            let deployment = Arc::new(Deployment::new(key, id, policy.clone()));
            self.previews.insert(key, deployment.clone());
            deployment
        });
        let snapshot = Arc::new(LiveSite::for_preview(site.clone(), policy, deployment, now));
        detached.retain(|snapshot| snapshot.strong_count() > 0);
        detached.push(Arc::downgrade(&snapshot));
        Ok(Some(snapshot))
    }

    /// The keys of the deployments that requests can still read through a detached snapshot.
    pub fn deployments_in_use(&self) -> HashSet<i64> {
        let mut detached = self.detached.lock();
        detached.retain(|snapshot| snapshot.strong_count() > 0);
        let held: Vec<_> = detached.iter().filter_map(Weak::upgrade).collect();
        held.iter().flat_map(|snapshot| snapshot.deployment_keys()).collect()
    }

    fn prepare_with<'a>(
        &self,
        transaction: &Connection,
        sites: impl IntoIterator<Item = &'a SiteName>,
        policy: Arc<SitePolicy>,
    ) -> rusqlite::Result<PendingSwap> {
        let load = |name: &SiteName| {
            let site = LiveSite::load(transaction, name, &policy, self.get(name).as_deref())?;
            Ok((name.clone(), site))
        };
        let sites = sites.into_iter().map(load).collect::<rusqlite::Result<_>>()?;
        Ok(PendingSwap { policy, sites })
    }
}

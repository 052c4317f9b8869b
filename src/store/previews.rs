//! Deployments that are shown without being live: previews by name, and any kept one by its id.

use std::sync::Arc;

use jiff::Timestamp;
use rusqlite::OptionalExtension;

use super::database::Micros;
use super::live::Deployment;
use super::{DeploymentId, LiveSite, Store, StoreError};
use crate::access::{DeployPermit, ViewPermit};
use crate::names::{PreviewName, SiteName};

/// How many deployments that are not live keep their lists of files in memory.
pub(super) const LOADED: usize = 16;

/// What makes a deployment a preview.
#[derive(Clone, Debug)]
pub struct Preview {
    pub name: PreviewName,
    pub expires_at: Option<Timestamp>,
}

impl Store {
    /// A snapshot in which the preview named `label` is the active deployment. With `deployer`, `label` may
    /// also be the id of any kept deployment.
    pub fn show(
        &self,
        viewer: &ViewPermit,
        deployer: Option<&DeployPermit>,
        label: &str,
        now: Timestamp,
    ) -> Result<Option<Arc<LiveSite>>, StoreError> {
        let site = viewer.site();
        let by_id = deployer.is_some_and(|deployer| deployer.site() == site);
        let database = self.database.reader();
        // Held from finding the deployment until the snapshot is on the list, which keeps the sweep off it.
        let mut held = self.retired.lock();
        let found: Option<(i64, DeploymentId)> = database
            .prepare_cached(
                "SELECT key, id FROM deployments
                 WHERE site = ?1 AND (preview = ?2 OR (?3 AND id = ?2))
                   AND failed_reason IS NULL AND (expires_at IS NULL OR expires_at > ?4)
                 ORDER BY preview IS ?2 DESC",
            )?
            .query_row((site, label, by_id, Micros(now)), |row| row.try_into())
            .optional()?;
        let Some((key, id)) = found else { return Ok(None) };

        let fresh = || Ok::<_, StoreError>(Arc::new(Deployment::new(key, site.clone(), id)));
        let snapshot =
            Arc::new(LiveSite::showing(self.shown.get_or_insert_with(&key, fresh)?, now));
        held.retain(|snapshot| snapshot.strong_count() > 0);
        held.push(Arc::downgrade(&snapshot));
        Ok(Some(snapshot))
    }

    /// Returns the sites that lost one.
    pub fn expire_previews(&self, now: Timestamp) -> Result<Vec<SiteName>, StoreError> {
        let expired = "site IS NOT NULL AND expires_at <= ?";
        let select = format!("SELECT DISTINCT site FROM deployments WHERE {expired}");
        if !self.database.reader().prepare_cached(&select)?.exists([Micros(now)])? {
            return Ok(Vec::new());
        }
        let mut writer = self.begin()?;
        let transaction = writer.transaction()?;
        let sites: Vec<SiteName> = transaction
            .prepare_cached(&select)?
            .query_map([Micros(now)], |row| row.get(0))?
            .collect::<Result<_, _>>()?;
        let delete = format!("UPDATE deployments SET site = NULL WHERE {expired}");
        transaction.execute(&delete, [Micros(now)])?;
        let load = |site| {
            LiveSite::load(&transaction, site, &self.defaults.load(), self.live(site).as_deref())
        };
        let next = sites.iter().map(load).collect::<Result<Vec<_>, _>>()?;
        self.commit(transaction)?;
        sites.iter().zip(next).for_each(|(site, next)| self.swap(site, next));
        self.sweep_wanted.notify_one();
        Ok(sites)
    }
}

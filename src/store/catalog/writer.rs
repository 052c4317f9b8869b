//! Commits a change: one transaction, in the bucket first if there is one, and then the swap that shows it
//! to visitors.

use std::sync::Arc;

use jiff::Timestamp;
use parking_lot::MutexGuard;
use rusqlite::{Connection, Transaction};

use super::change::Change;
use super::{CatalogLimits, WebhookQueue};
use crate::access::DeployPermit;
use crate::names::SiteName;
use crate::store::database::Micros;
use crate::store::replication::Committer;
use crate::store::{LocalStorage, StoreError};

pub struct Writer {
    local: LocalStorage,
    committer: Option<Arc<Committer>>,
    webhook_queue: Arc<WebhookQueue>,
    limits: CatalogLimits,
}

impl Writer {
    pub fn new(
        local: LocalStorage,
        committer: Option<Arc<Committer>>,
        webhook_queue: Arc<WebhookQueue>,
        limits: CatalogLimits,
    ) -> Self {
        Self { local, committer, webhook_queue, limits }
    }

    /// Changes the permit's site. All of `edit` takes effect, durably, or none of it.
    pub fn change_site<T>(
        &self,
        permit: &DeployPermit,
        edit: impl FnOnce(&Change) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let site = permit.site();
        let result = self.change_sites(|transaction| {
            let change = Change {
                transaction,
                site,
                before: self.local.live.get(site),
                author: permit.holder(),
                now: Micros(Timestamp::now()),
                policy: self.local.live.policy(),
                limits: self.limits,
            };
            Ok((edit(&change)?, vec![site.clone()]))
        })?;
        self.webhook_queue.notify();
        Ok(result)
    }

    /// Commits a transaction that changes no site.
    pub fn commit(
        &self,
        edit: impl FnOnce(&Connection) -> Result<(), StoreError>,
    ) -> Result<(), StoreError> {
        self.change_sites(|transaction| Ok((edit(transaction)?, Vec::new())))
    }

    /// `edit` returns its result and the sites that it changed.
    pub fn change_sites<T>(
        &self,
        edit: impl FnOnce(&Connection) -> Result<(T, Vec<SiteName>), StoreError>,
    ) -> Result<T, StoreError> {
        let mut writer = self.lock()?;
        // Also needed after a failure: a transaction that was rolled back has still grown the WAL.
        self.local.gc.schedule();
        let transaction = writer.transaction()?;
        let (result, sites) = edit(&transaction)?;
        let next = self.local.live.prepare(&transaction, &sites)?;
        self.finish(transaction).inspect_err(|error| self.local.gc.note_failed_commit(error))?;
        self.local.live.swap(next);
        Ok(result)
    }

    pub fn ensure_room_for_site(&self) -> Result<(), StoreError> {
        let limit = self.limits.max_sites;
        if self.local.live.count() < limit { Ok(()) } else { Err(StoreError::TooManySites(limit)) }
    }

    fn lock(&self) -> Result<MutexGuard<'_, Connection>, StoreError> {
        match &self.committer {
            Some(committer) => committer.lock_writer(),
            None => Ok(self.local.database.writer()),
        }
    }

    fn finish(&self, transaction: Transaction) -> Result<(), StoreError> {
        match &self.committer {
            Some(committer) => committer.commit(transaction),
            None => Ok(transaction.commit()?),
        }
    }
}

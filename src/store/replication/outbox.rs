//! Holds the [`shared`] rows that the primary has yet to commit. They wait here through an outage of the bucket.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use rusqlite::Connection;

use super::{Committer, shared};
use crate::access::{Checker, GrantsFile};
use crate::config::Secret;
use crate::names::SiteName;
use crate::store::{SitePolicy, StoreError};

pub struct Outbox {
    committer: Arc<Committer>,
    checker: Arc<Checker>,
    pending: Mutex<BTreeMap<String, String>>,
}

impl Outbox {
    pub(super) fn new(committer: Arc<Committer>, checker: Arc<Checker>) -> Self {
        Self { committer, checker, pending: Mutex::default() }
    }

    /// Writes grants in the caller's transaction, for a save that must be in the bucket before it is
    /// acknowledged.
    pub fn write_grants(
        &self,
        transaction: &Connection,
        file: &GrantsFile,
    ) -> rusqlite::Result<()> {
        let (name, value) = shared::grants_row(self.checker.capability(), file);
        self.pending.lock().remove(&name);
        shared::write(transaction, &name, &value).map(drop)
    }

    /// Queues the grants that are in force.
    pub(super) fn queue_grants(&self) {
        let row = shared::grants_row(self.checker.capability(), &self.checker.file());
        self.pending.lock().extend([row]);
    }

    pub(super) fn queue_policy(&self, policy: &SitePolicy) {
        self.pending.lock().extend(shared::policy_rows(policy));
    }

    pub(super) fn queue_certificate(&self, name: &SiteName, pem: &Secret) {
        self.pending.lock().extend([shared::certificate_row(name, pem)]);
    }

    /// Whether the grants in force are empty, so that sending them takes all grants from the replicas.
    pub(super) fn has_no_grants(&self) -> bool {
        self.checker.file().written_grants().is_empty()
    }

    /// Commits everything that is queued, as one revision.
    pub(super) fn flush(&self) -> Result<(), StoreError> {
        if self.pending.lock().is_empty() {
            return Ok(());
        }
        let mut writer = self.committer.lock_writer()?;
        let (transaction, sending) = (writer.transaction()?, self.pending.lock().clone());
        let mut has_changed = false;
        for (name, value) in &sending {
            has_changed |= shared::write(&transaction, name, value)?;
        }
        if has_changed {
            self.committer.commit(transaction)?;
        }
        // A value that was queued during the commit stays.
        self.pending.lock().retain(|name, value| sending.get(name) != Some(value));
        Ok(())
    }
}

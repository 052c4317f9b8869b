//! Brings the database and the live sites up to a head: from the log if possible, or else from the snapshot.
//!
//! A replica does this all the time. A primary does it when it starts, and after a commit that was in doubt.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use parking_lot::Mutex;
use rusqlite::{Connection, OptionalExtension};
use tokio::sync::Notify;

use super::head::{self, Head, Snapshot};
use super::rows::Record;
use super::shared::{self, SharedChanges};
use super::{Binding, Remote, objects};
use crate::access::Checker;
use crate::config::Secret;
use crate::names::SiteName;
use crate::store::database::tables::{self, DELETED_SITES};
use crate::store::{BucketError, LocalStorage, StoreError};

/// How many revisions are applied in one transaction.
const REPLAY_BATCH: u64 = 32;

pub struct Follower {
    remote: Arc<Remote>,
    local: LocalStorage,
    checker: Arc<Checker>,
    changes: Mutex<ReplicatedChanges>,
    changed: Notify,
}

/// What has changed through the bucket, and not through a call to this store.
#[derive(Default)]
pub struct ReplicatedChanges {
    pub sites: HashSet<SiteName>,
    /// Those of `sites` that were deleted, even if the name is in use again.
    pub deleted: HashSet<SiteName>,
    /// Each name's chain and key.
    pub certificates: BTreeMap<SiteName, Secret>,
}

#[derive(Clone, Copy, PartialEq)]
enum Source {
    Log,
    /// The records are complete, so any other site is deleted.
    Snapshot,
}

/// What a batch of records has changed.
#[derive(Default)]
struct Applied {
    sites: HashSet<SiteName>,
    deleted: HashSet<SiteName>,
    shared: SharedChanges,
}

impl Follower {
    pub fn new(remote: Arc<Remote>, local: LocalStorage, checker: Arc<Checker>) -> Self {
        Self { remote, local, checker, changes: Mutex::default(), changed: Notify::new() }
    }

    /// A replica's poll. It takes one request, unless the replica is more than one revision behind.
    pub fn poll(&self) -> Result<(), StoreError> {
        let known = self.remote.head();
        let Some(found) = head::read_head_if_changed(&self.remote.bucket, &known)? else {
            return Ok(());
        };
        if found.head.lineage != known.head.lineage || found.head.revision < known.head.revision {
            let cause = "it has been filled anew, or set back; restart this replica";
            return Err(BucketError::Unavailable(cause.into()).into());
        }
        self.catch_up(&found.head)?;
        self.remote.set_head(found);
        Ok(())
    }

    pub fn catch_up(&self, head: &Head) -> Result<(), StoreError> {
        loop {
            let revision = Binding::revision(&self.local.database.reader())?;
            if revision >= head.revision {
                return Ok(());
            }
            match head.snapshot.as_ref().filter(|snapshot| snapshot.revision > revision) {
                None => self.replay(head, revision)?,
                Some(snapshot) if revision == 0 => self.load_snapshot(snapshot)?,
                // Log entries that are older than the snapshot may have been removed.
                Some(snapshot) => match self.replay(head, revision) {
                    Err(StoreError::Bucket(BucketError::Missing(_))) => {
                        self.load_snapshot(snapshot)?;
                    }
                    result => result?,
                },
            }
        }
    }

    /// Applies the revision that directly follows the database's.
    pub fn apply_head(&self, writer: &mut Connection, head: &Head) -> Result<(), StoreError> {
        self.apply(writer, head.revision, Source::Log, head.records.iter().cloned().map(Ok))
    }

    /// Puts the primary's grants and policy in force, as the database has them. For a replica's start.
    pub fn install_shared(&self) -> Result<(), StoreError> {
        let writer = self.local.database.writer();
        self.checker.use_file(shared::read_grants(&writer)?);
        let next = self.local.live.prepare_all(&writer, Some(shared::read_policy(&writer)?))?;
        self.local.live.swap(next);
        Ok(())
    }

    /// Reports every certificate in the database as a change.
    pub fn report_certificates(&self) -> rusqlite::Result<()> {
        let certificates = shared::read_certificates(&self.local.database.reader())?;
        self.report(ReplicatedChanges { certificates, ..ReplicatedChanges::default() });
        Ok(())
    }

    pub async fn changed(&self) {
        self.changed.notified().await;
    }

    pub fn take_changes(&self) -> ReplicatedChanges {
        std::mem::take(&mut self.changes.lock())
    }

    /// Applies the next batch of revisions after `revision`.
    fn replay(&self, head: &Head, revision: u64) -> Result<(), StoreError> {
        let last = head.revision.min(revision + REPLAY_BATCH);
        let from_log = revision + 1..head.revision.min(last + 1);
        let mut records = head::read_log(&self.remote.bucket, head, from_log)?;
        if last == head.revision {
            records.extend_from_slice(&head.records);
        }
        let records = records.into_iter().map(Ok);
        self.apply(&mut self.local.database.writer(), last, Source::Log, records)
    }

    fn load_snapshot(&self, snapshot: &Snapshot) -> Result<(), StoreError> {
        let scratch = self.local.folder.scratch_file()?;
        let records = objects::download_json_lines(&self.remote.bucket, &snapshot.object, scratch)?;
        self.apply(&mut self.local.database.writer(), snapshot.revision, Source::Snapshot, records)
    }

    /// One transaction and then one swap, like any other change.
    fn apply(
        &self,
        writer: &mut Connection,
        revision: u64,
        source: Source,
        records: impl Iterator<Item = Result<Record, BucketError>>,
    ) -> Result<(), StoreError> {
        let (live, is_replica) = (&self.local.live, self.remote.is_replica());
        self.local.gc.schedule();
        let transaction = writer.transaction()?;
        let Applied { mut sites, deleted, shared } = self.write(&transaction, source, records)?;
        Binding::set_revision(&transaction, revision)?;

        if is_replica && shared.grants {
            self.checker.use_file(shared::read_grants(&transaction)?);
        }
        let policy = (is_replica && shared.policy).then(|| shared::read_policy(&transaction));
        let next = if policy.is_some() || source == Source::Snapshot {
            sites.extend(live.names());
            live.prepare_all(&transaction, policy.transpose()?)?
        } else {
            live.prepare(&transaction, &sites)?
        };
        transaction.commit()?;
        live.swap(next);
        self.report(ReplicatedChanges { sites, deleted, certificates: shared.certificates });
        Ok(())
    }

    fn write(
        &self,
        transaction: &Connection,
        source: Source,
        records: impl Iterator<Item = Result<Record, BucketError>>,
    ) -> Result<Applied, StoreError> {
        // Rows refer to each other in both directions.
        transaction.pragma_update(None, "defer_foreign_keys", true)?;
        if source == Source::Snapshot {
            transaction.execute("DELETE FROM sites", [])?;
        }
        let mut applied = Applied::default();
        for record in records {
            let record = record?;
            // A replica keeps no audit trail.
            if !(self.remote.is_replica() && record.table == "events") {
                applied.write(transaction, &record)?;
            }
        }
        applied.deleted.iter().try_for_each(|site| tables::delete_local_rows(transaction, site))?;
        Ok(applied)
    }

    fn report(&self, new: ReplicatedChanges) {
        let mut changes = self.changes.lock();
        changes.sites.extend(new.sites);
        changes.deleted.extend(new.deleted);
        changes.certificates.extend(new.certificates);
        self.changed.notify_one();
    }
}

impl Applied {
    fn write(&mut self, transaction: &Connection, record: &Record) -> Result<(), StoreError> {
        match record.table.as_str() {
            "sites" => self.sites.extend(record.site("name")),
            DELETED_SITES => {
                self.sites.extend(record.site("name"));
                self.deleted.extend(record.site("name"));
            }
            "deployments" => self.sites.extend(prepare_for_deployment(transaction, record)?),
            "shared" => self.shared.note(record),
            _ => {}
        }
        record.write(transaction)
    }
}

/// Marks a new deployment as not yet fetched. Returns its site, or for a deleted one, the site that it had.
fn prepare_for_deployment(
    transaction: &Connection,
    record: &Record,
) -> rusqlite::Result<Option<SiteName>> {
    let key = record.row.get("key");
    let known_site: Option<Option<SiteName>> = transaction
        .prepare_cached("SELECT site FROM deployments WHERE key = ?")?
        .query_row([key], |row| row.get(0))
        .optional()?;
    if known_site.is_none() && record.text("failed_reason").is_none() {
        transaction
            .prepare_cached("INSERT INTO lacking (deployment) VALUES (?)")?
            .execute([key])?;
    }
    Ok(record.site("site").or(known_site.flatten()))
}

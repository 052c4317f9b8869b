//! The primary's commit: first to the bucket, then to the database.
//!
//! If the bucket gives no clear answer, or the database then fails, the bucket may be one revision ahead.
//! The commit is then *in doubt*. That is resolved before the next change, so the two never differ by more.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::MutexGuard;
use rusqlite::{Connection, Transaction};

use super::head::{self, Snapshot, StoredHead};
use super::{Binding, Follower, Remote, rows};
use crate::store::database::Database;
use crate::store::{BucketError, StoreError};

/// How long a change waits for earlier ones, each of which may be waiting for the bucket.
const QUEUE_TIMEOUT: Duration = Duration::from_secs(15);

pub struct Committer {
    remote: Arc<Remote>,
    database: Arc<Database>,
    follower: Arc<Follower>,
    is_in_doubt: AtomicBool,
}

impl Committer {
    pub(super) fn new(
        remote: Arc<Remote>,
        database: Arc<Database>,
        follower: Arc<Follower>,
    ) -> Self {
        Self { remote, database, follower, is_in_doubt: AtomicBool::new(false) }
    }

    /// The database's writer, for a transaction that will end in [`Self::commit`]. Fails on a replica.
    pub fn lock_writer(&self) -> Result<MutexGuard<'_, Connection>, StoreError> {
        let mut writer = self.database.writer_within(QUEUE_TIMEOUT).ok_or_else(|| {
            BucketError::Unavailable("earlier changes are still waiting for it".into())
        })?;
        self.remote.ensure_primary()?;
        if self.is_in_doubt.load(Relaxed) {
            self.resolve_doubt(&mut writer).map_err(|error| match error {
                // The unconfirmed change is an earlier one. The caller's has not begun.
                StoreError::Bucket(BucketError::Unconfirmed(cause)) => {
                    BucketError::Unavailable(cause).into()
                }
                other => other,
            })?;
        }
        Ok(writer)
    }

    /// Writes a revision even if nothing has changed, so success proves that this is still the primary.
    pub fn commit(&self, transaction: Transaction) -> Result<(), StoreError> {
        self.commit_revision(transaction, None)
    }

    /// Makes the head refer to an uploaded snapshot.
    pub(super) fn commit_snapshot(&self, snapshot: Snapshot) -> Result<(), StoreError> {
        self.commit_revision(self.lock_writer()?.transaction()?, Some(snapshot))
    }

    /// Lets an idle primary learn that it has been replaced, and resolve a commit that is in doubt.
    pub(super) fn check_head(&self) -> Result<(), StoreError> {
        self.read_newer_head()?;
        if self.is_in_doubt.load(Relaxed) {
            drop(self.lock_writer()?);
        }
        Ok(())
    }

    fn commit_revision(
        &self,
        transaction: Transaction,
        snapshot: Option<Snapshot>,
    ) -> Result<(), StoreError> {
        let current = self.remote.head();
        let mut next = current.head.next();
        next.records = rows::take_changes(&transaction)?;
        next.snapshot = snapshot.or(next.snapshot);
        next.last_key = last_deployment_key(&transaction)?;
        Binding::set_revision(&transaction, next.revision)?;

        let stored = head::replace_head(&self.remote.bucket, Some(&current), next)
            .inspect_err(|error| self.note_error(error))?;
        let committed = transaction.commit();
        self.is_in_doubt.store(committed.is_err(), Relaxed);
        committed.map_err(|error| BucketError::Unconfirmed(format!("database: {error}")))?;
        self.remote.set_head(stored);
        Ok(())
    }

    /// If the commit reached the bucket, applies it here. Otherwise writes an empty revision, so that a
    /// delayed request can no longer succeed.
    fn resolve_doubt(&self, writer: &mut Connection) -> Result<(), StoreError> {
        let Some(found) = self.read_newer_head()? else {
            return self.commit(writer.transaction()?);
        };
        self.follower.apply_head(writer, &found.head)?;
        rows::discard_changes(writer)?;
        self.remote.set_head(found);
        self.is_in_doubt.store(false, Relaxed);
        tracing::warn!("a change that the bucket had not confirmed has taken effect");
        Ok(())
    }

    /// Returns the head if this process has written a newer one than it knows of. Fails if anyone else has
    /// changed it.
    fn read_newer_head(&self) -> Result<Option<StoredHead>, BucketError> {
        let known = self.remote.head();
        let found = match head::read_head_if_changed(&self.remote.bucket, &known) {
            Err(BucketError::Missing(_)) => {
                let cause = "its head is gone; restart with an empty prefix, to upload the data folder anew";
                return Err(BucketError::Unavailable(cause.into()));
            }
            found => found?,
        };
        let Some(found) = found else { return Ok(None) };
        known.head.ensure_same_primary(&found.head).inspect_err(|error| self.note_error(error))?;
        Ok(Some(found).filter(|found| found.head.revision > known.head.revision))
    }

    fn note_error(&self, error: &BucketError) {
        match error {
            BucketError::Unconfirmed(_) => self.is_in_doubt.store(true, Relaxed),
            BucketError::Replaced(started) => self.remote.set_replaced(*started),
            _ => {}
        }
    }
}

fn last_deployment_key(database: &Connection) -> rusqlite::Result<i64> {
    let sql = "SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'deployments'";
    database.query_row(sql, [], |row| row.get(0))
}

//! Decides how a server may start, from what its bucket and its data folder hold. Nothing here writes.

use anyhow::{Result, ensure};
use rusqlite::Connection;

use super::bucket::is_probe;
use super::head::{Head, StoredHead, read_head};
use super::{Binding, Bucket};
use crate::store::BucketError;

/// How a primary is to start.
pub enum StartPlan {
    /// The prefix is empty, and gets the data folder's sites.
    Fill,
    /// The bucket names this data folder as its primary.
    Resume(StoredHead),
    TakeOver(StoredHead),
}

#[derive(Default)]
pub struct FolderState {
    pub binding: Option<Binding>,
    /// Whether it has sites or an audit trail, other than as a replica's cache.
    has_own_data: bool,
    /// Whether another process is serving it, so that its revision may be outdated already.
    pub is_in_use: bool,
}

impl FolderState {
    pub fn read(database: &Connection) -> rusqlite::Result<Self> {
        let binding = Binding::load(database)?;
        let sql = "SELECT EXISTS (SELECT 1 FROM sites) OR EXISTS (SELECT 1 FROM events)";
        let is_cache = binding.as_ref().is_some_and(|binding| binding.primary.is_none());
        let has_own_data = !is_cache && database.query_row(sql, [], |row| row.get(0))?;
        Ok(Self { binding, has_own_data, is_in_use: false })
    }

    pub fn plan_primary(&self, bucket: &Bucket, take_over: bool) -> Result<StartPlan> {
        let Some(stored) = read_head(bucket)? else {
            ensure!(
                !take_over,
                "it holds nothing to take over; check server.bucket, or leave out --take-over"
            );
            ensure!(
                is_empty(bucket)?,
                "it holds other objects; give tspages an empty prefix of its own"
            );
            return Ok(StartPlan::Fill);
        };
        if self.is_primary_of(&stored.head)? {
            return Ok(StartPlan::Resume(stored));
        }
        ensure!(
            !self.has_own_data,
            "it holds sites, and so does the data folder. To serve the bucket's, start with --take-over on \
             an empty data folder; to upload the folder's, name an empty prefix"
        );
        ensure!(
            take_over,
            "it has a primary already, last started at {:.0}. Set server.role to \"replica\", or replace \
             that primary by starting with --take-over",
            stored.head.primary.started
        );
        ensure!(
            stored.head.snapshot.is_some(),
            "its first upload is unfinished; start the server that began it, or empty the prefix"
        );
        Ok(StartPlan::TakeOver(stored))
    }

    pub fn ensure_usable_by_replica(&self) -> Result<()> {
        ensure!(
            !self.has_own_data,
            "the data folder has sites of its own, which a replica would drop; give it an empty one"
        );
        Ok(())
    }

    /// Fails if the folder belongs to a former primary, or is an outdated copy of the current primary's.
    fn is_primary_of(&self, head: &Head) -> Result<bool> {
        let binding = self.binding.as_ref().filter(|binding| binding.lineage == head.lineage);
        let Some(Binding { primary: Some(id), revision, .. }) = binding else { return Ok(false) };
        ensure!(*id == head.primary.id, BucketError::Replaced(head.primary.started));
        if self.is_in_use {
            return Ok(true);
        }
        // A crash can leave the folder one revision behind, but no more.
        ensure!(
            head.revision <= revision + 1,
            "the data folder is an old copy of the primary's (revision {revision}, and the bucket has {}); \
             start with --take-over on an empty one",
            head.revision
        );
        ensure!(
            head.revision >= *revision,
            "it has been set back (revision {}, and the data folder has {revision}); name an empty prefix \
             to upload the folder anew",
            head.revision
        );
        Ok(true)
    }
}

fn is_empty(bucket: &Bucket) -> Result<bool, BucketError> {
    let mut others = bucket.list("").filter(|it| !it.as_ref().is_ok_and(|(key, _)| is_probe(key)));
    Ok(others.next().transpose()?.is_none())
}

//! Keeps the sites in an S3 bucket, for one primary and any number of replicas.
//!
//! One object, the [`head`], names the primary and holds the latest change. The primary commits a change by
//! replacing the head with a conditional write. Every other object is written once, under a name that is
//! never reused, so a late write or delete by a replaced primary is harmless. `docs/bucket-format.md`
//! describes the objects.
//!
//! | To | See |
//! |---|---|
//! | Start as a primary or a replica, or take over | `start_plan`, `startup` |
//! | Send a change | `upload`, `commit`, `outbox` |
//! | Receive a change | `follower`, `fetch` |
//! | Keep the bucket small | `snapshot`, `gc` |
//!
//! Calls to the bucket block, like the rest of the store, and each has a deadline.

mod binding;
mod bucket;
mod commit;
mod disk_cache;
mod fetch;
mod file_list;
mod first_upload;
mod follower;
mod gc;
mod head;
mod objects;
mod outbox;
mod pins;
mod remote;
mod rows;
mod s3;
mod shared;
mod snapshot;
mod start_plan;
mod startup;
#[cfg(test)]
mod tests;
mod upload;

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

pub(super) use self::binding::Binding;
pub(super) use self::bucket::Bucket;
pub(super) use self::commit::Committer;
pub(super) use self::fetch::Fetcher;
use self::follower::Follower;
pub use self::follower::ReplicatedChanges;
use self::gc::BucketGc;
pub(super) use self::head::read_head;
pub(super) use self::objects::{OBJECTS, Object};
pub(super) use self::outbox::Outbox;
use self::remote::Remote;
pub use self::remote::SyncStatus;
pub(super) use self::start_plan::{FolderState, StartPlan};
use self::startup::Startup;
pub(super) use self::upload::{UploadedDeployment, Uploader};
use super::{BucketError, LocalStorage, StoreError};
use crate::access::Checker;
use crate::config::{BucketSettings, Secret};
use crate::names::SiteName;

/// A server's connection to its bucket. The server calls [`Self::start`] once, and then repeats
/// [`Self::sync`]. A primary also repeats [`Self::backfill`] and [`Self::clean_up`].
pub struct Replication {
    local: LocalStorage,
    remote: Arc<Remote>,
    follower: Arc<Follower>,
    bucket_gc: Mutex<BucketGc>,
    pub(super) committer: Arc<Committer>,
    pub(super) fetcher: Arc<Fetcher>,
    pub(super) uploader: Arc<Uploader>,
    pub(super) outbox: Arc<Outbox>,
}

impl Replication {
    /// How often to repeat each step. It leaves a replica most of two seconds to catch up.
    pub const POLL_INTERVAL: Duration = Duration::from_millis(500);

    pub(super) fn new(
        bucket: Bucket,
        settings: BucketSettings,
        local: &LocalStorage,
        checker: Arc<Checker>,
    ) -> Self {
        let remote = Arc::new(Remote::new(bucket, settings));
        let follower = Arc::new(Follower::new(remote.clone(), local.clone(), checker.clone()));
        let committer =
            Arc::new(Committer::new(remote.clone(), local.database.clone(), follower.clone()));
        Self {
            bucket_gc: BucketGc::new(remote.clone(), local.database.clone(), committer.clone())
                .into(),
            fetcher: Arc::new(Fetcher::new(remote.clone(), local.clone())),
            uploader: Arc::new(Uploader::new(remote.clone(), local.clone(), committer.clone())),
            outbox: Arc::new(Outbox::new(committer.clone(), checker)),
            local: local.clone(),
            remote,
            follower,
            committer,
        }
    }

    /// Returns once this server may serve in its role.
    pub fn start(&self, take_over: bool) -> anyhow::Result<()> {
        Startup::new(self).run(take_over)
    }

    /// Reads the head once. A replica applies any new changes. A primary learns whether it has been
    /// replaced, and sends its outbox. The result shows in [`Self::status`].
    pub fn sync(&self) {
        let result = if self.remote.is_replica() {
            self.follower.poll()
        } else {
            self.committer.check_head().and_then(|()| self.outbox.flush())
        };
        self.remote.record_sync(result);
    }

    /// Downloads the deployments that are only in the bucket, as they are after a take-over. Returns how
    /// many there were.
    pub fn backfill(&self) -> Result<usize, StoreError> {
        self.fetcher.backfill()
    }

    /// Saves a snapshot and removes unused objects, if either is due.
    pub fn clean_up(&self) -> anyhow::Result<()> {
        if !self.status().is_in_sync {
            return Ok(());
        }
        if snapshot::is_due(&self.remote.head().head) {
            snapshot::save(&self.remote, &self.local.folder, &self.committer)?;
        }
        Ok(self.bucket_gc.lock().run_if_due()?)
    }

    pub fn status(&self) -> SyncStatus {
        self.remote.status()
    }

    /// Waits until [`Self::take_changes`] may have something new.
    pub async fn changed(&self) {
        self.follower.changed().await;
    }

    pub fn take_changes(&self) -> ReplicatedChanges {
        self.follower.take_changes()
    }

    /// Queues the grants that are in force for the replicas.
    pub fn share_grants(&self) {
        if !self.remote.is_replica() {
            self.outbox.queue_grants();
        }
    }

    /// Queues a certificate for the replicas. `pem` is the chain and its key.
    pub fn share_certificate(&self, name: &SiteName, pem: &Secret) {
        if !self.remote.is_replica() {
            self.outbox.queue_certificate(name, pem);
        }
    }

    /// Sends what is queued for the replicas now, without waiting for the next [`Self::sync`].
    pub fn flush(&self) -> Result<(), StoreError> {
        self.outbox.flush()
    }

    pub fn is_replaced(&self) -> bool {
        self.remote.is_replaced()
    }

    /// Waits until another server has taken over as the primary.
    pub async fn replaced(&self) -> BucketError {
        self.remote.replaced().await
    }

    /// Gives up this data folder's claim to be the primary. If it was replaced by a copy of itself, the two
    /// would otherwise replace each other at every restart.
    pub fn resign(&self) -> Result<(), StoreError> {
        Ok(Binding::set_primary(&self.local.database.writer(), &random_name()?)?)
    }
}

/// 128 random bits, in hex.
fn random_name() -> std::io::Result<String> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(std::io::Error::other)?;
    Ok(hex::encode(bytes))
}

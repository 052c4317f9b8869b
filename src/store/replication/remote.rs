//! The bucket, and what this server last learned from it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::sync::SetOnce;

use super::Bucket;
use super::head::StoredHead;
use super::pins::PinnedObjects;
use crate::config::{BucketSettings, ServerRole};
use crate::store::{BucketError, StoreError};

pub struct Remote {
    pub bucket: Bucket,
    pub settings: BucketSettings,
    pub pinned: PinnedObjects,
    head: Mutex<Arc<StoredHead>>,
    last_sync: Mutex<Instant>,
    last_sync_failed: AtomicBool,
    /// The start time of the primary that has replaced this one.
    replaced: SetOnce<Timestamp>,
}

pub struct SyncStatus {
    /// Whether the last attempt to sync with the bucket succeeded.
    pub is_in_sync: bool,
    /// The time since the last attempt that succeeded.
    pub since_sync: Duration,
}

impl Remote {
    pub fn new(bucket: Bucket, settings: BucketSettings) -> Self {
        Self {
            bucket,
            settings,
            pinned: PinnedObjects::default(),
            head: Mutex::default(),
            last_sync: Mutex::new(Instant::now()),
            last_sync_failed: AtomicBool::new(false),
            replaced: SetOnce::new(),
        }
    }

    pub fn is_replica(&self) -> bool {
        self.settings.role == ServerRole::Replica
    }

    /// The head as this server last wrote or applied it.
    pub fn head(&self) -> Arc<StoredHead> {
        self.head.lock().clone()
    }

    /// A running primary calls this only while it holds the database's writer.
    pub fn set_head(&self, head: StoredHead) {
        *self.head.lock() = Arc::new(head);
    }

    pub fn status(&self) -> SyncStatus {
        SyncStatus {
            is_in_sync: !self.last_sync_failed.load(Ordering::Relaxed),
            since_sync: self.last_sync.lock().elapsed(),
        }
    }

    /// Fails at once during an outage, so that visitors do not queue for timeouts.
    pub fn ensure_reachable(&self) -> Result<(), BucketError> {
        if self.last_sync_failed.load(Ordering::Relaxed) {
            return Err(BucketError::Unavailable("the last read of its head failed".into()));
        }
        Ok(())
    }

    /// Logs the start and the end of an outage, once each.
    pub fn record_sync(&self, result: Result<(), StoreError>) {
        let had_failed = self.last_sync_failed.swap(result.is_err(), Ordering::Relaxed);
        if result.is_ok() {
            *self.last_sync.lock() = Instant::now();
        }
        match (result, had_failed) {
            (Ok(()), true) => tracing::warn!("in sync with the bucket again"),
            (Err(error), false) if !self.is_replaced() => {
                tracing::error!(%error, "cannot sync with the bucket; serving the local copy");
            }
            _ => {}
        }
    }

    pub fn ensure_primary(&self) -> Result<(), BucketError> {
        match self.replaced.get() {
            Some(&started) => Err(BucketError::Replaced(started)),
            None if self.is_replica() => Err(BucketError::ReadOnly),
            None => Ok(()),
        }
    }

    pub fn set_replaced(&self, new_primary_started: Timestamp) {
        _ = self.replaced.set(new_primary_started);
    }

    pub fn is_replaced(&self) -> bool {
        self.replaced.initialized()
    }

    pub async fn replaced(&self) -> BucketError {
        BucketError::Replaced(*self.replaced.wait().await)
    }
}

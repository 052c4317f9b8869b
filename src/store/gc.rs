//! Garbage collection: removes deleted deployments and unused blobs, and checkpoints the WAL.
//!
//! Blobs are removed under the database's writer lock, which is also held while they are added. So a deploy
//! cannot start to use a blob between the check that it is unused and its removal.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rusqlite::{Connection, ErrorCode};
use tokio::sync::Notify;

use super::content::{BlobFolder, small_blobs};
use super::data_folder::DataFolder;
use super::database::Database;
use super::live::LiveSites;
use super::{Blob, Hash, StoreError, run_blocking};

/// The most database pages that are freed in one step. Deploys can take the writer between steps.
const MAX_VACUUM_PAGES: u64 = 8192;

pub struct GarbageCollector {
    folder: Arc<DataFolder>,
    database: Arc<Database>,
    live: Arc<LiveSites>,
    large_blobs: BlobFolder,
    wake: Notify,
    /// A commit that failed may have reached the WAL anyway, and would then take effect after a crash. Its
    /// blobs must stay until the next checkpoint. Used only under the writer lock.
    wal_is_in_doubt: AtomicBool,
}

impl GarbageCollector {
    pub(super) fn new(
        folder: Arc<DataFolder>,
        database: Arc<Database>,
        live: Arc<LiveSites>,
    ) -> Self {
        Self {
            large_blobs: BlobFolder::new(folder.blobs()),
            folder,
            database,
            live,
            wake: Notify::new(),
            wal_is_in_doubt: AtomicBool::new(false),
        }
    }

    /// Collects after every write, for as long as the server runs.
    pub async fn run(self: Arc<Self>) {
        let this = self.clone();
        run_blocking(move || this.remove_orphaned_files()).await;
        loop {
            let this = self.clone();
            match run_blocking(move || this.collect()).await {
                Ok(0) => self.wake.notified().await,
                Ok(_still_in_use) => tokio::time::sleep(Duration::from_millis(200)).await,
                Err(error) => {
                    tracing::error!(%error, "cannot remove unused content; trying again in a minute");
                    _ = tokio::time::timeout(Duration::from_mins(1), self.wake.notified()).await;
                }
            }
        }
    }

    /// Asks for a collection. Call it for every write to the database, since nothing else checkpoints the WAL.
    pub(super) fn schedule(&self) {
        self.wake.notify_one();
    }

    /// Call it while still holding the writer.
    pub(super) fn note_failed_commit(&self, error: &StoreError) {
        // On a full disk, the end of the transaction was never written, so there is no doubt.
        let is_disk_full = matches!(error, StoreError::Database(error)
            if error.sqlite_error_code() == Some(ErrorCode::DiskFull));
        if !is_disk_full {
            self.wal_is_in_doubt.store(true, Ordering::Relaxed);
        }
    }

    /// Returns how many deleted deployments remain because a request is still reading them. While another
    /// process reads the data folder, it does nothing and returns 1.
    pub(super) fn collect(&self) -> Result<usize, StoreError> {
        let Some(_lock) = self.large_blobs.try_lock_for_gc() else { return Ok(1) };
        let deleted = deleted_deployments(&self.database.writer())?;
        let in_use = self.live.deployments_in_use();
        let (remaining, unused): (Vec<i64>, Vec<i64>) =
            deleted.into_iter().partition(|key| in_use.contains(key));
        // One transaction each, so that deploys can take the writer in between.
        let purged = unused.into_iter().try_for_each(|key| self.purge(key));
        let vacuumed = purged.and_then(|()| self.vacuum());
        // Also after a failure: a rolled-back transaction may be taking up the last free space in the WAL.
        self.checkpoint()?;
        vacuumed.map(|()| remaining.len())
    }

    /// A crash or a failed commit can leave blob files that the database does not refer to.
    pub(super) fn remove_orphaned_files(&self) {
        let remove = || {
            for hash in self.large_blobs.list()? {
                let writer = self.database.writer();
                if !self.wal_is_in_doubt.load(Ordering::Relaxed) && !is_used(&writer, hash)? {
                    self.large_blobs.remove(hash)?;
                }
            }
            Ok::<_, StoreError>(())
        };
        if let Err(error) = remove() {
            tracing::error!(%error, "cannot remove orphaned files");
        }
    }

    /// Removes a deleted deployment's rows, and the blobs that no other deployment uses.
    fn purge(&self, deployment: i64) -> Result<(), StoreError> {
        let mut writer = self.database.writer();
        let transaction = writer.transaction()?;
        let released: HashSet<Blob> = transaction
            .prepare_cached("SELECT hash, size FROM files WHERE deployment = ?")?
            .query_map([deployment], |row| Blob::from_row(row, 0))?
            .collect::<Result<_, _>>()?;
        transaction.execute("DELETE FROM files WHERE deployment = ?", [deployment])?;
        transaction.execute("DELETE FROM deployments WHERE key = ?", [deployment])?;

        let mut large = Vec::new();
        for blob in released {
            match (is_used(&transaction, blob.hash)?, blob.is_small()) {
                (true, _) => {}
                (false, true) => small_blobs::remove(&transaction, blob.hash)?,
                (false, false) => large.push(blob.hash),
            }
        }
        transaction.commit()?;
        Ok(large.into_iter().try_for_each(|hash| self.large_blobs.remove(hash))?)
    }

    /// Returns the database's free pages to the file system. Pages that must move for this pass through the
    /// WAL, so a nearly full disk takes many small steps.
    fn vacuum(&self) -> Result<(), StoreError> {
        loop {
            let writer = self.database.writer();
            let pragma = |name| writer.pragma_query_value(None, name, |row| row.get::<_, u64>(0));
            let free = pragma("freelist_count")?;
            let step =
                (self.folder.free_bytes()? / 4 / pragma("page_size")?).clamp(1, MAX_VACUUM_PAGES);
            // Each row that is fetched frees one page.
            writer.pragma(None, "incremental_vacuum", step, |_| Ok(()))?;
            if free <= step || pragma("freelist_count")? >= free {
                return Ok(());
            }
            drop(writer);
            self.checkpoint()?;
        }
    }

    /// Empties the WAL into the database, unless a reader prevents it.
    fn checkpoint(&self) -> rusqlite::Result<()> {
        let writer = self.database.writer();
        let is_busy: bool =
            writer.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0))?;
        if !is_busy && self.wal_is_in_doubt.swap(false, Ordering::Relaxed) {
            drop(writer);
            self.remove_orphaned_files();
        }
        Ok(())
    }
}

fn deleted_deployments(database: &Connection) -> rusqlite::Result<Vec<i64>> {
    database
        .prepare_cached("SELECT key FROM deployments WHERE site IS NULL")?
        .query_map([], |row| row.get(0))?
        .collect()
}

fn is_used(database: &Connection, hash: Hash) -> rusqlite::Result<bool> {
    database.prepare_cached("SELECT 1 FROM files WHERE hash = ?")?.exists([hash])
}

//! Downloads the file lists and the content that this machine does not have.
//!
//! A replica fetches only what visitors ask for. A primary also backfills the rest after a take-over.

use std::io::{Read, Seek, SeekFrom};
use std::sync::Arc;
use std::time::Duration;

use quick_cache::sync::Cache;
use tokio::sync::{Mutex, Semaphore};

use super::file_list::{self, Location};
use super::{Remote, disk_cache, objects};
use crate::store::content::StagedReader;
use crate::store::{
    Blob, BlobContent, BucketError, Hash, LocalStorage, Manifest, StageError, Staging, StoreError,
    run_blocking,
};

/// Each download takes a blocking thread. A slow bucket must leave threads for content that is local.
const MAX_DOWNLOADS: usize = 64;
const QUEUE_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Fetcher {
    remote: Arc<Remote>,
    local: LocalStorage,
    slots: Arc<Semaphore>,
    /// Requests that miss the same blob wait for a single download.
    in_flight: Cache<Hash, Arc<Mutex<()>>>,
}

impl Fetcher {
    pub(super) fn new(remote: Arc<Remote>, local: LocalStorage) -> Self {
        let slots = Arc::new(Semaphore::new(MAX_DOWNLOADS));
        Self { remote, local, slots, in_flight: Cache::new(16 * MAX_DOWNLOADS) }
    }

    /// Fetches a blob whose local copy is missing or damaged. `prepare` runs on the blocking thread.
    pub async fn fetch_blob(
        self: &Arc<Self>,
        blob: Blob,
        prepare: impl FnOnce(BlobContent) -> Result<BlobContent, StoreError> + Send + 'static,
    ) -> Result<BlobContent, StoreError> {
        let new_lock = || Ok::<_, StoreError>(Arc::default());
        let lock = self.in_flight.get_or_insert_with(&blob.hash, new_lock)?.lock_owned().await;
        self.run_in_slot(move |this| {
            let _lock = lock;
            prepare(this.local.blobs.open(blob).or_else(|_| this.download_blob(blob))?)
        })
        .await
    }

    /// [`Self::download_file_list`], for async callers.
    pub async fn fetch_file_list(self: &Arc<Self>, deployment: i64) -> Result<(), StoreError> {
        let database = self.local.database.clone();
        let pending = run_blocking(move || file_list::not_fetched(&database.reader(), deployment));
        if pending.await?.is_none() {
            return Ok(());
        }
        self.run_in_slot(move |this| this.download_file_list(deployment)).await
    }

    /// Makes sure that the database has the deployment's file list and rules.
    pub fn download_file_list(&self, deployment: i64) -> Result<(), StoreError> {
        let Some(list) = file_list::not_fetched(&self.local.database.reader(), deployment)? else {
            return Ok(());
        };
        self.remote.ensure_reachable()?;
        let scratch = self.local.folder.scratch_file()?;
        let lines = objects::download_json_lines(&self.remote.bucket, &list, scratch)?;

        let mut writer = self.local.database.writer();
        let transaction = writer.transaction()?;
        file_list::insert(&transaction, deployment, lines)?;
        Ok(transaction.commit()?)
    }

    /// Downloads every deployment that is not yet fetched, the live ones first. Returns their number.
    pub(super) fn backfill(&self) -> Result<usize, StoreError> {
        let sql = "SELECT key FROM lacking CROSS JOIN deployments ON key = deployment
                   CROSS JOIN sites ON name = site ORDER BY key IS active DESC";
        let keys: Vec<i64> = (self.local.database.reader().prepare_cached(sql)?)
            .query_map([], |row| row.get(0))?
            .collect::<Result<_, _>>()?;
        // Collected first, so that one failure does not hold up the others.
        let results: Vec<_> = keys.iter().map(|&key| self.download_deployment(key)).collect();
        results.into_iter().collect::<Result<(), _>>().map(|()| keys.len())
    }

    async fn run_in_slot<T: Send + 'static>(
        self: &Arc<Self>,
        download: impl FnOnce(&Self) -> Result<T, StoreError> + Send + 'static,
    ) -> Result<T, StoreError> {
        let slot = tokio::time::timeout(QUEUE_TIMEOUT, self.slots.clone().acquire_owned()).await;
        let slot =
            slot.map_err(|_| BucketError::Unavailable("too much is waiting for it".into()))?;
        let this = self.clone();
        run_blocking(move || {
            let _slot = slot;
            download(&this)
        })
        .await
    }

    fn download_blob(&self, blob: Blob) -> Result<BlobContent, StoreError> {
        let found = Location::find(&self.local.database.reader(), blob.hash)?;
        let (deployment, location) = found.ok_or(StoreError::Missing(blob.hash))?;
        let wanted = [(blob, location)];
        let mut staging = self.download_from_pack(&wanted)?;
        // Opened before it is stored, because the disk cache may evict it at once.
        let content = match staging.open(blob)? {
            StagedReader::Small(bytes) => BlobContent::Memory(bytes.into_inner().into()),
            StagedReader::Large(file) => BlobContent::File(file),
        };
        if let Err(error) = self.store(deployment, staging, &wanted) {
            tracing::error!(%error, "cannot keep content from the bucket on this disk");
        }
        Ok(content)
    }

    fn download_deployment(&self, deployment: i64) -> Result<(), StoreError> {
        self.download_file_list(deployment)?;
        let mut wanted = file_list::locations(&self.local.database.reader(), deployment)?;
        wanted.retain(|(blob, _)| !self.local.blobs.contains(*blob));
        for same_pack in wanted.chunk_by(|(_, one), (_, next)| one.pack == next.pack) {
            self.store(deployment, self.download_from_pack(same_pack)?, same_pack)?;
        }
        let sql = "DELETE FROM lacking WHERE deployment = ?";
        self.local.database.writer().execute(sql, [deployment])?;
        self.local.gc.schedule();
        Ok(())
    }

    /// Reads blobs of one pack as a single range, and verifies each against its hash.
    fn download_from_pack(&self, wanted: &[(Blob, Location)]) -> Result<Staging, StoreError> {
        self.remote.ensure_reachable()?;
        let start = wanted.iter().map(|(_, at)| at.start).min().unwrap_or(0);
        let end = wanted.iter().map(|(blob, at)| at.start + blob.size).max().unwrap_or(0);
        let mut range = self.local.folder.scratch_file()?;
        objects::download(&self.remote.bucket, &wanted[0].1.pack, start..end, &mut range)?;

        let mut staging = self.local.blobs.stage()?;
        for (blob, location) in wanted {
            range.seek(SeekFrom::Start(location.start - start))?;
            let staged = staging.add(&mut range.by_ref().take(blob.size));
            let staged =
                staged.map_err(|(StageError::Read(error) | StageError::Write(error))| error)?;
            if staged != *blob {
                return Err(StoreError::Damaged(blob.hash));
            }
        }
        Ok(staging)
    }

    fn store(
        &self,
        deployment: i64,
        mut staging: Staging,
        downloaded: &[(Blob, Location)],
    ) -> Result<(), StoreError> {
        let blobs = &self.local.blobs;
        let files: Manifest =
            downloaded.iter().map(|(blob, _)| (blob.hash.to_string(), *blob)).collect();
        let synced = blobs.sync(&mut staging, &files)?;
        let mut writer = self.local.database.writer();
        let transaction = writer.transaction()?;
        // If the deployment has been collected in the meantime, nothing would ever remove its content.
        let sql = "SELECT 1 FROM deployments WHERE key = ?";
        if !transaction.prepare_cached(sql)?.exists([deployment])? {
            return Ok(());
        }
        if self.remote.is_replica() {
            let limit = self.remote.settings.replica_cache_bytes;
            for (_, blob) in files.iter() {
                disk_cache::admit(&transaction, blobs, blob, limit)?;
            }
        }
        blobs.insert(&transaction, synced)?;
        Ok(transaction.commit()?)
    }
}

//! The read path behind a view: the cache, then the local disk, then the bucket.

use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use rusqlite::{Connection, OptionalExtension};

use crate::store::content::{BlobStore, ContentCache};
use crate::store::database::Database;
use crate::store::live::{Deployment, LoadedDeployment};
use crate::store::replication::Fetcher;
use crate::store::{Blob, BlobContent, BucketError, LocalStorage, StoreError, run_blocking};

pub struct ContentReader {
    cache: ContentCache,
    blobs: Arc<BlobStore>,
    database: Arc<Database>,
    fetcher: Option<Arc<Fetcher>>,
    damaged_reads: AtomicU64,
}

impl ContentReader {
    pub fn new(local: &LocalStorage, fetcher: Option<Arc<Fetcher>>, cache_bytes: u64) -> Self {
        Self {
            cache: ContentCache::new(cache_bytes),
            blobs: local.blobs.clone(),
            database: local.database.clone(),
            fetcher,
            damaged_reads: AtomicU64::new(0),
        }
    }

    pub fn damaged_reads(&self) -> u64 {
        self.damaged_reads.load(Ordering::Relaxed)
    }

    pub async fn read(&self, blob: Blob) -> Result<BlobContent, StoreError> {
        if !self.fits_cache(blob.size) {
            return Box::pin(self.open(blob)).await;
        }
        let load = || async { Ok(Some(self.open(blob).await?.into_bytes()?)) };
        let bytes = self.cache.get_or_load((blob.hash, ""), load).await?;
        Ok(BlobContent::Memory(bytes.unwrap_or_default()))
    }

    pub async fn derive(
        &self,
        blob: Blob,
        label: &'static str,
        compute: impl FnOnce(&mut dyn Read) -> io::Result<Option<Vec<u8>>> + Send + 'static,
    ) -> Result<Option<Bytes>, StoreError> {
        let load = || async move {
            let content = self.open(blob).await?;
            let derived = run_blocking(move || compute(&mut content.into_reader())).await?;
            let derived = derived.filter(|bytes| self.fits_cache(bytes.len() as u64));
            Ok(derived.map(|bytes| bytes.into_boxed_slice().into()))
        };
        self.cache.get_or_load((blob.hash, label), load).await
    }

    pub async fn load_deployment(
        &self,
        deployment: Arc<Deployment>,
    ) -> Result<LoadedDeployment, StoreError> {
        self.fetch_file_list(deployment.key).await?;
        let database = self.database.clone();
        run_blocking(move || deployment.load(&database)).await
    }

    /// Looks `path` up in each of `deployments` in turn. It asks the database, because keeping all their
    /// file lists in memory would multiply a site's memory.
    pub async fn find_file(
        &self,
        deployments: Vec<i64>,
        path: String,
    ) -> Result<Option<Blob>, StoreError> {
        for &key in &deployments {
            self.fetch_file_list(key).await?;
        }
        let database = self.database.clone();
        Ok(run_blocking(move || find_file(&database.reader(), &deployments, &path)).await?)
    }

    /// Content that fits the cache is returned in memory.
    async fn open(&self, blob: Blob) -> Result<BlobContent, StoreError> {
        let in_memory = self.fits_cache(blob.size);
        let prepare = move |content: BlobContent| {
            Ok(if in_memory { BlobContent::Memory(content.into_bytes()?) } else { content })
        };
        let mut content = if let Some(content) = self.blobs.open_inline(blob) {
            content
        } else {
            let blobs = self.blobs.clone();
            run_blocking(move || blobs.open(blob).and_then(prepare)).await
        };
        if let (Some(fetcher), Err(StoreError::Missing(_) | StoreError::Damaged(_))) =
            (&self.fetcher, &content)
        {
            content = fetcher.fetch_blob(blob, prepare).await;
        }
        content.inspect_err(|error| self.count_if_damage(error))
    }

    async fn fetch_file_list(&self, deployment: i64) -> Result<(), StoreError> {
        let Some(fetcher) = &self.fetcher else { return Ok(()) };
        fetcher.fetch_file_list(deployment).await
    }

    fn fits_cache(&self, size: u64) -> bool {
        size <= self.cache.max_entry_bytes()
    }

    fn count_if_damage(&self, error: &StoreError) {
        use StoreError::{Bucket, Damaged, Missing};
        if matches!(error, Damaged(_) | Missing(_) | Bucket(BucketError::Missing(_))) {
            self.damaged_reads.fetch_add(1, Ordering::Relaxed);
        }
    }
}

fn find_file(
    database: &Connection,
    deployments: &[i64],
    path: &str,
) -> rusqlite::Result<Option<Blob>> {
    let mut select = database
        .prepare_cached("SELECT hash, size FROM files WHERE deployment = ? AND path = ?")?;
    let find = |key| select.query_row((key, path), |row| Blob::from_row(row, 0)).optional();
    deployments.iter().map(find).find_map(Result::transpose).transpose()
}

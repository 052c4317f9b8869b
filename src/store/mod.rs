//! Storage: sites, their deployments and their content, in a data folder and optionally in a bucket.
//!
//! SQLite is the source of truth. A change is one transaction, which is on disk before the call returns,
//! followed by one swap of the site's [`LiveSite`]. Visitors read only that snapshot and the content cache,
//! so a deploy never blocks them. With a bucket, each transaction is committed there first.
//!
//! Imports point down this list:
//!
//! - `offline`: backup and verification, from another process.
//! - `catalog`: the handles that permits open, to read and change sites.
//! - `replication`: the bucket.
//! - `gc`: removes unused content.
//! - `live`: the in-memory snapshot of each site.
//! - `content`: blobs.
//! - `database`, `data_folder`: SQLite and the files around it.
//!
//! Methods that are not `async` block on the disk or the bucket. Call them through [`Store::run`].

mod catalog;
mod content;
mod data_folder;
mod database;
mod error;
mod gc;
mod live;
pub mod offline;
pub mod private_fs;
mod replication;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;

pub use self::catalog::{
    Attempt, AuditEntry, AuditFilter, Catalog, CatalogLimits, CredentialTable, DeliveryFilter,
    DeliveryOutcome, DeliveryRecord, DeploymentRecord, DeploymentView, FilePair, ImportState,
    ImportedAttempt, ImportedDeployment, Importer, LogScope, NewDeployment, Notes, PageRange,
    PendingDelivery, Preview, Retry, SiteHistory, SiteRecord, SiteView, StoredFile, WebhookLog,
    WebhookQueue,
};
use self::content::BlobStore;
pub use self::content::{Blob, BlobContent, Hash, Manifest, StageError, Staging};
use self::data_folder::DataFolder;
pub use self::data_folder::DiskSpace;
use self::database::Database;
pub use self::error::{BucketError, StoreError};
pub use self::gc::GarbageCollector;
use self::live::LiveSites;
pub use self::live::{LiveSite, SitePolicy};
use self::replication::{Binding, Bucket};
pub use self::replication::{ReplicatedChanges, Replication, SyncStatus};
use crate::access::{Checker, PublicSites, SystemPermit};
use crate::config::{BucketSettings, Settings};

pub struct StoreOptions {
    pub data_dir: PathBuf,
    pub cache_bytes: u64,
    pub limits: CatalogLimits,
    /// A replica replaces this with its primary's.
    pub policy: SitePolicy,
    /// A primary replicates its grants, and a replica installs the primary's.
    pub checker: Arc<Checker>,
    pub bucket: Option<BucketSettings>,
}

pub struct Store {
    pub catalog: Catalog,
    pub credentials: CredentialTable,
    local: LocalStorage,
    replication: Option<Arc<Replication>>,
}

/// The parts of the store that are on this machine. The catalog and replication are built on them.
#[derive(Clone)]
struct LocalStorage {
    folder: Arc<DataFolder>,
    database: Arc<Database>,
    blobs: Arc<BlobStore>,
    live: Arc<LiveSites>,
    gc: Arc<GarbageCollector>,
}

impl StoreOptions {
    pub fn new(Settings { server, defaults, .. }: &Settings, checker: Arc<Checker>) -> Self {
        Self {
            data_dir: server.data_dir.clone(),
            cache_bytes: server.cache_bytes(),
            limits: CatalogLimits {
                max_sites: server.max_sites,
                max_deployments: server.max_deployments,
                max_previews: server.max_previews,
            },
            policy: SitePolicy {
                defaults: defaults.clone(),
                public_sites: PublicSites::new(server.public_sites.clone()),
            },
            checker,
            bucket: server.bucket.clone(),
        }
    }
}

impl Store {
    pub fn open(options: StoreOptions) -> anyhow::Result<Self> {
        Self::open_with(options, |settings| Bucket::s3(&settings.url))
    }

    fn open_with(
        options: StoreOptions,
        connect: impl FnOnce(&BucketSettings) -> anyhow::Result<Bucket>,
    ) -> anyhow::Result<Self> {
        let StoreOptions { data_dir, cache_bytes, limits, policy, checker, bucket } = options;
        let local = LocalStorage::open(&data_dir, policy)?;
        let replication = match bucket {
            Some(settings) => {
                Some(Replication::new(connect(&settings)?, settings, &local, checker))
            }
            None => Binding::ensure_none(&local.database.reader()).map(|()| None)?,
        };
        Ok(Self {
            catalog: Catalog::new(&local, replication.as_ref(), limits, cache_bytes),
            credentials: CredentialTable::new(local.database.clone(), local.gc.clone()),
            replication: replication.map(Arc::new),
            local,
        })
    }

    /// Runs `work` with [`run_blocking`].
    pub async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> T {
        let store = self.clone();
        run_blocking(move || work(&store)).await
    }

    /// An empty staging area for one upload.
    pub fn stage(&self) -> io::Result<Staging> {
        self.local.blobs.stage()
    }

    /// Whether the blob folder can be listed and the database answers.
    pub fn is_healthy(&self) -> bool {
        let sql = "SELECT EXISTS (SELECT 1 FROM sites)";
        self.local.folder.blobs().read_dir().is_ok()
            && self.local.database.reader().query_row(sql, [], |_| Ok(())).is_ok()
    }

    /// `None` without a bucket.
    pub fn sync_status(&self) -> Option<SyncStatus> {
        self.replication.as_ref().map(|replication| replication.status())
    }

    /// `None` without a bucket.
    pub fn replication(&self, _: SystemPermit) -> Option<&Arc<Replication>> {
        self.replication.as_ref()
    }

    pub fn garbage_collector(&self, _: SystemPermit) -> &Arc<GarbageCollector> {
        &self.local.gc
    }

    /// The inner error says why this store cannot take an import.
    pub fn importer(&self, _: SystemPermit) -> Result<Result<Importer, ImportState>, StoreError> {
        Importer::begin(self.local.clone())
    }
}

impl LocalStorage {
    fn open(data_dir: &std::path::Path, policy: SitePolicy) -> anyhow::Result<Self> {
        let folder = Arc::new(DataFolder::lock(data_dir)?);
        let database = Arc::new(Database::open(&folder.database())?);
        folder.prepare().with_context(|| format!("cannot prepare {}", data_dir.display()))?;
        let blobs = Arc::new(BlobStore::new(folder.clone(), database.clone()));
        let live = Arc::new(LiveSites::load(&database.reader(), policy)?);
        let gc = GarbageCollector::new(folder.clone(), database.clone(), live.clone());
        Ok(Self { folder, database, blobs, live, gc: Arc::new(gc) })
    }
}

/// Runs blocking work off the threads that serve requests. The work finishes even if the caller is dropped.
pub async fn run_blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await.map_err(tokio::task::JoinError::try_into_panic) {
        Ok(result) => result,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // Cancelled: the runtime is shutting down, and is about to drop the caller too.
        Err(Err(_)) => std::future::pending().await,
    }
}

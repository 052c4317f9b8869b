//! Blobs, deployments, the active pointer, and the record of each change.
//!
//! SQLite holds the truth. A change is one transaction, on disk before it returns, and then one swap of
//! the site's [`LiveSite`]. Visitors read only that snapshot and the cache, so a deploy never holds them up.
//! Listing and changing block on the disk: call them through [`Store::run`].
//!
//! With a [`bucket`], that holds the truth instead, and has each transaction before the database does.

mod audit;
mod backup;
mod blob;
mod blobs;
mod bucket;
mod changes;
mod content;
mod credentials;
mod database;
mod error;
mod folder;
mod grants;
mod history;
mod import;
mod inspect;
mod integrity;
mod live;
mod manifest;
mod outside;
mod previews;
pub mod private;
mod records;
mod reuse;
mod sealing;
mod shortcut;
mod staging;
mod sweep;
#[cfg(test)]
mod tests;
mod transaction;
mod verify;
mod webhooks;

use std::io;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Weak};

use anyhow::Context;
use arc_swap::ArcSwap;
use hashbrown::HashMap;
use parking_lot::{Mutex, RwLock};
use tokio::sync::Notify;

pub use audit::{AuditEntry, AuditFilter};
pub use blob::{Blob, Hash};
pub use bucket::{BucketError, Contact, News, check_bucket};
pub use changes::{NewDeployment, Notes};
pub use content::Content;
pub use credentials::{ConnectorState, ConnectorStatus, Credentials, Tokens};
pub use error::StoreError;
pub use folder::Disk;
pub use grants::{SaveError, SavedGrants, ShownGrants};
pub use history::Window;
pub use import::{ImportState, Importer, PastAttempt, Provenance};
pub use inspect::FilePair;
pub use live::{Contents, LiveSite};
pub use manifest::Manifest;
pub use outside::Outside;
pub use previews::Preview;
pub use records::{DeploymentId, DeploymentRecord, SiteRecord};
pub use staging::{StageError, Staging};
pub use verify::Verdict;
pub use webhooks::{Attempt, DeliveryFilter, DeliveryRecord, LogScope, Message, Outcome, Retry};

use crate::access::Checker;
use crate::config::BucketSettings;
use crate::names::SiteName;
use crate::routing::SiteSettings;

pub struct Options {
    pub data_dir: PathBuf,
    pub cache_bytes: u64,
    pub max_sites: usize,
    /// 0 keeps them all.
    pub max_deployments: u32,
    /// Likewise.
    pub max_previews: u32,
    pub defaults: SiteSettings,
    pub checker: Arc<Checker>,
    pub bucket: Option<BucketSettings>,
}

pub struct Store {
    options: Options,
    /// Those of `options`, or on a replica the primary's.
    defaults: ArcSwap<SiteSettings>,
    link: Option<bucket::Link>,
    database: database::Database,
    blobs: blobs::Blobs,
    cache: content::Cache,
    shortcut: shortcut::Shortcut,
    integrity: integrity::Integrity,
    /// Locked for writing only for the instant of a swap.
    sites: RwLock<HashMap<SiteName, Arc<LiveSite>>>,
    /// Deployments that were lately shown without being live, by key.
    shown: quick_cache::sync::Cache<i64, Arc<live::Deployment>>,
    /// Snapshots that are not in `sites`. While a request still holds one, its content is not swept.
    retired: Mutex<Vec<Weak<LiveSite>>>,
    sweep_wanted: Notify,
    /// A commit that failed may be in the log all the same, and would then count after a crash. Its files
    /// must stay until the log has been emptied. Used only under the writer's lock.
    log_is_in_doubt: AtomicBool,
    deliveries_queued: Notify,
    folder: folder::DataFolder,
}

impl Store {
    pub fn open(options: Options) -> anyhow::Result<Self> {
        let folder = folder::DataFolder::lock(&options.data_dir)?;
        let database = database::Database::open(&folder.database())?;
        folder
            .prepare()
            .with_context(|| format!("cannot prepare {}", options.data_dir.display()))?;
        let sites = live::load_all(&database.reader(), &options.defaults)?;
        if options.bucket.is_none() {
            bucket::Binding::ensure_none(&database.reader())?;
        }
        Ok(Self {
            defaults: ArcSwap::from_pointee(options.defaults.clone()),
            link: options.bucket.clone().map(bucket::Link::new).transpose()?,
            database,
            blobs: blobs::Blobs::new(folder.blobs()),
            cache: content::Cache::new(options.cache_bytes),
            shortcut: shortcut::Shortcut::default(),
            integrity: integrity::Integrity::new(),
            sites: RwLock::new(sites),
            shown: quick_cache::sync::Cache::new(previews::LOADED),
            retired: Mutex::default(),
            sweep_wanted: Notify::new(),
            log_is_in_doubt: AtomicBool::new(false),
            deliveries_queued: Notify::new(),
            folder,
            options,
        })
    }

    pub fn stage(&self) -> io::Result<Staging> {
        Staging::new(&self.folder.staging())
    }

    /// Whether the content folder can be listed, and the database answers.
    pub fn is_healthy(&self) -> bool {
        let sql = "SELECT EXISTS (SELECT 1 FROM sites)";
        self.folder.blobs().read_dir().is_ok()
            && self.database.reader().query_row(sql, [], |_| Ok(())).is_ok()
    }

    /// Runs blocking work away from the threads that serve requests. It finishes even if the caller leaves.
    pub async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> T {
        let store = self.clone();
        match tokio::task::spawn_blocking(move || work(&store))
            .await
            .map_err(tokio::task::JoinError::try_into_panic)
        {
            Ok(result) => result,
            Err(Ok(panic)) => std::panic::resume_unwind(panic),
            // Cancelled: the runtime is shutting down, and is about to drop the caller too.
            Err(Err(_)) => std::future::pending().await,
        }
    }
}

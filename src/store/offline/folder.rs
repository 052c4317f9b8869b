//! A data folder, opened for reading.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rusqlite::Connection;

use crate::names::SiteName;
use crate::store::catalog::read_import_state;
use crate::store::content::{BlobFolder, FolderLock};
use crate::store::replication::Binding;
use crate::store::{ImportState, StoreError, data_folder, database};

/// While one is open, the server's garbage collection pauses, so all content that the database refers to
/// stays in place. Deploys go on as usual.
pub struct ReadOnlyFolder {
    pub(super) root: PathBuf,
    pub(super) database: Connection,
    pub(super) blobs: BlobFolder,
    _pause_gc: FolderLock,
}

impl ReadOnlyFolder {
    /// Whether a server has ever run on the folder. If that cannot be told, it returns true, so that
    /// [`Self::open`] reports the cause.
    pub fn exists(data_dir: &Path) -> bool {
        data_dir.join(data_folder::DATABASE).try_exists().unwrap_or(true)
    }

    pub fn has_server(data_dir: &Path) -> bool {
        File::open(data_dir.join(data_folder::LOCK))
            .is_ok_and(|lock| matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock)))
    }

    pub fn open(data_dir: &Path) -> Result<Self> {
        let path = data_dir.join(data_folder::DATABASE);
        ensure!(
            Self::exists(data_dir),
            "there is no {}; run this with the server's settings, or set server.data_dir \
             (TSPAGES_DATA_DIR) to its data folder",
            path.display()
        );
        let blobs = BlobFolder::new(data_dir.join(data_folder::BLOBS));
        let lock = blobs.lock_for_reading();
        let database = database::open_read_only(&path).with_context(|| {
            format!("cannot read {}; it must be whole, and open to this user", path.display())
        })?;
        Ok(Self { root: data_dir.into(), database, blobs, _pause_gc: lock })
    }

    /// Each site, with the `tspages.toml` of its live deployment.
    pub fn live_settings(&self) -> Result<Vec<(SiteName, Option<String>)>, StoreError> {
        let sql = "SELECT name, toml FROM sites LEFT JOIN config_files ON deployment = active ORDER BY name";
        let mut select = self.database.prepare(sql)?;
        Ok(select.query_map([], |row| row.try_into())?.collect::<Result<_, _>>()?)
    }

    pub fn import_state(&self) -> Result<ImportState, StoreError> {
        Ok(read_import_state(&self.database)?)
    }

    /// Fails if some of the folder's content is only in its bucket.
    pub fn ensure_complete(&self) -> Result<()> {
        if self.has_bucket() { Binding::ensure_complete(&self.database) } else { Ok(()) }
    }

    pub(super) fn has_bucket(&self) -> bool {
        matches!(Binding::load(&self.database), Ok(Some(_)))
    }
}

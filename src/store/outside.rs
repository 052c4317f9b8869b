//! A data folder as another process reads it, whether or not a server is running on it.
//!
//! While one is open the server's sweep waits, so all content that the database names stays in place.
//! Deploys go on as usual.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rusqlite::Connection;

use super::blobs::Blobs;
use super::{StoreError, database, folder};
use crate::names::SiteName;

pub struct Outside {
    pub(super) root: PathBuf,
    pub(super) database: Connection,
    pub(super) blobs: Blobs,
    _sweep_waits: Option<File>,
}

/// Keeps readers from starting during a sweep.
pub(super) struct SweepTurn {
    _lock: Option<File>,
}

impl Outside {
    /// Whether a server has ever run on the folder. On doubt it has, so that opening it says what is wrong.
    pub fn exists(data_dir: &Path) -> bool {
        data_dir.join(folder::DATABASE).try_exists().unwrap_or(true)
    }

    pub fn has_server(data_dir: &Path) -> bool {
        File::open(data_dir.join(folder::LOCK))
            .is_ok_and(|lock| matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock)))
    }

    pub fn open(data_dir: &Path) -> Result<Self> {
        let (path, blobs) = (data_dir.join(folder::DATABASE), data_dir.join(folder::BLOBS));
        ensure!(
            Self::exists(data_dir),
            "there is no {}; run this with the server's settings, or set server.data_dir \
             (TSPAGES_DATA_DIR) to its data folder",
            path.display()
        );
        let lock = File::open(&blobs).ok().filter(|folder| folder.lock_shared().is_ok());
        let database = database::open_to_read(&path).with_context(|| {
            format!("cannot read {}; it must be whole, and open to this user", path.display())
        })?;
        Ok(Self { root: data_dir.into(), database, blobs: Blobs::new(blobs), _sweep_waits: lock })
    }

    /// Each site, with the `tspages.toml` of its live deployment.
    pub fn live_settings(&self) -> Result<Vec<(SiteName, Option<String>)>, StoreError> {
        let sql = "SELECT name, toml FROM sites LEFT JOIN config_files ON deployment = active ORDER BY name";
        let mut select = self.database.prepare(sql)?;
        Ok(select.query_map([], |row| row.try_into())?.collect::<Result<_, _>>()?)
    }
}

impl SweepTurn {
    /// `None` while another process is reading. Where locks do not work, the sweep does not wait for them.
    pub fn take(blobs: &Path) -> Option<Self> {
        let lock = File::open(blobs).ok();
        let is_being_read =
            |folder: &File| matches!(folder.try_lock(), Err(TryLockError::WouldBlock));
        (!lock.as_ref().is_some_and(is_being_read)).then_some(Self { _lock: lock })
    }
}

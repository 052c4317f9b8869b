//! The layout of the data folder, and the lock that keeps a second server out of it.
//!
//! The names `sites` and `analytics.db` are not used, because Go tspages may keep those in the same folder.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::private_fs;

pub const LOCK: &str = "tspages.lock";
pub const DATABASE: &str = "tspages.db";
pub const BLOBS: &str = "blobs";

/// The space that deploys must leave free, because deleting needs space too. On a small disk, it is a
/// twentieth of the disk.
const RESERVE: u64 = 64 << 20;

pub struct DataFolder {
    root: PathBuf,
    /// The kernel releases the lock when the process ends, however it ends.
    _lock: File,
}

/// The size and free space of a file system, in bytes.
pub struct DiskSpace {
    size: u64,
    pub free: u64,
}

impl DiskSpace {
    /// `None` if the file system at `path` reports no size, as some do.
    pub fn of(path: &Path) -> io::Result<Option<Self>> {
        let disk = rustix::fs::statvfs(path)?;
        let [size, free] =
            [disk.f_blocks, disk.f_bavail].map(|blocks| blocks.saturating_mul(disk.f_frsize));
        Ok((size > 0).then_some(Self { size, free }))
    }
}

impl DataFolder {
    pub fn lock(root: &Path) -> Result<Self> {
        let unusable =
            || format!("cannot use {} as the data folder (server.data_dir)", root.display());
        let root = path::absolute(root).with_context(unusable)?;
        private_fs::create_folder(&root).with_context(unusable)?;
        let lock = File::options()
            .create(true)
            .append(true)
            .open(root.join(LOCK))
            .with_context(unusable)?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { root, _lock: lock }),
            Err(TryLockError::WouldBlock) => {
                bail!(
                    "another tspages server has {} open; stop it, or set another server.data_dir",
                    root.display()
                )
            }
            Err(TryLockError::Error(error)) => Err(error).with_context(unusable),
        }
    }

    /// Creates the subfolders, and removes uploads that an earlier run did not finish.
    pub fn prepare(&self) -> io::Result<()> {
        if self.staging().exists() {
            fs::remove_dir_all(self.staging())?;
        }
        private_fs::create_folder(&self.staging())?;
        private_fs::create_folder(&self.blobs())?;
        File::open(&self.root)?.sync_all()
    }

    pub fn ensure_space_for(&self, bytes: u64) -> io::Result<()> {
        let Some(disk) = DiskSpace::of(&self.root)? else { return Ok(()) };
        let reserve = RESERVE.min(disk.size / 20);
        if disk.free < bytes + reserve {
            let cause = format!("a deploy must leave {} KiB free", reserve / 1024);
            return Err(io::Error::new(io::ErrorKind::StorageFull, cause));
        }
        Ok(())
    }

    pub fn free_bytes(&self) -> io::Result<u64> {
        Ok(DiskSpace::of(&self.root)?.map_or(u64::MAX, |disk| disk.free))
    }

    /// A file with no name, which is gone once it is closed.
    pub fn scratch_file(&self) -> io::Result<File> {
        tempfile::tempfile_in(self.staging())
    }

    pub fn database(&self) -> PathBuf {
        self.root.join(DATABASE)
    }

    pub fn blobs(&self) -> PathBuf {
        self.root.join(BLOBS)
    }

    pub fn staging(&self) -> PathBuf {
        self.root.join("uploads.tmp")
    }
}

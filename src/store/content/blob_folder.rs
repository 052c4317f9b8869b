//! Large blobs, which are files named by their hash.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::PathBuf;

use super::{BlobContent, Hash};
use crate::store::StoreError;

pub struct BlobFolder(PathBuf);

/// A lock on the folder between processes, released on drop. Where the file system has no locks, it
/// excludes nobody.
pub struct FolderLock {
    _file: Option<File>,
}

impl BlobFolder {
    pub fn new(path: PathBuf) -> Self {
        Self(path)
    }

    pub fn path_of(&self, hash: Hash) -> PathBuf {
        self.0.join(hash.to_string())
    }

    pub fn open(&self, hash: Hash) -> Result<BlobContent, StoreError> {
        match File::open(self.path_of(hash)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Err(StoreError::Missing(hash)),
            file => Ok(BlobContent::File(file?)),
        }
    }

    /// A response that already has the file open can still read it.
    pub fn remove(&self, hash: Hash) -> io::Result<()> {
        match fs::remove_file(self.path_of(hash)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            result => result,
        }
    }

    /// Ignores files whose name is not a hash.
    pub fn list(&self) -> io::Result<Vec<Hash>> {
        let mut hashes = Vec::new();
        for entry in self.0.read_dir()? {
            let mut hash = [0; 32];
            if hex::decode_to_slice(entry?.file_name().as_encoded_bytes(), &mut hash).is_ok() {
                hashes.push(Hash(hash));
            }
        }
        Ok(hashes)
    }

    /// Pauses garbage collection, so that every blob that the database refers to stays in place.
    pub fn lock_for_reading(&self) -> FolderLock {
        FolderLock { _file: File::open(&self.0).ok().filter(|folder| folder.lock_shared().is_ok()) }
    }

    /// `None` while anyone holds the lock for reading.
    pub fn try_lock_for_gc(&self) -> Option<FolderLock> {
        let file = File::open(&self.0).ok();
        let is_being_read =
            |folder: &File| matches!(folder.try_lock(), Err(TryLockError::WouldBlock));
        (!file.as_ref().is_some_and(is_being_read)).then_some(FolderLock { _file: file })
    }
}

//! Stores and opens blobs: small ones in the database, large ones in the blob folder.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rusqlite::Connection;

use super::inline_read::InlineReads;
use super::integrity::Verifier;
use super::{Blob, BlobContent, BlobFolder, Hash, Manifest, StageError, Staging, small_blobs};
use crate::store::data_folder::DataFolder;
use crate::store::database::Database;
use crate::store::{StoreError, private_fs};

pub struct BlobStore {
    folder: Arc<DataFolder>,
    database: Arc<Database>,
    large: BlobFolder,
    verifier: Verifier,
    inline_reads: InlineReads,
}

/// Staged content whose large files have been synced to the disk.
pub struct SyncedBlobs<'a> {
    staging: &'a mut Staging,
    files: &'a Manifest,
    large: BTreeSet<Hash>,
}

impl BlobStore {
    pub fn new(folder: Arc<DataFolder>, database: Arc<Database>) -> Self {
        Self {
            large: BlobFolder::new(folder.blobs()),
            folder,
            database,
            verifier: Verifier::new(),
            inline_reads: InlineReads::default(),
        }
    }

    pub fn stage(&self) -> io::Result<Staging> {
        Staging::new(&self.folder.staging())
    }

    /// The first, slow step of storing staged content. It needs no lock.
    pub fn sync<'a>(
        &self,
        staging: &'a mut Staging,
        files: &'a Manifest,
    ) -> io::Result<SyncedBlobs<'a>> {
        let large: BTreeSet<_> =
            files.iter().filter(|(_, blob)| !blob.is_small()).map(|(_, blob)| blob.hash).collect();
        sync_files(&self.folder.blobs(), large.iter().map(|&hash| staging.path_of(hash)))?;
        Ok(SyncedBlobs { staging, files, large })
    }

    /// The second step. Files are in place before `transaction` commits, so the database never refers to
    /// a missing one. An existing copy is overwritten, which repairs damage.
    pub fn insert(&self, transaction: &Connection, blobs: SyncedBlobs) -> Result<(), StoreError> {
        let SyncedBlobs { staging, files, large } = blobs;
        let mut insert = transaction.prepare_cached(small_blobs::UPSERT)?;
        for (_, blob) in files.iter().filter(|(_, blob)| blob.is_small()) {
            insert.execute((blob.hash, staging.read_small(blob)?))?;
        }
        for &hash in &large {
            fs::rename(staging.path_of(hash), self.large.path_of(hash))?;
        }
        if !large.is_empty() {
            private_fs::sync(&self.folder.blobs())?;
        }
        Ok(())
    }

    /// A large blob is removed at once, even if `transaction` is rolled back.
    pub fn remove(&self, transaction: &Connection, blob: Blob) -> Result<(), StoreError> {
        if blob.is_small() {
            Ok(small_blobs::remove(transaction, blob.hash)?)
        } else {
            Ok(self.large.remove(blob.hash)?)
        }
    }

    /// Fails unless the stored copy matches its hash.
    pub fn open(&self, blob: Blob) -> Result<BlobContent, StoreError> {
        self.verifier.verify(blob, self.open_unverified(blob)?)
    }

    /// Like [`Self::open`], but safe to call on an async thread: it returns `None` if the read might be slow.
    pub fn open_inline(&self, blob: Blob) -> Option<Result<BlobContent, StoreError>> {
        if !blob.is_small() {
            return None;
        }
        let read = || Some(small_blobs::read(&*self.database.idle_reader()?, blob.hash));
        let content = self.inline_reads.attempt(read)?;
        Some(content.and_then(|content| self.verifier.verify(blob, content)))
    }

    /// Whether there is a stored copy, intact or not.
    pub fn contains(&self, blob: Blob) -> bool {
        self.open_unverified(blob).is_ok()
    }

    /// Copies a stored blob into `staging`. Returns false if the copy is missing, unreadable or damaged.
    pub fn copy_to_staging(&self, blob: Blob, staging: &mut Staging) -> Result<bool, StoreError> {
        let staged = match self.open_unverified(blob) {
            Ok(BlobContent::Memory(bytes)) => staging.add(&mut &*bytes),
            Ok(BlobContent::File(file)) => staging.add_stored(file, &self.large.path_of(blob.hash)),
            Err(_) => return Ok(false),
        };
        match staged {
            Ok(staged) => Ok(staged == blob),
            Err(StageError::Read(_)) => Ok(false),
            Err(StageError::Write(error)) => Err(error.into()),
        }
    }

    fn open_unverified(&self, blob: Blob) -> Result<BlobContent, StoreError> {
        if blob.is_small() {
            small_blobs::read(&self.database.reader(), blob.hash)
        } else {
            self.large.open(blob.hash)
        }
    }
}

/// Visits each blob that a kept deployment uses, once.
pub fn for_each_used_blob<E: From<rusqlite::Error>>(
    database: &Connection,
    mut visit: impl FnMut(Blob) -> Result<(), E>,
) -> Result<(), E> {
    let mut select = database.prepare(
        "SELECT DISTINCT hash, size FROM files JOIN deployments ON key = deployment WHERE site NOT NULL",
    )?;
    select.query_map([], |row| Blob::from_row(row, 0))?.try_for_each(|blob| visit(blob?))
}

/// Syncing the whole file system costs one disk flush however many files there are, but it also waits for
/// other programs' writes. So a few files are synced one by one.
#[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
fn sync_files(folder: &Path, mut files: impl ExactSizeIterator<Item = PathBuf>) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    if files.len() > 16 {
        return Ok(rustix::fs::syncfs(File::open(folder)?)?);
    }
    files.try_for_each(|path| File::open(path)?.sync_all())
}

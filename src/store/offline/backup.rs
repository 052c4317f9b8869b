//! Copies a data folder's database and content as they are at one moment.

use std::path::Path;

use anyhow::Result;
use rusqlite::Connection;

use super::ReadOnlyFolder;
use crate::store::content::for_each_used_blob;
use crate::store::replication::Binding;
use crate::store::{data_folder, private_fs};

/// Makes `target` a data folder, and opens it. Damaged content is copied as it is.
///
/// The copy belongs to no bucket. Otherwise restoring it would create a second primary.
pub fn copy_folder(source: &ReadOnlyFolder, target: &Path) -> Result<ReadOnlyFolder> {
    source.ensure_complete()?;
    let database = target.join(data_folder::DATABASE);
    private_fs::copy_database(&source.root.join(data_folder::DATABASE), &database)?;
    if source.has_bucket() {
        Binding::remove(&Connection::open(database)?)?;
    }
    private_fs::create_folder(&target.join(data_folder::BLOBS))?;
    let copy = ReadOnlyFolder::open(target)?;
    for_each_used_blob(&copy.database, |blob| {
        if blob.is_small() {
            return Ok(());
        }
        let (from, to) = (source.blobs.path_of(blob.hash), copy.blobs.path_of(blob.hash));
        private_fs::copy(&from, &to, |_| true)
    })?;
    Ok(copy)
}

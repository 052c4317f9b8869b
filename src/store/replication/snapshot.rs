//! Saves snapshots, which keep the log that a new server must read short.

use super::head::{Head, Snapshot};
use super::objects::JsonLines;
use super::{Binding, Committer, Remote, rows};
use crate::store::content::BlobFolder;
use crate::store::data_folder::DataFolder;
use crate::store::database;

/// The bounds on the number of revisions between two snapshots.
const MIN_REVISIONS: u64 = 200;
const MAX_REVISIONS: u64 = 20_000;
/// A larger snapshot is saved less often, so that the cost for each revision stays the same.
const BYTES_PER_REVISION: u64 = 4096;

pub fn is_due(head: &Head) -> bool {
    head.snapshot.as_ref().is_none_or(|last| {
        let interval = (last.object.size / BYTES_PER_REVISION).clamp(MIN_REVISIONS, MAX_REVISIONS);
        head.revision - last.revision >= interval
    })
}

/// Reads through a connection of its own, so deploys and requests go on in the meantime.
pub fn save(remote: &Remote, folder: &DataFolder, committer: &Committer) -> anyhow::Result<()> {
    let mut lines = JsonLines::new(folder.scratch_file()?)?;
    let revision = {
        let _pause_gc = BlobFolder::new(folder.blobs()).lock_for_reading();
        let mut database = database::open_read_only(&folder.database())?;
        let transaction = database.transaction()?;
        rows::for_each(&transaction, |record| Ok(lines.add(&record)?))?;
        Binding::revision(&transaction)?
    };
    let mut pins = remote.pinned.guard();
    let object = lines.upload(&remote.bucket, &mut pins)?;
    Ok(committer.commit_snapshot(Snapshot { revision, object })?)
}

//! Checks, without writing, whether a server could start with this bucket and this data folder.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Result, ensure};

use super::ReadOnlyFolder;
use crate::config::{BucketSettings, ServerRole};
use crate::store::replication::{
    Binding, Bucket, FolderState, OBJECTS, Object, StartPlan, read_head,
};

/// Describes what the next start would do. `None` if no bucket is configured, and none is needed. Blocks.
pub fn check_bucket(settings: Option<&BucketSettings>, data_dir: &Path) -> Result<Option<String>> {
    // Another check reports a database that cannot be opened.
    let folder = ReadOnlyFolder::open(data_dir).ok();
    let Some(BucketSettings { url, role, .. }) = settings else {
        let bound = folder.filter(ReadOnlyFolder::has_bucket);
        return bound.map_or(Ok(()), |it| Binding::ensure_none(&it.database)).map(|()| None);
    };
    let bucket = Bucket::s3(url)?;
    let state = folder.as_ref().map(|folder| FolderState::read(&folder.database)).transpose()?;
    let mut state = state.unwrap_or_default();
    state.is_in_use = ReadOnlyFolder::has_server(data_dir);
    let description = match role {
        ServerRole::Replica => check_replica(&bucket, &state)?,
        ServerRole::Primary => check_primary(&bucket, &state, folder.as_ref())?,
    };
    Ok(Some(format!("{url}: {description}")))
}

fn check_replica(bucket: &Bucket, state: &FolderState) -> Result<String> {
    state.ensure_usable_by_replica()?;
    Ok(match read_head(bucket)?.filter(|stored| stored.head.snapshot.is_some()) {
        Some(stored) => format!("a replica of revision {}", stored.head.revision),
        None => "a replica, which waits for a primary to fill it".to_owned(),
    })
}

fn check_primary(
    bucket: &Bucket,
    state: &FolderState,
    folder: Option<&ReadOnlyFolder>,
) -> Result<String> {
    let (StartPlan::Resume(stored), Some(folder)) = (state.plan_primary(bucket, false)?, folder)
    else {
        return Ok("empty, and the next start fills it".to_owned());
    };
    ensure_objects_exist(folder, bucket)?;
    Ok(format!("the primary, at revision {}", stored.head.revision))
}

fn ensure_objects_exist(folder: &ReadOnlyFolder, bucket: &Bucket) -> Result<()> {
    let sql = "SELECT DISTINCT name, size FROM objects JOIN deployments ON key = deployment WHERE site NOT NULL";
    let mut unseen_bytes: HashMap<String, u64> = (folder.database.prepare(sql)?)
        .query_map([], |row| row.try_into())?
        .collect::<Result<_, _>>()?;
    for listed in bucket.list(OBJECTS) {
        let (key, size) = listed?;
        if let Some(bytes) = Object::name_in(&key).and_then(|name| unseen_bytes.get_mut(name)) {
            *bytes = bytes.saturating_sub(size);
        }
    }
    let missing = unseen_bytes.values().filter(|&&bytes| bytes > 0).count();
    ensure!(
        missing == 0,
        "{missing} objects that deployments need are gone from it; remove any rule that expires objects, and \
         name an empty prefix to upload the data folder anew"
    );
    Ok(())
}

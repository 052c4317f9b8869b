//! What the commands that run beside a server have to say of its bucket. They only read.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Result, ensure};

use super::objects::{OBJECTS, Object};
use super::standing::{Folder, Start};
use super::{Binding, Bucket};
use crate::config::{BucketSettings, ServerRole};
use crate::store::Outside;

impl Outside {
    /// Fails if some of the folder's content is only in its bucket.
    pub fn ensure_whole(&self) -> Result<()> {
        if self.is_bound() { Binding::ensure_whole(&self.database) } else { Ok(()) }
    }

    pub(in crate::store) fn is_bound(&self) -> bool {
        matches!(Binding::load(&self.database), Ok(Some(_)))
    }
}

/// What the next start would do. `None` if there is no bucket, and rightly so. Blocks.
pub fn check_bucket(settings: Option<&BucketSettings>, data_dir: &Path) -> Result<Option<String>> {
    // A database that cannot be opened is another check's to report.
    let outside = Outside::open(data_dir).ok();
    let Some(BucketSettings { url, role, .. }) = settings else {
        let bound = outside.filter(Outside::is_bound);
        return bound.map_or(Ok(()), |it| Binding::ensure_none(&it.database)).map(|()| None);
    };
    let bucket = Bucket::new(url)?;
    let mut folder =
        outside.as_ref().map_or_else(|| Ok(Folder::default()), |it| Folder::read(&it.database))?;
    folder.is_moving = Outside::has_server(data_dir);
    let state = if *role == ServerRole::Replica {
        folder.ensure_fit_for_a_replica()?;
        match bucket.head()?.filter(|tip| tip.head.snapshot.is_some()) {
            Some(tip) => format!("a replica of revision {}", tip.head.revision),
            None => "a replica, which waits for a primary to fill it".to_owned(),
        }
    } else {
        match (folder.start_as_primary(&bucket, false)?, &outside) {
            (Start::Resume(tip), Some(outside)) => {
                ensure_objects_exist(outside, &bucket)?;
                format!("the primary, at revision {}", tip.head.revision)
            }
            _ => "empty, and the next start fills it".to_owned(),
        }
    };
    Ok(Some(format!("{url}: {state}")))
}

fn ensure_objects_exist(outside: &Outside, bucket: &Bucket) -> Result<()> {
    let sql = "SELECT DISTINCT name, size FROM objects JOIN deployments ON key = deployment WHERE site NOT NULL";
    let mut unseen: HashMap<String, u64> = outside
        .database
        .prepare(sql)?
        .query_map([], |row| row.try_into())?
        .collect::<Result<_, _>>()?;
    for found in bucket.list(OBJECTS) {
        let (key, size) = found?;
        if let Some(left) = Object::name_in(&key).and_then(|name| unseen.get_mut(name)) {
            *left = left.saturating_sub(size);
        }
    }
    let lost = unseen.values().filter(|&&left| left > 0).count();
    ensure!(
        lost == 0,
        "{lost} objects that deployments need are gone from it; remove any rule that expires objects, and \
         name an empty prefix to upload the data folder anew"
    );
    Ok(())
}

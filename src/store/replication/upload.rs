//! Uploads a deployment: one pack with the content that the bucket does not have yet, and the file list.
//!
//! Unchanged content stays in the packs of the site's latest deployments. Content is never looked up in the
//! bucket by its hash alone, so a pack that garbage collection has marked cannot come back into use.

use std::cmp::Reverse;
use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet};
use std::io::Read;
use std::sync::Arc;

use rusqlite::Connection;

use super::file_list::{self, Location};
use super::objects::{Object, ObjectWriter};
use super::pins::Pins;
use super::{Committer, Remote};
use crate::names::SiteName;
use crate::routing::ConfigFiles;
use crate::store::{Blob, Hash, LocalStorage, Manifest, StoreError};

/// The most earlier packs that one deployment refers to.
const MAX_REUSED_PACKS: usize = 32;

pub struct Uploader {
    remote: Arc<Remote>,
    local: LocalStorage,
    committer: Arc<Committer>,
}

/// A deployment's objects in the bucket. They are pinned until this is dropped.
pub struct UploadedDeployment<'a> {
    file_list: Object,
    packs: Vec<Object>,
    locations: Locations,
    _pins: Pins<'a>,
}

type Locations = HashMap<Hash, Location>;

impl Uploader {
    pub(super) fn new(remote: Arc<Remote>, local: LocalStorage, committer: Arc<Committer>) -> Self {
        Self { remote, local, committer }
    }

    /// `open` reads the content of one of `files`.
    pub fn upload<R: Read>(
        &self,
        site: &SiteName,
        files: &Manifest,
        config: &ConfigFiles,
        mut open: impl FnMut(Blob) -> Result<R, StoreError>,
    ) -> Result<UploadedDeployment<'_>, StoreError> {
        let (bucket, mut pins) = (&self.remote.bucket, self.remote.pinned.guard());
        let (mut packs, mut locations) = self.find_reusable(site, files, &mut pins)?;

        let mut pack = ObjectWriter::new(bucket, &mut pins)?;
        let name: Arc<str> = pack.object().name.as_str().into();
        for (_, blob) in files.iter() {
            if let Entry::Vacant(entry) = locations.entry(blob.hash) {
                entry.insert(Location { pack: name.clone(), start: pack.object().size });
                pack.append(open(blob)?)?;
            }
        }
        packs.extend(Some(pack.finish()?).filter(|pack| pack.size > 0));

        let scratch = self.local.folder.scratch_file()?;
        let file_list =
            file_list::encode(scratch, files, config, &locations)?.upload(bucket, &mut pins)?;
        Ok(UploadedDeployment { file_list, packs, locations, _pins: pins })
    }

    /// The earlier packs to refer to, and the location of each of `files` that is in one of them.
    fn find_reusable(
        &self,
        site: &SiteName,
        files: &Manifest,
        pins: &mut Pins,
    ) -> Result<(Vec<Object>, Locations), StoreError> {
        let (deployments, packs) = pin_latest(&*self.committer.lock_writer()?, site, pins)?;
        let blobs: HashSet<Blob> = files.iter().map(|(_, blob)| blob).collect();
        let mut locations = locate(&self.local.database.reader(), &deployments, &blobs)?;
        let packs = worth_reusing(packs, &blobs, &locations);
        locations.retain(|_, location| packs.iter().any(|pack| *pack.name == *location.pack));
        Ok((packs, locations))
    }
}

impl UploadedDeployment<'_> {
    /// Records the objects under the deployment's key.
    pub fn insert(&self, transaction: &Connection, deployment: i64) -> rusqlite::Result<()> {
        let mut insert = transaction.prepare_cached(
            "INSERT INTO objects (deployment, name, size, is_list) VALUES (?, ?, ?, ?)",
        )?;
        insert.execute((deployment, &self.file_list.name, self.file_list.size, true))?;
        for pack in &self.packs {
            insert.execute((deployment, &pack.name, pack.size, false))?;
        }
        self.locations
            .iter()
            .try_for_each(|(hash, location)| location.insert(transaction, deployment, *hash))
    }
}

/// Returns the site's live deployment and its three newest, and pins their packs. Garbage collection also
/// decides under the writer lock, so it sees each of these packs either in use or pinned.
fn pin_latest(
    writer: &Connection,
    site: &SiteName,
    pins: &mut Pins,
) -> rusqlite::Result<(Vec<i64>, Vec<Object>)> {
    let deployments: Vec<i64> = writer
        .prepare_cached(
            "SELECT key FROM deployments JOIN sites ON name = site
             WHERE site = ? AND EXISTS (SELECT 1 FROM objects WHERE deployment = key)
             ORDER BY key IS active DESC, key DESC LIMIT 4",
        )?
        .query_map([site], |row| row.get(0))?
        .collect::<Result<_, _>>()?;
    let packs: Vec<Object> = writer
        .prepare_cached(
            "SELECT DISTINCT name, size FROM objects
             WHERE deployment IN (SELECT value FROM json_each(?)) AND NOT is_list",
        )?
        .query_map([serde_json::json!(deployments).to_string()], |row| {
            Ok(Object { name: row.get(0)?, size: row.get(1)? })
        })?
        .collect::<Result<_, _>>()?;
    for pack in &packs {
        pins.add(&pack.name);
    }
    Ok((deployments, packs))
}

fn locate(
    database: &Connection,
    deployments: &[i64],
    blobs: &HashSet<Blob>,
) -> rusqlite::Result<Locations> {
    let mut locations = HashMap::new();
    for &deployment in deployments {
        for (blob, location) in file_list::locations(database, deployment)? {
            if blobs.contains(&blob) {
                locations.entry(blob.hash).or_insert(location);
            }
        }
    }
    Ok(locations)
}

/// A pack is kept whole while any of it is used. So a deployment reuses a pack only if it needs at least
/// half of its bytes, and therefore keeps at most twice its own size in the bucket.
fn worth_reusing(
    mut packs: Vec<Object>,
    blobs: &HashSet<Blob>,
    locations: &Locations,
) -> Vec<Object> {
    let mut used = HashMap::<&str, u64>::new();
    for blob in blobs {
        if let Some(location) = locations.get(&blob.hash) {
            *used.entry(&location.pack).or_default() += blob.size;
        }
    }
    let used = |pack: &Object| used.get(pack.name.as_str()).copied().unwrap_or(0);
    packs.retain(|pack| 2 * used(pack) >= pack.size);
    packs.sort_by_key(|pack| Reverse(used(pack)));
    packs.truncate(MAX_REUSED_PACKS);
    packs
}

//! Uploading a deployment: one pack with the content that the bucket lacks, and its list.
//!
//! Unchanged content is left where the site's latest deployments have it. Nothing is ever found by its hash
//! alone, which is why a pack that was once condemned cannot come into use again.

use std::cmp::Reverse;
use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet};
use std::io::Read;
use std::sync::Arc;

use rusqlite::Connection;

use super::Link;
use super::list::{self, Place};
use super::objects::{Object, Pins};
use crate::names::SiteName;
use crate::routing::ConfigFiles;
use crate::store::{Blob, Hash, Manifest, NewDeployment, Staging, Store, StoreError};

/// The most earlier packs that one deployment draws on.
const REUSED: usize = 32;

/// A deployment that is in the bucket, and safe there until this is dropped.
pub struct Packed<'a> {
    list: Object,
    packs: Vec<Object>,
    places: HashMap<Hash, Place>,
    _pins: Pins<'a>,
}

impl Store {
    /// `None` without a bucket.
    pub(in crate::store) fn upload(
        &self,
        site: &SiteName,
        new: &NewDeployment,
        staging: &mut Staging,
    ) -> Result<Option<Packed<'_>>, StoreError> {
        let open = |blob| Ok(staging.open(blob)?);
        self.link
            .as_ref()
            .map(|link| self.pack(link, site, &new.files, &new.config, open))
            .transpose()
    }

    pub(super) fn pack<'a, R: Read>(
        &self,
        link: &'a Link,
        site: &SiteName,
        files: &Manifest,
        config: &ConfigFiles,
        mut open: impl FnMut(Blob) -> Result<R, StoreError>,
    ) -> Result<Packed<'a>, StoreError> {
        let mut pins = Pins::new(link);
        let (donors, offered) = pin_latest(&*self.begin()?, site, &mut pins)?;
        let blobs: HashSet<Blob> = files.iter().map(|(_, blob)| blob).collect();
        let mut places = find_places(&self.database.reader(), &donors, &blobs)?;
        let mut packs = worth_reusing(offered, &blobs, &places);
        places.retain(|_, place| packs.iter().any(|pack| *pack.name == *place.pack));

        let mut upload = pins.begin_upload()?;
        let name: Arc<str> = upload.object.name.as_str().into();
        for (_, blob) in files.iter() {
            if let Entry::Vacant(place) = places.entry(blob.hash) {
                place.insert(Place { pack: name.clone(), start: upload.object.size });
                upload.append(open(blob)?)?;
            }
        }
        packs.extend(Some(upload.finish()?).filter(|pack| pack.size > 0));
        let list = list::write(self.folder.scratch_file()?, files, config, &places)?;
        Ok(Packed { list: list.upload(&mut pins)?, packs, places, _pins: pins })
    }
}

impl Packed<'_> {
    pub fn record(&self, transaction: &Connection, deployment: i64) -> rusqlite::Result<()> {
        let mut insert = transaction.prepare_cached(
            "INSERT INTO objects (deployment, name, size, is_list) VALUES (?, ?, ?, ?)",
        )?;
        insert.execute((deployment, &self.list.name, self.list.size, true))?;
        for pack in &self.packs {
            insert.execute((deployment, &pack.name, pack.size, false))?;
        }
        self.places
            .iter()
            .try_for_each(|(hash, place)| place.insert(transaction, deployment, *hash))
    }
}

/// The site's live deployment and its three newest, with their packs. The clean-up also decides under the
/// writer's lock, so it sees each of these either in use or pinned.
fn pin_latest(
    writer: &Connection,
    site: &SiteName,
    pins: &mut Pins,
) -> rusqlite::Result<(Vec<i64>, Vec<Object>)> {
    let donors: Vec<i64> = writer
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
        .query_map([serde_json::json!(donors).to_string()], |row| {
            Ok(Object { name: row.get(0)?, size: row.get(1)? })
        })?
        .collect::<Result<_, _>>()?;
    for pack in &packs {
        pins.add(&pack.name);
    }
    Ok((donors, packs))
}

fn find_places(
    database: &Connection,
    donors: &[i64],
    blobs: &HashSet<Blob>,
) -> rusqlite::Result<HashMap<Hash, Place>> {
    let mut places = HashMap::new();
    for &donor in donors {
        for (blob, place) in list::places_of(database, donor)? {
            if blobs.contains(&blob) {
                places.entry(blob.hash).or_insert(place);
            }
        }
    }
    Ok(places)
}

/// A pack stays whole while any of it is used. So one is reused only for half of its bytes or more, and a
/// deployment holds on to at most twice its size.
fn worth_reusing(
    mut packs: Vec<Object>,
    blobs: &HashSet<Blob>,
    places: &HashMap<Hash, Place>,
) -> Vec<Object> {
    let mut used = HashMap::<&str, u64>::new();
    for (blob, place) in blobs.iter().filter_map(|blob| Some((blob, places.get(&blob.hash)?))) {
        *used.entry(&place.pack).or_default() += blob.size;
    }
    let used = |pack: &Object| used.get(pack.name.as_str()).copied().unwrap_or(0);
    packs.retain(|pack| 2 * used(pack) >= pack.size);
    packs.sort_by_key(|pack| Reverse(used(pack)));
    packs.truncate(REUSED);
    packs
}

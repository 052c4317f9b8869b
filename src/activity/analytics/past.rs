//! Visits that another server recorded, one by one.

use std::path::Path;

use jiff::Timestamp;

use super::archive::{self, Archive, Batch, PathList};
use super::buffer::{MAX_PATH_BYTES, is_named_like_a_page};
use super::{Class, visitor};
use crate::access::Identity;
use crate::names::SiteName;

/// How many are held in memory before they are added up.
const AT_ONCE: usize = 50_000;

pub struct PastVisit {
    pub at: Timestamp,
    /// Decoded.
    pub path: String,
    pub status: u16,
    pub who: Identity,
}

/// The archive, before the server has opened it.
pub struct PastVisits(Archive);

impl PastVisits {
    pub fn open(data_dir: &Path) -> anyhow::Result<Self> {
        Archive::open(&data_dir.join(archive::FILE_NAME)).map(Self)
    }

    /// Replaces what the site has, so that doing it twice counts nothing twice.
    pub fn replace(
        &mut self,
        site: &SiteName,
        visits: impl Iterator<Item = rusqlite::Result<PastVisit>>,
    ) -> rusqlite::Result<()> {
        self.0.purge(site.as_str())?;
        let (mut batch, mut visits) = (self.0.begin(Timestamp::now())?, visits.peekable());
        while visits.peek().is_some() {
            batch.add_to_site(site.as_str(), |batch| {
                visits.by_ref().take(AT_ONCE).try_for_each(|visit| add(batch, &visit?))
            })?;
        }
        batch.commit().map(drop)
    }

    /// A commit alone does not wait for the disk. The checkpoint at the end of this does.
    pub fn finish(mut self) -> rusqlite::Result<()> {
        self.0.erase_unused_visitors()
    }
}

fn add(batch: &mut Batch, visit: &PastVisit) -> rusqlite::Result<()> {
    let PastVisit { at, path, status, who } = visit;
    batch.add_requests(*at, Class::of(*status), 1);
    if *who != Identity::Anonymous {
        batch.add_visitor(*at, &visitor(who), 1)?;
    }
    match status {
        _ if path.len() > MAX_PATH_BYTES => Ok(()),
        404 => batch.add_path(*at, PathList::Missing, path, 1),
        200 | 304 if is_named_like_a_page(path) => batch.add_path(*at, PathList::Pages, path, 1),
        _ => Ok(()),
    }
}

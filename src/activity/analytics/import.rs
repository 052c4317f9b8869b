//! Imports the visits that another server recorded.

use std::path::Path;

use jiff::Timestamp;

use super::buffer::{MAX_PATH_BYTES, is_named_like_a_page};
use super::visits_db::{self, Batch, PathList, VisitsDb};
use super::{StatusClass, visitor};
use crate::access::Identity;
use crate::names::SiteName;

/// How many visits are held in memory before they are added up.
const BATCH_SIZE: usize = 50_000;

pub struct ImportedVisit {
    pub at: Timestamp,
    /// Decoded.
    pub path: String,
    pub status: u16,
    pub who: Identity,
}

/// Writes to the database before the server opens it.
pub struct VisitImporter(VisitsDb);

impl VisitImporter {
    pub fn open(data_dir: &Path) -> anyhow::Result<Self> {
        VisitsDb::open(&data_dir.join(visits_db::FILE_NAME)).map(Self)
    }

    /// Replaces the site's visits, so that a repeated import counts nothing twice.
    pub fn replace(
        &mut self,
        site: &SiteName,
        visits: impl Iterator<Item = rusqlite::Result<ImportedVisit>>,
    ) -> rusqlite::Result<()> {
        self.0.purge(site.as_str())?;
        let (mut batch, mut visits) = (self.0.begin(Timestamp::now())?, visits.peekable());
        while visits.peek().is_some() {
            batch.add_to_site(site.as_str(), |batch| {
                visits.by_ref().take(BATCH_SIZE).try_for_each(|visit| add(batch, &visit?))
            })?;
        }
        batch.commit().map(drop)
    }

    /// A commit alone does not wait for the disk. The checkpoint at the end of this does.
    pub fn finish(mut self) -> rusqlite::Result<()> {
        self.0.erase_unused_visitors()
    }
}

fn add(batch: &mut Batch, visit: &ImportedVisit) -> rusqlite::Result<()> {
    let ImportedVisit { at, path, status, who } = visit;
    batch.add_requests(*at, StatusClass::of(*status), 1);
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

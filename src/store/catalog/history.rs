//! What a site's deployer may read: its deployments, with their files and settings.

use std::cmp::Ordering;

use rusqlite::Row;

use super::DeploymentRecord;
use super::records::COLUMNS;
use crate::access::DeployPermit;
use crate::names::DeploymentId;
use crate::routing::{ConfigFiles, SiteConfig};
use crate::store::live::read_config_files;
use crate::store::replication::Fetcher;
use crate::store::{Blob, LocalStorage, StoreError};

pub struct SiteHistory<'a> {
    local: &'a LocalStorage,
    fetcher: Option<&'a Fetcher>,
    permit: &'a DeployPermit,
}

/// A path, with its content in each of two deployments. At least one of them has the path.
pub struct FilePair {
    pub path: String,
    pub before: Option<Blob>,
    pub after: Option<Blob>,
}

impl<'a> SiteHistory<'a> {
    pub(super) fn new(
        local: &'a LocalStorage,
        fetcher: Option<&'a Fetcher>,
        permit: &'a DeployPermit,
    ) -> Self {
        Self { local, fetcher, permit }
    }

    /// Newest first. Empty if the site does not exist.
    pub fn deployments(&self) -> Result<Vec<DeploymentRecord>, StoreError> {
        let database = self.local.database.reader();
        let mut select = database.prepare_cached(&format!(
            "SELECT {COLUMNS} FROM deployments JOIN sites ON name = site WHERE site = ? ORDER BY key DESC"
        ))?;
        let deployments = select.query_map([self.permit.site()], DeploymentRecord::read)?;
        Ok(deployments.collect::<Result<_, _>>()?)
    }

    /// Calls `visit` for every path of either deployment, in byte order. It merges the two file lists as it
    /// reads them, so neither is held in memory.
    pub fn compare_files(
        &self,
        before: Option<&DeploymentId>,
        after: &DeploymentId,
        mut visit: impl FnMut(FilePair),
    ) -> Result<(), StoreError> {
        const FILES: &str = "SELECT path, hash, size FROM files WHERE deployment = ? ORDER BY path";
        let (before, after) = (before.map(|id| self.open(id)).transpose()?, self.open(after)?);
        let database = self.local.database.reader();
        let (mut old_files, mut new_files) = (database.prepare(FILES)?, database.prepare(FILES)?);
        let mut old_files = old_files.query_map([before], read_file)?;
        let mut new_files = new_files.query_map([after], read_file)?;

        let (mut old, mut new) = (old_files.next().transpose()?, new_files.next().transpose()?);
        loop {
            let order = match (&old, &new) {
                (None, None) => return Ok(()),
                (Some(_), None) => Ordering::Less,
                (None, Some(_)) => Ordering::Greater,
                (Some((old, _)), Some((new, _))) => old.cmp(new),
            };
            let (old_path, before) = advance_if(order.is_le(), &mut old, &mut old_files)?.unzip();
            let (new_path, after) = advance_if(order.is_ge(), &mut new, &mut new_files)?.unzip();
            visit(FilePair { path: new_path.or(old_path).unwrap_or_default(), before, after });
        }
    }

    /// A deployment's settings, merged with the server's defaults. With `None`, only the defaults.
    pub fn settings(&self, deployment: Option<&DeploymentId>) -> Result<SiteConfig, StoreError> {
        let files = match deployment.map(|id| self.open(id)).transpose()? {
            Some(key) => read_config_files(&self.local.database.reader(), key)?,
            None => ConfigFiles::default(),
        };
        Ok(SiteConfig::build(&files, &self.local.live.policy().defaults)?.0)
    }

    /// Returns the key of one of the site's deployments, once its file list is in the database.
    fn open(&self, id: &DeploymentId) -> Result<i64, StoreError> {
        let found = DeploymentRecord::find(&self.local.database.reader(), self.permit.site(), id)?;
        let key = found.ok_or(StoreError::NoSuchDeployment)?.key;
        if let Some(fetcher) = self.fetcher {
            fetcher.download_file_list(key)?;
        }
        Ok(key)
    }
}

fn read_file(row: &Row) -> rusqlite::Result<(String, Blob)> {
    Ok((row.get(0)?, Blob::from_row(row, 1)?))
}

/// If `condition` holds, returns `current` and replaces it with the next of `rest`.
fn advance_if<T>(
    condition: bool,
    current: &mut Option<T>,
    rest: &mut impl Iterator<Item = rusqlite::Result<T>>,
) -> rusqlite::Result<Option<T>> {
    Ok(if condition { std::mem::replace(current, rest.next().transpose()?) } else { None })
}

//! Looking into a deployment: its files beside those of another, and its settings.

use std::cmp::Ordering;

use rusqlite::Row;

use super::{Blob, DeploymentRecord, Store, StoreError};
use crate::access::DeployPermit;
use crate::routing::{ConfigFiles, SiteConfig};

/// A path, with what it holds in each of two deployments. At least one has it.
pub struct FilePair {
    pub path: String,
    pub before: Option<Blob>,
    pub after: Option<Blob>,
}

impl Store {
    /// Visits every path of either deployment, in byte order. Both lists are read once, side by side.
    pub fn compare_files(
        &self,
        _permit: &DeployPermit,
        before: Option<&DeploymentRecord>,
        after: &DeploymentRecord,
        mut visit: impl FnMut(FilePair),
    ) -> Result<(), StoreError> {
        const FILES: &str = "SELECT path, hash, size FROM files WHERE deployment = ? ORDER BY path";
        before.into_iter().chain([after]).try_for_each(|record| self.fetch_list(record.key))?;
        let database = self.database.reader();
        let (mut rest_before, mut rest_after) =
            (database.prepare(FILES)?, database.prepare(FILES)?);
        let mut rest_before =
            rest_before.query_map([before.map(|record| record.key)], read_file)?;
        let mut rest_after = rest_after.query_map([after.key], read_file)?;

        let (mut old, mut new) = (rest_before.next().transpose()?, rest_after.next().transpose()?);
        loop {
            let order = match (&old, &new) {
                (None, None) => return Ok(()),
                (Some(_), None) => Ordering::Less,
                (None, Some(_)) => Ordering::Greater,
                (Some((old, _)), Some((new, _))) => old.cmp(new),
            };
            let (old_path, before) = advance_if(order.is_le(), &mut old, &mut rest_before)?.unzip();
            let (new_path, after) = advance_if(order.is_ge(), &mut new, &mut rest_after)?.unzip();
            visit(FilePair { path: new_path.or(old_path).unwrap_or_default(), before, after });
        }
    }

    /// The deployment's own settings, laid over the server's defaults.
    pub fn settings_of(
        &self,
        _permit: &DeployPermit,
        deployment: Option<&DeploymentRecord>,
    ) -> Result<SiteConfig, StoreError> {
        let files = match deployment {
            None => ConfigFiles::default(),
            Some(record) => {
                self.fetch_list(record.key)?;
                super::live::config_files(&self.database.reader(), record.key)?
            }
        };
        Ok(SiteConfig::build(&files, &self.defaults.load())?.0)
    }
}

fn read_file(row: &Row) -> rusqlite::Result<(String, Blob)> {
    Ok((row.get(0)?, Blob { hash: row.get(1)?, size: row.get(2)? }))
}

/// Hands over `current`, and puts the next of `rest` in its place.
fn advance_if<T>(
    is_due: bool,
    current: &mut Option<T>,
    rest: &mut impl Iterator<Item = rusqlite::Result<T>>,
) -> rusqlite::Result<Option<T>> {
    Ok(if is_due { std::mem::replace(current, rest.next().transpose()?) } else { None })
}

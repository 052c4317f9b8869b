//! A deployment's list: its rules, and each file with its place in a pack.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::sync::Arc;

use rusqlite::{Connection, OptionalExtension};
use serde::{Deserialize, Serialize};

use super::objects::{Lines, Object};
use crate::routing::ConfigFiles;
use crate::store::{Blob, Hash, Manifest, Store, StoreError};

#[derive(Clone, Serialize, Deserialize)]
pub struct Place {
    pub pack: Arc<str>,
    pub start: u64,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Line {
    Rules { redirects: Option<String>, headers: Option<String> },
    File { path: String, hash: Hash, size: u64, place: Place },
}

pub fn write(
    scratch: File,
    files: &Manifest,
    config: &ConfigFiles,
    places: &HashMap<Hash, Place>,
) -> io::Result<Lines> {
    let mut lines = Lines::new(scratch)?;
    let ConfigFiles { redirects, headers, .. } = config.clone();
    lines.add(&Line::Rules { redirects, headers })?;
    for (path, Blob { hash, size }) in files.iter() {
        lines.add(&Line::File {
            path: path.to_owned(),
            hash,
            size,
            place: places[&hash].clone(),
        })?;
    }
    Ok(lines)
}

impl Store {
    /// Makes sure that the database has the deployment's files and rules.
    pub(in crate::store) fn fetch_list(&self, deployment: i64) -> Result<(), StoreError> {
        let Some(link) = &self.link else { return Ok(()) };
        let Some(list) = lacking_list(&self.database.reader(), deployment)? else { return Ok(()) };
        link.ensure_in_contact()?;
        let mut lines = link.bucket.download_lines(&list, self.folder.scratch_file()?)?;

        let mut writer = self.database.writer();
        let transaction = writer.transaction()?;
        let sql = "UPDATE lacking SET has_list = 1 WHERE deployment = ? AND NOT has_list";
        if transaction.execute(sql, [deployment])? > 0 {
            lines.try_for_each(|line: Result<Line, _>| {
                Ok::<_, StoreError>(line?.insert(&transaction, deployment)?)
            })?;
        }
        Ok(transaction.commit()?)
    }
}

impl Line {
    fn insert(self, transaction: &Connection, deployment: i64) -> rusqlite::Result<()> {
        match self {
            Self::Rules { redirects, headers } => {
                let sql = "UPDATE config_files SET redirects = ?, headers = ? WHERE deployment = ?";
                transaction.execute(sql, (redirects, headers, deployment)).map(drop)
            }
            Self::File { path, hash, size, place } => {
                let sql = "INSERT INTO files (deployment, path, hash, size) VALUES (?, ?, ?, ?)";
                transaction.prepare_cached(sql)?.execute((deployment, path, hash, size))?;
                place.insert(transaction, deployment, hash)
            }
        }
    }
}

impl Place {
    pub fn insert(
        &self,
        transaction: &Connection,
        deployment: i64,
        hash: Hash,
    ) -> rusqlite::Result<()> {
        let sql =
            "INSERT OR IGNORE INTO places (deployment, hash, pack, start) VALUES (?, ?, ?, ?)";
        transaction
            .prepare_cached(sql)?
            .execute((deployment, hash, &*self.pack, self.start))
            .map(drop)
    }

    /// With the deployment that has it there. A deleted one is the last resort, as its packs will go.
    pub fn find(database: &Connection, hash: Hash) -> rusqlite::Result<Option<(i64, Self)>> {
        let mut select = database.prepare_cached(
            "SELECT key, pack, start FROM files INDEXED BY files_by_hash
             CROSS JOIN places USING (deployment, hash) CROSS JOIN deployments ON key = files.deployment
             WHERE files.hash = ? AND (site NOT NULL OR ?) ORDER BY files.deployment DESC",
        )?;
        let mut find = |or_deleted| {
            select
                .query_row((hash, or_deleted), |row| Ok((row.get(0)?, Self::read(row, 1)?)))
                .optional()
        };
        find(false)?.map_or_else(|| find(true), |found| Ok(Some(found)))
    }

    fn read(row: &rusqlite::Row, first: usize) -> rusqlite::Result<Self> {
        Ok(Self { pack: row.get(first)?, start: row.get(first + 1)? })
    }
}

/// Each of a deployment's blobs once, in the order of the packs.
pub fn places_of(database: &Connection, deployment: i64) -> rusqlite::Result<Vec<(Blob, Place)>> {
    database
        .prepare_cached(
            "SELECT DISTINCT hash, size, pack, start FROM files CROSS JOIN places USING (deployment, hash)
             WHERE deployment = ? ORDER BY pack, start",
        )?
        .query_map([deployment], |row| {
            Ok((Blob { hash: row.get(0)?, size: row.get(1)? }, Place::read(row, 2)?))
        })?
        .collect()
}

pub fn lacking_list(database: &Connection, deployment: i64) -> rusqlite::Result<Option<Object>> {
    database
        .prepare_cached(
            "SELECT name, size FROM lacking JOIN objects USING (deployment)
             WHERE deployment = ? AND is_list AND NOT has_list",
        )?
        .query_row([deployment], |row| Ok(Object { name: row.get(0)?, size: row.get(1)? }))
        .optional()
}

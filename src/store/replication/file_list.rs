//! A deployment's file list in the bucket: its rules, and each file with its location in a pack.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::sync::Arc;

use rusqlite::{Connection, OptionalExtension};
use serde::{Deserialize, Serialize};

use super::objects::{JsonLines, Object};
use crate::routing::ConfigFiles;
use crate::store::{Blob, BucketError, Hash, Manifest, StoreError};

/// Where a blob starts in a pack. Its table is `places`.
#[derive(Clone, Serialize, Deserialize)]
pub struct Location {
    pub pack: Arc<str>,
    pub start: u64,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Line {
    Rules {
        redirects: Option<String>,
        headers: Option<String>,
    },
    File {
        path: String,
        hash: Hash,
        size: u64,
        #[serde(rename = "place")]
        location: Location,
    },
}

pub fn encode(
    scratch: File,
    files: &Manifest,
    config: &ConfigFiles,
    locations: &HashMap<Hash, Location>,
) -> io::Result<JsonLines> {
    let mut lines = JsonLines::new(scratch)?;
    let ConfigFiles { redirects, headers, .. } = config.clone();
    lines.add(&Line::Rules { redirects, headers })?;
    for (path, Blob { hash, size }) in files.iter() {
        let location = locations[&hash].clone();
        lines.add(&Line::File { path: path.to_owned(), hash, size, location })?;
    }
    Ok(lines)
}

/// The object that holds the deployment's file list, unless the database already has that list.
pub fn not_fetched(database: &Connection, deployment: i64) -> rusqlite::Result<Option<Object>> {
    database
        .prepare_cached(
            "SELECT name, size FROM lacking JOIN objects USING (deployment)
             WHERE deployment = ? AND is_list AND NOT has_list",
        )?
        .query_row([deployment], |row| Ok(Object { name: row.get(0)?, size: row.get(1)? }))
        .optional()
}

/// Inserts a downloaded file list, unless another download has done so first.
pub fn insert(
    transaction: &Connection,
    deployment: i64,
    lines: impl Iterator<Item = Result<Line, BucketError>>,
) -> Result<(), StoreError> {
    let sql = "UPDATE lacking SET has_list = 1 WHERE deployment = ? AND NOT has_list";
    if transaction.execute(sql, [deployment])? > 0 {
        for line in lines {
            line?.insert(transaction, deployment)?;
        }
    }
    Ok(())
}

/// Each of a deployment's blobs once, sorted by location.
pub fn locations(
    database: &Connection,
    deployment: i64,
) -> rusqlite::Result<Vec<(Blob, Location)>> {
    database
        .prepare_cached(
            "SELECT DISTINCT hash, size, pack, start FROM files CROSS JOIN places USING (deployment, hash)
             WHERE deployment = ? ORDER BY pack, start",
        )?
        .query_map([deployment], |row| Ok((Blob::from_row(row, 0)?, Location::from_row(row, 2)?)))?
        .collect()
}

impl Line {
    fn insert(self, transaction: &Connection, deployment: i64) -> rusqlite::Result<()> {
        match self {
            Self::Rules { redirects, headers } => {
                let sql = "UPDATE config_files SET redirects = ?, headers = ? WHERE deployment = ?";
                transaction.execute(sql, (redirects, headers, deployment)).map(drop)
            }
            Self::File { path, hash, size, location } => {
                let sql = "INSERT INTO files (deployment, path, hash, size) VALUES (?, ?, ?, ?)";
                transaction.prepare_cached(sql)?.execute((deployment, path, hash, size))?;
                location.insert(transaction, deployment, hash)
            }
        }
    }
}

impl Location {
    /// Also returns the deployment that has the blob there. A deleted deployment is the last resort, because
    /// its packs will be removed.
    pub fn find(database: &Connection, hash: Hash) -> rusqlite::Result<Option<(i64, Self)>> {
        let mut select = database.prepare_cached(
            "SELECT key, pack, start FROM files INDEXED BY files_by_hash
             CROSS JOIN places USING (deployment, hash) CROSS JOIN deployments ON key = files.deployment
             WHERE files.hash = ? AND (site NOT NULL OR ?) ORDER BY files.deployment DESC",
        )?;
        let read = |row: &rusqlite::Row| Ok((row.get(0)?, Self::from_row(row, 1)?));
        let mut find = |or_deleted| select.query_row((hash, or_deleted), read).optional();
        find(false)?.map_or_else(|| find(true), |found| Ok(Some(found)))
    }

    pub fn insert(
        &self,
        transaction: &Connection,
        deployment: i64,
        hash: Hash,
    ) -> rusqlite::Result<()> {
        let sql =
            "INSERT OR IGNORE INTO places (deployment, hash, pack, start) VALUES (?, ?, ?, ?)";
        let mut insert = transaction.prepare_cached(sql)?;
        insert.execute((deployment, hash, &*self.pack, self.start)).map(drop)
    }

    fn from_row(row: &rusqlite::Row, first: usize) -> rusqlite::Result<Self> {
        Ok(Self { pack: row.get(first)?, start: row.get(first + 1)? })
    }
}

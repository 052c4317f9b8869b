//! Ties a data folder to its bucket. It is the one row of the table `bucket`.

use anyhow::{Result, bail, ensure};
use rusqlite::{Connection, OptionalExtension};

pub struct Binding {
    /// For messages only: the same bucket may be reached under another URL.
    pub url: String,
    pub lineage: String,
    /// The id under which this folder is or was the primary. `None` for a replica's cache.
    pub primary: Option<String>,
    /// The latest revision that the database contains.
    pub revision: u64,
}

impl Binding {
    pub fn load(database: &Connection) -> rusqlite::Result<Option<Self>> {
        let read = |row: &rusqlite::Row| {
            let (url, lineage, primary, revision) = row.try_into()?;
            Ok(Self { url, lineage, primary, revision })
        };
        let sql = "SELECT url, lineage, primary_id, revision FROM bucket";
        database.prepare_cached(sql)?.query_row([], read).optional()
    }

    pub(super) fn save(&self, database: &Connection) -> rusqlite::Result<()> {
        let sql = "REPLACE INTO bucket (rowid, url, lineage, primary_id, revision) VALUES (1, ?, ?, ?, ?)";
        database.execute(sql, (&self.url, &self.lineage, &self.primary, self.revision)).map(drop)
    }

    pub(super) fn revision(database: &Connection) -> rusqlite::Result<u64> {
        database.prepare_cached("SELECT revision FROM bucket")?.query_row([], |row| row.get(0))
    }

    pub(super) fn set_revision(transaction: &Connection, revision: u64) -> rusqlite::Result<()> {
        transaction.prepare_cached("UPDATE bucket SET revision = ?")?.execute([revision]).map(drop)
    }

    pub(super) fn set_primary(database: &Connection, id: &str) -> rusqlite::Result<()> {
        database.execute("UPDATE bucket SET primary_id = ?", [id]).map(drop)
    }

    /// Detaches the folder from its bucket, so that it can be served alone or uploaded to another.
    pub fn remove(database: &Connection) -> rusqlite::Result<()> {
        database.execute_batch(
            "DELETE FROM places; DELETE FROM objects; DELETE FROM shared; DELETE FROM bucket;",
        )
    }

    /// Fails if the folder belongs to a bucket. Without that bucket, it would serve outdated sites and
    /// accept changes that the replicas never see.
    pub fn ensure_none(database: &Connection) -> Result<()> {
        match Self::load(database)? {
            None => Ok(()),
            Some(Self { url, primary: None, .. }) => bail!(
                "the data folder is a replica's cache of {url}; set server.bucket and server.role, or empty it"
            ),
            Some(Self { url, .. }) => bail!(
                "the data folder belongs to {url}; set server.bucket and server.role. To go on without a \
                 bucket, run `tspages backup` and restore that"
            ),
        }
    }

    /// Fails if some of the folder's content is only in the bucket.
    pub fn ensure_complete(database: &Connection) -> Result<()> {
        if let Some(Self { url, primary: None, .. }) = Self::load(database)? {
            bail!("the data folder is only a replica's cache of {url}; use the primary's");
        }
        let sql =
            "SELECT count(*) FROM lacking JOIN deployments ON key = deployment WHERE site NOT NULL";
        let not_fetched: u64 = database.query_row(sql, [], |row| row.get(0))?;
        ensure!(
            not_fetched == 0,
            "the content of {not_fetched} deployments is still only in the bucket; let the server finish \
             fetching it, which its log reports on"
        );
        Ok(())
    }
}

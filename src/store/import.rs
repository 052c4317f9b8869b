//! Filling an unused store with another server's sites, under their own ids and dates.
//!
//! Each deployment is a transaction, which is what lets an import resume. Nothing goes live before
//! [`Importer::finish`], and nothing is announced to webhooks or entered in the audit trail.

use std::collections::BTreeMap;

use jiff::Timestamp;
use rusqlite::{Connection, OptionalExtension, params};

use super::database::Micros;
use super::live;
use super::transaction::insert_files;
use super::{Attempt, DeploymentId, NewDeployment, Outside, Staging, Store, StoreError};
use crate::names::SiteName;

#[derive(Debug, PartialEq, Eq)]
pub enum ImportState {
    /// Not begun, or not finished.
    Open,
    /// Holds the fingerprint that it was finished with.
    Finished(String),
    /// The store has had sites of its own, or belongs to a bucket.
    TooLate,
}

/// Stands in for permits. Only a store that has never served a site gives one out.
pub struct Importer<'a>(&'a Store);

/// What is known of a deployment's upload.
pub struct Provenance {
    pub site: SiteName,
    pub id: DeploymentId,
    pub created_at: Timestamp,
    pub created_by: String,
    pub created_by_avatar: Option<String>,
    pub failed_reason: Option<String>,
}

/// One try at a webhook. Those with the same `id` are one delivery.
pub struct PastAttempt {
    pub id: String,
    pub site: SiteName,
    pub event: String,
    pub url: String,
    pub payload: String,
    pub signed: bool,
    pub attempt: Attempt,
}

impl Outside {
    pub fn import_state(&self) -> Result<ImportState, StoreError> {
        Ok(state(&self.database)?)
    }
}

impl Store {
    /// The error says why there is to be no import.
    pub fn importer(&self) -> Result<Result<Importer<'_>, ImportState>, StoreError> {
        Ok(match state(&self.database.reader())? {
            ImportState::Open => Ok(Importer(self)),
            closed => Err(closed),
        })
    }
}

impl Importer<'_> {
    pub fn has(&self, site: &SiteName, id: &DeploymentId) -> Result<bool, StoreError> {
        let sql = "SELECT 1 FROM deployments WHERE site = ? AND id = ?";
        Ok(self.0.database.reader().prepare_cached(sql)?.exists((site, id))?)
    }

    /// Oldest first, across all sites: that becomes their order.
    pub fn add(
        &self,
        from: &Provenance,
        mut staging: Staging,
        new: &NewDeployment,
    ) -> Result<(), StoreError> {
        let content = self.0.blobs.flush(&mut staging, &new.files)?;
        let mut writer = self.0.database.writer();
        let database = writer.transaction()?;
        insert_site(&database, &from.site, from.created_at)?;
        database.execute(
            "INSERT INTO deployments (site, id, created_at, created_by, created_by_avatar, failed_reason,
                                      size_bytes, file_count, asks_public, asks_analytics, warnings)
             VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            params![
                from.site,
                from.id,
                Micros(from.created_at),
                from.created_by,
                from.created_by_avatar,
                from.failed_reason,
                new.size_bytes,
                new.files.len(),
                new.asks_public,
                new.asks_analytics,
                serde_json::json!(new.warnings).to_string(),
            ],
        )?;
        insert_files(&database, database.last_insert_rowid(), new)?;
        self.0.blobs.adopt(&database, content)?;
        database.commit()?;
        drop(writer);
        // Folds the log into the database, or the disk would hold all small files twice.
        self.0.sweep().map(drop)
    }

    /// Makes `sites` the store's, each with its active deployment. What an earlier try added goes unless
    /// it is among `deployments`, since the other server may have run in between.
    pub fn finish<'a>(
        self,
        sites: &BTreeMap<SiteName, Option<DeploymentId>>,
        deployments: impl Iterator<Item = &'a Provenance>,
        attempts: impl Iterator<Item = rusqlite::Result<PastAttempt>>,
        fingerprint: &str,
    ) -> Result<(), StoreError> {
        let mut writer = self.0.database.writer();
        let database = writer.transaction()?;
        drop_others(&database, &sites.keys().collect::<Vec<_>>(), deployments)?;
        database.execute("UPDATE deployments SET position = key", [])?;
        for (site, active) in sites {
            insert_site(&database, site, Timestamp::now())?;
            activate(&database, site, active.as_ref())?;
        }
        for attempt in attempts {
            self.log(&database, &attempt?)?;
        }
        database.execute("INSERT INTO import (fingerprint) VALUES (?)", [fingerprint])?;
        let live = live::load_all(&database, &self.0.defaults.load())?;
        database.commit()?;
        *self.0.sites.write() = live;
        Ok(())
    }

    /// The key of that time is not known. A signed delivery gets the site's present one if the receiver is
    /// the same, and otherwise counts as unsigned, which is how it would be sent again.
    fn log(&self, database: &Connection, past: &PastAttempt) -> rusqlite::Result<()> {
        let sql = "SELECT active FROM sites WHERE name = ?";
        let active = database.prepare_cached(sql)?.query_row([&past.site], |row| row.get(0));
        let Some(active) = active.optional()? else { return Ok(()) };
        let webhook = self.0.webhook_of(database, active)?;
        let key = webhook.filter(|webhook| past.signed && webhook.url == *past.url);
        let Attempt { at, status, error, duration_ms } = &past.attempt;
        let delivery: i64 = database
            .prepare_cached(
                "INSERT INTO deliveries (id, site, event, url, payload, signing_key, created_at, succeeded)
                 VALUES (?, ?, ?, ?, ?, ?, ?, ?)
                 ON CONFLICT DO UPDATE SET succeeded = succeeded OR excluded.succeeded RETURNING key",
            )?
            .query_row(
                params![
                    past.id,
                    past.site,
                    past.event,
                    past.url,
                    past.payload,
                    key.and_then(|webhook| webhook.signing_key()),
                    Micros(*at),
                    past.attempt.succeeded(),
                ],
                |row| row.get(0),
            )?;
        database
            .prepare_cached(
                "INSERT INTO attempts (delivery, at, status, error, duration_ms) VALUES (?, ?, ?, ?, ?)",
            )?
            .execute((delivery, Micros(*at), status, error, duration_ms))
            .map(drop)
    }
}

fn state(database: &Connection) -> rusqlite::Result<ImportState> {
    let sql = "SELECT (SELECT fingerprint FROM import),
                      EXISTS (SELECT 1 FROM events WHERE site NOT NULL) OR EXISTS (SELECT 1 FROM bucket)";
    Ok(match database.query_row(sql, [], |row| row.try_into())? {
        (Some(fingerprint), _) => ImportState::Finished(fingerprint),
        (None, true) => ImportState::TooLate,
        (None, false) => ImportState::Open,
    })
}

fn insert_site(database: &Connection, site: &SiteName, at: Timestamp) -> rusqlite::Result<()> {
    let sql = "INSERT OR IGNORE INTO sites (name, created_at) VALUES (?, ?)";
    database.execute(sql, (site, Micros(at))).map(drop)
}

/// Uploads go live unless told otherwise, so the earlier ones are taken to have been, for rollbacks.
fn activate(
    database: &Connection,
    site: &SiteName,
    id: Option<&DeploymentId>,
) -> rusqlite::Result<()> {
    database.execute(
        "UPDATE sites SET active = key, active_since = ? FROM deployments WHERE name = ?2 AND site = ?2 AND id = ?",
        (Micros(Timestamp::now()), site, id),
    )?;
    database.execute(
        "UPDATE deployments SET was_live = 1
         WHERE site = ?1 AND failed_reason IS NULL AND key <= (SELECT active FROM sites WHERE name = ?1)",
        [site],
    )?;
    Ok(())
}

fn drop_others<'a>(
    database: &Connection,
    sites: &[&SiteName],
    deployments: impl Iterator<Item = &'a Provenance>,
) -> rusqlite::Result<()> {
    let deployments: Vec<_> =
        deployments.map(|kept| format!("{}/{}", kept.site, kept.id)).collect();
    database.execute(
        "UPDATE deployments SET site = NULL WHERE site || '/' || id NOT IN (SELECT value FROM json_each(?))",
        [serde_json::json!(deployments).to_string()],
    )?;
    database.execute(
        "DELETE FROM sites WHERE name NOT IN (SELECT value FROM json_each(?))",
        [serde_json::json!(sites).to_string()],
    )?;
    Ok(())
}

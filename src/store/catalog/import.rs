//! Fills an unused store with another server's sites, keeping their ids and dates.
//!
//! Each deployment is its own transaction, so an interrupted import can resume. Nothing goes live before
//! [`Importer::finish`]. An import sends no webhooks and writes no audit entries.

use std::collections::BTreeMap;

use jiff::Timestamp;
use rusqlite::{Connection, params};

use super::webhooks::site_webhook;
use super::{Attempt, NewDeployment};
use crate::names::{DeploymentId, SiteName};
use crate::store::database::Micros;
use crate::store::{LocalStorage, Staging, StoreError};

#[derive(Debug, PartialEq, Eq)]
pub enum ImportState {
    /// Not begun, or not finished.
    Open,
    /// Holds the fingerprint that it was finished with.
    Finished(String),
    /// The store has had sites of its own, or belongs to a bucket.
    TooLate,
}

/// Writes to any site, so it is available only in a store that has never served one.
pub struct Importer {
    local: LocalStorage,
}

/// What the other server recorded about a deployment.
pub struct ImportedDeployment {
    pub site: SiteName,
    pub id: DeploymentId,
    pub created_at: Timestamp,
    pub created_by: String,
    pub created_by_avatar: Option<String>,
    pub failed_reason: Option<String>,
}

/// One attempt to send a webhook. Attempts with the same `id` belong to one delivery.
pub struct ImportedAttempt {
    pub id: String,
    pub site: SiteName,
    pub event: String,
    pub url: String,
    pub payload: String,
    pub signed: bool,
    pub attempt: Attempt,
}

impl Importer {
    pub(in crate::store) fn begin(
        local: LocalStorage,
    ) -> Result<Result<Self, ImportState>, StoreError> {
        let state = read_import_state(&local.database.reader())?;
        Ok(if state == ImportState::Open { Ok(Self { local }) } else { Err(state) })
    }

    pub fn has(&self, site: &SiteName, id: &DeploymentId) -> Result<bool, StoreError> {
        let sql = "SELECT 1 FROM deployments WHERE site = ? AND id = ?";
        Ok(self.local.database.reader().prepare_cached(sql)?.exists((site, id))?)
    }

    /// Add deployments oldest first, across all sites: that becomes their order.
    pub fn add(
        &self,
        from: &ImportedDeployment,
        mut staging: Staging,
        new: &NewDeployment,
    ) -> Result<(), StoreError> {
        let blobs = self.local.blobs.sync(&mut staging, &new.files)?;
        let mut writer = self.local.database.writer();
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
        new.insert_files(&database, database.last_insert_rowid())?;
        self.local.blobs.insert(&database, blobs)?;
        database.commit()?;
        drop(writer);
        // Checkpoints the WAL, or the disk would hold all small files twice.
        self.local.gc.collect().map(drop)
    }

    /// Makes each of `sites` live with its deployment. What an earlier, interrupted import added is deleted
    /// unless it is among `deployments`, since the other server may have run in between.
    pub fn finish<'a>(
        self,
        sites: &BTreeMap<SiteName, Option<DeploymentId>>,
        deployments: impl Iterator<Item = &'a ImportedDeployment>,
        attempts: impl Iterator<Item = rusqlite::Result<ImportedAttempt>>,
        fingerprint: &str,
    ) -> Result<(), StoreError> {
        let mut writer = self.local.database.writer();
        let database = writer.transaction()?;
        delete_others(&database, &sites.keys().collect::<Vec<_>>(), deployments)?;
        database.execute("UPDATE deployments SET position = key", [])?;
        for (site, live) in sites {
            insert_site(&database, site, Timestamp::now())?;
            activate(&database, site, live.as_ref())?;
        }
        for attempt in attempts {
            self.add_attempt(&database, &attempt?)?;
        }
        database.execute("INSERT INTO import (fingerprint) VALUES (?)", [fingerprint])?;
        let next = self.local.live.prepare_all(&database, None)?;
        database.commit()?;
        self.local.live.swap(next);
        Ok(())
    }

    /// The original signing key is not known. A signed delivery gets the site's current key if the URL is
    /// the same. Otherwise it counts as unsigned, since a retry would send it unsigned.
    fn add_attempt(&self, database: &Connection, past: &ImportedAttempt) -> rusqlite::Result<()> {
        if !database.prepare_cached("SELECT 1 FROM sites WHERE name = ?")?.exists([&past.site])? {
            return Ok(());
        }
        let webhook = site_webhook(database, &past.site, &self.local.live.policy().defaults)?;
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

pub fn read_import_state(database: &Connection) -> rusqlite::Result<ImportState> {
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

/// Uploads go live by default, so earlier deployments are assumed to have been live. That lets a rollback
/// go to them.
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

fn delete_others<'a>(
    database: &Connection,
    sites: &[&SiteName],
    deployments: impl Iterator<Item = &'a ImportedDeployment>,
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

//! Finding previews, and deleting them when they expire.

use std::sync::Arc;

use jiff::Timestamp;
use rusqlite::{Connection, OptionalExtension};

use super::writer::Writer;
use crate::names::SiteName;
use crate::store::database::{Database, Micros};
use crate::store::{LiveSite, LocalStorage, StoreError};

const HAS_EXPIRED: &str = "site IS NOT NULL AND expires_at <= ?";

/// A snapshot that serves the preview named `label`. With `by_id`, `label` may also be a deployment's id.
pub fn find(
    local: &LocalStorage,
    site: &SiteName,
    label: &str,
    by_id: bool,
) -> rusqlite::Result<Option<Arc<LiveSite>>> {
    let (database, now) = (local.database.reader(), Timestamp::now());
    let mut select = database.prepare_cached(
        "SELECT key, id FROM deployments
         WHERE site = ?1 AND (preview = ?2 OR (?3 AND id = ?2))
           AND failed_reason IS NULL AND (expires_at IS NULL OR expires_at > ?4)
         ORDER BY preview IS ?2 DESC",
    )?;
    local.live.preview(site, now, || {
        select.query_row((site, label, by_id, Micros(now)), |row| row.try_into()).optional()
    })
}

/// Returns the sites that lost a preview.
pub fn expire(
    database: &Database,
    writer: &Writer,
    now: Timestamp,
) -> Result<Vec<SiteName>, StoreError> {
    // Checked first, so that an idle server commits nothing.
    if sites_with_expired(&database.reader(), now)?.is_empty() {
        return Ok(Vec::new());
    }
    writer.change_sites(|transaction| {
        let sites = sites_with_expired(transaction, now)?;
        let delete = format!("UPDATE deployments SET site = NULL WHERE {HAS_EXPIRED}");
        transaction.execute(&delete, [Micros(now)])?;
        Ok((sites.clone(), sites))
    })
}

fn sites_with_expired(database: &Connection, now: Timestamp) -> rusqlite::Result<Vec<SiteName>> {
    database
        .prepare_cached(&format!("SELECT DISTINCT site FROM deployments WHERE {HAS_EXPIRED}"))?
        .query_map([Micros(now)], |row| row.get(0))?
        .collect()
}

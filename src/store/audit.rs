//! Reading the record of who changed what.

use std::cmp::Reverse;

use jiff::Timestamp;
use rusqlite::{Connection, Row};

use super::database::Micros;
use super::history::Excerpt;
use super::{DeploymentId, Store, StoreError, Window};
use crate::access::AdminScope;
use crate::names::SiteName;

pub struct AuditEntry {
    pub at: Timestamp,
    /// `None` for a change to the server as a whole.
    pub site: Option<SiteName>,
    pub action: String,
    pub deployment: Option<DeploymentId>,
    pub actor: String,
    pub login: Option<String>,
    pub device: Option<String>,
    pub site_exists: bool,
    pub deployment_exists: bool,
}

#[derive(Default)]
pub struct AuditFilter {
    pub site: Option<SiteName>,
    pub action: Option<String>,
}

const OF_ACTION: &str = "(?1 IS NULL OR action = ?1)";

impl Store {
    /// Newest first. Changes to the server, and what came before a site's last deletion, are shown only to
    /// a scope that covers every site.
    pub fn audit_trail(
        &self,
        scope: &AdminScope,
        filter: &AuditFilter,
        window: impl Window,
    ) -> Result<Excerpt<AuditEntry>, StoreError> {
        let (database, action) = (self.database.reader(), filter.action.as_deref());
        let keys = if filter.site.is_none() && scope.covers_every_site() {
            keys_of_all(&database, action, window)?
        } else {
            let mut sites =
                filter.site.clone().map_or_else(|| self.live_sites(), |site| vec![site]);
            sites.retain(|site| scope.covers(site));
            let mut keys = Vec::new();
            for site in &sites {
                let after =
                    if scope.covers_every_site() { 0 } else { last_deletion(&database, site)? };
                keys.extend(keys_of_site(&database, action, site, after)?);
            }
            newest_first(keys, window)
        };
        let items = keys.items.iter().map(|&key| AuditEntry::load(&database, key));
        Ok(Excerpt { items: items.collect::<Result<_, _>>()?, total: keys.total })
    }
}

fn keys_of_all(
    database: &Connection,
    action: Option<&str>,
    window: impl Window,
) -> rusqlite::Result<Excerpt<i64>> {
    let total = database
        .prepare_cached(&format!("SELECT count(*) FROM events WHERE {OF_ACTION}"))?
        .query_row([action], |row| row.get(0))?;
    let wanted = window(total);
    let items = database
        .prepare_cached(&format!(
            "SELECT key FROM events WHERE {OF_ACTION} ORDER BY key DESC LIMIT ?2 OFFSET ?3"
        ))?
        .query_map((action, wanted.len(), wanted.start), |row| row.get(0))?
        .collect::<Result<_, _>>()?;
    Ok(Excerpt { items, total })
}

fn keys_of_site(
    database: &Connection,
    action: Option<&str>,
    site: &SiteName,
    after: i64,
) -> rusqlite::Result<Vec<i64>> {
    database
        .prepare_cached(&format!(
            "SELECT key FROM events WHERE {OF_ACTION} AND site = ?2 AND key > ?3"
        ))?
        .query_map((action, site, after), |row| row.get(0))?
        .collect()
}

fn last_deletion(database: &Connection, site: &SiteName) -> rusqlite::Result<i64> {
    database
        .prepare_cached(
            "SELECT coalesce(max(key), 0) FROM events WHERE site = ? AND action = 'site.deleted'",
        )?
        .query_row([site], |row| row.get(0))
}

/// Sorts only the part that is wanted. SQLite takes seconds to sort a million keys from many sites.
fn newest_first(mut keys: Vec<i64>, window: impl Window) -> Excerpt<i64> {
    let total = keys.len();
    let wanted = window(total);
    if wanted.end < total {
        keys.select_nth_unstable_by_key(wanted.end, |&key| Reverse(key));
        keys.truncate(wanted.end);
    }
    if wanted.start < keys.len() {
        keys.select_nth_unstable_by_key(wanted.start, |&key| Reverse(key));
    }
    let mut items = keys.split_off(wanted.start.min(keys.len()));
    items.sort_unstable_by_key(|&key| Reverse(key));
    Excerpt { items, total }
}

impl AuditEntry {
    fn load(database: &Connection, key: i64) -> rusqlite::Result<Self> {
        let mut select = database.prepare_cached(
            "SELECT at, site, action, deployment_id, actor, login, device,
                    EXISTS (SELECT 1 FROM sites WHERE name = events.site),
                    EXISTS (SELECT 1 FROM deployments WHERE site = events.site AND id = events.deployment_id)
             FROM events WHERE key = ?",
        )?;
        select.query_row([key], Self::read)
    }

    fn read(row: &Row) -> rusqlite::Result<Self> {
        Ok(Self {
            at: row.get::<_, Micros>(0)?.0,
            site: row.get(1)?,
            action: row.get(2)?,
            deployment: row.get(3)?,
            actor: row.get(4)?,
            login: row.get(5)?,
            device: row.get(6)?,
            site_exists: row.get(7)?,
            deployment_exists: row.get(8)?,
        })
    }
}

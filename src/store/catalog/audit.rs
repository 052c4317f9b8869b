//! The audit trail: who changed what, and when. Its table is `events`.

use std::cmp::Reverse;

use jiff::Timestamp;
use rusqlite::{Connection, Row};

use super::{PageRange, Paged};
use crate::access::{AdminScope, Identity};
use crate::api::EventName;
use crate::names::{DeploymentId, SiteName};
use crate::store::LocalStorage;
use crate::store::database::Micros;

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

pub fn insert(
    transaction: &Connection,
    at: &Micros,
    author: &Identity,
    action: EventName,
    site: Option<&SiteName>,
    deployment: Option<&DeploymentId>,
) -> rusqlite::Result<()> {
    let login = author.user().map(|user| &user.login);
    let device = author.device().map(|device| &device.name);
    transaction.execute(
        "INSERT INTO events (at, site, action, deployment_id, actor, login, device) VALUES (?, ?, ?, ?, ?, ?, ?)",
        (at, site, action.as_str(), deployment, author.actor(), login, device),
    )?;
    Ok(())
}

pub fn record_grants_saved(transaction: &Connection, author: &Identity) -> rusqlite::Result<()> {
    insert(transaction, &Micros(Timestamp::now()), author, EventName::GrantsSaved, None, None)
}

/// Only a scope that covers every site sees changes to the server as a whole, and entries from before a
/// site's last deletion.
pub fn read(
    local: &LocalStorage,
    scope: &AdminScope,
    filter: &AuditFilter,
    page: impl PageRange,
) -> rusqlite::Result<Paged<AuditEntry>> {
    let (database, action) = (local.database.reader(), filter.action.as_deref());
    let keys = if filter.site.is_none() && scope.covers_every_site() {
        keys_of_all(&database, action, page)?
    } else {
        let sites = filter.site.clone().map_or_else(|| local.live.names(), |site| vec![site]);
        let mut keys = Vec::new();
        for site in sites.iter().filter(|site| scope.covers(site)) {
            let after = if scope.covers_every_site() { 0 } else { last_deletion(&database, site)? };
            keys.extend(keys_of_site(&database, action, site, after)?);
        }
        newest_first(keys, page)
    };
    let items = keys.items.iter().map(|&key| AuditEntry::load(&database, key));
    Ok(Paged { items: items.collect::<Result<_, _>>()?, total: keys.total })
}

fn keys_of_all(
    database: &Connection,
    action: Option<&str>,
    page: impl PageRange,
) -> rusqlite::Result<Paged<i64>> {
    let total = database
        .prepare_cached(&format!("SELECT count(*) FROM events WHERE {OF_ACTION}"))?
        .query_row([action], |row| row.get(0))?;
    let range = page(total);
    let items = database
        .prepare_cached(&format!(
            "SELECT key FROM events WHERE {OF_ACTION} ORDER BY key DESC LIMIT ?2 OFFSET ?3"
        ))?
        .query_map((action, range.len(), range.start), |row| row.get(0))?
        .collect::<Result<_, _>>()?;
    Ok(Paged { items, total })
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

/// Sorts only the requested page. SQLite takes seconds to sort a million keys from many sites.
fn newest_first(mut keys: Vec<i64>, page: impl PageRange) -> Paged<i64> {
    let total = keys.len();
    let range = page(total);
    if range.end < total {
        keys.select_nth_unstable_by_key(range.end, |&key| Reverse(key));
        keys.truncate(range.end);
    }
    if range.start < keys.len() {
        keys.select_nth_unstable_by_key(range.start, |&key| Reverse(key));
    }
    let mut items = keys.split_off(range.start.min(keys.len()));
    items.sort_unstable_by_key(|&key| Reverse(key));
    Paged { items, total }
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

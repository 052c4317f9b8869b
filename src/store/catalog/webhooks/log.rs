//! The webhook log: finished and pending deliveries, as admins see them.

use jiff::Timestamp;
use rusqlite::{Connection, OptionalExtension, Row, params};

use super::Attempt;
use crate::access::{AdminPermit, AdminScope};
use crate::names::SiteName;
use crate::store::StoreError;
use crate::store::catalog::{PageRange, Paged};
use crate::store::database::{Database, Micros};

const COLUMNS: &str =
    "key, id, site, event, url, signing_key NOT NULL, payload, created_at, due_at, succeeded";
const IN_SCOPE: &str = "is_logged AND site IN (SELECT value FROM json_each(?1))";
const HAS_FAILED: &str = "NOT succeeded AND (scheduled_attempts > 0 OR due_at IS NULL)";

/// The deliveries of the sites in a [`LogScope`].
pub struct WebhookLog<'a> {
    database: &'a Database,
    /// Their names as a JSON array, for `json_each`.
    sites: String,
}

/// The sites whose deliveries the caller may see.
pub enum LogScope {
    Site(AdminPermit),
    Sites(AdminScope),
}

pub struct DeliveryFilter {
    pub event: Option<String>,
    pub outcome: Option<DeliveryOutcome>,
}

/// A delivery has an outcome once it has been attempted. A retry can still turn failure into success.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DeliveryOutcome {
    Succeeded,
    Failed,
}

pub struct DeliveryRecord {
    pub id: String,
    pub site: SiteName,
    pub event: String,
    /// As configured, with any password in it.
    pub url: String,
    pub signed: bool,
    pub payload: String,
    pub created_at: Timestamp,
    pub next_attempt: Option<Timestamp>,
    pub succeeded: bool,
    /// Oldest first.
    pub attempts: Vec<Attempt>,
}

impl<'a> WebhookLog<'a> {
    pub(in crate::store::catalog) fn new(database: &'a Database, sites: &[SiteName]) -> Self {
        Self { database, sites: serde_json::json!(sites).to_string() }
    }

    /// Newest first.
    pub fn deliveries(
        &self,
        filter: &DeliveryFilter,
        page: impl PageRange,
    ) -> Result<Paged<DeliveryRecord>, StoreError> {
        let outcome = match filter.outcome {
            None => "TRUE",
            Some(DeliveryOutcome::Succeeded) => "succeeded",
            Some(DeliveryOutcome::Failed) => HAS_FAILED,
        };
        let matching = format!(
            "FROM deliveries WHERE {IN_SCOPE} AND (?2 IS NULL OR event = ?2) AND {outcome}"
        );
        let (sites, database) = (&self.sites, self.database.reader());
        let count = format!("SELECT count(*) {matching}");
        let total = database.query_row(&count, (sites, &filter.event), |row| row.get(0))?;
        let range = page(total);
        let order = "ORDER BY created_at DESC, key DESC";
        let mut select = database.prepare(&format!(
            "SELECT {COLUMNS} FROM deliveries WHERE key IN (SELECT key {matching} {order} LIMIT ?3 OFFSET ?4) {order}"
        ))?;
        let items = select
            .query_map(params![sites, filter.event, range.len(), range.start], |row| {
                DeliveryRecord::read(&database, row)
            })?;
        Ok(Paged { items: items.collect::<Result<_, _>>()?, total })
    }

    pub fn delivery(&self, id: &str) -> Result<DeliveryRecord, StoreError> {
        let database = self.database.reader();
        let sql = format!("SELECT {COLUMNS} FROM deliveries WHERE {IN_SCOPE} AND id = ?2");
        let read = |row: &Row| DeliveryRecord::read(&database, row);
        let found = database.query_row(&sql, (&self.sites, id), read).optional()?;
        found.ok_or(StoreError::NoSuchDelivery)
    }

    /// Calls `visit` with the time, event and outcome of each delivery that was queued since `since`.
    pub fn for_each_delivery(
        &self,
        since: Timestamp,
        mut visit: impl FnMut(Timestamp, &str, Option<DeliveryOutcome>),
    ) -> Result<(), StoreError> {
        let (sites, database) = (&self.sites, self.database.reader());
        let mut select = database.prepare(&format!(
            "SELECT created_at, event, succeeded, {HAS_FAILED} FROM deliveries WHERE {IN_SCOPE} AND created_at >= ?2"
        ))?;
        let mut rows = select.query((sites, Micros(since)))?;
        while let Some(row) = rows.next()? {
            let (at, event, succeeded, failed): (Micros, String, bool, bool) = row.try_into()?;
            let outcome = succeeded
                .then_some(DeliveryOutcome::Succeeded)
                .or(failed.then_some(DeliveryOutcome::Failed));
            visit(at.0, &event, outcome);
        }
        Ok(())
    }

    /// The time and the duration in milliseconds of each attempt since `since` that got a response.
    pub fn response_times(&self, since: Timestamp) -> Result<Vec<(Timestamp, u64)>, StoreError> {
        let (sites, database) = (&self.sites, self.database.reader());
        let mut select = database.prepare(&format!(
            "SELECT at, duration_ms FROM deliveries JOIN attempts ON delivery = deliveries.key
             WHERE {IN_SCOPE} AND at >= ?2 AND status > 0 AND duration_ms > 0"
        ))?;
        let read = |row: &Row| Ok((row.get::<_, Micros>(0)?.0, row.get(1)?));
        Ok(select.query_map((sites, Micros(since)), read)?.collect::<Result<_, _>>()?)
    }
}

pub fn site_of_delivery(database: &Connection, id: &str) -> Result<SiteName, StoreError> {
    let sql = "SELECT site FROM deliveries WHERE id = ? AND is_logged";
    database.query_row(sql, [id], |row| row.get(0)).optional()?.ok_or(StoreError::NoSuchDelivery)
}

impl DeliveryRecord {
    fn read(database: &Connection, row: &Row) -> rusqlite::Result<Self> {
        Ok(Self {
            id: row.get(1)?,
            site: row.get(2)?,
            event: row.get(3)?,
            url: row.get(4)?,
            signed: row.get(5)?,
            payload: row.get(6)?,
            created_at: row.get::<_, Micros>(7)?.0,
            next_attempt: row.get::<_, Option<Micros>>(8)?.map(|due| due.0),
            succeeded: row.get(9)?,
            attempts: attempts(database, row.get(0)?)?,
        })
    }
}

fn attempts(database: &Connection, delivery: i64) -> rusqlite::Result<Vec<Attempt>> {
    let mut select = database.prepare_cached(
        "SELECT at, status, error, duration_ms FROM attempts WHERE delivery = ? ORDER BY key",
    )?;
    let read = |row: &Row| {
        let (Micros(at), status, error, duration_ms) = row.try_into()?;
        Ok(Attempt { at, status, error, duration_ms })
    };
    select.query_map([delivery], read)?.collect()
}

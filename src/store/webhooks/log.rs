//! Past and waiting deliveries, as admins see them.

use jiff::Timestamp;
use rusqlite::{Connection, OptionalExtension, Row, params};

use super::Attempt;
use crate::access::{AdminPermit, AdminScope};
use crate::names::SiteName;
use crate::store::database::Micros;
use crate::store::history::Excerpt;
use crate::store::{Store, StoreError, Window};

const COLUMNS: &str =
    "key, id, site, event, url, signing_key NOT NULL, payload, created_at, due_at, succeeded";
const IN_SCOPE: &str = "is_logged AND site IN (SELECT value FROM json_each(?1))";
const HAS_FAILED: &str = "NOT succeeded AND (scheduled_attempts > 0 OR due_at IS NULL)";

/// Whose deliveries are wanted.
pub enum LogScope {
    Site(AdminPermit),
    Sites(AdminScope),
}

pub struct DeliveryFilter {
    pub event: Option<String>,
    pub outcome: Option<Outcome>,
}

/// A delivery has one from its first attempt on. A retry can still turn failure into success.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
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

impl Store {
    /// Newest first.
    pub fn deliveries(
        &self,
        scope: &LogScope,
        filter: &DeliveryFilter,
        window: impl Window,
    ) -> Result<Excerpt<DeliveryRecord>, StoreError> {
        let outcome = match filter.outcome {
            None => "TRUE",
            Some(Outcome::Succeeded) => "succeeded",
            Some(Outcome::Failed) => HAS_FAILED,
        };
        let matching = format!(
            "FROM deliveries WHERE {IN_SCOPE} AND (?2 IS NULL OR event = ?2) AND {outcome}"
        );
        let (sites, database) = (self.names_in(scope), self.database.reader());
        let count = format!("SELECT count(*) {matching}");
        let total = database.query_row(&count, (&sites, &filter.event), |row| row.get(0))?;
        let wanted = window(total);
        let order = "ORDER BY created_at DESC, key DESC";
        let mut select = database.prepare(&format!(
            "SELECT {COLUMNS} FROM deliveries WHERE key IN (SELECT key {matching} {order} LIMIT ?3 OFFSET ?4) {order}"
        ))?;
        let items = select
            .query_map(params![sites, filter.event, wanted.len(), wanted.start], |row| {
                DeliveryRecord::read(&database, row)
            })?;
        Ok(Excerpt { items: items.collect::<Result<_, _>>()?, total })
    }

    /// Says which permit [`Self::delivery`] will take.
    pub fn site_of_delivery(&self, id: &str) -> Result<SiteName, StoreError> {
        let sql = "SELECT site FROM deliveries WHERE id = ? AND is_logged";
        let site = self.database.reader().query_row(sql, [id], |row| row.get(0)).optional()?;
        site.ok_or(StoreError::NoSuchDelivery)
    }

    pub fn delivery(&self, permit: &AdminPermit, id: &str) -> Result<DeliveryRecord, StoreError> {
        let database = self.database.reader();
        let sql =
            format!("SELECT {COLUMNS} FROM deliveries WHERE id = ? AND site = ? AND is_logged");
        let read = |row: &Row| DeliveryRecord::read(&database, row);
        let found = database.query_row(&sql, (id, permit.site()), read).optional()?;
        found.ok_or(StoreError::NoSuchDelivery)
    }

    /// Shows `visit` the time, event and outcome of each delivery that was queued from `since` on.
    pub fn for_each_delivery(
        &self,
        scope: &LogScope,
        since: Timestamp,
        mut visit: impl FnMut(Timestamp, &str, Option<Outcome>),
    ) -> Result<(), StoreError> {
        let (sites, database) = (self.names_in(scope), self.database.reader());
        let mut select = database.prepare(&format!(
            "SELECT created_at, event, succeeded, {HAS_FAILED} FROM deliveries WHERE {IN_SCOPE} AND created_at >= ?2"
        ))?;
        let mut rows = select.query((sites, Micros(since)))?;
        while let Some(row) = rows.next()? {
            let (at, event, succeeded, failed): (Micros, String, bool, bool) = row.try_into()?;
            let outcome =
                succeeded.then_some(Outcome::Succeeded).or(failed.then_some(Outcome::Failed));
            visit(at.0, &event, outcome);
        }
        Ok(())
    }

    /// The time and the milliseconds of each attempt from `since` on that got a response.
    pub fn response_times(
        &self,
        scope: &LogScope,
        since: Timestamp,
    ) -> Result<Vec<(Timestamp, u64)>, StoreError> {
        let (sites, database) = (self.names_in(scope), self.database.reader());
        let mut select = database.prepare(&format!(
            "SELECT at, duration_ms FROM deliveries JOIN attempts ON delivery = deliveries.key
             WHERE {IN_SCOPE} AND at >= ?2 AND status > 0 AND duration_ms > 0"
        ))?;
        let read = |row: &Row| Ok((row.get::<_, Micros>(0)?.0, row.get(1)?));
        Ok(select.query_map((sites, Micros(since)), read)?.collect::<Result<_, _>>()?)
    }

    fn names_in(&self, scope: &LogScope) -> String {
        match scope {
            LogScope::Site(permit) => serde_json::json!([permit.site()]).to_string(),
            LogScope::Sites(scope) => self.names_as_json(scope),
        }
    }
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

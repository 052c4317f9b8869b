//! The deliveries that are waiting to be sent, and the record of each try.

use jiff::Timestamp;
use rusqlite::{OptionalExtension, Row};

use super::announce::active_key;
use crate::access::AdminPermit;
use crate::names::SiteName;
use crate::store::database::Micros;
use crate::store::{Store, StoreError};

const COLUMNS: &str = "id, site, event, url, signing_key, payload, scheduled_attempts";

/// What it takes to send a delivery. It has no `Debug`, since its address and key are secrets.
pub struct Message {
    pub id: String,
    pub site: SiteName,
    pub event: String,
    pub url: String,
    pub signing_key: Option<Vec<u8>>,
    pub payload: String,
    /// So far. Those that an admin asked for do not count.
    pub scheduled_attempts: usize,
}

#[derive(Clone, Debug)]
pub struct Attempt {
    pub at: Timestamp,
    /// 0 if no response came.
    pub status: u16,
    /// Why none came.
    pub error: String,
    pub duration_ms: u64,
}

/// What follows an attempt, if it failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Retry {
    At(Timestamp),
    Never,
    /// The attempt was an extra one.
    AsScheduled,
}

impl Store {
    /// Returns when a change may have queued something since the last return.
    pub async fn delivery_queued(&self) {
        self.deliveries_queued.notified().await;
    }

    /// Each site's oldest delivery that is due, and when the next of any site will be.
    pub fn due_deliveries(
        &self,
        now: Timestamp,
        limit: usize,
    ) -> Result<(Vec<Message>, Option<Timestamp>), StoreError> {
        let database = self.database.reader();
        let mut select = database.prepare_cached(&format!(
            "SELECT {COLUMNS} FROM deliveries WHERE key IN (
                 SELECT min(key) FROM deliveries INDEXED BY deliveries_due WHERE due_at <= ? GROUP BY site
             ) ORDER BY due_at LIMIT ?"
        ))?;
        let due = select.query_map((Micros(now), limit), Message::read)?;
        let next: Option<Micros> = database
            .prepare_cached("SELECT min(due_at) FROM deliveries WHERE due_at > ?")?
            .query_row([Micros(now)], |row| row.get(0))?;
        Ok((due.collect::<Result<_, _>>()?, next.map(|next| next.0)))
    }

    /// If the site still has the same receiver, the key is the one that it has now. Otherwise the old
    /// key stays, so that no receiver is sent a signature made with another's.
    pub fn message_to_resend(&self, permit: &AdminPermit, id: &str) -> Result<Message, StoreError> {
        let database = self.database.reader();
        let sql =
            format!("SELECT {COLUMNS} FROM deliveries WHERE id = ? AND site = ? AND is_logged");
        let message = database.query_row(&sql, (id, permit.site()), Message::read).optional()?;
        let mut message = message.ok_or(StoreError::NoSuchDelivery)?;
        let current = self.webhook_of(&database, active_key(&database, permit.site())?)?;
        if let Some(webhook) = current.filter(|webhook| webhook.url.to_string() == message.url) {
            message.signing_key = webhook.signing_key();
        }
        Ok(message)
    }

    /// A delivery that has gone with its site meanwhile stays gone.
    pub fn record_attempt(
        &self,
        message: &Message,
        attempt: &Attempt,
        retry: Retry,
    ) -> Result<(), StoreError> {
        let mut writer = self.database.writer();
        // The sweep also folds the log into the database.
        self.sweep_wanted.notify_one();
        let database = writer.transaction()?;
        database.execute(
            "INSERT INTO attempts (delivery, at, status, error, duration_ms)
             SELECT key, ?, ?, ?, ? FROM deliveries WHERE id = ?",
            (Micros(attempt.at), attempt.status, &attempt.error, attempt.duration_ms, &message.id),
        )?;
        if retry != Retry::AsScheduled {
            let due_at = if let Retry::At(time) = retry { Some(Micros(time)) } else { None };
            database.execute(
                "UPDATE deliveries SET scheduled_attempts = scheduled_attempts + 1, due_at = iif(succeeded, NULL, ?)
                 WHERE id = ?",
                (due_at, &message.id),
            )?;
        }
        if attempt.succeeded() {
            database.execute(
                "UPDATE deliveries SET succeeded = 1, due_at = NULL, signing_key = ? WHERE id = ?",
                (&message.signing_key, &message.id),
            )?;
        }
        database.execute(
            "DELETE FROM deliveries WHERE id = ? AND due_at IS NULL AND NOT is_logged",
            [&message.id],
        )?;
        Ok(database.commit()?)
    }
}

impl Message {
    fn read(row: &Row) -> rusqlite::Result<Self> {
        let (id, site, event, url, signing_key, payload, scheduled_attempts) = row.try_into()?;
        Ok(Self { id, site, event, url, signing_key, payload, scheduled_attempts })
    }
}

impl Attempt {
    pub fn succeeded(&self) -> bool {
        (200..300).contains(&self.status)
    }
}

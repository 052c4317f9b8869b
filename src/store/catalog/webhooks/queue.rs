//! The deliveries that are waiting to be sent, and the result of each attempt.

use jiff::Timestamp;
use rusqlite::{OptionalExtension, Row};
use tokio::sync::Notify;

use super::site_webhook;
use crate::access::AdminPermit;
use crate::names::SiteName;
use crate::store::database::Micros;
use crate::store::{LocalStorage, StoreError};

const COLUMNS: &str = "id, site, event, url, signing_key, payload, scheduled_attempts";

pub struct WebhookQueue {
    local: LocalStorage,
    changed: Notify,
}

/// A delivery that is ready to send. It has no `Debug`, since its URL and key are secrets.
pub struct PendingDelivery {
    pub id: String,
    pub site: SiteName,
    pub event: String,
    pub url: String,
    pub signing_key: Option<Vec<u8>>,
    pub payload: String,
    /// The attempts so far, not counting retries that an admin asked for.
    pub scheduled_attempts: usize,
}

#[derive(Clone, Debug)]
pub struct Attempt {
    pub at: Timestamp,
    /// 0 if no response came.
    pub status: u16,
    /// Why no response came.
    pub error: String,
    pub duration_ms: u64,
}

/// When to try again if an attempt has failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Retry {
    At(Timestamp),
    Never,
    /// The schedule is unchanged, because an admin asked for this attempt.
    AsScheduled,
}

impl WebhookQueue {
    pub(in crate::store::catalog) fn new(local: LocalStorage) -> Self {
        Self { local, changed: Notify::new() }
    }

    pub(in crate::store::catalog) fn notify(&self) {
        self.changed.notify_one();
    }

    /// Waits until a delivery may have been queued since the last call.
    pub async fn changed(&self) {
        self.changed.notified().await;
    }

    /// Each site's oldest delivery that is due, and the time at which the next delivery will be due.
    pub fn due(
        &self,
        now: Timestamp,
        limit: usize,
    ) -> Result<(Vec<PendingDelivery>, Option<Timestamp>), StoreError> {
        let database = self.local.database.reader();
        let mut select = database.prepare_cached(&format!(
            "SELECT {COLUMNS} FROM deliveries WHERE key IN (
                 SELECT min(key) FROM deliveries INDEXED BY deliveries_due WHERE due_at <= ? GROUP BY site
             ) ORDER BY due_at LIMIT ?"
        ))?;
        let due = select.query_map((Micros(now), limit), PendingDelivery::read)?;
        let next: Option<Micros> = database
            .prepare_cached("SELECT min(due_at) FROM deliveries WHERE due_at > ?")?
            .query_row([Micros(now)], |row| row.get(0))?;
        Ok((due.collect::<Result<_, _>>()?, next.map(|next| next.0)))
    }

    /// If the site's webhook URL is unchanged, the delivery is signed with the site's current key. Otherwise
    /// it keeps its old key, so that no receiver gets a signature made with another receiver's key.
    pub fn prepare_resend(
        &self,
        permit: &AdminPermit,
        id: &str,
    ) -> Result<PendingDelivery, StoreError> {
        let database = self.local.database.reader();
        let sql =
            format!("SELECT {COLUMNS} FROM deliveries WHERE id = ? AND site = ? AND is_logged");
        let delivery =
            database.query_row(&sql, (id, permit.site()), PendingDelivery::read).optional()?;
        let mut delivery = delivery.ok_or(StoreError::NoSuchDelivery)?;
        let current = site_webhook(&database, permit.site(), &self.local.live.policy().defaults)?;
        if let Some(webhook) = current.filter(|webhook| webhook.url.to_string() == delivery.url) {
            delivery.signing_key = webhook.signing_key();
        }
        Ok(delivery)
    }

    /// Does nothing if the delivery has been deleted with its site in the meantime.
    pub fn record_attempt(
        &self,
        delivery: &PendingDelivery,
        attempt: &Attempt,
        retry: Retry,
    ) -> Result<(), StoreError> {
        let mut writer = self.local.database.writer();
        self.local.gc.schedule();
        let transaction = writer.transaction()?;
        transaction.execute(
            "INSERT INTO attempts (delivery, at, status, error, duration_ms)
             SELECT key, ?, ?, ?, ? FROM deliveries WHERE id = ?",
            (Micros(attempt.at), attempt.status, &attempt.error, attempt.duration_ms, &delivery.id),
        )?;
        if retry != Retry::AsScheduled {
            let due_at = if let Retry::At(time) = retry { Some(Micros(time)) } else { None };
            transaction.execute(
                "UPDATE deliveries SET scheduled_attempts = scheduled_attempts + 1, due_at = iif(succeeded, NULL, ?)
                 WHERE id = ?",
                (due_at, &delivery.id),
            )?;
        }
        if attempt.succeeded() {
            transaction.execute(
                "UPDATE deliveries SET succeeded = 1, due_at = NULL, signing_key = ? WHERE id = ?",
                (&delivery.signing_key, &delivery.id),
            )?;
        }
        transaction.execute(
            "DELETE FROM deliveries WHERE id = ? AND due_at IS NULL AND NOT is_logged",
            [&delivery.id],
        )?;
        Ok(transaction.commit()?)
    }
}

impl PendingDelivery {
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

//! Webhook deliveries. One table is both the queue and the log.
//!
//! A change adds an [`event`] to it, in the change's own transaction. The sender works through the
//! [`queue`], and the dashboard reads the [`log`].

mod event;
mod log;
mod queue;

use rusqlite::{Connection, OptionalExtension};

pub use self::event::{WebhookEvent, enqueue};
pub use self::log::{
    DeliveryFilter, DeliveryOutcome, DeliveryRecord, LogScope, WebhookLog, site_of_delivery,
};
pub use self::queue::{Attempt, PendingDelivery, Retry, WebhookQueue};
use crate::names::SiteName;
use crate::routing::{SiteSettings, Webhook};

/// The webhook of the site's live deployment, or else that of the server's `[defaults]`.
pub fn site_webhook(
    database: &Connection,
    site: &SiteName,
    defaults: &SiteSettings,
) -> rusqlite::Result<Option<Webhook>> {
    let mut select = database.prepare_cached("SELECT active FROM sites WHERE name = ?")?;
    let live = select.query_row([site], |row| row.get(0)).optional()?.flatten();
    deployment_webhook(database, live, defaults)
}

/// The deployment's own webhook, or else that of the server's `[defaults]`.
fn deployment_webhook(
    database: &Connection,
    deployment: Option<i64>,
    defaults: &SiteSettings,
) -> rusqlite::Result<Option<Webhook>> {
    let toml: Option<String> = database
        .prepare_cached("SELECT toml FROM config_files WHERE deployment = ?")?
        .query_row([deployment], |row| row.get(0))
        .optional()?
        .flatten();
    Ok(Webhook::in_force(toml.as_deref().unwrap_or_default(), defaults))
}

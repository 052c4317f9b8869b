//! Queueing the webhook for a change. It is part of the change's transaction, so both happen or neither.

use std::io;

use rusqlite::{Connection, OptionalExtension, params};
use serde_json::{Value, json};

use crate::names::SiteName;
use crate::routing::Webhook;
use crate::store::transaction::Change;
use crate::store::{DeploymentRecord, Store, StoreError};

/// Finished deliveries that a site's log keeps.
const MAX_LOGGED: u32 = 500;

/// `url` is where the deployment is to be seen.
#[derive(Clone, Copy)]
pub enum Event<'a> {
    SiteCreated,
    /// Announced before the site's row goes, while its settings can still be found.
    SiteDeleted,
    Uploaded {
        deployment: &'a DeploymentRecord,
        url: &'a str,
    },
    UploadFailed {
        reason: &'a str,
    },
    Activated {
        deployment: &'a DeploymentRecord,
        url: &'a str,
    },
}

impl Store {
    /// Does nothing unless the settings in force ask for this event.
    pub(in crate::store) fn announce(
        &self,
        change: &Change,
        event: Event,
    ) -> Result<(), StoreError> {
        let settings_of = match event {
            Event::Uploaded { deployment, .. } | Event::Activated { deployment, .. } => {
                Some(deployment.key)
            }
            Event::SiteCreated | Event::SiteDeleted | Event::UploadFailed { .. } => {
                active_key(change.database, change.site)?
            }
        };
        let webhook = self.webhook_of(change.database, settings_of)?;
        let Some(webhook) = webhook.filter(|webhook| webhook.wants(event.name())) else {
            return Ok(());
        };
        let payload = json!({
            "data": self.describe(change, event),
            "timestamp": format!("{:.0}", change.now.0),
            "type": event.name(),
        });
        change.database.execute(
            "INSERT INTO deliveries (id, site, is_logged, event, url, signing_key, payload, created_at, due_at)
             VALUES (?1, ?2, EXISTS (SELECT 1 FROM sites WHERE name = ?2), ?3, ?4, ?5, ?6, ?7, ?7)",
            params![
                new_id()?,
                change.site,
                event.name(),
                webhook.url.to_string(),
                webhook.signing_key(),
                payload.to_string(),
                change.now,
            ],
        )?;
        Ok(trim_log(change.database, change.site)?)
    }

    /// The deployment's own, else that of the server's `[defaults]`.
    pub(in crate::store) fn webhook_of(
        &self,
        database: &Connection,
        deployment: Option<i64>,
    ) -> rusqlite::Result<Option<Webhook>> {
        let toml: Option<String> = database
            .prepare_cached("SELECT toml FROM config_files WHERE deployment = ?")?
            .query_row([deployment], |row| row.get(0))
            .optional()?
            .flatten();
        Ok(Webhook::in_force(toml.as_deref().unwrap_or_default(), &self.defaults.load()))
    }

    /// Keys are in alphabetical order, which is how they are sent.
    fn describe(&self, change: &Change, event: Event) -> Value {
        let (site, actor) = (change.site, change.author.actor());
        match event {
            Event::SiteCreated => json!({"created_by": actor, "site": site}),
            Event::SiteDeleted => json!({"deleted_by": actor, "site": site}),
            Event::Uploaded { deployment, url } => json!({
                "commit": deployment.commit,
                "created_by": actor,
                "deployment_id": deployment.id,
                "message": deployment.message,
                "preview": deployment.preview,
                "site": site,
                "size_bytes": deployment.size_bytes,
                "url": url,
            }),
            // A reason begins with the stage that failed, such as "extracting upload: ".
            Event::UploadFailed { reason } => json!({
                "created_by": actor,
                "error": reason.split_once(": ").map_or(reason, |(_, detail)| detail),
                "site": site,
            }),
            Event::Activated { deployment, url } => json!({
                "activated_by": actor,
                "deployment_id": deployment.id,
                "previous_deployment_id": self.live(site).and_then(|live| Some(live.active()?.id.clone())),
                "site": site,
                "url": url,
            }),
        }
    }
}

impl Event<'_> {
    fn name(self) -> &'static str {
        match self {
            Self::SiteCreated => "site.created",
            Self::SiteDeleted => "site.deleted",
            Self::Uploaded { .. } => "deploy.success",
            Self::UploadFailed { .. } => "deploy.failed",
            Self::Activated { .. } => "deploy.activated",
        }
    }
}

pub(super) fn active_key(database: &Connection, site: &SiteName) -> rusqlite::Result<Option<i64>> {
    let mut select = database.prepare_cached("SELECT active FROM sites WHERE name = ?")?;
    Ok(select.query_row([site], |row| row.get(0)).optional()?.flatten())
}

/// Removes a deleted site's log. What is still to be sent stays until it has been, out of sight.
pub fn drop_log(database: &Connection, site: &SiteName) -> rusqlite::Result<()> {
    database.execute("DELETE FROM deliveries WHERE site = ? AND due_at IS NULL", [site])?;
    database.execute("UPDATE deliveries SET is_logged = 0 WHERE site = ?", [site]).map(drop)
}

fn trim_log(database: &Connection, site: &SiteName) -> rusqlite::Result<()> {
    let sql = "DELETE FROM deliveries WHERE due_at IS NULL AND key IN (
                   SELECT key FROM deliveries WHERE site = ? ORDER BY created_at DESC, key DESC LIMIT -1 OFFSET ?
               )";
    database.execute(sql, (site, MAX_LOGGED)).map(drop)
}

fn new_id() -> io::Result<String> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(io::Error::other)?;
    Ok(format!("msg_{}", hex::encode(bytes)))
}

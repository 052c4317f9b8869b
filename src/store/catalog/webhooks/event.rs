//! Queues the webhook for a change. This is part of the change's transaction, so both happen or neither.

use std::io;

use rusqlite::{Connection, params};
use serde_json::{Value, json};

use super::{deployment_webhook, site_webhook};
use crate::api::EventName;
use crate::names::SiteName;
use crate::store::catalog::change::Change;
use crate::store::{DeploymentRecord, StoreError};

/// How many finished deliveries a site's log keeps.
const MAX_LOGGED: u32 = 500;

/// `url` is the address at which the deployment can be seen.
#[derive(Clone, Copy)]
pub enum WebhookEvent<'a> {
    SiteCreated,
    SiteDeleted,
    Uploaded { deployment: &'a DeploymentRecord, url: &'a str },
    UploadFailed { reason: &'a str },
    Activated { deployment: &'a DeploymentRecord, url: &'a str },
}

/// Does nothing unless a webhook subscribes to the event.
pub fn enqueue(change: &Change, event: WebhookEvent) -> Result<(), StoreError> {
    let (transaction, defaults) = (change.transaction, &change.policy.defaults);
    let webhook = match event.deployment() {
        Some(deployment) => deployment_webhook(transaction, Some(deployment.key), defaults)?,
        None => site_webhook(transaction, change.site, defaults)?,
    };
    let name = event.name().as_str();
    let Some(webhook) = webhook.filter(|webhook| webhook.wants(name)) else { return Ok(()) };
    let payload = json!({
        "data": event.data(change),
        "timestamp": format!("{:.0}", change.now.0),
        "type": name,
    });
    transaction.execute(
        "INSERT INTO deliveries (id, site, is_logged, event, url, signing_key, payload, created_at, due_at)
         VALUES (?1, ?2, EXISTS (SELECT 1 FROM sites WHERE name = ?2), ?3, ?4, ?5, ?6, ?7, ?7)",
        params![
            new_id()?,
            change.site,
            name,
            webhook.url.to_string(),
            webhook.signing_key(),
            payload.to_string(),
            change.now,
        ],
    )?;
    Ok(trim_log(transaction, change.site)?)
}

impl<'a> WebhookEvent<'a> {
    fn name(self) -> EventName {
        match self {
            Self::SiteCreated => EventName::SiteCreated,
            Self::SiteDeleted => EventName::SiteDeleted,
            Self::Uploaded { .. } => EventName::DeploySuccess,
            Self::UploadFailed { .. } => EventName::DeployFailed,
            Self::Activated { .. } => EventName::DeployActivated,
        }
    }

    fn deployment(self) -> Option<&'a DeploymentRecord> {
        match self {
            Self::Uploaded { deployment, .. } | Self::Activated { deployment, .. } => {
                Some(deployment)
            }
            Self::SiteCreated | Self::SiteDeleted | Self::UploadFailed { .. } => None,
        }
    }

    /// Keys are listed in alphabetical order, which is the order in which they are sent.
    fn data(self, change: &Change) -> Value {
        let (site, actor) = (change.site, change.author.actor());
        match self {
            Self::SiteCreated => json!({"created_by": actor, "site": site}),
            Self::SiteDeleted => json!({"deleted_by": actor, "site": site}),
            Self::Uploaded { deployment, url } => json!({
                "commit": deployment.commit,
                "created_by": actor,
                "deployment_id": deployment.id,
                "message": deployment.message,
                "preview": deployment.preview,
                "site": site,
                "size_bytes": deployment.size_bytes,
                "url": url,
            }),
            // A reason starts with the stage that failed, such as "extracting upload: ", which is left out.
            Self::UploadFailed { reason } => json!({
                "created_by": actor,
                "error": reason.split_once(": ").map_or(reason, |(_, detail)| detail),
                "site": site,
            }),
            Self::Activated { deployment, url } => json!({
                "activated_by": actor,
                "deployment_id": deployment.id,
                "previous_deployment_id": change.before.as_ref().and_then(|site| site.deployment_id()),
                "site": site,
                "url": url,
            }),
        }
    }
}

fn trim_log(transaction: &Connection, site: &SiteName) -> rusqlite::Result<()> {
    let sql = "DELETE FROM deliveries WHERE due_at IS NULL AND key IN (
                   SELECT key FROM deliveries WHERE site = ? ORDER BY created_at DESC, key DESC LIMIT -1 OFFSET ?
               )";
    transaction.execute(sql, (site, MAX_LOGGED)).map(drop)
}

fn new_id() -> io::Result<String> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(io::Error::other)?;
    Ok(format!("msg_{}", hex::encode(bytes)))
}

//! The steps that a change to a site is made of. Each writes its own audit entry and queues its own webhook.

use std::sync::Arc;

use rusqlite::{Connection, params};

use super::webhooks::{self, WebhookEvent};
use super::{CatalogLimits, DeploymentRecord, NewDeployment, Preview, audit};
use crate::access::Identity;
use crate::api::EventName;
use crate::names::{DeploymentId, SiteName};
use crate::store::database::{Micros, tables};
use crate::store::{LiveSite, SitePolicy, StoreError};

/// An open transaction on one site.
pub struct Change<'a> {
    pub transaction: &'a Connection,
    pub site: &'a SiteName,
    /// The site before this change. `None` if it did not exist.
    pub before: Option<Arc<LiveSite>>,
    pub author: &'a Identity,
    pub now: Micros,
    pub policy: Arc<SitePolicy>,
    pub limits: CatalogLimits,
}

impl Change<'_> {
    pub fn site_existed(&self) -> bool {
        self.before.is_some()
    }

    pub fn find(&self, id: &DeploymentId) -> Result<DeploymentRecord, StoreError> {
        DeploymentRecord::find(self.transaction, self.site, id)?.ok_or(StoreError::NoSuchDeployment)
    }

    pub fn create_site(&self) -> Result<(), StoreError> {
        let sql = "INSERT INTO sites (name, created_at) VALUES (?, ?)";
        self.transaction.execute(sql, (self.site, &self.now))?;
        self.audit(EventName::SiteCreated, None)?;
        self.queue_webhook(WebhookEvent::SiteCreated)
    }

    pub fn delete_site(&self) -> Result<(), StoreError> {
        // Queued first, while the site's webhook settings still exist.
        self.queue_webhook(WebhookEvent::SiteDeleted)?;
        tables::delete_local_rows(self.transaction, self.site)?;
        self.transaction.execute("DELETE FROM sites WHERE name = ?", [self.site])?;
        self.audit(EventName::SiteDeleted, None)
    }

    pub fn add_deployment(&self, new: &NewDeployment) -> Result<DeploymentRecord, StoreError> {
        let deployment = self.insert_deployment(new, None)?;
        self.audit(EventName::DeploySuccess, Some(&deployment.id))?;
        self.queue_webhook(WebhookEvent::Uploaded { deployment: &deployment, url: &new.url })?;
        Ok(deployment)
    }

    /// If the site does not exist, there is nowhere to list the upload, so only the webhook is sent.
    pub fn add_failed_upload(&self, new: &NewDeployment, reason: &str) -> Result<(), StoreError> {
        self.queue_webhook(WebhookEvent::UploadFailed { reason })?;
        if self.site_existed() {
            let failed = self.insert_deployment(new, Some(reason))?;
            self.audit(EventName::DeployFailed, Some(&failed.id))?;
            self.apply_retention()?;
        }
        Ok(())
    }

    /// Makes `target` live. `url` is the site's, for the webhook.
    ///
    /// After a step forward, open tabs can still load the assets of the deployment that was replaced. A
    /// rollback withdraws the assets of every deployment that it undoes, since they may be the reason for it.
    pub fn activate(&self, target: &DeploymentRecord, url: &str) -> Result<(), StoreError> {
        if target.preview.is_some() {
            self.move_to_end_of_history(target.key, None)?;
        }
        let was_public = self.before.as_ref().is_some_and(|site| site.is_public());
        self.transaction.execute(
            "UPDATE deployments SET replaced_at = ?, was_public = ? WHERE key = (SELECT active FROM sites WHERE name = ?)",
            (&self.now, was_public, self.site),
        )?;
        self.transaction.execute(
            "UPDATE deployments SET replaced_at = NULL, was_live = was_live OR key = ?2
             WHERE site = ?1 AND position >= (SELECT position FROM deployments WHERE key = ?2)",
            (self.site, target.key),
        )?;
        self.transaction.execute(
            "UPDATE sites SET active = ?, active_since = ? WHERE name = ?",
            (target.key, &self.now, self.site),
        )?;
        self.audit(EventName::DeployActivated, Some(&target.id))?;
        self.queue_webhook(WebhookEvent::Activated { deployment: target, url })
    }

    /// Only marks the row. Garbage collection removes it once no request is reading the deployment.
    pub fn delete_deployment(&self, id: &DeploymentId) -> Result<(), StoreError> {
        let sql = "UPDATE deployments SET site = NULL WHERE site = ? AND id = ?";
        self.transaction.execute(sql, (self.site, id))?;
        self.audit(EventName::DeployDeleted, Some(id))
    }

    /// Deletes all but the live deployment and the newest of each kind. Failed uploads and previews are
    /// counted separately, so that a series of them cannot push out a rollback target.
    pub fn apply_retention(&self) -> Result<(), StoreError> {
        self.transaction.execute(
            "UPDATE deployments SET site = NULL
             WHERE key IS NOT (SELECT active FROM sites WHERE name = ?1) AND key IN (
                 SELECT key FROM (
                     SELECT key, iif(preview IS NULL, ?2, ?3) AS keep, row_number() OVER (
                         PARTITION BY failed_reason IS NULL, preview IS NULL ORDER BY position DESC
                     ) AS age
                     FROM deployments WHERE site = ?1
                 ) WHERE keep > 0 AND age > keep
             )",
            (self.site, self.limits.max_deployments, self.limits.max_previews),
        )?;
        Ok(())
    }

    pub fn audit(
        &self,
        action: EventName,
        deployment: Option<&DeploymentId>,
    ) -> Result<(), StoreError> {
        let site = Some(self.site);
        Ok(audit::insert(self.transaction, &self.now, self.author, action, site, deployment)?)
    }

    fn queue_webhook(&self, event: WebhookEvent) -> Result<(), StoreError> {
        webhooks::enqueue(self, event)
    }

    fn insert_deployment(
        &self,
        new: &NewDeployment,
        failed_reason: Option<&str>,
    ) -> Result<DeploymentRecord, StoreError> {
        let id = self.unused_id()?;
        self.transaction.execute(
            "INSERT INTO deployments (site, id, created_at, created_by, created_by_avatar, message, commit_id,
                                      size_bytes, file_count, asks_public, asks_analytics, failed_reason, warnings)
             VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            params![
                self.site,
                id,
                self.now,
                self.author.actor(),
                self.author.user().and_then(|user| user.avatar_url.as_ref()),
                new.notes.message,
                new.notes.commit,
                new.size_bytes,
                new.files.len(),
                new.asks_public,
                new.asks_analytics,
                failed_reason,
                serde_json::json!(new.warnings).to_string(),
            ],
        )?;
        let key = self.transaction.last_insert_rowid();
        self.move_to_end_of_history(key, new.preview.as_ref())?;
        new.insert_files(self.transaction, key)?;
        self.find(&id)
    }

    /// With `preview`, the deployment also replaces any preview of the same name.
    fn move_to_end_of_history(&self, key: i64, preview: Option<&Preview>) -> rusqlite::Result<()> {
        let name = preview.map(|preview| preview.name.as_str());
        let expires_at = preview.and_then(|preview| preview.expires_at).map(Micros);
        let replace = "UPDATE deployments SET site = NULL WHERE site = ? AND preview = ?";
        self.transaction.execute(replace, (self.site, name))?;
        self.transaction.execute(
            "UPDATE deployments SET preview = ?, expires_at = ?,
                 position = (SELECT max(position) + 1 FROM deployments WHERE site = ?)
             WHERE key = ?",
            (name, expires_at, self.site, key),
        )?;
        Ok(())
    }

    fn unused_id(&self) -> Result<DeploymentId, StoreError> {
        loop {
            let id = DeploymentId::random()?;
            if DeploymentRecord::find(self.transaction, self.site, &id)?.is_none() {
                return Ok(id);
            }
        }
    }
}

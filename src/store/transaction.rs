//! The steps that changes are made of. Each writes its own entry in the record of who did what.

use jiff::Timestamp;
use rusqlite::{Connection, OptionalExtension, params};

use super::database::Micros;
use super::{DeploymentId, DeploymentRecord, NewDeployment, Options, Preview, StoreError};
use crate::access::{DeployPermit, Identity};
use crate::names::SiteName;

/// An open transaction on one site.
pub struct Change<'a> {
    pub database: &'a Connection,
    pub site: &'a SiteName,
    pub author: &'a Identity,
    pub now: Micros,
}

#[derive(Clone, Copy)]
pub enum Action {
    SiteCreated,
    SiteDeleted,
    Uploaded,
    UploadFailed,
    Activated,
    DeploymentDeleted,
    AnalyticsPurged,
}

impl Action {
    fn stored_name(self) -> &'static str {
        match self {
            Self::SiteCreated => "site.created",
            Self::SiteDeleted => "site.deleted",
            Self::Uploaded => "deploy.success",
            Self::UploadFailed => "deploy.failed",
            Self::Activated => "deploy.activated",
            Self::DeploymentDeleted => "deploy.deleted",
            Self::AnalyticsPurged => "analytics.purged",
        }
    }
}

impl<'a> Change<'a> {
    pub fn new(database: &'a Connection, permit: &'a DeployPermit) -> Self {
        Self {
            database,
            site: permit.site(),
            author: permit.holder(),
            now: Micros(Timestamp::now()),
        }
    }

    pub fn find(&self, id: &DeploymentId) -> Result<DeploymentRecord, StoreError> {
        DeploymentRecord::find(self.database, self.site, id)?.ok_or(StoreError::NoSuchDeployment)
    }

    pub fn insert_site(&self) -> Result<(), StoreError> {
        self.database.execute(
            "INSERT INTO sites (name, created_at) VALUES (?, ?)",
            (self.site, &self.now),
        )?;
        self.record(Action::SiteCreated, None)
    }

    pub fn insert_deployment(
        &self,
        new: &NewDeployment,
        failed_reason: Option<&str>,
    ) -> Result<DeploymentRecord, StoreError> {
        let id = self.unused_id()?;
        self.database.execute(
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
        let key = self.database.last_insert_rowid();
        self.put_last(key, new.preview.as_ref())?;
        insert_files(self.database, key, new)?;
        self.record(
            if failed_reason.is_some() { Action::UploadFailed } else { Action::Uploaded },
            Some(&id),
        )?;
        self.find(&id)
    }

    /// Going forward leaves the outgoing deployment's assets on offer for open tabs. A rollback withdraws
    /// those of everything that it undoes, which may be the very reason for it.
    pub fn switch_to(&self, target: &DeploymentRecord, was_public: bool) -> Result<(), StoreError> {
        if target.preview.is_some() {
            self.put_last(target.key, None)?;
        }
        self.database.execute(
            "UPDATE deployments SET replaced_at = ?, was_public = ? WHERE key = (SELECT active FROM sites WHERE name = ?)",
            (&self.now, was_public, self.site),
        )?;
        self.database.execute(
            "UPDATE deployments SET replaced_at = NULL, was_live = was_live OR key = ?2
             WHERE site = ?1 AND position >= (SELECT position FROM deployments WHERE key = ?2)",
            (self.site, target.key),
        )?;
        self.database.execute(
            "UPDATE sites SET active = ?, active_since = ? WHERE name = ?",
            (target.key, &self.now, self.site),
        )?;
        self.record(Action::Activated, Some(&target.id))
    }

    /// Keeps the active deployment and the newest of each kind. Failures and previews are counted apart,
    /// so that a run of them cannot push out what one would roll back to.
    pub fn trim(&self, options: &Options) -> Result<(), StoreError> {
        self.database.execute(
            "UPDATE deployments SET site = NULL
             WHERE key IS NOT (SELECT active FROM sites WHERE name = ?1) AND key IN (
                 SELECT key FROM (
                     SELECT key, iif(preview IS NULL, ?2, ?3) AS keep, row_number() OVER (
                         PARTITION BY failed_reason IS NULL, preview IS NULL ORDER BY position DESC
                     ) AS age
                     FROM deployments WHERE site = ?1
                 ) WHERE keep > 0 AND age > keep
             )",
            (self.site, options.max_deployments, options.max_previews),
        )?;
        Ok(())
    }

    /// The latest deployment before the active one that has itself been live.
    pub fn previously_live(&self) -> Result<DeploymentRecord, StoreError> {
        let sql = "SELECT id FROM deployments WHERE site = ?1 AND was_live AND position < (
                       SELECT position FROM deployments JOIN sites ON key = active WHERE name = ?1
                   ) ORDER BY position DESC";
        let id = self.database.query_row(sql, [self.site], |row| row.get(0)).optional()?;
        self.find(&id.ok_or(StoreError::NothingEarlier)?)
    }

    pub fn inactive_ids(&self) -> rusqlite::Result<Vec<DeploymentId>> {
        let sql = "SELECT id FROM deployments JOIN sites ON name = site WHERE site = ? AND key IS NOT active";
        self.database.prepare(sql)?.query_map([self.site], |row| row.get(0))?.collect()
    }

    pub fn delete_deployment(&self, id: &DeploymentId) -> Result<(), StoreError> {
        self.database.execute(
            "UPDATE deployments SET site = NULL WHERE site = ? AND id = ?",
            (self.site, id),
        )?;
        self.record(Action::DeploymentDeleted, Some(id))
    }

    pub fn record(
        &self,
        action: Action,
        deployment: Option<&DeploymentId>,
    ) -> Result<(), StoreError> {
        let login = self.author.user().map(|user| &user.login);
        let device = self.author.device().map(|device| &device.name);
        self.database.execute(
            "INSERT INTO events (at, site, action, deployment_id, actor, login, device) VALUES (?, ?, ?, ?, ?, ?, ?)",
            (&self.now, self.site, action.stored_name(), deployment, self.author.actor(), login, device),
        )?;
        Ok(())
    }

    /// Makes a deployment the newest in the site's history. As a preview, it replaces the one of its name.
    fn put_last(&self, key: i64, preview: Option<&Preview>) -> rusqlite::Result<()> {
        let name = preview.map(|preview| preview.name.as_str());
        let expires_at = preview.and_then(|preview| preview.expires_at).map(Micros);
        let replace = "UPDATE deployments SET site = NULL WHERE site = ? AND preview = ?";
        self.database.execute(replace, (self.site, name))?;
        self.database.execute(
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
            if DeploymentRecord::find(self.database, self.site, &id)?.is_none() {
                return Ok(id);
            }
        }
    }
}

pub fn insert_files(
    database: &Connection,
    deployment: i64,
    new: &NewDeployment,
) -> rusqlite::Result<()> {
    database.execute(
        "INSERT INTO config_files (deployment, toml, redirects, headers) VALUES (?, ?, ?, ?)",
        (deployment, &new.config.toml, &new.config.redirects, &new.config.headers),
    )?;
    let mut insert =
        database.prepare("INSERT INTO files (deployment, path, hash, size) VALUES (?, ?, ?, ?)")?;
    new.files.iter().try_for_each(|(path, blob)| {
        insert.execute((deployment, path, blob.hash, blob.size)).map(drop)
    })
}

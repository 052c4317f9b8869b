//! The changes that a site's deployer may make. Each is one transaction.

use std::collections::HashSet;

use rusqlite::Connection;

use super::writer::Writer;
use super::{DeploymentRecord, NewDeployment, Notes, rollback};
use crate::access::{AdminPermit, DeployPermit};
use crate::names::DeploymentId;
use crate::store::replication::{UploadedDeployment, Uploader};
use crate::store::{Blob, LocalStorage, Staging, StoreError};

pub struct SiteEditor<'a> {
    local: &'a LocalStorage,
    writer: &'a Writer,
    uploader: Option<&'a Uploader>,
    permit: &'a DeployPermit,
}

impl<'a> SiteEditor<'a> {
    pub(super) fn new(
        local: &'a LocalStorage,
        writer: &'a Writer,
        uploader: Option<&'a Uploader>,
        permit: &'a DeployPermit,
    ) -> Self {
        Self { local, writer, uploader, permit }
    }

    /// With `creator`, a site that does not exist is created in the same transaction.
    pub fn add_deployment(
        &self,
        creator: Option<&AdminPermit>,
        mut staging: Staging,
        new: &NewDeployment,
    ) -> Result<DeploymentRecord, StoreError> {
        let uploaded = self.upload_to_bucket(new, &mut staging)?;
        let blobs = self.local.blobs.sync(&mut staging, &new.files)?;
        let result = self.writer.change_site(self.permit, |change| {
            if !change.site_existed() {
                creator
                    .filter(|admin| admin.site() == change.site)
                    .ok_or(StoreError::NoSuchSite)?;
                self.writer.ensure_room_for_site()?;
                change.create_site()?;
            }
            let deployment = change.add_deployment(new)?;
            self.local.blobs.insert(change.transaction, blobs)?;
            if let Some(uploaded) = &uploaded {
                uploaded.insert(change.transaction, deployment.key)?;
            }
            if new.activate {
                change.activate(&deployment, &new.url)?;
            }
            change.apply_retention()?;
            self.ensure_space_to_commit(change.transaction)?;
            change.find(&deployment.id)
        });
        if matches!(result, Err(StoreError::Io(_) | StoreError::Database(_))) {
            self.local.gc.remove_orphaned_files();
        }
        result
    }

    pub fn add_failed_upload(&self, notes: Notes, reason: &str) -> Result<(), StoreError> {
        let new = NewDeployment { notes, ..NewDeployment::default() };
        self.writer.change_site(self.permit, |change| change.add_failed_upload(&new, reason))
    }

    /// `url` is the site's, for the webhook.
    pub fn activate(&self, id: &DeploymentId, url: &str) -> Result<DeploymentRecord, StoreError> {
        self.writer.change_site(self.permit, |change| {
            let deployment = change.find(id)?;
            if deployment.failed_reason.is_some() {
                return Err(StoreError::Failed(deployment.id));
            }
            if !deployment.is_live {
                change.activate(&deployment, url)?;
            }
            if deployment.preview.is_some() {
                change.apply_retention()?;
            }
            change.find(id)
        })
    }

    /// `url` is the site's, for the webhook.
    pub fn roll_back(&self, url: &str) -> Result<DeploymentRecord, StoreError> {
        self.writer.change_site(self.permit, |change| rollback::roll_back(change, url))
    }

    pub fn delete_deployment(&self, id: &DeploymentId) -> Result<(), StoreError> {
        self.writer.change_site(self.permit, |change| {
            if change.find(id)?.is_live {
                return Err(StoreError::StillLive { site: change.site.clone(), id: id.clone() });
            }
            change.delete_deployment(id)
        })
    }

    /// Deletes every deployment but the live one, and returns how many that were.
    pub fn delete_inactive(&self) -> Result<usize, StoreError> {
        self.writer.change_site(self.permit, |change| {
            let sql = "SELECT id FROM deployments JOIN sites ON name = site WHERE site = ? AND key IS NOT active";
            let ids: Vec<DeploymentId> = (change.transaction.prepare(sql)?)
                .query_map([change.site], |row| row.get(0))?
                .collect::<Result<_, _>>()?;
            ids.iter().try_for_each(|id| change.delete_deployment(id))?;
            Ok(ids.len())
        })
    }

    /// Stages those of `wanted` that the site already has intact, and returns the missing ones. Staged
    /// content is safe from later deletions.
    ///
    /// Other sites' content does not count. Otherwise a hash would be enough to probe for it and obtain it.
    pub fn stage_existing(
        &self,
        wanted: HashSet<Blob>,
        staging: &mut Staging,
    ) -> Result<HashSet<Blob>, StoreError> {
        let mut missing = HashSet::new();
        for blob in wanted {
            if !(self.site_has(blob)? && self.local.blobs.copy_to_staging(blob, staging)?) {
                missing.insert(blob);
            }
        }
        Ok(missing)
    }

    /// `CROSS JOIN` fixes the join order, so that not even the time taken depends on other sites.
    fn site_has(&self, blob: Blob) -> rusqlite::Result<bool> {
        let sql = "SELECT 1 FROM deployments CROSS JOIN files INDEXED BY files_by_hash ON deployment = key
                   WHERE site = ? AND hash = ? AND size = ?";
        let database = self.local.database.reader();
        database.prepare_cached(sql)?.exists((self.permit.site(), blob.hash, blob.size))
    }

    /// `None` without a bucket.
    fn upload_to_bucket(
        &self,
        new: &NewDeployment,
        staging: &mut Staging,
    ) -> Result<Option<UploadedDeployment<'a>>, StoreError> {
        let Some(uploader) = self.uploader else { return Ok(None) };
        let open = |blob| Ok(staging.open(blob)?);
        uploader.upload(self.permit.site(), &new.files, &new.config, open).map(Some)
    }

    /// New pages go to the WAL first, so until the checkpoint they are on the disk twice.
    fn ensure_space_to_commit(&self, transaction: &Connection) -> Result<(), StoreError> {
        let pragma = |name| transaction.pragma_query_value(None, name, |row| row.get::<_, u64>(0));
        let size = pragma("page_count")? * pragma("page_size")?;
        let growth = size.saturating_sub(self.local.folder.database().metadata()?.len());
        Ok(self.local.folder.ensure_space_for(2 * growth)?)
    }
}

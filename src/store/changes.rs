//! Every way to change a site. Each is one transaction: all of it happens, durably, or none.

use super::live::LiveSite;
use super::transaction::{Action, Change};
use super::webhooks::{self, Event};
use super::{DeploymentId, DeploymentRecord, Manifest, Preview, Staging, Store, StoreError};
use crate::access::{AdminPermit, DeployPermit};
use crate::routing::ConfigFiles;

/// What the uploader said about a deployment.
#[derive(Clone, Debug, Default)]
pub struct Notes {
    pub message: Option<String>,
    pub commit: Option<String>,
}

impl Notes {
    /// Cuts each to 500 characters: a wordy commit message should not fail a deploy.
    pub fn new(message: Option<String>, commit: Option<String>) -> Self {
        let shorten = |text: String| {
            Some(text.trim().chars().take(500).collect::<String>()).filter(|text| !text.is_empty())
        };
        Self { message: message.and_then(shorten), commit: commit.and_then(shorten) }
    }
}

/// A checked upload, whose content is in a [`Staging`].
#[derive(Debug, Default)]
pub struct NewDeployment {
    pub files: Manifest,
    pub config: ConfigFiles,
    pub asks_public: Option<bool>,
    pub asks_analytics: Option<bool>,
    pub size_bytes: u64,
    pub warnings: Vec<String>,
    pub notes: Notes,
    pub activate: bool,
    pub preview: Option<Preview>,
    /// The site's or the preview's, for webhooks to name.
    pub url: String,
}

impl Store {
    pub fn create_site(&self, permit: &AdminPermit) -> Result<(), StoreError> {
        self.change(permit, |change| {
            if self.live(permit.site()).is_some() {
                return Err(StoreError::SiteExists);
            }
            self.check_room()?;
            change.insert_site()?;
            self.announce(change, Event::SiteCreated)
        })
    }

    /// Refuses when one more site would be too many.
    pub fn check_room(&self) -> Result<(), StoreError> {
        let limit = self.options.max_sites;
        if self.sites.read().len() < limit { Ok(()) } else { Err(StoreError::TooManySites(limit)) }
    }

    /// With `creator`, a missing site comes into being together with its first deployment.
    pub fn add_deployment(
        &self,
        permit: &DeployPermit,
        creator: Option<&AdminPermit>,
        mut staging: Staging,
        new: &NewDeployment,
    ) -> Result<DeploymentRecord, StoreError> {
        let uploaded = self.upload(permit.site(), new, &mut staging)?;
        let content = self.blobs.flush(&mut staging, &new.files)?;
        let result = self.change(permit, |change| {
            if self.live(permit.site()).is_none() {
                creator
                    .filter(|admin| admin.site() == permit.site())
                    .ok_or(StoreError::NoSuchSite)?;
                self.check_room()?;
                change.insert_site()?;
                self.announce(change, Event::SiteCreated)?;
            }
            let deployment = change.insert_deployment(new, None)?;
            self.blobs.adopt(change.database, content)?;
            uploaded.iter().try_for_each(|it| it.record(change.database, deployment.key))?;
            self.announce(change, Event::Uploaded { deployment: &deployment, url: &new.url })?;
            if new.activate {
                self.switch(change, &deployment, &new.url)?;
            }
            change.trim(&self.options)?;
            self.check_headroom(change)?;
            change.find(&deployment.id)
        });
        if matches!(result, Err(StoreError::Io(_) | StoreError::Database(_))) {
            self.remove_stray_files();
        }
        result
    }

    /// Without a site to list it under, it is only announced.
    pub fn add_failure(
        &self,
        permit: &DeployPermit,
        notes: Notes,
        reason: &str,
    ) -> Result<(), StoreError> {
        self.change(permit, |change| {
            self.announce(change, Event::UploadFailed { reason })?;
            if self.live(permit.site()).is_none() {
                return Ok(());
            }
            change.insert_deployment(
                &NewDeployment { notes, ..NewDeployment::default() },
                Some(reason),
            )?;
            change.trim(&self.options)
        })
    }

    /// `url` is the site's, for webhooks to name.
    pub fn activate(
        &self,
        permit: &DeployPermit,
        id: &DeploymentId,
        url: &str,
    ) -> Result<DeploymentRecord, StoreError> {
        self.change(permit, |change| {
            let deployment = change.find(id)?;
            if deployment.failed_reason.is_some() {
                return Err(StoreError::Failed(deployment.id));
            }
            if !deployment.active {
                self.switch(change, &deployment, url)?;
            }
            if deployment.preview.is_some() {
                change.trim(&self.options)?;
            }
            change.find(id)
        })
    }

    pub fn roll_back(
        &self,
        permit: &DeployPermit,
        url: &str,
    ) -> Result<DeploymentRecord, StoreError> {
        self.change(permit, |change| {
            self.live(permit.site()).ok_or(StoreError::NoSuchSite)?;
            let earlier = change.previously_live()?;
            self.switch(change, &earlier, url)?;
            change.find(&earlier.id)
        })
    }

    pub fn delete_deployment(
        &self,
        permit: &DeployPermit,
        id: &DeploymentId,
    ) -> Result<(), StoreError> {
        self.change(permit, |change| {
            let deployment = change.find(id)?;
            if deployment.active {
                return Err(StoreError::StillLive {
                    site: permit.site().clone(),
                    id: deployment.id,
                });
            }
            change.delete_deployment(id)
        })
    }

    /// Returns how many went.
    pub fn delete_inactive(&self, permit: &DeployPermit) -> Result<usize, StoreError> {
        self.change(permit, |change| {
            let ids = change.inactive_ids()?;
            ids.iter().try_for_each(|id| change.delete_deployment(id))?;
            Ok(ids.len())
        })
    }

    /// Deleting a site that does not exist succeeds.
    pub fn delete_site(&self, permit: &AdminPermit) -> Result<(), StoreError> {
        self.change(permit, |change| {
            if self.live(permit.site()).is_some() {
                self.announce(change, Event::SiteDeleted)?;
                webhooks::drop_log(change.database, change.site)?;
                change.database.execute("DELETE FROM sites WHERE name = ?", [permit.site()])?;
                change.record(Action::SiteDeleted, None)?;
            }
            Ok(())
        })
    }

    /// The visits themselves are not in this store. A site that does not exist has none, and gets no entry.
    pub fn record_purge(&self, permit: &AdminPermit) -> Result<(), StoreError> {
        self.change(permit, |change| {
            if self.live(permit.site()).is_some() {
                change.record(Action::AnalyticsPurged, None)?;
            }
            Ok(())
        })
    }

    /// What the database grows by goes to its log first, so for a moment it is on the disk twice.
    fn check_headroom(&self, change: &Change) -> Result<(), StoreError> {
        let pragma =
            |name| change.database.pragma_query_value(None, name, |row| row.get::<_, u64>(0));
        let size = pragma("page_count")? * pragma("page_size")?;
        let growth = size.saturating_sub(self.folder.database().metadata()?.len());
        Ok(self.folder.check_room_for(2 * growth)?)
    }

    fn switch(
        &self,
        change: &Change,
        deployment: &DeploymentRecord,
        url: &str,
    ) -> Result<(), StoreError> {
        change.switch_to(deployment, self.is_public(change.site))?;
        self.announce(change, Event::Activated { deployment, url })
    }

    /// The next snapshot is read before the commit, so that nothing can fail between commit and swap.
    fn change<T>(
        &self,
        permit: &DeployPermit,
        edit: impl FnOnce(&Change) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let site = permit.site();
        let mut writer = self.begin()?;
        // Also after a failure: a transaction that was rolled back has still grown the log.
        self.sweep_wanted.notify_one();
        let transaction = writer.transaction()?;
        let result = edit(&Change::new(&transaction, permit))?;
        let next =
            LiveSite::load(&transaction, site, &self.defaults.load(), self.live(site).as_deref())?;
        self.commit(transaction)?;
        self.swap(site, next);
        self.deliveries_queued.notify_one();
        Ok(result)
    }
}

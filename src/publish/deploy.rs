//! Deploys an upload: refuse early, receive, unpack, check the settings, commit.
//!
//! Until the commit, everything is in a staging area, so a failure at any stage leaves the site as it was.
//!
//! An incremental upload takes two requests. The first sends the file list, and the second only the content
//! that the site does not have yet.

use std::fs::File;
use std::sync::Arc;

use axum::body::Body;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::check::check_upload;
use super::pending::{PendingUpload, PendingUploads};
use super::receive::receive;
use super::{PublishError, Published, Publisher};
use crate::access::{AdminPermit, Denied, DeployPermit};
use crate::config::Settings;
use crate::names::{PreviewName, SiteName};
use crate::store::{Catalog, DeploymentRecord, Hash, Notes, Staging, Store};
use crate::upload::{self, Hints, Limits, Unpacked, UploadError, incremental};

pub(super) const MAX_UPLOADS_AT_ONCE: usize = 64;

/// Receiving costs little memory, but unpacking holds a file list and a decompression window.
const MAX_UNPACKING_AT_ONCE: usize = 4;

pub struct Deployer {
    settings: Arc<Settings>,
    publisher: Arc<Publisher>,
    upload_slots: Arc<Semaphore>,
    unpack_slots: Arc<Semaphore>,
    pending: PendingUploads,
}

/// The options that come with an upload's bytes.
pub struct Upload {
    pub hints: Hints,
    pub notes: Notes,
    pub activate: bool,
    /// A preview is never activated.
    pub preview: Option<PreviewName>,
}

/// The answer to an incremental upload's file list.
pub struct MissingContent {
    pub upload_id: String,
    pub hashes: Vec<Hash>,
}

/// An upload that has been admitted.
pub(super) struct StagedUpload {
    upload: Upload,
    staging: Staging,
    slot: OwnedSemaphorePermit,
}

impl Deployer {
    pub fn new(settings: Arc<Settings>, publisher: Arc<Publisher>) -> Self {
        Self {
            settings,
            publisher,
            upload_slots: Arc::new(Semaphore::new(MAX_UPLOADS_AT_ONCE)),
            unpack_slots: Arc::new(Semaphore::new(MAX_UNPACKING_AT_ONCE)),
            pending: PendingUploads::default(),
        }
    }

    /// `creator` says whether the caller may create the site, in case it does not exist.
    pub async fn deploy(
        self: &Arc<Self>,
        permit: DeployPermit,
        creator: Result<AdminPermit, Denied>,
        upload: Upload,
        body: Body,
    ) -> Result<Published<DeploymentRecord>, PublishError> {
        let creator = self.creator_if_missing(permit.site(), creator)?;
        let staged = self.admit(upload).await?;
        let archive = self.receive(&staged, body).await?;
        self.commit(permit, creator, staged, move |hints, limits, staging| {
            upload::unpack(archive, hints, limits, staging)
        })
        .await
    }

    /// The first request of an incremental upload. `creator` is as for [`Self::deploy`].
    pub async fn begin_upload(
        self: &Arc<Self>,
        permit: DeployPermit,
        creator: Result<AdminPermit, Denied>,
        upload: Upload,
        body: Body,
    ) -> Result<MissingContent, PublishError> {
        let site = permit.site().clone();
        let creates_site = self.creator_if_missing(&site, creator)?.is_some();
        let mut staged = self.admit(upload).await?;
        let file_list = self.receive(&staged, body).await?;

        let (limits, unpack_slot) = (self.limits(), self.wait_for_unpack_slot().await?);
        let compare = move |Store { catalog, .. }: &Store| {
            let _slot = unpack_slot;
            let needed = incremental::needed(&file_list, limits)
                .map_err(PublishError::from)
                .inspect_err(|error| record_failure(catalog, &permit, &staged.upload, error))?;
            let missing = catalog.edit(&permit).stage_existing(needed, &mut staged.staging)?;
            Ok::<_, PublishError>(PendingUpload { staged, creates_site, file_list, missing })
        };
        let pending = self.publisher.store.run(compare).await?;
        let hashes = pending.missing.iter().map(|blob| blob.hash).collect();
        Ok(MissingContent { upload_id: self.pending.insert(site, pending)?, hashes })
    }

    /// The second request of an incremental upload. `id` cannot be used again, whatever the result.
    pub async fn finish_upload(
        self: &Arc<Self>,
        permit: DeployPermit,
        creator: Result<AdminPermit, Denied>,
        id: String,
        body: Body,
    ) -> Result<Published<DeploymentRecord>, PublishError> {
        let PendingUpload { staged, creates_site, file_list, missing } =
            self.pending.take(permit.site(), id).ok_or(PublishError::NoSuchUpload)?;
        let content = match self.receive(&staged, body).await {
            Err(PublishError::Empty) => None,
            received => Some(received?),
        };
        let creator = creator.ok().filter(|_| creates_site);
        self.commit(permit, creator, staged, move |hints, limits, staging| {
            incremental::complete(
                &file_list,
                missing,
                content.as_ref(),
                hints.strip,
                limits,
                staging,
            )
        })
        .await
    }

    /// Decided before the upload is received, so that an upload cannot bring back a site that is deleted in
    /// the meantime.
    fn creator_if_missing(
        &self,
        site: &SiteName,
        creator: Result<AdminPermit, Denied>,
    ) -> Result<Option<AdminPermit>, PublishError> {
        let catalog = &self.publisher.store.catalog;
        if catalog.site(site).is_some() {
            return Ok(None);
        }
        let creator = creator.map_err(PublishError::CannotCreate)?;
        self.publisher.addresses.check_new_name(site)?;
        catalog.ensure_room_for_site()?;
        Ok(Some(creator))
    }

    async fn admit(&self, upload: Upload) -> Result<StagedUpload, PublishError> {
        let slot = self.upload_slots.clone().try_acquire_owned().map_err(|_| PublishError::Busy)?;
        let staging = self.publisher.store.run(Store::stage).await?;
        Ok(StagedUpload { upload, staging, slot })
    }

    async fn receive(&self, staged: &StagedUpload, body: Body) -> Result<File, PublishError> {
        receive(body, staged.staging.scratch_file()?, &self.settings.server).await
    }

    /// Unpacks, checks and commits an upload that has been received.
    async fn commit(
        self: &Arc<Self>,
        permit: DeployPermit,
        creator: Option<AdminPermit>,
        StagedUpload { upload, mut staging, slot }: StagedUpload,
        unpack: impl FnOnce(&Hints, Limits, &mut Staging) -> Result<Unpacked, UploadError>
        + Send
        + 'static,
    ) -> Result<Published<DeploymentRecord>, PublishError> {
        let unpack_slot = self.wait_for_unpack_slot().await?;
        drop(slot);
        let (this, site, preview) = (self.clone(), permit.site().clone(), upload.preview.clone());
        let commit = move |catalog: &Catalog| {
            let _slot = unpack_slot;
            let (site, Publisher { addresses, activity, .. }) = (permit.site(), &*this.publisher);
            let new = unpack(&upload.hints, this.limits(), &mut staging)
                .map_err(PublishError::from)
                .and_then(|files| check_upload(&this.settings, addresses, site, &upload, files))
                .inspect_err(|error| record_failure(catalog, &permit, &upload, error))?;
            let deployment =
                catalog.edit(&permit).add_deployment(creator.as_ref(), staging, &new)?;
            activity.metrics.count_deployment(site, deployment.size_bytes);
            Ok(deployment)
        };
        let mut published = self.publisher.publish(&site, preview, commit).await?;
        published.warnings.splice(..0, published.subject.warnings.clone());
        Ok(published)
    }

    async fn wait_for_unpack_slot(&self) -> Result<OwnedSemaphorePermit, PublishError> {
        self.unpack_slots.clone().acquire_owned().await.map_err(|_| PublishError::Busy)
    }

    fn limits(&self) -> Limits {
        let server = &self.settings.server;
        Limits { max_bytes: server.max_upload_bytes(), max_files: server.max_files }
    }
}

/// Lists the upload as a failed deployment, if the error is the upload's and not the server's.
fn record_failure(catalog: &Catalog, permit: &DeployPermit, upload: &Upload, error: &PublishError) {
    if matches!(error, PublishError::Unpacking(_) | PublishError::Config(_))
        && let Err(error) =
            catalog.edit(permit).add_failed_upload(upload.notes.clone(), &error.to_string())
    {
        tracing::error!(%error, "cannot record a failed upload");
    }
}

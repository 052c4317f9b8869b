//! A deploy: refuse early, receive, unpack, check the settings, commit.
//!
//! Until the commit everything lives in a staging folder, so a refusal at any stage leaves the site as it was.

use std::sync::Arc;

use axum::body::Body;
use tokio::sync::OwnedSemaphorePermit;

use super::receive::receive;
use super::{PublishError, Published, Publisher};
use crate::access::{AdminPermit, Denied, DeployPermit};
use crate::names::{PreviewName, SiteName};
use crate::routing::{SiteConfig, Surroundings};
use crate::store::{DeploymentRecord, NewDeployment, Notes, Staging, Store};
use crate::upload::{self, Hints, Limits, Unpacked, UploadError};
use crate::upstream::guard::refused_literal;

/// What comes with the bytes of an upload.
pub struct Upload {
    pub hints: Hints,
    pub notes: Notes,
    pub activate: bool,
    /// A preview is never activated.
    pub preview: Option<PreviewName>,
}

impl Publisher {
    /// `creator` is the caller's answer to whether they may create the site, should it be missing.
    pub async fn deploy(
        self: &Arc<Self>,
        permit: DeployPermit,
        creator: Result<AdminPermit, Denied>,
        upload: Upload,
        body: Body,
    ) -> Result<Published<DeploymentRecord>, PublishError> {
        let creator = self.creator_if_missing(permit.site(), creator)?;
        let slot = self.take_slot()?;
        let staging = self.store.run(Store::stage).await?;
        let received = receive(body, staging.scratch_file()?, &self.settings.server).await?;
        self.commit(permit, creator, upload, (slot, staging), move |hints, limits, staging| {
            upload::unpack(received, hints, limits, staging)
        })
        .await
    }

    /// Takes an upload that has arrived whole from `unpack` to the reply.
    pub(super) async fn commit(
        self: &Arc<Self>,
        permit: DeployPermit,
        creator: Option<AdminPermit>,
        upload: Upload,
        (slot, mut staging): (OwnedSemaphorePermit, Staging),
        unpack: impl FnOnce(&Hints, Limits, &mut Staging) -> Result<Unpacked, UploadError>
        + Send
        + 'static,
    ) -> Result<Published<DeploymentRecord>, PublishError> {
        let turn = self.take_turn().await?;
        drop(slot);
        let (site, preview) = (permit.site().clone(), upload.preview.clone());
        let commit = move |this: &Self| {
            let _turn = turn;
            let new = unpack(&upload.hints, this.limits(), &mut staging)
                .map_err(PublishError::from)
                .and_then(|unpacked| this.check(permit.site(), &upload, unpacked))
                .inspect_err(|error| this.record_failure(&permit, &upload, error))?;
            let deployment = this.store.add_deployment(&permit, creator.as_ref(), staging, &new)?;
            this.metrics.count_deployment(permit.site(), deployment.size_bytes);
            Ok(deployment)
        };
        let mut published = self.publish(&site, preview, commit).await?;
        published.warnings.splice(..0, published.subject.warnings.clone());
        Ok(published)
    }

    /// One of the uploads that may be under way at once.
    pub(super) fn take_slot(&self) -> Result<OwnedSemaphorePermit, PublishError> {
        self.uploads.clone().try_acquire_owned().map_err(|_| PublishError::Busy)
    }

    /// A turn at unpacking.
    pub(super) async fn take_turn(&self) -> Result<OwnedSemaphorePermit, PublishError> {
        self.unpackers.clone().acquire_owned().await.map_err(|_| PublishError::Busy)
    }

    pub(super) fn limits(&self) -> Limits {
        let server = &self.settings.server;
        Limits { max_bytes: server.max_upload_bytes(), max_files: server.max_files }
    }

    /// An upload that begins before a site's deletion does not bring the site back.
    pub(super) fn creator_if_missing(
        &self,
        site: &SiteName,
        creator: Result<AdminPermit, Denied>,
    ) -> Result<Option<AdminPermit>, PublishError> {
        if self.store.live(site).is_some() {
            return Ok(None);
        }
        let creator = creator.map_err(PublishError::CannotCreate)?;
        self.check_new_name(site)?;
        self.store.check_room()?;
        Ok(Some(creator))
    }

    fn check(
        &self,
        site: &SiteName,
        upload: &Upload,
        unpacked: Unpacked,
    ) -> Result<NewDeployment, PublishError> {
        let (config, config_warnings) =
            SiteConfig::build(&unpacked.config, &self.settings.defaults)?;

        let asks_public = config.own_public().or(self.settings.defaults.public()).unwrap_or(false);
        let public = asks_public && self.checker.allows_public(site);
        let host = self.network.dns_suffix().map(|suffix| format!("{site}.{suffix}"));
        let has_file = |path: &str| unpacked.files.get(path).is_some();

        let mut warnings = [unpacked.warnings, config_warnings].concat();
        warnings.extend(config.review(&Surroundings {
            has_file: &has_file,
            host: host.as_deref(),
            public,
        }));
        if config.own_public() == Some(true) && !public {
            warnings.push(format!(
                "tspages.toml: public = true has no effect, and the site stays private, until the server's \
                 operator adds {site} to server.public_sites"
            ));
        }
        warnings.extend(self.review_receiver(&config));
        Ok(NewDeployment {
            files: unpacked.files,
            config: unpacked.config,
            asks_public: config.own_public(),
            asks_analytics: config.own_analytics(),
            size_bytes: unpacked.size_bytes,
            warnings,
            notes: upload.notes.clone(),
            activate: upload.activate && upload.preview.is_none(),
            preview: upload.preview.clone().map(|name| self.preview_from_now(name)),
            url: match &upload.preview {
                Some(name) => self.preview_url(site, name.as_str())?,
                None => self.url_of(site),
            },
        })
    }

    /// Only the upload's own: a receiver in `[defaults]` is the operator's, whom `tspages doctor` tells.
    fn review_receiver(&self, config: &SiteConfig) -> Option<String> {
        let webhook = config.own_webhook()?;
        let address = refused_literal(&webhook.url, &self.settings.server.webhook_allow)?;
        Some(format!(
            "tspages.toml: webhook_url leads to {address}, which is not a public address, so nothing is \
             sent until the server's operator adds it to server.webhook_allow"
        ))
    }

    /// Lists the upload with its reason, if the fault is its own.
    pub(super) fn record_failure(
        &self,
        permit: &DeployPermit,
        upload: &Upload,
        error: &PublishError,
    ) {
        if matches!(error, PublishError::Unpacking(_) | PublishError::Config(_))
            && let Err(error) =
                self.store.add_failure(permit, upload.notes.clone(), &error.to_string())
        {
            tracing::error!(%error, "cannot record a failed upload");
        }
    }
}

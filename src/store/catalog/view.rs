//! What a visitor may read: one snapshot of one site.
//!
//! A [`SiteView`] leads to a [`DeploymentView`], and that to each [`StoredFile`]. There is no other way to
//! read content. Each borrows from the view, whose snapshot keeps the content from being removed.

use std::io::{self, Read};
use std::sync::Arc;

use bytes::Bytes;
use jiff::Timestamp;

use super::reader::ContentReader;
use crate::access::VisitPermit;
use crate::routing::SiteConfig;
use crate::store::live::LoadedDeployment;
use crate::store::{Blob, BlobContent, LiveSite, Manifest, StoreError};

pub struct SiteView<'a> {
    reader: &'a Arc<ContentReader>,
    site: Arc<LiveSite>,
    permit: VisitPermit,
}

#[derive(Clone, Copy)]
pub struct DeploymentView<'a> {
    reader: &'a Arc<ContentReader>,
    loaded: &'a LoadedDeployment,
}

#[derive(Clone, Copy)]
pub struct StoredFile<'a> {
    reader: &'a Arc<ContentReader>,
    blob: Blob,
}

impl<'a> SiteView<'a> {
    pub(super) fn new(
        reader: &'a Arc<ContentReader>,
        site: Arc<LiveSite>,
        permit: VisitPermit,
    ) -> Self {
        Self { reader, site, permit }
    }

    pub fn site(&self) -> &Arc<LiveSite> {
        &self.site
    }

    pub fn permit(&self) -> &VisitPermit {
        &self.permit
    }

    /// The deployment that this view serves, or `None` if nothing is live.
    pub async fn deployment(&self) -> Result<Option<DeploymentView<'_>>, StoreError> {
        let Some(deployment) = self.site.deployment() else { return Ok(None) };
        // Boxed, to keep the future small for the visits that find it loaded.
        let load = || Box::pin(self.reader.load_deployment(deployment.clone()));
        let loaded = deployment.loaded.get_or_try_init(load).await?;
        Ok(Some(DeploymentView { reader: self.reader, loaded }))
    }

    /// Looks for `path` in the deployments that were live until recently, newest first.
    pub async fn replaced_file(
        &self,
        path: &str,
        now: Timestamp,
    ) -> Result<Option<StoredFile<'_>>, StoreError> {
        let deployments = self.site.replaced_keys(&self.permit, now);
        if deployments.is_empty() {
            return Ok(None);
        }
        let found = Box::pin(self.reader.find_file(deployments, path.to_owned())).await?;
        Ok(found.map(|blob| StoredFile { reader: self.reader, blob }))
    }
}

impl<'a> DeploymentView<'a> {
    pub fn files(self) -> &'a Manifest {
        &self.loaded.files
    }

    pub fn config(self) -> &'a SiteConfig {
        &self.loaded.config
    }

    /// `path` has no leading slash.
    pub fn file(self, path: &str) -> Option<StoredFile<'a>> {
        Some(StoredFile { reader: self.reader, blob: self.loaded.files.get(path)? })
    }
}

impl<'a> StoredFile<'a> {
    pub fn blob(self) -> Blob {
        self.blob
    }

    /// The content, verified against its hash. It is an open file if it is too large for the cache.
    pub fn read(self) -> impl Future<Output = Result<BlobContent, StoreError>> + 'a {
        self.reader.read(self.blob)
    }

    /// Computes something from the content, such as a compressed form, and caches it under `label`.
    ///
    /// Returns `None` if `compute` does, or if its result is too large for the cache. That is cached too.
    pub fn derive(
        self,
        label: &'static str,
        compute: impl FnOnce(&mut dyn Read) -> io::Result<Option<Vec<u8>>> + Send + 'static,
    ) -> impl Future<Output = Result<Option<Bytes>, StoreError>> + 'a {
        self.reader.derive(self.blob, label, compute)
    }
}

//! What the tools see of a site: the live deployment's files that a browser could fetch.

use std::os::unix::fs::FileExt;

use http::StatusCode;

use crate::access::Caller;
use crate::gateway::Gateway;
use crate::names::SiteName;
use crate::routing::Resolver;
use crate::routing::url::encode_path;
use crate::store::{BlobContent, DeploymentView, SiteView, StoreError, StoredFile, run_blocking};
use crate::web::HttpError;

const MAX_PART_BYTES: u64 = 256 << 10;

/// A site's live deployment, opened for one caller.
pub struct VisibleSite<'a> {
    view: SiteView<'a>,
    url: Option<String>,
}

impl<'a> VisibleSite<'a> {
    /// Needs a grant even for a public site, because its visitors cannot list its files.
    pub fn open(gateway: &'a Gateway, caller: &Caller, site: &SiteName) -> Result<Self, HttpError> {
        let view = gateway.store.catalog.open(&caller.may_view(site)?);
        Ok(Self {
            view: view.ok_or(StoreError::NoSuchSite)?,
            url: gateway.network.address(site).url,
        })
    }

    pub fn name(&self) -> &SiteName {
        self.view.site().name()
    }

    pub async fn deployment(&self) -> Result<DeploymentView<'_>, HttpError> {
        let nothing_live =
            || HttpError::new(StatusCode::NOT_FOUND, "this site has no live deployment");
        self.view.deployment().await?.ok_or_else(nothing_live)
    }

    /// The resolver that answers browsers. A tool may show a file only if it is visible there.
    pub fn resolver<'d>(&self, deployment: DeploymentView<'d>) -> Resolver<'d> {
        Resolver::new(deployment.files(), deployment.config(), || self.url.clone())
    }

    pub fn url_of(&self, path: &str) -> String {
        format!("{}{}", self.url.as_deref().unwrap_or_default(), encode_path(path))
    }
}

pub async fn read_part(file: StoredFile<'_>, start: u64) -> Result<Vec<u8>, HttpError> {
    let length = MAX_PART_BYTES.min(file.blob().size - start);
    let length = usize::try_from(length).map_err(HttpError::internal)?;
    match file.read().await? {
        BlobContent::Memory(bytes) => {
            Ok(bytes[usize::try_from(start).map_err(HttpError::internal)?..][..length].to_vec())
        }
        BlobContent::File(file) => {
            let mut bytes = vec![0; length];
            let read = run_blocking(move || file.read_exact_at(&mut bytes, start).map(|()| bytes));
            read.await.map_err(HttpError::internal)
        }
    }
}
